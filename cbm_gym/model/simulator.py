"""The simulator: `transition` for many copies of a system, compiled, with its own draws."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model import kernels
from cbm_gym.model.actions import checked_actions, picked
from cbm_gym.model.dynamics import dynamics_of
from cbm_gym.model.levels import rounded_down_to_shocks
from cbm_gym.model.pool import Pool, checked_pool_size
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.model.streams import NO_LATENTS, Seed, new_streams, vine_latents
from cbm_gym.model.transition import State
from cbm_gym.support.checks import whole

MAX_LEVELS = 2**26  # copies × N; about 2 GB with one period's draws
Rows = slice | np.ndarray
_ALL = slice(None)
_QUARTER_CYCLE = np.uint64(2**62)  # from a copy's periods to the noise of its first readings
_NO_COUNTS = np.zeros(0, np.int64)


class Draws(NamedTuple):
    """All the randomness in one period of B copies. None of it depends on levels or actions.

    The positions fix the repairs too, and the noise of the readings at the period's end.
    """

    latents: np.ndarray  # a vine's sub-steps, and otherwise empty
    positions: np.ndarray  # (B, 2): where the sub-steps and the repairs start in the stream
    growth: np.ndarray  # (B, N): of y / L over the period
    peak: np.ndarray  # (B, N): the highest growth at the end of any sub-step


class Simulator:
    """`copies` systems, with `levels` (B, N) as y / L in float32, and their `observations`.

    Equal seeds give equal draws whatever the actions, and whatever the number of `threads`.
    `pool` opts in to pooled sampling, for training only. The copies take the seed's streams from
    the `first` on, so that a large batch can be run in parts.
    """

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        seed: Seed = None,
        *,
        threads: int = 1,
        pool: int | bool | None = None,
        first: int = 0,
    ) -> None:
        self.scenario, self._first = scenario, first
        self._counted = scenario.action_set.counted
        self._worst_first = scenario.action_set.worst_first
        self._has_vine = scenario.copula.vine is not None
        stored_steps = len(scenario.substep_lengths) if self._has_vine else 1
        most = MAX_LEVELS // (scenario.n * stored_steps + 2)  # A copy also has two streams.
        self.copies = whole("the number of copies", copies, at_least=1, at_most=most)
        threads = whole("threads", threads, at_least=1, at_most=1024)
        self._pool_size = checked_pool_size(scenario, pool)
        self._model = dynamics_of(scenario)
        self._work = [kernels.scratch(self._model) for _ in range(min(threads, self.copies))]
        self._draws = self._empty_draws()
        self._picks = np.zeros((self.copies, scenario.n), np.int8)
        self._levels = np.zeros((self.copies, scenario.n), np.float32)
        self._observations = self._levels.copy() if scenario.noisy else self._levels
        self._state = State(self._levels, self._observations)
        self.seed(seed)

    @property
    def levels(self) -> np.ndarray:
        """The true levels. Each period overwrites this array, so copy what you keep."""
        return self._levels

    @property
    def observations(self) -> np.ndarray:
        """What a policy sees: the gauges' readings. Without noise it is `levels` itself."""
        return self._observations

    @property
    def streams(self) -> np.ndarray:
        """(B, 2): all of each copy's random state, which may be saved and written back by rows."""
        return self._streams.T

    def starts(self, seed: Seed, count: int) -> np.ndarray:
        """(count, 2): the `streams` that `seed` gives the first copies."""
        periods = new_streams(seed, self._pool_size + self._first + count)[-count:]
        return np.column_stack([periods, periods + _QUARTER_CYCLE])

    def seed(self, seed: Seed) -> None:
        """Start every copy's random streams anew."""
        self._streams = self.starts(seed, self.copies).T.copy()
        self._pool = None
        if self._pool_size:
            self._pool = Pool(self._model, new_streams(seed, self._pool_size))
        self._read_gauges()

    def reset(self, levels: ArrayLike | None = None, rows: Rows = _ALL) -> None:
        """Make the copies in `rows` new, or put them at `levels` (y / L). The streams go on."""
        self._levels[rows] = 0 if levels is None else levels
        if levels is not None and self.scenario.has_shocks:
            self._levels[rows] = rounded_down_to_shocks(self.scenario, self._levels[rows])
        self._read_gauges(rows)

    def save(self, rows: Rows = _ALL) -> State:
        """A copy of the whole state of the systems in `rows`. Their `streams` are no part of it."""
        return State(*(array[rows].copy() for array in self._state))

    def restore(self, state: State, rows: Rows = _ALL) -> None:
        """Put the systems in `rows` in a `state` that any simulator of the scenario saved."""
        for array, saved in zip(self._state, state, strict=True):
            array[rows] = saved

    def step(self, actions: Any) -> np.ndarray:
        """Run one period, and return the parts of its cost: (B, 4) in the order of COST_PARTS."""
        return self.step_checked(checked_actions(self.scenario, actions, self.copies))

    def step_checked(self, actions: np.ndarray) -> np.ndarray:
        """`step` for actions that `checked_actions` returned."""
        return self._advance(self._fill(self._draws), actions)

    def draw(self) -> Draws:
        """The next period's draws, for `advance` on any simulator of this scenario and size."""
        return self._fill(self._empty_draws())

    def advance(self, draws: Draws, actions: Any) -> np.ndarray:
        """`step` on the given draws."""
        if draws.growth.shape != self._levels.shape:
            raise ValueError(f"draws are for {draws.growth.shape} levels, not {self._levels.shape}")
        return self._advance(draws, checked_actions(self.scenario, actions, self.copies))

    def kept_fractions(self, draws: Draws) -> np.ndarray:
        """(B, N): the share of its level that each component would keep under PM in `draws`."""
        fractions = np.empty_like(draws.growth)
        kernels.kept_fractions(self._model, draws.positions, fractions)
        return fractions

    def _read_gauges(self, rows: Rows = _ALL) -> None:
        """Fresh readings where no period's draws supply them, as at the start of an episode."""
        if self.scenario.noisy:
            streams, levels = self.streams[rows, 1].copy(), self._levels[rows].copy()
            readings = np.empty_like(levels)
            kernels.read(self._model, self._work[0], streams, levels, readings)
            self.streams[rows, 1], self._observations[rows] = streams, readings

    def _empty_draws(self) -> Draws:
        return Draws(NO_LATENTS, *kernels.empty_periods(self.copies, self.scenario.n))

    def _fill(self, draws: Draws) -> Draws:
        streams = self._streams[0]
        if self._has_vine:
            draws = draws._replace(latents=vine_latents(self.scenario, self._model, streams))
        latents, positions, growth, peak = draws
        if self._pool is None:
            self._run(kernels.draw, latents, streams, positions, growth, peak)
        else:
            self._pool.take(streams, (positions, growth, peak))
        return draws

    def _advance(self, draws: Draws, actions: np.ndarray) -> np.ndarray:
        counts, picks, seen = _NO_COUNTS, self._picks, self._observations
        if self._worst_first:
            counts = actions
        else:
            picks[...] = picked(self.scenario, seen, actions) if self._counted else actions
        costs = np.empty((self.copies, len(COST_PARTS)))
        self._run(kernels.advance, *draws, counts, picks, self._levels, seen, costs)
        return costs

    def _run(self, kernel: Callable[..., None], *arrays: np.ndarray) -> None:
        """Call a kernel on every copy. Each of `arrays` has a row for each copy, or is empty."""
        threads = len(self._work)
        if threads == 1:
            kernel(*self._model, self._work[0], *arrays)
            return

        def run_share(index: int) -> None:
            rows = slice(self.copies * index // threads, self.copies * (index + 1) // threads)
            kernel(*self._model, self._work[index], *(array[rows] for array in arrays))

        helpers = _executor(os.getpid(), threads - 1)
        futures = [helpers.submit(run_share, index) for index in range(1, threads)]
        run_share(0)
        for future in futures:
            future.result()


@cache
def _executor(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Plain threads, kept by process: OpenMP's do not survive a fork, and they upset torch's."""
    return ThreadPoolExecutor(threads, thread_name_prefix="cbm-gym")
