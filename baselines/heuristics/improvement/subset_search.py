"""A local search for the subset of components with the least fitted value.

It tries one subset at a time, so it has its own form of `features.summaries` and
`kernels.basis_sum`, vectorised over the basis functions instead of the candidates.
"""

import numpy as np

from cbm_gym.baselines.heuristics.improvement.features import (
    LEAST_VARIANCE,
    MARGINS,
    MEANS,
    SUMMARIES,
    WIDEST_MARGIN,
    WITH_VARIANCE,
)
from cbm_gym.support.jit import kernel

Array = np.ndarray
_COLUMNS = MEANS + MARGINS + 2  # the means, three variances, a third cumulant and the own value
_LANES = 32
_NOBODY = -1  # as a row of `changes`, the last, which is zero
_MOVES_PER_COMPONENT = 4  # at most, since rounding could make the search cycle
_ZERO, _ONE, _TWO, _THREE = np.arange(4, dtype=np.float32)


def packed_basis(directions: Array, heights: Array) -> Array:
    """A column for each function: its direction, offset and height. Zeros fill the last vector."""
    return np.pad(np.vstack([directions.T, heights]), [(0, 0), (0, -len(heights) % _LANES)]).copy()


@kernel(_nrt=False, fastmath=True, forceinline=True)
def _value(total: Array, spares: int, basis: Array, summary: Array) -> float:
    for row in range(MARGINS):
        deviation = np.sqrt(total[MEANS + row] + LEAST_VARIANCE)
        margin = (np.float32(spares + 0.5) - total[WITH_VARIANCE[row]]) / deviation
        summary[row] = min(max(margin, -WIDEST_MARGIN), WIDEST_MARGIN)
        if row == 0:
            summary[MARGINS] = deviation
            summary[MARGINS + 1] = total[MEANS + MARGINS] / (deviation * deviation)
    for column in range(MEANS):
        summary[MARGINS + 2 + column] = total[column]
    value = _ZERO
    for function in range(basis.shape[1]):
        x = basis[SUMMARIES, function]
        for row in range(SUMMARIES):
            x += basis[row, function] * summary[row]
        x = min(max(x, _ZERO), _ONE)
        value += basis[SUMMARIES + 1, function] * x * x * (_THREE - _TWO * x)
    return value + total[_COLUMNS - 1]


@kernel(fastmath=True)
def local_search(
    totals: Array,
    picks: Array,
    rows: Array,
    order: Array,
    labels: Array,
    changes: Array,
    basis: Array,
    spares: int,
    most: int,
) -> Array:
    """Improve the picks in `picks` by steepest descent, keeping 1 to `most`; return their values.

    `totals` (systems, columns) holds their sums, and picking a component adds its row of
    `changes`, whose last row is zero. Components whose rows have equal `labels` form a queue in
    the sequence of `order`, and the picks are the front of each queue. A move takes one more
    from a queue, one less, or one more from one and one less from another.
    """
    systems, n = rows.shape
    count = labels.max() + 1
    queues = np.empty((count, n), np.int64)
    lengths, taken = np.empty(count, np.int64), np.empty(count, np.int64)
    # The components that can join or leave the picks, after an entry for nobody.
    joining, leaving = np.full(count + 1, _NOBODY), np.full(count + 1, _NOBODY)
    trial, summary = np.empty(_COLUMNS, np.float32), np.empty(SUMMARIES, np.float32)
    result = np.empty(systems, np.float32)
    for system in range(systems):
        total, own = totals[system], rows[system]
        lengths[:], taken[:] = 0, 0
        for i in order[system]:
            label = labels[own[i]]
            queues[label, lengths[label]] = i
            lengths[label] += 1
            if picks[system, i]:
                taken[label] += 1
        best = _value(total, spares, basis, summary)
        for _ in range(_MOVES_PER_COMPONENT * n):
            joiners = leavers = size = 0
            for label in range(count):
                size += taken[label]
                if taken[label] < lengths[label]:
                    joiners += 1
                    joining[joiners] = queues[label, taken[label]]
                if taken[label] > 0:
                    leavers += 1
                    leaving[leavers] = queues[label, taken[label] - 1]
            joined = left = _NOBODY
            for swapping in (False, True):  # swaps are many, so they wait until nothing else helps
                for a in range(joiners + 1):
                    for b in range(leavers + 1):
                        new, old = joining[a], leaving[b]
                        more = _NOBODY if new == _NOBODY else own[new]
                        less = _NOBODY if old == _NOBODY else own[old]
                        if new == _NOBODY:
                            allowed = not swapping and old != _NOBODY and size > 1
                        elif old == _NOBODY:
                            allowed = not swapping and size < most
                        else:
                            allowed = swapping and labels[more] != labels[less]
                        if not allowed:
                            continue
                        for column in range(_COLUMNS):
                            trial[column] = (
                                total[column] + changes[more, column] - changes[less, column]
                            )
                        value = _value(trial, spares, basis, summary)
                        if value < best:
                            best, joined, left = value, new, old
                if joined != left:
                    break
            if joined == left:
                break
            for i, sign in ((joined, 1), (left, -1)):
                if i != _NOBODY:
                    picks[system, i] = sign > 0
                    taken[labels[own[i]]] += sign
                    for column in range(_COLUMNS):
                        total[column] += np.float32(sign) * changes[own[i], column]
        result[system] = best
    return result
