"""A computed reference is never dearer than a rule."""

import dataclasses

import numpy as np
import pytest
from ship_references import applies

from cbm_gym import Scenario
from cbm_gym.agents import pretrained
from cbm_gym.baselines import best_known_policy, never, reference, tune_risk, tune_threshold
from cbm_gym.baselines.heuristics.measuring import race
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule
from cbm_gym.baselines.references import OPTIMUM
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.model.presets import PRESETS

pytestmark = pytest.mark.usefixtures("own_cache")


def noisy_pair(corrective):
    process = {"family": "gamma", "shape": 4, "rate": 6}
    return Scenario(
        k=2,
        interval=1.4,
        discount_rate=0.05,
        substep=1.4 / 12,
        costs={
            "inspection": 0.15,
            "corrective": corrective,
            "downtime": 0,
            "setup": 1,
            "preventive": 1,
        },
        components=[{"count": 2, "threshold": 10, "noise": 0.3, "process": process}],
    )


def rule(scenario, level):
    return ThresholdRule(scenario, 1, [level] * 2, [level - 0.25] * 2)


def test_a_race_is_not_won_by_a_rule_whose_failures_are_too_rare_to_meet():
    scenario = noisy_pair(1e8)
    # The later a rule acts, the cheaper it is in every episode that meets no failure.
    rules = [never(scenario), *(rule(scenario, level) for level in (0.58, 0.43, 0.3))]
    assert race(rules, 0, seconds=1, show=False) is rules[2]


@pytest.mark.slow
def test_the_reference_of_a_noisy_pair_with_a_dear_failure_is_no_dearer_than_a_rule():
    scenario = noisy_pair(1e4)
    policy = best_known_policy(scenario, budget=2, seed=1)
    rules = tune_threshold(scenario, seed=1), tune_risk(scenario, seed=1), rule(scenario, 0.6)
    known = dataclasses.replace(
        reference("16oo20"), scenario=scenario, policy=policy, cost=8, lower_bound=0
    )
    for score in evaluate_all(rules, scenario, reference=known):
        assert -score.gap <= score.gap_error < max(score.gap, 0.01)


@pytest.mark.parametrize(("name", "agent"), [("mixed-40oo50", "dqn"), ("crew-40oo50", "ppo")])
def test_where_an_agent_is_the_cheapest_policy_it_is_the_reference(name, agent):
    levels = np.minimum(np.random.default_rng(0).uniform(0, 1.02, (500, 50)), 1)
    np.testing.assert_array_equal(reference(name).policy(levels), pretrained(name, agent)(levels))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PRESETS if not applies(OPTIMUM, PRESETS[name])])
def test_no_shipped_policy_beats_a_reference(name):
    rules = tune_risk(name), tune_threshold(name, per_kind=True)
    agents = pretrained(name, "ppo"), pretrained(name, "dqn")
    for score in evaluate_all([*rules, *agents], name, seed=2, episodes=100):
        assert score.gap >= -1.5 * score.gap_error > -0.015
