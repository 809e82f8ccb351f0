"""One period's randomness: the growth by its end, and by the times that measure its downtime.

The components' joint growth is held as a short mixture of independent growths.
"""

from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.exact.detail import Detail, downtime_quadrature
from cbm_gym.baselines.exact.factor_paths import fit_paths
from cbm_gym.baselines.exact.symmetric.matrices import growth_matrices, survival_probabilities
from cbm_gym.baselines.exact.symmetric.risk import RISK_LEVELS, Risk, failure_costs
from cbm_gym.model.factors import (
    BEYOND_LATTICE,
    Distributions,
    conditional_increments,
    shared_factor,
)
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import rarest_probability


@dataclass(frozen=True)
class Mixture:
    """With probability `weights[j]`, the components grow independently by distribution j."""

    weights: np.ndarray
    distributions: Distributions


@dataclass(frozen=True)
class Period:
    """`growth` covers the whole period. Downtime is Σ weight × P(system failed by `steps`).

    Every distribution comes once for each entry of `bridge_shifts` (see `survival_probabilities`).
    """

    scenario: Scenario
    growth: Mixture
    downtime: tuple[tuple[int, float, Mixture], ...]
    bridge_shifts: tuple[float, ...] = (0.0,)

    def transitions(self, levels: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The probability and the one-component matrix of each distribution of the whole period."""
        steps, distributions = len(self.scenario.substep_lengths), self.growth.distributions
        pairs = []
        for shift in self.bridge_shifts:
            survival = survival_probabilities(self.scenario, distributions, steps, levels, shift)
            matrices = growth_matrices(self.scenario, distributions, survival, levels)
            pairs += list(zip(self.growth.weights / len(self.bridge_shifts), matrices, strict=True))
        return pairs

    def downtime_costs(self, levels: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The expected cost of downtime in a period that starts in each of the sorted `states`."""
        if not self.downtime:
            return np.zeros(len(states))
        weights, failing = self._failure_probabilities(self.downtime, levels)
        failing = np.pad(failing, ((0, 1), (0, 0)), constant_values=1)
        return failure_costs(states, failing, weights, self.scenario.spares)

    def risk(self, penalty: float) -> Risk:
        """The cost of downtime, plus `penalty` if the system has failed by the period's end."""
        at_end = (len(self.scenario.substep_lengths), penalty, self.growth)
        weights, failing = self._failure_probabilities((*self.downtime, at_end), RISK_LEVELS)
        return Risk(weights, failing.astype(np.float32))

    def _failure_probabilities(
        self, times: tuple[tuple[int, float, Mixture], ...], levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each distribution's weight, and a component's probability of failure under it."""
        weights, surviving = [], []
        for steps, weight, mixture in times:
            for shift in self.bridge_shifts:
                survival = survival_probabilities(
                    self.scenario, mixture.distributions, steps, levels, shift
                )
                surviving.append(survival @ mixture.distributions.masses.T)
                weights.append(weight * mixture.weights / len(self.bridge_shifts))
        return np.concatenate(weights), 1 - np.hstack(surviving)


def describe_period(scenario: Scenario, detail: Detail, rng: np.random.Generator) -> Period:
    """Fit every mixture that a period needs."""

    def fit(steps: int) -> Mixture:
        return fit_mixture(scenario, steps, detail.size, detail.tolerance, rng)

    downtime = tuple(
        (steps, weight, fit(steps)) for steps, weight in downtime_quadrature(scenario, detail.times)
    )
    return Period(scenario, fit(len(scenario.substep_lengths)), downtime)


def beyond_lattice(scenario: Scenario) -> float:
    """The probability with which a component's growth may lie above its lattice."""
    return min(rarest_probability(scenario), BEYOND_LATTICE)


def fit_mixture(
    scenario: Scenario, steps: int, most: int, tolerance: float, rng: np.random.Generator
) -> Mixture:
    """The growth given each of `fit_paths`. A single component's distribution is made exact."""
    component, factor = scenario.components[0], shared_factor(scenario.copula)
    weights, counts = fit_paths(scenario, steps, most, tolerance, rng)
    given = conditional_increments(
        component.process, factor, counts, component.threshold, beyond_lattice(scenario)
    )
    time = float(scenario.substep_lengths[:steps].sum())
    marginal = np.diff(component.process.cdf(given.points + given.spacing / 2, time), prepend=0)
    masses = given.masses + marginal - weights @ given.masses
    return Mixture(weights, Distributions(given.points, masses))
