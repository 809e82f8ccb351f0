import dataclasses
import itertools
import json

import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines import best_known_policy, reference, solve
from cbm_gym.baselines.heuristics.failure_probabilities import table_rows
from cbm_gym.baselines.heuristics.improvement import basis, kernels
from cbm_gym.baselines.heuristics.improvement.features import SUMMARIES
from cbm_gym.baselines.heuristics.improvement.policy import ValuePolicy
from cbm_gym.model.actions import system_failed
from cbm_gym.model.processes import Gamma, Wiener
from cbm_gym.model.scenario import Costs
from cbm_gym.model.simulator import Simulator

pytestmark = pytest.mark.usefixtures("own_cache", "no_rules")


def visited(policy, copies=200, periods=25):
    simulator = Simulator(policy.scenario, copies, seed=0)
    for _ in range(periods):
        simulator.step(policy(simulator.levels))
    return simulator.levels[~system_failed(policy.scenario, simulator.levels)]


def test_the_compiled_basis_functions_match_the_fitted_ones():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(SUMMARIES, 300)).astype(np.float32)
    directions = (rng.normal(size=(20, SUMMARIES + 1)) / 4).astype(np.float32)
    heights = rng.normal(size=20).astype(np.float32)
    expected = basis.values(inputs, directions) @ heights
    assert kernels.basis_sum(inputs, directions, heights) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["16oo20", "mixed-8oo10"])
def test_the_policy_is_stateless_and_survives_json(name):
    policy = best_known_policy(name)
    levels = visited(policy, copies=1500, periods=10)
    actions = policy(levels)
    assert np.array_equal(policy(levels[::-1]), actions[::-1])
    assert np.array_equal(np.concatenate([policy(row[None]) for row in levels[:40]]), actions[:40])
    assert len(policy(levels[:0])) == 0
    rebuilt = ValuePolicy(policy.scenario, **json.loads(json.dumps(policy.parameters())))
    assert np.array_equal(rebuilt(levels), actions)


def fitted_costs(policy, levels, masks):
    rows = table_rows(levels, policy._kinds)
    return policy._value(kernels.sums(rows, masks, policy._table).T) + policy.setup * masks.any(1)


def every_subset(scenario):
    masks = np.array(list(itertools.product([False, True], repeat=scenario.n)))
    return masks[masks.sum(axis=1) <= scenario.max_picks]


@pytest.mark.parametrize(("crew", "most"), [(None, 0.001), (3, 0.002)])
def test_the_search_loses_next_to_nothing_against_trying_every_subset(crew, most):
    shipped = best_known_policy("mixed-8oo10")
    policy = dataclasses.replace(shipped, scenario=shipped.scenario.replace(crew=crew))
    levels, masks = visited(shipped), every_subset(policy.scenario)
    found = fitted_costs(policy, levels, policy.picks(levels))
    least = [fitted_costs(policy, np.tile(row, (len(masks), 1)), masks).min() for row in levels]
    assert (found - least).min() > -1e-3
    period_cost = reference("mixed-8oo10").cost * (1 - policy.scenario.discount)
    unit = policy.scenario.costs.setup / policy.setup
    assert (found - least).mean() * unit < most * period_cost


def test_the_search_values_its_subsets_as_the_fit_does():
    shipped = best_known_policy("mixed-8oo10")
    policy = dataclasses.replace(shipped, scenario=shipped.scenario.replace(crew=4))
    levels = visited(policy)
    _, masks, values = policy._search(table_rows(levels, policy._kinds))
    assert masks.sum(axis=1).max() == 4 and masks.any(axis=1).all()
    assert values + policy.setup == pytest.approx(fitted_costs(policy, levels, masks), abs=2e-3)
    # Policy iteration explores around the same choice, and seldom meets a better one.
    _, costs = policy.candidates(levels, levels)
    gains = fitted_costs(policy, levels, policy.picks(levels)) - costs.min(axis=1)
    assert gains.min() > -2e-3 and (gains > 2e-3).mean() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("actions", ["subset", "remaining_life"])
def test_a_fresh_policy_is_near_the_optimum_of_unlike_components(quick, actions):
    scenario = quick("mixed-2oo3", actions=actions, discount_rate=0.05)
    policy = best_known_policy(scenario, budget=12)
    optimum = solve(scenario, cells=24, paths=100_000)
    assert cbm_gym.evaluate(policy, scenario, episodes=2000, reference=optimum).gap < 0.003


@pytest.mark.slow
def test_the_policy_does_not_depend_on_units(quick):
    def in_units(time, level, money):
        costs = Costs(money / 4, 25 * money, 5 * money / time, 2 * money, money)
        parts = [
            {"threshold": 8 * level, "process": Gamma(2 / time, 2 / level), "count": 3},
            {"threshold": level, "process": Wiener(level / time / 8, level / time**0.5 / 8)},
        ]
        times = {"interval": time, "substep": time / 10, "discount_rate": 0.1 / time}
        return quick("4oo5", k=3, costs=costs, components=parts, **times)

    plain = best_known_policy(in_units(1, 1, 1), budget=1)
    scaled = best_known_policy(in_units(1024, 2.0**-7, 2.0**20), budget=1)
    levels = visited(plain)
    assert isinstance(plain, ValuePolicy)
    assert (plain(levels) == scaled(levels)).mean() > 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"k": 1},
        {"k": 3},
        {"k": 1, "components": [{"threshold": 10, "process": Wiener(1, 1)}]},
        {"interval": 30, "substep": 2.9},
        {"interval": 0.2, "substep": 0.02},
        {"discount_rate": 1e-8},
        {"costs": Costs(0.1, 15, 2, 0, 0)},
    ],
)
def test_edge_cases_come_near_the_optimum(quick, fields):
    scenario = quick("2oo3", **fields)
    optimum = solve(scenario, cells=24, paths=100_000)
    policy = best_known_policy(scenario, budget=2)
    assert cbm_gym.evaluate(policy, scenario, episodes=300, reference=optimum).gap < 0.02


@pytest.mark.filterwarnings("ignore:setup")
@pytest.mark.parametrize("costs", [Costs(0, 0, 0, 0, 0), Costs(0.1, 1, 0, 50, 50)])
def test_where_maintenance_cannot_pay_none_is_bought(quick, costs):
    scenario = quick("2oo3", costs=costs)
    policy = best_known_policy(scenario, budget=0.5)
    score = cbm_gym.evaluate(policy, scenario, episodes=200, reference=False)
    assert score.cost_parts["preventive"] == 0


def test_dearer_maintenance_means_less_of_it():
    policy = best_known_policy("16oo20")
    dearer = dataclasses.replace(policy, preventive=1.3 * np.array(policy.preventive))
    levels = visited(policy)
    assert (dearer(levels) <= policy(levels)).all()
    assert dearer(levels).sum() < policy(levels).sum()
