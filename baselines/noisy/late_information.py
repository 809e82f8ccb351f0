"""What noise must cost even a controller that is told the true levels one inspection late.

This is the fast informed bound of Hauskrecht (2000), Journal of Artificial Intelligence Research
13, written in regrets. Any policy costs the fully observed optimum plus its discounted regrets
r. With S(y, a) the least regret still to come after action a at true levels y,

    S(y, a) = γ·E min over a' of E[r(y', a') + S(y', a') | y, a, reading of y'].

S is small and smooth, so a coarse grid holds it. docs/methods/noise.md says on which side each
error falls.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.model.actions import ALMOST_FAILED, numbered_actions, system_failed
from cbm_gym.model.costs import periods_ahead
from cbm_gym.model.levels import gauge_noise
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import named_seed
from cbm_gym.model.transition import after_repair, after_wear, readings
from cbm_gym.support.confidence import t_95
from cbm_gym.support.progress import progress

_MOST_CELLS = {1: 256, 2: 64, 3: 12}
_FEWEST_CELLS, _CELLS_PER_PERIOD = 12, 3  # for each period of a life
_PARTICLES = 384  # at an effort of 1: next levels that stand for each state's posterior
_READINGS_IN_ALL, _MOST_READINGS, _SECTIONS = 1_500_000, 512, 8
_POOL = 2**17  # periods from which the particles are taken
_CHUNK = 1024  # readings
_MOST_SWEEPS = 2000
_TOLERANCE = 2e-3
_DAMPING = 0.9  # steady wear is nearly periodic, so plain sweeps would ring
_SHARPEST_GAUGE = 1e-6  # it already tells every particle apart, as an exact one would
_IMPOSSIBLE, _NEGLIGIBLE = -1e30, -50  # log likelihoods


class Regret(NamedTuple):
    """The least discounted regret from a new system, and the errors that may overstate it."""

    estimate: float
    sampling: float
    grid: float

    @property
    def at_least(self) -> float:
        return max(self.estimate - self.sampling - self.grid, 0.0)


def serves(scenario: Scenario) -> bool:
    """Whether an affordable grid is so fine that a period's wear is at least half a cell."""
    return scenario.n in _MOST_CELLS and _periods_per_life(scenario) <= 2 * _MOST_CELLS[scenario.n]


def least_regret(
    scenario: Scenario, fully_observed: Solution, effort: float, seed: int, show: bool
) -> Regret:
    """How much more than `fully_observed`, which has subset actions, any policy must cost."""
    wanted = max(_CELLS_PER_PERIOD * _periods_per_life(scenario), _FEWEST_CELLS)
    cells = min(2 * math.ceil(wanted / 2), _MOST_CELLS[scenario.n])  # even, so that it halves
    nodes = _nodes(scenario.n, cells)
    # Fewer states leave room for more readings of each.
    room = int(_READINGS_IN_ALL * min(effort, 1)) // (len(nodes) * 2**scenario.n)
    count = _SECTIONS * int(np.clip(room // _SECTIONS, 1, _MOST_READINGS // _SECTIONS))
    period = _Period(scenario, fully_observed, count, max(round(_PARTICLES * effort), count), seed)
    actions = len(period.picks)
    # CM leaves a new system, whatever the action.
    starts = np.repeat(np.where(system_failed(scenario, nodes)[:, None], 0, nodes), actions, axis=0)
    picks = np.tile(period.picks, (len(nodes), 1))
    chunks = np.array_split(np.arange(len(starts)), math.ceil(len(starts) * count / _CHUNK))
    outcomes = [
        period.outcomes(starts[rows], picks[rows])
        for rows in progress(chunks, description="Bounding", unit="block", enabled=show)
    ]
    levels, regrets = (
        np.concatenate(side).reshape(len(nodes), actions, count, -1)
        for side in zip(*outcomes, strict=True)
    )
    first = period.regrets(np.zeros((1, scenario.n)))[0]

    def solved(rows: np.ndarray | slice, section: slice, size: int) -> float:
        drawn = levels[rows, :, section], regrets[rows, :, section]
        return float((first + _regret_to_come(scenario, *drawn, size)).min())

    # The grid's error shows on half the cells, and the sampling error among sections of readings.
    everything = slice(None)
    estimate = solved(everything, everything, cells)
    every_other = np.flatnonzero((np.rint(nodes * cells) % 2 == 0).all(axis=1))
    coarse = solved(every_other, everything, cells // 2)
    sections = [solved(everything, slice(at, None, _SECTIONS), cells) for at in range(_SECTIONS)]
    sampling = t_95(_SECTIONS - 1) * float(np.std(sections, ddof=1)) / math.sqrt(_SECTIONS)
    return Regret(estimate, sampling, abs(estimate - coarse))


def _periods_per_life(scenario: Scenario) -> float:
    return float(scenario.lives.max()) / scenario.interval


class _Period:
    """Draws of one period, and what a reading of its outcome says about each action's regret."""

    def __init__(
        self, scenario: Scenario, solution: Solution, count: int, particles: int, seed: int
    ) -> None:
        self._scenario, self._solution = scenario, solution
        self._count, self._particles = count, particles
        paths, own = named_seed(seed, "late").spawn(2)
        self._rng = np.random.default_rng(own)
        growth, peak = sample_paths(scenario, _POOL, paths, len(scenario.substep_lengths))
        self._growth, self._peak = growth[:, 0], peak[:, 0]
        self._kept = kept_fractions(scenario, _POOL, paths)
        every = numbered_actions(solution.scenario, np.arange(2**scenario.n)).astype(bool)
        self._actions = np.flatnonzero(every.sum(axis=1) <= scenario.max_picks)
        self.picks = every[self._actions]
        self._noise = np.maximum(gauge_noise(scenario), _SHARPEST_GAUGE)

    def regrets(self, levels: np.ndarray) -> np.ndarray:
        costs = self._solution.action_costs(levels)[:, self._actions]
        return costs - costs.min(axis=1, keepdims=True)

    def outcomes(self, starts: np.ndarray, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Next levels (B, readings, N) from each start, and the mean regret of each action
        (B, readings, A) given the start and a reading of those levels."""
        offsets = self._rng.integers(_POOL, size=(len(starts), 1))
        rows = (offsets + np.arange(self._particles)) % _POOL
        after = after_repair(self._scenario, starts[:, None], picks[:, None], self._kept[rows])
        levels = after_wear(self._scenario, after, self._growth[rows], self._peak[rows])
        regrets = self.regrets(levels.reshape(-1, self._scenario.n)).reshape(*rows.shape, -1)
        # The levels that are read are among the particles, which makes the sampling err low.
        read = levels[:, : self._count]
        shown = readings(self._scenario, read, self._rng.normal(size=read.shape))
        weights = self._likelihoods(shown.astype(float), levels)
        means = weights @ regrets.astype(np.float32) / weights.sum(axis=2, keepdims=True)
        return read.astype(np.float32), means

    def _likelihoods(self, shown: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each reading's likelihood under each particle, up to a factor: (B, readings, particles).

        For a reading o of the level y, the logarithm is o·y / σ² − y² / 2σ² inside the gauge's
        range, log Φ(−y / σ) at its bottom and log Φ((y − 1) / σ) at its top. A failure is read
        exactly. Each term is a reading's factor times a particle's, so the sum is a matrix product.
        """
        failed, scaled = shown >= 1, levels / self._noise
        low, high = shown <= 0, shown == ALMOST_FAILED
        inside, broken = ~(failed | low | high), levels >= 1
        terms = [
            (np.where(inside, shown / self._noise, 0), scaled),
            (inside, -(scaled**2) / 2),
            (low, log_ndtr(-scaled)),
            (high, log_ndtr(scaled - 1 / self._noise)),
            (failed, np.where(broken, 0, _IMPOSSIBLE)),
            (~failed, np.where(broken, _IMPOSSIBLE, 0)),
        ]
        left, right = (np.concatenate(side, axis=2) for side in zip(*terms, strict=True))
        logs = left @ right.swapaxes(1, 2)
        logs -= logs.max(axis=2, keepdims=True)
        return np.exp(np.maximum(logs, _NEGLIGIBLE, out=logs), dtype=np.float32)


def _nodes(n: int, cells: int) -> np.ndarray:
    """Every combination of the working levels j / cells and failure: ((cells + 2)^N, N)."""
    axis = np.append(np.minimum(np.linspace(0, 1, cells + 1), ALMOST_FAILED), 1)
    return np.array(list(itertools.product(axis, repeat=n)), np.float32)


def _interpolation(levels: np.ndarray, cells: int) -> sparse.csr_array:
    """The matrix that reads a table on `_nodes` at `levels` (B, N), linearly along each axis."""
    columns, weights = np.zeros((len(levels), 1), np.int32), np.ones((len(levels), 1), np.float32)
    for level in levels.T[:, :, None]:
        below = np.where(level < 1, np.minimum(level * cells, cells - 1), cells).astype(np.int32)
        share = np.where(level < 1, level * cells - below, 1).astype(np.float32)
        columns = columns * (cells + 2) + below
        columns = np.hstack([columns, columns + 1])
        weights = np.hstack([weights * (1 - share), weights * share])
    starts = np.arange(len(levels) + 1) * columns.shape[1]
    shape = len(levels), (cells + 2) ** levels.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=shape)


def _regret_to_come(
    scenario: Scenario, levels: np.ndarray, regrets: np.ndarray, cells: int
) -> np.ndarray:
    """S at a new system, for each action. Arrays are (nodes, actions, readings, ...).

    The choice sees S at the true next levels, not its mean given the reading. That is yet more
    information, and it leaves the costly means, those of r, the same in every sweep.
    """
    read = _interpolation(levels.reshape(-1, scenario.n), cells)
    discount, ahead = scenario.discount, periods_ahead(scenario)
    table, flat = np.zeros(regrets.shape[:2]), regrets.reshape(read.shape[0], -1)
    for _ in range(_MOST_SWEEPS):
        totals = flat + read @ table.astype(np.float32)
        least = np.minimum.reduce(list(totals.T)).reshape(regrets.shape[:3])
        change = discount * least.mean(axis=2, dtype=float) - table
        # MacQueen's lower bound holds wherever the iteration stops.
        lowest = table[0] + ahead * change.min()
        if ahead * np.ptp(change) <= _TOLERANCE * lowest.max():
            break
        table += _DAMPING * (change - change[0, 0])
    return lowest
