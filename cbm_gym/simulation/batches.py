"""Simulated episodes as an environment, for policies that must see each one from start to end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import checked_actions
from cbm_gym.model.policy import Policy, start_episodes
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Draws, Simulator

# Tuning and training spawn other keys from their seeds, so no seed of theirs gives these streams.
_EVALUATION_KEY = int.from_bytes(b"eval")


def evaluation_stream(seed: int, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(_EVALUATION_KEY, *key))


class Batch:
    """Some `rows` of the episodes that `stream` gives. `actions` are those of the latest period.

    `drawn` holds each period's draws for all the episodes, where they are known already.
    """

    actions: np.ndarray

    def __init__(
        self,
        scenario: Scenario,
        rows: range,
        stream: np.random.SeedSequence,
        drawn: Sequence[Draws] = (),
    ) -> None:
        self.scenario, self.rows, self.period = scenario, rows, 0
        self._stream, self._drawn = stream, drawn
        self.simulator = Simulator(scenario, len(rows), stream, first=rows.start)

    def step(self, actions: ArrayLike) -> np.ndarray:
        """Run one period, and return the parts of its cost."""
        try:
            self.actions = checked_actions(self.scenario, actions, len(self.rows)).copy()
        except ValueError as error:
            raise invalid_answer(self.simulator.observations, error) from None
        self.period += 1
        if not self._drawn:
            return self.simulator.step_checked(self.actions)
        own = (array[self.rows.start : self.rows.stop] for array in self._drawn[self.period - 1])
        return self.simulator.advance(Draws(*own), self.actions)

    def singles(self) -> list[Batch]:
        """The same episodes, to be stepped one by one."""
        return [Batch(self.scenario, range(row, row + 1), self._stream) for row in self.rows]

    def wrapper_seed(self) -> int:
        """A seed for random wrappers. Adding up to `len(rows)` to it gives no other batch's."""
        return int(self._stream.generate_state(1)[0]) // 2 + self.rows.start


def play(policy: Policy, batch: Batch) -> Iterator[np.ndarray]:
    """Take a policy through new episodes, and yield its actions in each period."""
    start_episodes(policy, len(batch.rows))
    while True:
        batch.step(policy(batch.simulator.observations))
        yield batch.actions


def thinned(simulator: Simulator, count: int) -> Simulator:
    """The first `count` copies, which go on with their own streams."""
    if count == simulator.copies:
        return simulator
    fewer = Simulator(simulator.scenario, count, seed=0)
    fewer.restore(simulator.save(slice(count)))
    fewer.streams[:] = simulator.streams[:count]
    return fewer


def invalid_answer(observations: np.ndarray, error: ValueError) -> ValueError:
    shape = observations.shape
    return ValueError(f"the policy's answer to observations of shape {shape} is invalid: {error}")
