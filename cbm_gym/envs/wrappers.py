"""Wrappers that replace a noisy gauge's readings by beliefs about the true levels."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from cbm_gym.envs import spaces
from cbm_gym.model.actions import picked
from cbm_gym.model.beliefs import Filter
from cbm_gym.model.scenario import Scenario

_NO_SCENARIO = "env has no scenario; the filter needs the environment of one known system"


class BeliefObservation(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Observe what a Bayes filter makes of the readings and actions so far.

    The observation is 3 N numbers in [0, 1]: each level's mean (exactly 1 if it has failed), then
    each one's standard deviation, then each one's probability of having failed by the next
    inspection if left alone. Counted actions still rank by the readings. Apply it first, before
    any wrapper that changes observations or actions.

    Args:
        env: One of our Gymnasium environments, with its own observations.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not env.has_wrapper_attr("scenario"):
            raise ValueError(_NO_SCENARIO)
        self._beliefs = _Beliefs(env.get_wrapper_attr("scenario"), 1, env.observation_space)
        self.observation_space = self._beliefs.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        readings, info = self.env.reset(seed=seed, options=options)
        return self._beliefs.start(np.ones(1, bool), readings[None], options)[0], info

    def step(self, action: Any) -> tuple[np.ndarray, Any, bool, bool, dict[str, Any]]:
        readings, *rest = self.env.step(action)
        return self._beliefs.follow(np.asarray(action)[None], readings[None])[0], *rest  # type: ignore[return-value]


class VectorBeliefObservation(VectorWrapper):
    """`BeliefObservation` for the native vector environment, under any autoreset mode.

    Args:
        env: What `gymnasium.make_vec` builds from one of our ids, with its own observations.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        scenario = getattr(env.unwrapped, "scenario", None)
        if scenario is None:
            raise ValueError(
                f"{_NO_SCENARIO}. For vector environments other than the native one, give "
                "make_vec wrappers=[BeliefObservation]"
            )
        self._beliefs = _Beliefs(scenario, env.num_envs, env.single_observation_space)
        self._mode = env.metadata["autoreset_mode"]
        self._ended = np.zeros(env.num_envs, bool)
        self.single_observation_space = self._beliefs.space
        self.observation_space = batch_space(self._beliefs.space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        rows = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        readings, info = self.env.reset(seed=seed, options=options)
        self._ended &= ~rows
        return self._beliefs.start(rows, readings, options), info

    def step(self, actions: Any) -> tuple[np.ndarray, Any, Any, Any, dict[str, Any]]:
        readings, rewards, terminated, truncated, info = self.env.step(actions)
        last, restarted = readings, self._ended & (self._mode == AutoresetMode.NEXT_STEP)
        self._ended = np.array(truncated)
        if "final_obs" in info:
            last, restarted = readings.copy(), info["_final_obs"]
            last[restarted] = np.stack(info["final_obs"][restarted])
        beliefs = self._beliefs.follow(np.asarray(actions), last)
        if "final_obs" in info:
            for row in np.flatnonzero(restarted):
                info["final_obs"][row] = beliefs[row]
        if restarted.any():
            beliefs = self._beliefs.start(restarted, readings, None)
        return beliefs, rewards, terminated, truncated, info


class _Beliefs:
    """A filter that is driven by an environment's actions and readings."""

    def __init__(self, scenario: Scenario, count: int, readings: gymnasium.Space) -> None:
        if readings != spaces.observation_space(scenario):
            raise ValueError(
                f"the observation space is {readings}, and the filter needs the gauges' own "
                "readings; apply this wrapper before any that changes observations"
            )
        self._scenario, self._filter = scenario, Filter(scenario, count)
        self._readings = np.zeros((count, scenario.n), np.float32)
        self.space = Box(0, 1, (3 * scenario.n,), np.float32)

    def start(
        self, rows: np.ndarray, readings: np.ndarray, options: dict[str, Any] | None
    ) -> np.ndarray:
        # An agent is not told the levels that an episode was made to start from.
        self._filter.restart(rows, new=(options or {}).get("levels") is None)
        return self._observe(readings, rows)

    def follow(self, actions: np.ndarray, readings: np.ndarray) -> np.ndarray:
        self._filter.maintain(picked(self._scenario, self._readings, actions))
        return self._observe(readings)

    def _observe(self, readings: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        self._readings[rows] = readings[rows]
        self._filter.observe(readings, rows)
        return self._filter.summary().reshape(len(readings), -1)
