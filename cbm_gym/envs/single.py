"""The Gymnasium environment."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cbm_gym.envs import arguments, spaces, time_limits
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.actions import checked_actions
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.files import PathLike


class MaintenanceEnv(time_limits.TimeLimitedEnv):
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

    def __init__(
        self,
        scenario: Scenario | PathLike = "1oo2",
        *,
        horizon: Horizon = "auto",
        render_mode: str | None = None,
        pool: int | bool | None = None,
    ) -> None:
        self.scenario = load(scenario)
        self._noisy, self._asked_horizon = self.scenario.noisy, horizon
        self._episodes = Episodes(self.scenario, 1, horizon, render_mode, pool=pool)
        self.discount = self.scenario.discount
        self.horizon = self._episodes.horizon
        self.render_mode = render_mode
        self.observation_space = spaces.observation_space(self.scenario)
        self.action_space = spaces.action_space(self.scenario)
        # Checking a count by look-up saves a third of a step's time.
        counts = range(self.scenario.max_picks + 1) if self.scenario.action_set.counted else ()
        self._valid_counts = {count: np.array([count], np.int64) for count in counts}

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, the method that sb3-contrib's `MaskablePPO` calls."""
        return self._episodes.masks_of(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=arguments.checked_seed(seed))
        self._episodes.reset(self.np_random, options)
        # The same keys as in a step, which recorders of datasets require.
        info: dict[str, Any] = dict.fromkeys(COST_PARTS, 0.0)
        if self._noisy:
            info["levels"] = self._episodes.simulator.levels[0].copy()
        return self._episodes.simulator.observations[0].copy(), info

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        episodes = self._episodes
        try:
            actions = self._valid_counts[action]
        except (KeyError, TypeError):
            actions = checked_actions(self.scenario, action, None)[None]
        costs = episodes.step(actions).tolist()[0]
        info, simulator = dict(zip(COST_PARTS, costs, strict=False)), episodes.simulator
        if self._noisy:
            info["levels"] = simulator.levels[0].copy()
        return simulator.observations[0].copy(), -sum(costs), False, episodes.truncated, info

    def render(self) -> Any:
        return self._episodes.render(0)

    def _longest_episode(self) -> int | None:
        return self._episodes.horizon

    def _set_horizon(self, horizon: Horizon) -> None:
        self._episodes.set_horizon(horizon)
        self.horizon = self._episodes.horizon

    def _portable(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        source = kwargs.get("scenario")
        by_name = isinstance(source, str) and source == self.scenario.name
        if source is None or (by_name and not Path(source).is_file()):
            return kwargs
        return kwargs | {"scenario": self.scenario.to_dict()}
