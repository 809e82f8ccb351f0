"""Tell a gauge's error from the wear.

An error in one reading lengthens one step and shortens the next, so the steps' covariance is
tridiagonal. Its factorisation is the Kalman filter: it gives each reading's innovation, the part
that earlier readings did not predict. For a Wiener process the innovations' likelihood is exact
(Whitmore, 1995). For another, an innovation is taken as the process's own increment plus the
normal error of the filter and the gauge, which is exact as the noise goes to 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.model.processes import Process

# log(noise² / the variance of a usual step): from no noise to a process with no scatter.
_LOG_RATIOS, NO_NOISE = np.linspace(-8, 16, 9), -np.inf
NOISE_GAIN = 4  # in log-likelihood: exact readings give as much about once in 400 tables
_LEAST_NOISE = 0.6  # of the last digit; rounding alone gives 0.29
_LEAST_SHARE = 0.02  # of a step's variance
_HALF_CHI2_95 = 1.92  # the drop in log-likelihood at the end of a 95% interval
_STEPS_CONVOLVED = 1000
_CELLS = np.linspace(0, 1, 25)


@dataclass(frozen=True)
class Covariance:
    """The process's `variance` per unit of time, and the gauge's `noise` in its own units."""

    variance: float
    noise: float = 0

    def innovations(self, steps: Steps, *columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The innovations (columns, steps) of values that are as correlated as the steps are,
        and their variances (steps,)."""
        if not self.noise:
            return np.array(columns), self.variance * steps.duration
        variances, gains = self._factors(steps)
        band = np.array([np.ones(len(steps)), np.append(gains, 0)])
        solved, _ = lapack.dtbtrs(band, np.array(columns).T, uplo="L", diag="U")
        return solved.T, variances

    def whitened(self, steps: Steps, *columns: np.ndarray) -> np.ndarray:
        """The columns, transformed as makes the steps uncorrelated, with variance 1."""
        innovations, variances = self.innovations(steps, *columns)
        return innovations / np.sqrt(variances)

    def start_errors(self, steps: Steps, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the error in each step's first level, given the later steps."""
        # The filter runs backwards in time.
        back = replace(steps, start=-steps.end, end=-steps.start, slopes=steps.slopes[:, ::-1])
        back = back.take(np.arange(len(steps))[::-1])
        (errors,), variances = self.innovations(back, back.growth - rate * back.duration)
        own = (self.noise * steps.slopes[:, 0]) ** 2
        gains = own / variances[::-1]
        return -gains * errors[::-1], own * (1 - gains)

    def _factors(self, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """Σ = L·D·Lᵀ, where Σ[i, i] = σ²·t + before + after and Σ[i, i + 1] = −after.

        `before` and `after` are the variances of the errors at the step's ends, in levels.
        """
        before, after = (self.noise * steps.slopes.T) ** 2
        diagonal = self.variance * steps.duration + before + after
        return lapack.dpttrf(diagonal, np.where(steps.follows, -after[:-1], 0))[:2]


@dataclass(frozen=True)
class NormalFit:
    """A Wiener process seen through a noisy gauge, which fits the moments of any other."""

    rate: float
    covariance: Covariance
    log_likelihood: float


def normal_fit(steps: Steps, log_ratio: float | None = None) -> NormalFit:
    """The best fit with this log(noise² / a usual step's variance), or with any."""
    usual = float(np.median(steps.duration / steps.slopes[:, 1] ** 2))

    def profile(log_ratio: float) -> NormalFit:
        # With innovations g and t of variance σ²·v: rate = Σ(g·t/v) / Σ(t²/v), by least squares.
        shape = Covariance(1, np.sqrt(usual * np.exp(log_ratio)))
        (growth, duration), variances = shape.innovations(steps, steps.growth, steps.duration)
        rate = np.sum(growth * duration / variances) / np.sum(duration**2 / variances)
        variance = max(np.mean((growth - rate * duration) ** 2 / variances), 1e-300)
        log_likelihood = -(np.log(2 * np.pi * variance * variances).sum() + len(steps)) / 2
        return NormalFit(rate, Covariance(variance, shape.noise * variance**0.5), log_likelihood)

    if log_ratio is not None:
        return profile(log_ratio)
    best = int(np.argmax([profile(trial).log_likelihood for trial in _LOG_RATIOS]))
    if best == 0:
        return profile(_LOG_RATIOS[0])
    found = minimize_scalar(
        lambda trial: -profile(trial).log_likelihood,
        bounds=_LOG_RATIOS[[best - 1, min(best + 1, len(_LOG_RATIOS) - 1)]],
        options={"xatol": 0.02},
    )
    return profile(found.x)


def visible_noise(steps: Steps, grid: float) -> NormalFit | None:
    """The fit with noise, if that is clearly better, and more than rounding to `grid` explains."""
    noisy, exact = normal_fit(steps), normal_fit(steps, NO_NOISE)
    better = noisy.log_likelihood - exact.log_likelihood > NOISE_GAIN
    matters = noisy.covariance.variance < (1 - _LEAST_SHARE) * exact.covariance.variance
    return noisy if better and matters and noisy.covariance.noise > _LEAST_NOISE * grid else None


def hidden_scatter(steps: Steps, best: NormalFit) -> tuple[NormalFit, float] | None:
    """Where the noise may be all the scatter that there is: a fit to use, and a limit.

    The likelihood may then peak at a process with no variance, which would plan for lives that
    are all alike. So the fit is the median of the standard deviations weighted by their
    likelihood, and the limit the variance at their 95% point.
    """
    if best.log_likelihood - normal_fit(steps, _LOG_RATIOS[-1]).log_likelihood > _HALF_CHI2_95:
        return None
    log_ratios = np.linspace(_LOG_RATIOS[-1], -3, 77)
    fits = [normal_fit(steps, log_ratio) for log_ratio in log_ratios]
    spreads = np.sqrt([fit.covariance.variance for fit in fits])
    weights = np.exp([fit.log_likelihood - best.log_likelihood for fit in fits])
    total = np.cumsum(weights * np.abs(np.gradient(spreads)))
    median, limit = np.searchsorted(total, total[-1] * np.array([0.5, 0.95]))
    return fits[median], fits[limit].covariance.variance


def noisy_log_likelihood(process: Process, noise: float, steps: Steps, normal: bool) -> float:
    """The log-likelihood of the levels; with `normal`, as if the increments were normal.

    In a long table, what the process's own shape adds is scaled up from a sample of the steps.
    """
    errors, variances = _innovations(process, noise, steps)
    terms = -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2
    if normal or not process.monotone:
        return float(terms.sum())
    some = slice(None, None, (len(steps) - 1) // _STEPS_CONVOLVED + 1)
    masses, scores, spread, _ = _cells(process, errors[some], variances[some], steps.duration[some])
    density = np.sum(masses * np.exp(-(scores**2) / 2), axis=1) / (spread * np.sqrt(2 * np.pi))
    # Differences of a cdf near 1 say nothing below this.
    own = np.log(np.maximum(density, 1e-14 / np.sqrt(variances[some])))
    return float(terms.sum() + len(steps) * np.mean(own - terms[some]))


def noisy_cdf(process: Process, noise: float, steps: Steps, normal: bool) -> np.ndarray:
    """The cdf of each reading given those before it; with `normal`, for normal increments."""
    errors, variances = _innovations(process, noise, steps)
    if normal or not process.monotone:
        return ndtr(errors / np.sqrt(variances))
    masses, scores, _, below = _cells(process, errors, variances, steps.duration)
    return below + np.sum(masses * ndtr(scores), axis=1)


def _innovations(process: Process, noise: float, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    excess = steps.growth - process.mean_rate * steps.duration
    (errors,), variances = Covariance(process.variance_rate, noise).innovations(steps, excess)
    return errors, variances


def _cells(
    process: Process, errors: np.ndarray, variances: np.ndarray, duration: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut the increments that could explain each innovation into cells.

    Returns the cells' probabilities, the normal error that each leaves as a score, that error's
    standard deviation, and the probability below the first cell.
    """
    mean, own = process.mean_rate * duration, process.variance_rate * duration
    seen, spread = mean + errors, np.sqrt(np.maximum(variances - own, 1e-12 * variances))
    # The cells span 5 standard deviations of the error, within 6 of the increment and its tail.
    tail = 20 * process.variance_rate / process.mean_rate
    low = np.maximum(np.maximum(seen - 5 * spread, mean - 6 * np.sqrt(own)), 0)
    high = np.minimum(seen + 5 * spread, mean + 6 * np.sqrt(own) + tail)
    width = np.maximum(high - low, np.minimum(spread, np.sqrt(own)))
    # Cells crowd towards 0, where a Gamma density can be infinite.
    edges = low[:, None] + width[:, None] * np.where(low[:, None] > 0, _CELLS, _CELLS**1.5)
    cdf = process.cdf(edges, duration[:, None])
    scores = (seen[:, None] - (edges[:, 1:] + edges[:, :-1]) / 2) / spread[:, None]
    return np.diff(cdf), scores, spread, cdf[:, 0]
