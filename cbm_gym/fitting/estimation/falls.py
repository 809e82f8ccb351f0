"""What a falling reading means: maintenance, a mistyped reading, or a recovery that passes.

Every function takes readings in order of unit and time. A mask of falls marks the reading
that follows each fall.
"""

from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.tables.readings import starts

FALLS = ("auto", "real", "noise", "repairs")
REPAIR_SHARE = 0.3  # of the level; see `classify_falls`

_SHARP = 5  # robust standard deviations from the usual step
_UNDONE = 0.1  # of a mistyped step: the most that it and the next may fall together
_READINGS_COMPARED = 4  # on each side of a fall
_FAST_WEAR, _SLOW_WEAR = 2, 0.15  # times the usual rate
_LONGEST_FADE = 10  # readings


class Falls(NamedTuple):
    """Masks of readings. A `recovery` disturbs the readings that are `recovering`."""

    mistyped: np.ndarray
    repair: np.ndarray
    recovery: np.ndarray
    recovering: np.ndarray


def classify_falls(
    unit: np.ndarray, time: np.ndarray, level: np.ndarray, threshold: float
) -> Falls:
    """Explain the sharp falls by the readings alone.

    A repair is lasting, and removes `REPAIR_SHARE` of the highest level that working units show.
    Where there are such repairs, so is any other lasting fall of half the unit's own level.
    The others, such as a rested battery's, are recoveries within a life.
    """
    growth, duration = np.diff(level, prepend=0), np.diff(time, prepend=0)
    timed = ~starts(unit) & (duration > 0)
    if not (timed & (growth < 0)).any():
        return Falls(*np.zeros((4, len(level)), bool))
    scores = np.zeros(len(level))
    scores[timed] = _robust_scores(growth[timed], duration[timed])
    sharp, jump = (growth < 0) & (scores < -_SHARP), scores > _SHARP

    # A mistyped reading has a sharp fall on one side, and on the other a jump that undoes it.
    opposed = (sharp & np.roll(jump, -1)) | (jump & np.roll(sharp, -1))
    mistyped = opposed & (growth + np.roll(growth, -1) > -_UNDONE * np.abs(growth))
    trusted = timed & ~mistyped & ~np.roll(mistyped, 1)
    sharp &= trusted

    # The usual rate of wear comes from the steps that nothing disturbs.
    calm = trusted & ~sharp & ~jump & ~_soon_after(sharp)
    rate = max(growth[calm].sum() / duration[calm].sum(), 0) if calm.any() else 0
    depth = np.where(sharp, lasting_falls(unit, time, level, rate), 0)
    before, highest = np.roll(level, 1), np.clip(level[~mistyped].max(), 0, threshold)
    repair = depth > REPAIR_SHARE * np.maximum(before, highest)
    # A fall near the end of a record cannot be seen to last, so it goes with the majority.
    followed = np.roll(unit, 1 - _READINGS_COMPARED) == unit
    followed[1 - _READINGS_COMPARED :] = False
    brief = sharp & (depth < -growth / 2)
    mostly_brief = brief.sum() > np.sum(sharp & followed & ~brief)
    if mostly_brief:
        repair &= followed & ~brief
    elif repair.any():
        repair |= (depth > 0) & (-growth > np.maximum(before / 2, highest / 10))
    # Where a third of the falls follow jumps, they are bursts of noise.
    recovery = sharp & ~repair & (before < threshold)
    recovery &= np.sum(sharp & _soon_after(jump)) < np.sum(sharp) / 3
    run = np.cumsum(starts(unit) | repair)
    recovering = _recovering(level, run, recovery, mistyped)
    # A lasting gain is part of the unit's life, so the last reading must show it.
    last = np.roll(starts(run), -1)
    return Falls(mistyped, repair, recovery, recovering if mostly_brief else recovering & ~last)


def below_earlier(level: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Which levels lie below an earlier one of their run."""
    # Ranks keep the running maximum exact while each run is lifted above the one before.
    lifted = np.unique(level, return_inverse=True)[1] + run * np.int64(len(level))
    return lifted < np.maximum.accumulate(lifted)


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


def idle_after(
    unit: np.ndarray, time: np.ndarray, level: np.ndarray, fall: np.ndarray
) -> np.ndarray:
    """The readings after a `fall` where wear never resumes, as with a dead gauge or unit."""
    first = np.flatnonzero(starts(unit) | fall)
    last = np.append(first[1:], len(unit)) - 1
    wear, duration, later = level[last] - level[first], time[last] - time[first], fall[first]
    expected = duration * wear[~later].sum() / (duration[~later].sum() or np.inf)
    idle = later & (last - first >= _READINGS_COMPARED) & (wear < _SLOW_WEAR * expected)
    return np.repeat(idle, last - first + 1)


def _soon_after(marked: np.ndarray) -> np.ndarray:
    return np.any([np.roll(marked, back) for back in range(1, _READINGS_COMPARED)], axis=0)


def _robust_scores(growth: np.ndarray, duration: np.ndarray) -> np.ndarray:
    deviation = (growth - np.median(growth / duration) * duration) / np.sqrt(duration)
    # For normal data, 1.4826 times the median absolute deviation is the standard deviation.
    # A coarse gauge can make that 0, so it is at least half the smallest step that it shows.
    least = np.min(np.abs(growth[growth != 0])) / np.sqrt(np.median(duration)) / 2
    spread = 1.4826 * np.median(np.abs(deviation))
    return deviation / (spread if spread > 1e-6 * least else least)


def _recovering(
    level: np.ndarray, run: np.ndarray, recovery: np.ndarray, mistyped: np.ndarray
) -> np.ndarray:
    """A recovery disturbs the readings until the level is regained, and then more as it fades."""
    regained = np.flatnonzero(~below_earlier(np.where(mistyped, -np.inf, level), run))
    first = np.flatnonzero(recovery)
    back = np.append(regained, len(level))[np.searchsorted(regained, first)]
    next_run = np.searchsorted(run, run[first], side="right")
    faded = back + np.minimum(back - first + 1, _LONGEST_FADE)
    recovering = np.zeros(len(level), bool)
    for start, end in zip(first, np.minimum(faded, next_run), strict=True):
        recovering[start:end] = True
    return recovering
