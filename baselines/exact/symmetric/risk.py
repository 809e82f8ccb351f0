"""The expected cost of the system's failure within one period.

It is the steep part of every value: near the threshold it can rise by the whole cost of CM within
one cell, where interpolation would overshoot. But it can be computed at any levels. So a solution
takes it out of its table, interpolates the gentle rest, and adds it back.
"""

from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.exact.symmetric.choices import choice_masks
from cbm_gym.baselines.exact.symmetric.matrices import remaining_shares
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel

RISK_LEVELS = np.linspace(0, 1, 513)
_STEPS = 4096  # of the look-up tables, which are read at the nearest entry
_CHUNK = 2**18  # entries of the array of states that is evaluated at a time


@dataclass(frozen=True)
class Risk:
    """Σ_j weights[j] × P(the system fails under the j-th distribution).

    Under it, a component at `RISK_LEVELS[i]` fails with probability `failing[i, j]`, independently.
    """

    weights: np.ndarray
    failing: np.ndarray


class RiskReader:
    """A `Risk` at any levels y / L, after any choice of components for PM."""

    def __init__(self, scenario: Scenario, risk: Risk) -> None:
        self._weights, self._spares = risk.weights, scenario.spares
        shares, masses = remaining_shares(scenario.components[0].repair)
        fine, after_repair = np.linspace(0, 1, _STEPS + 1), np.outer(RISK_LEVELS, shares)
        columns = []
        for curve in risk.failing.T:
            repaired = np.interp(after_repair, RISK_LEVELS, curve) @ masses
            left, picked = (np.interp(fine, RISK_LEVELS, line) for line in (curve, repaired))
            columns.append(np.concatenate([left, [1], picked, picked[-1:]]))
        # Rows: the working levels and then a failed component, first left alone, then repaired.
        self._failing = np.column_stack(columns)
        self._picked_rows = choice_masks(scenario) * (_STEPS + 2)

    def on_grid(self, levels: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The risk at sorted states of nodes with these `levels`, with no repair."""
        rows = np.append(np.rint(levels * _STEPS).astype(int), _STEPS + 1)
        return failure_costs(states, self._failing[rows], self._weights, self._spares)

    def after_choices(self, levels: np.ndarray) -> np.ndarray:
        """The risk at sorted `levels` (B, N), as an array (B, choices)."""
        rows = np.where(levels < 1, np.rint(levels * _STEPS).astype(int), _STEPS + 1)
        costs = np.empty((len(rows), len(self._picked_rows)))
        batch = max(_CHUNK // self._picked_rows.size, 1)
        for start in range(0, len(rows), batch):
            states = rows[start : start + batch, None] + self._picked_rows
            flat = states.reshape(-1, rows.shape[1])
            found = failure_costs(flat, self._failing, self._weights, self._spares)
            costs[start : start + batch] = found.reshape(len(states), -1)
        return costs


@kernel(fastmath=True)
def failure_costs(
    states: np.ndarray, failing: np.ndarray, weights: np.ndarray, spares: int
) -> np.ndarray:
    """Σ_j weights[j] × P(more than `spares` fail), each independently with `failing[node, j]`."""
    n, distributions = states.shape[1], len(weights)
    # at_least[i, c] is P(c or more of the components from position i up fail). Consecutive states
    # differ in their first few positions only.
    at_least = np.zeros((n + 1, spares + 2, distributions))
    at_least[:, 0] = 1
    costs = np.empty(len(states))
    for rank in range(len(states)):
        changed = n - 1
        while rank > 0 and changed > 0 and states[rank, changed] == states[rank - 1, changed]:
            changed -= 1
        for position in range(changed, -1, -1):
            probability = failing[states[rank, position]]
            for count in range(max(1, spares + 1 - position), spares + 2):
                enough, one_short = at_least[position + 1, count], at_least[position + 1, count - 1]
                updated = at_least[position, count]
                for distribution in range(distributions):
                    updated[distribution] = enough[distribution] + probability[distribution] * (
                        one_short[distribution] - enough[distribution]
                    )
        total = 0.0
        for distribution in range(distributions):
            total += weights[distribution] * at_least[0, spares + 1, distribution]
        costs[rank] = total
    return costs
