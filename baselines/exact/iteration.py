"""Relative value iteration, which every exact solver runs on its own states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.anderson import fixed_point
from cbm_gym.model.costs import inspections_cost, periods_ahead
from cbm_gym.model.scenario import Scenario

_ROUNDING = 1e-13  # of a sweep, relative to the largest cost in it


class FixedPoint(NamedTuple):
    """The cost from each state is `cost` + `table`, to within `bound`, without the inspections.

    `cost` is that from a new system. Kept apart, the two stay accurate as γ nears 1.
    """

    cost: float
    table: np.ndarray
    bound: float
    converged: bool


def value_iteration(
    sweep: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    scenario: Scenario,
    tolerance: float,
    max_sweeps: int,
) -> FixedPoint:
    """The fixed point of the Bellman operator `sweep`, whose first state is the new system.

    The iteration stops by the bounds of MacQueen (1966): if a sweep changes the values by between
    `low` and `high`, the fixed point lies between `low` and `high` times γ / (1 − γ) above the new
    values, whatever guess the sweep started from. `tolerance` is relative to the total cost.
    """
    later_periods = scenario.discount * periods_ahead(scenario)
    inspections = inspections_cost(scenario)
    latest = FixedPoint(0.0, start, np.inf, converged=False)

    def step(guess: np.ndarray) -> tuple[np.ndarray, float]:
        nonlocal latest
        image = sweep(guess)
        change = image - guess
        low, high = float(change.min()), float(change.max())
        cost = float(image[0]) + later_periods * (high + low) / 2
        bound = later_periods * (high - low) / 2
        # A cost near 0 has converged once the change is lost in rounding.
        largest = max(float(np.abs(image).max()), scenario.costs.corrective)
        rounding = _ROUNDING * periods_ahead(scenario) * largest + np.finfo(float).tiny
        allowed = max(tolerance * abs(cost + inspections), rounding)
        latest = FixedPoint(cost, image - image[0], bound, bool(bound <= allowed))
        return latest.table, bound / allowed

    fixed_point(step, start, max_sweeps)
    return latest
