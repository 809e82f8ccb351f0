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

from cbm_gym.model.factors import bin_increments, shared_factor, shock_factor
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


class _Kind(NamedTuple):
    """One kind's sub-step, in standard deviations of its growth over all the stretches."""

    probabilities: np.ndarray  # (factor values, bins)
    increments: np.ndarray  # for each bin
    fatal: float  # the threshold


class _Stretch(NamedTuple):
    """`steps` sub-steps of one `length`, whose factor takes its values with these `weights`."""

    length: float
    steps: int
    weights: np.ndarray
    kinds: list[_Kind]

    def capped(self) -> "_Stretch":
        """The same stretch, with no increment past the threshold."""
        kinds = [k._replace(increments=np.minimum(k.increments, k.fatal)) for k in self.kinds]
        return self._replace(kinds=kinds)


class _Tilt(NamedTuple):
    """exp(θ·Σ x_i) over some components, of which `involved` holds the kinds."""

    theta: float
    involved: np.ndarray


def fit_paths(
    scenario: Scenario,
    steps: int,
    most: int,
    tolerance: float,
    rng: np.random.Generator,
    fineness: float = 1.0,
) -> FactorPaths:
    """At most `most` paths over a period's first `steps` sub-steps.

    Paths are added until the characteristic function's root mean square misfit is below
    `tolerance`. With whole shocks, the factor is the `shock_factor` of this `fineness`.
    """
    lengths, repeats = np.unique(scenario.substep_lengths[:steps], return_counts=True)
    stretches = [
        _stretch(scenario, length, int(repeat), float(lengths @ repeats), fineness)
        for length, repeat in zip(lengths, repeats, strict=True)
    ]
    # How far a jump passes the threshold makes no difference, and matching that would waste paths.
    capped = [stretch.capped() for stretch in stretches]
    tilts = list(_tilts(scenario, capped[-1]))
    counts = [_candidates(stretch, tilts, rng) for stretch in capped]

    untilted = _Tilt(0.0, np.array(scenario.kinds))
    misfits = [
        _misfits(stretches, counts, untilted, _probes(scenario.n, _PROBES, _BULK_NORMS, rng))
    ]
    for tilt in tilts:
        probes = _probes(len(tilt.involved), _TAIL_PROBES, _TAIL_NORMS, rng)
        misfits.append(_TAIL_WEIGHT * _misfits(capped, counts, tilt, probes))
    chosen, weights = _sparse_weights(np.hstack(misfits).view(float), most, tolerance)
    pairs = zip(stretches, counts, strict=True)
    return FactorPaths(weights, [(stretch.length, table[chosen]) for stretch, table in pairs])


def _stretch(
    scenario: Scenario, length: float, steps: int, whole_time: float, fineness: float
) -> _Stretch:
    kinds = []
    for component in dict(zip(scenario.kinds, scenario.expanded, strict=True)).values():
        process, threshold = component.process, component.threshold
        if process.discrete:
            factor = shock_factor(scenario.copula, process, length, int(threshold), fineness)
            increments = np.arange(threshold + 1)
        else:
            factor, increments = shared_factor(scenario.copula), bin_increments(process, length)
        deviation = math.sqrt(process.variance_rate * whole_time)
        kinds.append(_Kind(factor.probabilities, increments / deviation, threshold / deviation))
    return _Stretch(length, steps, factor.weights, kinds)


def _misfits(
    stretches: list[_Stretch], counts: list[np.ndarray], tilt: _Tilt, probes: np.ndarray
) -> np.ndarray:
    """E[exp Σ_i (θ + iω_i)·X_i] given each path, less its exact mean: (paths, probes).

    Both are divided by the exact mean at ω = 0.
    """
    # Order within a kind makes no difference, so a probe is the number of each at each frequency.
    numbers = np.zeros((len(stretches[0].kinds), len(_FREQUENCIES), len(probes)))
    for index, frequencies in enumerate(probes):
        np.add.at(numbers[:, :, index], (np.roll(tilt.involved, index), frequencies), 1)

    exact = np.ones(len(probes), dtype=complex)
    logs = np.zeros((len(counts[0]), len(probes)), dtype=complex)
    for stretch, table in zip(stretches, counts, strict=True):
        joint = -logsumexp(_log_moments(stretch, tilt)[0], b=stretch.weights)
        for kind, own in zip(stretch.kinds, numbers, strict=True):
            waves = np.exp(1j * np.outer(kind.increments, _FREQUENCIES))
            single = _times_complex(kind.probabilities, _exp(kind, tilt.theta)[:, None] * waves)
            joint = joint + np.log(single + np.finfo(float).tiny) @ own
        exact *= (stretch.weights @ np.exp(joint)) ** stretch.steps
        logs += _times_complex(table, joint)
    return np.exp(logs) - exact


def _exp(kind: _Kind, theta: float) -> np.ndarray:
    """exp(θ·x) for each bin's increment x."""
    return np.exp(np.clip(theta * kind.increments, -EXP_LIMIT, EXP_LIMIT))


def _log_moments(stretch: _Stretch, tilt: _Tilt) -> tuple[np.ndarray, np.ndarray]:
    """Given each value of the factor: log E exp(θ·Σ x_i), and the tilted mean of Σ x_i."""
    logs, means = np.zeros((2, len(stretch.weights)))
    for kind, number in zip(stretch.kinds, np.bincount(tilt.involved), strict=False):
        tilted = _exp(kind, tilt.theta)
        moments = kind.probabilities @ tilted
        logs += number * np.log(moments)
        means += number * (kind.probabilities @ (tilted * kind.increments)) / moments
    return logs, means


def _tilted_factor(stretch: _Stretch, tilt: _Tilt) -> tuple[np.ndarray, float]:
    """The factor's distribution under the tilt.

    With it comes the tilt's relative entropy, θ·E Σ x_i − log E exp(θ·Σ x_i), over the stretch.
    """
    log_moments, means = _log_moments(stretch, tilt)
    logs = np.log(stretch.weights) + log_moments
    tilted = softmax(logs)
    return tilted, stretch.steps * (tilt.theta * (tilted @ means) - logsumexp(logs))


def _tilts(scenario: Scenario, stretch: _Stretch) -> Iterator[_Tilt]:
    """Tilts of the shortest-lived components: of two, of enough to stop the system, and of all."""
    if len(stretch.weights) == 1 or not has_dear_failures(scenario):
        return
    by_life = np.array(scenario.kinds)[np.argsort(scenario.lives)]
    for number in sorted({min(2, scenario.n), scenario.spares + 1, scenario.n}):

        def entropy(theta: float, number: int = number) -> float:
            return _tilted_factor(stretch, _Tilt(theta, by_life[:number]))[1]

        for depth in tilt_depths(scenario):
            yield _Tilt(tilt_of_depth(entropy, depth, 1.0), by_life[:number])


def _candidates(stretch: _Stretch, tilts: list[_Tilt], rng: np.random.Generator) -> np.ndarray:
    """Paths of the factor, as counts of its values, that reach far into the tails.

    A period's growth can be unusual in two ways: all sub-steps lean one way, or one is a jump.
    """
    steps, weights = stretch.steps, stretch.weights
    if len(weights) == 1:
        return np.array([[steps]])
    means = np.sum([kind.probabilities @ kind.increments for kind in stretch.kinds], axis=0)
    leaning = rng.multinomial(steps, _leaning(weights, means, steps))
    jumping = rng.multinomial(steps - 1, weights, _CANDIDATES)
    largest_first = np.argsort(-means)
    rarities = _RAREST_JUMP ** rng.random(_CANDIDATES) / steps
    jumps = largest_first[np.searchsorted(np.cumsum(weights[largest_first])[:-1], rarities)]
    jumping[np.arange(_CANDIDATES), jumps] += 1
    tilted = [
        rng.multinomial(steps, _tilted_factor(stretch, tilt)[0], _TAIL_CANDIDATES) for tilt in tilts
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
    """Random arguments of the joint characteristic function, as places in `_FREQUENCIES`.

    The shape is (probes, components). Probes involve any number of components, and lean towards
    the direction in which they move together.
    """
    involved = np.arange(n) < rng.integers(min(2, n), n + 1, (count, 1))
    arguments = np.where(involved, rng.normal(size=(count, n)) + rng.normal(size=(count, 1)), 0)
    arguments *= rng.uniform(*norms, (count, 1)) / np.linalg.norm(arguments, axis=1)[:, None]
    return np.abs(arguments[..., None] - _FREQUENCIES).argmin(axis=-1)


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
