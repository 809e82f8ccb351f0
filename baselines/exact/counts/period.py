"""One period's shocks: by its end, and by the times that measure its downtime.

A kind's *shocks* are its probabilities of 0, ..., L − 1 shocks, and last of L or more.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from cbm_gym.baselines.exact.detail import CLOSE, USUAL, Detail, downtime_quadrature
from cbm_gym.baselines.exact.factor_paths import FactorPaths, fit_paths
from cbm_gym.model.costs import failure_cost
from cbm_gym.model.factors import shock_factor
from cbm_gym.model.scenario import Component, Scenario

# Given the factor, the share of N components that get a shock spreads by about 1 / √N. So more
# than this many need more paths than the sorted solver's, and closer values of the factor.
_FEW_COMPONENTS = 9
_CLOSE_FINENESS = 1.5
_INDEPENDENT_TIMES = 8, 12  # usual and close: without a mixture, more times cost little
_RESCALINGS = 8


class Wear(NamedTuple):
    """A term of a mixture: components grow independently, each group's by its own matrix."""

    weight: float
    matrices: list[np.ndarray]


class Period(NamedTuple):
    """`growth` covers the whole period. Downtime costs Σ weight × P(failure) over `downtime`."""

    growth: list[Wear]
    downtime: list[Wear]


class Description(NamedTuple):
    """How closely a period's growth and its downtime are described, and the factor behind both."""

    growth: Detail
    downtime: Detail
    fineness: float  # as in `shock_factor`


def descriptions(scenario: Scenario) -> list[Description]:
    """A description to solve with, then closer ones to check it. A random mixture gets two."""
    if scenario.independent:
        details = [Detail(size=1, tolerance=0, times=times) for times in _INDEPENDENT_TIMES]
        return [Description(detail, detail, 1.0) for detail in details]
    scale = math.sqrt(max(scenario.n / _FEW_COMPONENTS, 1))
    downtime = float(scenario.downtime_cost(scenario.interval / 2))
    downtime_share = downtime / failure_cost(scenario) if downtime else 1.0

    def description(detail: Detail, fineness: float) -> Description:
        return Description(
            growth=dataclasses.replace(detail, size=round(scale * detail.size)),
            downtime=dataclasses.replace(detail, tolerance=detail.tolerance / downtime_share),
            fineness=scale * fineness,
        )

    return [description(USUAL, 1.0), *[description(CLOSE, _CLOSE_FINENESS)] * 2]


def describe_period(
    scenario: Scenario,
    components: Sequence[Component],
    description: Description,
    rng: np.random.Generator,
) -> Period:
    """The period of a system whose groups have these `components`."""
    fineness = description.fineness

    def wear_over(steps: int, detail: Detail) -> list[Wear]:
        time = scenario.substep_ends[steps - 1]
        marginals = [_marginal_shocks(each, time) for each in components]
        if scenario.independent:
            return [Wear(1.0, [_transition_matrix(shocks) for shocks in marginals])]
        paths = fit_paths(scenario, steps, detail.size, detail.tolerance, rng, fineness)
        given = [
            _with_mean(_shocks_given(paths, scenario, component, fineness), paths.weights, marginal)
            for component, marginal in zip(components, marginals, strict=True)
        ]
        return [
            Wear(weight, [_transition_matrix(shocks[path]) for shocks in given])
            for path, weight in enumerate(paths.weights)
        ]

    downtime = [
        Wear(cost * weight, matrices)
        for steps, cost in downtime_quadrature(scenario, description.downtime.times)
        for weight, matrices in wear_over(steps, description.downtime)
    ]
    return Period(wear_over(len(scenario.substep_lengths), description.growth), downtime)


def _marginal_shocks(component: Component, time: float) -> np.ndarray:
    at_least = component.process.at_least(np.arange(component.threshold + 1), time)
    return -np.diff(at_least, append=0)


def _shocks_given(
    paths: FactorPaths, scenario: Scenario, component: Component, fineness: float
) -> np.ndarray:
    """(path, shocks): the sum over the sub-steps, each given its value of the factor."""
    threshold = int(component.threshold)
    shocks = np.tile(np.eye(1, threshold + 1), (len(paths.weights), 1))
    for length, counts in paths.counts:
        factor = shock_factor(scenario.copula, component.process, length, threshold, fineness)
        for value in np.flatnonzero(counts.any(axis=0)):
            matrix = _transition_matrix(factor.probabilities[value])
            for earlier in range(counts[:, value].max()):
                drawn_again = counts[:, value] > earlier
                shocks[drawn_again] = shocks[drawn_again] @ matrix
    return shocks


def _with_mean(shocks: np.ndarray, weights: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """`shocks`, scaled by column and by row in turn until their mean is the exact `marginal`."""
    for _ in range(_RESCALINGS):
        shocks = shocks * marginal / np.maximum(weights @ shocks, np.finfo(float).tiny)
        shocks /= shocks.sum(axis=1, keepdims=True)
    return shocks


def _transition_matrix(shocks: np.ndarray) -> np.ndarray:
    matrix = np.triu(toeplitz(shocks))
    matrix[:, -1] = np.cumsum(shocks[::-1])
    return matrix
