"""How one component's level moves on a grid: rounded down for proofs, unbiased for the search.

A level y / L lies in the cell floor(cells·y / L), and a cell stands for the lowest level that can
lie in it or above. With whole shocks that is a whole number, so a fine enough grid loses nothing.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from cbm_gym.model.scenario import Component, Repair

_CELLS_PER_NODE = 16


def lowest_level(group: Component, cell: np.ndarray, cells: int) -> np.ndarray:
    """The level y, in the component's own units, that each `cell` stands for."""
    level = cell * group.threshold / cells
    return np.ceil(level) if group.process.discrete else level


def occupied_cells(group: Component, cells: int) -> np.ndarray:
    """For each cell, the one that holds its level. Whole shocks leave the cells between empty."""
    every = np.arange(cells + 1)
    if not group.process.discrete:
        return every
    return (lowest_level(group, every, cells) * cells // group.threshold).astype(int)


def cells_to_failure(group: Component, peaks: np.ndarray, cells: int) -> np.ndarray:
    """From how many of the working cells, counted from the top, a growth of `peaks` is fatal."""
    if group.process.discrete:
        shocks = np.rint(peaks.astype(float) * group.threshold)
        return np.clip(np.ceil((shocks + 1) * cells / group.threshold) - 1, 0, cells)
    return np.clip(peaks * cells, 0, cells)


def repair_matrix(group: Component, cells: int) -> np.ndarray:
    """Row i is the distribution of the cell after PM from the cell i."""
    every = np.arange(cells + 2)
    levels = lowest_level(group, every, cells) if group.process.discrete else every
    return _repair_matrix(group.repair, tuple(levels.tolist()))


@lru_cache(maxsize=8)
def _repair_matrix(repair: Repair, levels: tuple[float, ...]) -> np.ndarray:
    below = repair.remaining_cdf(np.array(levels[1:]) / np.maximum(levels[:-1], 1)[:, None])
    return np.diff(below, prepend=0)


class RoundedGrowth:
    """A period's growth of several groups, from each grid level and rounded down to one.

    `beyond` (group, 2·cells) is the probability of growing by at least 1 − cells, ..., cells cells.
    A Wiener path counts as failed only if it ends past L, which rounds down too.
    """

    def __init__(self, beyond: np.ndarray) -> None:
        self._spectrum = fft.rfft(beyond[:, ::-1])[:, None, None]

    @classmethod
    def marginal(cls, groups: Sequence[Component], interval: float, cells: int) -> "RoundedGrowth":
        """The growth by each process's own distribution."""
        rises = np.arange(1 - cells, cells + 1)
        beyond = [g.process.at_least(lowest_level(g, rises, cells), interval) for g in groups]
        return cls(np.array(beyond))

    @classmethod
    def observed(cls, growth: np.ndarray, cells: int) -> "RoundedGrowth":
        """The distribution seen in a sample (group, copy) of the growth of y / L."""
        return cls(tally(growth, cells)[:, :0:-1].cumsum(axis=1)[:, ::-1])

    def expect(self, values: np.ndarray) -> np.ndarray:
        """E values(next level) for values (group, any, any, cells + 1), the last being failed.

        It is values[0] plus each step up of the values times the probability of ending past it.
        """
        cells = values.shape[-1] - 1
        spectrum = fft.rfft(np.diff(values), 2 * cells) * self._spectrum
        climbed = fft.irfft(spectrum, 2 * cells)[..., cells - 1 : 2 * cells - 1]
        return np.concatenate([values[..., :1] + climbed, values[..., -1:]], axis=-1)


def tally(growth: np.ndarray, cells: int) -> np.ndarray:
    """The share of the last axis that grew by each of −cells, ..., cells cells, rounded down."""
    rises = np.floor(np.clip(growth, -1, 1) * cells).astype(int) + cells
    return histograms(rises, 2 * cells + 1) / growth.shape[-1]


def histograms(values: np.ndarray, bins: int) -> np.ndarray:
    """How often each of 0, ..., `bins` − 1 occurs along the last axis of `values`."""
    rows = values.reshape(-1, values.shape[-1])
    cells = rows + bins * np.arange(len(rows))[:, None]
    return np.bincount(cells.ravel(), minlength=bins * len(rows)).reshape(*values.shape[:-1], bins)


def interpolated_moves(
    group: Component, interval: float, levels: np.ndarray, growth: np.ndarray | None = None
) -> np.ndarray:
    """The transition matrix (kept levels and then repaired ones, to) over `levels`.

    The last level is failed. One between two nodes is split between them so as to keep its mean.
    A sample of `growth` (period, copy) gives one matrix for each period.
    """
    cells = _CELLS_PER_NODE * len(levels)
    if group.process.discrete and group.threshold <= cells:
        grow, repair = _shock_moves(group, interval, levels, growth)
    else:
        grow, repair = _continuous_moves(group, interval, levels, growth, cells)
    grow[..., -1] = np.maximum(1 - grow[..., :-1].sum(axis=-1), 0)
    failed = np.broadcast_to(levels == 1, grow[..., :1, :].shape)
    grow = np.concatenate([grow, failed], axis=-2)
    return np.concatenate([grow, repair @ grow], axis=-2)


def _continuous_moves(
    group: Component, interval: float, levels: np.ndarray, growth: np.ndarray | None, cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Growth from the working nodes and repair from all, integrated over so many `cells`."""
    edges = np.linspace(0, 1, cells + 1)
    split = _split(np.append(0, (edges[:-1] + edges[1:]) / 2), levels)
    if growth is None:
        below = group.process.cdf((edges - levels[:-1, None]) * group.threshold, interval)
        grow = np.diff(below, prepend=0) @ split
    else:
        reached = levels[:-1] + (np.arange(-cells, cells + 1)[:, None] + 0.5) / cells
        grow = np.tensordot(tally(growth, cells), _split(reached, levels), 1)
    below = group.repair.remaining_cdf(edges / np.maximum(levels, 1e-12)[:, None])
    return grow, np.diff(below, prepend=0) @ split


def _shock_moves(
    group: Component, interval: float, levels: np.ndarray, growth: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same where each node stands for a whole number of shocks, as a cell does."""
    limit = int(group.threshold)
    shocks, gains = np.ceil(levels * limit), np.arange(limit + 1)
    if growth is None:
        shares = -np.diff(group.process.at_least(gains, interval), append=0)
    else:
        shares = tally(growth + 0.5 / limit, limit)[..., limit:]
    reached = _split((shocks[:-1] + gains[:, None]) / limit, shocks / limit)
    repair = group.repair.shock_matrix(limit)[shocks.astype(int)]
    return np.tensordot(shares, reached, 1), repair @ _split(gains / limit, shocks / limit)


def _split(points: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each point's weight on each of `levels`. One that has failed has none."""
    weights = [np.interp(points, levels[:-1], unit) for unit in np.eye(len(levels))[:, :-1]]
    return np.where(points[..., None] < 1, np.stack(weights, axis=-1), 0)
