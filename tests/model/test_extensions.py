"""Crews, own costs and noisy gauges, in the scenario and the simulator."""

import copy

import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym.model.action_sets import ACTION_SETS
from cbm_gym.model.actions import action_masks, picked, system_failed
from cbm_gym.model.costs import component_pm_costs, pm_cost, pm_cost_of_count
from cbm_gym.model.loading import dumps
from cbm_gym.model.simulator import Simulator
from cbm_gym.model.transition import readings
from cbm_gym.model.variation import changed

FILE = """
k = 2
interval = 1.4
discount_rate = 0.01
crew = 2
format = 1

[costs]
inspection = 0.15
corrective = 15
downtime = 2
setup = 1
preventive = 1
failed = 2

[[components]]
threshold = 10
process = { family = "gamma", shape = 2.8, rate = 2.2 }

[[components]]
count = 2
threshold = 10
process = { family = "gamma", shape = 2.8, rate = 2.2 }
costs = { preventive = 0.5 }
noise = 1.0
"""


def loaded(folder, text):
    (folder / "plant.toml").write_text(text)
    return cbm_gym.load(folder / "plant.toml")


def test_the_fields_load_and_are_saved(tmp_path):
    scenario = loaded(tmp_path, FILE)
    assert scenario.features == ("crew", "costs", "noise")
    assert component_pm_costs(scenario).tolist() == [[1, 0.5, 0.5], [3, 2.5, 2.5]]
    assert loaded(tmp_path, dumps(scenario)) == scenario
    assert scenario.exact_sight().features == ("crew", "costs")
    with pytest.raises(ValueError, match="differ in their own costs"):
        pm_cost_of_count(scenario, 1)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("crew = 2", "crew = 0", r"line 5: crew \(of N = 3\) is 0"),
        ("crew = 2", "crew = 4", "line 5: .* from 1 to 3"),
        ("crew = 2", "crew = 1.5", "line 5: .* whole number"),
        ("crew = 2", 'crew = "2"', "line 5: .* without quotes"),
        ("format = 1", 'format = "1"', "line 6: format is '1'.* without quotes"),
        ("failed = 2", "failed = -2", "line 14: costs.failed is -2"),
        ("noise = 1.0", "crew = 2", "line 25: .* at the top of the file"),
        ("crew = 2", "noise = 1", r"line 5: .* in a \[\[components\]\] table"),
        ("failed = 2", "crew = 1", "line 14: .* at the top of the file"),
        ("crew = 2", "failed = 1", r"line 5: .* under \[costs\]"),
        ("noise = 1.0", "noise = 1\n[components.repair]\nnoise = 2", "line 27: .* its threshold"),
        ("costs = { preventive = 0.5 }", "preventive = 1", "line 24: .* costs = { preventive"),
        ("preventive = 0.5", "preventive = -1", "line 24: components entry 2: costs.preventive"),
        ("preventive = 0.5", 'failed = "1"', "line 24: .* without quotes"),
        ("preventive = 0.5", "preventve = 1", "line 24: .* Did you mean 'preventive'"),
        ("preventive = 0.5", "setup = 1", "line 24: .* its keys are preventive, failed"),
        ("{ preventive = 0.5 }", "0.5", "line 24: .* must be a table"),
        ("noise = 1.0", "noise = -1", "line 25: components entry 2: noise is -1"),
        ("noise = 1.0", "noise = nan", "line 25: .* finite"),
        ("noise = 1.0", 'noise = "1.0"', "line 25: .* without quotes"),
    ],
)
def test_a_bad_value_is_refused_with_its_line(tmp_path, right, wrong, message):
    with pytest.raises(ValueError, match=message):
        loaded(tmp_path, FILE.replace(right, wrong))


def test_fields_that_change_nothing_keep_the_fingerprint():
    plain = cbm_gym.load("2oo3")
    assert plain.fingerprint == "9b0055d7c86a4377"
    assert not any(key in dumps(plain) for key in ("crew", "failed", "noise"))
    idle = {"crew": 3, "costs.failed": 0, "components.noise": 0, "components.costs.preventive": 1}
    assert changed(plain, idle).fingerprint == plain.fingerprint
    assert changed(plain, idle).features == ()


@pytest.mark.parametrize("field", ["noise", "costs.preventive", "costs.failed"])
def test_a_cost_or_a_gauge_makes_a_component_unlike(field):
    base = cbm_gym.load("2oo3")
    base = base.replace(components=base.expanded)
    scenario = changed(base, {f"components.2.{field}": 2})
    assert scenario.kinds == (0, 1, 0) and not scenario.exchangeable
    assert scenario.fingerprint != base.fingerprint
    assert base.differences(scenario.replace(crew=1)) == ["components", "crew"]


@pytest.mark.parametrize("actions", ACTION_SETS)
@pytest.mark.parametrize("name", ["mixed-8oo10", "mixed-40oo50"])
@pytest.mark.parametrize("noise", [0, 2])
def test_the_crew_goes_by_the_readings_and_the_cost_by_the_levels(name, actions, noise):
    changes = {"crew": 3, "actions": actions, "costs.failed": 0.25, "components.noise": noise}
    changes |= {"components.2.costs": {"preventive": 4, "failed": 8}, "interval": 0.1}
    scenario, rng = changed(cbm_gym.load(name), changes), np.random.default_rng(0)
    n, copies = scenario.n, 200
    simulator = Simulator(scenario, copies, 0)
    simulator.reset(np.minimum(rng.integers(0, 9, (copies, n)) / 8, 1))  # with many ties
    levels, seen = simulator.levels.copy(), simulator.observations.copy()
    if actions == "subset":
        chosen = rng.random((copies, n)) < rng.random((copies, 1))
        expected = np.zeros_like(chosen)
        for row, wanted, reading in zip(expected, chosen, seen, strict=True):
            row[sorted(np.flatnonzero(wanted), key=lambda i: (-reading[i], i))[:3]] = True
        assert np.array_equal(picked(scenario, seen, chosen), expected)
    else:
        chosen = rng.integers(0, 4, copies)
        expected = picked(scenario, seen, chosen)
    # The same picks, made outright in the same system without a crew or noise.
    free = Simulator(scenario.exact_sight().replace(crew=None, actions="subset"), copies, 0)
    free.reset(levels)
    costs = simulator.step(chosen)
    assert np.array_equal(costs, free.step(expected))
    assert np.array_equal(simulator.levels, free.levels)
    each = 1 + 0.25 * (levels == 1)
    each[:, 1] = 4 + 8 * (levels[:, 1] == 1)
    paid = 2 * expected.any(axis=1) + (each * expected).sum(axis=1)
    assert np.allclose(pm_cost(scenario, expected, levels), paid)
    assert np.allclose(costs[:, 1], np.where(system_failed(scenario, levels), 0, paid))


def test_a_count_above_the_crew_is_refused():
    with pytest.raises(ValueError, match="from 0 to 3"):
        Simulator(cbm_gym.load("crew-8oo10"), 1).step([4])


@pytest.mark.parametrize("pool", [None, 64])
def test_the_noise_is_normal_fresh_and_apart_from_the_wear(pool):
    scenario = changed(cbm_gym.load("noisy-8oo10"), {"components.noise": 0.5, "interval": 0.1})
    simulator, twin = (Simulator(s, 2000, 0, pool=pool) for s in (scenario, scenario.exact_sight()))
    errors = []
    for _ in range(2):
        simulator.reset(0.4)
        twin.reset(0.4)
        for _ in range(2):
            errors.append((simulator.observations - simulator.levels) / 0.05)
            for each in (simulator, twin):
                each.step(np.zeros((2000, 10)))
            assert np.array_equal(simulator.levels, twin.levels)
    columns = np.hstack([*errors, simulator.levels])
    assert stats.kstest(np.ravel(errors), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(columns.T) - np.eye(50))[:40].max() < 0.09


def test_only_a_failed_component_reads_one():
    scenario, levels = cbm_gym.load("noisy-2oo3"), np.tile([0, 0.999, 1], (20_000, 1))
    simulator = Simulator(scenario, 20_000, 0)
    simulator.reset(levels)
    normals = np.random.default_rng(0).normal(size=levels.shape)
    for seen in (simulator.observations, readings(scenario, levels, normals)):
        assert seen.min() == 0 and np.array_equal(seen == 1, levels == 1)
        assert seen[:, 0].mean() == pytest.approx(0.1 / np.sqrt(2 * np.pi), rel=0.04)


def test_readings_do_not_depend_on_threads_parts_or_copying():
    scenario, nothing = cbm_gym.load("noisy-2oo3"), np.zeros((6, 3))
    whole, threaded = Simulator(scenario, 6, 1), Simulator(scenario, 6, 1, threads=2)
    part, follower = Simulator(scenario, 2, 1, first=4), Simulator(scenario, 6, 2)
    assert np.array_equal(part.observations, whole.observations[4:])
    copied = copy.deepcopy(whole)
    follower.advance(copied.draw(), nothing)
    for simulator in (whole, threaded, part):
        simulator.step(nothing[: simulator.copies])
    assert np.array_equal(part.observations, whole.observations[4:])
    assert np.array_equal(threaded.observations, whole.observations)
    assert np.array_equal(follower.observations, whole.observations)
    before = whole.observations.copy()
    whole.reset([0.5] * 3, rows=np.arange(6) == 2)
    assert (whole.observations != before).any(axis=1).tolist() == (np.arange(6) == 2).tolist()


def test_kept_fractions_are_what_pm_leaves():
    simulator = Simulator(cbm_gym.load("2oo3"), 100, 0)
    simulator.reset(0.25)
    draws = simulator.draw()
    simulator.advance(draws, np.full(100, 3))
    expected = 0.25 * simulator.kept_fractions(draws) + draws.growth
    assert np.allclose(simulator.levels, np.minimum(expected, 1))


def test_a_failed_system_is_offered_one_action():
    levels = np.array([[1, 0, 0], [1, 1, 0]])
    scenario = cbm_gym.load("2oo3").replace(crew=1)
    assert action_masks(scenario, levels).tolist() == [[1, 1], [1, 0]]
    subsets = action_masks(scenario.replace(actions="subset"), levels)
    assert subsets.tolist() == [[1] * 6, [1, 0] * 3]
