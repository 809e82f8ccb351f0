"""Run several policies through the same episodes, drawing the increments once.

A batch of episodes is thinned as it goes (schedule.py), which a policy with memory must not notice.
So such a policy first plays the same episodes alone, in groups of equal length, and its actions are
kept. The shared pass then measures those actions as it does any other policy's.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from cbm_gym.model.policy import has_memory
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Draws, Simulator
from cbm_gym.simulation.accumulator import Accumulator, Period, Player, Run, Visit
from cbm_gym.simulation.batches import Batch, play, thinned
from cbm_gym.simulation.risk import failure_risk
from cbm_gym.simulation.schedule import segments
from cbm_gym.simulation.totals import Totals
from cbm_gym.simulation.trials import Trials
from cbm_gym.support.progress import progress

__all__ = ["Run", "Visit", "simulate"]

_BATCH_EPISODES, _BATCH_LEVELS = 16_384, 2**18
_MOST_KEPT_LEVELS = 2**23  # of the draws that are kept for policies with memory
_QUIET_SECONDS = 3  # at most, in a log file too

Tick = Callable[[int], object]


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
    weights = np.concatenate([segment.weights for segment in schedule])
    batches = math.ceil(episodes / min(_BATCH_EPISODES, _BATCH_LEVELS // scenario.n))
    sizes = [(episodes + index) // batches for index in range(batches)]
    # For each batch, the episodes that are still running in each period.
    running = [[each.survivors(size) for each in schedule for _ in each.weights] for size in sizes]
    *streams, tail_stream = stream.spawn(batches + 1)
    risk, rng = failure_risk(scenario, tail_stream), np.random.default_rng(tail_stream)
    accumulators = [Accumulator(run, batches) for run in runs]

    work = sum(map(sum, running)) * (1 + sum(_player(run) is not None for run in runs))
    bar = progress(total=work, description="Scoring", unit="period", enabled=show)
    bar.mininterval = min(getattr(bar, "mininterval", 0), _QUIET_SECONDS)
    # The matrices are too small to share out, and idle BLAS threads spin.
    with bar, _thread_pools().limit(limits=1, user_api="blas"):
        for counts, batch_stream in zip(running, streams, strict=True):
            source = Simulator(scenario, counts[0], batch_stream)
            periods = _open_batch(accumulators, source, counts, batch_stream, bar.update)
            for draws, both in zip(periods, itertools.pairwise([*weights, 0]), strict=True):
                trials = Trials(source, draws) if controls else None
                period_risk = risk.of_period(len(draws.peak), rng) if risk else None
                for accumulator in accumulators:
                    accumulator.advance(Period(*both, draws, trials, period_risk))
                bar.update(len(draws.peak))
            for accumulator in accumulators:
                accumulator.close_batch()
    largest_share = float((weights / running[0]).max()) / batches
    groups = risk.groups(sizes) if risk else None
    return [accumulator.totals(largest_share, groups) for accumulator in accumulators]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _player(run: Run) -> Player | None:
    return run.player or (partial(play, run.policy) if has_memory(run.policy) else None)


def _open_batch(
    accumulators: Sequence[Accumulator],
    source: Simulator,
    counts: Sequence[int],
    stream: np.random.SeedSequence,
    tick: Tick,
) -> Iterable[Draws]:
    """Let the policies with memory play a batch, and return its draws, kept if they fit."""
    scenario, periods = source.scenario, _draws(source, counts)
    players = [_player(accumulator.run) for accumulator in accumulators]
    fit = sum(counts) * scenario.n <= _MOST_KEPT_LEVELS and scenario.copula.vine is None
    kept = list(periods) if fit and any(players) else []
    new_batch = partial(Batch, scenario, stream=stream, drawn=kept)
    for accumulator, player in zip(accumulators, players, strict=True):
        played = _played(player, new_batch, counts, tick) if player else None
        accumulator.open_batch(Simulator(scenario, counts[0], stream), played)
    return kept or periods


def _draws(source: Simulator, counts: Sequence[int]) -> Iterator[Draws]:
    for count in counts:
        source = thinned(source, count)
        yield source.draw()


def _played(
    player: Player, new_batch: Callable[[range], Batch], counts: Sequence[int], tick: Tick
) -> Iterator[np.ndarray]:
    """Each period's actions, from groups of episodes that last equally long."""
    periods: list[list[np.ndarray]] = [[] for _ in counts]
    for first, last in itertools.pairwise([0, *sorted(set(counts))]):
        length = sum(count >= last for count in counts)
        moves = player(new_batch(range(first, last)))
        for period, actions in zip(periods[:length], moves, strict=False):
            period.append(actions)
            tick(last - first)
    return map(np.concatenate, periods)
