"""Failures so dear that the best policy makes them rarer than any plain sample."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
from plain_value_iteration import copula_cdf, on_lattice, optimum
from scipy import special, stats

from cbm_gym import Component, Gamma, InverseGaussian, Repair, Scenario, Wiener, load
from cbm_gym.baselines import SubstepWarning, lower_bound, reference, search_intervals, solve
from cbm_gym.baselines.exact.symmetric import solve_symmetric
from cbm_gym.model.tails import TailSampler

pytestmark = pytest.mark.filterwarnings("ignore:a period has fewer", "ignore:setup")
GAMMA, SLOW = Gamma(25 / 9, 20 / 9), Gamma(4, 6)
WIENER, IG = Wiener(1.25, 0.75), InverseGaussian(1.25, 8)
slow = pytest.mark.slow


def system(k, processes, family=None, tau=0.5, perfect=1, steps=3, **costs):
    usual = {"inspection": 0.15, "corrective": 1e8, "downtime": 0, "setup": 1, "preventive": 1}
    return Scenario(
        k=k,
        interval=1.4,
        discount_rate=0.05,
        substep=1.4 / steps,
        actions="subset",
        costs=usual | costs,
        copula={"family": family, "tau": tau} if family else {},
        components=[Component(10, process, Repair(perfect)) for process in processes],
    )


@pytest.mark.parametrize(
    ("scenario", "truth"),
    [
        pytest.param(system(1, [SLOW], steps=12, corrective=1e6), 5.722, marks=slow),
        (system(1, [GAMMA], steps=12), 552.8),
        pytest.param(system(2, [SLOW] * 2, steps=12, corrective=1e6), 8.008, marks=slow),
    ],
)
def test_the_optimum_of_an_independent_value_iteration_is_within_the_error(scenario, truth):
    solution = solve(scenario, cells=128, paths=50_000)
    assert abs(solution.cost - truth) <= solution.error
    assert solution.exact


@pytest.mark.parametrize(
    ("scenario", "cells"),
    [
        pytest.param(
            system(1, [WIENER], None, 0, 0.5, 20, corrective=100, downtime=1e8), 800, marks=slow
        ),
        (system(1, [IG] * 2, "gumbel", perfect=0.5, corrective=1e6, downtime=1e6), 160),
        pytest.param(system(1, [GAMMA] * 2, "clayton", perfect=0.5), 200, marks=slow),
        pytest.param(system(1, [WIENER] * 2, "normal"), 300, marks=slow),
        pytest.param(system(1, [GAMMA, WIENER], "normal", -0.3, 0.5), 200, marks=slow),
        pytest.param(system(2, [GAMMA] * 3, "gumbel", steps=1, corrective=1e6), 48, marks=slow),
    ],
)
def test_the_grid_meets_a_plain_value_iteration(scenario, cells):
    solution = solve(scenario, cells={1: 256, 2: 96, 3: 40}[scenario.n], paths=100_000)
    assert abs(solution.cost - optimum(scenario, cells)) <= solution.error < 0.03 * solution.cost
    least = on_lattice(scenario, cells // 2)
    assert on_lattice(scenario, cells // 2, solution.policy) < 1.005 * least


@pytest.mark.parametrize(
    "scenario",
    [
        system(1, [GAMMA] * 2, "clayton", perfect=0.5),
        pytest.param(system(1, [GAMMA] * 2, "gumbel"), marks=slow),
        pytest.param(system(1, [WIENER] * 2, "normal"), marks=slow),
    ],
)
def test_sorted_states_meet_a_plain_value_iteration(scenario):
    solution = solve_symmetric(scenario, cells=32)
    assert abs(solution.cost - optimum(scenario, 160)) <= solution.error < 0.1 * solution.cost


@pytest.mark.parametrize(("process", "perfect"), [(SLOW, 1), (WIENER, 0.8)])
def test_five_in_series_without_a_set_up_cost_five_times_one(process, perfect):
    one = system(1, [process], perfect=perfect, corrective=1e6, setup=0, inspection=0)
    five = one.replace(k=5, components=one.components * 5, actions="worst")
    solution = solve(five, cells=12)
    assert abs(solution.cost - 5 * optimum(one, 800)) <= solution.error
    assert not solution.exact and "not exact" in repr(solution)


@pytest.mark.parametrize("family", [None, pytest.param("gumbel", marks=slow)])
def test_five_that_are_renewed_for_free_fail_as_the_copulas_formula_says(family):
    scenario = system(4 if family else 5, [GAMMA] * 5, family, steps=1, setup=0, preventive=0)
    below = stats.gamma.cdf(10, 25 / 9 * 1.4, scale=9 / 20)
    four, five = (copula_cdf(scenario.copula, [below] * count) for count in (4, 5))
    failure = 1 - five - 5 * (four - five) * scenario.spares
    truth = (0.15 + scenario.discount * 1e8 * failure) / (1 - scenario.discount)
    solution = solve(scenario.replace(actions="worst"), cells=10)
    assert abs(solution.cost - truth) <= solution.error < 0.2 * truth


@slow
@pytest.mark.parametrize("family", ["frank", "t", "matrix", "vine"])
def test_tilted_paths_have_the_margins_and_the_dependence_of_any_copula(family):
    copula = {"family": family, "tau": 0.5} | ({"df": 4} if family == "t" else {})
    if family == "matrix":
        copula = {"family": "normal", "correlation": [[1, 0.5**0.5], [0.5**0.5, 1]]}
    if family == "vine":
        pv = pytest.importorskip("pyvinecopulib")
        pair = pv.Bicop(family=pv.BicopFamily.gumbel, parameters=np.array([[2.0]]))
        vine = pv.Vinecop.from_structure(pv.DVineStructure([1, 2]), pair_copulas=[[pair]])
        copula = {"family": "vine", "vine": vine}
    scenario = system(1, [WIENER] * 2, steps=1).replace(copula=copula)
    sampler_seed, seed = np.random.SeedSequence(0).spawn(2)
    paths, weights = TailSampler(scenario, sampler_seed).sample(200_000, seed)
    scores = (10 * paths.growth[:, 0] - 1.75) / (0.75 * 1.4**0.5)
    assert np.mean(weights * (scores[:, 1] > 6)) == pytest.approx(special.ndtr(-6), rel=0.1)
    plain = np.random.default_rng(0).choice(scores, 20_000, p=weights / weights.sum())
    assert stats.kendalltau(*plain.T).statistic == pytest.approx(0.5, abs=0.015)


@slow
def test_a_search_reaches_the_tail_at_each_interval_and_in_a_shorter_last_sub_step():
    scenario = system(1, [GAMMA]).replace(substep=0.5)
    search = search_intervals(scenario, [0.3, 1.4], cells=128, paths=50_000)
    for found in search.solutions:
        truth = optimum(found.scenario.replace(substep=found.scenario.interval), 1600)
        assert abs(found.cost - truth) <= found.error < 0.02 * truth


def test_failures_that_no_plain_path_shows_are_in_the_error():
    scenario = system(1, [GAMMA], corrective=100, setup=0, preventive=0)
    solution = solve(scenario, cells=256, paths=100_000)
    assert solution.failures < 1e-9
    assert abs(solution.cost - optimum(scenario, 400)) <= solution.error


@slow
def test_the_reference_and_the_lower_bound_agree_with_the_truth():
    scenario = system(1, [GAMMA], steps=12)
    known = reference(scenario, budget=10, seed=1)
    assert known.exact and abs(known.cost - 552.81) <= known.error
    assert 500 < lower_bound(scenario, effort=0.05).value <= 552.82
    pair = system(1, [GAMMA] * 2, "gumbel")
    assert lower_bound(pair, effort=0.05).value <= optimum(pair, 160)


@pytest.mark.parametrize("corrective", [15, 0])
def test_a_solve_names_the_substep_that_mends_dear_downtime(corrective):
    scenario = system(1, [GAMMA], steps=10, corrective=corrective, downtime=200)
    with pytest.warns(SubstepWarning, match="dates a failure") as caught:
        coarse = solve(scenario, cells=128, paths=100_000)
    substep = float(re.search(r"substep = (\S+) mends", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error", category=SubstepWarning):
        fine = solve(scenario.replace(substep=substep), cells=128, paths=100_000)
    assert coarse.substep_bias == pytest.approx(fine.cost - coarse.cost, rel=0.35)
    assert fine.substep_bias < fine.error and not fine.substep_advice


def test_a_precise_solve_warns_only_of_a_bias_that_matters():
    scenario = load("poisson-16oo20")
    with warnings.catch_warnings(action="error", category=SubstepWarning):
        solution = solve(scenario)
    assert solution.error < solution.substep_bias < 1e-4 * solution.cost
    with pytest.warns(SubstepWarning, match="mends that"):
        solve(scenario.replace(substep=scenario.interval / 10))


def test_a_stored_solution_without_a_count_of_failures_still_knows_its_bias():
    solution = solve(system(1, [GAMMA], corrective=15, downtime=5), cells=16, paths=2000)
    older = dataclasses.replace(solution, failures=None)
    assert older.substep_bias == pytest.approx(solution.substep_bias) != 0
