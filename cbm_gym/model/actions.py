"""What an action means. Levels are y / L, (..., N); exactly 1 is failed.

`picks` are booleans in the shape of the levels: the components that get PM.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.ranks import ranks
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown

ALMOST_FAILED = np.nextafter(np.float32(1), np.float32(0))  # the highest working level


def system_failed(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """Whether more than N − K components have failed."""
    return (levels >= 1).sum(axis=-1) > scenario.spares


def urgency(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """The key of the ranking: the action n picks the n highest, ties going to the lower index."""
    ranking = scenario.action_set.ranking
    return levels if ranking is None else ranking(scenario.expanded, levels)


def picked(scenario: Scenario, levels: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """The picks that `actions` make in a working system. With noise, `levels` are the readings.

    Of a subset that is too large for the crew, the highest levels are kept.
    """
    return picked_by(scenario, urgency(scenario, levels), actions)


def picked_by(scenario: Scenario, keys: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """`picked`, given each component's `urgency`."""
    if scenario.action_set.counted:
        return _highest(keys, actions)
    xp = keys.__array_namespace__()
    picks = xp.asarray(actions).astype(bool)
    if scenario.max_picks == scenario.n:
        return picks
    return picks & _highest(xp.where(picks, keys, -1), scenario.max_picks)


def first_of(order: np.ndarray, counts: ArrayLike) -> np.ndarray:
    """The picks (..., N) that are the first `counts` components of each order."""
    mask = np.empty(order.shape, dtype=bool)
    first = np.arange(order.shape[-1]) < np.asarray(counts)[..., None]
    np.put_along_axis(mask, order, first, axis=-1)
    return mask


def _highest(keys: np.ndarray, counts: ArrayLike) -> np.ndarray:
    if isinstance(keys, np.ndarray):
        places = ranks(np.ascontiguousarray(keys).reshape(-1, keys.shape[-1])).reshape(keys.shape)
        return places < np.asarray(counts)[..., None]
    # JAX compares every pair far sooner than it sorts.
    own, rival = keys[..., :, None], keys[..., None, :]
    ahead = (rival > own) | ((rival == own) & np.tri(keys.shape[-1], k=-1, dtype=bool))
    return ahead.sum(axis=-1) < keys.__array_namespace__().asarray(counts)[..., None]


def actions_for(scenario: Scenario, picks: np.ndarray) -> np.ndarray:
    """The inverse of `picked`. A counted action keeps only their number, up to the crew."""
    if scenario.action_set.counted:
        return np.minimum(picks.sum(axis=-1), scenario.max_picks)
    return picks.astype(np.int8)


def action_count(scenario: Scenario) -> int:
    """How many actions there are."""
    return scenario.max_picks + 1 if scenario.action_set.counted else 2**scenario.n


def action_numbers(scenario: Scenario, actions: np.ndarray) -> np.ndarray:
    """Each action as a number below `action_count`: a subset has bit i set for component i."""
    return actions if scenario.action_set.counted else actions @ 2 ** np.arange(scenario.n)


def numbered_actions(scenario: Scenario, numbers: np.ndarray) -> np.ndarray:
    """The inverse of `action_numbers`."""
    if scenario.action_set.counted:
        return numbers
    return (numbers[..., None] >> np.arange(scenario.n) & 1).astype(np.int8)


def action_masks(scenario: Scenario, levels: np.ndarray) -> np.ndarray:
    """The actions worth telling apart, in the layout of sb3-contrib's `MaskablePPO`.

    Every action is valid, but in a failed system all mean CM, so only "nothing" is offered. Counts
    give (..., max_picks + 1), and subsets (..., 2 N): leave and maintain, for each component.
    """
    if scenario.action_set.counted:
        nothing = np.arange(scenario.max_picks + 1) == 0
    else:
        nothing = np.tile([True, False], scenario.n)
    return nothing | ~system_failed(scenario, levels)[..., None]


def checked_actions(scenario: Scenario, actions: Any, batch: int | None) -> np.ndarray:
    """Valid actions as int64 counts (batch,) or int8 masks (batch, N). None means one action."""
    if not scenario.action_set.counted:
        return checked_subsets(actions, batch, scenario.n)
    meaning = "the number of components to maintain, a whole number from 0 to {highest}"
    counts = _checked(actions, () if batch is None else (batch,), scenario.max_picks, meaning)
    return np.asarray(counts, np.int64, order="C")


def checked_subsets(actions: Any, batch: int | None, n: int) -> np.ndarray:
    """Valid subsets of `n` components as int8 masks (batch, n). None means one subset."""
    shape = (n,) if batch is None else (batch, n)
    masks = _checked(actions, shape, 1, "a 0 or a 1 for each component")
    return np.asarray(masks, np.int8, order="C")


def _checked(actions: Any, shape: tuple[int, ...], highest: int, meaning: str) -> np.ndarray:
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
        return array
    meaning = meaning.format(highest=highest)
    raise ValueError(f"{problem}; it must have shape {shape} and hold {meaning}")


def _all_whole_up_to(array: np.ndarray, highest: int) -> bool:
    if array.size == 0:
        return True
    in_range = array.min() >= 0 and array.max() <= highest
    return bool(in_range and (array.dtype.kind != "f" or (array == np.floor(array)).all()))
