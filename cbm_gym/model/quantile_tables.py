"""Piecewise-linear tables that a kernel indexes by the bits of a float32.

A float's exponent and leading bits number segments that are evenly spaced within each octave, so a
table is fine near its start and still reaches far, with no logarithm at run time. Each table has
two sides, interleaved. A row holds a segment's value and its slope per unit of the remaining bits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Quantile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of u and 1 − u


class Grid(NamedTuple):
    """Keys run from `start`, a power of two, with 2^`bits` segments in each octave."""

    start: float
    bits: int

    @property
    def spare_bits(self) -> int:
        return 23 - self.bits

    @property
    def first_segment(self) -> int:
        return int(np.float32(self.start).view(np.int32)) >> self.spare_bits


UNIFORM_GRID = Grid(start=0.5, bits=6)  # key: 2^32 × the probability of a draw further out
LATENT_GRID = Grid(start=8.0, bits=9)  # key: |latent| + start


def quantile_table(quantile: Quantile) -> np.ndarray:
    """The table from which a kernel samples the distribution with this quantile function."""
    tail = _keys(UNIFORM_GRID, 2.0**31) / 2**32
    return _rows(UNIFORM_GRID, quantile(tail, 1 - tail), quantile(1 - tail, tail))


def latent_table(function: Callable[[np.ndarray], np.ndarray], reach: float) -> np.ndarray:
    """The table of `function` from −`reach` to `reach`."""
    size = _keys(LATENT_GRID, reach + LATENT_GRID.start) - LATENT_GRID.start
    return _rows(LATENT_GRID, function(size), function(-size))


def _keys(grid: Grid, highest: float) -> np.ndarray:
    """The ends and middles of every segment up to the one that holds `highest`."""
    last = int(np.float32(highest).view(np.int32)) >> grid.spare_bits
    halves = np.arange(2 * grid.first_segment, 2 * last + 3, dtype=np.int32)
    return (halves << (grid.spare_bits - 1)).view(np.float32).astype(float)


def _rows(grid: Grid, first_side: np.ndarray, second_side: np.ndarray) -> np.ndarray:
    values = np.stack([first_side, second_side], axis=1)
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    # Moving each chord by Simpson's rule gives it the function's own mean over the segment.
    lift = 2 / 3 * (middle - (left + right) / 2)
    if values.min() >= 0:
        lift = np.maximum(lift, -np.minimum(left, right))
    rows = np.stack([left + lift, (right - left) / 2**grid.spare_bits], axis=-1)
    rows[np.abs(rows) < 1e-30] = 0  # subnormal numbers are slow
    return rows.reshape(-1, 2).astype(np.float32)
