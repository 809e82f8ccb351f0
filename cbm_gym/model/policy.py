"""What a policy is, and the one way in which it has memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import actions_for
from cbm_gym.model.beliefs import Memory, new_memory
from cbm_gym.model.levels import checked_levels, narrowed
from cbm_gym.model.records import set_field
from cbm_gym.model.scenario import Scenario


class Policy(Protocol):
    """A function from observations (B, N) to a batch of actions.

    A policy with memory also has a method `start_episodes(count)`, which says that so many new
    systems begin. It is then called once a period with all their rows, in the same order.
    """

    def __call__(self, observations: np.ndarray, /) -> np.ndarray: ...


def has_memory(policy: object) -> bool:
    return getattr(policy, "start_episodes", None) is not None


def start_episodes(policy: object, count: int) -> None:
    """Tell a policy that `count` new systems begin, if it has memory."""
    if start := getattr(policy, "start_episodes", None):
        start(count)


class OwnPolicy(ABC):
    """The base of the project's own policies. A subclass may be a frozen dataclass.

    The memory is the policy's own from `start_episodes` on, unless a caller passes one to `act`.
    """

    _memory: Memory | None = None

    @property
    @abstractmethod
    def remembers(self) -> bool:
        """Whether an action depends on earlier observations."""

    @abstractmethod
    def new_memory(self, count: int) -> Memory:
        """The memory of `count` new systems."""

    @abstractmethod
    def act(self, observations: ArrayLike, memory: Memory | None = None) -> np.ndarray:
        """The action for each of a user's observations, which are checked first."""

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        return self.act(observations)

    @property
    def start_episodes(self) -> Callable[[int], None] | None:
        """The function that begins so many episodes, or None for a policy without memory."""
        if self.remembers:
            return lambda count: set_field(self, "_memory", self.new_memory(count))
        return None

    def _own_memory(self, count: int) -> Memory:
        if not self.remembers:
            return Memory(count)
        if self._memory is None or self._memory.count != count:
            raise ValueError(
                f"this policy remembers past readings: call start_episodes({count}) on new "
                "systems, and then give it the readings of all of them, once a period"
            )
        return self._memory


class ScenarioPolicy(OwnPolicy):
    """A policy for one scenario.

    A subclass that sets `filters` has memory behind a noisy gauge: it decides on a filter's
    estimates of the levels. Any other decides on the latest observations.
    """

    scenario: Scenario
    filters: ClassVar[bool] = False

    @abstractmethod
    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """The components to maintain, as booleans (B, N), given float32 estimates of the `levels`.

        The picks are at most the crew. With counted actions they are the first few of the
        scenario's ranking, which goes by the `readings`.
        """

    @property
    def remembers(self) -> bool:
        return self.filters and self.scenario.noisy

    def new_memory(self, count: int) -> Memory:
        return new_memory(self.scenario, count) if self.filters else Memory(count)

    def picks(self, readings: np.ndarray, memory: Memory | None = None) -> np.ndarray:
        """One inspection: take in float32 `readings`, decide, and remember what was picked."""
        memory = memory or self._own_memory(len(readings))
        picks = self.decide(memory.observe(readings), readings)
        memory.maintain(picks)
        return picks

    def act(self, observations: ArrayLike, memory: Memory | None = None) -> np.ndarray:
        readings = narrowed(checked_levels(self.scenario, observations))
        return actions_for(self.scenario, self.picks(readings, memory))
