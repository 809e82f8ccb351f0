"""One sample of paths, which serves every start state, grid and interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.grid import downtime
from cbm_gym.baselines.exact.grid.matching import Strata
from cbm_gym.baselines.exact.grid.nodes import Grid
from cbm_gym.model.copula_pool import rank_logits
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.scenario import Scenario, derived
from cbm_gym.model.tails import TailSampler, deepest_score, growth_at, has_dear_failures
from cbm_gym.support.progress import progress

BATCHES = 10


class Batch(NamedTuple):
    """Weighted paths at the end of a period: growth / L and its running maximum, (paths, N)."""

    growth: np.ndarray
    peak: np.ndarray
    weights: np.ndarray


@dataclass
class Period:
    """What is known of one interval. The batches are independent, which gives the error."""

    scenario: Scenario
    batches: list[Batch] = field(default_factory=list)
    downtime: dict[Grid, list[np.ndarray]] = field(default_factory=dict)


def sample_periods(
    scenarios: Sequence[Scenario], grids: Sequence[Grid], paths: int, seed: int, show: bool
) -> list[Period]:
    """A period for each of `scenarios`, which differ in their interval only.

    They share their paths, unless failures are dear: each interval then needs tails of its own.
    """
    periods, size = [Period(scenario) for scenario in scenarios], math.ceil(paths / BATCHES)
    dear = any(map(has_dear_failures, scenarios))
    groups = [[period] for period in periods] if dear else [periods]
    total = BATCHES * len(groups)
    with progress(total=total, description="sampling paths", unit="batch", enabled=show) as bar:
        for group in groups:
            *seeds, tail_seed = np.random.SeedSequence(seed).spawn(BATCHES + 1)
            tails = TailSampler(group[0].scenario, tail_seed) if dear else None
            sampler = _Sampler([period.scenario for period in group], grids, size, tails)
            for batch_seed in seeds:
                sampler.add_batch(group, batch_seed)
                bar.update()
    return periods


class _Sampler:
    """Draws batches of paths for some intervals at once, and measures their downtime at knots."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        grids: Sequence[Grid],
        paths: int,
        tails: TailSampler | None,
    ) -> None:
        first = scenarios[0]
        self._grids, self._paths, self._tails = grids, paths, tails
        self._knots = downtime.choose_knots(scenarios)
        self._monotone = np.array([each.process.monotone for each in first.expanded])
        if tails is None:
            self._span = _lasting(first, self._knots[-1] * first.substep)
            self._ends = [downtime.whole_substeps(scenario) for scenario in scenarios]
        else:
            # The tilts cover the whole period, so a shorter last sub-step is one more knot.
            self._span, self._ends = first, [len(first.substep_lengths)]
            self._knots = sorted({*self._knots, *self._ends})
        self._knot_weights = np.array([downtime.knot_weights(s, self._knots) for s in scenarios])
        times = np.cumsum(self._span.substep_lengths)[np.array(self._knots) - 1]
        deepest = None if tails is None else deepest_score(first)
        self._knot_strata = [Strata(first, time, paths, deepest) for time in times]
        self._short_steps = {
            index: (_lasting(s, s.substep_lengths[-1]), Strata(s, s.interval, paths))
            for index, s in enumerate(scenarios)
            if self._ends[index] < len(s.substep_lengths)
        }

    def add_batch(self, periods: Sequence[Period], seed: np.random.SeedSequence) -> None:
        whole_seed, short_seed = seed.spawn(2)
        if self._tails is None:
            paths = sample_paths(self._span, self._paths, whole_seed, self._knots)
            prior = np.ones(self._paths)
        else:
            paths, prior = self._tails.sample(self._paths, whole_seed, self._knots)
        n = self._span.n
        counts = {g: np.zeros((len(self._knots), (g.cells + 2) ** n)) for g in self._grids}
        at_end = {}
        for row, (knot, strata) in enumerate(zip(self._knots, self._knot_strata, strict=True)):
            growth = _column(paths.growth, row)
            peak = growth if self._monotone.all() else _column(paths.peak, row)
            weights = strata.weights(growth, prior)
            for grid, table in counts.items():
                downtime.count_first_failing_nodes(
                    peak, weights, self._monotone, grid.cells, table[row]
                )
            if knot in self._ends:
                at_end[knot] = Batch(growth, peak, weights)
        for index, period in enumerate(periods):
            batch = at_end.get(self._ends[index])
            if index in self._short_steps:
                batch = self._extended(batch, *self._short_steps[index], short_seed)
            assert batch is not None
            if self._tails is not None:
                batch = _with_exact_margins(period.scenario, batch)
            period.batches.append(batch)
        for grid, table in counts.items():
            tables = downtime.downtime_tables(self._span, grid, self._knot_weights @ table)
            for period, costs in zip(periods, tables, strict=True):
                period.downtime.setdefault(grid, []).append(costs)

    def _extended(
        self, batch: Batch | None, step: Scenario, strata: Strata, seed: np.random.SeedSequence
    ) -> Batch:
        """`batch` after the shorter sub-step that ends a period."""
        growth = peak = _column(sample_paths(step, self._paths, seed).growth, 0)
        if batch is not None:
            growth = batch.growth + growth
            peak = growth if self._monotone.all() else np.maximum(batch.peak, growth)
        return Batch(growth, peak, strata.weights(growth))


def _with_exact_margins(scenario: Scenario, batch: Batch) -> Batch:
    """`batch` with each path moved to the exact quantile of its weighted rank.

    Strata leave noise within each, and a rare failure's probability comes from one or two of them.
    """
    growth = np.empty_like(batch.growth)
    for i, component in enumerate(scenario.expanded):
        ranks = rank_logits(batch.growth[:, i], batch.weights)
        growth[:, i] = growth_at(component, scenario.interval, ranks)
    peak = growth + (batch.peak - batch.growth)
    return Batch(growth, np.maximum(peak, 0), batch.weights)


def _lasting(scenario: Scenario, time: float) -> Scenario:
    """A scenario to draw paths of this length from. Nothing else of it is used."""
    return derived(scenario, interval=time, discount_rate=1 / time)


def _column(paths: np.ndarray, row: int) -> np.ndarray:
    """`paths[:, row]`, contiguous. Copying one component at a time is several times faster."""
    column = np.empty((paths.shape[0], paths.shape[2]), dtype=np.float32)
    for i in range(paths.shape[2]):
        column[:, i] = paths[:, row, i]
    return column
