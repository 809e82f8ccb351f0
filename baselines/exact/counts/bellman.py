"""Value iteration on counts, and the states that its policy visits.

U(z) is the cost from the counts z after maintenance, and W(y) that from an inspection's finding:

    W(y) = min over actions of  PM's cost + E U(y repaired),  or  c_c + U(new) in a failed system
    U(z) = downtime(z) + γ·E W(z grown)

Tables hold U − U(new). Inspections add a constant, so they are left out until the end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.anderson import fixed_point
from cbm_gym.baselines.exact.counts.decisions import Choices, Decisions
from cbm_gym.baselines.exact.counts.growth import Moves
from cbm_gym.baselines.exact.counts.period import Period, Wear
from cbm_gym.baselines.exact.iteration import FixedPoint, value_iteration
from cbm_gym.model.costs import periods_ahead


class Visits(NamedTuple):
    """How often, discounted, the policy meets each working state, from a new system."""

    inspected: np.ndarray
    maintained: np.ndarray


class CountProblem:
    """The decision process under one description of a period. `tick` is called as work is done."""

    def __init__(
        self, decisions: Decisions, moves: Moves, period: Period, tick: Callable[[], object]
    ) -> None:
        self._decisions, self._moves, self._period, self._tick = decisions, moves, period, tick
        self._scenario = decisions.states.scenario
        self._growths = [(weight, moves.growth(matrices)) for weight, matrices in period.growth]
        self.downtime = self._failing(period.downtime)

    def solve(self, tolerance: float, max_sweeps: int) -> FixedPoint:
        """The optimum, to a `tolerance` relative to its cost."""

        def sweep(table: np.ndarray) -> np.ndarray:
            self._tick()
            return self.downtime + self.ahead(self._decisions.choose(table).least, table[0])

        start = np.zeros(len(self.downtime))
        return value_iteration(sweep, start, self._scenario, tolerance, max_sweeps)

    def ahead(self, found: np.ndarray, new: float = 0.0) -> np.ndarray:
        """γ·E W, where W is `found` in a working system and U(new) is `new`."""
        if_failed = self._scenario.costs.corrective + new
        expected = np.zeros(len(found))
        for weight, growth in self._growths:
            expected += weight * growth.expect(found, if_failed)
        return self._scenario.discount * expected

    def failure_probability(self) -> np.ndarray:
        """The probability of a failed system at the next inspection, from each maintained state."""
        return self._failing(self._period.growth)

    def visits(
        self, solved: FixedPoint, choices: Choices, tolerance: float, max_sweeps: int
    ) -> Visits:
        """The fixed point of  d = (1 − γ)·[new] + γ·(d carried through a period), over 1 − γ.

        A change in d moves the cost by its product with the table, so that sets when to stop.
        """
        discount, periods = self._scenario.discount, periods_ahead(self._scenario)
        period_cost = solved.cost / periods + np.finfo(float).tiny ** 0.5
        importance = (1 + np.abs(solved.table) / period_cost) / tolerance
        latest = Visits(np.zeros(0), np.zeros(0))

        def step(shares: np.ndarray) -> tuple[np.ndarray, float]:
            nonlocal latest
            self._tick()
            inspected = np.zeros(len(shares))
            for weight, growth in self._growths:
                inspected += discount * weight * growth.spread(shares)
            maintained = self._decisions.spread(choices.codes, inspected)
            maintained[0] += 1 - maintained.sum()  # The start and every CM leave a new system.
            latest = Visits(periods * inspected, periods * maintained)
            return maintained, float(np.abs(maintained - shares) @ importance)

        fixed_point(step, np.eye(1, len(solved.table))[0], max_sweeps)
        return latest

    def policy_cost(self, table: np.ndarray, choices: Choices, visits: Visits) -> float:
        """The cost from new: what a sweep adds to `table`, summed over the visits.

        That is exact for the policy's own visits, whatever the table. For visits and a table found
        under another description of the period, it is right to first order in the difference.
        """
        return float(visits.maintained @ (self.downtime + self.ahead(choices.least) - table))

    def preventive_cost(self, table: np.ndarray, choices: Choices, visits: Visits) -> float:
        """The cost of PM, which is W less the mean of U after the repairs."""
        repaired = self._decisions.spread(choices.codes, visits.inspected)
        return float(visits.inspected @ choices.least - repaired @ table)

    def _failing(self, mixture: list[Wear]) -> np.ndarray:
        total = np.zeros(self._decisions.states.size)
        for weight, matrices in mixture:
            total += weight * self._moves.failure_probability(matrices)
        return total
