"""Checks of what users pass to an environment and to its `reset`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from cbm_gym.model.levels import relative_levels
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown, whole

RENDER_MODES = ("rgb_array", "ansi")


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise ValueError(f"render_mode is {shown(mode)}; it must be None, 'rgb_array' or 'ansi'")
    return mode


def checked_seed(seed: Any) -> int | None:
    """A Python int: Gymnasium refuses NumPy's."""
    return None if seed is None else whole("seed", seed)


def start_levels(
    scenario: Scenario, options: Mapping[str, Any] | None, copies: int | None = None
) -> np.ndarray | None:
    """The levels that `reset`'s options ask for, as y / L, or None for a new system."""
    for key in options or ():
        if key != "levels":
            raise ValueError(
                f"options has the key {shown(key)}; it may have 'levels' and, for many "
                "copies, 'reset_mask'"
            )
    levels = (options or {}).get("levels")
    return None if levels is None else relative_levels(scenario, levels, copies)


def checked_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    names = [each.value for each in AutoresetMode]
    if not isinstance(mode, AutoresetMode) and mode not in names:
        raise ValueError(
            f"autoreset_mode is {shown(mode)}; it must be an AutoresetMode or one of "
            + ", ".join(names)
        )
    return AutoresetMode(mode)


def checked_mask(mask: Any, copies: int) -> np.ndarray:
    rows = np.asarray(mask)
    if rows.dtype != bool or rows.shape != (copies,) or not rows.any():
        raise ValueError(
            f"reset_mask is {shown(mask)}; it must be {copies} booleans, not all False"
        )
    return rows


def checked_seeds(seed: Any, copies: int) -> int | list[int | None] | None:
    if np.ndim(seed) == 0:
        return checked_seed(seed)
    if len(seed) != copies:
        raise ValueError(
            f"seed has {len(seed)} entries; it must be one number, or one for each of the "
            f"{copies} copies"
        )
    return [checked_seed(each) for each in seed]
