"""The threshold rule, and its two trivial cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.model.actions import actions_for, picked
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class ThresholdRule(BaselinePolicy):
    """When `count` components have reached their triggers, maintain all at their limits or above.

    `triggers` and `limits` hold one level y / L for each component; one above 1 is never
    reached. With counted actions, the rule asks for as many components as are at their limits.
    A crew takes as many of them as it can, by the model's ranking.
    """

    count: int
    triggers: Sequence[float]
    limits: Sequence[float]

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        triggers, limits = self._levels
        wanted = (levels >= limits) & ((levels >= triggers).sum(axis=1) >= self.count)[:, None]
        if self._follows_ranking:
            return wanted
        return picked(self.scenario, levels, actions_for(self.scenario, wanted))

    def __str__(self) -> str:
        if self.count > self.scenario.n:
            return "never maintain"
        pairs = dict.fromkeys(zip(self.triggers, self.limits, strict=True))
        triggers, limits = (" / ".join(map(_in_words, side)) for side in zip(*pairs, strict=True))
        return f"when {self.count} or more reach {triggers}, maintain all that reach {limits}"

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.array([self.triggers, self.limits], np.float32)

    @cached_property
    def _follows_ranking(self) -> bool:
        action_set, alike = self.scenario.action_set, len(set(self.limits)) == 1
        unlimited = self.scenario.max_picks == self.scenario.n
        return unlimited and (not action_set.counted or (action_set.worst_first and alike))


def never(scenario: Scenario | PathLike) -> ThresholdRule:
    """The policy that never maintains, and so runs the system to failure.

    Args:
        scenario: A Scenario, a preset's name or a path.

    Returns:
        A function from observations (B, N) to actions.
    """
    scenario = load(scenario)
    return ThresholdRule(scenario, scenario.n + 1, [1.0] * scenario.n, [1.0] * scenario.n)


def failed_only(scenario: Scenario | PathLike) -> ThresholdRule:
    """The policy that maintains every failed component and no other.

    Args:
        scenario: A Scenario, a preset's name or a path.

    Returns:
        A function from observations (B, N) to actions.
    """
    scenario = load(scenario)
    return ThresholdRule(scenario, 1, [1.0] * scenario.n, [1.0] * scenario.n)


def _in_words(level: float) -> str:
    return "never" if level > 1 else "failure" if level == 1 else f"{level:.3f} L"
