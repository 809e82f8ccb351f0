"""Every estimator beyond the paper, and the control variates' mean of zero."""

import dataclasses

import numpy as np
import pytest

import cbm_gym
from cbm_gym import Copula, evaluate
from cbm_gym.baselines import reference, solve
from cbm_gym.envs import MaintenanceVectorEnv
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.model.actions import actions_for
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, simulate


def with_parts(scenario, **fields):
    parts = [dataclasses.replace(part, **fields) for part in scenario.components]
    return scenario.replace(components=parts)


def quick(name):
    return cbm_gym.load(name).replace(discount_rate=0.2, substep=0.12)


def rule(scenario, level):
    return lambda readings: actions_for(scenario, readings > level)


def best_known(scenario, policy, **fields):
    fields |= {"exact": False, "solution": None, "policy": policy, "cost": 10.0, "error": 0.0}
    return dataclasses.replace(reference("1oo2"), scenario=scenario, **fields)


MIXED = quick("mixed-2oo3")
OWN_COSTS = with_parts(MIXED, costs={"preventive": 0.5, "failed": 2})
ALL_THREE = with_parts(OWN_COSTS, noise=1.5).replace(crew=1)
NOISY = with_parts(quick("1oo2"), noise=1.5)


@pytest.mark.parametrize("scenario", [ALL_THREE, ALL_THREE.replace(actions="worst", crew=2)])
def test_the_parts_of_the_cost_are_those_of_the_environment(scenario):
    policy, envs = rule(scenario, 0.6), MaintenanceVectorEnv(8000, scenario=scenario, horizon=None)
    readings, totals = envs.reset(seed=0)[0], np.zeros((4, 8000))
    for period in range(45):
        readings, *_, info = envs.step(policy(readings))
        totals += scenario.discount**period * np.array([info[part] for part in COST_PARTS])
    result = evaluate(policy, scenario, episodes=8000, reference=False)
    for part, costs in zip(COST_PARTS, totals, strict=True):
        slack = 1e-3 + 5 * costs.std() / 8000**0.5
        assert result.cost_parts[part] == pytest.approx(costs.mean(), abs=slack)


@pytest.mark.parametrize("scenario", [MIXED, ALL_THREE, ALL_THREE.replace(actions="worst", crew=2)])
def test_the_control_variates_have_mean_zero_and_sharpen_the_difference(scenario):
    runs = [Run(rule(scenario, level)) for level in (0.6, 0.85)]
    own, rival = simulate(runs, scenario, evaluation_stream(0), 4000, controls=True)
    for control in own.controls + rival.controls:
        assert 0 < abs(control.mean) < 1.7 * control.error
    plain, controlled = own.cost - rival.cost, own.excess_over(rival)
    assert controlled.mean == pytest.approx(plain.mean, abs=1.7 * plain.error)
    assert controlled.error < 0.85 * plain.error


def test_a_policy_sees_the_readings_alone_with_or_without_memory():
    class Recorder:
        def __init__(self, start_episodes):
            self.start_episodes, self.seen = start_episodes, []

        def __call__(self, readings):
            self.seen.append(readings)
            return rule(NOISY, 0.6)(readings)

    policies, visits = [Recorder(None), Recorder(lambda count: None)], []
    watchers = [lambda visit: visits.append((visit.levels.copy(), visit.observations.copy()))]
    results = evaluate_all(
        policies, NOISY, episodes=150, reference=False, watchers=[*watchers, None]
    )
    levels, readings = (np.concatenate(each) for each in zip(*visits, strict=True))
    assert results[0] == results[1]
    assert np.array_equal(np.concatenate(policies[0].seen), readings)
    middling = abs(levels - 0.5) < 0.1
    assert (readings - levels)[middling].std() == pytest.approx(0.15, rel=0.1)


@pytest.fixture(scope="module")
def exact_sight():
    twin = NOISY.exact_sight().replace(actions="subset")
    solution = solve(twin, cells=30, paths=100_000, progress=False)
    return dataclasses.replace(reference("1oo2"), scenario=twin, solution=solution)


def test_with_noise_the_difference_of_regrets_is_the_paired_gap(exact_sight):
    by_regret, by_cost = (
        evaluate_all([rule(NOISY, 0.5)], NOISY, episodes=8000, reference=known)[0]
        for known in (
            best_known(NOISY, rule(NOISY, 0.8), exact_sight=exact_sight),
            best_known(NOISY, rule(NOISY, 0.8)),
        )
    )
    assert by_regret.estimator == by_cost.estimator == "paired"
    assert by_regret.gap == pytest.approx(by_cost.gap, abs=1.5 * by_cost.gap_error)
    assert by_regret.gap != by_cost.gap


def test_exact_sight_is_never_taken_for_the_optimum_of_a_noisy_scenario(exact_sight):
    solution = exact_sight.solution
    for known in (solution, exact_sight):
        with pytest.raises(ValueError, match=r"noisy gauge.*the range"):
            evaluate(rule(NOISY, 0.5), NOISY, episodes=8, reference=known)
        with pytest.raises(ValueError, match=r"noisy gauge.*the range"):
            relabelled = dataclasses.replace(known, scenario=NOISY)
            evaluate(rule(NOISY, 0.5), NOISY, episodes=8, reference=relabelled)


def test_regret_counts_the_crew_and_own_costs():
    scenario = with_parts(quick("1oo2"), costs={"failed": 2}).replace(
        crew=1, actions="subset", copula=Copula()
    )
    solution = solve(scenario, cells=30, paths=100_000, progress=False)
    result = evaluate(rule(scenario, 0.4), scenario, episodes=16_000, reference=solution)
    assert result.estimator == "regret" and result.gap > 0.05
    assert abs(result.cost - result.plain_cost) < result.cost_error + result.plain_cost_error
