"""The solver for identical components, against other answers and against itself."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines import solve
from cbm_gym.baselines.exact.solution import load_solution, save_solution
from cbm_gym.baselines.exact.symmetric import bellman, estimated_seconds, solve_symmetric
from cbm_gym.baselines.exact.symmetric.solving import extrapolate
from cbm_gym.model.copulas import Copula
from cbm_gym.model.processes import Gamma, InverseGaussian, Wiener
from cbm_gym.model.scenario import Component, Costs, Repair
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, simulate

GAMMA = Gamma(25 / 9, 20 / 9)


def system(n, k, process=GAMMA, threshold=10, perfect=0.5, **fields):
    """Independent components unless told, with a short horizon, so that all is quick."""
    part = Component(threshold, process, Repair(perfect), n)
    quick = {"copula": Copula(), "substep": 0.1, "discount_rate": 0.05}
    return cbm_gym.load("4oo5").replace(k=k, components=[part], **(quick | fields))


@pytest.fixture(scope="module")
def solution():
    return solve(system(5, 4, copula=Copula("clayton", 0.5)), cells=16)


@pytest.mark.parametrize(("name", "optimum"), [("1oo2", 56.88), ("2oo3", 89.11)])
def test_the_papers_systems_cost_what_an_independent_solver_found(name, optimum):
    found = solve_symmetric(cbm_gym.load(name), cells=32)
    assert found.cost == pytest.approx(optimum, rel=1e-3)
    assert found.converged and found.error < 1e-3 * optimum


@pytest.mark.parametrize(
    "scenario",
    [
        system(1, 1),
        system(2, 2, perfect=1, substep=0.11),
        system(3, 2, perfect=0, actions="subset"),
        system(2, 1, Wiener(1.25, 1.5)),
        *(
            pytest.param(scenario, marks=pytest.mark.slow)
            for scenario in (
                system(3, 2, Wiener(1.25, 0.75), copula=Copula("gumbel", 0.5)),
                system(2, 1, InverseGaussian(1.25, 125 / 36), copula=Copula("t", 0.5, df=4)),
                system(2, 1, copula=Copula("gumbel", 0.5)),
            )
        ),
    ],
)
def test_it_agrees_with_the_full_grid(scenario):
    ours = solve_symmetric(scenario, cells=28)
    theirs = solve(scenario, cells=24 if scenario.n == 3 else 48, paths=100_000)
    assert abs(ours.cost - theirs.cost) <= ours.error + theirs.error < 0.015 * ours.cost

    # Unsorted levels, some failed: the columns must mean the same actions.
    levels = np.minimum(1.1 * np.random.default_rng(0).random((500, scenario.n)), 1)
    difference = (ours.action_costs(levels) - ours.cost) - (
        theirs.action_costs(levels) - theirs.cost
    )
    assert np.abs(difference).mean() < 0.05


def test_free_perfect_repair_has_a_closed_form():
    costs = Costs(inspection=1, corrective=30, downtime=0, setup=0, preventive=0)
    scenario = system(4, 4, threshold=3, perfect=1, costs=costs)
    failure = 1 - GAMMA.cdf(3, 1.2) ** 4
    exact = (1 + scenario.discount * 30 * failure) / (1 - scenario.discount)
    assert solve(scenario, cells=8).cost == pytest.approx(exact, rel=1e-4)


def test_simulation_confirms_the_cost_its_parts_and_the_regret(solution):
    def rule(levels):
        return np.where(levels.max(axis=1) >= 0.85, (levels >= 0.55).sum(axis=1), 0)

    runs = [Run(solution.policy), Run(rule, solution)]
    own, ruled = simulate(runs, solution.scenario, evaluation_stream(0), 30_000)
    assert abs(own.cost.mean - solution.cost) < solution.error + 1.5 * own.cost.error
    assert own.cost.error < 0.005 * solution.cost
    parts = {name: part.mean for name, part in own.parts.items()}
    assert solution.cost_parts() == pytest.approx(parts, abs=0.015 * solution.cost)
    assert sum(solution.cost_parts().values()) == pytest.approx(solution.cost)
    paired = ruled.cost - own.cost
    assert solution.reliable_regret
    assert abs(ruled.regret.mean - paired.mean) < 1.5 * paired.error < 0.1 * paired.mean


def test_the_policy_holds_where_the_cost_of_failure_rises_within_one_cell():
    costs = Costs(inspection=0.3, corrective=200, downtime=40, setup=1.3, preventive=1)
    process = InverseGaussian(1.25, 1.5)
    scenario = system(5, 3, process, interval=0.4, substep=0.04, costs=costs)
    coarse, fine = solve(scenario, cells=10), solve(scenario, cells=16)
    [own] = simulate([Run(coarse.policy, fine)], scenario, evaluation_stream(0), 2000)
    assert own.regret.mean < 0.001 * fine.cost
    assert abs(own.cost.mean - fine.cost) < fine.error + 1.5 * own.cost.error < 0.04 * fine.cost


def test_a_coarser_grid_and_another_seed_lie_within_their_error(solution):
    coarse = solve(solution.scenario, cells=9, seed=1)
    assert abs(coarse.cost - solution.cost) < coarse.error
    assert coarse.error > 2 * solution.error
    assert not coarse.reliable_regret


@pytest.mark.slow
def test_4oo5_is_solved_to_three_parts_in_a_thousand():
    scenario = cbm_gym.load("4oo5")
    default, other = solve(scenario), solve(scenario, cells=14, seed=1)
    assert default.converged and default.error < 0.003 * default.cost
    assert abs(default.cost - other.cost) < other.error
    assert 181 < default.cost < 182.1 * 1.002  # a known policy's simulated cost


def test_extrapolation_removes_a_fourth_order_error():
    cells = [7, 8, 10, 11, 12]
    assert extrapolate(cells, [5 + (7 / size) ** 4 for size in cells]) == pytest.approx((5, 1))


def test_units_make_no_difference():
    plain = solve(system(4, 3), cells=10)
    costs = dataclasses.asdict(plain.scenario.costs) | {"downtime": 5 / 1000}
    rescaled = system(
        4,
        3,
        Gamma(25 / 9 / 1000, 20 / 9 / 500),
        threshold=5000,
        interval=1200,
        substep=100,
        discount_rate=5e-5,
        costs={name: 1e-9 * cost for name, cost in costs.items()},
    )
    assert 1e9 * solve(rescaled, cells=10).cost == pytest.approx(plain.cost, rel=1e-5)


def test_richer_actions_cost_no_more():
    worst, life, subset = (
        solve(system(4, 2, actions=actions), cells=10)
        for actions in ("worst", "remaining_life", "subset")
    )
    assert life.cost == worst.cost
    assert subset.cost <= worst.cost + 1e-3
    levels = np.array([[0.99, 0, 0.9, 1]])
    masks = subset.policy(levels)
    assert masks.any() and not masks[0, 1]
    assert np.array_equal(subset.policy(levels[:, ::-1]), masks[:, ::-1])


@pytest.mark.filterwarnings("ignore:setup")
def test_a_free_system_costs_nothing():
    free = solve(system(4, 1, costs=Costs(0, 0, 0, 0, 0)), cells=8)
    assert (free.cost, free.error, free.converged) == (0, 0, True)
    assert not free.action_costs(np.full((1, 4), 0.5)).any()


def test_values_at_special_states(solution):
    almost = np.nextafter(np.float32(1), np.float32(0))
    levels = np.array([[0] * 5, [1, 0, 0, 1, 0], [almost] * 5], dtype=np.float32)
    new, failed, worn = solution.value(levels)
    assert new == pytest.approx(solution.cost)
    assert failed == pytest.approx(solution.cost + 25)
    assert new < worn < failed
    assert solution.policy(levels[::2]).tolist() == [0, 5]
    assert solution.regret(levels[1:2], [3]) == 0
    assert solution.action_costs(np.empty((0, 5))).shape == (0, 6)


def test_saved_and_copied_solutions_are_the_same(solution, tmp_path):
    levels = np.random.default_rng(0).random((100, 5))
    expected = solution.action_costs(levels)
    save_solution(solution, tmp_path)
    pickled = pickle.dumps(solution)
    assert len(pickled) < 1.05 * (solution.table.nbytes + solution.risk.failing.nbytes)
    for other in (load_solution(tmp_path), copy.deepcopy(solution), pickle.loads(pickled)):
        assert np.array_equal(other.action_costs(levels), expected)
        assert (other.error_parts, other.cost_parts()) == (solution.error_parts, solution.parts)

    save_solution(dataclasses.replace(solution, table_cells=18), tmp_path)
    with pytest.raises(ValueError, match="damaged"):
        load_solution(tmp_path)


def test_an_unfinished_solve_says_so(monkeypatch):
    monkeypatch.setattr(bellman, "_PATIENCE", 1)
    monkeypatch.setattr(bellman, "expected_sweeps", lambda scenario: 3)
    with pytest.warns(RuntimeWarning, match="not converged"):
        unfinished = solve(system(4, 3), cells=12)
    assert not unfinished.converged and not unfinished.reliable_regret


@pytest.mark.parametrize(
    ("scenario", "cells", "message"),
    [
        (cbm_gym.load("16oo20"), None, r"[\d,]+ sorted states \([\d,]+ GB\).*reference"),
        (cbm_gym.load("80oo100"), None, r"e\+\d+ sorted states.*reference"),
        (cbm_gym.load("8oo10"), 30, "use at most 16 cells"),
        (system(14, 10, actions="subset"), 8, "16,384 actions each"),
        (system(10, 8, interval=0.01, substep=0.001), 16, "minutes"),
        (cbm_gym.load("4oo5"), 3, "cells is 3"),
        (cbm_gym.load("mixed-8oo10"), None, "identical components"),
        (system(4, 3, copula=Copula("normal", -0.1)), None, "at least 0"),
    ],
)
def test_requests_past_a_limit_are_refused(scenario, cells, message):
    with pytest.raises(ValueError, match=message):
        solve_symmetric(scenario, cells=cells)
    with pytest.raises(ValueError, match=message):
        estimated_seconds(scenario, cells)
