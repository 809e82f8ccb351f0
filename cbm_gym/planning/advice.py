"""What to do with each unit today, and what that saves."""

from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.heuristics.improvement.policy import ValuePolicy
from cbm_gym.model.actions import (
    action_count,
    actions_for,
    numbered_actions,
    picked,
    system_failed,
)
from cbm_gym.model.policy import ScenarioPolicy, has_memory
from cbm_gym.planning.conditions import Conditions
from cbm_gym.planning.gauges import component_names
from cbm_gym.planning.outlook import Outlook, outlooks
from cbm_gym.planning.plan import Plan

CORRECTIVE = -1  # the action of a failed system

_MOST_CHOICES = 1024


class Advice(NamedTuple):
    """The action for one unit, and the names of the components that it maintains.

    `saving` is the expected discounted cost of doing nothing today, less that of the action. It is
    0 for a failed system, which has no choice, and None for a rule that knows no costs.
    """

    action: int | list[int]
    maintain: list[str]
    saving: float | None
    outlook: Outlook
    filtered: bool  # whether the action comes from the policy with memory

    @property
    def urgency(self) -> tuple[bool, bool, float, float]:
        """Failed systems are the most urgent, then those that need PM, each by their risk."""
        life = self.outlook.remaining_life
        risk = self.outlook.failure_probability
        return self.action == CORRECTIVE, bool(self.maintain), risk, -life.median if life else 0


class Choice(NamedTuple):
    """An action, the components that it maintains, and the expected cost from here on."""

    action: int | list[int]
    maintain: list[str]
    cost: float
    extra_cost: float


def advise(plan: Plan, conditions: Conditions, seed: int) -> list[Advice]:
    """The advice for each unit."""
    scenario, seen = plan.scenario, conditions.observations
    filtered = conditions.has_history & has_memory(plan.best.policy)
    picks = picked(scenario, seen, plan.policy(seen))
    savings = _savings(plan, plan.policy, seen, seen)
    if filtered.any() and isinstance(policy := plan.best.policy, ScenarioPolicy):
        estimates = conditions.estimates[filtered]
        picks[filtered] = policy.decide(estimates, seen[filtered])
        savings[filtered] = _savings(plan, policy, estimates, seen[filtered])

    names, failed = component_names(scenario), system_failed(scenario, seen)
    actions, found = actions_for(scenario, picks).tolist(), []
    for unit, outlook in enumerate(outlooks(scenario, conditions.starts, seed)):
        if failed[unit]:
            found.append(Advice(CORRECTIVE, names, 0.0, outlook, filtered=False))
            continue
        saving = None if np.isnan(savings[unit]) else float(savings[unit])
        maintain = _named(names, picks[unit])
        found.append(Advice(actions[unit], maintain, saving, outlook, bool(filtered[unit])))
    return found


def choices_at(solution: Solution, levels: np.ndarray) -> list[Choice]:
    """The choices at the relative `levels`, the cheapest first. A failed system has only one.

    Where there are very many, only the best one and doing nothing are listed.
    """
    scenario, names = solution.scenario, component_names(solution.scenario)
    least = float(solution.value(levels[None])[0])
    if system_failed(scenario, levels[None])[0]:
        return [Choice(CORRECTIVE, names, least, 0.0)]
    if action_count(scenario) <= _MOST_CHOICES:
        actions = numbered_actions(scenario, np.arange(action_count(scenario)))
    else:
        best = solution.policy(levels[None])
        actions = np.unique(np.concatenate([np.zeros_like(best), best]), axis=0)
    repeated = np.tile(levels, (len(actions), 1))
    regrets, picks = solution.regret(repeated, actions), picked(scenario, repeated, actions)
    # A subset that is too large for the crew only repeats a smaller one.
    whole = (actions_for(scenario, picks) == actions).reshape(len(actions), -1).all(axis=1)
    choices = [
        Choice(action.tolist(), _named(names, own), least + float(regret), float(regret))
        for action, own, regret in zip(actions[whole], picks[whole], regrets[whole], strict=True)
    ]
    return sorted(choices, key=lambda choice: choice.extra_cost)


def _savings(plan: Plan, policy: object, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """What `policy` saves against doing nothing, or NaN where it cannot tell."""
    if plan.solution:
        nothing = actions_for(plan.scenario, np.zeros(levels.shape, bool))
        return plan.solution.regret(levels, nothing)
    if isinstance(policy, ValuePolicy):
        return policy.savings(levels, readings).astype(float)
    return np.full(len(levels), np.nan)


def _named(names: list[str], picks: np.ndarray) -> list[str]:
    return [name for name, chosen in zip(names, picks, strict=True) if chosen]
