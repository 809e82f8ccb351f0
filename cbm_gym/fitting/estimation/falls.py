"""What a falling reading means: maintenance, a mistyped reading, or a recovery that passes.

Every function takes readings in order of unit and time. A mask of falls marks the reading
that follows each fall.
"""

from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.estimation.steps import MIN_STEPS

FALLS = ("auto", "real", "noise", "repairs")
REPAIR_SHARE = 0.3  # of the level; see `classify_falls`

_SHARP = 5  # robust standard deviations from the usual step
_READINGS_COMPARED = 4  # on each side of a fall
_FAST_WEAR = 2  # times the usual rate
_RECOVERY_SHARE = 0.6  # of the time that the same wear first took
_READINGS_SEARCHED = 200
_FALLS_SEARCHED = 20_000


class Falls(NamedTuple):
    """Masks of readings. A `recovery` disturbs the readings that are `recovering`."""

    mistyped: np.ndarray
    recovery: np.ndarray
    recovering: np.ndarray
    repair: np.ndarray
    unexplained: np.ndarray


def classify_falls(
    unit: np.ndarray, time: np.ndarray, level: np.ndarray, threshold: float
) -> Falls:
    """Explain the sharp falls by the readings alone.

    A repair is lasting, and removes `REPAIR_SHARE` of the highest level that working units show.
    Where there are such repairs, so is any other lasting fall of half the unit's own level.
    """
    growth, duration = np.diff(level, prepend=0), np.diff(time, prepend=0)
    timed = (np.diff(unit, prepend=-1) == 0) & (duration > 0)
    if not (timed & (growth < 0)).any():
        return Falls(*np.zeros((5, len(level)), bool))
    scores = np.zeros(len(level))
    scores[timed] = _robust_scores(growth[timed], duration[timed])
    sharp, jump = (growth < 0) & (scores < -_SHARP), scores > _SHARP

    # A mistyped reading has a sharp fall on one side, and on the other a jump that undoes it.
    opposed = (sharp & np.roll(jump, -1)) | (jump & np.roll(sharp, -1))
    mistyped = opposed & (growth + np.roll(growth, -1) > -0.1 * np.abs(growth))
    trusted = timed & ~mistyped & ~np.roll(mistyped, 1)
    sharp &= trusted
    recovery, recovering = _recoveries(unit, time, level, sharp, trusted & ~sharp)

    calm = trusted & ~sharp & ~jump
    rate = max(growth[calm].sum() / duration[calm].sum(), 0) if calm.any() else 0
    depth = np.where(sharp & ~recovery, lasting_falls(unit, time, level, rate), 0)
    before, highest = np.roll(level, 1), np.clip(level[~mistyped].max(), 0, threshold)
    repair = depth > REPAIR_SHARE * np.maximum(before, highest)
    if repair.any():
        repair |= (depth > 0) & (-growth > before / 2)
    unexplained = ~repair & (depth > highest / 10) & (before < threshold) & np.roll(timed, -1)
    return Falls(mistyped, recovery, recovering, repair, unexplained)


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


def _robust_scores(growth: np.ndarray, duration: np.ndarray) -> np.ndarray:
    deviation = (growth - np.median(growth / duration) * duration) / np.sqrt(duration)
    # For normal data, 1.4826 times the median absolute deviation is the standard deviation.
    # A coarse gauge can make that 0, so it is at least half the smallest step that it shows.
    least = np.min(np.abs(growth[growth != 0])) / np.sqrt(np.median(duration)) / 2
    spread = 1.4826 * np.median(np.abs(deviation))
    return deviation / (spread if spread > 1e-6 * least else least)


def _recoveries(
    unit: np.ndarray, time: np.ndarray, level: np.ndarray, sharp: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which `sharp` falls are recoveries, and which readings they disturb.

    After a repair, a unit takes about as long to wear through the same levels as it did before.
    After a recovery, such as a rested battery's, it is much quicker, and quicker than the `others`
    of the steps explain. One fall can be either by accident, so the majority decides for all.
    """
    recovery, recovering = np.zeros((2, len(level)), bool)
    top = np.flatnonzero(sharp) - 1
    if not 0 < len(top) <= _FALLS_SEARCHED:
        return recovery, recovering
    bottom, reach = top + 1, np.arange(1, min(_READINGS_SEARCHED, len(level)))
    later, earlier = (np.clip(top[:, None] + way * reach, 0, len(level) - 1) for way in (1, -1))
    # The first later reading back at the top, and the last earlier one as low as the bottom.
    regained = (unit[later] == unit[top, None]) & (level[later] >= level[top, None])
    was_low = (unit[earlier] == unit[top, None]) & (level[earlier] <= level[bottom, None])
    back, since = top + reach[regained.argmax(axis=1)], top - reach[was_low.argmax(axis=1)]
    time_again = time[back] - time[top]
    slow = was_low.any(axis=1) & (time_again > _RECOVERY_SHARE * (time[bottom] - time[since]))
    quick = regained.any(axis=1) & ~slow
    if not quick.any():
        return recovery, recovering

    # What is left of a recovery fades, so twice the time to regain the level is passed over.
    faded = time[top] + 2 * np.where(quick, time_again, np.median(time_again[quick]))
    disturbed = (unit[later] == unit[top, None]) & (time[later] < faded[:, None])
    touched = np.isin(np.arange(len(level)), later[disturbed])
    calm = (others & ~touched & ~np.roll(touched, 1))[1:]
    growth, duration = np.diff(level)[calm], np.diff(time)[calm]
    if len(growth) < MIN_STEPS:
        return recovery, recovering
    rate = growth.sum() / duration.sum()
    variance = np.mean((growth - rate * duration) ** 2 / duration)
    span = np.abs(time[back] - time[bottom])
    quick &= level[back] - level[bottom] > rate * span + 3 * np.sqrt(variance * span)
    if quick.sum() > regained.any(axis=1).sum() / 2:
        # A fall that is far deeper than the recoveries, and is not soon lost, may be a repair.
        depth = level[top] - level[bottom]
        chosen = quick | (depth <= 2 * depth[quick].max())
        recovery[bottom[chosen]] = True
        recovering[later[disturbed & chosen[:, None]]] = True
    return recovery, recovering
