"""What a falling reading means: maintenance, a mistyped reading, or a recovery that passes."""

import numpy as np

REPAIR_SHARE = 0.3

_READINGS_COMPARED = 4  # on each side of a fall
_FAST_WEAR = 2  # times the usual rate


def lasting_falls(unit: np.ndarray, time: np.ndarray, level: np.ndarray, rate: float) -> np.ndarray:
    """How far the level has fallen for good just before each reading. A rise counts as 0.

    The nearby readings are carried to the fall at a fast rate of wear, and the lowest one before
    it is compared with the highest one after it. So a spike or a dip leaves no fall.
    """
    rows = np.flatnonzero((np.diff(level) < 0) & (np.diff(unit) == 0))

    def carried(to: np.ndarray, direction: int) -> np.ndarray:
        near = np.clip(to + direction * np.arange(_READINGS_COMPARED)[:, None], 0, len(unit) - 1)
        near = np.where(unit[near] == unit[to], near, to)
        return level[near] + _FAST_WEAR * rate * (time[to] - time[near])

    depth = np.zeros(len(level))
    depth[rows + 1] = carried(rows, -1).min(axis=0) - carried(rows + 1, 1).max(axis=0)
    return np.maximum(depth, 0)
