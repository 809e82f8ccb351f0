"""The spaces of the JAX environment, with the attributes and methods of gymnax's."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp


@dataclass(frozen=True)
class Discrete:
    """The whole numbers below `n`."""

    n: int
    shape: ClassVar[tuple[int, ...]] = ()
    dtype: ClassVar[Any] = jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: jax.Array) -> jax.Array:
        return jnp.isin(x, jnp.arange(self.n)).all()


@dataclass(frozen=True)
class MultiBinary:
    """`n` numbers that are each 0 or 1."""

    n: int
    dtype: ClassVar[Any] = jnp.int32

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n,)

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, 2, self.dtype)

    def contains(self, x: jax.Array) -> jax.Array:
        return jnp.all((x == 0) | (x == 1))


@dataclass(frozen=True)
class Box:
    """Arrays of one `shape`, from `low` to `high`."""

    low: float
    high: float
    shape: tuple[int, ...]
    dtype: ClassVar[Any] = jnp.float32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: jax.Array) -> jax.Array:
        return jnp.all((x >= self.low) & (x <= self.high))
