"""Solve a scenario at one or many intervals, and put an error on each cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cbm_gym.baselines.exact.grid.decisions import Decisions
from cbm_gym.baselines.exact.grid.nodes import Grid, resampling_matrix, transform
from cbm_gym.baselines.exact.grid.path_sample import Period, sample_periods
from cbm_gym.baselines.exact.grid.problem import Problem
from cbm_gym.baselines.exact.grid.sizing import Plan
from cbm_gym.baselines.exact.grid.solution import GridSolution
from cbm_gym.baselines.exact.iteration import FixedPoint
from cbm_gym.baselines.exact.solution import resolves, split_cost
from cbm_gym.model.costs import inspections_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.confidence import t_95
from cbm_gym.support.progress import progress

_MOST_OF_A_CELL = 0.75


class Uncertainty(NamedTuple):
    """The sources of a cost's error, signed, so that those of two intervals can cancel."""

    batch_deviations: np.ndarray
    grid_errors: np.ndarray  # several estimates of the grid's error, of which the largest counts
    unsigned: float  # what cannot cancel: the iteration's bound, fine cliffs and unseen failures

    @property
    def sampling(self) -> float:
        count = len(self.batch_deviations)
        return float(t_95(count - 1) * self.batch_deviations.std(ddof=1) / count**0.5)

    @property
    def total(self) -> float:
        return self.sampling + float(np.abs(self.grid_errors).max()) + self.unsigned

    def minus(self, other: "Uncertainty") -> "Uncertainty":
        """The uncertainty of the difference between two costs on common paths."""
        return Uncertainty(
            self.batch_deviations - other.batch_deviations,
            self.grid_errors - other.grid_errors,
            self.unsigned + other.unsigned,
        )


def solve_on_common_paths(
    scenarios: Sequence[Scenario], plan: Plan, seed: int, max_sweeps: int, show: bool
) -> list[tuple[GridSolution, Uncertainty]]:
    """Solve `scenarios`, which differ in their interval only and come shortest first."""
    # The products are small: threads gain little, and lose much on a busy machine.
    with threadpool_limits(1, user_api="blas"):
        periods = sample_periods(scenarios, plan.grids, plan.paths, seed, show)
        solver = _Solver(scenarios[0], plan, seed, max_sweeps)
        # Long intervals converge soonest, and give the shorter ones their start.
        steps = progress(range(len(periods)), description="solving", unit="interval", enabled=show)
        return [solver.solve(periods.pop()) for _ in steps][::-1]


def _leaves_its_cell(scenario: Scenario, grid: Grid) -> bool:
    """Whether a period moves every component by most of a cell.

    Otherwise a policy could linger at a node and collect its kink's gain again and again.
    """
    time = scenario.interval
    return all(
        np.hypot(part.process.mean_rate * time, np.sqrt(part.process.variance_rate * time))
        >= _MOST_OF_A_CELL * part.threshold / grid.cells
        for part in scenario.components
    )


def _cliff_allowance(scenario: Scenario, grid: Grid) -> float:
    """A grid that misses the value's cliffs can misjudge each life by half a period, or a cell."""
    return min(scenario.interval / scenario.lives.min(), 1) / 2 + 1 / grid.cells


def _gain(coarser: Grid, finer: Grid) -> float:
    """Richardson's factor 1 / (r² − 1), where r is the ratio of the grids' cells."""
    return 1 / ((finer.cells / coarser.cells) ** 2 - 1)


class _Solver:
    """Solves one interval after another, each from the values and the visits of the last."""

    def __init__(self, scenario: Scenario, plan: Plan, seed: int, max_sweeps: int) -> None:
        self._plan, self._seed, self._max_sweeps = plan, seed, max_sweeps
        self._n = scenario.n
        self._decisions = [Decisions(scenario, grid) for grid in plan.grids]
        self._last_values: np.ndarray | None = None
        self._last_visits: np.ndarray | None = None

    def solve(self, period: Period) -> tuple[GridSolution, Uncertainty]:
        scenario, grids = period.scenario, self._plan.grids
        smooth = not grids[0].rounds and _leaves_its_cell(scenario, grids[0])
        solves: list[FixedPoint] = []
        start = self._last_values
        for index, decisions in enumerate(self._decisions):
            if index > 0:
                start = self._resampled(solves[-1].table, grids[index - 1], grids[index])
            problem = Problem(period, decisions)
            solves.append(problem.solve(start, self._max_sweeps, smooth))
        visits = problem.visits(solves[-1], self._last_visits, self._max_sweeps)
        self._last_values, self._last_visits = solves[0].table, visits.counts

        upkeep, excess, grid_errors = solves[-1].cost, solves[-1].table, np.zeros(1)
        unsigned = max(solve.bound for solve in solves)
        if self._plan.method == "continuous":
            upkeep, excess, grid_errors = self._extrapolated(solves, smooth)
            grid_errors = np.append(grid_errors, problem.doubtful_downtime(visits))
            if not resolves(scenario, grids[-1].cells):
                unsigned += max(upkeep, 0.0) * _cliff_allowance(scenario, grids[-1])
        upkeep = max(upkeep, 0.0)
        unsigned += problem.unseen_cost(visits, self._plan.paths)
        uncertainty = Uncertainty(visits.batch_deviations, grid_errors, unsigned)
        parts, failures = split_cost(
            scenario, upkeep, visits.preventive, visits.failures, visits.downtime
        )
        shape = [grids[-1].size] * self._n
        solution = GridSolution(
            scenario=scenario,
            method=self._plan.method,
            cost=inspections_cost(scenario) + upkeep,
            error=uncertainty.total,
            converged=visits.converged and all(solve.converged for solve in solves),
            cells=grids[-1].cells,
            paths=self._plan.paths,
            seed=self._seed,
            sampling_error=uncertainty.sampling,
            parts=parts,
            failures=failures,
            excess=excess.astype(np.float32).reshape(shape),
            visits=visits.counts.astype(np.float32).reshape(shape) if grids[-1].rounds else None,
        )
        return solution, uncertainty

    def _extrapolated(
        self, solves: Sequence[FixedPoint], smooth: bool
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Richardson's extrapolation from the two finest grids, for an error in 1 / cells².

        Grids of m and of r·m cells give the limit  v(r·m) + (v(r·m) − v(m)) / (r² − 1).

        Returns the cost from new, the table above it, and four estimates of the error that is left:
        half the distance to the limit from the two coarsest grids, the correction itself, the
        correction that the coarsest grid calls for, and cost / cells², lest all be small by
        accident. The first three count double where the error does not fall smoothly.
        """
        coarse, middle, fine = self._plan.grids
        on_coarse, on_middle, on_fine = solves
        correction = _gain(middle, fine) * (on_fine.cost - on_middle.cost)
        cost = on_fine.cost + correction
        change = self._resampled(on_fine.table, fine, middle) - on_middle.table
        excess = on_fine.table + _gain(middle, fine) * self._resampled(change, middle, fine)

        coarser_limit = on_middle.cost + _gain(coarse, middle) * (on_middle.cost - on_coarse.cost)
        from_coarsest = _gain(coarse, fine) * (on_fine.cost - on_coarse.cost)
        errors = np.array([(cost - coarser_limit) / 2, correction, from_coarsest])
        errors = np.append(errors if smooth else 2 * errors, cost / fine.cells**2)
        return cost, excess - excess[0], errors

    def _resampled(self, table: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
        return transform(table, [resampling_matrix(source, target)] * self._n)
