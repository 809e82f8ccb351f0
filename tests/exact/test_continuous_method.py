"""The continuous optimum against closed forms, simulation and an independent solver."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cbm_gym import load
from cbm_gym.baselines import solve
from cbm_gym.model.processes import Gamma, Wiener
from cbm_gym.model.scenario import Component, Costs, Repair
from cbm_gym.model.simulator import Simulator


def small(name, **fields):
    return load(name).replace(**{"substep": 0.1, "discount_rate": 0.05} | fields)


@pytest.mark.parametrize(("name", "cells", "expected"), [("1oo2", 48, 56.88), ("2oo3", 24, 89.11)])
def test_it_meets_an_independent_solver(name, cells, expected):
    assert solve(name, cells=cells, paths=100_000).cost == pytest.approx(expected, rel=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "allowed"), [("1oo2", 0.001), ("2oo3", 0.001), ("mixed-2oo3", 0.003)]
)
def test_the_default_error_is_small_and_covers_another_seed_and_grid(name, allowed):
    solution = solve(name)
    other = solve(name, cells=solution.cells * 3 // 4, seed=1)
    assert solution.converged
    assert solution.error <= allowed * solution.cost
    assert abs(other.cost - solution.cost) <= solution.error + other.sampling_error


@pytest.mark.filterwarnings("ignore:setup")
@pytest.mark.parametrize(
    ("n", "k", "interval"), [(1, 1, 1.2), (2, 1, 1.25), (2, 2, 0.13), (1, 1, 0.4), (3, 2, 2)]
)
def test_running_to_failure_costs_what_renewal_theory_gives(n, k, interval):
    scenario = small(
        "1oo2",
        k=k,
        interval=interval,
        substep=interval / 12.5,
        copula={"family": "independence"},
        components=[Component(10, Gamma(25 / 9, 20 / 9), count=n)],
        costs=Costs(inspection=0.1, corrective=15, downtime=20, setup=1000, preventive=1),
    )
    within = np.cumsum(scenario.substep_lengths)
    periods = np.arange(int(40 / interval))[:, None]
    failed = stats.gamma.sf(10, 25 / 9 * (periods * interval + within), scale=9 / 20)
    probabilities = np.diff(stats.binom.sf(n - k, n, failed).ravel(), prepend=0).reshape(
        failed.shape
    )
    discount = scenario.discount
    weights = probabilities * discount**periods
    renewals = 1 / (1 - discount * weights.sum())
    expected = {
        "inspection": 0.1 / (1 - discount),
        "preventive": 0,
        "corrective": 15 * discount * weights.sum() * renewals,
        "downtime": (weights * scenario.downtime_cost(within)).sum() * renewals,
    }
    solution = solve(scenario, cells=24 if n == 3 else 64, paths=100_000)
    assert abs(solution.cost - sum(expected.values())) <= solution.error < 0.04 * solution.cost
    assert solution.cost_parts() == pytest.approx(expected, rel=0.01, abs=solution.error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        small("paper-mean-low-high"),
        small("paper-mean-low-high", actions="remaining_life"),
        small("paper-process-wiener-wiener", interval=1.25),
        small("1oo2", k=2, components=[Component(4, Wiener(0.3, 1), Repair(0, 2, 3), count=2)]),
        small("mixed-2oo3"),
    ],
    ids=["unlike", "remaining life", "wiener", "wiener at the floor", "subsets"],
)
def test_its_policy_costs_as_much_in_the_simulator(scenario):
    solution = solve(scenario, cells=40 if scenario.n == 2 else 24, paths=200_000)
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/maintainers/check_solver.py"))
    cost, error = script["simulated_cost"](solution, 1_000_000, seed=1)
    assert abs(cost - solution.cost) <= solution.error + 1.5 * error < 0.012 * cost


@pytest.mark.parametrize("actions", ["worst", "remaining_life", "subset"])
def test_action_costs_hold_between_nodes_and_at_the_threshold(actions):
    scenario = small("paper-process-wiener-ig", actions=actions)
    solution = solve(scenario, cells=48, paths=200_000)
    simulator = Simulator(scenario, 20_000, seed=2)
    for levels in [(0.713, 0.86), (1, 0.777), (0.99999, 0.93), (0.85, 1), (0.004, 0.3)]:
        for column, expected in enumerate(solution.action_costs([levels])[0]):
            action = [column & 1, column >> 1] if actions == "subset" else column
            simulator.reset(levels)
            costs = simulator.step(np.repeat([action], 20_000, axis=0)).sum(axis=1)
            costs += scenario.discount * solution.value(simulator.levels)
            assert abs(costs.mean() - expected) < 4 * stats.sem(costs) + 0.015


def test_the_sampling_error_is_the_spread_over_seeds():
    scenario = small("paper-process-wiener-gamma")
    solutions = [solve(scenario, cells=12, paths=10_000, seed=seed) for seed in range(30)]
    spread = np.std([solution.cost for solution in solutions], ddof=1)
    stated = np.mean([solution.sampling_error for solution in solutions])
    assert 1.6 < stated / spread < 3.3  # Student's t on ten batches gives 2.2


def test_units_of_time_level_and_money_change_nothing():
    def in_units(time, level, money):
        base = small("1oo2")
        costs = Costs(*(money * cost for cost in dataclasses.astuple(base.costs)))
        return base.replace(
            interval=1.2 * time,
            substep=0.1 * time,
            discount_rate=0.05 / time,
            costs=dataclasses.replace(costs, downtime=costs.downtime / time),
            components=[
                Component(10 * level, Gamma(2.7 / time, 2.2 / level), Repair(0.5)),
                Component(8 * level, Wiener(level / time, 0.7 * level / time**0.5)),
            ],
        )

    plain = solve(in_units(1, 1, 1), cells=16, paths=10_000)
    for time, level, money in [(8760, 500, 1e7), (1e-3, 0.07, 1e-9)]:
        scaled = solve(in_units(time, level, money), cells=16, paths=10_000)
        assert scaled.cost / money == pytest.approx(plain.cost, rel=1e-4)
        assert scaled.error / money == pytest.approx(plain.error, rel=0.01)


def test_free_choice_is_never_dearer_and_gains_nothing_on_identical_components():
    def cost(name, actions):
        return solve(small(name, actions=actions), cells=32, paths=20_000).cost

    unlike = "paper-mean-low-high"
    assert cost(unlike, "subset") < 0.95 * min(
        cost(unlike, "worst"), cost(unlike, "remaining_life")
    )
    assert cost("1oo2", "remaining_life") == pytest.approx(cost("1oo2", "worst"), rel=1e-5)
    assert cost("1oo2", "subset") <= cost("1oo2", "worst") * (1 + 1e-5)


def test_a_vine_gives_the_cost_of_the_same_copula_by_name():
    pv = pytest.importorskip("pyvinecopulib")
    pair = pv.Bicop(family=pv.BicopFamily.gumbel, parameters=np.array([[2.0]]))
    vine = pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2]), pair_copulas=[[pair]])
    by_vine, by_name, without = (
        solve(small("1oo2", copula=copula), cells=24, paths=30_000)
        for copula in (
            {"family": "vine", "vine": vine},
            {"family": "gumbel", "tau": 0.5},
            {"family": "independence"},
        )
    )
    noise = by_vine.sampling_error + by_name.sampling_error
    assert abs(by_vine.cost - by_name.cost) < noise < abs(by_vine.cost - without.cost)


@pytest.mark.filterwarnings("ignore:setup", "ignore:a period has fewer")
@pytest.mark.parametrize("method", ["continuous", "paper"])
def test_edge_cases_with_known_costs(method):
    def cost(**fields):
        solution = solve(small("1oo2", **fields), method, cells=8, paths=2000)
        assert solution.converged
        assert sum(solution.cost_parts().values()) == pytest.approx(solution.cost)
        return solution.cost * -np.expm1(-0.05 * solution.scenario.interval)

    assert cost(costs=Costs(0, 0, 0, 0, 0)) == 0
    assert cost(costs=Costs(2, 0, 0, 1, 1)) == pytest.approx(2)
    # Every period fails at its only sub-step, which is shorter than `substep`.
    assert cost(interval=100, substep=150) == pytest.approx(0.1 + 15 * np.exp(-5))
    # Nothing fails within many times the horizon, and PM is not worth its price.
    assert cost(components=[Component(1e6, Gamma(1, 1), count=2)]) == pytest.approx(0.1)


@pytest.mark.slow
def test_four_components_agree_with_the_solver_on_sorted_states():
    process = Gamma(25 / 9, 20 / 9)
    alike = small("4oo5", k=3, components=[Component(10, process, Repair(0.5), count=4)])
    nearly = [Component(10 + 1e-9 * i, process, Repair(0.5)) for i in range(4)]
    on_sorted, on_grid = (
        solve(alike, cells=16),
        solve(alike.replace(components=nearly), paths=100_000),
    )
    assert (on_sorted.kind, on_grid.kind) == ("symmetric", "grid")
    assert on_grid.cost == pytest.approx(on_sorted.cost, rel=0.003)
