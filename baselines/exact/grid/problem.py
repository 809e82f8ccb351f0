"""The decision problem of one interval on one grid.

The unknown is W, the cost from the states just after maintenance, inspections left out:
W = D + γ · E[min over actions of (cost of the action + E[W after it])].
"""

from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.anderson import fixed_point
from cbm_gym.baselines.exact.grid.decisions import Decisions
from cbm_gym.baselines.exact.grid.growth import Growth
from cbm_gym.baselines.exact.grid.nodes import symmetrised
from cbm_gym.baselines.exact.grid.path_sample import Period
from cbm_gym.baselines.exact.iteration import FixedPoint, value_iteration
from cbm_gym.model.costs import periods_ahead
from cbm_gym.model.tails import dearest_failure, has_dear_failures, rarest_probability

TOLERANCE = 1e-6  # on the cost, relative
MAX_SWEEPS = 5000
_ROUGH_TOLERANCE = 3e-3  # enough to place the kinks
_VISIT_TOLERANCE = 1e-4
_UNSEEN_PATHS = 3  # at 95%, an event that no path shows is expected on at most so many


class Visits(NamedTuple):
    """The discounted number of periods that start in each state, and what follows from it."""

    counts: np.ndarray
    preventive: float
    failures: float  # of the system, discounted from the inspections that find them
    downtime: float
    batch_deviations: np.ndarray  # how the cost would move on each batch of paths alone
    converged: bool


class Problem:
    """The costs and transitions of `period` on the grid of `decisions`."""

    def __init__(self, period: Period, decisions: Decisions) -> None:
        self.scenario, self.decisions = period.scenario, decisions
        self.growth = Growth(self.scenario, decisions.grid, period.batches)
        self._batch_downtime = np.array(period.downtime[decisions.grid])
        self.downtime = self._symmetric(np.maximum(self._batch_downtime.mean(axis=0), 0))

    def solve(
        self, start: np.ndarray | None = None, max_sweeps: int = MAX_SWEEPS, smooth: bool = False
    ) -> FixedPoint:
        """W, from the guess `start` if there is one. `smooth` adds `Decisions.kinks`."""
        start = np.zeros_like(self.downtime) if start is None else start
        if not smooth:
            return self._iterate(self.downtime, start, TOLERANCE, max_sweeps)
        start = self._iterate(self.downtime, start, _ROUGH_TOLERANCE, max_sweeps).table
        kinks = self.scenario.discount * self.growth.expect(self.decisions.kinks(start))
        return self._iterate(self.downtime + kinks, start, TOLERANCE, max_sweeps)

    def _iterate(
        self, fixed_costs: np.ndarray, start: np.ndarray, tolerance: float, max_sweeps: int
    ) -> FixedPoint:
        def sweep(values: np.ndarray) -> np.ndarray:
            inspected, _ = self.decisions.best(values)
            return fixed_costs + self.scenario.discount * self.growth.expect(inspected)

        return value_iteration(sweep, start, self.scenario, tolerance, max_sweeps)

    def visits(
        self, values: FixedPoint, start: np.ndarray | None = None, max_sweeps: int = MAX_SWEEPS
    ) -> Visits:
        """Follow the best policy for `values` from a new system.

        To first order, an error in the transitions moves the cost by its effect on one sweep,
        weighted by these visits. That turns the batches' scatter into the cost's sampling error.
        """
        scenario = self.scenario
        discount, ahead = scenario.discount, periods_ahead(scenario)
        before, chosen = self.decisions.best(values.table)
        latest = np.eye(1, before.size)[0] if start is None else start / start.sum()

        def sweep(shares: np.ndarray) -> tuple[np.ndarray, float]:
            nonlocal latest
            latest = discount * self.decisions.carry(self.growth.carry(shares), chosen)
            latest[0] += 1 / ahead
            return latest, float(np.abs(latest - shares).sum()) / _VISIT_TOLERANCE

        converged = fixed_point(sweep, latest, max_sweeps)
        counts = self._symmetric(np.maximum(latest, 0)) * ahead
        inspected = discount * np.maximum(self.growth.carry(counts), 0)
        failures = float(inspected @ self.decisions.system_failed)
        preventive = self.decisions.preventive_cost(inspected, chosen)
        downtime = float(counts @ self.downtime)
        sweeps = self._batch_downtime @ counts + discount * self.growth.by_batch(counts, before)
        return Visits(counts, preventive, failures, downtime, sweeps - sweeps.mean(), converged)

    def doubtful_downtime(self, visits: Visits) -> float:
        """What the node just below the threshold pays in downtime beyond its neighbour.

        It fails at once, but stands for levels that last a while. Where D is steep there, it
        overstates downtime on every grid alike, so that comparing grids does not show it.
        """
        cells, n = self.decisions.grid.cells, self.scenario.n
        counts, costs = (table.reshape([cells + 2] * n) for table in (visits.counts, self.downtime))
        return sum(
            float(np.vdot(counts.take(cells, i), costs.take(cells, i) - costs.take(cells - 1, i)))
            for i in range(n)
        )

    def unseen_cost(self, visits: Visits, paths: int) -> float:
        """What failures may cost that no path shows, so that the batches' scatter misses them."""
        scenario, periods = self.scenario, periods_ahead(self.scenario)
        if has_dear_failures(scenario):
            return rarest_probability(scenario) * dearest_failure(scenario) * periods
        if visits.failures / periods > _UNSEEN_PATHS / paths:
            return 0.0
        # A system fails only if a component does, and that has an exact probability.
        headroom = 1 - self.decisions.grid.levels
        each = [c.process.sf(headroom * c.threshold, scenario.interval) for c in scenario.expanded]
        unseen = np.minimum(np.ravel(sum(np.ix_(*each))), _UNSEEN_PATHS / paths)
        return float(visits.counts @ unseen) * dearest_failure(scenario)

    def _symmetric(self, table: np.ndarray) -> np.ndarray:
        if not self.scenario.exchangeable:
            return table
        n = self.scenario.n
        return symmetrised(table.reshape([self.decisions.grid.size] * n), n).ravel()
