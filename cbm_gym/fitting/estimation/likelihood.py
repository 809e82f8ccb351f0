"""Maximum likelihood for each process, on the same steps so that their AICs compare.

Each process is written in terms of its mean and variance per unit of time. Their logarithms are
free of units and nearly uncorrelated, which suits both the search and the intervals.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import digamma

from cbm_gym.fitting.estimation.noise import Covariance, NormalFit, noisy_cdf, noisy_log_likelihood
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.model.processes import PAPER_PROCESSES, Process
from cbm_gym.support.confidence import Z_95

# Steps of up to this many times the resolution are treated as rounded; longer ones as exact.
_ROUNDED_UP_TO = 16
_MAX_UNGROUPED_STEPS = 2000
_SEARCH_REACH, _FIRST_MOVE = np.array([5, 12]), 0.2  # in the logarithms of two parameters
_GAUSS_POINTS = (0.211, 0.789)  # the two-point rule for a mean over (0, 1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)

Loss = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class ProcessFit:
    """A fitted process, with 95% intervals of its parameters and of its `mean_rate`.

    `log_likelihood` is that of the readings, and `noise` is in their units.
    """

    process: Process
    log_likelihood: float
    intervals: dict[str, tuple[float, float]]
    noise: float = 0

    @property
    def aic(self) -> float:
        return 2 * (3 if self.noise else 2) - 2 * self.log_likelihood

    def to_dict(self) -> dict[str, object]:
        return {
            "process": self.process.family,
            "parameters": dataclasses.asdict(self.process),
            "reading_noise": self.noise,
            "intervals": self.intervals,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
        }


def possible_families(steps: Steps) -> list[str]:
    """The families that could have produced `steps`, if the readings are exact."""
    falls = (steps.growth < 0).any()
    return [
        family for family, process in PAPER_PROCESSES.items() if not (falls and process.monotone)
    ]


def fit_process(
    family: str, steps: Steps, resolution: float | None, intervals: bool = True
) -> ProcessFit:
    """Fit one family. With a `resolution`, readings are taken as rounded to its multiples."""
    log_likelihood = _likelihood(steps, resolution)

    def loss(point: np.ndarray) -> float:
        return -log_likelihood(_process_at(family, point))

    if resolution or family not in _EXACT_VARIANCE:
        start = np.log([steps.mean_rate, steps.variance_rate])
        best, inside = _search(loss, start, 1e-5)
    else:
        best, inside = np.log([steps.mean_rate, _EXACT_VARIANCE[family](steps)]), True
    found = _intervals(family, loss, best) if intervals and inside else {}
    return ProcessFit(_process_at(family, best), steps.log_jacobian - loss(best), found)


def fit_noisy_process(
    family: str, steps: Steps, sample: Steps, start: NormalFit, search: bool
) -> ProcessFit:
    """Fit one family and the gauge's noise to `sample`, and score them on all the `steps`.

    Without `search`, the moments of `start` are kept.
    """

    def loss(point: np.ndarray, steps: Steps = sample, normal: bool = False) -> float:
        return -noisy_log_likelihood(_process_at(family, point), np.exp(point[2]), steps, normal)

    best = np.log([start.rate, start.covariance.variance, start.covariance.noise])
    inside = True
    if search:
        best[1:], inside = _search(lambda rest: loss(np.append(best[0], rest)), best[1:], 1e-2)
    if len(sample) < len(steps):
        # The mean rate comes from all the steps, by generalised least squares.
        covariance = Covariance(*np.exp(best[1:]))
        growth, duration = covariance.whitened(steps, steps.growth, steps.duration)
        best[0] = np.log(max(growth @ duration / (duration @ duration), 1e-3 * start.rate))
    # The curvature of a sum over cells is rough, so the intervals are those of normal steps.
    intervals = _intervals(family, lambda point: loss(point, normal=True), best) if inside else {}
    log_likelihood = steps.log_jacobian - loss(best, steps)
    return ProcessFit(_process_at(family, best), log_likelihood, intervals, math.exp(best[2]))


def _process_at(family: str, point: np.ndarray) -> Process:
    return PAPER_PROCESSES[family].from_moments(*np.exp(point[:2]))


def _search(loss: Loss, start: np.ndarray, tolerance: float) -> tuple[np.ndarray, bool]:
    """The best two logarithms near `start`, and whether they are clear of the search's bounds."""
    reach, simplex = _SEARCH_REACH, start + _FIRST_MOVE * np.eye(3, 2)
    best = minimize(
        loss,
        start,
        method="Nelder-Mead",
        bounds=np.column_stack([start - reach, start + reach]),
        options={"initial_simplex": simplex, "xatol": tolerance, "fatol": tolerance},
    ).x
    return best, bool(np.all(np.abs(best - start) < reach - 0.01))


def _inverse_gaussian_variance(steps: Steps) -> float:
    return float(steps.mean_rate * np.mean(steps.excess**2 / steps.growth))


def _gamma_variance(steps: Steps) -> float:
    """The shape α solves Σ t·(log αt − ψ(αt)) = −Σ t·log(x / mean·t), for steps x over t."""
    growth, duration, mean = steps.growth, steps.duration, steps.mean_rate
    spans, counts = np.unique(duration, return_counts=True)
    spread = -np.sum(duration * np.log(growth / (mean * duration)))

    def score(log_shape: float) -> float:
        shapes = np.exp(log_shape) * spans
        return float(np.sum(counts * spans * (np.log(shapes) - digamma(shapes))) - spread)

    # 1/(2a) < log a − ψ(a) < 1/a brackets the root.
    guess = np.log(len(growth) / spread)
    return float(mean**2 / np.exp(brentq(score, guess - 1.5, guess + 0.5, xtol=1e-13)))


# The variance rate of greatest likelihood, where the mean rate is Σ growth / Σ duration.
# A family that is not listed is found by search.
_EXACT_VARIANCE: dict[str, Callable[[Steps], float]] = {
    "gamma": _gamma_variance,
    "wiener": lambda steps: steps.variance_rate,
    "inverse_gaussian": _inverse_gaussian_variance,
}


def probability_transform(
    fit: ProcessFit, steps: Steps, resolution: float | None, rng: np.random.Generator
) -> np.ndarray:
    """The process's cdf at each step: uniform on (0, 1) if the process is right."""
    if fit.noise:
        return noisy_cdf(fit.process, fit.noise, steps, normal=False)
    if not resolution:
        return fit.process.cdf(steps.growth, steps.duration)
    # A rounded step is given a random place within what its rounding allows.
    cell = resolution * steps.slopes.mean(axis=1)
    tops = steps.growth + np.outer(_GAUSS_POINTS, cell)
    low, high = (fit.process.cdf(ends, steps.duration).mean(axis=0) for ends in (tops - cell, tops))
    return low + rng.random(len(steps)) * (high - low)


def rounded_probability(
    process: Process, growth: np.ndarray, duration: np.ndarray, resolution: float | np.ndarray
) -> np.ndarray:
    """The probability that two rounded readings differ by `growth`.

    With the first true level anywhere in its rounding cell, it is the mean over s in (0, q) of
    P(growth − q + s < increment <= growth + s), where q is the resolution.
    """
    q = np.broadcast_to(resolution, growth.shape)
    if not process.monotone and np.all(q**2 < 1e-6 * process.variance_rate * duration):
        # So narrow a difference of two cdfs would be mostly rounding error.
        return q * np.exp(process.log_density(growth, duration))
    # Nodes crowd towards s = 0, where a Gamma cdf can be nearly vertical.
    position = (_NODES + 1) / 2
    upper, span = growth[:, None] + q[:, None] * position**2, duration[:, None]
    high = growth > process.mean_rate * duration + q
    probability = np.empty_like(upper)
    for rows, tail in ((high, process.sf), (~high, process.cdf)):
        ends = tail(np.array([upper[rows], upper[rows] - q[rows, None]]), span[rows])
        probability[rows] = np.abs(ends[0] - ends[1])
    return probability @ (_WEIGHTS * position)


def _likelihood(steps: Steps, resolution: float | None) -> Callable[[Process], float]:
    """The log-likelihood of the steps' growth, as a function of the process."""
    growth, duration = steps.growth, steps.duration
    if not resolution:
        return lambda process: float(process.log_density(growth, duration).sum())
    growth, duration, q, count = _grouped(growth, duration, resolution * steps.slopes.mean(axis=1))
    near = np.abs(growth) <= (_ROUNDED_UP_TO + 0.5) * q

    def log_likelihood(process: Process) -> float:
        # Divided by q, a probability is on the scale of a density.
        probability = rounded_probability(process, growth[near], duration[near], q[near])
        rounded = count[near] @ (np.log(np.maximum(probability, 1e-300)) - np.log(q[near]))
        return float(rounded + count[~near] @ process.log_density(growth[~near], duration[~near]))

    return log_likelihood


def _grouped(growth: np.ndarray, duration: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, ...]:
    """Equal steps as one, with their count. In a large table, so are those within about 3%."""
    width = 1e-6 if len(growth) <= _MAX_UNGROUPED_STEPS else 0.03
    size = np.round(np.arcsinh(growth / q) / width)
    span, cell = (np.round(np.log(values / values.min()) / width) for values in (duration, q))
    pair = np.unique(size * (span.max() + 1) + span, return_inverse=True)[1]
    _, first, group, count = np.unique_all(pair * (cell.max() + 1) + cell)
    growth, duration = (np.bincount(group, values) / count for values in (growth, duration))
    return growth, duration, q[first], count


def find_grid(growth: np.ndarray) -> float:
    """The resolution if the steps are whole multiples of one, and otherwise 0."""
    resolution = find_resolution(growth)
    return resolution if _are_whole(growth / resolution) else 0


def find_resolution(growth: np.ndarray) -> float:
    """The grid on which readings were rounded, from their differences."""
    sizes = np.unique(np.abs(growth[growth != 0]))
    first_digit = -int(np.log10(sizes[-1])) - 1
    for digits in range(first_digit, first_digit + 10):
        scaled = sizes * 10.0**digits
        if scaled[0] > 0.5 and _are_whole(scaled, within=1e-4):
            grid = np.gcd.reduce(np.round(scaled).astype(np.int64)) / 10.0**digits
            # Readings converted from another unit lie on a coarser grid than their last digit.
            return float(sizes[0] if _are_whole(sizes / sizes[0]) else grid)
    return float(sizes[0])


def _are_whole(values: np.ndarray, within: float = 0.05) -> bool:
    return bool(np.abs(values - np.round(values)).max() < within)


def _intervals(family: str, loss: Loss, best: np.ndarray) -> dict[str, tuple[float, float]]:
    """Wald intervals on the log scale, from the observed information I.

    A value whose logarithm has the gradient g lies within a factor of exp(1.96·√(gᵀ·I⁻¹·g)).
    """
    step = 1e-3
    axes = step * np.eye(len(best))
    centre = loss(best)

    def curvature(move: np.ndarray) -> float:
        return (loss(best + move) - 2 * centre + loss(best - move)) / step**2

    information = np.diag([curvature(move) for move in axes])
    for i, j in itertools.combinations(range(len(best)), 2):
        mixed = curvature(axes[i] + axes[j]) - information[i, i] - information[j, j]
        information[i, j] = information[j, i] = mixed / 2
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return {}
    covariance = np.linalg.inv(information)

    def values(point: np.ndarray) -> dict[str, float]:
        process = _process_at(family, point)
        named = dataclasses.asdict(process) | {"mean_rate": process.mean_rate}
        return named | {"reading_noise": math.exp(point[2])} if len(point) > 2 else named

    intervals = {}
    for name, value in values(best).items():
        slope = np.log([values(best + move)[name] / value for move in axes]) / step
        factor = math.exp(min(Z_95 * math.sqrt(slope @ covariance @ slope), 100))
        intervals[name] = (value / factor, value * factor)
    return intervals
