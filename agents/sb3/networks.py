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

# DQN's Huber loss counts an error above 1 for less, and so would underrate the cost of a system
# failure. Shrinking rewards and values alike by this factor keeps the errors below 1.
Q_UNIT = 1 / 128


class Head(nn.Module):
    """A network from the summary to the action head's scores, with optional further outputs.

    `starts` and `gains` hold five numbers, for the gate and for each of `heads.KIND_WEIGHTS`:
    its value before training, and how fast it moves.
    """

    def __init__(
        self,
        agent: str,
        features: Features,
        hidden: Sequence[int],
        starts: Sequence[float],
        gains: Sequence[float],
        extra: int = 0,
    ) -> None:
        super().__init__()
        self.agent, self.features, self.width = agent, features, heads.head_width(features)
        self.layers = perceptron(features.summary_width, hidden, self.width + extra, 0.01)
        repeats = torch.tensor([1] + [features.kind_count] * len(heads.KIND_WEIGHTS))
        self.starts, self.gains = torch.tensor([starts, gains]).repeat_interleave(repeats, dim=1)

    def forward(self, rows: Tensor) -> tuple[heads.Scores, Tensor]:
        """Return the scores of feature rows, and the further outputs."""
        outputs = self.layers(rows[:, : self.features.summary_width])
        scaled = torch.addcmul(self.starts, outputs[:, : self.width], self.gains)
        scores = heads.score(self.agent, self.features, rows, scaled, torch)
        return scores, outputs[:, self.width :]

    def export(self) -> list[Layer]:
        """Return a copy of the weights that decide the action, as NumPy layers."""
        *hidden, last = (layer for layer in self.layers if isinstance(layer, nn.Linear))
        with torch.no_grad():
            pairs = [(layer.weight.T, layer.bias) for layer in hidden]
            weights, biases = last.weight[: self.width].T, last.bias[: self.width]
            pairs.append((weights * self.gains, biases * self.gains + self.starts))
            return [(w.detach().numpy().copy(), b.detach().numpy().copy()) for w, b in pairs]


class OrderBlindActorCritic(ActorCriticPolicy):
    """PPO's policy: a gated distribution over counts or subsets, and a separate value network."""

    def __init__(
        self,
        *args: Any,
        features: Features,
        hidden: Sequence[int],
        value_hidden: Sequence[int],
        gate_gain: float,
        **kwargs: Any,
    ) -> None:
        self._design = features, hidden, value_hidden, gate_gain
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        features, hidden, value_hidden, gate_gain = self._design
        # At first the picks are a vague cut at a level of 0.8, with no regard for set-ups.
        starts, gains = (0.0, 0.8, 2.5, 0.0, 0.0), (gate_gain, 0.1, 0.25, 1.0, 1.0)
        self.head = Head("ppo", features, hidden, starts, gains)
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
        share = 1 / features.scenario.n
        gains = (1.0, share, 4 * share, share, share)
        self.head = Head("dqn", features, hidden, [0.0] * len(gains), gains, extra=1)

    def forward(self, obs: PyTorchObs) -> Tensor:
        """Return the value of each action, (B, N + 1)."""
        scores, waiting = self.head(obs)
        gains = (scores.components.cumsum(1) + scores.gate[:, None]) * scores.running[:, None]
        values: Tensor = (waiting + functional.pad(gains, (1, 0))) * Q_UNIT
        return values


class OrderBlindDQNPolicy(DQNPolicy):
    """DQN's policy over `OrderBlindQNetwork`."""

    q_net: OrderBlindQNetwork

    def __init__(
        self, *args: Any, features: Features, hidden: Sequence[int], **kwargs: Any
    ) -> None:
        self._design = features, hidden
        kwargs["optimizer_kwargs"] = {"fused": True, "eps": 1e-8 * Q_UNIT**2}
        super().__init__(*args, **kwargs)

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
