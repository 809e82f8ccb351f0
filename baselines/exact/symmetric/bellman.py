"""Value iteration over sorted states.

U(z) is the cost from the levels z after maintenance, and W(y) that from an inspection's finding:

    W(y) = min over choices of  PM's cost + E U(y repaired),  or  c_c + U(0) in a failed system
    U(z) = downtime(z) + γ·(c_i + E W(z grown))

Tables hold U − U(0). Inspections add a constant, so they are left out until the end.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from cbm_gym.baselines.exact.iteration import FixedPoint, value_iteration
from cbm_gym.baselines.exact.symmetric.choices import choice_values
from cbm_gym.baselines.exact.symmetric.matrices import grid_levels, repair_matrix
from cbm_gym.baselines.exact.symmetric.period import Period
from cbm_gym.baselines.exact.symmetric.states import SortedStates
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import dearest_failure

_PATIENCE = 30  # times the expected number of sweeps


def expected_sweeps(scenario: Scenario) -> int:
    """A solve takes about two sweeps for each period of a component's life."""
    life = scenario.lives[0] / scenario.interval
    return round(6 + 2 * min(life, scenario.horizon))


class GridProblem:
    """The decision process of one description of a period, on one grid."""

    def __init__(self, period: Period, cells: int, on_sweep: Callable[[], object]) -> None:
        self._scenario = scenario = period.scenario
        self._cells, self._on_sweep = cells, on_sweep
        self._states = SortedStates(scenario.n, scenario.spares, cells)
        levels = grid_levels(cells)
        repair = repair_matrix(scenario.components[0].repair, levels)
        self._choices = partial(choice_values, scenario, self._states, repair)
        self._downtime = np.append(period.downtime_costs(levels, self._states.nodes), 0)
        self._growths = [
            (weight, self._states.expectation(matrix))
            for weight, matrix in period.transitions(levels)
        ]

    def solve(self, tolerance: float, start: np.ndarray | None = None) -> FixedPoint:
        """The optimum, to a `tolerance` relative to its cost. `start` is a guess at its table."""

        def sweep(table: np.ndarray) -> np.ndarray:
            found = self._least(table)
            return self._downtime + self._a_period_earlier(found, self._scenario.costs.corrective)

        guess = np.zeros(self._states.count + 1) if start is None else start
        return self._fixed_point(sweep, guess, tolerance)

    def failure_penalty(self, table: np.ndarray) -> float:
        """What a system costs if it has just failed, beyond one that is just about to."""
        nodes, last = self._states.nodes, self._cells
        about_to_fail = nodes[:, self._scenario.k - 1 :] == last
        half_worn = nodes[:, : self._scenario.k - 1] == last // 2
        [state] = np.flatnonzero(about_to_fail.all(axis=1) & half_worn.all(axis=1))
        return float(self._scenario.costs.corrective - self._least(table)[state])

    def split(self, table: np.ndarray, tolerance: float) -> np.ndarray:
        """The cost of PM, the failures and the cost of downtime under `table`'s greedy policy."""
        least, paid = np.full(len(table), np.inf), np.zeros(len(table))
        best = np.zeros(len(table), dtype=int)
        for choice, pm_cost, values in self._choices(table):
            better = values + pm_cost < least
            least = np.where(better, values + pm_cost, least)
            paid, best[better] = np.where(better, pm_cost, paid), choice

        def part(preventive: np.ndarray, corrective: float, downtime: np.ndarray) -> float:
            def sweep(table: np.ndarray) -> np.ndarray:
                found = preventive.copy()
                for choice, _, values in self._choices(table):
                    np.add(found, values, out=found, where=best == choice)
                return downtime + self._a_period_earlier(found, corrective)

            return self._fixed_point(sweep, nothing, tolerance).cost

        nothing = np.zeros(len(table))
        # Failures are counted at their price, so that the tolerance applies as it does to a cost.
        price = dearest_failure(self._scenario) or 1.0
        failures = part(nothing, price, nothing) / price
        return np.array([part(paid, 0, nothing), failures, part(nothing, 0, self._downtime)])

    def _least(self, table: np.ndarray) -> np.ndarray:
        """W in the working systems, where U is `table`."""
        least = table.copy()
        for _, pm_cost, values in self._choices(table):
            np.minimum(least, values + pm_cost, out=least)
        return least

    def _a_period_earlier(self, found: np.ndarray, corrective: float) -> np.ndarray:
        """γ·E W, where W is `found` in a working system and `corrective` in a failed one."""
        relative = found - corrective
        relative[-1] = 0
        expected = np.full(len(found), float(corrective))
        for weight, expectation in self._growths:
            expected += weight * expectation(relative)
        return self._scenario.discount * expected

    def _fixed_point(
        self, sweep: Callable[[np.ndarray], np.ndarray], table: np.ndarray, tolerance: float
    ) -> FixedPoint:
        """Iterate on the working states, without the last entry that stands for the failed ones."""

        def on_working(guess: np.ndarray) -> np.ndarray:
            self._on_sweep()
            return sweep(np.append(guess, 0))[:-1]

        most = _PATIENCE * expected_sweeps(self._scenario)
        found = value_iteration(on_working, table[:-1], self._scenario, tolerance, most)
        return found._replace(table=np.append(found.table, 0))
