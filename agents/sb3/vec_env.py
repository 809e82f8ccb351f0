"""The native Stable-Baselines3 vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from cbm_gym.envs import arguments, spaces
from cbm_gym.envs.episodes import Episodes
from cbm_gym.envs.time_limits import Horizon
from cbm_gym.model.actions import checked_actions
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import PathLike


class MaintenanceVecEnv(VecEnv):
    """`num_envs` independent copies of `MaintenanceEnv`, stepped in one compiled call.

    At the horizon every copy is reset in the same step, with `terminal_observation` and
    `TimeLimit.truncated` in its info, so that a learner bootstraps there. Pass `discount` to the
    learner as `gamma`. `cost_parts=False` leaves the parts of the cost out of the infos, which
    is faster. `threads` and `pool` are those of `MaintenanceVectorEnv`.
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
    ) -> None:
        self.scenario = load(scenario)
        self._episodes = Episodes(
            self.scenario, num_envs, horizon, render_mode, threads=threads, pool=pool
        )
        self.discount = self.scenario.discount
        self.horizon = self._episodes.horizon
        self.render_mode = render_mode
        self._cost_parts = cost_parts
        self._generator = np.random.default_rng()
        super().__init__(
            self._episodes.simulator.copies,
            spaces.observation_space(self.scenario),
            spaces.action_space(self.scenario),
        )

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`. The one seed gives every copy a stream of its own."""
        return super().seed(arguments.checked_seed(seed))

    def reset(self) -> np.ndarray:
        """Begin an episode in every copy, from the levels given to `set_options` if any."""
        options = None
        if any(self._options):
            if len(self._options) != self.num_envs:
                raise ValueError(
                    f"options has {len(self._options)} entries; it must be one dict, or one for "
                    f"each of the {self.num_envs} copies"
                )
            options = [arguments.start_levels(self.scenario, each) for each in self._options]
        if self._seeds[0] is not None:
            self._generator = np.random.default_rng(self._seeds[0])
        self._episodes.reset(self._generator, None)
        simulator = self._episodes.simulator
        if options:
            simulator.reset([np.zeros(self.scenario.n) if at is None else at for at in options])
        self._reset_seeds()
        self._reset_options()
        return simulator.observations.copy()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = checked_actions(self.scenario, actions, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        episodes = self._episodes
        costs = episodes.step(self._actions)
        infos = _cost_infos(costs) if self._cost_parts else [{} for _ in range(self.num_envs)]
        dones = np.full(self.num_envs, episodes.truncated)
        if episodes.truncated:
            for info, levels in zip(infos, episodes.simulator.observations.copy(), strict=True):
                mark_truncated(info, levels)
            episodes.reset(self._generator, None)
        return episodes.simulator.observations.copy(), -costs.sum(axis=1), dones, infos

    @property
    def action_masks(self) -> Callable[[], np.ndarray]:
        """With a crew, `MaintenanceEnv.action_masks` with a row for each copy."""
        return self._episodes.masks_of(slice(None))

    def get_images(self) -> list[Any]:
        return [self._episodes.render(copy) for copy in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        """The copies' pictures tiled into one, or their texts one after another."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self.get_images())
        return super().render(mode)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The copies share their attributes."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError(
            f"{attr_name} cannot be set: the copies share one compiled simulator. "
            "Make a new MaintenanceVecEnv"
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Only `render` and `action_masks` can be called copy by copy."""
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
        return [False for _ in self._get_indices(indices)]


def mark_truncated(info: dict[str, Any], last_observation: np.ndarray) -> None:
    """Tell a learner that the episode was cut, and from where to bootstrap."""
    info["terminal_observation"] = last_observation
    info["TimeLimit.truncated"] = True


def _cost_infos(costs: np.ndarray) -> list[dict[str, Any]]:
    # A literal is three times as fast as dict(zip(COST_PARTS, row)).
    return [
        {"inspection": inspection, "preventive": pm, "corrective": cm, "downtime": downtime}
        for inspection, pm, cm, downtime in zip(*costs.T.tolist(), strict=True)
    ]
