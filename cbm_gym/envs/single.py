"""The Gymnasium environment, and what it shares with that of drawn systems."""

import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from cbm_gym.envs import arguments, time_limits
from cbm_gym.envs.drawn_episodes import DrawnEpisodes
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.actions import checked_actions
from cbm_gym.model.drawn import LONGEST_HORIZON
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.files import PathLike


class BaseEnv(gymnasium.Env[np.ndarray, Any]):
    """One copy's `episodes`, which end by themselves. The `spec` is kept true to their length."""

    metadata = {"render_modes": list(arguments.RENDER_MODES), "render_fps": 4}  # noqa: RUF012
    _spec: EnvSpec | None = None

    def __init__(self, episodes: Episodes | DrawnEpisodes, asked_horizon: Horizon) -> None:
        self._episodes, self._asked_horizon = episodes, asked_horizon
        self.horizon, self.render_mode = episodes.horizon, episodes.render_mode
        self.observation_space, self.action_space = episodes.spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Fixes this episode and all later ones.
            options: "levels" starts from these, in the system's own units.

        Returns:
            The observation and the info.
        """
        super().reset(seed=arguments.checked_seed(seed))
        self._episodes.reset(self.np_random, options)
        # The same keys as in a step, which recorders of datasets require.
        info = dict.fromkeys(COST_PARTS, 0.0) | self._episodes.facts_of(0)
        return self._episodes.observations[0].copy(), info

    def render(self) -> Any:
        """Show the levels and the last action.

        Returns:
            Text or a picture, according to `render_mode`.
        """
        return self._episodes.render(0)

    @property
    def spec(self) -> EnvSpec | None:
        """The recipe that `gymnasium.make` stores here. Its limit is what wrappers' clocks read."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            limit = time_limits.limit_given_to_make(sys._getframe(1))
            if limit not in (None, self._longest_episode()):
                self._episodes.set_horizon(time_limits.limited(self._asked_horizon, limit))
                self.horizon = self._episodes.horizon
            longest, kwargs = self._longest_episode(), self._portable(spec.kwargs)
            # max_episode_steps=-1 leaves no other trace. A subclass may take no arguments.
            if longest is None and kwargs:
                kwargs = kwargs | {"horizon": None}
            spec = dataclasses.replace(spec, max_episode_steps=longest, kwargs=kwargs)
        self._spec = spec

    def _longest_episode(self) -> int | None:
        horizon = self._episodes.horizon  # Only drawn systems leave it at "auto".
        return LONGEST_HORIZON if horizon == "auto" else horizon

    def _portable(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """The constructor's arguments, as JSON can hold them and another machine follow them."""
        return kwargs


class MaintenanceEnv(BaseEnv):
    """Maintain a system of N degrading components that works while at least K of them work.

    - Observation: each component's level over its threshold, float32 in [0, 1]. Exactly 1 is
      failed. With noise it is the gauge's reading, and `info["levels"]` holds the truth.
    - Action: how many of the most urgent components to maintain, `Discrete(N + 1)`, or with
      `actions = "subset"` which ones, `MultiBinary(N)`. A crew makes the first
      `Discrete(crew + 1)`, and cuts a larger subset to its highest observations.
    - Reward: minus the period's cost, valued at its start. `info` holds its four parts, and
      `discount` is one period's discount.
    - Start: a new system, or `reset(options={"levels": [...]})` in the scenario's units.
    - End: never terminated. Truncated after `horizon` periods: by default once the discount has
      fallen below 0.001, and never with None.

    A step is one period:
    1. The system is inspected.
    2. If it has failed, it is replaced, whatever the action.
    3. Otherwise the picked components get preventive maintenance, which may be imperfect.
    4. The levels grow until the next inspection. A system that fails meanwhile pays for downtime.

    Args:
        scenario: A Scenario, a preset's name or a path.
        horizon: The periods in an episode, "auto" for the default, or None for no limit.
        render_mode: "ansi", "rgb_array" or None.
        pool: True, or a size, takes whole periods from a pool. Use it for training only.
    """

    _episodes: Episodes
    horizon: int | None

    def __init__(
        self,
        scenario: Scenario | PathLike = "1oo2",
        *,
        horizon: Horizon = "auto",
        render_mode: str | None = None,
        pool: int | bool | None = None,
    ) -> None:
        self.scenario = load(scenario)
        self.discount = self.scenario.discount
        super().__init__(Episodes(self.scenario, 1, horizon, render_mode, pool=pool), horizon)
        # Checking a count by look-up saves a third of a step's time.
        counts = range(self.scenario.max_picks + 1) if self.scenario.action_set.counted else ()
        self._valid_counts = {count: np.array([count], np.int64) for count in counts}

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, the method that sb3-contrib's `MaskablePPO` calls."""
        return self._episodes.masks_of(0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        try:
            actions = self._valid_counts[action]
        except (KeyError, TypeError):
            actions = checked_actions(self.scenario, action, None)[None]
        costs = episodes.step(actions).tolist()[0]
        info = dict(zip(COST_PARTS, costs, strict=False))
        if episodes.facts:
            info |= episodes.facts_of(0)
        return episodes.observations[0].copy(), -sum(costs), False, episodes.truncated, info

    def _portable(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        source = kwargs.get("scenario")
        by_name = isinstance(source, str) and source == self.scenario.name
        if source is None or (by_name and not Path(source).is_file()):
            return kwargs
        return kwargs | {"scenario": self.scenario.to_dict()}
