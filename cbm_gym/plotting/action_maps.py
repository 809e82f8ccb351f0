"""A policy's actions over two components' levels, as plain data. It needs no matplotlib.

A map is a row of characters for each level of component 2, with a character for each level of
component 1; failed is last. A character is the action's number, or `REPLACED`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbm_gym.model.actions import action_numbers, actions_for, picked, system_failed
from cbm_gym.model.levels import rounded_down_to_shocks
from cbm_gym.model.scenario import Scenario

REPLACED = "x"  # the system has failed, so replacement is forced

_CELLS = 100
_THIRD_LEVELS = (0.2, 0.65)


def has_maps(scenario: Scenario) -> bool:
    return scenario.n in (2, 3)


def action_maps(policy: Callable[[np.ndarray], np.ndarray], scenario: Scenario) -> list[Any]:
    """One map of two components, or of three, one for each of two levels of the third."""
    axis, maps = np.append((np.arange(_CELLS) + 0.5) / _CELLS, 1), []
    for third in _THIRD_LEVELS if scenario.n == 3 else (None,):
        grids = np.meshgrid(axis, axis, *([] if third is None else [[third]]))
        levels = np.stack([grid.ravel() for grid in grids], axis=1)
        levels = rounded_down_to_shocks(scenario, levels).astype(np.float32)
        done = actions_for(scenario, picked(scenario, levels, policy(levels)))  # within the crew
        numbers = action_numbers(scenario, done)
        marks = np.where(system_failed(scenario, levels), REPLACED, numbers.astype(str))
        rows = ["".join(row) for row in marks.reshape(len(axis), -1)]
        view = {"third": third and round(float(levels[0, 2]), 4), "rows": rows}
        if scenario.has_shocks:
            view["shocks"] = scenario.shock_limits[:2].astype(int).tolist()
        maps.append(view)
    return maps


def characters(rows: Any) -> np.ndarray:
    return np.array([list(row) for row in rows])
