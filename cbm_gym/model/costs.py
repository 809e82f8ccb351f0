"""The terms of a period's cost.

The simulator's kernel repeats the sum of `pm_cost` for speed. A solver or a network that needs that
sum component by component takes its terms from `component_pm_costs`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.scenario import Scenario


def pm_cost(scenario: Scenario, picks: Any, levels: Any) -> Any:
    """The cost of PM, set-up included, on the `picks` (..., N) of a system at `levels`."""
    xp, counts = picks.__array_namespace__(), picks.sum(axis=-1)
    if "costs" not in scenario.features:
        return _with_setup(scenario, counts, scenario.costs.preventive * counts)
    if_working, if_failed = component_pm_costs(scenario)
    each = xp.where(picks, xp.where(levels < 1, if_working, if_failed), 0)
    return _with_setup(scenario, counts, each.sum(axis=-1))


def pm_cost_of_count(scenario: Scenario, counts: ArrayLike, failed: ArrayLike = 0) -> np.ndarray:
    """The cost of PM on `counts` components of equal costs, of which so many have `failed`."""
    costs = component_pm_costs(scenario)
    if np.ptp(costs, axis=1).any():
        raise ValueError(f"the components of {scenario.name} differ in their own costs")
    if_working, if_failed = costs[:, 0]
    counts, surcharge = np.asarray(counts), (if_failed - if_working) * np.asarray(failed)
    return _with_setup(scenario, counts, if_working * counts + surcharge)


def _with_setup(scenario: Scenario, counts: Any, own_costs: Any) -> Any:
    return counts.__array_namespace__().where(counts > 0, scenario.costs.setup, 0.0) + own_costs


def component_pm_costs(scenario: Scenario) -> np.ndarray:
    """(2, N): what each component adds to the cost of PM, if it works and if it has failed."""
    entries = scenario.components
    by_entry = np.array([component.pm_costs(scenario.costs) for component in entries])
    return by_entry.T.repeat([component.count for component in entries], axis=1)


def failure_cost(scenario: Scenario) -> float:
    """What a system failure in mid-period costs, valued at the period's start: downtime + γ·CM."""
    downtime = float(scenario.downtime_cost(scenario.interval / 2))
    return scenario.discount * scenario.costs.corrective + downtime


def periods_ahead(scenario: Scenario) -> float:
    """The discounted number of periods, 1 / (1 − γ), in a form that stays accurate as γ nears 1."""
    return -1 / math.expm1(-scenario.discount_rate * scenario.interval)


def inspections_cost(scenario: Scenario) -> float:
    """The discounted cost of all inspections, which no policy can change."""
    return scenario.costs.inspection * periods_ahead(scenario)
