"""The optimal policy of a scenario, from whichever exact solver suits it."""

import math
import warnings
from collections.abc import Iterable
from functools import partial

from cbm_gym.baselines.exact import counts, symmetric
from cbm_gym.baselines.exact.grid.problem import MAX_SWEEPS
from cbm_gym.baselines.exact.grid.sizing import (
    Plan,
    plan_for,
    plan_seconds,
    refined,
    with_more_paths,
)
from cbm_gym.baselines.exact.grid.solution import GridSolution
from cbm_gym.baselines.exact.grid.sweep import solve_on_common_paths
from cbm_gym.baselines.exact.solution import Solution, is_exact
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike

METHODS = ("continuous", "paper")
_AIM = 0.001  # a default solve whose grid leaves a larger relative error tries a finer one


def solve(
    scenario: Scenario | PathLike,
    method: str = "continuous",
    *,
    cells: int | None = None,
    seed: int = 0,
    paths: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    progress: bool = True,
) -> Solution:
    """The optimal policy of `scenario`, with its cost and that cost's error.

    `method="continuous"` gives the optimum of the model itself; its error covers grid and sampling.
    `method="paper"` gives what the paper's Algorithms 1 and 2 converge to on their grid; its error
    covers sampling only. `cells` is the number of intervals per component, and `paths` the number
    of sampled periods behind the transitions. Four or more identical components are solved on
    sorted states, by a solver that takes neither `paths` nor `max_sweeps`. Whole shocks are solved
    on the number of components at each level, which takes neither `cells` nor `paths`.

    A noisy scenario, or too large a request, raises ValueError before any work. A solve that has
    not converged within `max_sweeps` warns, and has `converged` false.
    """
    scenario, method = load(scenario), choice("method", method, METHODS)
    seed, max_sweeps = whole("seed", seed), whole("max_sweeps", max_sweeps, at_least=1)
    if on_counts(scenario, method):
        if cells is not None or paths is not None:
            raise ValueError(
                f"cells is {cells} and paths {paths}; leave both out for whole shocks, which need "
                "neither a grid nor a sample"
            )
        counted = counts.solve_counts(scenario, seed, max_sweeps, progress)
        warn_unless_converged([counted])
        return counted
    if on_sorted_states(scenario, method):
        if paths is not None or max_sweeps != MAX_SWEEPS:
            raise ValueError(
                f"paths is {paths} and max_sweeps {max_sweeps}; leave both out for four or more "
                "identical components, whose solver sets them itself"
            )
        attempt = partial(symmetric.solve_symmetric, scenario, seed=seed, progress=progress)
        first = attempt(cells=cells)
        if cells is None and first.converged and not is_exact(first):
            most = symmetric.refined_cells(scenario, first.cells)
            return attempt(cells=most) if most > first.cells else first
        return first

    def on_grid(plan: Plan) -> GridSolution:
        return solve_on_common_paths([scenario], plan, seed, max_sweeps, progress)[0][0]

    solution = on_grid(plan := plan_for([scenario], method, cells, paths))
    if cells is None and method == "continuous" and solution.converged:
        grid_error, finer = solution.error - solution.sampling_error, refined(scenario, plan)
        coarse = solution.error > _AIM * solution.cost and grid_error > solution.sampling_error / 2
        if coarse and finer.cells >= 1.25 * plan.cells:
            solution = on_grid(plan := finer)
        rare = not is_exact(solution) and solution.sampling_error > solution.error / 2
        if rare and paths is None and (more := with_more_paths(scenario, plan)).paths > plan.paths:
            solution = on_grid(more)
    warn_unless_converged([solution])
    return solution


def estimated_seconds(scenario: Scenario) -> float:
    """Roughly how long `solve(scenario)` takes on one core; infinite where it would be refused."""
    if on_counts(scenario, "continuous"):
        return counts.estimated_seconds(scenario)
    if on_sorted_states(scenario, "continuous"):
        return symmetric.estimated_seconds(scenario)
    try:
        return plan_seconds(scenario, plan_for([scenario], "continuous", None, None))
    except ValueError:
        return math.inf


def on_counts(scenario: Scenario, method: str) -> bool:
    """Whether the solver for whole shocks takes this request."""
    return method == "continuous" and counts.serves(scenario)


def on_sorted_states(scenario: Scenario, method: str) -> bool:
    """Whether the solver for identical components takes this request."""
    many_alike = scenario.n >= 4 and symmetric.serves(scenario)
    return method == "continuous" and many_alike and not on_counts(scenario, method)


def warn_unless_converged(solutions: Iterable[Solution]) -> None:
    """Tell the caller's caller of any cost that cannot be trusted."""
    if unfinished := [f"{s.scenario.interval:g}" for s in solutions if not s.converged]:
        warnings.warn(
            f"the solve has not converged at the interval {', '.join(unfinished)}, so its cost "
            "and policy cannot be trusted; allow more max_sweeps",
            RuntimeWarning,
            stacklevel=3,
        )
