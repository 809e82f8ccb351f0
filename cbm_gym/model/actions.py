"""What an action means. Levels are y / L, of shape (..., N); exactly 1 is failed."""

from functools import lru_cache
from typing import Any

import numpy as np

from cbm_gym.model.processes import Process
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown

ALMOST_FAILED = np.nextafter(np.float32(1), np.float32(0))  # the highest working level
_HEADROOM = np.linspace(0, 1, 1025) ** 2  # dense near failure, where the expected life bends


def system_failed(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """Whether more than N − K components have failed."""
    return (levels >= 1).sum(axis=-1) > scenario.spares


def urgency(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """The key of the ranking: the action n picks the n highest, ties going to the lower index."""
    if scenario.actions != "remaining_life":
        return levels
    headroom = 1 - np.asarray(levels, dtype=float)
    life = np.empty_like(headroom)
    for index, component in enumerate(scenario.expanded):
        table = _expected_life(component.process, component.threshold)
        life[..., index] = np.interp(headroom[..., index], _HEADROOM, table)
    return -life


def picked(scenario: Scenario, levels: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The components that `actions` pick for PM, as booleans in the shape of `levels`."""
    if scenario.actions == "subset":
        return np.asarray(actions).astype(bool)
    order = np.argsort(-urgency(scenario, levels), axis=-1, kind="stable")
    mask = np.empty(order.shape, dtype=bool)
    np.put_along_axis(mask, order, np.arange(scenario.n) < np.asarray(actions)[..., None], axis=-1)
    return mask


def checked_actions(scenario: Scenario, actions: Any, batch: int | None) -> np.ndarray:
    """Valid actions as int64 counts (batch,) or int8 masks (batch, N). None means one action."""
    subset = scenario.actions == "subset"
    shape = (() if batch is None else (batch,)) + ((scenario.n,) if subset else ())
    highest = 1 if subset else scenario.n
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        problem = f"the action is {shown(actions)}"
    elif array.shape != shape:
        problem = f"the action has shape {array.shape}"
    elif not _all_whole_up_to(array, highest):
        problem = f"the action is {array[~np.isin(array, np.arange(highest + 1))].flat[0]}"
    else:
        return np.asarray(array, dtype=np.int8 if subset else np.int64, order="C")
    meaning = (
        "a 0 or a 1 for each component"
        if subset
        else f"the number of components to maintain, a whole number from 0 to {highest}"
    )
    raise ValueError(f"{problem}; it must have shape {shape} and hold {meaning}")


def _all_whole_up_to(array: np.ndarray, highest: int) -> bool:
    if array.size == 0:
        return True
    in_range = array.min() >= 0 and array.max() <= highest
    return bool(in_range and (array.dtype.kind != "f" or (array == np.floor(array)).all()))


@lru_cache(maxsize=1024)
def _expected_life(process: Process, threshold: float) -> np.ndarray:
    return process.expected_life(_HEADROOM * threshold)
