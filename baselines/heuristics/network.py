"""The policy that is greedy for a trained value network, kept where nothing cheaper is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.model.actions import first_of
from cbm_gym.networks.afterstates import AfterStates
from cbm_gym.networks.values import OUTPUTS, ValueNetwork, check_layers


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolicy(BaselinePolicy):
    """`layers` are those of a `ValueNetwork`."""

    layers: Sequence[Sequence[Sequence[float]]]

    def picks(self, levels: np.ndarray) -> np.ndarray:
        order, _, costs = self._network.candidates(levels, levels)
        return first_of(order, costs.argmin(axis=1))

    def __str__(self) -> str:
        return "greedy for a value after maintenance, the critic of a long run of PPO"

    @cached_property
    def _network(self) -> ValueNetwork:
        states = AfterStates(self.scenario)
        layers = [np.array(layer, np.float32) for layer in self.layers]
        check_layers(layers, states.width, OUTPUTS, skips=OUTPUTS)
        return ValueNetwork(states, layers)
