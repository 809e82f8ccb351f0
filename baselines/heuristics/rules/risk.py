"""The risk rule: act on the number of failures to expect by the next inspection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.heuristics.failure_probabilities import (
    costs_by_kind,
    costs_by_row,
    failure_probabilities,
    relative_costs,
    table_rows,
)
from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.model.actions import urgency
from cbm_gym.support.jit import kernel


@dataclass(frozen=True, eq=False, repr=False)
class RiskRule(BaselinePolicy):
    """Maintain when too many failures come within `alarm` standard deviations of those expected.

    The number failed at the next inspection has the mean and variance that independent
    components would give it, and N − K + 1/2 is too many. Components are then maintained in
    turn until that is `safe` standard deviations away and the next is below `limit` (y / L).
    A crew can stop that sooner. With subset actions, those whose probability of failure falls
    most for their cost come first.
    """

    alarm: float
    safe: float
    limit: float

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        scenario, rows = self.scenario, table_rows(levels, self._kinds)
        key = urgency(scenario, levels) if scenario.action_set.counted else self._gains[rows]
        system = self._probabilities, scenario.spares + 0.5, scenario.max_picks
        return _picks(levels, key, rows, *system, self.alarm, self.safe, self.limit)

    def __str__(self) -> str:
        return (
            f"when system failure is within {self.alarm:.2f} standard deviations, maintain until "
            f"it is {self.safe:.2f} away and the next in turn is below {self.limit:.3f} L"
        )

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return failure_probabilities(self.scenario, np.array([self.scenario.interval]))[..., 0]

    @cached_property
    def _gains(self) -> np.ndarray:
        alone, maintained = self._probabilities.T
        return (alone - maintained) / relative_costs(costs_by_row(costs_by_kind(self.scenario)))


@kernel
def _picks(
    levels: np.ndarray,
    key: np.ndarray,
    rows: np.ndarray,
    probabilities: np.ndarray,
    too_many: float,
    most: int,
    alarm: float,
    safe: float,
    limit: float,
) -> np.ndarray:
    systems, n = levels.shape
    picks = np.zeros((systems, n), np.bool_)
    waiting = np.empty(n)
    for system in range(systems):
        mean = variance = 0.0
        for i in range(n):
            probability = probabilities[rows[system, i], 0]
            mean += probability
            variance += probability * (1 - probability)
            waiting[i] = key[system, i]
        if mean + alarm * np.sqrt(variance) <= too_many:
            continue
        for _ in range(most):
            chosen, highest = 0, waiting[0]
            for i in range(1, n):
                if waiting[i] > highest:
                    chosen, highest = i, waiting[i]
            is_safe = mean + safe * np.sqrt(max(variance, 0.0)) <= too_many
            if is_safe and levels[system, chosen] < limit:
                break
            picks[system, chosen] = True
            waiting[chosen] = -np.inf
            row = rows[system, chosen]
            before, after = probabilities[row, 0], probabilities[row, 1]
            mean += after - before
            variance += after * (1 - after) - before * (1 - before)
    return picks
