"""Weighted periods that reach the failures too rare for a plain sample, under any copula.

A period is a sum of independent sub-steps, each a draw from one pool of copula samples. Tilting the
pool by exp(θ·x) makes large growth common. A path's likelihood ratio then depends on its total
growth X alone, so a mixture of tilts, of which one is 0, has the bounded weight

    1 / Σ_k share_k · exp(θ_k·X − log E exp(θ_k·X))

This is importance sampling from a defensive mixture.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtri

from cbm_gym.model.copula_pool import CopulaPools, Pool, subsets_of
from cbm_gym.model.costs import component_pm_costs, failure_cost
from cbm_gym.model.paths import Paths
from cbm_gym.model.processes import Process
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.support.jit import kernel

_DEAR = 1000  # periods of upkeep: a dearer failure is kept so rare that few samples show one
_NEGLIGIBLE_SHARE = 1e-4  # of the upkeep
_RAREST = 1e-14  # sums of probabilities near 1 cannot resolve less
_SHALLOWEST_SCORE = 2.0
_DEPTHS = 4
_PLAIN_SHARE = 1 / 3  # of the paths, which are not tilted
_LOGITS = np.linspace(-25, 40, 4001)  # of the probabilities at which quantiles are tabled
EXP_LIMIT = 600  # beyond this, exp overflows


def has_dear_failures(scenario: Scenario) -> bool:
    """Whether failures that a plain sample hardly meets can rule the cost."""
    return dearest_failure(scenario) > _DEAR * _upkeep(scenario)


def dearest_failure(scenario: Scenario) -> float:
    """The cost of a system failure, plus the largest surcharge on a failed component."""
    if_working, if_failed = component_pm_costs(scenario)
    return failure_cost(scenario) + float((if_failed - if_working).max())


def deepest_score(scenario: Scenario) -> float:
    """The normal score of a failure so rare that it adds a hundredth to the upkeep."""
    return float(-ndtri(rarest_probability(scenario) * 0.01 / _NEGLIGIBLE_SHARE))


def rarest_probability(scenario: Scenario) -> float:
    """The probability of a failure in one period below which it hardly adds to the cost."""
    if not has_dear_failures(scenario):
        return _NEGLIGIBLE_SHARE / _DEAR
    return max(_NEGLIGIBLE_SHARE * _upkeep(scenario) / dearest_failure(scenario), _RAREST)


def tilt_depths(scenario: Scenario) -> np.ndarray:
    """The relative entropies z² / 2 of tilts that reach events of the normal scores z."""
    return np.linspace(_SHALLOWEST_SCORE, deepest_score(scenario), _DEPTHS) ** 2 / 2


def _upkeep(scenario: Scenario) -> float:
    """What a period would cost if each component got PM just before it failed."""
    renewals = np.minimum(scenario.interval / scenario.lives, 1)
    preventive = renewals @ component_pm_costs(scenario)[0] + renewals.max() * scenario.costs.setup
    return scenario.costs.inspection + float(preventive)


def tilt_of_depth(entropy: Callable[[float], float], depth: float, guess: float) -> float:
    """The θ at which the rising function `entropy` reaches `depth`, by halving on a log scale.

    A bounded sample may never reach that depth, and θ is then e^8 times the `guess`.
    """
    theta = guess
    for halving in range(16):
        theta *= math.exp((4 if entropy(theta) < depth else -4) / 2**halving)
    return theta


def _tilt_for(depth: float, log_weights: np.ndarray, values: np.ndarray, steps: int) -> float:
    """The θ that tilts the sum of `steps` draws of `values` to the relative entropy `depth`."""

    def entropy(theta: float) -> float:
        exponents = log_weights + theta * values
        tilted = np.exp(exponents - exponents.max())
        log_mean = exponents.max() + math.log(tilted.sum())
        return steps * (theta * (tilted @ values) / tilted.sum() - log_mean)

    weights = np.exp(log_weights)
    variance = steps * weights @ (values - weights @ values) ** 2
    return tilt_of_depth(entropy, depth, 1 / math.sqrt(max(variance, np.finfo(float).tiny)))


class TailSampler:
    """Draws periods in which any subset of the components grows by rarely much.

    There are tilts for each of the 2^N − 1 subsets, so it suits small systems only.
    """

    def __init__(self, scenario: Scenario, seed: np.random.SeedSequence) -> None:
        self._scenario, rng = scenario, np.random.default_rng(seed)
        rarest = rarest_probability(scenario) / len(scenario.substep_lengths)
        self._pools = CopulaPools(scenario.copula, scenario.n, rarest, rng)
        self._tilts = self._choose_tilts(self._pools.draw(rng))

    def sample(
        self, count: int, seed: np.random.SeedSequence, steps: ArrayLike | None = None
    ) -> tuple[Paths, np.ndarray]:
        """Paths as `sample_paths` records them, at rising `steps`, and weights whose mean is 1.

        The paths of one call share a pool, so a sampling error must compare several calls.
        """
        rng, tilts = np.random.default_rng(seed), self._tilts
        pool = self._pools.draw(rng)
        # There are two kinds of sub-step where the last one is shorter.
        lengths, kinds = np.unique(self._scenario.substep_lengths, return_inverse=True)
        increments = np.array([self._increments(pool, length) for length in lengths])
        recorded = np.arange(1, len(kinds) + 1) if steps is None else np.array(steps, ndmin=1)
        counts = np.full(len(tilts), int(count * (1 - _PLAIN_SHARE)) // (len(tilts) - 1))
        counts[0] = count - counts[1:].sum()

        growth, peak = np.empty((2, count, len(recorded), self._scenario.n), np.float32)
        totals, log_means = np.zeros((count, self._scenario.n)), np.empty(len(tilts))
        for k, end in enumerate(counts.cumsum()):
            exponents = pool.log_weights + increments @ tilts[k]
            largest = exponents.max(axis=1)
            cumulative = np.exp(exponents - largest[:, None]).cumsum(axis=1)
            log_means[k] = (largest + np.log(cumulative[:, -1]))[kinds].sum()
            cdf, rows = cumulative / cumulative[:, -1:], slice(end - counts[k], end)
            _walk(increments, cdf, kinds, recorded, rng, growth[rows], peak[rows], totals[rows])
        log_ratios = np.clip(totals @ tilts.T - log_means, -EXP_LIMIT, EXP_LIMIT)
        weights = 1 / (np.exp(log_ratios) @ counts)
        return Paths(growth, peak), weights / weights.mean()

    def _increments(self, pool: Pool, length: float) -> np.ndarray:
        """The growth of y / L (pool, N) over a sub-step of this length."""
        pairs = zip(self._scenario.expanded, pool.logits, strict=True)
        return np.column_stack([growth_at(each, length, logits) for each, logits in pairs])

    def _choose_tilts(self, pool: Pool) -> np.ndarray:
        """θ, of shape (tilts, N): first 0, and then one for each depth and subset."""
        scenario, steps = self._scenario, len(self._scenario.substep_lengths)
        increments = self._increments(pool, scenario.substep_lengths[0])
        tilts = [np.zeros(scenario.n)]
        for depth in tilt_depths(scenario):
            alone = np.array([_tilt_for(depth, pool.log_weights, x, steps) for x in increments.T])
            for subset in subsets_of(scenario.n):
                direction = np.where(subset, alone, 0)
                scale = _tilt_for(depth, pool.log_weights, increments @ direction, steps)
                tilts.append(scale * direction)
        return np.array(tilts)


def growth_at(component: Component, time: float, logits: np.ndarray) -> np.ndarray:
    """The quantiles of the growth of y / L over `time`, at the probabilities with these logits."""
    return np.interp(logits, _LOGITS, _quantiles(component.process, time)) / component.threshold


@lru_cache(maxsize=16)
def _quantiles(process: Process, length: float) -> np.ndarray:
    return process.quantile(expit(_LOGITS), length, expit(-_LOGITS))


@kernel
def _walk(
    increments: np.ndarray,
    cdf: np.ndarray,
    kinds: np.ndarray,
    recorded: np.ndarray,
    rng: np.random.Generator,
    growth: np.ndarray,
    peak: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Sum `increments` (kind, pool, N), drawn by `cdf` (kind, pool), into `totals` (paths, N)."""
    size, n = increments.shape[1:]
    # The search for a uniform u starts at guide[floor(u·size)], and ends within a step or two.
    guide = np.empty(cdf.shape, np.int32)
    for kind in range(len(cdf)):
        member = 0
        for slot in range(size):
            while cdf[kind, member] < slot / size:
                member += 1
            guide[kind, slot] = member
    highest = np.empty(n)
    for path in range(len(totals)):
        highest[:], column = 0, 0
        for step, kind in enumerate(kinds):
            uniform = rng.random()
            member = guide[kind, int(uniform * size)]
            while cdf[kind, member] < uniform:
                member += 1
            for i in range(n):
                totals[path, i] += increments[kind, member, i]
                highest[i] = max(highest[i], totals[path, i])
            if column < len(recorded) and recorded[column] == step + 1:
                for i in range(n):
                    growth[path, column, i], peak[path, column, i] = totals[path, i], highest[i]
                column += 1
