"""Means over independent episodes that remember enough to be paired, and their intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbm_gym.support.confidence import t_95

_MISSED_EVENTS = 3  # a count whose mean is above 3 comes out as 0 less than 5% of the time
_FEWEST_TO_FIT = 32  # episodes; with fewer, fitted slopes add more noise than they remove
_MOST_LEVERAGE = 0.9
_ONCE_IN_1000 = 1.7  # the half-width of a 99.9% interval, over that of a 95% one
_ROUNDING = 1e-6
_FEWEST_IN_TAIL, _MOST_IN_TAIL = 8, 40
_Z = np.linspace(0, 50, 501)


@dataclass(frozen=True)
class Estimate:
    """A mean, and each episode's share d of its deviation. The variance of the mean is Σ d²."""

    mean: float
    deviations: np.ndarray

    @classmethod
    def from_segments(cls, sums: Sequence[np.ndarray]) -> Estimate:
        """The sum of the segments' means. Each has the first few episodes of the one before."""
        deviations = np.zeros(len(sums[0]))
        for segment in sums:
            count = len(segment)
            deviations[:count] += (segment - segment.mean()) / math.sqrt(count * (count - 1))
        return cls(float(sum(segment.mean() for segment in sums)), deviations)

    @classmethod
    def pooled(cls, batches: Sequence[Estimate]) -> Estimate:
        """The mean of independent batches of about equal size."""
        deviations = np.concatenate([batch.deviations for batch in batches])
        return cls(sum(batch.mean for batch in batches) / len(batches), deviations / len(batches))

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(self.mean + other.mean, self.deviations + other.deviations)

    def __sub__(self, other: Estimate) -> Estimate:
        """The paired difference of two estimates from the same episodes."""
        return Estimate(self.mean - other.mean, self.deviations - other.deviations)

    def __rmul__(self, factor: float) -> Estimate:
        return Estimate(factor * self.mean, factor * self.deviations)

    def grouped(self, groups: np.ndarray | None) -> Estimate:
        """The same mean, where only episodes of different `groups` are independent."""
        if groups is None:
            return self
        sums = np.bincount(groups, self.deviations)
        return Estimate(self.mean, sums * math.sqrt(len(sums) / (len(sums) - 1)))

    def regressed(self, controls: Sequence[Estimate], ridge: float) -> Estimate:
        """The same mean, less the noise that `controls` of mean zero explain.

        The slopes are fitted by least squares (Owen, Monte Carlo theory, methods and examples,
        8.9). The first is drawn towards 0, as by one more episode whose first control is `ridge`.
        """
        if len(self.deviations) < _FEWEST_TO_FIT:
            return self
        design = np.column_stack([control.deviations for control in controls])
        gram = design.T @ design
        gram[0, 0] += ridge**2
        # The controls have unlike units, so the matrix is inverted with ones on its diagonal.
        sizes = np.sqrt(np.diag(gram))
        sizes[sizes == 0] = 1
        scale = np.outer(sizes, sizes)
        inverse = np.linalg.pinv(gram / scale, rcond=1e-8) / scale
        slopes = inverse @ (design.T @ self.deviations)
        mean = self.mean - slopes @ [control.mean for control in controls]
        # An episode that pulls the slopes to itself hides its residual. The jackknife undoes that.
        leverage = np.minimum(((design @ inverse) * design).sum(axis=1), _MOST_LEVERAGE)
        return Estimate(float(mean), (self.deviations - design @ slopes) / (1 - leverage))

    def beyond_the_largest(self, cap: float) -> float:
        """What episodes rarer than all of these would add to the mean, if one adds `cap` at most.

        The largest shares are fitted by a Pareto tail (Hill, Annals of Statistics 3, 1975), in
        which an episode 1/v times as rare as the largest has the share x·v^(−k). The result is
        the integral of that share, cut at `cap`, over v from 0 to 1.
        """
        count = min(_MOST_IN_TAIL, len(self.deviations) // 4)
        largest = np.sort(self.deviations - np.median(self.deviations))[-count - 1 :]
        if count < _FEWEST_IN_TAIL:
            return cap
        if largest[-1] < _ROUNDING * self.mean / len(self.deviations):
            return 0.0  # all episodes are alike
        if largest[0] <= 0:
            return cap
        k = float(np.log(largest[1:] / largest[0]).mean())
        # With v = exp(−z), the integrand is the share times exp(−z).
        log_shares = np.minimum(math.log(largest[0]) + k * (math.log(count) + _Z), math.log(cap))
        return float(np.trapezoid(np.exp(log_shares - _Z), _Z))

    def half_width(self, unseen: float = 0) -> float:
        """The half-width of a 95% interval, where an event that no episode met could add `unseen`.

        Student's interval is too short when a few large events carry the variance: a sample that
        has too few of them has both a low mean and a low spread. So it is widened by three more
        events of the size that carries the variance, Σ|d|³ / Σd². That term fades as 1 / episodes.
        """
        sizes = np.abs(self.deviations)
        variance = float(np.square(sizes).sum())
        typical = float((sizes**3).sum()) / variance if variance else 0.0
        student = t_95(len(sizes) - 1) * math.sqrt(variance)
        return math.hypot(student, _MISSED_EVENTS * max(typical, unseen))

    @property
    def error(self) -> float:
        """The half-width of the 95% interval, from the episodes alone."""
        return self.half_width()


def disagree(cost: float, cost_error: float, plain_cost: float, plain_cost_error: float) -> bool:
    """Whether two estimates differ by more than sampling explains once in about 1,000 times."""
    explained = _ONCE_IN_1000 * math.hypot(cost_error, plain_cost_error) + _ROUNDING * cost
    return abs(cost - plain_cost) > explained
