"""The model's `transition` behind gymnax's `reset` and `step`."""

import dataclasses
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp

from cbm_gym.envs.jax import spaces
from cbm_gym.envs.jax.draws import Sampler, Wear, new_pool
from cbm_gym.envs.time_limits import Horizon, episode_length
from cbm_gym.model.actions import action_count
from cbm_gym.model.pool import checked_pool_size
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.model.transition import State, readings, transition

SUPPORTED = ("crew", "costs", "noise", "poisson")
_NEVER = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class _Replaceable:
    def replace(self, **fields: Any) -> Self:
        """A copy with other values in the given fields."""
        return dataclasses.replace(self, **fields)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvParams(_Replaceable):
    """The length of an episode, and the pool of periods if there is one."""

    max_steps_in_episode: int
    pool: Wear | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EnvState(_Replaceable):
    """The model's state, and the number of periods since the episode began."""

    system: State
    time: jax.Array


Step = tuple[jax.Array, EnvState, jax.Array, jax.Array, jax.Array, dict[str, jax.Array]]


class MaintenanceJaxEnv:
    """The task of `MaintenanceEnv` for one copy, as pure functions. `make_jax` builds it."""

    def __init__(self, scenario: Scenario, pool: int | bool | None, horizon: Horizon) -> None:
        scenario.check_supported("the JAX environment", SUPPORTED)
        if scenario.copula.vine is not None:
            raise ValueError(
                "copula.family is 'vine', which JAX cannot draw; use another family, or the "
                "Gymnasium environment"
            )
        self.scenario, self.name, self.discount = scenario, scenario.name, scenario.discount
        self.horizon = episode_length(scenario, horizon)
        size = checked_pool_size(scenario, pool)
        self.default_params = EnvParams(
            min(self.horizon or _NEVER, _NEVER), new_pool(scenario, size) if size else None
        )
        self._sampler = Sampler(scenario)

    @property
    def num_actions(self) -> int:
        """The number of counts, or with subset actions the length of the mask."""
        return self.action_space().n

    def action_space(self, params: EnvParams | None = None) -> spaces.Discrete | spaces.MultiBinary:
        if self.scenario.action_set.counted:
            return spaces.Discrete(action_count(self.scenario))
        return spaces.MultiBinary(self.scenario.n)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (self.scenario.n,))

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: EnvParams | None = None) -> tuple[jax.Array, EnvState]:
        """Begin an episode.

        Args:
            key: A fresh JAX key, for the noise of the first readings.
            params: What `make_jax` returned. The start does not depend on it.

        Returns:
            The observation and the state of a new system.
        """
        state = self._new(jax.random.normal(key, (self.scenario.n,), jnp.float32))
        return state.system.observations, state

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> Step:
        """Run one period. A truncated episode restarts in the same step.

        Args:
            key: A fresh JAX key.
            state: What `reset` or the last `step` returned.
            action: A count, or with subset actions a 0 or a 1 for each component.
            params: What `make_jax` returned, which is also the default.

        Returns:
            The observation, the state, the reward, `terminated`, `truncated`, and an `info` that
            holds the parts of the cost and the period's own `final_observation`.
        """
        params = params or self.default_params
        outcome, first_noise = self._sampler.outcome(key, params.pool)
        system, costs = transition(self.scenario, state.system, self._checked(action), outcome)
        costs = costs.astype(jnp.float32)
        following = EnvState(system, state.time + 1)
        terminated = jnp.zeros((), bool)
        truncated = following.time >= params.max_steps_in_episode
        state = jax.tree.map(partial(jnp.where, truncated), self._new(first_noise), following)
        info = dict(zip(COST_PARTS, costs, strict=True))
        info |= {"terminated": terminated, "truncated": truncated}
        info["final_observation"] = system.observations
        if self.scenario.noisy:
            info["levels"] = system.levels
        return state.system.observations, state, -costs.sum(), terminated, truncated, info

    def _new(self, noise: jax.Array) -> EnvState:
        levels = jnp.zeros(self.scenario.n, jnp.float32)
        return EnvState(State(levels, readings(self.scenario, levels, noise)), jnp.int32(0))

    def _checked(self, action: Any) -> jax.Array:
        """A wrong shape is refused. Compiled code cannot refuse a value, so a count is clipped."""
        action, shape = jnp.asarray(action), self.action_space().shape
        if action.shape != shape:
            raise ValueError(
                f"the action has shape {action.shape}; it must have shape {shape}. "
                "Step many copies with jax.vmap"
            )
        if self.scenario.action_set.counted:
            return jnp.clip(action.astype(jnp.int32), 0, self.scenario.max_picks)
        return action > 0
