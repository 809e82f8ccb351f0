"""Cheap, low-noise rollouts on a sample of paths, for tuning policies.

Growth does not depend on the policy, so the simulator draws a sample of intervals once
and every candidate replays it. A rollout charges the expected cost of a system failure,
averaged over a block of the sample, in place of the sampled one. Costs from a sample rank
candidates; reported costs come from `measurement`, on fresh draws.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.heuristics.monte_carlo import BLOCK, discount_weights, failing, in_blocks
from cbm_gym.baselines.heuristics.policy import BaselinePolicy, start_episodes
from cbm_gym.model.actions import ALMOST_FAILED, system_failed
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.processes import Process
from cbm_gym.model.scenario import MAX_COMPONENTS, Scenario
from cbm_gym.model.transition import readings
from cbm_gym.support.jit import kernel

SUPPORTED = ("crew", "costs", "noise")
_SLICES = 4  # times within an interval at which a failure can be dated
_MOST_LEVELS = 3_000_000
_MOST_INTERVALS = 262_144
_MOST_PERIODS = 50_000


class Outlook(NamedTuple):
    """What the next interval holds for each of a batch of maintained systems."""

    probability: np.ndarray
    downtime: np.ndarray
    survivor: np.ndarray  # an interval of the sample that the system survives, if its block has one


class PathSample:
    """Intervals of growth and repair outcomes, drawn once by the simulator."""

    def __init__(
        self, scenario: Scenario, seed: np.random.SeedSequence, seconds: float = 3
    ) -> None:
        """Draw as many intervals as `seconds` of work pay for, within a limit on memory."""
        scenario.check_supported("the tuning of a policy", SUPPORTED)
        self.scenario = scenario
        self._weights = period_weights(scenario)
        affordable = min(seconds / draw_seconds(scenario), _MOST_LEVELS / scenario.n)
        self.blocks = max(int(min(affordable, _MOST_INTERVALS)) // BLOCK, 8)
        path_seed, repair_seed = seed.spawn(2)
        times = np.cumsum(scenario.substep_lengths)
        steps = sorted({-(-len(times) * part // _SLICES) for part in range(1, _SLICES + 1)})
        paths = sample_paths(scenario, self.blocks * BLOCK, path_seed, steps)
        self._growth = np.ascontiguousarray(paths.growth[:, -1])
        self._peak = np.ascontiguousarray(paths.peak)
        self._remaining = remaining_fractions(scenario, self.blocks * BLOCK, repair_seed)
        self._block_peak = in_blocks(self._peak[:, -1])
        self._block_remaining = in_blocks(self._remaining)
        self._downtime = np.array(
            [scenario.downtime_cost(part).mean() for part in np.split(times, steps[:-1])]
        )

    def look_ahead(self, levels: np.ndarray, mask: np.ndarray, blocks: np.ndarray) -> Outlook:
        """Try each system, maintained as `mask` says, on every interval of its block."""
        spares = self.scenario.spares
        fails = failing(levels, mask, blocks, self._block_peak, self._block_remaining, spares)
        dating = self._peak, self._remaining, spares, self._downtime
        return Outlook(*_outlook(levels, mask, blocks, fails, *dating))

    def advance(self, levels: np.ndarray, mask: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        """The levels at the next inspection, after maintenance and the given intervals."""
        return _advance(levels, mask, intervals, self._growth, self._peak, self._remaining)

    def cost(self, policy: BaselinePolicy, periods: int, seed: int) -> float:
        """Estimate a policy's cost from about so many periods, without inspections."""
        scenario, costs, weights = self.scenario, self.scenario.costs, self._weights
        copies = max(periods // len(weights), 4)
        rng = np.random.default_rng(seed)
        draws = rng.integers(self.blocks * BLOCK, size=(len(weights), 2, copies))
        levels = np.zeros((copies, scenario.n), np.float32)
        start_episodes(policy, copies)
        total = 0.0
        for weight, (tried, taken) in zip(weights, draws, strict=True):
            working = ~system_failed(scenario, levels)[:, None]
            mask = policy.picks(observed(scenario, levels, rng)) & working
            levels *= working
            ahead = self.look_ahead(levels, mask, tried // BLOCK)
            failure = ahead.downtime + scenario.discount * costs.corrective * ahead.probability
            total += weight * (pm_cost(scenario, mask, levels) + failure).sum()
            levels = self.advance(levels, mask, taken)
        return float(total / copies)


def observed(scenario: Scenario, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What a policy sees of the true `levels`."""
    if not scenario.noisy:
        return levels
    return readings(scenario, levels, rng.standard_normal(levels.shape, np.float32))


def draw_seconds(scenario: Scenario) -> float:
    """The work of drawing one period, in nominal seconds of one core."""
    each = 2.2e-9 if scenario.copula.vine is None else 1.5e-7 * scenario.n
    return each * scenario.n * len(scenario.substep_lengths)


def expected_lives(scenario: Scenario) -> np.ndarray:
    """Each component's expected time from new to failed."""
    return np.array([_expected_life(part.process, part.threshold) for part in scenario.expanded])


@lru_cache(maxsize=MAX_COMPONENTS)
def _expected_life(process: Process, threshold: float) -> float:
    return float(process.expected_life(threshold))


def period_weights(scenario: Scenario, lives: float = 12, wished: float = 0) -> np.ndarray:
    """Weights on an episode's first periods whose sum estimates the endless cost.

    After a number of component lives the start is forgotten, so the rest of the
    discounted sum is given to a smooth average over the later periods of the run.
    The run lasts `lives`, or as many of `wished` lives as the limit on periods allows.
    """
    life = max(float(expected_lives(scenario).max()) / scenario.interval, 4.0)
    periods = max(lives * life, min(wished * life, _MOST_PERIODS))
    length = max(min(scenario.horizon, math.ceil(periods)), 4)
    if length > _MOST_PERIODS:
        raise ValueError(
            f"interval = {scenario.interval:g} is too short to simulate policies: a component "
            f"lives for {life:.0f} inspections and an episode needs {length}, but at most "
            f"{_MOST_PERIODS} are allowed"
        )
    return discount_weights(scenario, length, length - length // 3)


def remaining_fractions(scenario: Scenario, count: int, seed: np.random.SeedSequence) -> np.ndarray:
    """Draws of the share of its level that each component keeps when maintained."""
    return kept_fractions(scenario, count, seed)


@kernel
def _outlook(
    levels: np.ndarray,
    mask: np.ndarray,
    blocks: np.ndarray,
    fails: np.ndarray,
    peak: np.ndarray,
    remaining: np.ndarray,
    spares: int,
    slice_downtime: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    systems, n = levels.shape
    probability, downtime = np.zeros(systems), np.zeros(systems)
    survivor = blocks * BLOCK
    start = np.empty(n, np.float32)
    for system in range(systems):
        first, failures, failure = blocks[system] * BLOCK, 0, 0
        for j in range(BLOCK):
            failures += fails[system, j]
            failure = j if fails[system, j] else failure
            survivor[system] = survivor[system] if fails[system, j] else first + j
        if failures == 0:
            continue
        # One of the failures is dated and stands for them all, since the date matters little.
        row, part = first + failure, len(slice_downtime) - 1
        for i in range(n):
            start[i] = levels[system, i] * (remaining[row, i] if mask[system, i] else 1)
        while part > 0:
            failed = 0
            for i in range(n):
                failed += start[i] + peak[row, part - 1, i] >= 1
            if failed <= spares:
                break
            part -= 1
        probability[system] = failures / BLOCK
        downtime[system] = probability[system] * slice_downtime[part]
    return probability, downtime, survivor


@kernel
def _advance(
    levels: np.ndarray,
    mask: np.ndarray,
    intervals: np.ndarray,
    growth: np.ndarray,
    peak: np.ndarray,
    remaining: np.ndarray,
) -> np.ndarray:
    following, last = np.empty_like(levels), peak.shape[1] - 1
    for system, row in enumerate(intervals):
        for i in range(levels.shape[1]):
            start = levels[system, i] * (remaining[row, i] if mask[system, i] else np.float32(1))
            working = min(max(start + growth[row, i], np.float32(0)), ALMOST_FAILED)
            following[system, i] = np.float32(1) if start + peak[row, last, i] >= 1 else working
    return following
