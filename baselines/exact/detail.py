"""How closely the solvers on sorted states and on counts describe a period."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from cbm_gym.model.scenario import Scenario


@dataclass(frozen=True)
class Detail:
    """How closely a period is described: `fit_paths`'s limits, and the times for downtime."""

    size: int
    tolerance: float
    times: int


USUAL = Detail(size=24, tolerance=6e-5, times=5)
ROUGH = Detail(size=10, tolerance=2e-4, times=2)
CLOSE = Detail(size=48, tolerance=4e-6, times=7)


def downtime_quadrature(scenario: Scenario, times: int) -> list[tuple[int, float]]:
    """A quadrature of Σ_k P(failed by sub-step k) × (the cost of being down during k + 1).

    Its nodes are the sub-steps at Gauss-Legendre points, and its weights make the sum exact where P
    is a polynomial of a degree below their number.
    """
    weights = -np.diff(scenario.downtime_cost(scenario.substep_ends))
    if not weights.any():
        return []
    steps = np.arange(len(weights))
    if len(weights) > times:
        steps = np.unique(((legendre.leggauss(times)[0] + 1) / 2 * len(weights)).astype(int))
        basis = legendre.legvander(np.linspace(-1, 1, len(weights)), len(steps) - 1)
        weights = np.linalg.solve(basis[steps].T, weights @ basis)
    return [(int(step) + 1, float(weight)) for step, weight in zip(steps, weights, strict=True)]
