"""Cheap, low-noise rollouts on a sample of periods, for tuning policies.

Growth does not depend on the policy, so the simulator draws a sample of periods once and every
candidate replays it. A rollout charges the expected cost of a system failure, averaged over a
block of the sample, in place of the sampled one. Where failures are dear, it charges their risk as
the estimator does. Costs from a sample only rank candidates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.model import transition
from cbm_gym.model.actions import system_failed
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.risk import failure_risk
from cbm_gym.simulation.schedule import period_weights, periods_per_life
from cbm_gym.simulation.trials import in_blocks, try_on_draws
from cbm_gym.support.jit import kernel

SUPPORTED = ("crew", "costs", "noise", "poisson")
_BLOCK = 32  # periods on which a system is tried at once
_SLICES = 4  # times within a period to which a failure can be dated
_FEWEST_BLOCKS, _MOST_BLOCKS, _MOST_LEVELS = 8, 8_192, 3_000_000
_LEVELS_AT_ONCE = 60_000  # of the candidates that move together, to stay in the processor's cache
_FEWEST_COPIES = 4
# A rollout lasts this many lives, counting a life as at least so many periods.
_LIVES, _SHORTEST_LIFE = 12, 4
# Nominal seconds for one component's sub-step. A vine takes this long for each other component.
_SUBSTEP_SECONDS, _VINE_SECONDS = 2.2e-9, 1.5e-7


class Outlook(NamedTuple):
    """What the next period holds for each of a batch of maintained systems."""

    probability: np.ndarray  # of a system failure
    downtime: np.ndarray  # its expected cost
    survivor: np.ndarray  # a period of the sample that the system survives, if its block has one


class PathSample:
    """Periods of growth and repair outcomes, drawn once by the simulator."""

    def __init__(
        self, scenario: Scenario, seed: np.random.SeedSequence, seconds: float = 3
    ) -> None:
        """Draw as many periods as `seconds` of work pay for, within a limit on memory."""
        scenario.check_supported("the tuning of a policy", SUPPORTED)
        self.scenario, self._weights = scenario, rollout_weights(scenario)
        affordable = int(min(seconds / draw_seconds(scenario), _MOST_LEVELS / scenario.n))
        self.blocks = min(max(affordable // _BLOCK, _FEWEST_BLOCKS), _MOST_BLOCKS)
        path_seed, repair_seed, tail_seed = seed.spawn(3)
        self._risk = failure_risk(scenario, tail_seed)
        steps = transition.checkpoints(scenario, _SLICES)
        paths = sample_paths(scenario, self.blocks * _BLOCK, path_seed, steps)
        self._growth, self._peaks = paths.growth[:, -1].copy(), paths.peak.copy()
        self._kept = kept_fractions(scenario, self.blocks * _BLOCK, repair_seed)
        self._by_block = in_blocks(self._kept, _BLOCK), in_blocks(self._peaks[:, -1], _BLOCK)
        self._downtime = transition.downtime_costs(scenario, _SLICES)

    def look_ahead(self, levels: np.ndarray, picks: np.ndarray, blocks: np.ndarray) -> Outlook:
        """Try each system (B, N), after PM on its `picks`, on every period of its block."""
        spares = self.scenario.spares
        [fails] = try_on_draws(levels, picks, blocks, *self._by_block, spares)
        periods = self._kept, self._peaks, self._downtime
        return Outlook(*_outlook(levels, picks, blocks, fails, *periods, spares))

    def advance(self, levels: np.ndarray, picks: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """The levels (..., B, N) at the next inspection, after PM and these `periods` (B,)."""
        kept, growth = self._kept.take(periods, axis=0), self._growth.take(periods, axis=0)
        maintained = transition.after_repair(self.scenario, levels, picks, kept)
        return transition.after_wear(self.scenario, maintained, growth, self._peaks[periods, -1])

    def costs(self, policies: Sequence[BaselinePolicy], periods: int, seed: int) -> np.ndarray:
        """Each policy's cost without inspections, from about so many periods of common draws."""
        copies = max(periods // len(self._weights), _FEWEST_COPIES)
        together = max(_LEVELS_AT_ONCE // (copies * self.scenario.n), 1)
        groups = (policies[at : at + together] for at in range(0, len(policies), together))
        return np.concatenate([self._roll_out(group, copies, seed) for group in groups])

    def _roll_out(self, policies: Sequence[BaselinePolicy], copies: int, seed: int) -> np.ndarray:
        scenario, rng = self.scenario, np.random.default_rng(seed)
        memories = [policy.new_memory(copies) for policy in policies]
        levels = np.zeros((len(policies), copies, scenario.n), np.float32)
        totals = np.zeros(len(policies))
        for weight in self._weights:
            seen = observed(scenario, levels, rng)
            views = zip(policies, seen, memories, strict=True)
            picks = np.array([policy.picks(readings, memory) for policy, readings, memory in views])
            renewed = system_failed(scenario, levels)
            levels[renewed], picks[renewed] = 0, False
            probability, downtime = self._failures(levels, picks, rng)
            failures = downtime + scenario.discount * scenario.costs.corrective * probability
            totals += weight * (pm_cost(scenario, picks, levels) + failures).mean(axis=1)
            levels = self.advance(levels, picks, rng.integers(len(self._kept), size=copies))
        return totals

    def _failures(
        self, levels: np.ndarray, picks: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The probability of failure and the cost of downtime: (2, policies, copies)."""
        policies, copies, n = levels.shape
        if self._risk:
            return np.stack(list(map(self._risk.of_period(copies, rng), levels, picks)), axis=1)
        blocks = np.tile(rng.integers(self.blocks, size=copies), policies)
        ahead = self.look_ahead(levels.reshape(-1, n), picks.reshape(-1, n), blocks)
        return np.reshape([ahead.probability, ahead.downtime], (2, policies, copies))


def observed(scenario: Scenario, levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What a policy sees of the true `levels` (..., B, N). Leading axes share their noise."""
    return transition.readings(scenario, levels, rng.standard_normal(levels.shape[-2:], np.float32))


def rollout_weights(scenario: Scenario) -> np.ndarray:
    return period_weights(scenario, _LIVES * max(periods_per_life(scenario), _SHORTEST_LIFE))


def draw_seconds(scenario: Scenario) -> float:
    """The work of drawing one period, in nominal seconds of one core."""
    each = _SUBSTEP_SECONDS if scenario.copula.vine is None else _VINE_SECONDS * scenario.n
    return each * scenario.n * len(scenario.substep_lengths)


@kernel
def _outlook(
    levels: np.ndarray,
    picks: np.ndarray,
    blocks: np.ndarray,
    fails: np.ndarray,
    kept: np.ndarray,
    peaks: np.ndarray,
    slice_downtime: np.ndarray,
    spares: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of an `Outlook`, from whether each system `fails` in each period of its block."""
    systems, n = levels.shape
    probability, downtime = np.zeros(systems), np.zeros(systems)
    survivor = blocks * _BLOCK
    for system in range(systems):
        first, failures, failure = blocks[system] * _BLOCK, 0, 0
        for j in range(_BLOCK):
            if fails[system, j] > 0:
                failures, failure = failures + 1, first + j
            else:
                survivor[system] = first + j
        if failures == 0:
            continue
        # One of the failures is dated and stands for them all, since the date matters little.
        date = len(slice_downtime) - 1
        while date > 0:
            failed = 0
            for i in range(n):
                start = levels[system, i] * (kept[failure, i] if picks[system, i] else 1)
                failed += start + peaks[failure, date - 1, i] >= 1
            if failed <= spares:
                break
            date -= 1
        probability[system] = failures / _BLOCK
        downtime[system] = probability[system] * slice_downtime[date]
    return probability, downtime, survivor
