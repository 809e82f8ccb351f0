"""Environments that show scored episodes to a user's wrappers, as training's showed its own."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from cbm_gym.envs import spaces
from cbm_gym.model.actions import action_masks
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.simulation.batches import Batch

_AS_A_POLICY = "Write what it does as a policy with start_episodes, and score that"


class _Shared:
    """What both views of a batch have."""

    render_mode: str | None = None
    observation_space: gymnasium.Space[Any]

    def _show(self, batch: Batch) -> None:
        self._batch, self.scenario = batch, batch.scenario
        self.discount, self.horizon = self.scenario.discount, self.scenario.horizon
        self.observation_space = spaces.observation_space(self.scenario)
        self.action_space = spaces.action_space(self.scenario)
        if self.scenario.crew is not None:
            self.action_masks = self._masks

    def _masks(self) -> np.ndarray:
        return action_masks(self.scenario, self._seen())

    def _seen(self) -> np.ndarray:
        return self._batch.simulator.observations.copy()

    def _check_unstarted(self) -> None:
        if self._batch.period:
            raise ValueError(
                f"a wrapper restarts episodes, and scored ones never end. {_AS_A_POLICY}"
            )


class OneEpisode(_Shared, gymnasium.Env[np.ndarray, Any]):
    """Stands in for `MaintenanceEnv`. It always starts new, and its info has no true levels."""

    def __init__(self, batch: Batch) -> None:
        self._show(batch)

    def _masks(self) -> np.ndarray:
        return super()._masks()[0]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._check_unstarted()
        super().reset(seed=seed)
        return self._seen()[0], dict.fromkeys(COST_PARTS, 0.0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        costs = self._batch.step([action])[0].tolist()
        return self._seen()[0], -sum(costs), False, False, dict(zip(COST_PARTS, costs, strict=True))


class ManyEpisodes(_Shared, VecEnv):
    """Stands in for `MaintenanceVecEnv`."""

    def __init__(self, batch: Batch) -> None:
        self._show(batch)
        VecEnv.__init__(self, len(batch.rows), self.observation_space, self.action_space)

    def reset(self) -> np.ndarray:
        self._check_unstarted()
        return self._seen()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        costs = self._batch.step(self._actions)
        infos = [dict(zip(COST_PARTS, row, strict=True)) for row in costs.tolist()]
        return self._seen(), -costs.sum(axis=1), np.zeros(self.num_envs, bool), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise ValueError(f"a wrapper sets {attr_name}, and a scored environment cannot be changed")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """For methods that answer with a row for each copy."""
        return list(getattr(self, method_name)(*args, **kwargs)[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class _Endless(gymnasium.Wrapper[Any, Any, Any, Any]):
    """The cost is over an infinite horizon, whatever a wrapper says of an episode's end."""

    def step(self, action: Any) -> Any:
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, False, info


class WrappedEpisodes:
    """A batch under Gymnasium `wrappers` (one function for them all) and then `wrap`."""

    observations: Any

    def __init__(
        self,
        batch: Batch,
        wrappers: Callable[[Any], Any] | None,
        wrap: Callable[[Any], Any],
    ) -> None:
        self._batches: Sequence[Batch] = batch.singles() if wrappers else [batch]
        self._period, self._seed = 0, batch.wrapper_seed()
        self.base: VecEnv
        if wrappers:
            envs = [_Endless(wrappers(OneEpisode(single))) for single in self._batches]
            self.base = DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
        else:
            self.base = ManyEpisodes(batch)
        self.env = wrap(self.base)

    def reset(self) -> None:
        self.base.seed(self._seed)
        self.observations = self._checked(self.env.reset)

    def step(self, actions: Any) -> np.ndarray:
        """Run one period, and return the actions as they reached the simulator."""
        shape = (self.env.num_envs, *(self.env.action_space.shape or ()))
        if self.env.action_space.shape is not None and np.shape(actions) != shape:
            raise ValueError(f"the policy's answer has shape {np.shape(actions)}, not {shape}")
        self._period += 1
        self.observations = self._checked(lambda: self.env.step(np.asarray(actions))[0])
        return np.concatenate([batch.actions for batch in self._batches])

    def has_masks(self) -> bool:
        return bool(self.env.has_attr("action_masks"))

    def masks(self) -> np.ndarray | None:
        """Asked for as sb3-contrib asks."""
        return np.stack(self.env.env_method("action_masks")) if self.has_masks() else None

    def _checked(self, move: Callable[[], Any]) -> Any:
        try:
            observations = move()
        except KeyError as error:
            if error.args != ("levels",):
                raise
            raise ValueError(
                'a wrapper reads info["levels"], and a scored policy sees the readings alone; '
                "pass wrappers that do without it"
            ) from error
        if any(batch.period != self._period for batch in self._batches):
            raise ValueError(
                "a wrapper repeats or skips steps, and a score needs one action for each "
                f"inspection. {_AS_A_POLICY}"
            )
        return observations
