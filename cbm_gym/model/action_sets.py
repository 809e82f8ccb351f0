"""The action sets that a scenario can name. `actions` says what an action does in a scenario."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cbm_gym.model.components import Component
from cbm_gym.model.processes import Process

_HEADROOM = np.linspace(0, 1, 1025) ** 2  # dense near failure, where the expected life bends
# From the N components and their levels (..., N) to the urgency of each.
Ranking = Callable[[Sequence[Component], np.ndarray], np.ndarray]


class ActionSet(NamedTuple):
    """What a scenario's `actions` names. Other code asks this record, and never tests the name."""

    description: str
    counted: bool  # an action is a number of the most urgent components, and otherwise a subset
    ranking: Ranking | None = None  # None: the level itself

    @property
    def worst_first(self) -> bool:
        """Whether the action n means the n highest levels."""
        return self.counted and self.ranking is None


@lru_cache(maxsize=1024)
def _expected_life(process: Process, threshold: float) -> np.ndarray:
    return process.expected_life(_HEADROOM * threshold)


def _minus_remaining_life(components: Sequence[Component], levels: np.ndarray) -> np.ndarray:
    xp = levels.__array_namespace__()
    headroom = 1 - levels.astype(float)
    lives = [
        xp.interp(headroom[..., index], _HEADROOM, _expected_life(each.process, each.threshold))
        for index, each in enumerate(components)
    ]
    return -xp.stack(lives, axis=-1)


ACTION_SETS = {
    "worst": ActionSet("how many of the worst components to maintain", counted=True),
    "subset": ActionSet("which components to maintain", counted=False),
    "remaining_life": ActionSet(
        "how many of the components with the least remaining life to maintain",
        counted=True,
        ranking=_minus_remaining_life,
    ),
}
