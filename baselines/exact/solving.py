"""The optimal policy of a scenario, from whichever exact solver suits it."""

import math
import warnings
from collections.abc import Iterable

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
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.exact.substep import SubstepWarning
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike

METHODS = ("continuous", "paper")
_AIM = 0.001  # a default solve whose grid leaves a larger relative error tries a finer one
_LEAST_REFINEMENT = 1.25  # times the cells: less is not worth a second solve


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
    """The optimal policy of a scenario, with its cost and that cost's error.

    Four or more identical components are solved on sorted states, which take neither `paths` nor
    `max_sweeps`. Whole shocks are solved on the number of components at each level, which takes
    neither `cells` nor `paths`. The function warns if the solve has not converged, and if the
    scenario's `substep` moves the cost by more than both its error and 0.01%.

    Args:
        scenario: A Scenario, a preset's name or a path.
        method: "continuous" gives the optimum of the model itself. "paper" gives what the paper's
            Algorithms 1 and 2 converge to on their grid, and its error covers sampling only.
        cells: The number of cells into which each component's range is divided. By default
            the solver chooses it, and refines the grid once if the error is large.
        seed: The seed of all draws.
        paths: The number of sampled periods behind the transitions, by default up to a million.
        max_sweeps: The most sweeps of value iteration on each grid.
        progress: Whether to show progress bars on standard error.

    Returns:
        The solution. Its cost counts as the optimum if its `exact` is true.

    Raises:
        ValueError: Before any work, for a noisy gauge or too large a request.
    """
    solution = solve_quietly(load(scenario), method, cells, seed, paths, max_sweeps, progress)
    warn_of_doubts([solution], solution)
    return solution


def solve_quietly(
    scenario: Scenario,
    method: str = "continuous",
    cells: int | None = None,
    seed: int = 0,
    paths: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    progress: bool = True,
) -> Solution:
    """`solve` without its warnings, for a caller that reads the solution's doubts itself."""
    method, seed, max_sweeps = checked_settings(method, seed, max_sweeps)
    if on_counts(scenario, method):
        if cells is not None or paths is not None:
            raise ValueError(
                f"cells is {cells} and paths {paths}; leave both out for whole shocks, which need "
                "neither a grid nor a sample"
            )
        return counts.solve_counts(scenario, seed, max_sweeps, progress)
    if on_sorted_states(scenario, method):
        if paths is not None or max_sweeps != MAX_SWEEPS:
            raise ValueError(
                f"paths is {paths} and max_sweeps {max_sweeps}; leave both out for four or more "
                "identical components, whose solver sets them itself"
            )
        first = symmetric.solve_symmetric(scenario, cells=cells, seed=seed, progress=progress)
        too_coarse = cells is None and first.converged and not first.exact
        if too_coarse and (most := symmetric.refined_cells(scenario, first.cells)) > first.cells:
            return symmetric.solve_symmetric(scenario, cells=most, seed=seed, progress=progress)
        return first

    def on_grid(plan: Plan) -> GridSolution:
        [(solution, _)] = solve_on_common_paths([scenario], plan, seed, max_sweeps, progress)
        return solution

    plan = plan_for([scenario], method, cells, paths)
    solution = on_grid(plan)
    if cells is not None or method == "paper" or not solution.converged:
        return solution
    finer, grid_error = refined(scenario, plan), solution.error - solution.sampling_error
    too_coarse = solution.error > _AIM * solution.cost and grid_error > solution.sampling_error / 2
    if too_coarse and finer.cells >= _LEAST_REFINEMENT * plan.cells:
        plan, solution = finer, on_grid(finer)
    larger = with_more_paths(scenario, plan)
    too_few_paths = not solution.exact and solution.sampling_error > solution.error / 2
    if too_few_paths and paths is None and larger.paths > plan.paths:
        solution = on_grid(larger)
    return solution


def estimated_seconds(scenario: Scenario) -> float:
    """Roughly how long `solve(scenario)` takes on one core; infinite where it would be refused."""
    try:
        if on_counts(scenario, "continuous"):
            return counts.estimated_seconds(scenario)
        if on_sorted_states(scenario, "continuous"):
            return symmetric.estimated_seconds(scenario)
        return plan_seconds(scenario, plan_for([scenario], "continuous", None, None))
    except ValueError:
        return math.inf


def checked_settings(method: str, seed: int, max_sweeps: int) -> tuple[str, int, int]:
    """The settings that every solver takes. Each checks `cells` and `paths` by its own limits."""
    method = choice("method", method, METHODS)
    return method, whole("seed", seed), whole("max_sweeps", max_sweeps, at_least=1)


def on_counts(scenario: Scenario, method: str) -> bool:
    """Whether the solver for whole shocks takes this request."""
    return method == "continuous" and counts.serves(scenario)


def on_sorted_states(scenario: Scenario, method: str) -> bool:
    """Whether the solver for identical components takes this request."""
    many_alike = scenario.n >= 4 and symmetric.serves(scenario)
    return method == "continuous" and many_alike and not on_counts(scenario, method)


def warn_of_doubts(solutions: Iterable[Solution], best: Solution) -> None:
    """Tell the caller's caller of any solve that has not converged, and of `best`'s sub-steps."""
    if unfinished := [f"{s.scenario.interval:g}" for s in solutions if not s.converged]:
        mend = "give more cells" if best.kind == "symmetric" else "allow more max_sweeps"
        warnings.warn(
            f"the solve has not converged at the interval {', '.join(unfinished)}, so its cost "
            f"and policy cannot be trusted; {mend}",
            RuntimeWarning,
            stacklevel=3,
        )
    if best.substep_advice:
        warnings.warn(best.substep_advice, SubstepWarning, stacklevel=3)
