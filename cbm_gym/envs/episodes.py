"""A simulator with an episode clock for each copy."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random

from cbm_gym.envs import rendering
from cbm_gym.envs.arguments import checked_render_mode, start_levels
from cbm_gym.envs.time_limits import Horizon, episode_length
from cbm_gym.model.actions import action_masks
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Simulator


class Episodes:
    """`period` counts the periods since `reset`, which begins all the copies' episodes together."""

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        horizon: Horizon = "auto",
        render_mode: str | None = None,
        *,
        threads: int = 1,
        pool: int | bool | None = None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.simulator = Simulator(scenario, copies, threads=threads, pool=pool)
        self.period = 0
        self._began = np.zeros(copies, np.int64)
        self.set_horizon(horizon)
        self._generator: np.random.Generator | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def set_horizon(self, horizon: Horizon) -> None:
        self.horizon = episode_length(self.simulator.scenario, horizon)
        self._length = self.horizon or math.inf
        self._first_end = int(self._began.min()) + self._length

    @property
    def started(self) -> bool:
        return self._generator is not None

    @property
    def truncated(self) -> bool:
        """Whether any copy has reached the horizon."""
        return self.period >= self._first_end

    def ended(self) -> np.ndarray:
        """(B,): which copies have reached it."""
        if not self.truncated:
            return np.zeros(len(self._began), bool)
        return self.period - self._began >= self._length

    def reset(self, generator: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Begin an episode. A generator not seen before seeds the streams; else they go on."""
        simulator = self.simulator
        simulator.reset(start_levels(simulator.scenario, options, simulator.copies))
        if generator is not self._generator:
            self._generator = generator
            simulator.seed(_simulator_seed(generator))
        self.period = self._began[:] = 0
        self._first_end = self._length

    def restart(self, rows: np.ndarray, levels: np.ndarray | None = None) -> None:
        """Begin an episode in the copies of the mask `rows`, and leave the others as they are."""
        self.simulator.reset(levels if levels is None or levels.ndim == 1 else levels[rows], rows)
        self._began[rows] = self.period
        self._first_end = int(self._began.min()) + self._length

    def reseed(self, rows: np.ndarray, seed: int | Sequence[int | None]) -> None:
        """Give the copies in `rows` their streams of one seed, or each that of its own seed."""
        simulator = self.simulator

        def starts(seed: int, count: int) -> np.ndarray:
            return simulator.starts(_simulator_seed(np_random(seed)[0]), count)

        if isinstance(seed, int):
            simulator.streams[rows] = starts(seed, simulator.copies)[rows]
            return
        for copy in np.flatnonzero(rows).tolist():
            if (own := seed[copy]) is not None:
                simulator.streams[copy] = starts(own, 1)[0]

    def step(self, actions: np.ndarray) -> np.ndarray:
        """The parts of the cost (B, 4) of a period with actions from `checked_actions`."""
        if self._generator is None:
            raise ResetNeeded("call reset before step")
        if self.render_mode is not None:
            self._last = self.simulator.observations.copy(), actions.copy()
        self.period += 1
        return self.simulator.step_checked(actions)

    def masks_of(self, copies: int | slice) -> Callable[[], np.ndarray]:
        """An environment's `action_masks`, which exists only where there is a crew."""
        simulator = self.simulator
        if simulator.scenario.crew is None:
            raise AttributeError("action_masks is offered only in a scenario with a crew")
        return lambda: action_masks(simulator.scenario, simulator.observations[copies])

    def render(self, copy: int) -> Any:
        """One copy's levels, and what was done at the last inspection."""
        if self.render_mode is None:
            return None
        simulator, period = self.simulator, self.period - int(self._began[copy])
        last = (self._last[0][copy], self._last[1][copy]) if self._last and period else None
        scene = rendering.scene(
            simulator.scenario, period, simulator.levels[copy], simulator.observations[copy], last
        )
        return rendering.text(scene) if self.render_mode == "ansi" else rendering.picture(scene)


def _simulator_seed(generator: np.random.Generator) -> int:
    return int(generator.integers(2**63))
