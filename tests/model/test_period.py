"""The events of a period: maintenance, failure and costs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

import cbm_gym
from cbm_gym import Component, Copula, Gamma, InverseGaussian, Repair, Wiener
from cbm_gym.model.actions import picked
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.simulator import Simulator

STILL = Wiener(1e-12, 1e-12)
GAMMA, WIENER, IG = Gamma(25 / 9, 20 / 9), Wiener(1.25, 0.75), InverseGaussian(1.25, 125 / 36)


def system(components, k=1, **fields):
    return cbm_gym.load("8oo10").replace(k=k, components=components, **{"copula": {}} | fields)


def failure_times(scenario, copies):
    """Read back from the cost of downtime; the interval's length where there was none."""
    downtime = Simulator(scenario, copies, seed=0).step(np.zeros(copies))[:, 3]
    rate = scenario.discount_rate
    return -np.log(downtime * rate / scenario.costs.downtime + scenario.discount) / rate


def component_failure_cdf(process, threshold, t, substep):
    if process is WIENER:  # equation 2-5, with the correction for looking only at sub-steps
        raised = threshold + 0.5826 * 0.75 * np.sqrt(substep)
        shape = (raised / 0.75) ** 2
        return stats.invgauss(raised / 1.25 / shape, scale=shape).cdf(t)
    if process is GAMMA:  # equation 2-8
        return stats.gamma(25 / 9 * t, scale=9 / 20).sf(threshold)
    return stats.invgauss(1.25 / (125 / 36 * t), scale=125 / 36 * t**2).sf(threshold)


@pytest.mark.parametrize(
    ("processes", "k"),
    [([WIENER], 1), ([GAMMA], 1), ([IG], 1), *(([GAMMA, WIENER, IG], k) for k in (1, 2, 3))],
)
def test_failure_time_against_equations_2_5_2_8_and_2_16(processes, k):
    scenario = system([Component(2, process) for process in processes], k, interval=4)
    times = failure_times(scenario, 50_000)
    for t in (0.6, 1.2, 1.6, 2.4, 3.5):
        each = np.array([component_failure_cdf(process, 2, t, 0.01) for process in processes])
        expected = sum(
            np.where(failed, each, 1 - each).prod()
            for failed in itertools.product([0, 1], repeat=len(each))
            if sum(failed) > scenario.spares
        )
        error = 4.5 * np.sqrt(expected * (1 - expected) / len(times)) + 1e-4
        assert (times < t + 1e-6).mean() == pytest.approx(expected, abs=error)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_a_period_equals_a_plain_walk_along_its_path(k):
    components = [Component(3, GAMMA), Component(2, Wiener(0.2, 2)), Component(4, IG)]
    scenario = system(components, k, interval=1.234, copula=Copula("gumbel", tau=0.5))
    start = np.random.default_rng(0).random((3000, 3), np.float32)
    start[::4, 0] = 1 if k < 3 else 0
    simulator = Simulator(scenario, 3000, seed=5)
    simulator.reset(start)
    costs = simulator.step(np.zeros(3000))

    walk = start[:, None] + sample_paths(scenario, 3000, seed=5).growth
    failed = np.maximum.accumulate(walk >= 1, axis=1)
    assert (failed[:, -1, 1] & (walk[:, -1, 1] < 1)).any(), "some Wiener paths must fall back"
    assert (walk[:, -1, 1] < 0).any(), "and some must end below 0"
    expected = np.where(failed[:, -1], 1, np.maximum(walk[:, -1], 0))
    assert simulator.levels == pytest.approx(expected, abs=1e-6)
    down = failed.sum(axis=2) > 3 - k
    t = np.where(down.any(axis=1), np.cumsum(scenario.substep_lengths)[down.argmax(axis=1)], 1.234)
    assert costs[:, 3] == pytest.approx(
        10 * (np.exp(-0.01 * t) - np.exp(-0.01234)) / 0.01, abs=1e-9
    )


@pytest.mark.parametrize(("perfect", "a", "b"), [(0.5, 1, 1), (0, 5, 2), (0.3, 0.4, 0.7)])
def test_repair_removes_a_beta_share(perfect, a, b):
    repair = Repair(perfect, a, b)
    scenario = system([Component(1e9, STILL, repair, count=2)])
    simulator = Simulator(scenario, 100_000, seed=0)
    simulator.reset([0.8, 0.8])
    start = simulator.levels.copy()
    simulator.step(np.full(100_000, 2))
    for after in (simulator.levels, start * kept_fractions(scenario, 100_000, 1)):
        new = after[:, 0] < 1e-15
        assert new.mean() == pytest.approx(perfect, abs=0.007)
        assert stats.kstest(1 - after[~new, 0] / 0.8, stats.beta(a, b).cdf).pvalue > 1e-4
        assert abs(np.corrcoef(after.T)[0, 1]) < 0.015
        assert (after[:, 1] <= 0.2).mean() == pytest.approx(repair.remaining_cdf(0.25), abs=0.007)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.sampled_from([0.1, 0.5, 0.9, 1.0]), min_size=6, max_size=6), st.integers(0, 6))
def test_the_worst_are_picked_and_paid_for(levels, count):
    scenario = system([Component(1e9, STILL, count=6)], k=4)
    simulator = Simulator(scenario, 1, seed=0)
    simulator.reset(levels)
    worst = sorted(range(6), key=lambda index: (-levels[index], index))[:count]
    assert set(np.flatnonzero(picked(scenario, simulator.levels, np.array([count])))) == set(worst)
    costs = simulator.step([count])[0]
    if levels.count(1) > 2:
        expected, paid = [0] * 6, [0.5, 0, 50, 0]
    else:
        expected = [0 if index in worst else level for index, level in enumerate(levels)]
        paid = [0.5, 2 + count if count else 0, 0, 0]
    assert simulator.levels[0] == pytest.approx(expected, abs=1e-7)
    assert costs.tolist() == paid


@pytest.mark.parametrize("n", [32, 33, 300])
def test_the_worst_of_many_are_picked_with_ties_to_the_lower_index(n):
    costs = {"inspection": 0, "corrective": 1000, "downtime": 0, "setup": 0, "preventive": 1}
    scenario = system([Component(1e9, STILL, count=n)], costs=costs)
    rng = np.random.default_rng(0)
    levels = rng.random((400, n), np.float32)
    levels[::2] = levels[::2].round(1)
    counts = np.append([1, n], rng.integers(0, n + 1, 398))
    simulator = Simulator(scenario, 400, seed=0)
    simulator.reset(levels)
    assert np.array_equal(simulator.step(counts)[:, 1], counts)
    expected = np.where(picked(scenario, levels, counts), 0, levels)
    assert np.abs(simulator.levels - expected).max() < 1e-9


def test_remaining_life_ranks_the_fast_component_first():
    slow, fast = Component(10, Gamma(1, 2)), Component(10, InverseGaussian(5, 100))
    scenario = system([slow, fast], actions="remaining_life", interval=0.1)
    simulator = Simulator(scenario, 2, seed=0)
    simulator.reset([[0.7, 0.5], [1, 0.5]])
    simulator.step([1, 1])
    assert (simulator.levels < 0.45).tolist() == [[False, True], [True, False]]


def test_subsets_that_pick_the_worst_give_the_same_run():
    scenario = cbm_gym.load("8oo10")
    by_count, by_subset = (
        Simulator(scenario.replace(actions=a), 64, 1) for a in ("worst", "subset")
    )
    for counts in np.random.default_rng(0).integers(0, 3, (40, 64)):
        subsets = picked(scenario, by_count.levels, counts)
        assert np.array_equal(by_count.step(counts), by_subset.step(subsets))
    assert np.array_equal(by_count.levels, by_subset.levels)


@pytest.mark.parametrize(("name", "expected"), [("1oo2", 167.4), ("2oo3", 188.1)])
def test_never_maintaining_costs_what_an_independent_solver_found(name, expected):
    scenario = cbm_gym.load(name)
    simulator, nothing = Simulator(scenario, 3000, seed=0), np.zeros(3000, int)
    total = sum(scenario.discount**t * simulator.step(nothing).sum(axis=1) for t in range(800))
    assert total.mean() == pytest.approx(expected, rel=0.003)


def test_units_make_no_difference():
    base = cbm_gym.load("2oo3")
    hours = base.replace(
        interval=1400,
        substep=10,
        discount_rate=1e-5,
        costs={
            "inspection": 15e4,
            "corrective": 15e6,
            "downtime": 2e3,
            "setup": 1e6,
            "preventive": 1e6,
        },
        components=[Component(5000, Gamma(25 / 9e3, 20 / 9 / 500), Repair(0.5), count=3)],
    )
    first, second = Simulator(base, 100, seed=2), Simulator(hours, 100, seed=2)
    for counts in np.random.default_rng(0).binomial(1, 0.1, (30, 100)):
        assert second.step(counts) / 1e6 == pytest.approx(first.step(counts))
