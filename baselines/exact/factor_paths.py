"""A few weighted paths of the shared factor, which stand for all of them.

Given a period's shared factors, the components grow independently. The exact joint distribution
mixes over every path of the factors. The few are chosen and weighted to match the joint
characteristic function, which is known without sampling. Where failures are dear, they also match
that function under exponential tilts, which weigh the joint tails as much as the bulk.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import logsumexp, softmax

from cbm_gym.model.factors import SharedFactor, bin_increments, shared_factor
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import EXP_LIMIT, has_dear_failures, tilt_depths, tilt_of_depth

_CANDIDATES = 400  # of each of two kinds
_PROBES = 300
_FREQUENCIES = 1.1 * np.sinh(np.linspace(-2, 2, 49))  # per standard deviation of the increment
_BULK_NORMS = 0.2, _FREQUENCIES[-1]  # the range of the lengths of a probe's argument
_RAREST_JUMP = 1e-5  # its probability in a period
_FURTHEST_LEAN = 4  # in standard deviations
# For each tilt:
_TAIL_CANDIDATES = 80
_TAIL_PROBES = 24
_TAIL_NORMS = 0.0, 3.0
_TAIL_WEIGHT = 0.03  # of a relative misfit in a tail, beside an absolute one in the bulk


class FactorPaths(NamedTuple):
    """Path j has the probability `weights[j]`.

    `counts` pairs each length of sub-step with an array (paths, factor values) of how many such
    sub-steps drew each value.
    """

    weights: np.ndarray
    counts: list[tuple[float, np.ndarray]]


class _Stretch(NamedTuple):
    """`steps` sub-steps of one `length`, and their `increments` for each bin of the uniform."""

    length: float
    steps: int
    increments: np.ndarray  # in standard deviations of the growth over all stretches


def fit_paths(
    scenario: Scenario, steps: int, most: int, tolerance: float, rng: np.random.Generator
) -> FactorPaths:
    """At most `most` paths over a period's first `steps` sub-steps.

    Paths are added until the characteristic function's root mean square misfit is below
    `tolerance`.
    """
    process, factor = scenario.components[0].process, shared_factor(scenario.copula)
    lengths, repeats = np.unique(scenario.substep_lengths[:steps], return_counts=True)
    deviation = math.sqrt(process.variance_rate * float(lengths @ repeats))
    stretches = [
        _Stretch(length, int(repeat), bin_increments(process, length) / deviation)
        for length, repeat in zip(lengths, repeats, strict=True)
    ]
    # How far a jump passes the threshold makes no difference, and matching that would waste paths.
    fatal = scenario.components[0].threshold / deviation
    capped = [each._replace(increments=np.minimum(each.increments, fatal)) for each in stretches]
    tilts = list(_tilts(scenario, factor, capped[-1]))
    counts = [_candidates(factor, stretch, tilts, rng) for stretch in capped]

    bulk = _probes(scenario.n, _PROBES, _BULK_NORMS, rng)
    misfits = [_misfits(factor, stretches, counts, 0.0, bulk)]
    for theta, involved in tilts:
        probes = _probes(involved, _TAIL_PROBES, _TAIL_NORMS, rng)
        misfits.append(_TAIL_WEIGHT * _misfits(factor, capped, counts, theta, probes))
    chosen, weights = _sparse_weights(np.hstack(misfits).view(float), most, tolerance)
    pairs = zip(stretches, counts, strict=True)
    return FactorPaths(weights, [(stretch.length, table[chosen]) for stretch, table in pairs])


def _misfits(
    factor: SharedFactor,
    stretches: list[_Stretch],
    counts: list[np.ndarray],
    theta: float,
    probes: np.ndarray,
) -> np.ndarray:
    """E[exp Σ_i (θ + iω_i)·X_i] given each path, less its exact mean: (paths, probes).

    Both are divided by the exact mean at ω = 0.
    """
    involved = probes[:, 0].sum()
    exact = np.ones(probes.shape[1], dtype=complex)
    logs = np.zeros((len(counts[0]), probes.shape[1]), dtype=complex)
    for stretch, table in zip(stretches, counts, strict=True):
        tilt = _tilt(stretch, theta)
        waves = tilt[:, None] * np.exp(1j * np.outer(stretch.increments, _FREQUENCIES))
        single = np.log(_times_complex(factor.probabilities, waves) + np.finfo(float).tiny)
        log_mean = logsumexp(involved * np.log(factor.probabilities @ tilt), b=factor.weights)
        joint = single @ probes - log_mean
        exact *= (factor.weights @ np.exp(joint)) ** stretch.steps
        logs += _times_complex(table, joint)
    return np.exp(logs) - exact


def _tilt(stretch: _Stretch, theta: float) -> np.ndarray:
    """exp(θ·x) for each bin's increment x."""
    return np.exp(np.clip(theta * stretch.increments, -EXP_LIMIT, EXP_LIMIT))


def _tilted_factor(
    factor: SharedFactor, stretch: _Stretch, theta: float, involved: int
) -> tuple[np.ndarray, float]:
    """The factor's distribution under the tilt exp(θ·Σ x_i) of so many components.

    With it comes the tilt's relative entropy, θ·E Σ x_i − log E exp(θ·Σ x_i), over the stretch.
    """
    tilt = _tilt(stretch, theta)
    moments = factor.probabilities @ tilt
    means = factor.probabilities @ (tilt * stretch.increments) / moments
    logs = np.log(factor.weights) + involved * np.log(moments)
    tilted = softmax(logs)
    return tilted, stretch.steps * (theta * involved * (tilted @ means) - logsumexp(logs))


def _tilts(
    scenario: Scenario, factor: SharedFactor, stretch: _Stretch
) -> Iterator[tuple[float, int]]:
    """θ and the number of components of each tilt: two, as many as stop the system, or all."""
    if len(factor.weights) == 1 or not has_dear_failures(scenario):
        return
    for involved in sorted({min(2, scenario.n), scenario.spares + 1, scenario.n}):

        def entropy(theta: float, involved: int = involved) -> float:
            return _tilted_factor(factor, stretch, theta, involved)[1]

        for depth in tilt_depths(scenario):
            yield tilt_of_depth(entropy, depth, 1.0), involved


def _candidates(
    factor: SharedFactor,
    stretch: _Stretch,
    tilts: list[tuple[float, int]],
    rng: np.random.Generator,
) -> np.ndarray:
    """Paths of the factor, as counts of its values, that reach far into the tails.

    A period's growth can be unusual in two ways: all sub-steps lean one way, or one is a jump.
    """
    steps = stretch.steps
    if len(factor.weights) == 1:
        return np.array([[steps]])
    means = factor.probabilities @ stretch.increments
    leaning = rng.multinomial(steps, _leaning(factor.weights, means, steps))
    jumping = rng.multinomial(steps - 1, factor.weights, _CANDIDATES)
    largest_first = np.argsort(-means)
    rarities = _RAREST_JUMP ** rng.random(_CANDIDATES) / steps
    jumps = largest_first[np.searchsorted(np.cumsum(factor.weights[largest_first])[:-1], rarities)]
    jumping[np.arange(_CANDIDATES), jumps] += 1
    tilted = [
        rng.multinomial(steps, _tilted_factor(factor, stretch, *tilt)[0], _TAIL_CANDIDATES)
        for tilt in tilts
    ]
    return np.vstack([leaning, jumping, *tilted])


def _leaning(weights: np.ndarray, means: np.ndarray, steps: int) -> np.ndarray:
    """The factor's distributions (candidates, values) that shift the sum of `means` either way."""
    centred = means - weights @ means
    centred /= math.sqrt(steps * weights @ centred**2) + 1e-9
    thetas = _FURTHEST_LEAN * np.linspace(-1, 1, 161)
    probabilities = softmax(np.log(weights) + np.outer(thetas, centred), axis=1)
    shifts = _FURTHEST_LEAN * np.linspace(-1, 1, _CANDIDATES) ** 3  # most are small
    return probabilities[np.searchsorted(steps * probabilities[:-1] @ centred, shifts)]


def _probes(n: int, count: int, norms: tuple[float, float], rng: np.random.Generator) -> np.ndarray:
    """Random arguments of the joint characteristic function, (frequencies, probes).

    Order makes no difference, so a probe is the number of components at each frequency. Probes
    involve any number of components, and lean towards the direction in which they move together.
    """
    involved = np.arange(n) < rng.integers(min(2, n), n + 1, (count, 1))
    arguments = np.where(involved, rng.normal(size=(count, n)) + rng.normal(size=(count, 1)), 0)
    arguments *= rng.uniform(*norms, (count, 1)) / np.linalg.norm(arguments, axis=1)[:, None]
    nearest = np.abs(arguments[..., None] - _FREQUENCIES).argmin(axis=-1)
    return (nearest == np.arange(len(_FREQUENCIES))[:, None, None]).sum(axis=-1)


def _times_complex(real: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`real @ matrix`, without a complex copy of the first."""
    return (real @ matrix.view(float)).view(complex)


def _sparse_weights(
    misfits: np.ndarray, most: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Few rows of `misfits`, and positive weights of sum 1 that average them to nearly 0."""
    # With this column, least squares on the cone finds the best weights of sum 1, up to scale.
    columns = np.column_stack([misfits / math.sqrt(misfits.shape[1]), np.ones(len(misfits))])
    goal = np.append(np.zeros(misfits.shape[1]), 1.0)
    # A path far in the tail has huge misfits and a tiny weight, so all are brought to length 1.
    lengths = np.linalg.norm(columns, axis=1)
    columns /= lengths[:, None]

    def best_weights(rows: list[int]) -> tuple[list[int], np.ndarray, float]:
        weights, misfit = nnls(columns[rows].T, goal, maxiter=50 * len(rows))
        return [rows[i] for i in np.flatnonzero(weights)], weights[weights > 0], misfit

    def with_best_addition(rows: list[int]) -> list[int]:
        basis = np.linalg.qr(columns[rows].T)[0]
        novelty = 1 - np.square(columns @ basis).sum(axis=1)
        gain = columns @ (goal - basis @ basis[-1]) / np.sqrt(np.maximum(novelty, 1e-13))
        return list(dict.fromkeys([*rows, int(gain.argmax())]))

    rows, weights, misfit = best_weights([int(lengths.argmin())])
    for _ in range(3 * most):
        if misfit <= tolerance:
            break
        # Once the mixture is full, its oldest distribution has to defend its place.
        kept = rows[1:] if len(rows) == most else rows
        trial = best_weights(with_best_addition(kept))
        if trial[2] < misfit:
            rows, weights, misfit = trial
        else:
            rows, weights = [*rows[1:], rows[0]], np.roll(weights, -1)
    weights = weights / lengths[rows]
    return np.array(rows), weights / weights.sum()
