"""One policy's pass through the simulated periods, and the sums that it leaves."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.policy import Policy
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.model.simulator import Draws, Simulator
from cbm_gym.simulation.batches import Batch, thinned
from cbm_gym.simulation.estimates import Estimate
from cbm_gym.simulation.regret import ActionValues, Regrets
from cbm_gym.simulation.risk import RiskOfPeriod
from cbm_gym.simulation.totals import Totals
from cbm_gym.simulation.trials import OUTCOMES, Trials

# The rows of the sums. The last control is the growth less its known mean.
_PARTS = slice(len(COST_PARTS))
_REGRET = len(COST_PARTS)
_TRIED = slice(_REGRET + 1, _REGRET + 1 + OUTCOMES)
_GROWTH = _TRIED.stop
_CORRECTIVE, _DOWNTIME = COST_PARTS.index("corrective"), COST_PARTS.index("downtime")

Player = Callable[[Batch], Iterator[np.ndarray]]


class Visit(NamedTuple):
    """One inspection of a batch. Summing `weight` times a quantity gives its discounted mean."""

    weight: float
    levels: np.ndarray
    observations: np.ndarray  # what the policy saw: without noise, the levels
    actions: np.ndarray
    regrets: np.ndarray | None


class Run(NamedTuple):
    """A policy, and what to measure besides its costs."""

    policy: Policy
    solution: ActionValues | None = None  # to measure regret against
    watch: Callable[[Visit], None] | None = None
    player: Player | None = None  # steps a batch itself, for a policy whose wrappers must


class Period(NamedTuple):
    """What all policies share in one period of a batch."""

    weight: float
    next_weight: float
    draws: Draws
    trials: Trials | None
    risk: RiskOfPeriod | None


class Accumulator:
    """One run's systems, and each episode's weighted sums in each segment of a batch."""

    def __init__(self, run: Run, batches: int) -> None:
        self.run, self._batch_share = run, 1 / batches
        self._failures = 0.0
        self._batches: list[list[Estimate]] = []

    def open_batch(self, simulator: Simulator, played: Iterator[np.ndarray] | None) -> None:
        """Start on new systems. A policy with memory has `played` their periods already."""
        self._simulator, self._played = simulator, played
        self._outcomes = np.zeros((OUTCOMES, simulator.copies))  # of the period before
        self._segments = [np.zeros((_GROWTH + 1, simulator.copies))]

    def advance(self, period: Period) -> None:
        count, run = len(period.draws.peak), self.run
        if count < self._simulator.copies:
            self._simulator = thinned(self._simulator, count)
            self._segments.append(np.zeros((_GROWTH + 1, count)))
        simulator, sums = self._simulator, self._segments[-1]
        actions = next(self._played) if self._played else run.policy(simulator.observations)
        share = period.weight * self._batch_share / count
        regrets = Regrets(run.solution, simulator, actions) if run.solution else None
        state = simulator.save() if run.watch else None
        if period.trials or period.risk:
            self._look_ahead(period, actions)
        costs = simulator.advance(period.draws, actions)
        self._failures += share * np.count_nonzero(costs[:, _CORRECTIVE])
        settled = regrets.settled(costs, simulator) if regrets else None
        if settled is not None:
            sums[_REGRET] += period.weight * settled
        if run.watch and state:
            run.watch(Visit(share, state.levels, state.observations, actions, settled))
        if period.risk:
            costs[:, [_CORRECTIVE, _DOWNTIME]] = 0
        sums[_PARTS] += period.weight * costs.T

    def close_batch(self) -> None:
        rows = zip(*self._segments, strict=True)
        self._batches.append([Estimate.from_segments(row) for row in rows])

    def totals(self, largest_share: float, groups: np.ndarray | None) -> Totals:
        rows = [Estimate.pooled(row) for row in zip(*self._batches, strict=True)]
        return Totals(
            scenario=self._simulator.scenario,
            parts=dict(zip(COST_PARTS, rows[_PARTS], strict=True)),
            regret=rows[_REGRET],
            controls=rows[_TRIED.start :],
            largest_share=largest_share,
            failures=self._failures / largest_share,
            groups=groups,
        )

    def _look_ahead(self, period: Period, actions: np.ndarray) -> None:
        """Add what the systems should expect of this period: the controls, and the risk."""
        simulator, sums = self._simulator, self._segments[-1]
        scenario, levels = simulator.scenario, simulator.levels.copy()
        levels[system_failed(scenario, levels)] = 0
        picks = picked(scenario, simulator.observations, actions)
        if period.trials:
            # What a period leaves is paid for in the next, by the episodes that last until then.
            # Setting that against what all episodes expected also cancels the noise of thinning.
            sums[_TRIED] += period.weight / scenario.discount * self._outcomes[:, : len(levels)]
            self._outcomes, expected = period.trials.outcomes(levels, picks)
            sums[_TRIED] -= period.next_weight / scenario.discount * expected
            sums[_GROWTH] += period.weight * period.trials.excess_growth
        if period.risk:
            probability, downtime = period.risk(levels, picks)
            sums[_CORRECTIVE] += period.next_weight * scenario.costs.corrective * probability
            sums[_DOWNTIME] += period.weight * downtime
