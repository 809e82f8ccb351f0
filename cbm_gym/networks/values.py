"""The value network in NumPy: the candidate actions, and what each one costs.

Candidate n is PM on the first n components of a ranking. With counted actions the scenario fixes
the ranking. With subsets the network ranks, so N + 1 candidates stand in for the 2^N subsets.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import first_of, system_failed, urgency
from cbm_gym.model.ranks import ranked
from cbm_gym.model.scenario import Scenario
from cbm_gym.networks.afterstates import AfterStates, candidate_sums
from cbm_gym.networks.subsets import Network, ranking
from cbm_gym.support.jit import kernel

Layers = Sequence[np.ndarray]  # Each is (inputs + 1, outputs), with the biases in its last row.

OUTPUTS = 2  # A value, and the logit of a share of a system failure's cost.
BARRED = 1e4  # The cost of a candidate that a failed system does not have.
_CANDIDATES_AT_ONCE = 1024  # Their sums stay in the processor's cache.


class Candidates(NamedTuple):
    order: np.ndarray  # (B, N): the ranking
    positions: np.ndarray  # (B, N), in that order
    costs: np.ndarray  # (B, candidates)


class ValueNetwork:
    """A perceptron on after-states, whose first layer's last two units skip to the outputs.

    The value is one output plus a logistic share of the cost of a system failure, which lets it
    rise as steeply as the risk does.
    """

    def __init__(self, states: AfterStates, layers: Layers) -> None:
        check_layers(layers, states.width, OUTPUTS, skips=OUTPUTS)
        self.states = states
        first, *later = layers
        table = states.by_slot(first[:-1])
        table[:, -OUTPUTS] += states.slot_costs  # The known cost of PM skips to the value.
        self._network = Network(table, first[-1], tuple(later), states.failure)

    def candidates(self, levels: np.ndarray, readings: np.ndarray) -> Candidates:
        """The candidates at the best estimates of the `levels`, ranked by the `readings`.

        A failed system is shown as a new one that must wait.
        """
        scenario = self.states.scenario
        failed = system_failed(scenario, levels)
        positions = self.states.positions(np.where(failed[:, None], 0, levels))
        order = ranked(urgency(scenario, readings))
        positions = np.take_along_axis(positions, order, axis=1)
        costs = self.costs(positions)
        if not scenario.action_set.counted:
            best_counts = 1 + costs[:, 1:].argmin(axis=1)
            moves = ranking(positions, best_counts, scenario.max_picks, self._network)
            order, positions = (np.take_along_axis(x, moves, axis=1) for x in (order, positions))
            costs = self.costs(positions)
        costs[failed, 1:] = BARRED
        return Candidates(order, positions, costs)

    def costs(self, positions: np.ndarray) -> np.ndarray:
        """The cost of maintaining the first 0, 1, ... components of each row, and of the future."""
        table, bias, later, failure = self._network
        positions, count = np.ascontiguousarray(positions), self.states.scenario.max_picks + 1
        costs = np.empty((len(positions), count), np.float32)
        size = max(_CANDIDATES_AT_ONCE // count, 1)
        for start in range(0, len(positions), size):
            rows = slice(start, start + size)
            sums = np.empty((costs[rows].size, len(bias)), np.float32)
            candidate_sums(positions[rows], table, bias, sums.reshape(-1, count, len(bias)))
            outputs = sums[:, -OUTPUTS:].T.copy()
            _activate(sums.ravel())
            outputs += perceptron(later, sums[:, :-OUTPUTS]).T
            share = (np.tanh(outputs[1] / 2) + 1) / 2  # the logistic function, but quicker
            costs[rows] = (outputs[0] + failure * share).reshape(-1, count)
        costs[:, 1:] += np.float32(self.states.setup)
        return costs


class GreedyChoice:
    """The cheapest candidate by the network "values", as corrected by the "actor" if any."""

    def __init__(self, scenario: Scenario, networks: Mapping[str, Layers]) -> None:
        self.values = ValueNetwork(AfterStates(scenario), networks["values"])
        self._actor, self._corrections = networks.get("actor"), corrections(scenario)
        if self._actor is not None:
            check_layers(self._actor, self.values.states.width, len(self._corrections))

    def picks(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """The components (B, N) to maintain, given the arguments of `ValueNetwork.candidates`."""
        order, positions, costs = self.values.candidates(levels, readings)
        if self._actor is not None:
            features, _ = self.values.states.features(positions, np.zeros(len(positions)))
            costs += perceptron(self._actor, features) @ self._corrections
        return first_of(order, costs.argmin(axis=1))


def corrections(scenario: Scenario) -> np.ndarray:
    """(2, candidates): what a cost for maintaining at all, and one for all N, add to each."""
    counts = np.arange(scenario.max_picks + 1)
    return np.array([counts > 0, counts / scenario.n], np.float32)


def check_layers(layers: Layers, inputs: int, outputs: int, skips: int = 0) -> None:
    """Refuse layers that do not lead from `inputs` to `outputs`: kernels check no bounds."""
    widths = [inputs, layers[0].shape[1] - skips, *(layer.shape[1] for layer in layers[1:])]
    if widths != [len(layer) - 1 for layer in layers] + [outputs]:
        raise ValueError("its weights do not fit its scenario")


def perceptron(layers: Layers, inputs: np.ndarray) -> np.ndarray:
    """The outputs (B, outputs) of `layers`, with hard swish between them."""
    signal = inputs.T  # NumPy is quicker along the long side.
    for depth, layer in enumerate(layers):
        if depth:
            _activate(signal.ravel())
        signal = layer[:-1].T @ signal
        signal += layer[-1, :, None]
    return signal.T


@kernel(fastmath=True)
def _activate(signal: np.ndarray) -> None:
    """Hard swish in place: x clip(x / 6 + 1 / 2, 0, 1)."""
    sixth, half, zero, one = np.float32(1 / 6), np.float32(0.5), np.float32(0), np.float32(1)
    for index in range(len(signal)):
        signal[index] *= min(max(signal[index] * sixth + half, zero), one)
