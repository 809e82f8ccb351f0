"""What the rules and the best-known policy share: one interface and one stored form."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.kernels import ALMOST_FAILED
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown


@dataclass(frozen=True, eq=False, repr=False)
class BaselinePolicy(ABC):
    """A stateless, deterministic policy. A subclass's own fields hold JSON values."""

    scenario: Scenario

    @abstractmethod
    def picks(self, levels: np.ndarray) -> np.ndarray:
        """The components to maintain at float32 `levels`, as booleans of shape (B, N).

        With ranked actions they are always the first few of the scenario's ranking.
        """

    def __call__(self, observations: ArrayLike) -> np.ndarray:
        """An action for each of a batch of observations."""
        levels = checked_levels(self.scenario, observations)
        # Rounding to float32 must not make a working component look failed.
        narrow = np.where(levels < 1, np.minimum(levels, ALMOST_FAILED), 1).astype(np.float32)
        return self.actions(self.picks(narrow))

    def actions(self, mask: np.ndarray) -> np.ndarray:
        """The environment's actions for the components in `mask`."""
        return mask.astype(np.int8) if self.scenario.actions == "subset" else mask.sum(axis=1)

    def parameters(self) -> dict[str, Any]:
        """The keywords that rebuild this policy, given its scenario."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.scenario.name}: {self}>"

    @abstractmethod
    def __str__(self) -> str:
        """What the policy does, in words."""


def checked_levels(scenario: Scenario, observations: ArrayLike) -> np.ndarray:
    """`observations` as a float64 array of shape (B, N), all in [0, 1]."""
    wanted = f"a batch of shape (B, {scenario.n}) with levels y / L from 0 to 1"
    try:
        levels = np.asarray(observations, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"observations is {shown(observations)}; give {wanted}") from None
    if levels.ndim != 2 or levels.shape[1] != scenario.n:
        raise ValueError(f"observations has shape {levels.shape}; give {wanted}")
    if levels.size and not (levels.min() >= 0 and levels.max() <= 1):
        stray = levels[~((levels >= 0) & (levels <= 1))][0]
        raise ValueError(f"observations holds {stray}; give {wanted}")
    return levels
