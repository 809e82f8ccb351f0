"""The native Stable-Baselines3 vector environment, of one scenario or of drawn systems."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from cbm_gym.envs import arguments
from cbm_gym.envs.drawn_episodes import DrawnEpisodes
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.spaces import FloatMultiBinary
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.context import SLOTS, Context
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import spelling
from cbm_gym.support.files import PathLike


class MaintenanceVecEnv(VecEnv):
    """`num_envs` independent copies of `MaintenanceEnv`, stepped in one compiled call.

    At its horizon a copy is reset in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info, so that a learner bootstraps there. Pass `discount` to the
    learner as `gamma`. With "drawn" the copies are those of `DrawnEnv`, and each info holds the
    `discount` of its own system. There is then no one `scenario` and no one `discount`.

    Args:
        scenario: A Scenario, a preset's name, a path, or "drawn" for a new system in every episode.
        num_envs: The number of copies.
        horizon: The periods in an episode, as in `MaintenanceEnv`.
        render_mode: "ansi", "rgb_array" or None.
        cost_parts: False leaves the parts of the cost out of the infos, which is faster.
        threads: As in `MaintenanceVectorEnv`. Not with "drawn".
        pool: As in `MaintenanceVectorEnv`. Not with "drawn".
        systems: With "drawn", the seeds to draw from, as in `DrawnVectorEnv`.
        context: With "drawn", "full" (the default) or "structure".
        copies_per_system: With "drawn", how many copies share a system, as in `DrawnVectorEnv`.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike = "1oo2",
        num_envs: int = 1,
        *,
        horizon: Horizon = "auto",
        render_mode: str | None = None,
        cost_parts: bool = True,
        threads: int = 1,
        pool: int | bool | None = None,
        systems: Collection[int] | None = None,
        context: Context | None = None,
        copies_per_system: int | None = None,
    ) -> None:
        self._episodes: Episodes | DrawnEpisodes
        if isinstance(scenario, str) and spelling(scenario) == "drawn":
            if threads != 1 or pool:
                raise ValueError(
                    'threads and pool do not apply to the scenario "drawn"; leave them out'
                )
            self._episodes = drawn = DrawnEpisodes(
                num_envs,
                horizon,
                render_mode,
                systems=systems,
                context="full" if context is None else context,
                copies_per_system=copies_per_system,
            )
            self.context, self.copies_per_system = drawn.context, drawn.copies_per_system
            spaces: tuple[Box, Space[Any]] = drawn.spaces()[0], FloatMultiBinary(SLOTS)
        else:
            if any(each is not None for each in (systems, context, copies_per_system)):
                raise ValueError(
                    'systems, context and copies_per_system apply only to the scenario "drawn"; '
                    'for one drawn system, use MaintenanceVecEnv("drawn", systems=[SEED])'
                )
            self.scenario = load(scenario)
            self.discount = self.scenario.discount
            self._episodes = Episodes(
                self.scenario, num_envs, horizon, render_mode, threads=threads, pool=pool
            )
            spaces = self._episodes.spaces()
        self.horizon, self.render_mode = self._episodes.horizon, render_mode
        self._cost_parts = cost_parts
        self._generator = np.random.default_rng()
        super().__init__(self._episodes.copies, *spaces)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`.

        Args:
            seed: One number, which gives every copy a stream of its own.

        Returns:
            Stable-Baselines3's list of a seed for each copy, of which only the first is used.
        """
        return super().seed(arguments.checked_seed(seed))

    def reset(self) -> np.ndarray:
        """Begin an episode in every copy, from the levels given to `set_options` if any.

        Returns:
            The observations.
        """
        episodes, levels = self._episodes, self._start_levels()
        if self._seeds[0] is not None:
            self._generator = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        episodes.reset(self._generator, None)
        if levels and isinstance(episodes, Episodes):
            episodes.simulator.reset(levels)
        self._note_new_systems(range(self.num_envs))
        return episodes.observations.copy()

    def step_async(self, actions: np.ndarray) -> None:
        """Check the actions, and keep them for `step_wait`.

        Args:
            actions: One action for each copy.
        """
        self._actions = self._episodes.checked(actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Run one period in every copy.

        Returns:
            The observations, the rewards, which copies reached the horizon, and the infos.
        """
        episodes = self._episodes
        costs = episodes.step(self._actions)
        rewards, dones, infos = episodes.rewards(costs), episodes.ended(), self._infos(costs)
        if isinstance(episodes, DrawnEpisodes):
            for info, facts in zip(infos, self.reset_infos, strict=True):
                info.update(facts)
        if episodes.truncated:
            ended, last = np.flatnonzero(dones).tolist(), episodes.observations.copy()
            for copy in ended:
                mark_truncated(infos[copy], last[copy])
            episodes.restart(dones)
            self._note_new_systems(ended)
        return episodes.observations.copy(), rewards, dones, infos

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, `MaintenanceEnv.action_masks` with a row for each copy."""
        if isinstance(self._episodes, DrawnEpisodes):
            raise AttributeError('action_masks is not offered with the scenario "drawn"')
        return self._episodes.masks_of(slice(None))

    def get_images(self) -> list[Any]:
        """Render each copy.

        Returns:
            A picture or a text for each, according to `render_mode`.
        """
        return [self._episodes.render(copy) for copy in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        """Render all copies together.

        Args:
            mode: None, or the `render_mode` again.

        Returns:
            The copies' pictures tiled into one, or their texts one after another.
        """
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.get_images())
        return super().render(mode)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute, which all copies share.

        Args:
            attr_name: Its name.
            indices: The copies, by default all.

        Returns:
            The value, once for each of those copies.
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse with a ValueError, since the copies share one compiled simulator.

        Args:
            attr_name: The attribute's name.
            value: Its new value.
            indices: The copies.
        """
        raise ValueError(
            f"{attr_name} cannot be set: the copies share one compiled simulator. "
            "Make a new MaintenanceVecEnv"
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method copy by copy.

        Args:
            method_name: "render" or, with a crew, "action_masks".
            *args: Neither method takes any.
            indices: The copies, by default all.
            **kwargs: Neither method takes any.

        Returns:
            The answer of each of those copies.
        """
        copies = list(self._get_indices(indices))
        if method_name == "action_masks":
            return list(self.action_masks()[copies])
        if method_name != "render":
            raise AttributeError(
                f"method_name is {method_name!r}; the copies have only 'render' and 'action_masks'"
            )
        return [self._episodes.render(copy) for copy in copies]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Say that no copy has a Gymnasium wrapper.

        Args:
            wrapper_class: The wrapper in question.
            indices: The copies, by default all.

        Returns:
            False for each of those copies.
        """
        return [False for _ in self._get_indices(indices)]

    def _start_levels(self) -> list[np.ndarray]:
        """Use up the options: each copy's levels as y / L, or no entries if all start new."""
        options = self._options
        self._reset_options()
        if not any(options):
            return []
        if isinstance(self._episodes, DrawnEpisodes):
            raise ValueError('the scenario "drawn" takes no options: every system starts new')
        if len(options) != self.num_envs:
            raise ValueError(
                f"options has {len(options)} entries; it must be one dict, or one for each of the "
                f"{self.num_envs} copies"
            )
        asked = [arguments.start_levels(self.scenario, each) for each in options]
        return [np.zeros(self.scenario.n) if levels is None else levels for levels in asked]

    def _note_new_systems(self, copies: Iterable[int]) -> None:
        if isinstance(self._episodes, DrawnEpisodes):
            for copy in copies:
                self.reset_infos[copy] = self._episodes.facts_of(copy)

    def _infos(self, costs: np.ndarray) -> list[dict[str, Any]]:
        if not self._cost_parts:
            return [{} for _ in range(self.num_envs)]
        # A literal is three times as fast as dict(zip(COST_PARTS, row)).
        return [
            {"inspection": inspection, "preventive": pm, "corrective": cm, "downtime": downtime}
            for inspection, pm, cm, downtime in zip(*costs.T.tolist(), strict=True)
        ]


def mark_truncated(info: dict[str, Any], last_observation: np.ndarray) -> None:
    """Tell a learner that the episode was cut, and from where to bootstrap."""
    info["terminal_observation"] = last_observation
    info["TimeLimit.truncated"] = True
