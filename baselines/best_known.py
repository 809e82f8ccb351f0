"""The best policy that we can find for a scenario of any size, and its measured cost."""

import dataclasses
from typing import Any

import numpy as np

from cbm_gym.baselines.improvement.iteration import PolicyIteration
from cbm_gym.baselines.improvement.policy import ValuePolicy
from cbm_gym.baselines.measurement import least_seconds, measure
from cbm_gym.baselines.policy import BaselinePolicy
from cbm_gym.baselines.rollouts import Bank
from cbm_gym.baselines.rules import tune_risk, tune_threshold
from cbm_gym.baselines.rules.risk import RiskRule
from cbm_gym.baselines.rules.threshold import ThresholdRule
from cbm_gym.baselines.search import cheapest
from cbm_gym.baselines.store import Part, Record
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.progress import progress

BEST_KNOWN = Part("best-known", 1)

_TYPES = {kind.__name__: kind for kind in (ThresholdRule, RiskRule, ValuePolicy)}


def find_best(scenario: Scenario, seed: int, budget: float, show: bool) -> dict[str, Any]:
    """Improve on the tuned rules and measure the result, in about `budget` seconds of work."""
    draws, choices = np.random.SeedSequence(seed, spawn_key=(int.from_bytes(b"best"),)).spawn(2)
    bank, rng = Bank(scenario, draws), np.random.default_rng(choices)
    rule = tune_risk(scenario, seed=seed)
    rounds = PolicyIteration(bank, rule, rng).rounds([15000] * 6 + [30000] * 4 + [60000] * 2)
    *_, improved = progress(rounds, total=12, description="Improving", enabled=show)
    policy = cheapest(bank, [improved, rule], 8, rng)
    return {
        "type": type(policy).__name__,
        "budget": budget,
        **measure(policy, seed, budget / 4, show=show)._asdict(),
        "parameters": policy.parameters(),
    }


def policy_of(scenario: Scenario, record: Record) -> BaselinePolicy:
    """The policy in a record of `find_best`."""
    return _TYPES[record.content["type"]](scenario, **record.content["parameters"])
