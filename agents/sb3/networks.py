"""Order-blind Stable-Baselines3 policies over the shared action head (see `heads`)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn
from torch.nn import functional

from cbm_gym.agents import heads
from cbm_gym.agents.features import Features
from cbm_gym.agents.policy import Layer
from cbm_gym.agents.sb3.distributions import GatedCount, GatedSubset


class Head(nn.Module):
    """A network from the summary to the action head's scores, with optional further outputs."""

    def __init__(
        self, features: Features, hidden: Sequence[int], *, extra: int = 0, gain: float = 1.0
    ) -> None:
        super().__init__()
        self.features, self.width = features, heads.head_width(features)
        self.layers = perceptron(features.summary_width, hidden, self.width + extra, 0.01)
        self.ranks = torch.from_numpy(heads.rank_term(features))
        self.gains = torch.full((self.width,), gain)
        self.gains[0] = 1

    def forward(self, rows: Tensor) -> tuple[heads.Scores, Tensor]:
        """Return the scores of feature rows, and the further outputs."""
        outputs = self.layers(rows[:, : self.features.summary_width])
        scaled = outputs[:, : self.width] * self.gains
        scores = heads.score(self.features, rows, scaled, self.ranks, _pick_by_kind)
        return scores, outputs[:, self.width :]

    def prefer_worn_components(self) -> None:
        """Start from scores that rise with the level, rather than from coin flips."""
        kinds = self.features.kind_count
        start = 1 + heads.LEVEL_WEIGHT * kinds
        with torch.no_grad():
            self._linear_layers()[-1].bias[start : start + kinds] = 1

    def export(self) -> list[Layer]:
        """Return a copy of the weights that decide the action, as NumPy layers."""
        *hidden, last = self._linear_layers()
        with torch.no_grad():
            pairs = [(layer.weight.T, layer.bias) for layer in hidden]
            weights, biases = last.weight[: self.width].T, last.bias[: self.width]
            pairs.append((weights * self.gains, biases * self.gains))
            return [(w.detach().numpy().copy(), b.detach().numpy().copy()) for w, b in pairs]

    def _linear_layers(self) -> list[nn.Linear]:
        return [layer for layer in self.layers if isinstance(layer, nn.Linear)]


class OrderBlindActorCritic(ActorCriticPolicy):
    """PPO's policy: a gated distribution over counts or subsets, and a separate value network."""

    def __init__(
        self,
        *args: Any,
        features: Features,
        hidden: Sequence[int],
        value_hidden: Sequence[int],
        **kwargs: Any,
    ) -> None:
        self._design = features, hidden, value_hidden
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        features, hidden, value_hidden = self._design
        self.head = Head(features, hidden)
        self.head.prefer_worn_components()
        self.critic = perceptron(features.summary_width, value_hidden, 1, 0.1)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), fused=True)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and the actions' log-probabilities."""
        law = self._law(obs)
        actions = law.mode() if deterministic else law.sample()
        return actions, self.predict_values(obs), law.log_prob(actions)

    def evaluate_actions(self, obs: PyTorchObs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, the actions' log-probabilities and entropies."""
        law = self._law(obs)
        return self.predict_values(obs), law.log_prob(actions), law.entropy()

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """Return the value of each row, (B, 1)."""
        assert isinstance(obs, Tensor)
        values: Tensor = self.critic(obs[:, : self.head.features.summary_width])
        return values

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> Tensor:
        law = self._law(observation)
        return law.mode() if deterministic else law.sample()

    def _law(self, rows: PyTorchObs) -> GatedCount | GatedSubset:
        subset = self.head.features.scenario.actions == "subset"
        return (GatedSubset if subset else GatedCount)(self.head(rows)[0])


class OrderBlindQNetwork(QNetwork):
    """Q(n) = value of waiting + gate + the first n scores: a duelling network over counts."""

    def __init__(self, features: Features, hidden: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.q_net
        # Up to N scores are added, so each is scaled down to keep a step in Q the same at any N.
        self.head = Head(features, hidden, extra=1, gain=1 / features.scenario.n)

    def forward(self, obs: PyTorchObs) -> Tensor:
        """Return the value of each action, (B, N + 1)."""
        scores, waiting = self.head(obs)
        gains = (scores.components.cumsum(1) + scores.gate[:, None]) * scores.running[:, None]
        values: Tensor = waiting + functional.pad(gains, (1, 0))
        return values


class OrderBlindDQNPolicy(DQNPolicy):
    """DQN's policy over `OrderBlindQNetwork`."""

    q_net: OrderBlindQNetwork

    def __init__(
        self, *args: Any, features: Features, hidden: Sequence[int], **kwargs: Any
    ) -> None:
        self._design = features, hidden
        super().__init__(*args, optimizer_kwargs={"fused": True}, **kwargs)

    @property
    def head(self) -> Head:
        """The online network's head."""
        return self.q_net.head

    def make_q_net(self) -> QNetwork:
        """Build the online or the target network."""
        return OrderBlindQNetwork(*self._design, **self._update_features_extractor(self.net_args))


def perceptron(inputs: int, hidden: Sequence[int], outputs: int, last_gain: float) -> nn.Sequential:
    """Return a ReLU network with orthogonal weights, whose first outputs are small."""
    layers: list[nn.Module] = []
    for index, (fan_in, fan_out) in enumerate(pairwise([inputs, *hidden, outputs])):
        layer = nn.Linear(fan_in, fan_out)
        nn.init.orthogonal_(layer.weight, last_gain if index == len(hidden) else 1)
        nn.init.zeros_(layer.bias)
        layers += [layer, nn.ReLU(inplace=True)]
    return nn.Sequential(*layers[:-1])


def _pick_by_kind(weights: Tensor, kinds: Tensor) -> Tensor:
    return weights.gather(2, kinds.long().expand(-1, weights.shape[1], -1))
