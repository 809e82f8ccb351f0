"""The rules and the best-known policy where wear is in whole shocks."""

import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import Component, Gamma, Poisson, Repair
from cbm_gym.baselines import best_known_policy, reference, tune_threshold
from cbm_gym.baselines.heuristics.failure_probabilities import failure_probabilities, table_rows

PRESET = cbm_gym.load("poisson-16oo20")


def shocks(threshold, count):
    return Component(threshold, Poisson(threshold / 8), Repair(0.3, 2, 1), count=count)


def small(*components):
    return PRESET.replace(k=3, components=components, substep=0.12, discount_rate=0.1)


@pytest.mark.parametrize("threshold", [1, 3, 4, 7, 100])
def test_the_tables_hold_the_exact_probability_of_failing_from_each_whole_level(threshold):
    component, counts = shocks(threshold, 4), np.arange(threshold + 1)
    rows = table_rows(np.float32(counts / threshold), np.zeros(1))
    alone, maintained = failure_probabilities(small(component), np.array([2.0]))[rows, :, 0].T
    expected = stats.poisson.sf(threshold - counts - 1, 2 * component.process.rate)
    np.testing.assert_allclose(alone, expected)
    np.testing.assert_allclose(maintained, component.repair.shock_matrix(threshold) @ expected)


def test_the_shipped_threshold_rule_names_whole_levels():
    rule = tune_threshold(PRESET)
    assert {4 * level for level in (*rule.triggers, *rule.limits)} <= {1, 2, 3, 4}


def test_the_shipped_best_known_policy_is_close_to_the_optimum_by_regret():
    score = cbm_gym.evaluate(best_known_policy(PRESET), PRESET, episodes=64)
    assert score.estimator == "regret" and 0 < score.gap < 0.001
    assert score.cost == pytest.approx(score.plain_cost, abs=1.5 * score.plain_cost_error)


@pytest.mark.slow
def test_shocks_beside_continuous_wear_get_a_range_that_the_simulator_confirms():
    scenario = small(shocks(3, 2), Component(10, Gamma(2.5, 2), count=2))
    known = reference(scenario, budget=4)
    plain = cbm_gym.evaluate(known.policy, scenario, seed=1, reference=False)
    assert not known.exact and 0.6 * known.cost < known.lower_bound < known.cost
    assert plain.cost == pytest.approx(known.cost, abs=1.5 * (plain.cost_error + known.error))
