"""A simulator with an episode clock. Its copies start and end their episodes together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cbm_gym.envs import rendering
from cbm_gym.envs.task import Horizon, checked_render_mode, episode_length, start_levels
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Simulator


class Episodes:
    """`period` counts the periods since the episode began."""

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
        self.horizon = episode_length(scenario, horizon)
        self.render_mode = checked_render_mode(render_mode)
        self.simulator = Simulator(scenario, copies, threads=threads, pool=pool)
        self.period = 0
        self._generator: np.random.Generator | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def truncated(self) -> bool:
        return self.horizon is not None and self.period >= self.horizon

    def reset(self, generator: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Begin an episode. A generator not seen before seeds the streams; else they go on."""
        simulator = self.simulator
        simulator.reset(start_levels(simulator.scenario, options, simulator.copies))
        if generator is not self._generator:
            self._generator = generator
            simulator.seed(int(generator.integers(2**63)))
        self.period = 0
        self._last = None

    def step(self, actions: np.ndarray) -> np.ndarray:
        """The parts of the cost (B, 4) of a period with actions from `checked_actions`."""
        if self._generator is None:
            raise ResetNeeded("call reset before step")
        if self.render_mode is not None:
            self._last = self.simulator.levels.copy(), actions.copy()
        self.period += 1
        return self.simulator.step_checked(actions)

    def render(self, copy: int) -> Any:
        """One copy's levels, and what was done at the last inspection."""
        if self.render_mode is None:
            return None
        last = None if self._last is None else (self._last[0][copy], self._last[1][copy])
        scene = rendering.scene(
            self.simulator.scenario, self.period, self.simulator.levels[copy], last
        )
        return rendering.text(scene) if self.render_mode == "ansi" else rendering.picture(scene)
