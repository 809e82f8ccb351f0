"""Tables of each component's probability of failing soon, with and without maintenance."""

from functools import lru_cache

import numpy as np

from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.scenario import Component, Repair, Scenario

CELLS = 256
"""Cells of working levels, finer near the threshold. Cell number `CELLS` means failed."""

_EDGES = 1 - np.linspace(1, 0, CELLS + 1) ** 2
CENTRES = np.append((_EDGES[:-1] + _EDGES[1:]) / 2, 1.0)

_MOST_GROUPS = 5
_LEAST_RELATIVE_COST = 1e-3


def table_rows(levels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The row of each level in a table that stacks the cells of every label."""
    cells = (CELLS * (1 - np.sqrt(1 - levels))).astype(np.int32)
    return cells + (CELLS + 1) * labels.astype(np.int32)


def failure_probabilities(scenario: Scenario, times: np.ndarray) -> np.ndarray:
    """The probability of being past the threshold after each time: (kinds × cells, 2, times).

    Along the middle axis the component is left alone, then maintained.
    """
    one_of_each = dict(zip(scenario.kinds, scenario.expanded, strict=True))
    return np.concatenate([_probabilities(component, times) for component in one_of_each.values()])


def costs_by_kind(scenario: Scenario) -> np.ndarray:
    """The cost of PM on one component: (working or failed, kinds)."""
    return component_pm_costs(scenario)[:, np.unique(scenario.kinds, return_index=True)[1]]


def costs_by_row(by_kind: np.ndarray) -> np.ndarray:
    """`costs_by_kind` for each row of a table."""
    return np.repeat(by_kind.T, [CELLS, 1], axis=1).ravel()


def relative_costs(costs: np.ndarray) -> np.ndarray:
    """`costs` over the highest of them, kept above 0 so that they can divide."""
    return np.maximum(costs / (costs.max() or 1), _LEAST_RELATIVE_COST)


def groups(scenario: Scenario) -> np.ndarray:
    """Each component's kind or, where there are many kinds, its band of life for its cost."""
    kinds = np.array(scenario.kinds)
    if kinds.max() < _MOST_GROUPS:
        return kinds
    lives = scenario.lives / relative_costs(component_pm_costs(scenario)[0])
    bands = np.searchsorted(np.sort(lives), lives) * _MOST_GROUPS // scenario.n
    return np.unique(bands, return_inverse=True)[1]


def _probabilities(component: Component, times: np.ndarray) -> np.ndarray:
    shocks = int(component.threshold) if component.process.discrete else 0
    headroom = (1 - _cell_levels(shocks)) * component.threshold
    alone = component.process.at_least(headroom[:, None], times)
    alone[CELLS] = 1
    return np.stack([alone, _repair_matrix(component.repair, shocks) @ alone[:CELLS]], axis=1)


def _cell_levels(shocks: int) -> np.ndarray:
    """The level of each cell: its centre, or the nearest of a threshold of so many `shocks`."""
    if not shocks:
        return CENTRES
    return np.append(np.minimum(np.rint(CENTRES[:CELLS] * shocks), shocks - 1) / shocks, 1.0)


@lru_cache(maxsize=8)
def _repair_matrix(repair: Repair, shocks: int) -> np.ndarray:
    """The probability that maintenance takes each cell to each working cell."""
    # Shocks are rounded down, so they stay below an edge until they reach the next whole number.
    edges = np.ceil(_EDGES[1:] * shocks) / shocks if shocks else _EDGES[1:]
    levels = np.maximum(_cell_levels(shocks), CENTRES[0])
    return np.diff(repair.remaining_cdf(edges / levels[:, None]), axis=1, prepend=0)
