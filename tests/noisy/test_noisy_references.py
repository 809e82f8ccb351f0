import dataclasses
import functools

import pytest

import cbm_gym
from cbm_gym.baselines import reference, solve
from cbm_gym.baselines.noisy import late_information, subset_saving


def with_noise(scenario, noise, **fields):
    components = [dataclasses.replace(part, noise=noise) for part in scenario.components]
    return scenario.replace(components=components, **fields)


def trial(noise, **fields):
    """The two-component system whose costs an independent solver gives."""
    base = cbm_gym.load("1oo2")
    costs = dataclasses.replace(base.costs, corrective=16, downtime=0)
    return with_noise(base, noise, copula={}, actions="subset", costs=costs, **fields)


@functools.cache
def fully_observed(scenario):
    return solve(scenario.exact_sight(), cells=48, paths=100_000, progress=False)


def least_regret(scenario, effort=0.1):
    return late_information.least_regret(scenario, fully_observed(scenario), effort, 0, False)


def test_levels_told_one_inspection_late_cost_what_an_independent_solver_finds():
    scenario = trial(1.0)
    regret, optimum = least_regret(scenario, 0.5), fully_observed(scenario).cost
    assert optimum == pytest.approx(54.59, rel=0.003)
    assert optimum + regret.estimate == pytest.approx(56.76, rel=0.003)
    assert 0.99 * 56.76 < optimum + regret.at_least < 56.76


def test_a_rule_on_the_readings_costs_what_an_independent_solver_finds():
    def rule(readings):
        return (readings >= 0.6).all(axis=1, keepdims=True) | (readings == 1)

    result = cbm_gym.evaluate(rule, trial(1.0), reference=False, episodes=20_000)
    assert result.cost == pytest.approx(68.92, rel=0.003)


def test_noise_near_zero_costs_nothing():
    assert 0 <= least_regret(trial(1e-4), 0.03).estimate < 1e-3


def test_the_regret_does_not_depend_on_the_units():
    scenario = trial(1.0)
    part = cbm_gym.Component(5000, cbm_gym.Gamma(25 / 9, 20 / 9 / 500), count=2, noise=500)
    part = dataclasses.replace(part, repair=scenario.components[0].repair)
    costs = {name: 1e6 * cost for name, cost in scenario.to_dict()["costs"].items()}
    other = scenario.replace(components=[part], costs=costs)
    expected = 1e6 * least_regret(scenario, 0.03).estimate
    assert least_regret(other, 0.03).estimate == pytest.approx(expected, rel=0.01)


def test_a_period_too_short_for_the_grid_is_left_to_exact_sight():
    scenario = cbm_gym.load("noisy-2oo3")
    assert late_information.serves(scenario)
    assert not late_information.serves(scenario.replace(interval=0.25))


def test_the_allowance_for_subsets_covers_what_they_really_save():
    # With one survivor enough, it pays to keep the best component fresh.
    free = cbm_gym.load("4oo5")
    components = [dataclasses.replace(free.components[0], count=4)]
    free = free.replace(k=1, components=components, copula={}, actions="subset")
    worst, best = (
        solve(free.replace(actions=actions), cells=16, progress=False)
        for actions in ("worst", "subset")
    )
    saving = worst.cost - best.cost
    assert saving > worst.error + best.error
    assert saving < subset_saving.saving_at_most(free, 0, False) < 3 * saving


@pytest.mark.parametrize(("name", "most"), [("noisy-2oo3", 0.025), ("noisy-8oo10", 0.15)])
def test_a_noisy_preset_is_a_narrow_range_above_exact_sight(name, most):
    known = reference(name)
    assert not known.exact and known.solution is None and not known.exact_sight.scenario.noisy
    assert known.exact_sight.cost < known.cost < (1 + most) * known.lower_bound
    assert known.lower_bound > 0.998 * known.exact_sight.cost


@pytest.mark.slow
def test_the_filtering_policy_is_as_good_as_an_independent_solvers():
    known = reference(trial(1.0), budget=20, progress=False)
    assert known.cost == pytest.approx(57.31, rel=0.003)
    assert 56 < known.lower_bound < 56.76 and "one inspection late" in known.method


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-3, 2.0])
def test_the_range_holds_with_a_crew_own_costs_and_counted_actions(noise):
    base = cbm_gym.load("mixed-2oo3")
    first = dataclasses.replace(base.components[1], costs={"preventive": 0.4, "failed": 1})
    base = base.replace(k=1, components=[first, base.components[2]], crew=1, actions="worst")
    known = reference(with_noise(base, noise), budget=10, progress=False)
    assert known.exact_sight.lower_bound <= known.lower_bound < known.cost - known.error
    if noise < 0.01:
        assert known.cost == pytest.approx(solve(base, progress=False).cost, rel=0.005)
    else:
        assert known.lower_bound > 1.02 * known.exact_sight.cost


def test_an_exact_solve_refuses_noise_and_says_what_to_use():
    with pytest.raises(ValueError, match=r"noisy gauge.*reference"):
        solve("noisy-2oo3")
