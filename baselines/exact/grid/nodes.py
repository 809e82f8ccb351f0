"""The grid of one component's level, and the linear maps that act along it."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import betainc

from cbm_gym.baselines.exact.splines import spline_weights
from cbm_gym.model.scenario import Repair


@dataclass(frozen=True)
class Grid:
    """Nodes at the levels j / cells. A table has one axis per component, with "failed" last.

    The paper rounds a level to the nearest node, and its node at the threshold means failed.
    The continuous method shares a level between its two nodes in proportion, which keeps its
    mean, and holds a working component just below the threshold apart from a failed one.
    """

    cells: int
    rounds: bool

    @property
    def failed(self) -> int:
        """The index of the failed state, and so the number of working ones."""
        return self.cells if self.rounds else self.cells + 1

    @property
    def size(self) -> int:
        """The number of states of one component."""
        return self.failed + 1

    @property
    def levels(self) -> np.ndarray:
        """y / L of each state: exactly 1 for the failed one only."""
        return np.append(np.minimum(np.arange(self.failed) / self.cells, 1 - 1e-9), 1.0)


@lru_cache(maxsize=32)
def repair_matrix(repair: Repair, grid: Grid) -> np.ndarray:
    """P(state after PM | state before), with a row for each state before."""
    before = np.minimum(np.arange(1, grid.size), grid.cells)[:, None]
    if grid.rounds:  # equation 3-24
        at_most = repair.remaining_cdf((np.arange(grid.size) + 0.5) / before)
    else:
        # Sharing in proportion puts the mean of the cdf over cell j on the nodes up to j. The
        # cdf I_x(b, a) of 1 − B has the integral x·I_x(b, a) − b / (a + b)·I_x(b + 1, a).
        edges = np.arange(grid.size + 1) / before
        inside = np.minimum(edges, 1)
        a, b = repair.a, repair.b
        area = inside * betainc(b, a, inside) - b / (a + b) * betainc(b + 1, a, inside)
        imperfect = np.diff(area + edges - inside, axis=1) * before
        at_most = repair.perfect + (1 - repair.perfect) * imperfect
    return np.vstack([np.eye(1, grid.size), np.diff(at_most, axis=1, prepend=0)])


@lru_cache(maxsize=32)
def resampling_matrix(source: Grid, target: Grid) -> np.ndarray:
    """For `transform`: a spline through the working states, while failed stays failed."""
    matrix = np.zeros((source.size, target.size))
    matrix[:-1, :-1] = spline_weights(source.levels[:-1], target.levels[:-1]).T
    matrix[-1, -1] = 1
    return matrix


def transform(table: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Multiply each axis of `table` by its matrix, of shape (old length, new length).

    Each product moves the leading axis to the end, so that all of them are plain BLAS calls.
    The result is flat.
    """
    for matrix in matrices:
        table = table.reshape(len(matrix), -1).T @ matrix
    return table.ravel()


def symmetrised(table: np.ndarray, n: int) -> np.ndarray:
    """The mean of `table` over all orders of the components. Its axes come in runs of `n`."""
    orders = list(itertools.permutations(range(n)))
    total = np.zeros_like(table)
    for order in orders:
        total += table.transpose([run + i for run in range(0, table.ndim, n) for i in order])
    return total / len(orders)
