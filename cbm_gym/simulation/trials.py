"""Try each system on the draws of other copies, to find the outcome that it should expect.

A period's draws depend on neither the levels nor the action, so any copy's are as likely as a
system's own. Its own outcome less its mean outcome in such trials therefore has mean zero, whatever
the policy remembers: a control variate (Lavenberg and Welch, Management Science 27, 1981).
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Draws, Simulator
from cbm_gym.support.jit import kernel

OUTCOMES = 3
_BLOCK = 256  # the copies that share their draws
_TRIALS = 384  # of one system, at most, where like components can also trade their draws
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel(fastmath=True)
def try_on_draws(
    levels: np.ndarray,
    picks: np.ndarray,
    blocks: np.ndarray,
    kept: np.ndarray,
    peak: np.ndarray,
    spares: int,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The outcomes (outcomes, B, width) of systems at `levels` (B, N), after PM on `picks`.

    Each system meets the draws of its entry of `blocks` (B,) in `kept` and `peak` (`in_blocks`).
    The first outcome is 1 if the system fails. Given `weights` (N,), two more measure the levels
    y of a system that still works: Σ weight·y and (Σ y⁴)².
    """
    (systems, n), width = levels.shape, peak.shape[2]
    outcomes = np.empty((1 if weights is None else OUTCOMES, systems, width), np.float32)
    failed, wear, worn = np.empty((OUTCOMES, width), np.float32)
    for system in range(systems):
        block = blocks[system]
        failed[:] = 0
        if weights is not None:
            wear[:] = worn[:] = 0
        for i in range(n):
            level, pick = levels[system, i], picks[system, i]
            weight = _ZERO if weights is None else weights[i]
            for j in range(width):
                after = (level * kept[block, i, j] if pick else level) + peak[block, i, j]
                failed[j] += _ONE if after >= _ONE else _ZERO
                if weights is not None:
                    after = min(after, _ONE)
                    wear[j] += weight * after
                    worn[j] += (after * after) * (after * after)
        for j in range(width):
            outcomes[0, system, j] = _ONE if failed[j] > np.float32(spares) else _ZERO
        if weights is not None:
            for j in range(width):
                working = _ONE - outcomes[0, system, j]
                outcomes[1, system, j] = working * wear[j]
                outcomes[2, system, j] = working * worn[j] * worn[j]
    return outcomes


def in_blocks(draws: np.ndarray, width: int) -> np.ndarray:
    """`draws` (B, N) as (blocks, N, width), so that a block's draws lie side by side."""
    return np.ascontiguousarray(draws.reshape(-1, width, draws.shape[1]).transpose(0, 2, 1))


def failure_shares(levels: np.ndarray, peaks: np.ndarray, spares: int) -> np.ndarray:
    """The share of its block's `peaks` (B, N) in which each system at `levels` after PM fails."""
    width = min(_BLOCK, len(peaks))
    whole = in_blocks(np.concatenate([peaks, peaks[: -len(peaks) % width]]), width)
    no_picks, blocks = np.zeros(levels.shape, bool), np.arange(len(levels)) // width
    [fails] = try_on_draws(levels, no_picks, blocks, whole, whole, spares)
    return fails @ _mean_weights(width)


class Trials:
    """One period's repairs and increments, in blocks, for trying any policy's systems on them."""

    def __init__(self, simulator: Simulator, draws: Draws) -> None:
        scenario, kept, count = simulator.scenario, simulator.kept_fractions(draws), len(draws.peak)
        self._spares, blocks = scenario.spares, math.ceil(count / _BLOCK)
        rotations = _rotations(scenario)[: _TRIALS * blocks // count]

        def rotated(block: np.ndarray) -> np.ndarray:
            return block.T[rotations.T].reshape(1, scenario.n, -1)

        edges = [count * index // blocks for index in range(blocks + 1)]
        self._blocks = [
            (rows, rotated(kept[rows]), rotated(draws.peak[rows]))
            for rows in itertools.starmap(slice, itertools.pairwise(edges))
        ]
        # Wear counts for as much as it costs to remove.
        worth = component_pm_costs(scenario)[0] + scenario.costs.setup / scenario.n
        self._weights = (worth / (worth.sum() or 1)).astype(np.float32)
        # The trials cannot tell whether a whole block grew fast, but the mean growth is known.
        rate = sum(p.count * p.process.mean_rate / p.threshold for p in scenario.components)
        self.excess_growth = draws.growth.sum(axis=1, dtype=float) - rate * scenario.interval

    def outcomes(self, levels: np.ndarray, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each episode's own outcomes, and its share of the expected ones: (OUTCOMES, B) each.

        An episode's draws enter its neighbours' trials too. Booking that effect to the episode
        itself leaves the sum as it is, and lets the error treat the episodes as independent.
        """
        own, expected = np.empty((2, OUTCOMES, len(levels)))
        for rows, kept, peak in self._blocks:
            count = rows.stop - rows.start
            draws = np.zeros(count, int), kept, peak
            tried = try_on_draws(levels[rows], picks[rows], *draws, self._spares, self._weights)
            by_system = tried @ _mean_weights(peak.shape[2])
            by_draw = (_mean_weights(count) @ tried).reshape(OUTCOMES, -1, count).mean(1, float)
            own[:, rows] = tried.diagonal(axis1=1, axis2=2)
            expected[:, rows] = by_system + by_draw - by_draw.mean(axis=1, keepdims=True)
        return own, expected


@lru_cache(maxsize=16)
def _rotations(scenario: Scenario) -> np.ndarray:
    """Orders (rotations, N) in which a period's draws are as likely as in their own, the first."""
    kinds = np.array(scenario.kinds)
    sizes = np.bincount(kinds)
    orders = np.empty((sizes.max() if scenario.copula.exchangeable else 1, scenario.n), int)
    for kind, size in enumerate(sizes):
        shifted = (np.arange(len(orders))[:, None] + np.arange(size)) % size
        orders[:, kinds == kind] = np.flatnonzero(kinds == kind)[shifted]
    return orders


def _mean_weights(count: int) -> np.ndarray:
    """A product with this vector is a mean, and several times quicker than `np.mean`."""
    return np.full(count, 1 / count, np.float32)
