"""`lower_bound`: which relaxations a scenario allows, and how much work each gets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit
from threadpoolctl import threadpool_limits

from cbm_gym.baselines.bounds.budget import FEWEST_PERIODS, SECTIONS, Budget, table_sample
from cbm_gym.baselines.bounds.certificate import Certificate
from cbm_gym.baselines.bounds.moves import RoundedGrowth
from cbm_gym.baselines.bounds.probabilities import (
    MAX_SAMPLED_GROUPS,
    Probabilities,
    ProbabilitySampler,
    marginal_probabilities,
    sample_growth,
)
from cbm_gym.baselines.bounds.relaxation import Relaxation
from cbm_gym.baselines.bounds.search import choose_multipliers
from cbm_gym.model.costs import inspections_cost
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import number, whole
from cbm_gym.support.files import PathLike
from cbm_gym.support.progress import progress as progress_bar

# Changes only when stored bounds must no longer be trusted. A looser one is still a bound.
VERSION = 3
CONFIDENCE = 0.999
# The highest of two sampled bounds is returned, so each gets half of the allowed risk.
_T_QUANTILE = float(stdtrit(SECTIONS - 1, 1 - (1 - CONFIDENCE) / 2))
_PROGRESS_STEPS = 2 * SECTIONS + 7  # each section's tables and chain, and the searches' rounds
_MARGINAL_CHECKPOINTS, _SAMPLED_CHECKPOINTS = 16, 4  # the most times at which downtime is charged
_RESERVE_EFFORT = 0.25  # of the effort, for a marginal bound that a sampled one will likely beat
_PILOT_SECTIONS = 5  # the size of the sample on which the multipliers are chosen
_DRAWS_AT_A_TIME = 64

SUPPORTED = ("crew", "costs", "noise", "poisson")


@dataclass(frozen=True)
class LowerBound:
    """No policy costs less than `value`, whatever its action set.

    Attributes:
        value: The bound, inspections included. `float(bound)` gives it too.
        method: The relaxation that gave the highest bound, in words.
        confidence: The one-sided confidence of `value`, which is 1 where nothing was sampled.
        margin: The allowance for sampling that has already been taken off `value`.
    """

    value: float
    method: str
    confidence: float = 1.0
    margin: float = 0.0

    def __float__(self) -> float:
        return self.value


def lower_bound(
    scenario: Scenario | PathLike, *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> LowerBound:
    """A lower bound on the optimal cost of the continuous model, inspections included.

    It is a Lagrangian relaxation of a weakly coupled MDP (Adelman and Mersereau, 2008), in which
    the components share a plan of set-ups. With a noisy gauge it bounds the cost of the fully
    observed system, which is no higher.

    Args:
        scenario: A Scenario, a preset's name or a path.
        effort: A factor on the work, from 0.01 to 10. Every effort gives a valid bound, and more
            effort usually gives a higher one.
        seed: The seed of all draws.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The bound, with its method and confidence.
    """
    scenario = load(scenario)
    scenario.check_supported("the lower bound", SUPPORTED)
    scenario = scenario.exact_sight()
    effort = number("effort", effort, at_least=0.01, at_most=10)
    seeds = np.random.SeedSequence(whole("seed", seed))
    bounds = [LowerBound(inspections_cost(scenario), "the inspections alone")]
    if scenario.costs.corrective == 0 and scenario.costs.downtime == 0:
        return bounds[0]

    # The matrices are too small to gain from threads.
    with (
        threadpool_limits(1),
        progress_bar(total=_PROGRESS_STEPS, description="lower bound", enabled=progress) as bar,
    ):
        bounds += _sampled_bounds(scenario, effort, seeds, bar.update)
        bounds += _marginal_bounds(scenario, effort, len(bounds) > 1, seeds, bar.update)
    return max(bounds, key=float)


def _marginal_bounds(
    scenario: Scenario,
    effort: float,
    in_reserve: bool,
    seeds: np.random.SeedSequence,
    advance: Callable[[], object],
) -> list[LowerBound]:
    """Cuts on each component's own distribution, which hold under any dependence."""
    relaxed = partial(Relaxation.of, scenario, checkpoints=_MARGINAL_CHECKPOINTS)
    alone = relaxed(pooled=True, curved=scenario.independent)
    budgets = [Budget.alone(alone, effort * _RESERVE_EFFORT if in_reserve else effort, sections=1)]
    if not in_reserve:
        few = scenario.copula.one_factor and len(alone.groups) <= MAX_SAMPLED_GROUPS
        pooled = few or scenario.independent
        shared = alone if pooled else relaxed(pooled=False, curved=False)
        budgets += Budget.with_plan(shared, effort)
    bounds = []
    for budget in budgets:
        relaxation = budget.relaxation
        tables = marginal_probabilities(
            relaxation.groups, relaxation.times, budget.table_cells, relaxation.cuts
        )
        bounds.append(_bound(budget, tables, [tables], seeds, advance))
    return bounds


def _sampled_bounds(
    scenario: Scenario, effort: float, seeds: np.random.SeedSequence, advance: Callable[[], object]
) -> list[LowerBound]:
    """Cuts that use the dependence. None where the marginals say it all, or sampling is dear."""
    one_factor = scenario.copula.one_factor
    relaxation = Relaxation.of(
        scenario, pooled=one_factor, curved=one_factor, checkpoints=_SAMPLED_CHECKPOINTS
    )
    groups = relaxation.groups
    closed_form = scenario.independent and scenario.monotone
    if closed_form or len(groups) > MAX_SAMPLED_GROUPS:
        return []
    alone = Budget.alone(relaxation, effort, SECTIONS)
    sampler = ProbabilitySampler(
        scenario, groups, relaxation.steps, alone.table_cells, relaxation.cuts
    )
    periods, rows = table_sample(relaxation, sampler.work, effort)
    if periods < FEWEST_PERIODS:
        return []

    # The multipliers never see the sections, so each section is unbiased given the multipliers.
    pilot = sampler.sample(_PILOT_SECTIONS * periods, _PILOT_SECTIONS * rows, *seeds.spawn(1))
    sections = []
    for seed in seeds.spawn(SECTIONS):
        sections.append(sampler.sample(periods, rows, seed))
        advance()
    budgets = [alone, *Budget.with_plan(relaxation, effort, alone.table_cells)]
    return [_bound(budget, pilot, sections, seeds, advance) for budget in budgets]


def _bound(
    budget: Budget,
    pilot: Probabilities,
    sections: Sequence[Probabilities],
    seeds: np.random.SeedSequence,
    advance: Callable[[], object],
) -> LowerBound:
    """Choose multipliers on the `pilot`, and certify them on the `sections`."""
    relaxation, cells = budget.relaxation, budget.cells
    scenario, groups = relaxation.scenario, relaxation.groups
    simulated = relaxation.ahead and not scenario.independent
    rng = np.random.default_rng(*seeds.spawn(1))
    growth = None
    if simulated:
        growth = sample_growth(scenario, groups, budget.pilot_draws, *seeds.spawn(1))
    multipliers = choose_multipliers(relaxation, pilot, growth, budget.rounds, rng, advance)
    certificate = Certificate(relaxation, multipliers, cells, budget.table_cells)

    def draws() -> Iterator[list[RoundedGrowth]]:
        while True:
            for halves in sample_growth(scenario, groups, _DRAWS_AT_A_TIME, *seeds.spawn(1)):
                yield [RoundedGrowth.observed(half, cells) for half in halves]

    if simulated:
        sections = [sections[index % len(sections)] for index in range(SECTIONS)]
        values = certificate.simulated_bounds(sections, draws(), budget.periods, rng, advance)
    else:
        values = certificate.settled_bounds(sections, budget.periods)

    value = inspections_cost(scenario) + float(values.mean())
    method = "Lagrangian relaxation"
    if ahead := relaxation.ahead:
        method += f" with a shared plan of set-ups ({relaxation.past} past, {ahead} ahead)"
    if len(values) == 1:
        return LowerBound(value, f"{method} on each component's own distribution")
    margin = _T_QUANTILE * float(values.std(ddof=1)) / SECTIONS**0.5
    method += f" on sampled shared factors, at {CONFIDENCE:.1%} confidence"
    return LowerBound(value - margin, method, CONFIDENCE, margin)
