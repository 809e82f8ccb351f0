"""The expectation of a table over one period's growth, from every node at once.

Growth does not depend on the level, so along each axis a path is a *shift* of so many nodes.
It also has a *depth*: how many of the highest working nodes it cannot end on, because from there
it has passed the threshold on its way. A Wiener path that falls back has a depth, and so has the
share of a path that goes to the node below its end.

Without depths the expectation is one correlation, a product of Fourier transforms. Each depth adds
a term that swaps one of the highest nodes' values for the failed one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.exact.grid.nodes import Grid, symmetrised, transform
from cbm_gym.baselines.exact.grid.path_sample import Batch
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.support.jit import kernel

_IGNORED_FALL = 2e-5  # of L: the mean fall from a peak that lies beyond the greatest depth
_FALL_DEVIATIONS = 4


@dataclass(frozen=True)
class Axis:
    """The shifts and depths that one component's paths take, and their Fourier transforms."""

    grid: Grid
    lowest: int
    highest: int
    deepest: int
    halved: bool  # tables are real, so one axis needs only half of its frequencies

    @classmethod
    def covering(
        cls, grid: Grid, component: Component, time: float, low: float, high: float, halved: bool
    ) -> "Axis":
        """The axis for growth / L from `low` to `high`."""
        lowest = max(min(math.floor(low * grid.cells), 0), -grid.failed)
        highest = min(max(math.floor(high * grid.cells) + 1, 0), grid.failed)
        deepest = 0 if grid.rounds else 1
        process = component.process
        if not process.monotone:
            # The fall from the peak is at most exponential, and at most half-normal.
            scale = process.variance_rate / (2 * process.mean_rate) / component.threshold
            deviation = math.sqrt(process.variance_rate * time) / component.threshold
            fall = min(scale * math.log1p(scale / _IGNORED_FALL), _FALL_DEVIATIONS * deviation)
            deepest += math.ceil(fall * grid.cells)
        return cls(grid, lowest, highest, min(deepest, grid.failed - lowest), halved)

    @property
    def shifts(self) -> np.ndarray:
        return np.arange(self.lowest, self.highest + 1)

    @property
    def length(self) -> int:
        """The length of a circle on which no shift wraps round, even from a failed start."""
        return self.grid.failed - 2 * self.lowest + self.highest + 1

    @property
    def frequencies(self) -> int:
        return self.length // 2 + 1 if self.halved else self.length

    def waves(self, positions: np.ndarray) -> np.ndarray:
        """exp(2πi · position · frequency / length), with the frequency as a last axis."""
        return self._circle[positions[..., None] * np.arange(self.frequencies) % self.length]

    @cached_property
    def analysis(self) -> np.ndarray:
        """From states to the frequencies, followed by each depth's gain from failing."""
        failed = self.grid.failed
        positions = self.lowest + np.arange(self.length)
        state_at = np.eye(self.grid.size)[:, np.clip(positions, 0, failed)]
        edge = failed - np.arange(1, self.deepest + 1) - self.lowest
        return np.hstack([state_at @ self.waves(-positions), state_at[:, -1:] - state_at[:, edge]])

    @cached_property
    def synthesis(self) -> np.ndarray:
        """From the frequencies to the start states."""
        starts = np.append(np.arange(self.grid.failed), self.grid.failed - self.lowest)
        # On a halved axis, a frequency stands for its mirror image too, unless it is its own.
        mirrored = self.halved & (2 * np.arange(self.frequencies) % self.length != 0)
        return (self.waves(starts) * np.where(mirrored, 2, 1) / self.length).T

    def shift_waves(self, depth: int) -> np.ndarray:
        """From the shifts to the frequencies, for the term of this depth."""
        if depth == 0:
            return self._plain_shift_waves
        return self._plain_shift_waves * self.waves(np.array(depth - self.grid.failed))

    @cached_property
    def _plain_shift_waves(self) -> np.ndarray:
        return self.waves(self.shifts)

    @cached_property
    def _circle(self) -> np.ndarray:
        return np.exp(2j * np.pi * np.arange(self.length) / self.length)


class Growth:
    """The transition from the states after maintenance to those at the next inspection."""

    def __init__(self, scenario: Scenario, grid: Grid, batches: Sequence[Batch]) -> None:
        n = scenario.n
        ranges = np.array([[(row.min(), row.max()) for row in b.growth.T] for b in batches], float)
        low, high = ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)
        if scenario.exchangeable:
            low[:], high[:] = low.min(), high.max()
        self.axes = [
            Axis.covering(grid, component, scenario.interval, low[i], high[i], halved=i == 0)
            for i, component in enumerate(scenario.expanded)
        ]
        depths = [axis.deepest + 1 for axis in self.axes]
        self._shape = (*depths, *(len(axis.shifts) for axis in self.axes))
        self._monotone = np.array([part.process.monotone for part in scenario.expanded])
        self._batches = batches
        distribution = self._histogram(batches)
        self.distribution = symmetrised(distribution, n) if scenario.exchangeable else distribution
        """The probability of each combination of depths (first N axes) and shifts (last N)."""

        self._terms = np.indices(depths).reshape(n, -1)
        at_least = self.distribution
        for i in range(n):
            at_least = np.flip(np.flip(at_least, i).cumsum(i), i)
        self._rows, self._columns = self._sources()
        self._spectrum = np.empty((*self._rows.shape, self.axes[-1].frequencies), dtype=complex)
        for term, spectrum in zip(self._terms.T, self._spectrum, strict=True):
            spectrum.ravel()[:] = transform(at_least[*term], self._shift_waves(term))
        self._analysis = [axis.analysis for axis in self.axes]
        self._synthesis = [axis.synthesis for axis in self.axes]

    def expect(self, values: np.ndarray) -> np.ndarray:
        """E[values at the next inspection] from each state. Tables are flat."""
        mixed = _gather(self._spectrum, self._analysed(values), self._rows, self._columns)
        return transform(mixed, self._synthesis).real

    def carry(self, mass: np.ndarray) -> np.ndarray:
        """Where `mass` on the start states lies at the next inspection: `expect`, transposed."""
        widths = [matrix.shape[1] for matrix in self._analysis]
        spread = np.zeros((math.prod(widths[:-1]), widths[-1]), dtype=complex)
        _scatter(self._spectrum, self._weighed(mass), self._rows, self._columns, spread)
        return transform(spread, [matrix.T for matrix in self._analysis]).real

    def by_batch(self, mass: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`mass @ expect(values)` as each batch alone would have it."""
        waves, table = self._weighed(mass), self._analysed(values)
        worth = np.empty(self._shape)
        for term, rows, column in zip(self._terms.T, self._rows, self._columns, strict=True):
            source = table[rows, : waves.shape[1]] if column < 0 else table[rows, column, None]
            slopes = transform(waves * source, [m.T for m in self._shift_waves(term)])
            worth[*term].ravel()[:] = slopes.real
        for i in range(len(self.axes)):
            worth = worth.cumsum(i)
        return np.array([np.vdot(worth, self._histogram([batch])) for batch in self._batches])

    def _analysed(self, values: np.ndarray) -> np.ndarray:
        return transform(values, self._analysis).reshape(-1, self._analysis[-1].shape[1])

    def _weighed(self, mass: np.ndarray) -> np.ndarray:
        waves = transform(mass, [matrix.T for matrix in self._synthesis])
        return waves.reshape(-1, self.axes[-1].frequencies)

    def _shift_waves(self, term: np.ndarray) -> list[np.ndarray]:
        return [axis.shift_waves(depth) for axis, depth in zip(self.axes, term, strict=True)]

    def _sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each term reads the analysed table: its rows, and its one column or else −1."""
        rows = np.zeros((self._terms.shape[1], 1), dtype=np.int64)
        for axis, depth in zip(self.axes[:-1], self._terms[:-1, :, None], strict=True):
            index = np.where(depth > 0, axis.frequencies + depth - 1, np.arange(axis.frequencies))
            rows = rows[:, :, None] * (axis.frequencies + axis.deepest) + index[:, None, :]
            rows = rows.reshape(len(rows), -1)
        last = self._terms[-1]
        return rows, np.where(last > 0, self.axes[-1].frequencies + last - 1, -1)

    def _histogram(self, batches: Sequence[Batch]) -> np.ndarray:
        counts = np.zeros(self._shape)
        strides = np.array(counts.strides).reshape(2, -1) / counts.itemsize
        limits = np.array([(axis.lowest, axis.highest, axis.deepest) for axis in self.axes], float)
        grid = self.axes[0].grid
        for batch in batches:
            _count(*batch, self._monotone, grid.cells, grid.rounds, limits, strides, counts.ravel())
        counts /= len(batches)
        return counts


@kernel(fastmath=True)
def _count(
    growth: np.ndarray,
    peak: np.ndarray,
    weights: np.ndarray,
    monotone: np.ndarray,
    cells: int,
    rounds: bool,
    limits: np.ndarray,
    strides: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add each path to the histogram: rounded, or shared among the 2^N nodes around its end."""
    paths, n = growth.shape
    block = 256
    sides = 1 if rounds else 2
    offset, share = np.empty((n, sides, block)), np.empty((n, sides, block))
    ends, tops = np.empty(block), np.empty(block)
    index, mass = np.empty(block), np.empty(block)
    for first in range(0, paths, block):
        size = min(block, paths - first)
        for i in range(n):
            lowest, highest, deepest = limits[i, 0], limits[i, 1], limits[i, 2]
            depth_stride, shift_stride = strides[0, i], strides[1, i]
            lowest_top = 0.0 if monotone[i] else -1.0
            for k in range(size):
                ends[k], tops[k] = growth[first + k, i], peak[first + k, i]
            for side in range(sides):
                offsets, shares = offset[i, side], share[i, side]
                for k in range(size):
                    end, top = ends[k] * cells, max(np.ceil(tops[k] * cells) - 1, lowest_top)
                    node = np.floor(end + 0.5) if rounds else np.floor(end) + side
                    shift = min(max(node, lowest), highest)
                    depth = min(max(top - shift + (sides - 1), 0.0), deepest)
                    offsets[k] = depth * depth_stride + (shift - lowest) * shift_stride
                    shares[k] = 1.0 if rounds else 1 - abs(end - node)
        for corner in range(sides**n):
            own_weights = weights[first : first + size]
            for k in range(size):
                index[k], mass[k] = 0, own_weights[k]
            for i in range(n):
                offsets, shares = offset[i, corner >> i & 1], share[i, corner >> i & 1]
                for k in range(size):
                    index[k] += offsets[k]
                    mass[k] *= shares[k]
            for k in range(size):
                out[np.uint64(np.int64(index[k]))] += mass[k]


@kernel(fastmath=True)
def _gather(
    spectrum: np.ndarray, table: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    terms, count, width = spectrum.shape
    out = np.zeros((count, width), dtype=np.complex128)
    for term in range(terms):
        for row in range(count):
            factors, source, target = spectrum[term, row], table[rows[term, row]], out[row]
            if columns[term] < 0:
                for k in range(width):
                    target[k] += factors[k] * source[k]
            else:
                gain = source[columns[term]]
                for k in range(width):
                    target[k] += factors[k] * gain
    return out


@kernel(fastmath=True)
def _scatter(
    spectrum: np.ndarray, waves: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    terms, count, width = spectrum.shape
    for term in range(terms):
        for row in range(count):
            factors, source, target = spectrum[term, row], waves[row], out[rows[term, row]]
            if columns[term] < 0:
                for k in range(width):
                    target[k] += factors[k] * source[k]
            else:
                total = 0j
                for k in range(width):
                    total += factors[k] * source[k]
                target[columns[term]] += total
