"""Means over independent episodes that remember enough to be paired."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit


@dataclass(frozen=True)
class Estimate:
    """A mean, and each episode's share of its deviation. Their squares sum to its variance."""

    mean: float
    deviations: NDArray[np.float64]

    @classmethod
    def from_stages(cls, totals: Sequence[NDArray[np.float64]]) -> Estimate:
        """The sum of the stages' means, where each stage holds the first few episodes."""
        deviations = np.zeros(len(totals[0]))
        for stage in totals:
            count = len(stage)
            deviations[:count] += (stage - stage.mean()) / math.sqrt(count * (count - 1))
        return cls(float(sum(stage.mean() for stage in totals)), deviations)

    @classmethod
    def pooled(cls, batches: Sequence[Estimate]) -> Estimate:
        """The mean of independent batches of about equal size."""
        deviations = np.concatenate([batch.deviations for batch in batches])
        return cls(sum(batch.mean for batch in batches) / len(batches), deviations / len(batches))

    def __sub__(self, other: Estimate) -> Estimate:
        """The paired difference of two estimates from the same episodes."""
        return Estimate(self.mean - other.mean, self.deviations - other.deviations)

    @property
    def error(self) -> float:
        """The half-width of the 95% interval."""
        variance = float(np.square(self.deviations).sum())
        return float(stdtrit(len(self.deviations) - 1, 0.975)) * math.sqrt(variance)
