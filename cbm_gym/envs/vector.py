"""The native Gymnasium vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cbm_gym.envs import arguments, spaces, time_limits, vector_infos
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.single import MaintenanceEnv
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.actions import checked_actions
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.files import PathLike

_MINUS_TOTAL = np.full(len(COST_PARTS), -1.0)


class MaintenanceVectorEnv(VectorEnv):
    """Independent copies of `MaintenanceEnv`, stepped in one compiled call.

    Args:
        num_envs: The number of copies.
        scenario: A Scenario, a preset's name or a path.
        horizon: The periods in an episode, "auto" for the default, or None for no limit.
        max_episode_steps: Gymnasium's name for the horizon. With -1 there is no limit.
        autoreset_mode: Any of Gymnasium's. By default the step after a truncation resets the copy.
            That step ignores the action and pays 0, so leave it out of sums of cost.
        render_mode: "ansi", "rgb_array" or None.
        threads: How many threads share the copies. The number changes no result.
        pool: True, or a size, takes whole periods from a pool. Use it for training only.
    """

    metadata = MaintenanceEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | PathLike = "1oo2",
        *,
        horizon: Horizon = "auto",
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        threads: int = 1,
        pool: int | bool | None = None,
    ) -> None:
        self.autoreset_mode = arguments.checked_autoreset_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.scenario = load(scenario)
        horizon = time_limits.limited(horizon, max_episode_steps)
        self._episodes = Episodes(
            self.scenario, num_envs, horizon, render_mode, threads=threads, pool=pool
        )
        self.num_envs = self._episodes.simulator.copies
        self.discount = self.scenario.discount
        self.horizon = self._episodes.horizon
        self.render_mode = render_mode
        self.single_observation_space = spaces.observation_space(self.scenario)
        self.single_action_space = spaces.action_space(self.scenario)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, `MaintenanceEnv.action_masks` with a row for each copy."""
        return self._episodes.masks_of(slice(None))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """With a list of seeds, each copy repeats `MaintenanceEnv` with its own seed.

        `options={"reset_mask": mask}` resets only those copies.
        """
        episodes, options = self._episodes, dict(options or {})
        rows = arguments.checked_mask(options.pop("reset_mask", self._all), self.num_envs)
        seeds = arguments.checked_seeds(seed, self.num_envs)
        levels = arguments.start_levels(self.scenario, options, len(rows))
        if rows.all() and not isinstance(seeds, list):
            super().reset(seed=seeds)
            episodes.reset(self.np_random, options)
        else:
            # What the copies share, a pool, takes the first seed when all of them get one.
            anew = rows.all() and isinstance(seeds, list) and None not in seeds
            if anew or not episodes.started:
                super().reset(seed=seeds[0] if isinstance(seeds, list) else seeds)
                episodes.reset(self.np_random, None)
            if seeds is not None:
                episodes.reseed(rows, seeds)
            episodes.restart(rows, levels)
        return episodes.simulator.observations.copy(), self._info(self._no_costs(), rows, rows)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        episodes = self._episodes
        actions = checked_actions(self.scenario, actions, self.num_envs)
        if episodes.truncated:
            costs, paid = self._step_and_restart(actions)
        else:
            costs, paid = episodes.step(actions), self._all
        rewards, truncated = costs @ _MINUS_TOTAL, episodes.ended()
        final = {}
        if episodes.truncated and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last_info = self._info(np.where(truncated[:, None], costs, 0), truncated, truncated)
            final = vector_infos.final_entries(
                episodes.simulator.observations, last_info, truncated
            )
            episodes.restart(truncated)
            costs[truncated] = 0
        info = self._info(costs, paid, self._all) | final
        terminated = np.zeros(self.num_envs, bool)
        return episodes.simulator.observations.copy(), rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self._episodes.render(copy) for copy in range(self.num_envs))

    def _step_and_restart(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step after a truncation: the costs, and which copies ran a period."""
        episodes, ended, costs = self._episodes, self._episodes.ended(), self._no_costs()
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise vector_infos.reset_needed(ended)
        if not ended.all():
            # The kernel steps every copy, so those that only restart get their streams back.
            streams = episodes.simulator.streams[ended]
            costs = episodes.step(actions)
            episodes.simulator.streams[ended], costs[ended] = streams, 0
        episodes.restart(ended)
        return costs, ~ended

    def _no_costs(self) -> np.ndarray:
        return np.zeros((self.num_envs, len(COST_PARTS)))

    def _info(self, costs: np.ndarray, paid: np.ndarray, seen: np.ndarray) -> dict[str, Any]:
        info = vector_infos.cost_info(costs, paid)
        if self.scenario.noisy:
            info["levels"], info["_levels"] = self._episodes.simulator.levels.copy(), seen.copy()
        return info
