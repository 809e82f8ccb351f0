"""The compiled loops of the value policy. Tables are (rows, left alone or maintained, columns)."""

import numpy as np

from cbm_gym.baselines.heuristics.improvement.features import SUMMARIES
from cbm_gym.support.jit import kernel

_TILE = 128
_ZERO, _ONE, _TWO, _THREE = np.arange(4, dtype=np.float32)


@kernel
def sums(rows: np.ndarray, picks: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The table summed over each system's components: (systems, columns)."""
    systems, n = rows.shape
    result = np.zeros((systems, table.shape[2]), np.float32)
    for system in range(systems):
        for i in range(n):
            row, choice = rows[system, i], int(picks[system, i])
            for column in range(table.shape[2]):
                result[system, column] += table[row, choice, column]
    return result


@kernel
def prefix_sums(rows: np.ndarray, order: np.ndarray, table: np.ndarray) -> np.ndarray:
    """The sums when the first 0, ..., M of `order` are maintained: (columns, systems, M + 1)."""
    result = np.empty((table.shape[2], len(rows), order.shape[1] + 1), np.float32)
    for system, running in enumerate(sums(rows, np.zeros(rows.shape, np.bool_), table)):
        result[:, system, 0] = running
        for rank in range(order.shape[1]):
            row = rows[system, order[system, rank]]
            for column in range(len(running)):
                running[column] += table[row, 1, column] - table[row, 0, column]
                result[column, system, rank + 1] = running[column]
    return result


@kernel(fastmath=True)
def basis_sum(inputs: np.ndarray, directions: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The product of `basis.values` and `heights`, for each column of `inputs`.

    Whole tiles are always computed, so a column's result does not depend on its batch.
    """
    count = inputs.shape[1]
    result = np.empty(count, np.float32)
    tile = np.zeros((SUMMARIES, _TILE), np.float32)
    total = np.empty(_TILE, np.float32)
    for start in range(0, count, _TILE):
        width = min(_TILE, count - start)
        for row in range(SUMMARIES):
            source = inputs[row, start : start + width]
            for j in range(width):
                tile[row, j] = source[j]
        total[:] = 0
        for function in range(len(heights)):
            for j in range(_TILE):
                x = directions[function, SUMMARIES]
                for row in range(SUMMARIES):
                    x += directions[function, row] * tile[row, j]
                x = min(max(x, _ZERO), _ONE)
                total[j] += heights[function] * x * x * (_THREE - _TWO * x)
        for j in range(width):
            result[start + j] = total[j]
    return result
