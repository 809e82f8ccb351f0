"""A policy in an engineer's terms: which components to maintain, and from which levels."""

from typing import Any, NamedTuple

import numpy as np

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.heuristics.improvement.policy import FilteringPolicy
from cbm_gym.model.actions import actions_for, first_of, numbered_actions, picked, system_failed
from cbm_gym.model.beliefs import Filter
from cbm_gym.planning.gauges import component_names
from cbm_gym.planning.plan import Plan

CORRECTIVE = -1
_TRIAL_LEVELS = 500


class Choice(NamedTuple):
    """An action, the components that it maintains, and the expected cost from here on."""

    action: int | list[int]
    maintain: list[str]
    cost: float
    extra_cost: float


def choices_at(solution: Solution, levels: np.ndarray) -> list[Choice]:
    """Every choice at the relative `levels`, the cheapest first. A failed system has only one."""
    scenario, names = solution.scenario, component_names(solution.scenario)
    costs = solution.action_costs(levels[None])[0]
    if system_failed(scenario, levels[None])[0]:
        return [Choice(CORRECTIVE, names, float(costs[0]), 0.0)]
    actions = numbered_actions(scenario, np.arange(len(costs)))
    maintained = picked(scenario, np.tile(levels, (len(costs), 1)), actions)
    # A subset that is too large for the crew only repeats a smaller one.
    whole = (actions_for(scenario, maintained) == actions).reshape(len(costs), -1).all(axis=1)
    return [
        Choice(
            actions[index].tolist(),
            _named(names, maintained[index]),
            float(costs[index]),
            float(costs[index] - costs[whole].min()),
        )
        for index in np.argsort(costs, kind="stable")
        if whole[index]
    ]


def advice_under_noise(plan: Plan, history: np.ndarray, from_new: bool) -> dict[str, Any]:
    """The advice after relative readings (inspections, N), the oldest first.

    Several inspections are filtered, `from_new` or from an unknown start, and the policy with
    memory acts on the estimates. One is left to the memoryless policy.
    """
    scenario, latest = plan.scenario, history[-1:]
    names, policy = component_names(scenario), plan.known and plan.known.policy
    if system_failed(scenario, latest)[0]:
        return {"action": CORRECTIVE, "maintain": names, "advised_by": None}
    found: dict[str, Any] = {"advised_by": "memoryless"}
    if len(history) == 1 or not isinstance(policy, FilteringPolicy):
        picks = picked(scenario, latest, plan.policy(latest))
    else:
        beliefs = Filter(scenario, 1)
        beliefs.restart(new=from_new)
        for readings in history[:-1]:
            beliefs.observe(readings[None])
            beliefs.maintain(np.zeros(latest.shape, bool))
        estimates = beliefs.observe(latest)
        order, costs = policy.candidates(estimates, latest)
        picks = first_of(order, costs.argmin(axis=1))
        levels = (estimates[0] * scenario.thresholds).tolist()
        found = {"advised_by": "filtering", "from_new": from_new, "estimated_levels": levels}
    action = actions_for(scenario, picks)[0].tolist()
    return {"action": action, "maintain": _named(names, picks[0]), **found}


def triggers(plan: Plan) -> list[float | None]:
    """The share of its threshold from which each component is maintained while the others are new.

    It is 1 where the policy waits for the failure, and None where it waits longer.
    """
    scenario = plan.scenario
    trials = np.linspace(0, 1, _TRIAL_LEVELS + 1, dtype=np.float32)
    found = []
    for component in range(scenario.n):
        levels = np.zeros((len(trials), scenario.n), np.float32)
        levels[:, component] = trials
        acts = picked(scenario, levels, plan.policy(levels))[:, component]
        acts |= system_failed(scenario, levels)
        found.append(int(acts.argmax()) / _TRIAL_LEVELS if acts.any() else None)
    return found


def joint_trigger(plan: Plan) -> float:
    """The share of their thresholds from which components that wear alike are maintained."""
    shares = np.arange(_TRIAL_LEVELS, dtype=np.float32) / _TRIAL_LEVELS
    levels = np.repeat(shares[:, None], plan.scenario.n, axis=1)
    acts = picked(plan.scenario, levels, plan.policy(levels)).any(axis=1)
    return int(acts.argmax()) / _TRIAL_LEVELS if acts.any() else 1.0


def _named(names: list[str], picks: np.ndarray) -> list[str]:
    return [name for name, chosen in zip(names, picks, strict=True) if chosen]
