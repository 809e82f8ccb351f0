"""What a policy is measured against: the optimum, or the best policy known and a lower bound."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from cbm_gym.baselines import bounds, store
from cbm_gym.baselines.exact.solution import Solution, load_solution, save_solution
from cbm_gym.baselines.exact.solving import estimated_seconds, solve_quietly
from cbm_gym.baselines.heuristics.best_known import (
    BEST_KNOWN,
    MEMORYLESS,
    PolicyContent,
    find_best,
    policy_of,
)
from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.baselines.noisy import late_information, subset_saving
from cbm_gym.baselines.store import Part, Provenance, Record
from cbm_gym.model.loading import load
from cbm_gym.model.policy import Policy
from cbm_gym.model.scenario import Scenario, derived
from cbm_gym.support.checks import number, whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.formatting import with_error


class ContradictionWarning(UserWarning):
    """A lower bound lies above a measured cost."""


class OptimumContent(TypedDict):
    cost: float


class BoundContent(TypedDict):
    value: float
    method: str
    effort: float


OPTIMUM = Part[OptimumContent]("optimum", 2)
BOUND = Part[BoundContent]("bound", bounds.VERSION)
INFORMED_BOUND = Part[BoundContent]("informed-bound", 2)  # behind a noisy gauge
_INEXACT = Part[OptimumContent]("inexact", OPTIMUM.version)  # not to be solved again

_POLICY_SHARE = 0.55  # of the budget; the bound has the rest
_OBSERVED_SHARE = 0.5  # of a noisy scenario's budget, for the same system fully observed
_SECONDS_PER_EFFORT, _LEAST_EFFORT, _MOST_EFFORT = 60, 0.01, 3  # of a lower bound


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """The optimum of a scenario, or the range in which it lies.

    Attributes:
        scenario: The scenario that was asked for.
        cost: The optimal cost if `exact`, and otherwise the measured cost of `policy`.
        error: The half-width of the cost's 95% interval.
        lower_bound: No policy costs less. If `exact`, it is the bottom of the cost's interval.
            It is never clipped: `contradiction` says when it lies above the cost.
        exact: Whether the cost comes from a converged solve with an error of at most 1%.
        policy: The optimal policy, or the best one known.
        solution: The solve behind an exact reference, and otherwise None.
        method: How the figures were found, in words.
        provenance: The `source` (shipped, cache or computed), `command`, `seed`, `fingerprint`
            and `cpu_seconds` of the cost, and under `bound` the same for a separate bound.
        exact_sight: With a noisy gauge, the reference of the same system with perfect gauges
            and subset actions, or counted ones where only those can be solved. Otherwise None.
    """

    scenario: Scenario
    cost: float
    error: float
    lower_bound: float
    exact: bool
    policy: Policy
    solution: Solution | None
    method: str
    provenance: Provenance
    exact_sight: "Reference | None" = None

    @property
    def contradiction(self) -> str:
        """A sentence if the lower bound lies above the measured cost, and otherwise empty."""
        if self.lower_bound <= self.cost:
            return ""
        if self.lower_bound <= self.cost + self.error:
            verdict = "The cost's error can explain that: the true cost is at least the bound"
        else:
            verdict = "The cost's error does not explain that, so trust neither figure"
        return (
            f"contradiction on {self.scenario.name}: the lower bound, {self.lower_bound:.6g}, is "
            f"above the best-known policy's cost, {with_error(self.cost, self.error)}. {verdict}."
        )

    def __repr__(self) -> str:
        figure = with_error(self.cost, self.error)
        if self.exact:
            return f"<Reference for {self.scenario.name}: optimum {figure}>"
        remark = ", a contradiction" if self.contradiction else ""
        return (
            f"<Reference for {self.scenario.name}: best known {figure}, "
            f"lower bound {self.lower_bound:.6g}{remark}>"
        )


def reference(
    scenario: Scenario | PathLike, *, budget: float = 60, seed: int = 0, progress: bool = True
) -> Reference:
    """The optimum where it is affordable, and otherwise the best-known policy with a bound.

    A shipped result comes first, then a cached one that is exact or had at least this budget.
    Otherwise the result is computed and cached. With a noisy gauge it is always a range, and its
    policy has memory.

    Args:
        scenario: A Scenario, a preset's name or a path.
        budget: About how many seconds of one core to spend. It is turned into a count of work,
            so the result is the same on any machine. The rules are always tuned, which takes
            some seconds each, so that the reference is never dearer than one of them.
        seed: The seed of all draws. The shipped results have seed 0.
        progress: Whether to show progress bars on standard error.

    Returns:
        The cost with its error and a lower bound, and the policy behind that cost.
    """
    scenario, budget, seed = _checked(scenario, budget, seed)
    if scenario.noisy:
        return _under_noise(scenario, budget, seed, progress)
    exact = _optimum(scenario, budget, seed, progress)
    if exact is not None:
        return exact
    solving = estimated_seconds(scenario)
    left = max(budget - solving, budget / 2) if solving <= budget else budget
    best = _best(scenario, seed, budget, left, progress)
    bound = _bound(BOUND, partial(bounded, scenario), scenario, budget, seed, progress)
    return _range(scenario, best, bound)


def best_known_policy(
    scenario: Scenario | PathLike, *, budget: float = 60, seed: int = 0, progress: bool = True
) -> BaselinePolicy:
    """The best policy found without an exact solve, at any size.

    With a noisy gauge the policy filters its readings, so call its `start_episodes` first.

    Args:
        scenario: A Scenario, a preset's name or a path.
        budget: As for `reference`, whose stored results this function shares.
        seed: The seed of all draws. The shipped policies have seed 0.
        progress: Whether to show progress bars on standard error.

    Returns:
        A function from observations (B, N) to actions, which `print` describes in words.
    """
    scenario, budget, seed = _checked(scenario, budget, seed)
    return policy_of(scenario, _best(scenario, seed, budget, budget, progress))


def memoryless_policy(
    scenario: Scenario | PathLike, *, budget: float = 60, seed: int = 0, progress: bool = True
) -> BaselinePolicy:
    """The best policy found that sees only the latest readings.

    Without noise, memory is worth nothing, and this is `best_known_policy`.

    Args:
        scenario: A Scenario, a preset's name or a path.
        budget: As for `reference`, whose stored results this function shares.
        seed: The seed of all draws. The shipped policies have seed 0.
        progress: Whether to show progress bars on standard error.

    Returns:
        A function from observations (B, N) to actions, which `print` describes in words.
    """
    scenario, budget, seed = _checked(scenario, budget, seed)
    part = MEMORYLESS if scenario.noisy else BEST_KNOWN
    return policy_of(scenario, _best(scenario, seed, budget, budget, progress, part))


def solved(
    scenario: Scenario, seed: int, command: str | None = None, **settings: Any
) -> tuple[Solution, Record[OptimumContent]]:
    """A continuous solve, and its record."""
    solve = partial(solve_quietly, scenario, seed=seed, **settings)
    timed = store.made(scenario, seed, solve, command)
    content = OptimumContent(cost=float(np.nan_to_num(timed.content.cost)))
    return timed.content, Record(content, timed.provenance)


def keep_optimum(folder: Path, solution: Solution, record: Record[OptimumContent]) -> None:
    """Write a solve and then the record that vouches for it."""
    save_solution(solution, folder)
    store.write(folder, OPTIMUM, record)


def bounded(scenario: Scenario, seed: int, effort: float, progress: bool) -> BoundContent:
    """The content of a lower bound's record."""
    bound = bounds.lower_bound(scenario, effort=effort, seed=seed, progress=progress)
    return {"value": float(bound.value), "method": bound.method, "effort": effort}


def informed_bound(
    scenario: Scenario, observed: Reference, seed: int, effort: float, progress: bool
) -> BoundContent:
    """The content of a noisy scenario's bound, given the reference of it fully `observed`."""
    value, solution = observed.lower_bound, observed.solution
    method = "a controller that sees the true levels"
    if observed.scenario.action_set.counted:
        value -= subset_saving.saving_at_most(_fully_observed(scenario), seed, progress)
    elif solution and solution.reliable_regret and late_information.serves(scenario):
        value += late_information.least_regret(scenario, solution, effort, seed, progress).at_least
        method = "a controller that is told the true levels one inspection late"
    elif not observed.exact:
        method += ", itself bounded by relaxation"
    return {"value": float(value), "method": method, "effort": effort}


def exact_sight(scenario: Scenario, budget: float, seed: int, progress: bool) -> Reference:
    """The reference without noise. It has subset actions, unless only counts can be solved."""
    free = _fully_observed(scenario)
    if found := _optimum(free, budget, seed, progress):
        return found
    counted = derived(free, actions="worst")
    if subset_saving.serves(free) and (found := _optimum(counted, budget, seed, progress)):
        return dataclasses.replace(found, solution=None)  # its Q cannot price a subset
    return reference(free, budget=budget, seed=seed, progress=progress)


def _under_noise(scenario: Scenario, budget: float, seed: int, progress: bool) -> Reference:
    observed = exact_sight(scenario, _OBSERVED_SHARE * budget, seed, progress)
    best = _best(scenario, seed, budget, (1 - _OBSERVED_SHARE) * budget, progress)
    compute = partial(informed_bound, scenario, observed)
    bound = _bound(INFORMED_BOUND, compute, scenario, budget, seed, progress)
    return dataclasses.replace(_range(scenario, best, bound), exact_sight=observed)


def _optimum(scenario: Scenario, budget: float, seed: int, progress: bool) -> Reference | None:
    """The stored optimum, or one solved now if the budget allows and it turns out exact."""
    if stored := _stored_optimum(scenario, seed):
        return stored
    if estimated_seconds(scenario) > budget or store.find(_INEXACT, scenario, seed):
        return None
    solution, record = solved(scenario, seed, progress=progress)
    if not solution.exact:
        store.cache(_INEXACT, scenario, record)
        return None
    with contextlib.suppress(OSError, ValueError):
        keep_optimum(store.cached_at(scenario, seed), solution, record)
    return _exact(scenario, solution, record)


def _fully_observed(scenario: Scenario) -> Scenario:
    """A bound must allow every subset: the n worst by reading need not be the worst in truth."""
    return derived(scenario.exact_sight(), actions="subset")


def _bound(
    part: Part[BoundContent],
    compute: Callable[[int, float, bool], BoundContent],
    scenario: Scenario,
    budget: float,
    seed: int,
    progress: bool,
) -> Record[BoundContent]:
    """The stored bound for this budget, or else `compute(seed, effort, progress)`."""
    effort = min(max(budget / _SECONDS_PER_EFFORT, _LEAST_EFFORT), _MOST_EFFORT)
    bound = partial(compute, seed, effort, progress)
    return store.stored(part, scenario, seed, bound, lambda cached: cached["effort"] >= effort)


def _checked(
    scenario: Scenario | PathLike, budget: float, seed: int
) -> tuple[Scenario, float, int]:
    return load(scenario), number("budget", budget, above=0), whole("seed", seed)


def _stored_optimum(scenario: Scenario, seed: int) -> Reference | None:
    for folder, record in store.found(OPTIMUM, scenario, seed):
        try:
            solution = load_solution(folder)
        except Exception:  # however it is damaged, it can be solved again
            continue
        same = solution.scenario.fingerprint == scenario.fingerprint
        if same and solution.cost == record.content["cost"] and solution.exact:
            return _exact(scenario, solution, record)
    return None


def _best(
    scenario: Scenario,
    seed: int,
    budget: float,
    left: float,
    progress: bool,
    part: Part[PolicyContent] = BEST_KNOWN,
) -> Record[PolicyContent]:
    """The stored best-known policy for this budget, or one found with what is `left` of it."""

    def compute() -> PolicyContent:
        content = find_best(scenario, seed, _POLICY_SHARE * left, progress, part, every_rule=True)
        return {**content, "budget": budget}

    return store.stored(part, scenario, seed, compute, lambda cached: cached["budget"] >= budget)


def _exact(scenario: Scenario, solution: Solution, record: Record[OptimumContent]) -> Reference:
    return Reference(
        scenario=scenario,
        cost=solution.cost,
        error=solution.error,
        lower_bound=solution.cost - solution.error,
        exact=True,
        policy=solution.policy,
        solution=solution,
        method=f"the optimum of the model itself, solved on {solution.solved_on}",
        provenance=record.provenance,
    )


def _range(
    scenario: Scenario, best: Record[PolicyContent], bound: Record[BoundContent]
) -> Reference:
    policy = policy_of(scenario, best)
    known = Reference(
        scenario=scenario,
        cost=best.content["cost"],
        error=best.content["error"],
        lower_bound=bound.content["value"],
        exact=False,
        policy=policy,
        solution=None,
        method=(
            f"the best policy known ({policy}), measured on {best.content['episodes']:,} fresh "
            f"episodes; the lower bound is from {bound.content['method']}"
        ),
        provenance={**best.provenance, "bound": bound.provenance},
    )
    if known.contradiction:
        warnings.warn(known.contradiction, ContradictionWarning, stacklevel=3)
    return known
