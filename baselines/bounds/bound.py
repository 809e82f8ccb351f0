"""`lower_bound`: which relaxations a scenario allows, and how much work each gets."""

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from cbm_gym.baselines.bounds.certificate import certified_bounds
from cbm_gym.baselines.bounds.chances import Chances, ChanceSampler, marginal_chances
from cbm_gym.baselines.bounds.counts import MAX_CURVED_SIZE, Counting
from cbm_gym.baselines.bounds.pricing import Round, choose_prices
from cbm_gym.baselines.bounds.relaxation import Relaxation
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.support.checks import number, whole
from cbm_gym.support.progress import progress as progress_bar

# Changes whenever the same arguments would give another bound.
VERSION = 1
CONFIDENCE = 0.999
SECTIONS = 16
MAX_SAMPLED_GROUPS = 24


@dataclass(frozen=True)
class LowerBound:
    """No policy costs less than `value`, whatever its action set.

    `confidence` is 1 where nothing was sampled. Otherwise it is the one-sided confidence of
    `value`, from which the sampling `margin` has already been taken.
    """

    value: float
    method: str
    confidence: float = 1.0
    margin: float = 0.0

    def __float__(self) -> float:
        return self.value


def lower_bound(
    scenario: Scenario, *, effort: float = 1.0, seed: int = 0, progress: bool = True
) -> LowerBound:
    """A lower bound on the optimal cost of the continuous model, inspections included.

    `effort` scales the work. More of it gives a slightly higher bound; any gives a valid one.
    """
    effort = number("effort", effort, at_least=0.01, at_most=100)
    seeds = np.random.SeedSequence(whole("seed", seed))
    costs = scenario.costs
    bounds = [LowerBound(costs.inspection / (1 - scenario.discount), "the inspections alone")]
    if costs.corrective == 0 and costs.downtime == 0:
        return bounds[0]

    groups = _groups(scenario, pooled=scenario.copula.one_factor)
    # An independent monotone component's chance of failure has a closed form.
    closed_form = _independent(scenario) and all(group.process.monotone for group in groups)
    sampled = not closed_form and len(groups) <= MAX_SAMPLED_GROUPS
    with progress_bar(description="lower bound", enabled=progress) as bar:
        bounds.append(_marginal_bound(scenario, effort / 4 if sampled else effort, bar.update))
        if sampled:
            bounds.append(_sampled_bound(scenario, groups, effort, seeds, bar.update))
    return max(bounds, key=float)


def _marginal_bound(scenario: Scenario, effort: float, advance: Callable[[], object]) -> LowerBound:
    groups = _groups(scenario, pooled=True)
    relaxation = _relaxation(scenario, groups, curved=_independent(scenario), fineness=8)
    table_cells, cells = _cells(len(groups), effort)
    chances = marginal_chances(groups, relaxation.times, table_cells, relaxation.counting)
    prices = choose_prices(relaxation, chances, _rounds(relaxation, effort), advance)
    value = certified_bounds(relaxation, prices, [chances], cells)[0]
    return LowerBound(float(value), "Lagrangian relaxation on each component's own law")


def _sampled_bound(
    scenario: Scenario,
    groups: tuple[Component, ...],
    effort: float,
    seeds: np.random.SeedSequence,
    advance: Callable[[], object],
) -> LowerBound:
    relaxation = _relaxation(scenario, groups, curved=scenario.copula.one_factor, fineness=1)
    table_cells, cells = _cells(len(groups) * SECTIONS // 4, effort)
    sampler = ChanceSampler(scenario, groups, relaxation.steps, table_cells, relaxation.counting)
    periods = int(np.clip(effort * 1e8 / sampler.work, 50, effort * 20_000))
    rows = max(int(effort * 1200 / len(groups) / len(relaxation.steps)), 40)

    # The prices never see the sections, so each section's tables are unbiased given the prices.
    pilot_seed, *section_seeds = seeds.spawn(SECTIONS + 1)
    pilot = sampler.sample(5 * periods, 5 * rows, pilot_seed)
    prices = choose_prices(relaxation, pilot, _rounds(relaxation, effort), advance)
    sections = []
    for section_seed in section_seeds:
        sections.append(sampler.sample(periods, rows, section_seed))
        advance()
    pooled, *each = certified_bounds(
        relaxation, prices, [Chances.pooled(sections), *sections], cells
    )
    margin = stdtrit(SECTIONS - 1, CONFIDENCE) * np.std(each, ddof=1) / np.sqrt(SECTIONS)
    method = "Lagrangian relaxation given the shared factors"
    return LowerBound(float(pooled - margin), method, CONFIDENCE, float(margin))


def _independent(scenario: Scenario) -> bool:
    return scenario.n == 1 or scenario.copula.independent


def _groups(scenario: Scenario, *, pooled: bool) -> tuple[Component, ...]:
    """One entry for each kind of component, or else for each component."""
    if not pooled:
        return scenario.expanded
    examples = dict(zip(scenario.kinds, scenario.expanded, strict=True))
    counts = Counter(scenario.kinds)
    return tuple(dataclasses.replace(part, count=counts[kind]) for kind, part in examples.items())


def _relaxation(
    scenario: Scenario, groups: tuple[Component, ...], *, curved: bool, fineness: int
) -> Relaxation:
    n, spares = scenario.n, scenario.spares
    curved = curved and n > 1 and n * (spares + 1) <= MAX_CURVED_SIZE
    # With few spares, many small chances of failure weigh more against one large one.
    counting = Counting(n, spares, max(30 / (spares + 1), 1.0) if curved else 0.0)

    downtime = float(scenario.downtime_cost(0))
    share = downtime / (downtime + scenario.costs.corrective)
    per_share = 4 if curved else 4 * fineness
    checkpoints = 1 + int(np.ceil(share * per_share))
    total = len(scenario.substep_lengths)
    steps = np.unique(np.ceil(total * (np.arange(1, checkpoints + 1) / checkpoints) ** 0.8))
    return Relaxation(scenario, groups, steps.astype(int), counting)


def _cells(problems: int, effort: float) -> tuple[int, int]:
    """The cells of the tables and of the levels, fewer where there are many problems to solve."""
    cells = 2 ** int(np.clip(np.log2(effort * 60_000 / problems), 8, 13))
    return int(np.clip(cells // 16, 64, 512)), cells


def _rounds(relaxation: Relaxation, effort: float) -> list[Round]:
    """Stationary prices first. Then the first periods, when all wear in step, get their own."""
    evaluations = int(np.clip(2000 * effort / len(relaxation.groups), 15, 200 * effort**0.5))
    rounds = [Round(1, temperature, evaluations) for temperature in (0.1, 0.03, 0.01, 0.003)]
    stages = int(np.clip(200 * effort / len(relaxation.groups), 1, 20))
    if stages > 1:
        rounds += [Round(stages, temperature, evaluations) for temperature in (0.01, 0.003)]
    return rounds
