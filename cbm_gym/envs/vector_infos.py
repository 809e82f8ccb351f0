"""What Gymnasium expects of a vector environment's infos, and of the end of its episodes."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.support.checks import shown

_INFO_KEYS = [(index, part, f"_{part}") for index, part in enumerate(COST_PARTS)]


def reset_needed(ended: np.ndarray) -> ResetNeeded:
    """The error for a step past the horizon, where autoreset is disabled."""
    return ResetNeeded(
        f"the episodes of copies {shown(np.flatnonzero(ended).tolist())} have ended; "
        "call reset(options={'reset_mask': truncated})"
    )


def cost_info(costs: np.ndarray, paid: np.ndarray) -> dict[str, Any]:
    """The parts of the costs (B, 4). Beside each key, "_key" marks the copies that have it."""
    info = {}
    for index, part, mark in _INFO_KEYS:
        info[part], info[mark] = costs[:, index], paid.copy()
    return info


def final_entries(
    observations: np.ndarray, info: dict[str, Any], ended: np.ndarray
) -> dict[str, Any]:
    """What the info keeps of the episodes that have `ended`, where they reset in the same step."""
    last = np.full(len(ended), None)
    for copy in np.flatnonzero(ended):
        last[copy] = observations[copy].copy()
    marks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return {"final_obs": last, "final_info": info} | marks
