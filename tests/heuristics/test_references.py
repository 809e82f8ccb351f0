import dataclasses
import json
import math
import pickle
import shutil

import numpy as np
import pytest
import ship_references as shipping

import cbm_gym
from cbm_gym.agents import pretrained
from cbm_gym.baselines import (
    best_known_policy,
    never,
    reference,
    references,
    solve,
    store,
    tune_threshold,
)
from cbm_gym.baselines.heuristics.best_known import BEST_KNOWN, MEMORYLESS
from cbm_gym.baselines.heuristics.rules.tuning import TUNERS
from cbm_gym.model.policy import start_episodes
from cbm_gym.model.presets import PRESETS

pytestmark = pytest.mark.usefixtures("own_cache", "no_rules")

PART = store.Part("example", 1)
# The better of two rules, as tuned and simulated by an independent prototype, to 0.2%.
PROTOTYPE_RULES = {"4oo5": 183.7, "8oo10": 317.7, "16oo20": 549.1, "40oo50": 1183, "80oo100": 2159}


@pytest.fixture
def small_solves(monkeypatch):
    """Makes `reference` solve on a coarse grid, and lists its solves."""
    calls = []

    def coarse(scenario, **settings):
        calls.append(scenario)
        return solve(scenario, **settings | {"cells": 32, "paths": 100_000})

    monkeypatch.setattr(references, "solve_quietly", coarse)
    return calls


def shipped(name, part):
    return store.read(store.SHIPPED / name, part, PRESETS[name])


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_ships_current_records_and_needs_no_work(name, own_cache):
    scenario = PRESETS[name]
    for part in [
        *TUNERS,
        BEST_KNOWN,
        MEMORYLESS,
        references.BOUND,
        references.INFORMED_BOUND,
        references.OPTIMUM,
    ]:
        if shipping.applies(part, scenario):
            provenance = shipped(name, part).provenance
            assert provenance["command"].startswith(
                f"python scripts/maintainers/ship_references.py {name} "
            )
            assert provenance["fingerprint"] == scenario.fingerprint
    known = reference(scenario.replace(name="renamed"))
    assert known.provenance["source"] == "shipped"
    assert known.scenario.name == "renamed"
    assert (
        known.exact
        == (known.solution is not None)
        == shipping.applies(references.OPTIMUM, scenario)
    )
    assert 0 < known.lower_bound < known.cost
    assert 0 < known.error < 0.0015 * known.cost
    new = np.zeros((2, scenario.n), np.float32)
    policy = pickle.loads(pickle.dumps(known)).policy
    start_episodes(policy, len(new))
    assert not policy(new).any()
    assert not own_cache.exists()


def test_the_shipped_results_are_small():
    def size(pattern):
        return sum(path.stat().st_size for path in store.SHIPPED.glob(pattern))

    whole_shocks = size("poisson-*/*")
    assert size("*/*") - whole_shocks < 7e6 and whole_shocks < 3e6


@pytest.mark.parametrize(("name", "rule"), PROTOTYPE_RULES.items())
def test_the_best_known_policy_is_no_worse_than_the_prototypes_rules(name, rule):
    best = shipped(name, BEST_KNOWN).content
    assert best["cost"] - best["error"] < rule * (0.995 if name == "8oo10" else 1)


@pytest.mark.parametrize("name", ["1oo2", "2oo3", "4oo5", "8oo10", "mixed-2oo3", "crew-8oo10"])
def test_the_best_known_policy_is_near_the_optimum_where_that_is_known(name):
    score = cbm_gym.evaluate(best_known_policy(name), name, seed=2, episodes=200)
    assert score.gap + score.gap_error < 0.003
    measured = shipped(name, BEST_KNOWN).content
    assert abs(measured["cost"] - score.cost) < 1.5 * measured["error"] + score.cost_error


def test_an_affordable_scenario_is_solved_once(quick, small_solves):
    scenario = quick("1oo2")
    first, again = reference(scenario), reference(scenario, budget=0.01)
    assert first.exact and again.exact and first.cost == again.cost
    assert [first.provenance["source"], again.provenance["source"]] == ["computed", "cache"]
    assert len(small_solves) == 1
    assert reference(scenario.replace(interval=1.5)).cost != first.cost


def test_a_cached_policy_does_not_hide_an_affordable_optimum(quick, small_solves):
    scenario = quick("1oo2")
    content = {"budget": 60} | shipped("1oo2", BEST_KNOWN).content
    store.cache(BEST_KNOWN, scenario, store.made(scenario, 0, lambda: content))
    assert reference(scenario).exact


def test_a_damaged_solution_is_solved_again(quick, small_solves, own_cache):
    first = reference(quick("1oo2"))
    next(own_cache.rglob("*.npz")).write_bytes(b"PK\x03\x04 and no more")
    assert reference(quick("1oo2")).cost == first.cost
    assert len(small_solves) == 2


def test_an_unwritable_cache_does_no_harm(quick, small_solves, own_cache):
    own_cache.write_text("a file where the folder should be")
    assert reference(quick("1oo2")).exact
    assert store.stored(PART, quick("1oo2"), 0, lambda: {"x": 1}).content == {"x": 1}


@pytest.mark.parametrize("fault", [{"converged": False}, {"error": 1.0}])
def test_a_poor_solve_is_not_called_exact(quick, monkeypatch, fault):
    scenario = quick("1oo2")
    optimum = solve(scenario, cells=32, paths=100_000)
    solves = [dataclasses.replace(optimum, **fault)]
    monkeypatch.setattr(references, "solve_quietly", lambda *_, **__: solves.pop())
    monkeypatch.setattr(references, "estimated_seconds", lambda _: 0.1)
    known = reference(scenario, budget=1)
    assert not known.exact and known.solution is None
    assert 0 < known.lower_bound < optimum.cost < known.cost + known.error + optimum.error
    assert reference(scenario, budget=1).provenance["source"] == "cache"


def test_a_large_scenario_gets_a_range_and_a_larger_budget_a_new_one(quick):
    scenario = quick("mixed-8oo10")
    known = reference(scenario, budget=1)
    assert not known.exact and 0 < known.lower_bound < known.cost
    plain = cbm_gym.evaluate(known.policy, scenario, episodes=4000, reference=False)
    assert abs(plain.cost - known.cost) < 1.5 * math.hypot(plain.cost_error, known.error)
    assert reference(scenario, budget=0.5).cost == known.cost
    assert reference(scenario, budget=1.1).provenance["source"] == "computed"


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: "[]",
        lambda text: text.replace('"x": 1', '"x": 2'),
        lambda text: json.dumps(json.loads(text) | {"format": 2}),
    ],
)
def test_a_damaged_or_newer_record_is_replaced(quick, own_cache, damage):
    store.stored(PART, quick("1oo2"), 0, lambda: {"x": 1})
    path = next(own_cache.rglob("*.json"))
    path.write_text(damage(path.read_text()))
    assert store.stored(PART, quick("1oo2"), 0, lambda: {"x": 3}).content == {"x": 3}


def test_a_record_serves_only_its_own_scenario_seed_and_version(quick):
    scenario, other = quick("1oo2"), quick("1oo2", k=2)
    record = store.stored(PART, scenario, 0, lambda: {"x": 1})
    store.write(store.cached_at(other, 0), PART, record)
    assert store.find(PART, scenario, 0).content == {"x": 1}
    assert store.find(PART, other, 0) is None
    assert store.find(PART, scenario, 1) is None
    assert store.find(store.Part("example", 2), scenario, 0) is None
    assert store.find(BEST_KNOWN, PRESETS["40oo50"].replace(k=41), 0) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"budget": 0}, "budget is 0"), ({"budget": math.nan}, "budget"), ({"seed": -1}, "seed")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        reference("1oo2", **arguments)


def test_work_far_past_the_budget_is_refused_at_once():
    with pytest.raises(ValueError, match="give a budget of"):
        reference(PRESETS["80oo100"].replace(substep=1e-4))


def test_shipping_resumes_and_redoes_on_request(tmp_path, monkeypatch):
    efforts = []
    monkeypatch.setattr(store, "SHIPPED", tmp_path)
    monkeypatch.setattr(
        references, "bounded", lambda _, __, effort, ___: efforts.append(effort) or {"value": 1.0}
    )
    for extra, runs in ([], 1), ([], 1), (["--redo"], 2):
        shipping.main(["16oo20", "--parts", "bound", *extra])
        assert len(efforts) == runs
    assert [path.name for path in tmp_path.rglob("*.json")] == ["bound.json"]


@pytest.mark.parametrize(
    ("first", "second"), [("never", "rule"), ("rule", "never"), ("rule", "rule")]
)
def test_a_shipped_policy_gives_way_only_to_a_cheaper_one(tmp_path, monkeypatch, first, second):
    policies = {"never": never("1oo2"), "rule": tune_threshold("1oo2")}
    shutil.copytree(store.SHIPPED / "1oo2", tmp_path / "1oo2")
    (tmp_path / "1oo2/best-known.json").unlink()
    monkeypatch.setattr(store, "SHIPPED", tmp_path)
    written = []
    for name in first, second:
        monkeypatch.setattr(shipping, "find_policy", lambda *_, name=name, **__: policies[name])
        shipping.main(["1oo2", "--parts", "policy", "--redo", "--budget", "0.01"])
        written.append((tmp_path / "1oo2/best-known.json").stat().st_ino)
    assert (written[0] != written[1]) == (first == "never")
    content = shipped("1oo2", BEST_KNOWN).content
    assert content["parameters"] == policies["rule"].parameters()


@pytest.mark.parametrize("name", ["dqn", "ppo"])
def test_an_agent_ships_as_a_policy_that_acts_as_it_does(tmp_path, monkeypatch, name):
    agent = pretrained("mixed-2oo3", name)
    monkeypatch.setattr(store, "SHIPPED", tmp_path)
    shipping.main(["mixed-2oo3", "--parts", "policy", "--budget", "0.01", "--agent", name])
    levels = np.random.default_rng(0).random((2000, 3))
    policy = best_known_policy("mixed-2oo3")
    assert "agent" in str(policy)
    np.testing.assert_array_equal(policy(levels), agent(levels))


@pytest.mark.parametrize(("above", "verdict"), [(0.5, "can explain"), (3, "trust neither")])
def test_a_bound_above_the_measured_cost_is_reported_and_not_clipped(quick, above, verdict):
    scenario, content = quick("16oo20"), {"budget": 60} | shipped("16oo20", BEST_KNOWN).content
    value = content["cost"] + above * content["error"]
    bound = {"value": value, "method": "a mistake", "effort": 1}
    store.cache(BEST_KNOWN, scenario, store.made(scenario, 0, lambda: content))
    store.cache(references.BOUND, scenario, store.made(scenario, 0, lambda: bound))
    with pytest.warns(references.ContradictionWarning, match=verdict):
        known = reference(scenario, budget=0.01)
    assert known.lower_bound == value and verdict in known.contradiction
    assert "contradiction" in repr(known)
    assert reference("16oo20").contradiction == ""


def test_a_score_below_the_lower_bound_is_reported():
    known = reference("16oo20")
    wrong = dataclasses.replace(known, lower_bound=1.1 * known.cost)
    with pytest.warns(UserWarning, match=r"contradiction.*below the lower bound"):
        cbm_gym.evaluate(known.policy, "16oo20", episodes=2, reference=wrong)
