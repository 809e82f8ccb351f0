"""The JAX environment's speed beside the native one's, under uniformly random actions."""

import contextlib
import os
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from cbm_gym.envs.jax import make_jax
from cbm_gym.model.loading import load
from cbm_gym.speed.stepping import COPIES, vector_timer
from cbm_gym.speed.timing import Row, Timer, duration, interleaved, new_row, ratio, timer

_PRESETS = ("2oo3", "8oo10")
_STEPS = {"pooled": 200, "exact": 8}  # in one timed call


def beside_native(rounds: int) -> list[Row]:
    """Time per step of one copy, under `jit`, `vmap` and `scan`. Compilation is stated apart."""
    if find_spec("jax") is None:
        return [new_row("Time of a JAX step over a native one", detail="jax is not installed")]
    rows = []
    with _on_one_core() as remark:
        for sampling, steps in _STEPS.items():
            for preset in _PRESETS:
                pool = sampling == "pooled"
                compiled, seconds = _jax_timer(preset, pool, steps)
                native = vector_timer(load(preset), steps=steps, pool=pool)
                name = f"Time of a JAX step over a native one, {sampling}, {preset}"
                detail = f"compiling took {duration(seconds)}{remark}"
                rows.append(ratio(name, *interleaved([compiled, native], rounds), detail=detail))
    return rows


@contextlib.contextmanager
def _on_one_core() -> Iterator[str]:
    """JAX takes every core that it may. Gives a remark where the system cannot stop that."""
    if not hasattr(os, "sched_setaffinity"):
        yield "; JAX could use every core"
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield ""
    finally:
        os.sched_setaffinity(0, allowed)


def _jax_timer(preset: str, pool: bool, steps: int) -> tuple[Timer, float]:
    """The timer, and the seconds that compiling its work took."""
    import jax

    env, params = make_jax(preset, pool=pool, horizon=None)
    step = jax.vmap(env.step, (0, 0, 0, None))

    def rollout(states: Any, keys: Any, actions: Any, params: Any) -> Any:
        def period(states: Any, inputs: Any) -> Any:
            key, actions = inputs
            observations, states, rewards, *_ = step(
                jax.random.split(key, COPIES), states, actions, params
            )
            return states, (observations, rewards)

        return jax.lax.scan(period, states, (keys, actions))

    start, wear, choices = jax.random.split(jax.random.key(0), 3)
    _, states = jax.vmap(env.reset)(jax.random.split(start, COPIES))
    actions = jax.random.randint(choices, (steps, COPIES), 0, env.num_actions)
    arguments = states, jax.random.split(wear, steps), actions, params
    compiled = jax.jit(rollout)
    call = timer(lambda: jax.block_until_ready(compiled(*arguments)))
    seconds = call() - call()  # only the first call compiles
    return lambda: call() / (steps * COPIES), seconds
