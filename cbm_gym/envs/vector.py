"""The native Gymnasium vector environment, and what it shares with that of drawn systems."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cbm_gym.envs import arguments, time_limits
from cbm_gym.envs.drawn_episodes import DrawnEpisodes
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.single import BaseEnv
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.checks import shown
from cbm_gym.support.files import PathLike

_MINUS_TOTAL = np.full(len(COST_PARTS), -1.0)
_INFO_KEYS = [(index, part, f"_{part}") for index, part in enumerate(COST_PARTS)]
Seeds = int | list[int | None] | None


class BaseVectorEnv(VectorEnv):
    """Many copies' `episodes`, with Gymnasium's infos and its three modes of autoreset."""

    metadata = BaseEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, episodes: Episodes | DrawnEpisodes, mode: AutoresetMode | str) -> None:
        self.autoreset_mode = arguments.checked_autoreset_mode(mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._episodes, self.num_envs = episodes, episodes.copies
        self.horizon, self.render_mode = episodes.horizon, episodes.render_mode
        self.single_observation_space, self.single_action_space = episodes.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode in every copy.

        Args:
            seed: One number that fixes the run, or one for each copy.
            options: "reset_mask" resets only those copies, and "levels" starts from these.

        Returns:
            The observations and the infos.
        """
        options = dict(options or {})
        rows = arguments.checked_mask(options.pop("reset_mask", self._all), self.num_envs)
        self._reset(rows, arguments.checked_seeds(seed, self.num_envs), options)
        no_costs = np.zeros((self.num_envs, len(COST_PARTS)))
        return self._episodes.observations.copy(), self._info(no_costs, rows, rows)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Run one period in every copy.

        Args:
            actions: One action for each copy.

        Returns:
            The observations, rewards, terminations (all False), truncations and infos.
        """
        episodes = self._episodes
        actions = episodes.checked(actions)
        if episodes.truncated:
            costs, paid = self._step_and_restart(actions)
        else:
            costs, paid = episodes.step(actions), self._all
        rewards, truncated, final = self._rewards(costs), episodes.ended(), {}
        if episodes.truncated and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final_entries(costs, truncated)
            episodes.restart(truncated)
            costs[truncated] = 0
        info = self._info(costs, paid, self._all) | final
        terminated = np.zeros(self.num_envs, bool)
        return episodes.observations.copy(), rewards, terminated, truncated, info

    def render(self) -> Any:
        """Show the levels and the last action.

        Returns:
            A text or a picture for each copy, or None without a `render_mode`.
        """
        if self.render_mode is None:
            return None
        return tuple(self._episodes.render(copy) for copy in range(self.num_envs))

    def _reset(self, rows: np.ndarray, seeds: Seeds, options: dict[str, Any]) -> None:
        """Seed the copies in the mask `rows`, and begin their episodes."""
        raise NotImplementedError

    def _generator_of(self, seed: int | None) -> np.random.Generator:
        """Gymnasium's `np_random`, which starts anew if there is a seed."""
        super().reset(seed=seed)
        return self.np_random

    def _rewards(self, costs: np.ndarray) -> np.ndarray:
        return self._episodes.rewards(costs)

    def _step_and_restart(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step after a truncation: the costs, and which copies ran a period."""
        ended = self._episodes.ended()
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"the episodes of copies {shown(np.flatnonzero(ended).tolist())} have ended; "
                "call reset(options={'reset_mask': truncated})"
            )
        costs = self._episodes.step_unended(actions)
        self._episodes.restart(ended)
        return costs, ~ended

    def _info(self, costs: np.ndarray, paid: np.ndarray, seen: np.ndarray) -> dict[str, Any]:
        """The parts of the costs and the facts. Beside a key, "_key" marks the copies with it."""
        info = {}
        for index, part, mark in _INFO_KEYS:
            info[part], info[mark] = costs[:, index], paid.copy()
        for name, values in self._episodes.facts.items():
            info[name], info[f"_{name}"] = values.copy(), seen.copy()
        return info

    def _final_entries(self, costs: np.ndarray, ended: np.ndarray) -> dict[str, Any]:
        """What the info keeps of the episodes that have `ended`, if they reset in the same step."""
        last = np.full(self.num_envs, None)
        for copy in np.flatnonzero(ended):
            last[copy] = self._episodes.observations[copy].copy()
        info = self._info(np.where(ended[:, None], costs, 0), ended, ended)
        marks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": info} | marks


class MaintenanceVectorEnv(BaseVectorEnv):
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

    _episodes: Episodes
    horizon: int | None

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
        self.scenario = load(scenario)
        self.discount = self.scenario.discount
        horizon = time_limits.limited(horizon, max_episode_steps)
        super().__init__(
            Episodes(self.scenario, num_envs, horizon, render_mode, threads=threads, pool=pool),
            autoreset_mode,
        )

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, `MaintenanceEnv.action_masks` with a row for each copy."""
        return self._episodes.masks_of(slice(None))

    def _reset(self, rows: np.ndarray, seeds: Seeds, options: dict[str, Any]) -> None:
        """With a list of seeds, each copy repeats `MaintenanceEnv` with its own seed."""
        episodes = self._episodes
        levels = arguments.start_levels(self.scenario, options, self.num_envs)
        if rows.all() and not isinstance(seeds, list):
            episodes.reset(self._generator_of(seeds), options)
            return
        # What the copies share, a pool, takes the first seed when all of them get one.
        all_seeded = rows.all() and isinstance(seeds, list) and None not in seeds
        if all_seeded or not episodes.started:
            episodes.reset(self._generator_of(seeds[0] if isinstance(seeds, list) else seeds), None)
        if seeds is not None:
            episodes.reseed(rows, seeds)
        episodes.restart(rows, levels)

    def _rewards(self, costs: np.ndarray) -> np.ndarray:
        """A product is several times as fast as a sum along so short an axis."""
        return costs @ _MINUS_TOTAL
