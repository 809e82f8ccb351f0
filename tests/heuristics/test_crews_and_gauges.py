"""Rules and best-known policies under a crew, own costs and a noisy gauge."""

import dataclasses
import math

import numpy as np
import pytest

import cbm_gym
from cbm_gym import Component, Costs, Gamma
from cbm_gym.baselines import best_known_policy, failed_only, memoryless_policy, reference, solve
from cbm_gym.baselines.heuristics.best_known import find_best
from cbm_gym.baselines.heuristics.failure_probabilities import groups
from cbm_gym.baselines.heuristics.measuring import measure
from cbm_gym.baselines.heuristics.rollouts import PathSample
from cbm_gym.baselines.heuristics.rules.risk import RiskRule
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule
from cbm_gym.model.action_sets import ACTION_SETS
from cbm_gym.model.actions import actions_for, picked
from cbm_gym.model.costs import inspections_cost
from cbm_gym.model.policy import start_episodes

pytestmark = pytest.mark.usefixtures("own_cache", "no_rules")


def with_everything(quick, actions):
    scenario = quick("mixed-8oo10", actions=actions, crew=3)
    components = [
        dataclasses.replace(part, noise=index % 2, costs={"preventive": 0.5 + index % 3})
        for index, part in enumerate(scenario.components)
    ]
    costs = dataclasses.replace(scenario.costs, failed=2)
    return scenario.replace(components=components, costs=costs)


def priced(quick, *costs):
    part = {"threshold": 10, "process": Gamma(2, 2)}
    components = [Component(**part, costs={"preventive": cost}) for cost in costs]
    return quick("8oo10", k=len(costs) - 1, actions="subset", components=components)


@pytest.fixture
def gauged_pair():
    """The scenario whose costs an independent solver found."""
    pair = cbm_gym.load("1oo2")
    return pair.replace(
        copula={"family": "independence"},
        actions="subset",
        costs=Costs(0.1, 16, 0, 1, 1),
        components=[dataclasses.replace(part, noise=1) for part in pair.components],
    )


@pytest.mark.parametrize("actions", ACTION_SETS)
def test_a_policy_picks_what_its_actions_do_and_no_more_than_the_crew(quick, actions):
    scenario = with_everything(quick, actions)
    readings = np.minimum(np.random.default_rng(0).uniform(0, 1.1, (300, 10)), 1).astype("f")
    filtering = best_known_policy("noisy-8oo10")
    splines = np.tile(filtering.splines, groups(scenario).max() + 1)
    for policy in (
        failed_only(scenario),
        ThresholdRule(scenario, 2, [0.8] * 10, [0.5] * 10),
        RiskRule(scenario, 1, 2, 0.7),
        dataclasses.replace(filtering, scenario=scenario, splines=splines),
    ):
        start_episodes(policy, len(readings))
        for seen in readings / 2, readings:
            picks = policy.picks(seen)
            assert np.array_equal(picked(scenario, seen, actions_for(scenario, picks)), picks)
        assert picks.sum(axis=1).max() == 3


@pytest.mark.parametrize("actions", ["worst", "subset"])
def test_tuning_and_measuring_charge_what_plain_simulation_does(quick, actions):
    scenario = with_everything(quick, actions)
    rule = ThresholdRule(scenario, 1, [0.8] * 10, [0.6] * 10)
    plain = cbm_gym.evaluate(rule, scenario, episodes=8000, reference=False)
    measured = measure(rule, 0, seconds=0.3)
    assert abs(measured.cost - plain.cost) < 1.5 * math.hypot(measured.error, plain.cost_error)
    sample = PathSample(scenario, np.random.SeedSequence(0), seconds=0.02)
    tuned_on = sample.costs([rule], 200_000, 0)[0] + inspections_cost(scenario)
    assert tuned_on == pytest.approx(plain.cost, rel=0.02)


def test_tuning_and_measuring_serve_a_policy_with_memory():
    known = reference("noisy-2oo3")
    plain = cbm_gym.evaluate(known.policy, known.scenario, episodes=500, reference=False)
    assert abs(known.cost - plain.cost) < 1.5 * math.hypot(known.error, plain.cost_error)
    assert measure(known.policy, 1, seconds=0).cost == pytest.approx(known.cost, rel=0.007)
    sample = PathSample(known.scenario, np.random.SeedSequence(0), seconds=0.1)
    tuned_on = sample.costs([known.policy], 100_000, 0)[0] + inspections_cost(known.scenario)
    assert tuned_on == pytest.approx(known.cost, rel=0.01)


def test_a_rule_on_readings_costs_what_an_independent_solver_found(gauged_pair):
    class Both(ThresholdRule):
        def decide(self, levels, readings):
            return super().decide(levels, readings) | (levels >= 1)

    measured = measure(Both(gauged_pair, 2, [0.6] * 2, [0.6] * 2), 0, seconds=0.5)
    assert abs(measured.cost - 68.92) < measured.error + 0.003 * 68.92


def test_the_risk_rule_takes_the_cheaper_of_two_equal_risks(quick):
    for costs, expected in ((1, 3, 1), [1, 0, 0]), ((3, 1, 1), [0, 1, 0]):
        rule = RiskRule(priced(quick, *costs).replace(crew=1), 2, 2, 1)
        assert rule([[0.95, 0.95, 0]]).tolist() == [expected]


def test_components_that_differ_only_in_cost_are_grouped_apart(quick):
    assert groups(priced(quick, 1, 2, 1)).tolist() == [0, 1, 0]
    assert groups(priced(quick, *range(10))).tolist() == [4, 4, 3, 3, 2, 2, 1, 1, 0, 0]


def test_a_filtering_policy_remembers_and_must_be_started():
    policy = best_known_policy("noisy-2oo3")
    with pytest.raises(ValueError, match=r"start_episodes\(2\)"):
        policy(np.zeros((2, 3)))
    acts = []
    for wear in 0.08, 0.22:
        policy.start_episodes(40)
        for period in range(3):
            assert not policy(np.full((40, 3), wear * period)).any()
        acts.append(policy(np.outer(np.linspace(0.5, 0.95, 40), [1, 1, 1])).any(axis=1).sum())
    assert acts[0] < acts[1]  # a high reading is more credible after fast wear
    with pytest.raises(ValueError, match="start_episodes"):
        policy(np.zeros((1, 3)))


def test_without_noise_the_memoryless_policy_is_the_best_known():
    assert memoryless_policy("2oo3").parameters() == best_known_policy("2oo3").parameters()


@pytest.mark.slow
def test_a_fresh_filtering_policy_matches_an_independent_one(gauged_pair):
    found = find_best(gauged_pair, 0, 6, False)
    assert found["type"] == "FilteringPolicy"
    assert abs(found["cost"] - 57.31) < found["error"] + 0.003 * 57.31


@pytest.mark.slow
@pytest.mark.parametrize(
    ("actions", "crew", "most"),
    [("subset", 2, 0.005), ("worst", 1, 0.012), ("remaining_life", 2, 0.03)],
)
def test_a_fresh_policy_is_near_the_optimum_with_a_crew_and_own_costs(quick, actions, crew, most):
    """Counted actions lose more: the features do not see which component is next in the ranking."""
    scenario = priced(quick, 0.5, 1, 3).replace(actions=actions, crew=crew, discount_rate=0.05)
    scenario = scenario.replace(costs=Costs(0.15, 15, 2, 1, 1, failed=1))
    optimum = solve(scenario, cells=24, paths=100_000)
    policy = best_known_policy(scenario, budget=4)
    assert cbm_gym.evaluate(policy, scenario, episodes=500, reference=optimum).gap < most
