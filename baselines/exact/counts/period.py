"""One period's shocks: by its end, and by the times that measure its downtime."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from cbm_gym.baselines.exact.symmetric.period import Detail, _quadrature as downtime_quadrature
from cbm_gym.model.scenario import Component, Scenario


class Wear(NamedTuple):
    """A term of a mixture: components grow independently, each group's by its own matrix."""

    weight: float
    matrices: list[np.ndarray]


class Period(NamedTuple):
    """`growth` covers the whole period. Downtime costs Σ weight × P(failure) over `downtime`."""

    growth: list[Wear]
    downtime: list[Wear]


def describe_period(
    scenario: Scenario, components: Sequence[Component], detail: Detail, rng: np.random.Generator
) -> Period:
    """For groups of these `components`."""

    def wear_over(steps: int) -> list[Wear]:
        return [Wear(1.0, _marginal_matrices(scenario, components, steps))]

    downtime = [
        Wear(cost * weight, matrices)
        for steps, cost in downtime_quadrature(scenario, detail.times)
        for weight, matrices in wear_over(steps)
    ]
    return Period(wear_over(len(scenario.substep_lengths)), downtime)


def _marginal_matrices(
    scenario: Scenario, components: Sequence[Component], steps: int
) -> list[np.ndarray]:
    time = scenario.substep_lengths[:steps].sum()
    tails = (each.process.at_least(np.arange(each.threshold + 1), time) for each in components)
    return [_transition_matrix(-np.diff(at_least, append=0)) for at_least in tails]


def _transition_matrix(shocks: np.ndarray) -> np.ndarray:
    """From the probabilities of 0, ..., L − 1 and of L or more shocks."""
    matrix = np.triu(toeplitz(shocks))
    matrix[:, -1] = np.cumsum(shocks[::-1])
    return matrix
