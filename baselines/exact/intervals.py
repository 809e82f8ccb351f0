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
    checked_settings,
    on_counts,
    on_sorted_states,
    solve_quietly,
    warn_of_doubts,
)
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import number, shown
from cbm_gym.support.files import PathLike
from cbm_gym.support.progress import progress as progress_bar

MAX_INTERVALS = 500


@dataclass(frozen=True, eq=False)
class IntervalSearch:
    """A solution for each interval, shortest first.

    Attributes:
        solutions: The solutions, in the order of their intervals.
        difference_errors: The 95% error of each cost less the best one. On common paths, what two
            costs' errors share cancels.
    """

    solutions: tuple[Solution, ...]
    difference_errors: np.ndarray

    @property
    def intervals(self) -> np.ndarray:
        """The intervals that were solved."""
        return np.array([solution.scenario.interval for solution in self.solutions])

    @property
    def costs(self) -> np.ndarray:
        """The optimal cost at each interval."""
        return np.array([solution.cost for solution in self.solutions])

    @property
    def errors(self) -> np.ndarray:
        """The 95% error of each cost."""
        return np.array([solution.error for solution in self.solutions])

    @property
    def converged(self) -> bool:
        """Whether every solve converged."""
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
    """Solve a scenario at several inspection intervals, on the same sampled paths.

    Args:
        scenario: A Scenario, a preset's name or a path. Its `substep` serves every interval.
        intervals: Up to 500 intervals, in any order.
        method: "continuous" or "paper", as in `solve`.
        cells: The number of intervals into which each component's range is divided. The default
            is coarser than that of `solve`.
        seed: The seed of all draws.
        paths: The number of sampled periods, by default up to 400,000.
        max_sweeps: The most sweeps of value iteration on each grid.
        progress: Whether to show progress bars on standard error.

    Returns:
        The solutions, with the best one and the intervals that cannot be told from it.
    """
    scenario = load(scenario)
    search = search_quietly(scenario, intervals, method, cells, seed, paths, max_sweeps, progress)
    warn_of_doubts(search.solutions, search.best)
    return search


def search_quietly(
    scenario: Scenario,
    intervals: Iterable[float],
    method: str = "continuous",
    cells: int | None = None,
    seed: int = 0,
    paths: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    progress: bool = True,
) -> IntervalSearch:
    """`search_intervals` without its warnings, for a caller that reads the doubts itself."""
    method, seed, max_sweeps = checked_settings(method, seed, max_sweeps)
    scenarios = [scenario.replace(interval=interval) for interval in checked_intervals(intervals)]
    if on_counts(scenario, method) or on_sorted_states(scenario, method):
        steps = progress_bar(scenarios, description="solving", unit="interval", enabled=progress)
        alone = [solve_quietly(s, method, cells, seed, paths, max_sweeps, progress) for s in steps]
        best = min(alone, key=lambda solution: solution.cost)
        errors = [0.0 if s is best else math.hypot(s.error, best.error) for s in alone]
        return IntervalSearch(tuple(alone), np.array(errors))
    plan = plan_for(scenarios, method, cells, paths)
    solved = solve_on_common_paths(scenarios, plan, seed, max_sweeps, progress)
    _, at_best = min(solved, key=lambda pair: pair[0].cost)
    errors = [0.0 if own is at_best else own.minus(at_best).total for _, own in solved]
    return IntervalSearch(tuple(solution for solution, _ in solved), np.array(errors))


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
