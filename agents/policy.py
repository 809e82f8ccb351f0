"""Trained networks as plain NumPy policies."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import action_count, picked
from cbm_gym.model.beliefs import Memory
from cbm_gym.model.levels import checked_levels, narrowed
from cbm_gym.model.policy import ScenarioPolicy
from cbm_gym.model.scenario import Scenario
from cbm_gym.networks.values import GreedyChoice, Layers, check_layers
from cbm_gym.support.checks import choice

Networks = Mapping[str, Layers]

ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "relu": lambda x: np.maximum(x, 0),
    "tanh": np.tanh,
    "silu": lambda x: x * (np.tanh(x / 2) + 1) / 2,  # x σ(x), in a form that cannot overflow
}


class AgentPolicy(ScenarioPolicy):
    """A policy that acts on named networks, which are all that is saved of it."""

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        self.scenario, self.networks = scenario, networks


class AfterStatePolicy(AgentPolicy):
    """Takes the cheapest candidate by a value of after-states."""

    filters = True

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        super().__init__(scenario, networks)
        self._choice = GreedyChoice(scenario, networks)

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return self._choice.picks(levels, readings)


class MlpPolicy(AgentPolicy):
    """Stable-Baselines3's `MlpPolicy`, with an output for each listed action or each component."""

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        super().__init__(scenario, networks)
        ((activation, layers),) = networks.items()
        choice("activation", activation, ACTIVATIONS)
        outputs = layers[-1].shape[1]
        check_layers(layers, scenario.n, outputs)
        self._listed = None
        if scenario.action_set.counted or outputs != scenario.n:
            if outputs != distinct_actions(scenario):
                raise ValueError("its weights do not fit its scenario")
            self._listed = listed_actions(scenario)

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        return picked(self.scenario, readings, self.act(readings))

    def act(self, observations: ArrayLike, memory: Memory | None = None) -> np.ndarray:
        """The network's own action, which needs no ranking of the components."""
        outputs = mlp_outputs(self.networks, narrowed(checked_levels(self.scenario, observations)))
        if self._listed is None:
            return (outputs > 0).astype(np.int8)
        return self._listed[outputs.argmax(axis=1)]


def mlp_outputs(networks: Networks, observations: np.ndarray) -> np.ndarray:
    """The outputs (B, outputs) of the one network, which is named after its activation."""
    ((activation, (first, *later)),) = networks.items()
    signal = observations @ first[:-1] + first[-1]
    for layer in later:
        signal = ACTIVATIONS[activation](signal) @ layer[:-1] + layer[-1]
    return signal


def distinct_actions(scenario: Scenario) -> int:
    """The length of `listed_actions`, which may be far too great to list."""
    if scenario.action_set.counted:
        return action_count(scenario)
    return sum(math.comb(scenario.n, size) for size in range(scenario.max_picks + 1))


def listed_actions(scenario: Scenario) -> np.ndarray:
    """Every count, or the mask of every subset that the crew can serve, the smallest first."""
    if scenario.action_set.counted:
        return np.arange(action_count(scenario))
    components, sizes = range(scenario.n), range(scenario.max_picks + 1)
    subsets = [subset for size in sizes for subset in itertools.combinations(components, size)]
    return np.array([[index in subset for index in components] for subset in subsets], np.int8)
