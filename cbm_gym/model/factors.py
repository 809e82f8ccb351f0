"""The factor that a copula's components share, and the distribution of their growth given it.

Each sub-step draws one factor for the whole system. Given the factors of a stretch of sub-steps,
the components grow independently, and their increments over the stretch depend only on how often
each value of the factor came up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse, special

from cbm_gym.model.copulas import ARCHIMEDEAN, Copula
from cbm_gym.model.processes import Process

# Bins of a sub-step's uniform, even in its logit: a Gamma sub-step's mean sits in the far tail.
_EDGES = np.linspace(-18, 32, 1601)
_CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
_NEGLIGIBLE = 1e-15
BEYOND_LATTICE = 1e-9  # the probability that lies outside a lattice on either side, by default
_FRAILTY_BIN = 0.7  # in the log of the frailty, where a conditional cdf rises over about 4
_DAMPING = 16.0  # what wraps around in a convolution is scaled by exp(-_DAMPING)


@dataclass(frozen=True)
class SharedFactor:
    """A quadrature of one sub-step's factor, good to about 1e-4 in the copula's cdf.

    The factor takes its q-th value with probability `weights[q]`. Given that, each component's
    uniform falls in bin b with probability `probabilities[q, b]`, independently of the others.
    """

    weights: np.ndarray
    probabilities: np.ndarray


@dataclass(frozen=True)
class Distributions:
    """On one even lattice: `masses[j, k]` is distribution j's probability of `points[k]`.

    What a row lacks to a sum of 1 lies above the lattice.
    """

    points: np.ndarray
    masses: np.ndarray

    @property
    def spacing(self) -> float:
        """The distance between neighbouring points."""
        return float(self.points[1] - self.points[0])


@lru_cache(maxsize=2)
def shared_factor(copula: Copula) -> SharedFactor:
    """The factor of any copula that is `one_factor`, with the bins of `bin_increments`."""
    return _factor_on_bins(copula, _EDGES, 1.0)


@lru_cache(maxsize=64)
def shock_factor(
    copula: Copula, process: Process, length: float, most: int, fineness: float
) -> SharedFactor:
    """The factor whose bins are a sub-step's 0, 1, ... whole shocks, the last for `most` or more.

    The factor's values lie `fineness` times as close together as those of `shared_factor`.
    """
    shocks = np.arange(-1, most + 1)
    with np.errstate(divide="ignore"):
        edges = np.log(process.cdf(shocks, length)) - np.log(process.sf(shocks, length))
    return _factor_on_bins(copula, np.clip(edges, _EDGES[0], _EDGES[-1]), fineness)


def _factor_on_bins(copula: Copula, edges: np.ndarray, fineness: float) -> SharedFactor:
    """`edges` are logits of the uniform. The first and the last stand for 0 and 1."""
    if not copula.one_factor:
        raise ValueError(
            f"this {copula.family} copula has no shared factor; "
            "that needs one parameter, not below 0, for every pair"
        )
    if copula.independent:
        weights, below = np.ones(1), special.expit(edges)[None]
    elif copula.family in ARCHIMEDEAN:
        weights, below = _archimedean(copula.family, copula.parameter, edges, fineness)
    else:
        weights, below = _elliptical(copula.parameter, copula.df, edges, fineness)
    below[:, 0], below[:, -1] = 0, 1
    return SharedFactor(weights / weights.sum(), np.diff(below))


@lru_cache(maxsize=16)
def bin_increments(process: Process, length: float) -> np.ndarray:
    """The increment over a sub-step of this length that stands for each bin of the uniform."""
    return process.quantile(special.expit(_CENTRES), length, special.expit(-_CENTRES))


def conditional_increments(
    process: Process,
    factor: SharedFactor,
    counts: Sequence[tuple[float, np.ndarray]],
    reach: float,
    rarest: float = BEYOND_LATTICE,
) -> Distributions:
    """A component's increment over a stretch of sub-steps, given their factors.

    `counts` pairs each length of sub-step with an array (distributions, factor values) of how
    many such sub-steps drew each value. The lattice covers all but the probability `rarest`, but
    for a monotone process it ends by `reach`.
    """
    steps = [(length, int(table[0].sum())) for length, table in counts]
    points = _lattice(process, steps, reach, rarest)
    spacing, first = points[1] - points[0], round(points[0] / (points[1] - points[0]))
    period = 2 * len(points)
    spectra = np.ones((len(counts[0][1]), period // 2 + 1), dtype=complex)
    for length, table in counts:
        projection = _projection(bin_increments(process, length) / spacing, first, period)
        for spectrum, row in zip(spectra, table, strict=True):
            drawn = np.flatnonzero(row)
            single = fft.rfft(factor.probabilities[drawn] @ projection)
            spectrum *= np.prod(single ** row[drawn, None], axis=0)
    index = first + np.arange(len(points))
    masses = fft.irfft(spectra)[:, index % period] * np.exp(_DAMPING * index / period)
    return Distributions(points, masses)


def _lattice(
    process: Process, steps: list[tuple[float, int]], reach: float, rarest: float
) -> np.ndarray:
    """Even points, 0 among them, that cover the increment over these sub-steps."""
    time = sum(length * count for length, count in steps)
    low, high = process.quantile([BEYOND_LATTICE, 1 - rarest], time)
    low, high = (0.0, min(high, reach)) if process.monotone else (min(low, 0.0), high)
    # Each sub-step is rounded to the lattice, so the variance that this adds grows with them.
    # The lattice has 1,024 points for up to 16 sub-steps, and twice the points for four times more.
    size = 1024 * 2 ** math.ceil(math.log(max(sum(count for _, count in steps), 16) / 16, 4))
    spacing = (high - low) / (size - 2)
    return (math.floor(low / spacing) + np.arange(size)) * spacing


def _projection(positions: np.ndarray, first: int, period: int) -> sparse.csr_array:
    """Splits each bin between two lattice points so as to keep its mean, and damps the result."""
    below = np.floor(np.minimum(positions, period))
    index = np.concatenate([below, below + 1]).astype(int)
    share = np.concatenate([below + 1 - positions, positions - below])
    share *= np.where(index < first + period // 2, np.exp(-_DAMPING * index / period), 0)
    bins = np.tile(np.arange(len(positions)), 2)
    return sparse.csr_array((share, (bins, index % period)), shape=(len(positions), period))


def _archimedean(
    family: str, theta: float, edges: np.ndarray, fineness: float
) -> tuple[np.ndarray, np.ndarray]:
    """Marshall and Olkin (1988): P(U <= u | frailty W) = exp(−W·ψ⁻¹(u))."""
    minus_log_u = np.logaddexp(0, -edges)
    if family == "clayton":
        log_inverse = theta * minus_log_u + np.log(-np.expm1(-theta * minus_log_u))
        atoms = _gamma_frailty(1 / theta)
    elif family == "gumbel":
        log_inverse = theta * np.log(minus_log_u)
        atoms = _stable_frailty(theta)
    else:
        shortfall = np.expm1(theta * special.expit(-edges)) / math.expm1(theta)
        log_inverse = np.log(-np.log1p(-shortfall))
        atoms = _logarithmic_frailty(theta)
    log_frailty, weights = _two_points_per_bin(*atoms, _FRAILTY_BIN / fineness)
    return weights, np.exp(-np.exp(np.minimum(log_frailty[:, None] + log_inverse, 50)))


def _gamma_frailty(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Many values of the log of a Gamma(shape, 1) variable, with weights."""
    tail = 30 / shape + 9 / math.sqrt(shape)
    offset = np.linspace(-tail, math.log1p(tail), 20_000)
    return math.log(shape) + offset, np.exp(shape * (offset - np.expm1(offset)))


def _stable_frailty(theta: float) -> tuple[np.ndarray, np.ndarray]:
    """The same for a positive stable variable, as Kanter's function of an angle and an Exp(1)."""
    alpha = 1 / theta
    logit = np.arange(-14, 34, 0.2 * alpha)
    share, rest = special.expit(logit), special.expit(-logit)
    angular = (
        np.log(np.sin(alpha * np.pi * share))
        + (theta - 1) * np.log(np.sin((1 - alpha) * np.pi * share))
        - theta * np.log(np.sin(np.pi * np.minimum(share, rest)))
    )
    log_exponential = np.arange(-34, 3.5, min(0.3, 0.5 / (theta - 1)))
    weights = np.outer(share * rest, np.exp(log_exponential - np.exp(log_exponential)))
    return np.subtract.outer(angular, (theta - 1) * log_exponential).ravel(), weights.ravel()


def _logarithmic_frailty(theta: float) -> tuple[np.ndarray, np.ndarray]:
    """The same for the log-series distribution, taken as continuous beyond its first 200 values."""
    step = 0.02
    first = np.arange(1.0, 201)
    beyond = np.exp(np.arange(math.log(200.5) + step / 2, theta + 4, step))
    values = np.concatenate([first, beyond])
    widths = np.concatenate([1 / first, np.full(len(beyond), step)])
    return np.log(values), widths * np.exp(values * math.log1p(-math.exp(-theta)))


def _two_points_per_bin(
    values: np.ndarray, weights: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss quadrature: in each bin, two weighted points that keep its first three moments."""
    bins = ((values - values.min()) / width).astype(int)
    weights = weights / weights.sum()
    total = np.maximum(np.bincount(bins, weights), 1e-300)
    mean = np.bincount(bins, weights * values) / total
    offset = values - mean[bins]
    variance = np.bincount(bins, weights * offset**2) / total + 1e-18
    # With the central moments m₂ and m₃, the points are mean + s ± √(s² + m₂), where s = m₃ / 2m₂.
    shift = np.bincount(bins, weights * offset**2 * offset) / total / variance / 2
    half_gap = np.sqrt(shift**2 + variance)
    upper_share = (1 - shift / half_gap) / 2
    points = np.concatenate([mean + shift - half_gap, mean + shift + half_gap])
    masses = np.concatenate([total * (1 - upper_share), total * upper_share])
    return points[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE]


def _elliptical(
    rho: float, df: float | None, edges: np.ndarray, fineness: float
) -> tuple[np.ndarray, np.ndarray]:
    """A component's score is (√ρ·Z + √(1−ρ)·own noise) / S, where df·S² is χ², or S is 1."""
    step = 0.8 * math.sqrt(1 - rho) / fineness
    normal = step * np.arange(-round(7.5 / step), round(7.5 / step) + 1) if rho else np.zeros(1)
    lower_tail = special.expit(-np.abs(edges))
    if df is None:
        log_scale, scale_weights, depth = np.zeros(1), np.ones(1), -special.ndtri(lower_tail)
    else:
        tail = 30 / df + 6 / math.sqrt(df)
        log_scale = np.arange(-tail, math.log1p(2 * tail) / 2, 0.5 / math.sqrt(df + 4))
        scale_weights = np.exp(df * (log_scale - np.expm1(2 * log_scale) / 2))
        depth = -special.stdtrit(df, lower_tail)
    weights = np.outer(scale_weights, np.exp(-(normal**2) / 2))
    scales, normals = np.nonzero(weights > _NEGLIGIBLE * weights.sum())
    below = np.outer(np.exp(log_scale[scales]), np.sign(edges) * depth / math.sqrt(1 - rho))
    below -= math.sqrt(rho / (1 - rho)) * normal[normals, None]
    return weights[scales, normals], special.ndtr(below, out=below)
