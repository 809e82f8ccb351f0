"""Whether units wear at different rates: a one-way analysis of variance of the steps."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from cbm_gym.fitting.estimation.noise import Covariance
from cbm_gym.fitting.estimation.steps import Steps

_LEVEL = 0.005
_LEAST_VARIATION = 0.05  # the standard deviation of the rates, over their mean
_LEAST_RATIO = 1.25


class UnitRates(NamedTuple):
    """Each unit's rate with its weight, and the scatter of the steps about their own unit's.

    `within` is a sum of squares with `freedom` degrees of freedom, in units of the fitted variance.
    """

    units: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    within: float
    freedom: int

    @classmethod
    def of(cls, steps: Steps, labels: np.ndarray, covariance: Covariance) -> "UnitRates":
        """`labels` has the unit, or the run, of each step."""
        units, unit = np.unique(labels, return_inverse=True)
        duration, growth = covariance.whitened(steps, steps.duration, steps.growth)
        weights = np.bincount(unit, duration**2)
        rates = np.bincount(unit, duration * growth) / weights
        within = float(np.sum((growth - rates[unit] * duration) ** 2))
        return cls(units, rates, weights, max(within, 1e-12), len(steps) - len(units))

    @property
    def mean(self) -> float:
        return float(np.average(self.rates, weights=self.weights))

    @property
    def within_variance(self) -> float:
        return self.within / self.freedom if self.freedom else 1

    @property
    def f_ratio(self) -> float:
        """F = the mean square between units / the mean square within them."""
        between = self.weights @ (self.rates - self.mean) ** 2 / max(len(self.units) - 1, 1)
        return float(between / self.within_variance)

    @property
    def p_value(self) -> float:
        testable = len(self.units) > 1 and self.freedom
        return float(fdtrc(len(self.units) - 1, self.freedom, self.f_ratio)) if testable else 1

    @property
    def differ(self) -> bool:
        """Whether the differences are both significant and large enough to matter."""
        variance = (self.f_ratio - 1) * self.within_variance / self.weights.mean()
        matters = self.f_ratio > _LEAST_RATIO and variance > (_LEAST_VARIATION * self.mean) ** 2
        return bool(matters and self.p_value < _LEVEL)
