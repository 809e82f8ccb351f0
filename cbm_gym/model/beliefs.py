"""Beliefs about the true levels behind a noisy gauge: a Bayes filter on a grid.

Each component is filtered by itself, from its own readings and repairs. That ignores what the
copula lets one component say about another, and a Wiener path that touches the threshold and
falls back. Acting on any filter is still a valid policy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model.actions import ALMOST_FAILED, system_failed
from cbm_gym.model.processes import special
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.support.jit import kernel

Rows = np.ndarray | slice
_ALL = slice(None)
_FEWEST_CELLS, _MOST_CELLS = 32, 256
_CELLS_PER_DEVIATION = 3  # of the noise or of a period's growth, whichever is smaller
_LEAST_BLUR = 0.4  # in cells: with less noise, a reading between two nodes would fit neither
_READING_BINS = 1024
# Times between readings are rounded by up to 1.1%, so that irregular ones share their tables.
_GAPS_PER_OCTAVE = 32
_PROBES = (np.arange(16) + 0.5) / 16  # where in a cell a distribution function is averaged
# Smaller probabilities are dropped, and each node gets this much: no reading is then impossible.
_NEGLIGIBLE = 1e-9


class _Tables(NamedTuple):
    """One kind of component on M nodes from 0 to 1. A failed one sits on the last."""

    growth: np.ndarray  # (M, M): to the next inspection, without the share that fails
    repair: np.ndarray  # (M, M)
    likelihood: np.ndarray  # (bins + 3, M): rows as `_reading_rows` numbers them
    moments: np.ndarray  # (M, 3): the level, its square, and the probability of failing next
    nodes: np.ndarray
    sharp: bool  # the gauge is finer than the grid, so its reading is the better estimate

    def __deepcopy__(self, memo: object) -> "_Tables":
        return self  # constant, and scoring copies a wrapper's filter for every episode


class Memory:
    """What a policy remembers of `count` systems. Call `observe` and `maintain` in turn.

    This base class remembers nothing, which is enough for a fully observed system.
    """

    def __init__(self, count: int) -> None:
        self.count = count

    def restart(self, rows: Rows = _ALL, *, new: bool = True) -> None:
        """Forget the past of some systems: they are new or, if not `new`, at unknown levels."""

    def observe(self, readings: np.ndarray) -> np.ndarray:
        """Take in an inspection's readings (B, N), and return estimates of the levels."""
        return readings

    def maintain(self, picks: np.ndarray) -> None:
        """Go on to the next inspection, after PM on `picks` (B, N), or CM where it is forced."""


def new_memory(scenario: Scenario, count: int) -> Memory:
    """All that is worth remembering of `count` new systems: a filter, behind a noisy gauge."""
    return Filter(scenario, count) if scenario.noisy else Memory(count)


class Filter(Memory):
    """A belief about each level of `count` systems, which start new. The estimates are means."""

    def __init__(self, scenario: Scenario, count: int) -> None:
        super().__init__(count)
        self._scenario = scenario
        # For each kind of component: its columns, its tables and its beliefs (B, columns, M).
        self._kinds: list[tuple[np.ndarray, _Tables, np.ndarray]] = []
        for kind in range(max(scenario.kinds) + 1):
            own = np.flatnonzero(np.equal(scenario.kinds, kind))
            tables = _tables(scenario.expanded[own[0]], scenario.interval)
            belief = np.empty((count, len(own), len(tables.nodes)), np.float32)
            self._kinds.append((own, tables, belief))
        self._readings = np.zeros((count, scenario.n), np.float32)
        self.restart()

    def restart(self, rows: Rows = _ALL, *, new: bool = True) -> None:
        self._readings[rows] = 0
        for _, _, belief in self._kinds:
            belief[rows] = np.eye(1, belief.shape[2]) if new else 1 / belief.shape[2]

    def observe(self, readings: np.ndarray, rows: Rows = _ALL) -> np.ndarray:
        self._readings[rows] = readings[rows]
        read, estimates = np.arange(self.count)[rows], np.empty_like(self._readings)
        for own, tables, belief in self._kinds:
            latest = self._readings[:, own]
            _update(belief, read, _reading_rows(latest), tables.likelihood)
            mean = belief.reshape(-1, belief.shape[2]) @ tables.moments[:, 0].copy()
            mean = np.minimum(mean.reshape(latest.shape), ALMOST_FAILED)
            estimates[:, own] = np.where((latest >= 1) | tables.sharp, latest, mean)
        return estimates

    def maintain(self, picks: np.ndarray) -> None:
        renewed = system_failed(self._scenario, self._readings)
        self.restart(renewed)
        picks = picks & ~renewed[:, None]
        for own, tables, belief in self._kinds:
            flat, repaired = belief.reshape(-1, belief.shape[2]), picks[:, own].ravel()
            flat[repaired] = flat[repaired] @ tables.repair
            flat[...] = flat @ tables.growth

    def wait(self, gaps: np.ndarray) -> None:
        """Let each system wear for a time of its own (B,), without maintenance."""
        waiting, interval = np.flatnonzero(gaps > 0), self._scenario.interval
        notches = np.round(_GAPS_PER_OCTAVE * np.log2(gaps[waiting] / interval))
        for notch in np.unique(notches):
            rows, gap = waiting[notches == notch], interval * 2 ** (notch / _GAPS_PER_OCTAVE)
            for own, _, belief in self._kinds:
                component, cells = self._scenario.expanded[own[0]], belief.shape[2] - 1
                belief[rows] = belief[rows] @ _growth(component, cells, gap)[0].astype(np.float32)

    def summary(self) -> np.ndarray:
        """(B, 3, N): each level's mean, its standard deviation, and the probability that the
        component has failed by the next inspection if left alone. A mean of 1 is a failure."""
        result = np.empty((len(self._readings), 3, self._scenario.n), np.float32)
        for own, tables, belief in self._kinds:
            moments = belief.reshape(-1, belief.shape[2]) @ tables.moments
            mean, square, failing = moments.T.reshape(3, *belief.shape[:2])
            readings = self._readings[:, own]
            certain = (readings >= 1) | tables.sharp
            result[:, 0, own] = np.where(certain, readings, np.minimum(mean, ALMOST_FAILED))
            result[:, 1, own] = np.where(certain, 0, np.sqrt(np.maximum(square - mean**2, 0)))
            result[:, 2, own] = np.minimum(failing, 1)
        return result

    def quantiles(self, probabilities: ArrayLike) -> np.ndarray:
        """(B, len(probabilities), N): the levels below which the truth lies so probably."""
        wanted = np.asarray(probabilities, float)[:, None, None, None]
        result = np.empty((len(self._readings), len(wanted), self._scenario.n))
        for own, tables, belief in self._kinds:
            # Each node's mass is spread evenly over the cell around it.
            passed = np.clip((wanted - belief.cumsum(axis=2)) / (belief + 1e-30) + 1, 0, 1)
            levels = np.clip((passed.sum(axis=3) - 0.5) * tables.nodes[1], 0, 1)
            readings = self._readings[:, own]
            levels = np.where((readings >= 1) | tables.sharp, readings, levels)
            result[:, :, own] = levels.swapaxes(0, 1)
        return result


@kernel(fastmath=True)
def _update(
    beliefs: np.ndarray, rows: np.ndarray, bins: np.ndarray, likelihood: np.ndarray
) -> None:
    """Bayes' rule on `beliefs` (B, N, M), for the readings in `bins` (B, N) of these `rows`."""
    for row in rows:
        for i in range(beliefs.shape[1]):
            total, reading = np.float32(0), np.uint64(bins[row, i])
            for node in range(beliefs.shape[2]):
                prior = beliefs[row, i, node] + np.float32(_NEGLIGIBLE)
                beliefs[row, i, node] = prior * likelihood[reading, node]
                total += beliefs[row, i, node]
            for node in range(beliefs.shape[2]):
                beliefs[row, i, node] /= total


def _reading_rows(readings: np.ndarray) -> np.ndarray:
    """0 for a reading clipped at 0, then the bins, then one clipped at the top, then a failure."""
    bins = np.ceil(readings * _READING_BINS).astype(np.intp)
    bins[readings >= ALMOST_FAILED] = _READING_BINS + 1
    bins[readings >= 1] = _READING_BINS + 2
    return bins


@lru_cache(maxsize=256)
def _growth(component: Component, cells: int, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each move between nodes within `time`, and of failing from each node.

    A level is shared between its two nodes in proportion, which keeps its mean. The mass on the
    nodes up to j is then the mean of the distribution function over cell j.
    """
    process, threshold = component.process, component.threshold
    steps = (np.arange(-cells, cells)[:, None] + _PROBES) / cells
    by_step = 1 - process.sf(steps * threshold, time).mean(axis=1)
    headroom = (1 - np.linspace(0, 1, cells + 1)) * threshold
    failing = process.at_least(np.round(headroom) if process.discrete else headroom, time)
    grown = by_step[cells + np.arange(cells) - np.arange(cells + 1)[:, None]]
    moves = np.diff(grown, axis=1, prepend=0, append=1 - failing[:, None])
    return np.where(moves < _NEGLIGIBLE, 0, moves), failing


@lru_cache(maxsize=64)
def _tables(component: Component, interval: float) -> _Tables:
    process, threshold = component.process, component.threshold
    noise = component.noise / threshold
    spread = math.sqrt(process.variance_rate * interval) / threshold
    finest = max(min(noise, spread), _NEGLIGIBLE)
    cells = int(np.clip(_CELLS_PER_DEVIATION / finest, _FEWEST_CELLS, _MOST_CELLS))
    nodes = np.linspace(0, 1, cells + 1)

    growth, failing = _growth(component, cells, interval)
    inside = (np.arange(cells)[:, None] + _PROBES) / cells
    kept = component.repair.remaining_cdf(inside / np.maximum(nodes, 1e-12)[:, None, None])
    repair = np.diff(kept.mean(axis=2), axis=1, prepend=0, append=1)

    blur = max(noise, _LEAST_BLUR / cells)
    centres = (np.arange(_READING_BINS)[:, None] + 0.5) / _READING_BINS
    likelihood = np.vstack(
        [
            special.ndtr(-nodes / blur),
            np.exp(-(((centres - nodes) / blur) ** 2) / 2),
            special.ndtr((nodes - 1) / blur),
            nodes == 1,
        ]
    )
    failing = np.append(failing[:-1], 1)
    growth, repair, likelihood, moments = (
        np.where(table < _NEGLIGIBLE, 0, table).astype(np.float32)
        for table in (growth, repair, likelihood, np.column_stack([nodes, nodes**2, failing]))
    )
    return _Tables(growth, repair, likelihood, moments, nodes, sharp=noise < blur)
