"""PPO's action distributions: first whether to pay a set-up, then what to maintain.

With a separate gate the components' choices are coordinated: N independent coins would almost
never all say "wait". In a failed system the action has no effect, so its log-probability is
held at 0 and adds no noise to the gradient.
"""

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from cbm_gym.agents import heads


class _Gated:
    def __init__(self, scores: heads.Scores) -> None:
        self.scores = scores

    def _opens(self) -> Tensor:
        opens: Tensor = torch.rand_like(self.scores.gate) < self.scores.gate.sigmoid()
        return opens

    def _log_prob(self, opened: Tensor, log_prob_if_open: Tensor) -> Tensor:
        gate = self.scores.gate
        log_prob: Tensor = logsigmoid(-gate) + opened * (gate + log_prob_if_open)
        return log_prob.mul(self.scores.running)

    def _entropy(self, entropy_if_open: Tensor) -> Tensor:
        gate = self.scores.gate
        # Detached, or the bonus for varied picks would become a bonus for maintaining.
        entropy = _coin_entropy(gate) + gate.detach().sigmoid() * entropy_if_open
        return entropy.mul(self.scores.running)


class GatedCount(_Gated):
    """P(0) = 1 - sigmoid(gate); P(n) is proportional to exp(sum of the first n scores)."""

    def __init__(self, scores: heads.Scores) -> None:
        super().__init__(scores)
        # Flooring negligible probabilities avoids subnormal floats, which are very slow.
        self._log_probs: Tensor = scores.components.cumsum(1).log_softmax(1).clamp(min=-50)

    def sample(self) -> Tensor:
        """Draw one count per row."""
        cumulative = self._log_probs.exp().cumsum(1)[:, :-1]
        return ((cumulative < torch.rand(len(cumulative), 1)).sum(1) + 1) * self._opens()

    def mode(self) -> Tensor:
        """Return the likelier side of the gate, and then the likeliest count."""
        counts: Tensor = heads.best_count(self.scores, additive_gate=False)
        return counts

    def log_prob(self, actions: Tensor) -> Tensor:
        """Return the log-probability of each count."""
        chosen = self._log_probs.gather(1, (actions - 1).clamp(min=0)[:, None])[:, 0]
        return self._log_prob(actions > 0, chosen)

    def entropy(self) -> Tensor:
        """Return each row's entropy."""
        return self._entropy(-(self._log_probs.exp() * self._log_probs).sum(1))


class GatedSubset(_Gated):
    """Once the gate opens, independent picks with P = sigmoid(score), given at least one."""

    def __init__(self, scores: heads.Scores) -> None:
        super().__init__(scores)
        # The bounds keep the chance of at least one pick away from 0 in float32.
        self._logits: Tensor = scores.components.clamp(-30, 30)
        self._surprise = softplus(self._logits)  # -log P(not picked)

    def sample(self) -> Tensor:
        """Draw the first pick from its exact law, and those after it independently."""
        reached = -torch.expm1(-self._surprise.cumsum(1))
        passed = reached[:, :-1] < torch.rand(len(reached), 1) * reached[:, -1:]
        first, rank = passed.sum(1, keepdim=True), torch.arange(reached.shape[1])
        coins = torch.rand_like(self._logits) < self._logits.sigmoid()
        return (((rank == first) | (coins & (rank > first))) & self._opens()[:, None]).float()

    def mode(self) -> Tensor:
        """Return the likelier side of the gate, and then the likeliest subset."""
        mask: Tensor = heads.best_subset(self.scores).float()
        return mask

    def log_prob(self, actions: Tensor) -> Tensor:
        """Return the log-probability of each mask."""
        none = self._surprise.sum(1)
        log_prob = (actions * self._logits).sum(1) - none - torch.log(-torch.expm1(-none))
        return self._log_prob(actions.sum(1) > 0, log_prob)

    def entropy(self) -> Tensor:
        """Return each row's entropy."""
        none = self._surprise.sum(1)
        some = -torch.expm1(-none)
        expected_logits = (self._logits.sigmoid() * self._logits).sum(1) / some
        return self._entropy(none + torch.log(some) - expected_logits)


def _coin_entropy(logits: Tensor) -> Tensor:
    return softplus(logits) - logits * logits.sigmoid()
