"""`CBM-drawn-v0`: the Gymnasium environments in which every episode is a drawn system."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cbm_gym.envs import arguments, spaces, time_limits, vector_infos
from cbm_gym.envs.drawn_episodes import DrawnEpisodes
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.context import Context, checked_picks
from cbm_gym.model.drawn import LONGEST_HORIZON
from cbm_gym.model.scenario import COST_PARTS


class DrawnEnv(time_limits.TimeLimitedEnv):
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
        self._episodes = DrawnEpisodes(1, horizon, render_mode, systems=systems, context=context)
        self._asked_horizon = horizon
        self.context, self.render_mode = self._episodes.context, render_mode
        self.observation_space, self.action_space = spaces.context_spaces(self.context)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw a system, and begin an episode of it.

        Args:
            seed: Fixes this system, all later ones and their wear.
            options: "levels" starts from these, in the units of the system that is drawn.

        Returns:
            The observation and the info.
        """
        super().reset(seed=arguments.checked_seed(seed))
        only_copy = np.ones(1, bool)
        self._episodes.seed(only_copy, self.np_random)
        self._episodes.restart(only_copy, options)
        return self._episodes.observations[0].copy(), self._info(np.zeros(len(COST_PARTS)))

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
        return observation, reward, False, episodes.truncated, self._info(costs[0])

    def render(self) -> Any:
        """Show the levels and the last action.

        Returns:
            Text or a picture, according to `render_mode`.
        """
        return self._episodes.render(0)

    def _info(self, costs: np.ndarray) -> dict[str, Any]:
        return dict(zip(COST_PARTS, costs.tolist(), strict=True)) | self._episodes.facts_of(0)

    def _longest_episode(self) -> int | None:
        horizon = self._episodes.horizon
        return LONGEST_HORIZON if horizon == "auto" else horizon

    def _set_horizon(self, horizon: Horizon) -> None:
        self._episodes.horizon = horizon


class DrawnVectorEnv(VectorEnv):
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

    metadata = DrawnEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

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
        self.autoreset_mode = arguments.checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._episodes = episodes = DrawnEpisodes(
            num_envs,
            time_limits.limited(horizon, max_episode_steps),
            render_mode,
            systems=systems,
            context=context,
            copies_per_system=copies_per_system,
        )
        self.num_envs, self.copies_per_system = episodes.copies, episodes.copies_per_system
        self.context, self.render_mode = episodes.context, render_mode
        self.single_observation_space, self.single_action_space = spaces.context_spaces(
            self.context
        )
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw new systems, and begin an episode in every copy.

        Args:
            seed: One number that fixes the run, or one for each copy.
            options: "reset_mask" resets only those copies, which must be whole groups.

        Returns:
            The observations and the infos.
        """
        episodes, options = self._episodes, dict(options or {})
        rows = arguments.checked_mask(options.pop("reset_mask", self._all), self.num_envs)
        seeds = arguments.checked_seeds(seed, self.num_envs)
        if not episodes.started:
            rows = self._all
        if isinstance(seeds, list):
            episodes.seed(rows, seeds)
        elif seeds is not None or not episodes.started:
            super().reset(seed=seeds)
            episodes.seed(rows, self.np_random)
        episodes.restart(rows, options)
        no_costs = np.zeros((self.num_envs, len(COST_PARTS)))
        return episodes.observations.copy(), self._info(no_costs, rows, rows)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one period in every copy.

        Args:
            actions: Zeros and ones, of shape (num_envs, 6).

        Returns:
            The observations, rewards, terminations (all False), truncations and infos.
        """
        episodes, ended = self._episodes, self._episodes.ended()
        picks = checked_picks(actions, self.num_envs)
        if ended.any() and self.autoreset_mode is AutoresetMode.DISABLED:
            raise vector_infos.reset_needed(ended)
        costs = episodes.step(picks, skip_ended=True)
        rewards = episodes.rewards(costs)
        if ended.any():
            episodes.restart(ended)
        truncated, final = episodes.ended(), {}
        if truncated.any() and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last_info = self._info(np.where(truncated[:, None], costs, 0), truncated, truncated)
            final = vector_infos.final_entries(episodes.observations, last_info, truncated)
            episodes.restart(truncated)
            costs[truncated] = 0
        info = self._info(costs, ~ended, self._all) | final
        return episodes.observations.copy(), rewards, np.zeros_like(truncated), truncated, info

    def render(self) -> Any:
        """Show the levels and the last action.

        Returns:
            A text or a picture for each copy, or None without a `render_mode`.
        """
        if self.render_mode is None:
            return None
        return tuple(self._episodes.render(copy) for copy in range(self.num_envs))

    def _info(self, costs: np.ndarray, paid: np.ndarray, seen: np.ndarray) -> dict[str, Any]:
        info = vector_infos.cost_info(costs, paid)
        for name, values in self._episodes.facts.items():
            info[name], info[f"_{name}"] = values.copy(), seen.copy()
        return info
