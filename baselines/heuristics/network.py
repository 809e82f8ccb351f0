"""The policy of a trained agent, kept as a reference where nothing cheaper is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.networks.values import GreedyChoice

Layers = Sequence[Sequence[Sequence[float]]]


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolicy(BaselinePolicy):
    """`layers` are those of a value network, and `actor` those of PPO's correction to it."""

    layers: Layers
    actor: Layers = ()
    filters = True

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return self._choice.picks(levels, readings)

    def __str__(self) -> str:
        return "greedy for a value after maintenance, learnt by an after-state agent"

    @cached_property
    def _choice(self) -> GreedyChoice:
        stored = {"values": self.layers, "actor": self.actor}
        networks = {
            name: [np.array(layer, np.float32) for layer in layers]
            for name, layers in stored.items()
            if layers
        }
        return GreedyChoice(self.scenario, networks)
