"""The degradation processes. `x` is an increment and `t` the time over which it grows.

A family is one subclass of `Process`, listed in `PROCESSES`. No other code names a family.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.support.checks import number
from cbm_gym.support.lazy import LazyModule

special = LazyModule("scipy.special")  # so that loading a scenario stays quick
# A Brownian path that is seen every h crosses as if its threshold were this × σ·√h higher.
OVERSHOOT = 0.5826
_ROUNDING_SLACK = 0.01  # of a shock: a headroom worked out from a float32 level is not quite whole
_LIFE_DEVIATIONS, _LIFE_NODES = 10, 96  # the reach of the quadrature for a mean life, and its size
_HALVINGS, _FIRST_STRIDE = 46, 32.0  # of a bisection on log(x / mean), which ends within 1e-12


@dataclass(frozen=True)
class Process:
    """A process with independent, stationary increments and positive parameters."""

    family: ClassVar[str]  # in a scenario file
    label: ClassVar[str]  # in a sentence
    monotone: ClassVar[bool] = True  # the solvers take any other path to be Brownian
    discrete: ClassVar[bool] = False  # whole increments, which have no density and need no quantile

    def __post_init__(self) -> None:
        for field in fields(self):
            value = number(f"process.{field.name}", getattr(self, field.name), above=0)
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_moments(cls, mean_rate: float, variance_rate: float) -> Self:
        """The member of the family with this mean and variance per unit of time."""
        raise NotImplementedError

    @property
    def mean_rate(self) -> float:
        """The mean growth per unit of time."""
        raise NotImplementedError

    @property
    def variance_rate(self) -> float:
        """The variance of the growth per unit of time."""
        raise NotImplementedError

    def cdf(self, x: Any, t: Any) -> np.ndarray:
        """P(increment <= x)."""
        raise NotImplementedError

    def sf(self, x: Any, t: Any) -> np.ndarray:
        """P(increment > x), accurate in the upper tail."""
        raise NotImplementedError

    def at_least(self, x: Any, t: Any) -> np.ndarray:
        """P(increment >= x): the probability that a headroom of x is used up."""
        return self.sf(x, t)

    def log_density(self, x: Any, t: Any) -> np.ndarray:
        """The log of the increment's density, inside its support."""
        raise NotImplementedError

    def quantile(self, u: ArrayLike, t: float, complement: ArrayLike | None = None) -> np.ndarray:
        """The inverse of `cdf`. Give 1 − u as `complement` to keep the far upper tail exact."""
        lower = np.array(u, dtype=float)
        upper = 1 - lower if complement is None else np.asarray(complement, dtype=float)
        high = lower > 0.5
        result = np.empty_like(lower)
        result[high] = self._inverse(upper[high], t, upper_tail=True)
        result[~high] = self._inverse(lower[~high], t, upper_tail=False)
        return result

    def expected_life(self, headroom: ArrayLike) -> np.ndarray:
        """The mean time to grow by `headroom`: the integral of `cdf(headroom, t)` over t."""
        x = np.asarray(headroom, dtype=float)[..., None]
        # The integrand falls from 1 to 0 within this window.
        scale = self.variance_rate / self.mean_rate
        spread = _LIFE_DEVIATIONS * np.sqrt(scale * x)
        start = np.maximum(x - spread, 0) / self.mean_rate
        end = (x + spread + _LIFE_DEVIATIONS * scale) / self.mean_rate
        nodes, weights = np.polynomial.legendre.leggauss(_LIFE_NODES)
        times = start + (end - start) * (nodes + 1) / 2
        return (start + (end - start) / 2 * (self.cdf(x, times) @ weights)[..., None])[..., 0]

    def _inverse(self, probability: np.ndarray, t: float, upper_tail: bool) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Gamma(Process):
    """The increment over t is Gamma(shape·t, rate).

    Attributes:
        shape: The shape per unit of time, α.
        rate: The rate β, which is one over the scale.
    """

    family: ClassVar[str] = "gamma"
    label: ClassVar[str] = "Gamma"
    shape: float
    rate: float

    @classmethod
    def from_moments(cls, mean_rate: float, variance_rate: float) -> Self:
        return cls(mean_rate**2 / variance_rate, mean_rate / variance_rate)

    @property
    def mean_rate(self) -> float:
        return self.shape / self.rate

    @property
    def variance_rate(self) -> float:
        return self.shape / self.rate**2

    def cdf(self, x: Any, t: Any) -> np.ndarray:
        return special.gammainc(self.shape * t, self.rate * np.maximum(x, 0))

    def sf(self, x: Any, t: Any) -> np.ndarray:
        return special.gammaincc(self.shape * t, self.rate * np.maximum(x, 0))

    def log_density(self, x: Any, t: Any) -> np.ndarray:
        shape = self.shape * t
        return shape * np.log(self.rate * x) - np.log(x) - self.rate * x - special.gammaln(shape)

    def _inverse(self, probability: np.ndarray, t: float, upper_tail: bool) -> np.ndarray:
        inverse = special.gammainccinv if upper_tail else special.gammaincinv
        return inverse(self.shape * t, probability) / self.rate


@dataclass(frozen=True)
class Wiener(Process):
    """The increment over t is Normal(drift·t, sigma²·t).

    Attributes:
        drift: The mean growth per unit of time, μ.
        sigma: The standard deviation of the growth over one unit of time.
    """

    family: ClassVar[str] = "wiener"
    label: ClassVar[str] = "Wiener"
    monotone: ClassVar[bool] = False
    drift: float
    sigma: float

    @classmethod
    def from_moments(cls, mean_rate: float, variance_rate: float) -> Self:
        return cls(mean_rate, variance_rate**0.5)

    @property
    def mean_rate(self) -> float:
        return self.drift

    @property
    def variance_rate(self) -> float:
        return self.sigma**2

    def cdf(self, x: Any, t: Any) -> np.ndarray:
        return special.ndtr(self._standard(x, t))

    def sf(self, x: Any, t: Any) -> np.ndarray:
        return special.ndtr(-self._standard(x, t))

    def log_density(self, x: Any, t: Any) -> np.ndarray:
        return -(self._standard(x, t) ** 2 + np.log(2 * np.pi * self.variance_rate * t)) / 2

    def expected_life(self, headroom: ArrayLike) -> np.ndarray:
        """The mean of the first passage time."""
        return np.asarray(headroom, dtype=float) / self.drift

    def _standard(self, x: Any, t: Any) -> np.ndarray:
        return (np.asarray(x) - self.drift * t) / (self.sigma * np.sqrt(t))

    def _inverse(self, probability: np.ndarray, t: float, upper_tail: bool) -> np.ndarray:
        deviation = self.sigma * np.sqrt(t) * special.ndtri(probability)
        return self.drift * t + (-deviation if upper_tail else deviation)


@dataclass(frozen=True)
class InverseGaussian(Process):
    """The increment over t is IG(mean·t, shape·t²).

    Attributes:
        mean: The mean growth per unit of time, ν.
        shape: The shape λ of the growth over one unit of time.
    """

    family: ClassVar[str] = "inverse_gaussian"
    label: ClassVar[str] = "inverse Gaussian"
    mean: float
    shape: float

    @classmethod
    def from_moments(cls, mean_rate: float, variance_rate: float) -> Self:
        return cls(mean_rate, mean_rate**3 / variance_rate)

    @property
    def mean_rate(self) -> float:
        return self.mean

    @property
    def variance_rate(self) -> float:
        return self.mean**3 / self.shape

    def cdf(self, x: Any, t: Any) -> np.ndarray:
        z, reflected = self._terms(x, t)
        return np.minimum(special.ndtr(z) + reflected, 1)

    def sf(self, x: Any, t: Any) -> np.ndarray:
        z, reflected = self._terms(x, t)
        return np.maximum(special.ndtr(-z) - reflected, 0)

    def log_density(self, x: Any, t: Any) -> np.ndarray:
        exponent = self.shape * (x - self.mean * t) ** 2 / (self.mean**2 * x)
        return (np.log(self.shape * t**2 / (2 * np.pi)) - 3 * np.log(x) - exponent) / 2

    def _terms(self, x: Any, t: Any) -> tuple[np.ndarray, np.ndarray]:
        """Equation 2-4, its second term written with erfcx so that it cannot overflow."""
        mean = self.mean * t
        ratio = np.clip(x / mean, 1e-200, 1e200)
        root = np.sqrt(self.shape * t**2 / mean / ratio)
        z = root * (ratio - 1)
        return z, special.erfcx(root * (ratio + 1) / np.sqrt(2)) * np.exp(-(z**2) / 2) / 2

    def _inverse(self, probability: np.ndarray, t: float, upper_tail: bool) -> np.ndarray:
        # Bisection on the log: SciPy's own inverse takes seconds and fails in a sub-step's tails.
        log_ratio = np.zeros_like(probability)
        for halving in range(_HALVINGS):
            x = self.mean * t * np.exp(log_ratio)
            too_low = self.sf(x, t) > probability if upper_tail else self.cdf(x, t) < probability
            log_ratio += np.where(too_low, _FIRST_STRIDE, -_FIRST_STRIDE) / 2**halving
        return self.mean * t * np.exp(log_ratio)


@dataclass(frozen=True)
class Poisson(Process):
    """Wear by whole shocks: the increment over t is Poisson(rate·t).

    Attributes:
        rate: The mean number of shocks per unit of time.
    """

    family: ClassVar[str] = "poisson"
    label: ClassVar[str] = "Poisson"
    discrete: ClassVar[bool] = True
    rate: float

    @classmethod
    def from_moments(cls, mean_rate: float, variance_rate: float) -> Self:
        """The process with this mean per unit of time, which is also its variance."""
        return cls(mean_rate)

    @property
    def mean_rate(self) -> float:
        return self.rate

    @property
    def variance_rate(self) -> float:
        return self.rate

    def cdf(self, x: Any, t: Any) -> np.ndarray:
        return np.where(np.less(x, 0), 0.0, special.pdtr(np.floor(x), self.rate * t))

    def sf(self, x: Any, t: Any) -> np.ndarray:
        return np.where(np.less(x, 0), 1.0, special.pdtrc(np.floor(x), self.rate * t))

    def at_least(self, x: Any, t: Any) -> np.ndarray:
        return self.sf(np.ceil(np.subtract(x, _ROUNDING_SLACK)) - 1, t)

    def expected_life(self, headroom: ArrayLike) -> np.ndarray:
        """The mean time until so many shocks have come."""
        return np.asarray(headroom, dtype=float) / self.rate


PAPER_PROCESSES: dict[str, type[Process]] = {
    process.family: process for process in (Gamma, Wiener, InverseGaussian)
}
PROCESSES = PAPER_PROCESSES | {Poisson.family: Poisson}
