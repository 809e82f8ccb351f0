"""The policy of a zero-shot agent, in NumPy: one network for every drawn system."""

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.agents.policy import ACTIVATIONS, Networks, mlp_outputs
from cbm_gym.model.actions import first_of
from cbm_gym.model.beliefs import Memory, Rows
from cbm_gym.model.context import SLOTS, Context, observation_size
from cbm_gym.model.policy import OwnPolicy
from cbm_gym.networks.values import check_layers
from cbm_gym.support.checks import choice

COUNTS = SLOTS + 1  # The network chooses how many of the worst components to maintain.


def worst(observations: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The actions (B, 6) that pick so many of the highest levels."""
    order = np.argsort(-observations[:, :SLOTS], axis=1, kind="stable")
    return first_of(order, counts).astype(np.int8)


class FrameStack(Memory):
    """The latest observations side by side, oldest first, as Stable-Baselines3 stacks them."""

    def __init__(self, count: int, frames: int, size: int) -> None:
        super().__init__(count)
        self._stack = np.zeros((count, frames * size), np.float32)

    def restart(self, rows: Rows = slice(None), *, new: bool = True) -> None:
        self._stack[rows] = 0

    def observe(self, readings: np.ndarray) -> np.ndarray:
        self._stack = np.hstack([self._stack[:, readings.shape[1] :], readings])
        return self._stack


class ZeroShotPolicy(OwnPolicy):
    """Maps observations of `CBM-drawn-v0` to its actions. With several `frames` it has memory."""

    def __init__(self, context: Context, frames: int, networks: Networks) -> None:
        ((activation, layers),) = networks.items()
        choice("activation", activation, ACTIVATIONS)
        self._size, self._frames = observation_size(context), frames
        check_layers(layers, frames * self._size, COUNTS)
        self.context, self.networks = context, networks

    @property
    def remembers(self) -> bool:
        return self._frames > 1

    def new_memory(self, count: int) -> Memory:
        return FrameStack(count, self._frames, self._size)

    def act(self, observations: ArrayLike, memory: Memory | None = None) -> np.ndarray:
        batch = np.asarray(observations, np.float32)
        if batch.ndim != 2 or batch.shape[1] != self._size:
            raise ValueError(
                f"observations has shape {batch.shape}, and this agent needs (B, {self._size}). "
                f'Score it with evaluate(agent, scenario, context="{self.context}")'
            )
        inputs = (memory or self._own_memory(len(batch))).observe(batch)
        return worst(batch, mlp_outputs(self.networks, inputs).argmax(axis=1))
