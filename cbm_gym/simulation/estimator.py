"""Run several policies through the same episodes, drawing the increments once.

A batch of episodes is thinned as it goes (schedule.py), which a policy with memory must not notice.
So such a policy first plays the same episodes alone, in groups of equal length, and its actions are
kept. The shared pass then measures those actions as it does any other policy's.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.policy import Policy, has_memory
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.model.simulator import Draws, Simulator
from cbm_gym.simulation.batches import Batch, play
from cbm_gym.simulation.estimates import Estimate
from cbm_gym.simulation.regret import ActionValues, Regrets
from cbm_gym.simulation.schedule import Segment, segments
from cbm_gym.simulation.totals import Totals
from cbm_gym.simulation.trials import OUTCOMES, Trials
from cbm_gym.support.progress import progress

_BATCH_EPISODES, _BATCH_LEVELS = 16_384, 2**18
_MOST_KEPT_LEVELS = 2**23  # of draws that are kept for policies with memory, at 16 bytes at most
_QUIET_SECONDS = 3  # at most, in a log file too

# The rows of an accumulator's sums. The last control is the growth less its known mean.
_PARTS = slice(len(COST_PARTS))
_REGRET = len(COST_PARTS)
_TRIED = slice(_REGRET + 1, _REGRET + 1 + OUTCOMES)
_GROWTH = _TRIED.stop
_CORRECTIVE = COST_PARTS.index("corrective")

Player = Callable[[Batch], Iterator[np.ndarray]]


class Visit(NamedTuple):
    """One inspection of a batch. Summing `weight` times a quantity gives its discounted mean."""

    weight: float
    levels: np.ndarray
    observations: np.ndarray  # what the policy saw: without noise, the levels
    actions: np.ndarray
    regrets: np.ndarray | None


class Run(NamedTuple):
    """A policy, and what to measure besides its costs."""

    policy: Policy
    solution: ActionValues | None = None  # to measure regret against
    watch: Callable[[Visit], None] | None = None
    player: Player | None = None  # steps a batch itself, for a policy whose wrappers must


def simulate(
    runs: Sequence[Run],
    scenario: Scenario,
    stream: np.random.SeedSequence,
    episodes: int,
    *,
    controls: bool = False,
    show: bool = False,
) -> list[Totals]:
    """Each run's totals, which do not depend on who else takes part."""
    schedule = segments(scenario)
    batches = math.ceil(episodes / min(_BATCH_EPISODES, _BATCH_LEVELS // scenario.n))
    sizes = [(episodes + index) // batches for index in range(batches)]
    accumulators = [_Accumulator(run, batches) for run in runs]
    passes = 1 + sum(each.player is not None for each in accumulators)
    work = passes * sum(sum(_counts(schedule, size)) for size in sizes)
    bar = progress(total=work, description="Scoring", unit="period", enabled=show)
    bar.mininterval = min(getattr(bar, "mininterval", 0), _QUIET_SECONDS)
    # The matrices are too small to share out, and idle BLAS threads spin.
    with bar, _thread_pools().limit(limits=1, user_api="blas"):
        for size, own_stream in zip(sizes, stream.spawn(batches), strict=True):
            _run_batch(accumulators, scenario, schedule, size, own_stream, controls, bar.update)
    shares = [each.weights.max() / each.survivors(sizes[0]) / batches for each in schedule]
    return [each.totals(float(max(shares))) for each in accumulators]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _counts(schedule: Sequence[Segment], size: int) -> list[int]:
    """The number of a batch's episodes that are still running in each period."""
    return [segment.survivors(size) for segment in schedule for _ in segment.weights]


def _run_batch(
    accumulators: Sequence[_Accumulator],
    scenario: Scenario,
    schedule: Sequence[Segment],
    size: int,
    stream: np.random.SeedSequence,
    controls: bool,
    tick: Callable[[int], object],
) -> None:
    counts = _counts(schedule, size)
    periods = _draws(Simulator(scenario, size, stream), counts)
    kept: list[Draws] = []
    small = sum(counts) * scenario.n <= _MOST_KEPT_LEVELS and scenario.copula.vine is None
    if small and any(each.player for each in accumulators):
        kept = list(periods)
    for each in accumulators:
        each.simulator = Simulator(scenario, size, stream)
        if each.player:
            new_batch = partial(Batch, scenario, stream=stream, drawn=kept)
            each.played = _played(each.player, new_batch, counts, tick)

    weights = np.concatenate([segment.weights for segment in schedule]).tolist()
    next_weights = [*weights[1:], 0.0]
    for draws, weight, next_weight in zip(kept or periods, weights, next_weights, strict=True):
        trials = Trials(accumulators[0].simulator, draws) if controls else None
        for each in accumulators:
            each.advance(draws, trials, weight, next_weight)
        tick(len(draws.growth))
    for each in accumulators:
        each.close_batch()


def _draws(source: Simulator, counts: Sequence[int]) -> Iterator[Draws]:
    for count in counts:
        source = _thinned(source, count)
        yield source.draw()


def _thinned(simulator: Simulator, count: int) -> Simulator:
    """The first `count` copies, which go on with their own streams."""
    if count == simulator.copies:
        return simulator
    fewer = Simulator(simulator.scenario, count, seed=0)
    fewer.restore(simulator.save(slice(count)))
    fewer.streams[:] = simulator.streams[:count]
    return fewer


def _played(
    player: Player,
    new_batch: Callable[[range], Batch],
    counts: Sequence[int],
    tick: Callable[[int], object],
) -> deque[list[np.ndarray]]:
    """For each period, the actions of each group that is still running, in the rows' order."""
    periods: deque[list[np.ndarray]] = deque([] for _ in counts)
    for first, last in itertools.pairwise([0, *sorted(set(counts))]):
        length = sum(count >= last for count in counts)
        moves = player(new_batch(range(first, last)))
        for period, actions in zip(itertools.islice(periods, length), moves, strict=False):
            period.append(actions)
            tick(last - first)
    return periods


class _Accumulator:
    """One run's systems, and each episode's weighted sums in each segment."""

    simulator: Simulator
    played: deque[list[np.ndarray]]

    def __init__(self, run: Run, batches: int) -> None:
        self._run, self._batch_share = run, 1 / batches
        self.player = run.player or (partial(play, run.policy) if has_memory(run.policy) else None)
        self._failures = 0.0
        self._outcomes: np.ndarray | None = None  # of the period before
        self._segments: list[np.ndarray] = []
        self._batches: list[list[Estimate]] = []

    def advance(
        self, draws: Draws, trials: Trials | None, weight: float, next_weight: float
    ) -> None:
        count, run = len(draws.growth), self._run
        if not self._segments or count < self.simulator.copies:
            self.simulator = _thinned(self.simulator, count)
            self._segments.append(np.zeros((_GROWTH + 1, count)))
        simulator, sums = self.simulator, self._segments[-1]
        scenario, levels, seen = simulator.scenario, simulator.levels, simulator.observations
        actions = np.concatenate(self.played.popleft()) if self.player else run.policy(seen)
        share = weight * self._batch_share / count
        regrets = Regrets(run.solution, simulator, actions) if run.solution else None
        visit = Visit(share, levels.copy(), seen.copy(), actions, None) if run.watch else None
        if trials:
            # What a period leaves is paid for in the next, by the episodes that last until then.
            # Setting that against what all episodes expected also cancels the noise of thinning.
            if self._outcomes is not None:
                sums[_TRIED] += weight / scenario.discount * self._outcomes[:, :count]
            start = np.where(system_failed(scenario, levels)[:, None], np.float32(0), levels)
            self._outcomes, expected = trials.outcomes(start, picked(scenario, seen, actions))
            sums[_TRIED] -= next_weight / scenario.discount * expected
            sums[_GROWTH] += weight * trials.excess_growth
        costs = simulator.advance(draws, actions)
        sums[_PARTS] += weight * costs.T
        settled = regrets.settled(costs, simulator) if regrets else None
        if settled is not None:
            sums[_REGRET] += weight * settled
        if run.watch and visit:
            run.watch(visit._replace(regrets=settled))
        self._failures += share * np.count_nonzero(costs[:, _CORRECTIVE])

    def close_batch(self) -> None:
        rows = zip(*self._segments, strict=True)
        self._batches.append([Estimate.from_segments(row) for row in rows])
        self._segments, self._outcomes = [], None

    def totals(self, largest_share: float) -> Totals:
        rows = [Estimate.pooled(row) for row in zip(*self._batches, strict=True)]
        return Totals(
            scenario=self.simulator.scenario,
            parts=dict(zip(COST_PARTS, rows[_PARTS], strict=True)),
            regret=rows[_REGRET],
            controls=rows[_TRIED.start :],
            largest_share=largest_share,
            failures=self._failures / largest_share,
        )
