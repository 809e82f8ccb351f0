"""A period's random outcome in JAX, from the tables and recipes that the simulator reads.

`model/quantile_tables.py` describes the tables, and `model/latents.py` the copulas' recipes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cbm_gym.model.actions import ALMOST_FAILED
from cbm_gym.model.dynamics import COUNT_REACH, MOST_COUNTED, SHOCK_MARGIN, dynamics_of
from cbm_gym.model.latents import Sharing
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.quantile_tables import LATENT_GRID, UNIFORM_GRID, Grid
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.transition import Outcome, checkpoints
from cbm_gym.support.checks import whole

_POOL_CHECKPOINTS = 8
_MOST_POOLED_NUMBERS = 2**28  # 1 GB
_POOL_SEED = np.random.SeedSequence(0, spawn_key=(int.from_bytes(b"pool"),))


class Wear(NamedTuple):
    """The `growth` and `peaks` of an `Outcome`. A pool has a leading axis of periods."""

    growth: jax.Array
    peaks: jax.Array


def new_pool(scenario: Scenario, size: int) -> Wear:
    """So many periods from the simulator, always the same ones."""
    steps = checkpoints(scenario, _POOL_CHECKPOINTS)
    most = _MOST_POOLED_NUMBERS // (scenario.n * (len(steps) + 1))
    paths = sample_paths(scenario, whole("pool", size, at_most=most), _POOL_SEED, steps)
    return Wear(jnp.asarray(paths.growth[:, -1]), jnp.asarray(paths.peak))


class Sampler:
    """Draws one period of one copy. S is the number of sub-steps."""

    def __init__(self, scenario: Scenario) -> None:
        model = dynamics_of(scenario)
        self._scenario, self._model = scenario, model
        self._system, self._components = model.system[0], model.components
        self._steps = int(self._system["steps"])

    def outcome(self, key: jax.Array, pool: Wear | None) -> tuple[Outcome, jax.Array]:
        """The period, and the noise of the first readings in case a new episode follows it."""
        n = self._scenario.n
        sizes = [n, n, 2 * n if self._scenario.noisy else 0, 1 if pool else (n + 2) * self._steps]
        words = random_words(key, sum(sizes))
        share, perfect, noise, wear = jnp.split(words, np.cumsum(sizes[:-1]))
        if pool is None:
            growth, peaks = self._wear(wear.reshape(self._steps, n + 2))
        else:
            entry = wear[0] % len(pool.growth)
            growth, peaks = pool.growth[entry], pool.peaks[entry]
        normals = self._sample(self._system["gauge"], noise).reshape(2, -1)
        return Outcome(self._kept(share, perfect), growth, peaks, normals[0]), normals[1]

    def _kept(self, share: jax.Array, perfect: jax.Array) -> jax.Array:
        kept = jnp.minimum(self._sample(self._components["repair"], share), ALMOST_FAILED)
        # Halved, because a probability of 1 is stored as 2^32.
        return jnp.where(
            perfect // 2 < (self._components["perfect"] // 2).astype(np.uint32), 0, kept
        )

    def _wear(self, words: jax.Array) -> Wear:
        increments = self._increments(self._latents(words))
        path = peaks = _running(jnp.add, increments)
        if not self._components["monotone"].all():
            peaks = _running(jnp.maximum, path)
        if self._scenario.has_shocks:
            limits = self._scenario.shock_limits
            margin = jnp.where((limits > 0) & (peaks > 0), SHOCK_MARGIN, 0)
            path, peaks = path / np.maximum(limits, 1), peaks / np.maximum(limits, 1) + margin
        return Wear(path[-1], peaks)

    def _latents(self, words: jax.Array) -> jax.Array:
        """(S, N): (own + shift) × scale, from a word for each component and two shared ones."""
        system = self._system
        own = self._sample(system["own"], words[:, :-2])
        first = self._sample(system["first"], words[:, -2:-1])
        second = self._sample(system["second"], words[:, -1:])
        match Sharing(system["sharing"]):
            case Sharing.NONE:
                return own
            case Sharing.SHIFT:
                return own + first
            case Sharing.SUM:
                return own + (first + second)
            case Sharing.SCALE:
                return (own + first) * second
            case Sharing.MATRIX:
                return jnp.matmul(own, self._model.mixing.T, precision="highest") * second
            case Sharing.COUNT:
                count = jnp.floor(self._look_up(system["exp"], first + second, COUNT_REACH))
                log_frailty = self._look_up(system["log"], count, MOST_COUNTED)
                return own - (log_frailty + jnp.maximum(first + second - COUNT_REACH, 0))
            case other:
                raise NotImplementedError(other)

    def _increments(self, latents: jax.Array) -> jax.Array:
        """(S, N): of y / L, or in whole shocks for the components that wear so."""
        discrete = self._scenario.shock_limits > 0
        if discrete.all():
            return self._shocks(latents)
        shifts = jnp.asarray(self._model.shifts[: self._steps, None])
        first_rows = jnp.where(discrete, 0, self._components["increment"] + shifts)
        continuous = self._look_up(first_rows, latents, self._system["reach"])
        return (
            jnp.where(discrete, self._shocks(latents), continuous) if discrete.any() else continuous
        )

    def _shocks(self, latents: jax.Array) -> jax.Array:
        """Count the cuts that each latent passes. The last sub-step has cuts of its own."""
        cuts = np.full((self._components["cuts"].max(), self._scenario.n, 2), np.inf, np.float32)
        for i, (first_row, count) in enumerate(self._components[["increment", "cuts"]]):
            cuts[:count, i] = self._model.table[first_row : first_row + count]
        is_last = jnp.arange(self._steps)[:, None] == self._steps - 1
        limits = jnp.where(is_last, cuts[:, None, :, 1], cuts[:, None, :, 0])
        return (self._system["direction"] * latents > limits).sum(axis=0, dtype=jnp.float32)

    def _sample(self, first_row: Any, words: jax.Array) -> jax.Array:
        """A draw from a quantile table. A word's top bit picks the tail, and the rest the depth."""
        depth = (words & np.uint32(2**31 - 1)).astype(jnp.int32).astype(jnp.float32) + 0.5
        return self._interpolate(first_row, UNIFORM_GRID, depth, words >> 31)

    def _look_up(self, first_row: Any, latents: jax.Array, reach: float) -> jax.Array:
        key = jnp.minimum(jnp.abs(latents), reach) + LATENT_GRID.start
        return self._interpolate(first_row, LATENT_GRID, key, jnp.signbit(latents))

    def _interpolate(
        self, first_row: Any, grid: Grid, key: jax.Array, side: jax.Array
    ) -> jax.Array:
        bits = jax.lax.bitcast_convert_type(key, jnp.int32)
        segment = (bits >> grid.spare_bits) - grid.first_segment
        rows = first_row + 2 * segment + side.astype(jnp.int32)
        value, slope = (
            jnp.asarray(column).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for column in self._model.table.T
        )
        return value + slope * (bits & (2**grid.spare_bits - 1)).astype(jnp.float32)


def random_words(key: jax.Array, count: int) -> jax.Array:
    """`count` words of 32 random bits: a hash of each one's position, keyed by two of JAX's words.

    On a CPU, drawing every word with `jax.random.bits` takes a third of a step's time.
    """
    offset, mask = jax.random.bits(key, (2,), jnp.uint32)
    return _mixed(_mixed(jnp.arange(count, dtype=jnp.uint32) + offset) ^ mask)


def _mixed(words: jax.Array) -> jax.Array:
    """The integer hash lowbias32, in which each bit of the input flips half of the output."""
    words = (words ^ (words >> 16)) * np.uint32(0x7FEB352D)
    words = (words ^ (words >> 15)) * np.uint32(0x846CA68B)
    return words ^ (words >> 16)


def _running(combine: Callable[[Any, Any], jax.Array], values: jax.Array) -> jax.Array:
    """The running sum or maximum over the sub-steps. A CPU is quickest with a plain loop."""

    def step(so_far: jax.Array, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        so_far = combine(so_far, value)
        return so_far, so_far

    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.scan(step, jnp.zeros_like(values[0]), values)[1],
        default=lambda: jax.lax.associative_scan(combine, values),
    )
