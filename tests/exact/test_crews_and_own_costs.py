"""Both exact solvers with a crew and with own costs, against answers from elsewhere."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cbm_gym import load
from cbm_gym.baselines import load_solution, save_solution, search_intervals, solve
from cbm_gym.baselines.exact.solving import estimated_seconds
from cbm_gym.baselines.exact.symmetric import solve_symmetric
from cbm_gym.model.actions import action_numbers, numbered_actions, picked, system_failed
from cbm_gym.model.variation import changed

OWN = {f"components.{i}.costs.preventive": cost for i, cost in ((1, 0.5), (2, 1), (3, 3))}
QUICK = {"substep": 0.1, "discount_rate": 0.05, "copula": {}}
simulated_cost = runpy.run_path(Path(__file__).parents[2] / "scripts/maintainers/check_solver.py")[
    "simulated_cost"
]


def varied(name, changes):
    scenario = load(name)
    return changed(scenario.replace(components=scenario.expanded), changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"crew": 1}, 114.27),
        ({"costs.failed": 2}, 106.07),
        ({"crew": 2, "actions": "subset", **OWN}, 81.56),
    ],
)
def test_the_grid_meets_an_independent_solver(changes, expected):
    solution = solve(varied("2oo3", changes), cells=24, paths=100_000)
    assert solution.cost == pytest.approx(expected, rel=0.001)
    assert sum(solution.cost_parts().values()) == pytest.approx(solution.cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected"), [({"crew": 1}, 114.27), ({"costs.failed": 2}, 106.07)]
)
def test_sorted_states_meet_an_independent_solver(changes, expected):
    solution = solve_symmetric(varied("2oo3", changes), cells=20)
    assert solution.cost == pytest.approx(expected, rel=0.001)


def test_the_grid_meets_plain_value_iteration_on_cell_midpoints():
    own = {"components.2.costs": {"preventive": 2.5, "failed": 0.5}, "costs.failed": 3}
    changes = QUICK | own | {"crew": 1, "actions": "subset", "costs.downtime": 0}
    scenario = varied("1oo2", changes)
    # States: new, the midpoints of 100 cells, and failed.
    edges = np.linspace(0, 10, 101)
    levels = np.concatenate([[0], edges[1:] - 0.05, [10]])
    below = stats.gamma.cdf(edges - levels[:, None], 25 / 9 * 1.2, scale=9 / 20)
    grow = np.column_stack([0 * levels, np.diff(below), 1 - below[:, -1]])
    kept = np.diff(np.minimum(edges / levels[1:, None], 1))
    repair = np.vstack([np.eye(1, 102), np.pad(kept / 2, ((0, 0), (1, 1)))])
    repair[1:, 0] = 0.5
    failed, values = levels == 10, np.zeros((102, 102))
    for _ in range(200):
        after = scenario.discount * grow @ values @ grow.T
        first = repair @ after + (1 + 1 + 3 * failed)[:, None]
        second = after @ repair.T + (1 + 2.5 + 0.5 * failed)
        values = 0.1 + np.minimum(after, np.minimum(first, second))
        values[-1, -1] = 0.1 + 15 + after[0, 0]
    solution = solve(scenario, cells=48, paths=100_000)
    assert solution.cost == pytest.approx(values[0, 0], rel=0.002)
    costs = solution.action_costs([[1, 0.505], [0.805, 1]])
    assert costs[0, 1] == pytest.approx(0.1 + first[-1, 51], rel=0.002)
    assert costs[1, 2] == pytest.approx(0.1 + second[81, -1], rel=0.002)


@pytest.fixture(scope="module", params=["grid", "symmetric"])
def limited(request):
    changes = QUICK | {"crew": 2, "costs.failed": 2, "actions": "subset"}
    if request.param == "grid":
        return solve(varied("2oo3", changes | OWN), cells=24, paths=50_000)
    scenario = changed(load("4oo5"), changes | {"components.costs.preventive": 0.7})
    return solve(scenario, cells=16)


def test_the_policy_costs_what_the_solver_says(limited):
    cost, error = simulated_cost(limited, 500_000, seed=0)
    assert error < 0.004 * cost
    assert abs(cost - limited.cost) <= error + limited.error


def test_a_subset_too_large_for_the_crew_costs_what_its_capped_form_does(limited, tmp_path):
    scenario, rng = limited.scenario, np.random.default_rng(0)
    levels = np.minimum(rng.random((500, scenario.n)) * 1.15, 1)
    actions = numbered_actions(scenario, rng.integers(2**scenario.n, size=500))
    capped = picked(scenario, levels, actions)
    assert (capped != actions).any(axis=1).sum() > 30
    assert np.array_equal(limited.regret(levels, actions), limited.regret(levels, capped))
    costs = limited.action_costs(levels)[~system_failed(scenario, levels)]
    assert (np.diff(np.sort(costs), axis=1) > 0).sum(axis=1).max() + 1 == len(
        np.unique(action_numbers(scenario, capped))
    )
    assert limited.policy(levels).sum(axis=1).max() == 2
    save_solution(limited, tmp_path)
    again = load_solution(tmp_path)
    assert again.scenario == scenario
    assert np.array_equal(again.action_costs(levels), limited.action_costs(levels))


def test_the_worst_need_not_be_the_best_to_maintain_in_identical_components():
    changes = QUICK | {"crew": 1, "costs.failed": 4}
    worst, free = (
        solve_symmetric(varied("2oo3", changes | {"actions": actions}), cells=16)
        for actions in ("worst", "subset")
    )
    assert free.cost + free.error < worst.cost - worst.error
    assert worst.action_costs([[1, 0.8, 0.1]]).shape == (1, 2)
    assert free.policy([[1, 0.8, 0.1]]).tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(("name", "settings"), [("1oo2", {"paths": 5000}), ("4oo5", {})])
def test_a_crew_of_everyone_changes_nothing(name, settings):
    scenario = varied(name, QUICK)
    plain, crewed = (
        solve(s, cells=8, **settings) for s in (scenario, scenario.replace(crew=scenario.n))
    )
    assert (crewed.cost, crewed.error) == (plain.cost, plain.error)


def test_a_search_keeps_the_crew():
    scenario = varied("1oo2", QUICK | {"k": 2, "crew": 1})
    search = search_intervals(scenario, [1.0, 1.2], cells=24, paths=20_000)
    alone, free = (
        solve(s, cells=24, paths=20_000) for s in (scenario, scenario.replace(crew=None))
    )
    assert search.costs[1] == pytest.approx(alone.cost, abs=alone.error)
    assert search.costs[1] > 1.05 * free.cost


@pytest.mark.parametrize("changes", [{"crew": 1}, {"costs.failed": 1}, OWN])
def test_the_papers_method_refuses_what_the_paper_lacks(changes):
    with pytest.raises(ValueError, match=r"paper's method does not take.*'continuous'"):
        solve(varied("2oo3", changes), "paper")


@pytest.mark.parametrize("name", ["noisy-2oo3", "noisy-8oo10"])
def test_no_solve_passes_exact_sight_off_as_the_noisy_optimum(name):
    for attempt in (solve, lambda s: solve(s, "paper"), lambda s: search_intervals(s, [1, 2])):
        with pytest.raises(ValueError, match=r"noisy gauge.*reference\(scenario\).*exact_sight"):
            attempt(name)
    assert estimated_seconds(load(name)) == np.inf
