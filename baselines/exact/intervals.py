"""The search for the best inspection interval."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from cbm_gym.baselines.exact.grid.problem import MAX_SWEEPS
from cbm_gym.baselines.exact.grid.sizing import plan_for
from cbm_gym.baselines.exact.grid.sweep import solve_on_common_paths
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.exact.solving import (
    METHODS,
    on_counts,
    on_sorted_states,
    solve,
    warn_unless_converged,
)
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, number, shown, whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.progress import progress as progress_bar

MAX_INTERVALS = 500


@dataclass(frozen=True, eq=False)
class IntervalSearch:
    """A solution for each interval, shortest first.

    `difference_errors` are the 95% errors of each cost less the best one. On common paths,
    what two costs' errors share cancels.
    """

    solutions: tuple[Solution, ...]
    difference_errors: np.ndarray

    @property
    def intervals(self) -> np.ndarray:
        return np.array([solution.scenario.interval for solution in self.solutions])

    @property
    def costs(self) -> np.ndarray:
        return np.array([solution.cost for solution in self.solutions])

    @property
    def errors(self) -> np.ndarray:
        return np.array([solution.error for solution in self.solutions])

    @property
    def converged(self) -> bool:
        return all(solution.converged for solution in self.solutions)

    @property
    def best(self) -> Solution:
        """The cheapest solution. Its interval is `best.scenario.interval`."""
        return self.solutions[self.costs.argmin()]

    @property
    def indistinguishable(self) -> np.ndarray:
        """The best interval, and those whose cost cannot be told from its cost."""
        return self.intervals[self.costs - self.best.cost <= self.difference_errors]


def search_intervals(
    scenario: Scenario | PathLike,
    intervals: Iterable[float],
    method: str = "continuous",
    *,
    cells: int | None = None,
    seed: int = 0,
    paths: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    progress: bool = True,
) -> IntervalSearch:
    """Solve `scenario` at each of `intervals`, on the same sampled paths. Its substep stays.

    The other arguments are those of `solve`; by default the grid is coarser and the paths fewer.
    """
    scenario, method = load(scenario), choice("method", method, METHODS)
    seed, max_sweeps = whole("seed", seed), whole("max_sweeps", max_sweeps, at_least=1)
    scenarios = [scenario.replace(interval=interval) for interval in checked_intervals(intervals)]
    solutions: tuple[Solution, ...]
    if on_counts(scenario, method) or on_sorted_states(scenario, method):
        steps = progress_bar(scenarios, description="solving", unit="interval", enabled=progress)
        solutions = tuple(
            solve(s, cells=cells, seed=seed, paths=paths, max_sweeps=max_sweeps, progress=progress)
            for s in steps
        )
        best = min(solutions, key=lambda solution: solution.cost)
        errors = [0.0 if s is best else math.hypot(s.error, best.error) for s in solutions]
    else:
        plan = plan_for(scenarios, method, cells, paths)
        solved = solve_on_common_paths(scenarios, plan, seed, max_sweeps, progress)
        solutions = tuple(solution for solution, _ in solved)
        _, at_best = min(solved, key=lambda pair: pair[0].cost)
        errors = [0.0 if own is at_best else own.minus(at_best).total for _, own in solved]
    warn_unless_converged(solutions)
    return IntervalSearch(solutions, np.array(errors))


def checked_intervals(intervals: Iterable[float]) -> list[float]:
    """The distinct intervals, shortest first."""
    wanted = f"it must be a list of 1 to {MAX_INTERVALS} numbers above 0"
    if isinstance(intervals, str) or not np.iterable(intervals):
        raise ValueError(f"intervals is {shown(intervals)}; {wanted}")
    values = list(islice(intervals, MAX_INTERVALS + 1))
    if not 1 <= len(values) <= MAX_INTERVALS:
        raise ValueError(f"intervals is {'too long' if values else 'empty'}; {wanted}")
    # Twelve digits undo the rounding in 0.1 × 12, so that the scenario at 1.2 is the preset.
    return sorted({float(f"{number('an interval', value, above=0):.12g}") for value in values})
