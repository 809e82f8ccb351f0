import dataclasses
import math
import pickle

import numpy as np
import pytest
from whole_shocks import COSTS, shocks, system, written_out

import cbm_gym
from cbm_gym import Component, Copula, Gamma
from cbm_gym.baselines import load_solution, reference, save_solution, search_intervals, solve
from cbm_gym.baselines.exact.solving import estimated_seconds
from cbm_gym.model.actions import action_numbers, numbered_actions

PERFECT = (1, 1, 1)
SURCHARGE = dataclasses.replace(COSTS, failed=1.5)
DEAR = dataclasses.replace(COSTS, corrective=1000)
CHEAP = shocks(2, 2, 0.3, costs={"preventive": 0.3, "failed": 3})
RENEWED = [shocks(2, 3, 0.8, PERFECT), dataclasses.replace(CHEAP, repair=cbm_gym.Repair())]
SYSTEMS = {
    "one component": system(1, shocks(1, 6, 1.1)),
    "one kind": system(3, shocks(4)),
    "in series": system(3, shocks(3, 4)),
    "in parallel": system(1, shocks(3, 4)),
    "a crew and a surcharge": system(2, shocks(4), crew=2, costs=SURCHARGE),
    "one shock fails": system(3, shocks(6, 1, 0.1), actions="subset", crew=2),
    "many shocks a period": system(1, shocks(2, 12, 4)),
    "counted kinds": system(3, shocks(2), CHEAP, crew=3),
    "interleaved kinds": system(2, shocks(1), dataclasses.replace(CHEAP, count=1), shocks(2)),
    "by remaining life": system(3, shocks(2, 2, 0.7), shocks(2, 3, 0.2), actions="remaining_life"),
    "renewed subsets": system(3, *RENEWED, actions="subset"),
    "renewed subsets with a crew": system(2, *RENEWED, actions="subset", crew=2, costs=SURCHARGE),
    "repaired subsets": system(2, shocks(4), actions="subset", costs=SURCHARGE),
    "repaired kinds": system(3, shocks(1), CHEAP, shocks(1), actions="subset", crew=3),
}


def with_dear(scenario, **costs):
    return scenario.replace(costs=dataclasses.replace(scenario.costs, **costs))


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_action_in_every_state_costs_what_quantecon_finds(name):
    scenario = SYSTEMS[name]
    problem, solution = written_out(scenario), solve(scenario)
    expected, levels = problem.action_costs(), problem.levels
    slack = solution.error + solution.quantum
    assert solution.converged and solution.error < 1e-4 * solution.cost
    assert solution.cost == pytest.approx(expected[0].min(), abs=solution.error)
    np.testing.assert_allclose(solution.action_costs(levels), expected, atol=slack)
    np.testing.assert_allclose(solution.value(levels), expected.min(axis=1), atol=slack)

    states = np.arange(len(levels))
    regrets = expected - expected.min(axis=1, keepdims=True)
    best = action_numbers(scenario, solution.policy(levels))
    assert regrets[states, best].max() <= 2 * slack
    tried = np.random.default_rng(0).integers(expected.shape[1], size=len(levels))
    found = solution.regret(levels, numbered_actions(scenario, tried))
    np.testing.assert_allclose(found, regrets[states, tried], atol=2 * slack)
    parts = list(solution.cost_parts().values())
    np.testing.assert_allclose(parts, problem.cost_parts(best), atol=1e-3 * solution.cost)


@pytest.mark.parametrize("dear", [{"corrective": 1e8}, {"downtime": 1e8}, {"corrective": 1e6}])
@pytest.mark.parametrize("rate", [0.03, 0.2])
def test_the_error_holds_the_truth_where_failures_are_rare_and_dear(dear, rate):
    scenario = with_dear(system(2, shocks(3, 4, rate), substep=0.01), **dear)
    solution, truth = solve(scenario), written_out(scenario).action_costs()[0].min()
    assert solution.cost == pytest.approx(truth, abs=solution.error)
    assert solution.error < 1e-4 * truth


GUMBEL, CLAYTON, FRANK = (Copula(family, tau=0.5) for family in ("gumbel", "clayton", "frank"))
UNLIKE = [shocks(2, 4, 0.2), shocks(1, 3, 0.1)]


NO_DOWNTIME = dataclasses.replace(COSTS, downtime=0)  # which spares most of the mixtures


@pytest.mark.parametrize(
    "scenario",
    [
        system(2, *UNLIKE, copula=GUMBEL, actions="subset", costs=NO_DOWNTIME),
        pytest.param(system(3, shocks(4), copula=FRANK, crew=2), marks=pytest.mark.slow),
    ],
)
def test_the_mixture_agrees_with_the_copula_at_every_sub_step(scenario):
    solution, truth = solve(scenario), written_out(scenario).action_costs()[0].min()
    assert solution.cost == pytest.approx(truth, abs=solution.error)
    assert solution.error < 1e-3 * truth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "widest_error"),
    [
        (system(2, shocks(3, 4, 0.03), copula=CLAYTON), 0.01),
        (system(1, *UNLIKE, copula=GUMBEL), 0.5),
    ],
)
def test_the_error_holds_the_truth_where_dependent_failures_are_dear(scenario, widest_error):
    scenario = with_dear(scenario, corrective=1e8, downtime=0)
    solution, truth = solve(scenario), written_out(scenario).action_costs()[0].min()
    assert solution.cost == pytest.approx(truth, abs=solution.error)
    assert solution.error < widest_error * truth


@pytest.mark.slow
@pytest.mark.parametrize("copula", [Copula("normal", tau=0.85), Copula("t", tau=0.3, df=4)])
def test_the_simulator_confirms_the_cost_under_an_elliptical_copula(copula):
    scenario = system(5, shocks(6), copula=copula, discount_rate=0.2, costs=NO_DOWNTIME)
    solution = solve(scenario)
    plain = cbm_gym.evaluate(solution.policy, scenario, episodes=20_000, reference=False)
    assert solution.cost == pytest.approx(plain.cost, abs=1.5 * plain.cost_error + solution.error)
    assert abs(solve(scenario.replace(copula=Copula())).cost - plain.cost) > 4 * plain.cost_error


@pytest.mark.parametrize(
    ("name", "independent_figure"),
    [
        ("poisson-16oo20", 618.98),
        ("poisson-40oo50", 1221.82),
        ("poisson-80oo100", 2177.79),
        ("poisson-mixed-16oo20", 576.86),
    ],
)
def test_the_shipped_optima_match_another_solver(name, independent_figure):
    known = reference(name)
    assert known.provenance["source"] == "shipped" and known.error < 1e-4 * known.cost
    assert known.cost == pytest.approx(independent_figure, rel=2e-5)


def test_solving_a_preset_gives_what_ships():
    solution, shipped = solve("poisson-16oo20"), reference("poisson-16oo20").solution
    assert solution.cost == pytest.approx(shipped.cost, abs=solution.error)
    np.testing.assert_allclose(solution.table, shipped.table, atol=1)


def test_a_saved_or_pickled_solution_is_the_same(tmp_path):
    scenario = SYSTEMS["repaired kinds"]
    solution, levels = solve(scenario), written_out(scenario).levels
    save_solution(solution, tmp_path)
    for copy in (load_solution(tmp_path), pickle.loads(pickle.dumps(solution))):
        assert (copy.action_costs(levels) == solution.action_costs(levels)).all()
        assert (copy.cost, copy.cost_parts()) == (solution.cost, solution.cost_parts())
        assert repr(copy) == repr(solution)
    assert "states of counts" in repr(solution)


def test_a_search_solves_each_interval():
    scenario = SYSTEMS["one kind"]
    search = search_intervals(scenario, [0.5, 1, 3])
    truths = [written_out(own.scenario).action_costs()[0].min() for own in search.solutions]
    np.testing.assert_allclose(search.costs, truths, rtol=1e-4)
    assert search.indistinguishable.tolist() == [search.intervals[np.argmin(truths)]]


def test_a_reference_is_solved_and_then_cached():
    scenario = SYSTEMS["one kind"].replace(crew=3)
    first, again = reference(scenario), reference(scenario)
    assert first.exact and first.cost == again.cost == solve(scenario).cost
    assert again.provenance["source"] == "cache"


def test_too_few_sweeps_are_reported():
    with pytest.warns(RuntimeWarning, match="has not converged"):
        assert not solve(SYSTEMS["one kind"], max_sweeps=2).converged


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (
            system(240, shocks(300, 4), costs=DEAR),
            r"has 207,159,416 states of counts and needs 53 GB",
        ),
        (system(80, *(shocks(1, rate=1 + i) for i in range(100)), costs=DEAR), "in 100 groups"),
        (system(1, shocks(1, 50_000, 1000)), r"50,000 states of counts and needs \d+ GB"),
        (system(48, shocks(60, 4), actions="subset", costs=DEAR), r"states of counts and needs"),
        (system(2, shocks(3), copula=Copula("normal", tau=-0.2)), "a copula with one tau"),
        (system(1, shocks(1), Component(10, Gamma(2, 2))), "only where all components have"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(scenario, message):
    with pytest.raises(ValueError, match=message + r".*reference\(scenario\)"):
        solve(scenario)
    assert estimated_seconds(scenario) == math.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 8}, "leave both out"),
        ({"paths": 9}, "leave both"),
        ({"method": "paper"}, "paper"),
    ],
)
def test_a_grid_cannot_be_asked_for(options, message):
    with pytest.raises(ValueError, match=message):
        solve(SYSTEMS["one kind"], **options)


def test_a_level_between_two_shocks_is_refused():
    with pytest.raises(ValueError, match=r"holds 0\.5; .* whole number of shocks"):
        solve(SYSTEMS["one kind"]).policy([[0, 0, 0.5, 1]])
