"""Print the bias of the JAX environment's pool: a rule's cost on it, over its true cost."""

from typing import Any

import jax
import numpy as np

import cbm_gym
from cbm_gym.envs import make_jax
from cbm_gym.support.confidence import Z_95

EPISODES, LIMIT, SEED = 16_384, 0.7, 0


def rule(observations: Any) -> Any:
    return (observations > LIMIT).sum(axis=-1)


def pooled_costs(preset: str) -> np.ndarray:
    """Each episode's discounted cost. Its last period stands for all the later ones."""
    env, params = make_jax(preset, pool=True, horizon=None)
    weights = env.discount ** np.arange(env.scenario.horizon)
    weights[-1] /= 1 - env.discount

    def episode(key: jax.Array, params: Any) -> jax.Array:
        def period(carry: Any, key: jax.Array) -> Any:
            observation, state, reward, *_ = env.step(key, carry[1], rule(carry[0]), params)
            return (observation, state), -reward

        keys = jax.random.split(key, len(weights) + 1)
        return jax.lax.scan(period, env.reset(keys[0], params), keys[1:])[1] @ weights

    keys = jax.random.split(jax.random.key(SEED), EPISODES)
    return np.asarray(jax.jit(jax.vmap(episode, (0, None)))(keys, params), float)


if __name__ == "__main__":
    for preset in ("2oo3", "8oo10"):
        costs, truth = pooled_costs(preset), cbm_gym.evaluate(rule, preset, seed=SEED)
        error = np.hypot(Z_95 * costs.std() / EPISODES**0.5, truth.cost_error)
        print(f"{preset}: {costs.mean() / truth.cost - 1:+.2%} ± {error / truth.cost:.2%}")
