"""After-states: a system just after the decision, before repairs and wear are drawn.

An action's cost is its known cost of PM plus the value of its after-state (Sutton and Barto, 2018,
section 6.8). An after-state is a sum over the components, so a network on it ignores the order of
like components, and its size does not grow with their number (Zaheer et al., 2017, "Deep Sets").

Each kind of component has two rows of slots, for those left alone and for those maintained. A row
has a slot for each knot of the level, and one for failure. A component's *position* is its slot if
left alone, with a fraction that shares it between two knots.
"""

import math

import numpy as np

from cbm_gym.model.costs import component_pm_costs, failure_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel

_CELLS = 16
ROW = _CELLS + 2
_LAST_WORKING, _FAILED = _CELLS - 0.01, _CELLS + 1  # positions
_MAINTAINED_CELL = 4  # a repair blurs the level, so it needs fewer features
_DEAREST_FAILURE = 100  # in units


class AfterStates:
    """The features of a scenario's after-states, and its known costs in a `unit` of its own."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        kinds = np.array(scenario.kinds)
        _, firsts, sizes = np.unique(kinds, return_index=True, return_counts=True)
        self._starts = (2 * ROW * kinds).astype(np.float32)
        self._scales = (2 / np.sqrt(sizes)).astype(np.float32)[:, None, None]
        self._basis = _basis_functions()
        self.width = len(sizes) * self._basis.shape[1]

        own = component_pm_costs(scenario)
        failure = failure_cost(scenario)
        visit = scenario.costs.setup + math.sqrt(scenario.n) * float(own[0].mean())
        self.unit = max(visit, failure / _DEAREST_FAILURE) or 1.0
        self.failure, self.setup = failure / self.unit, scenario.costs.setup / self.unit
        self.preventive = float(own[0].mean()) / self.unit
        costs = np.zeros((len(sizes), 2, ROW), np.float32)
        costs[:, 1, :-1], costs[:, 1, -1:] = own[:, firsts, None] / self.unit
        self.slot_costs = costs.ravel()

    def positions(self, levels: np.ndarray) -> np.ndarray:
        """The positions (B, N) of components at float32 `levels`. Knots crowd towards failure."""
        # knot = cells × (y + 1 − √(1 − y)) / 2, which runs from 0 to the number of cells.
        knot = (levels + 1 - np.sqrt(1 - levels)) * np.float32(_CELLS / 2)
        return np.where(levels < 1, np.minimum(knot, _LAST_WORKING), _FAILED) + self._starts

    def features(self, positions: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features (B, width) after PM on each row's first `counts`, and that PM's cost."""
        slots = np.zeros((len(positions), len(self.slot_costs)), np.float32)
        _fill(np.ascontiguousarray(positions), counts.astype(np.int64), slots)
        features = (slots.reshape(-1, 2 * ROW) @ self._basis).reshape(len(slots), -1)
        features *= self._scales.repeat(self._basis.shape[1])
        return features, slots @ self.slot_costs + np.where(counts > 0, np.float32(self.setup), 0)

    def by_slot(self, weights: np.ndarray) -> np.ndarray:
        """Turn a layer's weights (width, outputs) into what a component in each slot adds."""
        by_kind = weights.reshape(len(self._scales), self._basis.shape[1], -1) * self._scales
        return (self._basis @ by_kind).reshape(len(self.slot_costs), -1)


def _basis_functions() -> np.ndarray:
    """(slots, features) for one kind. Each rises from 0 to 1 across one cell of the level.

    So its sum over the components counts those past that cell.
    """
    slot = np.arange(ROW)[:, None]
    alone = np.clip(slot - np.arange(_CELLS + 1), 0, 1)
    coarse = np.clip(slot / _MAINTAINED_CELL - np.arange(-1, _CELLS // _MAINTAINED_CELL), 0, 1)
    maintained = np.hstack([coarse, slot > _CELLS])
    basis = np.block([[alone, 0 * maintained], [0 * alone, maintained]])
    # Centred on components that are mostly young, as those of a maintained system are.
    typical = np.linspace(1, 0, ROW) ** 2
    return np.asarray(basis - typical / typical.sum() @ basis[:ROW], np.float32)


@kernel
def _fill(positions: np.ndarray, counts: np.ndarray, slots: np.ndarray) -> None:
    for row in range(len(positions)):
        for rank in range(positions.shape[1]):
            slot = int(positions[row, rank])
            share = positions[row, rank] - np.float32(slot)
            if rank < counts[row]:
                slot += ROW
            slots[row, slot] += 1 - share
            if share > 0:
                slots[row, slot + 1] += share


@kernel(fastmath=True)
def candidate_sums(
    positions: np.ndarray, table: np.ndarray, bias: np.ndarray, sums: np.ndarray
) -> None:
    """Add up the rows of `table`, from `by_slot`, into `sums` (B, candidates, outputs).

    Candidate n maintains the first n components.
    """
    outputs = len(bias)
    for row in range(len(positions)):
        first = sums[row, 0]
        for out in range(outputs):
            first[out] = bias[out]
        for rank in range(positions.shape[1]):
            slot = int(positions[row, rank])
            share = positions[row, rank] - np.float32(slot)
            low, high = table[slot], table[slot + 1 if share > 0 else slot]
            for out in range(outputs):
                first[out] += low[out] + share * (high[out] - low[out])
        for rank in range(sums.shape[1] - 1):
            slot = int(positions[row, rank])
            share = positions[row, rank] - np.float32(slot)
            above = slot + 1 if share > 0 else slot
            low, high = table[slot], table[above]
            new_low, new_high = table[slot + ROW], table[above + ROW]
            before, after = sums[row, rank], sums[row, rank + 1]
            for out in range(outputs):
                change = new_low[out] - low[out]
                change += share * (new_high[out] - high[out] - change)
                after[out] = before[out] + change
