"""`CBM-drawn-v0`: the Gymnasium environments in which every episode is a drawn system."""

from collections.abc import Collection
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_gym.envs import time_limits
from cbm_gym.envs.drawn_episodes import DrawnEpisodes
from cbm_gym.envs.single import BaseEnv
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.envs.vector import BaseVectorEnv, Seeds
from cbm_gym.model.context import Context, checked_picks
from cbm_gym.model.scenario import COST_PARTS


class DrawnEnv(BaseEnv):
    """Maintain a system that is drawn anew for every episode.

    - Observation: float32 in [0, 1]. Six levels over their thresholds, 0 where there is no
      component, and then a unit-free description of the system. `cbm_gym.read_context` names its
      entries.
    - Action: `MultiBinary(6)`, the components to maintain. Entries past N are ignored. In a system
      with counted actions, the number of ones is the count, cut to the crew.
    - Reward: minus the period's cost, over the cost of PM on every component of that system. `info`
      holds that `cost_scale`, the `system`'s seed, its `discount` and the parts of the cost.
    - Start, end and the order of events in a period: as in `MaintenanceEnv`.

    Args:
        systems: The seeds to draw from, by default all from 2,000 up. The test set is refused.
        context: "full" describes the whole system. "structure" leaves out wear, dependence and
            repair, which an agent must then learn while it acts.
        horizon: The periods in an episode. "auto" takes each system's own, and None sets no limit.
        render_mode: "ansi", "rgb_array" or None.
    """

    def __init__(
        self,
        *,
        systems: Collection[int] | None = None,
        context: Context = "full",
        horizon: Horizon = "auto",
        render_mode: str | None = None,
    ) -> None:
        episodes = DrawnEpisodes(1, horizon, render_mode, systems=systems, context=context)
        super().__init__(episodes, horizon)
        self.context = episodes.context

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Run one period.

        Args:
            action: Six zeros or ones.

        Returns:
            The observation, the reward, False, whether the horizon is reached, and the info.
        """
        episodes = self._episodes
        costs = episodes.step(checked_picks(action, None)[None])
        observation, reward = episodes.observations[0].copy(), float(episodes.rewards(costs)[0])
        info = dict(zip(COST_PARTS, costs[0].tolist(), strict=True)) | episodes.facts_of(0)
        return observation, reward, False, episodes.truncated, info


class DrawnVectorEnv(BaseVectorEnv):
    """`num_envs` copies of `DrawnEnv`. Neighbouring copies share a system for an episode.

    Args:
        num_envs: The number of copies.
        systems: As in `DrawnEnv`.
        context: As in `DrawnEnv`.
        copies_per_system: How many copies share a system, each with wear of its own. The default
            runs at most 16 systems at once. A smaller number meets more systems, more slowly.
        horizon: As in `DrawnEnv`.
        max_episode_steps: Gymnasium's name for the horizon. Given both, the shorter holds.
        autoreset_mode: Any of Gymnasium's three, as in `MaintenanceVectorEnv`.
        render_mode: "ansi", "rgb_array" or None.
    """

    _episodes: DrawnEpisodes

    def __init__(
        self,
        num_envs: int = 1,
        *,
        systems: Collection[int] | None = None,
        context: Context = "full",
        copies_per_system: int | None = None,
        horizon: Horizon = "auto",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        episodes = DrawnEpisodes(
            num_envs,
            time_limits.limited(horizon, max_episode_steps),
            render_mode,
            systems=systems,
            context=context,
            copies_per_system=copies_per_system,
        )
        super().__init__(episodes, autoreset_mode)
        self.context, self.copies_per_system = episodes.context, episodes.copies_per_system

    def _reset(self, rows: np.ndarray, seeds: Seeds, options: dict[str, Any]) -> None:
        """The `rows` must be whole groups. The first reset draws a system for every group."""
        episodes = self._episodes
        if not episodes.started:
            rows = self._all
        if isinstance(seeds, list):
            episodes.seed(rows, seeds)
        elif seeds is not None or not episodes.started:
            episodes.seed(rows, self._generator_of(seeds))
        episodes.restart(rows, options)
