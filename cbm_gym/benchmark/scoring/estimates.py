"""Means over independent episodes that remember enough to be paired."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Stages = Sequence[NDArray[np.float64]]  # each holds the first few episodes of the one before


@dataclass(frozen=True)
class Estimate:
    """A mean, and each episode's share of its deviation. Their squares sum to its variance."""

    mean: float
    deviations: NDArray[np.float64]

    @classmethod
    def from_stages(cls, totals: Stages, block: int = 1) -> Estimate:
        """The sum of the stages' means. Episodes may depend on others in the same `block`."""
        deviations = np.zeros(math.ceil(len(totals[0]) / block))
        for stage in totals:
            shares = np.add.reduceat(stage - stage.mean(), np.arange(0, len(stage), block))
            count = len(shares)
            deviations[:count] += shares / len(stage) * math.sqrt(count / (count - 1))
        return cls(float(sum(stage.mean() for stage in totals)), deviations)

    @classmethod
    def controlled(cls, totals: Stages, controls: Stages, block: int) -> Estimate:
        """The same mean, less the noise that a control of mean zero explains."""
        signal, noise = (cls.from_stages(each).deviations for each in (totals, controls))
        slope = signal @ noise / (noise @ noise) if noise.any() else 0.0
        pairs = zip(totals, controls, strict=True)
        return cls.from_stages([total - slope * control for total, control in pairs], block)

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
