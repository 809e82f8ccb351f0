"""Trained networks as plain NumPy policies."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import action_count, actions_for, first_of
from cbm_gym.model.beliefs import Filter
from cbm_gym.model.levels import checked_levels, narrowed
from cbm_gym.model.scenario import Scenario
from cbm_gym.networks.afterstates import AfterStates
from cbm_gym.networks.values import OUTPUTS, Layers, ValueNetwork, check_layers, perceptron
from cbm_gym.support.checks import choice

Networks = Mapping[str, Layers]

MOST_LISTED_SUBSETS = 64
ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "relu": lambda x: np.maximum(x, 0),
    "tanh": np.tanh,
    "silu": lambda x: x * (np.tanh(x / 2) + 1) / 2,  # x σ(x), in a form that cannot overflow
}


class Policy:
    """Maps observations (B, N) to actions. `start_episodes` is None unless it has memory."""

    start_episodes: Callable[[int], None] | None = None

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        self.scenario, self.networks = scenario, networks
        self._beliefs: Filter | None = None

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        """Return (B,) counts, or a (B, N) mask for subset actions."""
        return self.act(observations, self._beliefs)

    def act(self, observations: ArrayLike, beliefs: Filter | None) -> np.ndarray:
        """The actions, with the memory, if the policy has any, in `beliefs`."""
        return self._actions(narrowed(checked_levels(self.scenario, observations)), beliefs)

    def _actions(self, readings: np.ndarray, beliefs: Filter | None) -> np.ndarray:
        raise NotImplementedError


class AfterStatePolicy(Policy):
    """Takes the cheapest option by the network `values`, as corrected by the `actor` if any.

    Behind a noisy gauge it acts on a filter's estimates of the levels.
    """

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        super().__init__(scenario, networks)
        states = AfterStates(scenario)
        for name, layers in networks.items():
            check_layers(layers, states.width, OUTPUTS, skips=OUTPUTS * (name == "values"))
        self._values = ValueNetwork(states, networks["values"])
        if scenario.noisy:
            self.start_episodes = self._start_episodes

    def _start_episodes(self, count: int) -> None:
        self._beliefs, self._count = Filter(self.scenario, count), count

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        rows = len(checked_levels(self.scenario, observations))
        if self.scenario.noisy and (self._beliefs is None or rows != self._count):
            raise ValueError(
                f"this agent remembers past readings: call start_episodes({rows}), and then "
                "the agent once a period with all those rows"
            )
        return super().__call__(observations)

    def _actions(self, readings: np.ndarray, beliefs: Filter | None) -> np.ndarray:
        levels = readings if beliefs is None else beliefs.observe(readings)
        order, positions, costs = self._values.options(levels, readings)
        if "actor" in self.networks:
            features, _ = self._values.states.features(positions, np.zeros(len(positions)))
            costs += perceptron(self.networks["actor"], features) @ corrections(self.scenario)
        picks = first_of(order, costs.argmin(axis=1))
        if beliefs is not None:
            beliefs.maintain(picks)
        return actions_for(self.scenario, picks)


class MlpPolicy(Policy):
    """Stable-Baselines3's `MlpPolicy`, with a logit or value for each count or component."""

    def __init__(self, scenario: Scenario, networks: Networks) -> None:
        super().__init__(scenario, networks)
        ((activation, layers),) = networks.items()
        choice("activation", activation, ACTIVATIONS)
        check_layers(layers, scenario.n, self._output_count())

    def _output_count(self) -> int:
        return action_count(self.scenario) if self.scenario.action_set.counted else self.scenario.n

    def _actions(self, readings: np.ndarray, beliefs: Filter | None) -> np.ndarray:
        outputs = mlp_outputs(self.networks, readings)
        return (
            outputs.argmax(axis=1) if self.scenario.action_set.counted else self._subsets(outputs)
        )

    def _subsets(self, outputs: np.ndarray) -> np.ndarray:
        return (outputs > 0).astype(np.int8)


class ListedMlpPolicy(MlpPolicy):
    """An `MlpPolicy` with a value for each count, or for each of the `listed_subsets`."""

    def _output_count(self) -> int:
        scenario = self.scenario
        return action_count(scenario) if scenario.action_set.counted else subset_count(scenario)

    def _subsets(self, outputs: np.ndarray) -> np.ndarray:
        return listed_subsets(self.scenario)[outputs.argmax(axis=1)]


def mlp_outputs(networks: Networks, observations: np.ndarray) -> np.ndarray:
    """The outputs (B, outputs) of the one network, which is named after its activation."""
    ((activation, (first, *later)),) = networks.items()
    signal = observations @ first[:-1] + first[-1]
    for layer in later:
        signal = ACTIVATIONS[activation](signal) @ layer[:-1] + layer[-1]
    return signal


def subset_count(scenario: Scenario) -> int:
    """How many subsets of the components the crew can serve, the empty one included."""
    return sum(math.comb(scenario.n, size) for size in range(scenario.max_picks + 1))


def listed_subsets(scenario: Scenario) -> np.ndarray:
    """The subsets that the crew can serve, as masks (subsets, N), the smallest first."""
    components, sizes = range(scenario.n), range(scenario.max_picks + 1)
    subsets = [subset for size in sizes for subset in itertools.combinations(components, size)]
    return np.array([[index in subset for index in components] for subset in subsets], np.int8)


def corrections(scenario: Scenario) -> np.ndarray:
    """(2, options): what a cost for maintaining at all, and one for all N, add to each option."""
    counts = np.arange(scenario.max_picks + 1)
    return np.array([counts > 0, counts / scenario.n], np.float32)
