"""A simulator with an episode clock for each copy."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from gymnasium.utils.seeding import np_random

from cbm_gym.envs import rendering
from cbm_gym.envs.arguments import checked_render_mode, start_levels
from cbm_gym.envs.spaces import action_space, observation_space
from cbm_gym.envs.time_limits import Horizon, episode_length
from cbm_gym.model.actions import action_masks, checked_actions
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.model.simulator import Simulator


class Episodes:
    """The episodes of `copies` systems of one scenario, from which every environment is built.

    Attributes:
        observations: A row for each copy. Each period overwrites it.
        facts: What an info holds besides the costs, likewise: the true levels behind a noisy gauge.
        period: The periods since `reset`, which begins all the copies' episodes together.
    """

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
        self.simulator = simulator = Simulator(scenario, copies, threads=threads, pool=pool)
        self.copies, self.observations = simulator.copies, simulator.observations
        self.facts = {"levels": simulator.levels} if scenario.noisy else {}
        self.period = 0
        self._began = np.zeros(self.copies, np.int64)
        self.set_horizon(horizon)
        self._generator: np.random.Generator | None = None
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def spaces(self) -> tuple[Box, Space[Any]]:
        """The observation space and the action space of one copy."""
        return observation_space(self.simulator.scenario), action_space(self.simulator.scenario)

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
            return np.zeros(self.copies, bool)
        return self.period - self._began >= self._length

    def reset(self, generator: np.random.Generator, options: Mapping[str, Any] | None) -> None:
        """Begin an episode. A generator not seen before seeds the streams; else they go on."""
        simulator = self.simulator
        simulator.reset(start_levels(simulator.scenario, options, simulator.copies))
        if generator is not self._generator:
            self._generator = generator
            simulator.seed(_simulator_seed(generator))
        self._began.fill(0)
        self.period, self._first_end = 0, self._length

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

    def checked(self, actions: Any) -> np.ndarray:
        """A user's action for each copy, in the form that `step` takes."""
        return checked_actions(self.simulator.scenario, actions, self.copies)

    def step(self, actions: np.ndarray) -> np.ndarray:
        """Run one period, and return the parts of its cost (B, 4)."""
        if self._generator is None:
            raise ResetNeeded("call reset before step")
        if self.render_mode is not None:
            self._last = self.simulator.observations.copy(), actions.copy()
        self.period += 1
        return self.simulator.step_checked(actions)

    def step_unended(self, actions: np.ndarray) -> np.ndarray:
        """`step`, but the copies that have ended pay nothing and draw nothing."""
        ended = self.ended()
        if ended.all():
            return np.zeros((self.copies, len(COST_PARTS)))
        # The kernel steps every copy, so those that have ended get their streams back.
        streams = self.simulator.streams[ended]
        costs = self.step(actions)
        self.simulator.streams[ended], costs[ended] = streams, 0
        return costs

    def rewards(self, costs: np.ndarray) -> np.ndarray:
        return -costs.sum(axis=1)

    def facts_of(self, copy: int) -> dict[str, Any]:
        return {name: values[copy].copy() for name, values in self.facts.items()}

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
