"""The joint growth of identical components, as a short mixture of independent growths."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.exact.factor_paths import fit_paths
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
