"""Environments that show scored episodes to a user's wrappers, as training's showed its own."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, unwrap_vec_normalize

from cbm_gym.evaluation.interface import Interface, MissingWrappersError
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.simulation.batches import Batch

_AS_A_POLICY = "Write what it does as a policy with start_episodes, and score that"
_ROUNDING = 1e-5  # how far a wrapper's arithmetic may overstep the bounds of its space


class _Proxy:
    """What both proxies of a batch have."""

    render_mode: str | None = None
    observation_space: gymnasium.Space[Any]

    def _show(self, batch: Batch, interface: Interface) -> None:
        self._batch, self._interface, self.scenario = batch, interface, batch.scenario
        self.discount, self.horizon = self.scenario.discount, self.scenario.horizon
        self.observation_space = interface.observation_space
        self.action_space = interface.action_space
        if interface.masked:
            self.action_masks = self._masks

    def _masks(self) -> Any:
        return self._interface.masks(self._batch.simulator.observations)

    def _start(self) -> np.ndarray:
        if self._batch.period:
            raise ValueError(
                f"a wrapper restarts episodes, and scored ones never end. {_AS_A_POLICY}"
            )
        return self._interface.observations(self._batch.simulator.observations)

    def _advance(self, answer: Any) -> tuple[np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """The observations, rewards and infos after one period."""
        interface, simulator = self._interface, self._batch.simulator
        costs = self._batch.step(interface.actions(answer, simulator.observations))
        infos = [self._info(parts) for parts in costs.tolist()]
        rewards = -costs.sum(axis=1) / interface.cost_scale
        return interface.observations(simulator.observations), rewards, infos

    def _info(self, costs: Sequence[float]) -> dict[str, Any]:
        return dict(zip(COST_PARTS, costs, strict=True)) | self._interface.facts


class ProxyEnv(_Proxy, gymnasium.Env[np.ndarray, Any]):
    """One scored episode. It always starts new, and its info has no true levels.

    It never ends either. `time_limit` is only what its spec tells a wrapper with a clock.
    """

    def __init__(self, batch: Batch, interface: Interface, time_limit: int | None) -> None:
        self._show(batch, interface)
        self.spec = EnvSpec("Scored-v0", max_episode_steps=time_limit)

    def _masks(self) -> np.ndarray:
        return super()._masks()[0]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self._start()[0], self._info([0.0] * len(COST_PARTS))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observations, rewards, infos = self._advance([action])
        return observations[0], float(rewards[0]), False, False, infos[0]


class ProxyVecEnv(_Proxy, VecEnv):
    """A batch of scored episodes."""

    def __init__(self, batch: Batch, interface: Interface) -> None:
        self._show(batch, interface)
        VecEnv.__init__(self, len(batch.rows), self.observation_space, self.action_space)

    def reset(self) -> np.ndarray:
        return self._start()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, infos = self._advance(self._actions)
        return observations, rewards, np.zeros(self.num_envs, bool), infos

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
    """A batch under Gymnasium wrappers and then under `wrap`, which wraps a VecEnv.

    `wrapped_env` makes the Gymnasium environment of one episode, and is None without wrappers.
    `on_outside` is told of each observation outside the space that the wrappers declare.
    """

    observations: Any

    def __init__(
        self,
        batch: Batch,
        interface: Interface,
        wrapped_env: Callable[[Batch], gymnasium.Env[Any, Any]] | None,
        wrap: Callable[[VecEnv], VecEnv],
        on_outside: Callable[[], None] = lambda: None,
    ) -> None:
        self._batches = batch.singles() if wrapped_env else [batch]
        self._period, self._seed, self._on_outside = 0, batch.wrapper_seed(), on_outside
        self._base: VecEnv
        if wrapped_env:
            envs = [_Endless(wrapped_env(single)) for single in self._batches]
            self._base = DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
        else:
            self._base = ProxyVecEnv(batch, interface)
        self.env = wrap(self._base)

    def reset(self) -> None:
        self._base.seed(self._seed)
        self._observe(self.env.reset)

    def step(self, actions: Any) -> np.ndarray:
        """Run one period, and return the actions as they reached the simulator."""
        shape = (self.env.num_envs, *(self.env.action_space.shape or ()))
        if self.env.action_space.shape is not None and np.shape(actions) != shape:
            raise ValueError(f"the policy's answer has shape {np.shape(actions)}, not {shape}")
        self._period += 1
        self._observe(lambda: self.env.step(np.asarray(actions))[0])
        return np.concatenate([batch.actions for batch in self._batches])

    def has_masks(self) -> bool:
        return bool(self.env.has_attr("action_masks"))

    def masks(self) -> np.ndarray | None:
        """The masks, asked for as sb3-contrib asks."""
        return np.stack(self.env.env_method("action_masks")) if self.has_masks() else None

    def outside_its_space(self) -> bool:
        # VecNormalize declares the space of its input, and not that of its output.
        if normaliser := unwrap_vec_normalize(self.env):
            return outside(normaliser.old_obs, normaliser.venv.observation_space)
        return outside(self.observations, self.env.observation_space)

    def _observe(self, move: Callable[[], Any]) -> None:
        try:
            self.observations = move()
        except KeyError as error:
            if error.args != ("levels",):
                raise
            raise MissingWrappersError(
                'a wrapper reads info["levels"], and a scored policy sees the readings alone; '
                "pass wrappers that do without it"
            ) from error
        if any(batch.period != self._period for batch in self._batches):
            raise ValueError(
                "a wrapper repeats or skips steps, and a score needs one action for each "
                f"inspection. {_AS_A_POLICY}"
            )
        if self.outside_its_space():
            self._on_outside()


def outside(observations: Any, space: gymnasium.Space[Any]) -> bool:
    """Whether any of a batch of observations oversteps the bounds of a Box in the space."""
    if isinstance(observations, dict) and isinstance(space, spaces.Dict):
        return any(outside(value, space[key]) for key, value in observations.items())
    if observations is None or not isinstance(space, spaces.Box):
        return False
    low, high = space.low - _ROUNDING, space.high + _ROUNDING
    return bool(np.any((observations < low) | (observations > high)))
