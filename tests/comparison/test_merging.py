import copy
import dataclasses
import json
from pathlib import Path

import pytest
from policy_examples import Rule

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.comparison.choosing import candidates_for
from cbm_gym.comparison.merging import merged, rebuild
from cbm_gym.comparison.settings import Settings
from cbm_gym.comparison.storage import read_results

POLICIES = {"shared": Rule(0.5), "a": [Rule(0.7), Rule(0.72)], "b": [Rule(0.8), Rule(0.82)]}


@pytest.fixture(scope="module")
def whole():
    return cbm_gym.compare("1oo2", POLICIES, episodes=4)


def part(whole, *names):
    results = copy.deepcopy(whole)
    [scenario] = results["scenarios"]
    scenario["policies"] = [row for row in scenario["policies"] if row["name"] in names]
    scenario["differences"], scenario["over_seeds"] = [], None
    return results


def test_two_folders_give_the_report_of_one_run_of_both(whole, tmp_path, no_pictures):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "results.json").write_text(json.dumps(part(whole, "shared", name)))
    sources = [str(tmp_path / "a" / "results.json"), str(tmp_path / "b")]
    assert main(["compare", "--rebuild", *sources, "--out", str(tmp_path / "both")]) == 0
    assert read_results(tmp_path / "both")["scenarios"] == whole["scenarios"]


def test_the_row_with_more_seeds_is_kept(whole):
    fewer = part(whole, "a")
    del fewer["scenarios"][0]["policies"][0]["runs"][1]
    [row] = merged({"one": fewer, "two": part(whole, "a")})["scenarios"][0]["policies"]
    assert len(row["runs"]) == 2


def test_on_other_scenarios_a_row_may_have_other_settings_but_not_other_arguments(whole):
    other = part(whole, "a")
    other["scenarios"][0]["name"] = "plant"
    [row] = other["scenarios"][0]["policies"]
    row["settings"] = {"width": 8}
    with pytest.warns(UserWarning, match="named a have different settings"):
        assert len(merged({"one": part(whole, "a"), "two": other})["scenarios"]) == 2
    row["arguments"] = row["settings"]
    with pytest.raises(ValueError, match="named a, with different arguments"):
        merged({"one": part(whole, "a"), "two": other})


def test_one_row_does_not_pool_two_budgets_over_scenarios(whole):
    def trained(scenario, asked, steps):
        results = part(whole, "a")
        results["settings"]["steps"], results["scenarios"][0]["name"] = asked, scenario
        for run in results["scenarios"][0]["policies"][0]["runs"]:
            run["steps"] = steps
        return results

    same = {"one": trained("plant", None, 5000), "two": trained("mill", 5000, 5000)}
    assert len(merged(same)["scenarios"]) == 2
    with pytest.raises(ValueError, match="named a, with different --steps"):
        merged({"one": trained("plant", None, 5000), "two": trained("mill", 100, 100)})


def test_a_published_row_is_not_pooled_with_a_shorter_training(whole):
    one, two = part(whole, "a"), part(whole, "a")
    two["scenarios"][0]["name"], two["scenarios"][0]["policies"][0]["published"] = "plant", True
    for results, steps in ((one, 100), (two, 1_000_000)):
        results["settings"]["steps"] = 100
        for run in results["scenarios"][0]["policies"][0]["runs"]:
            run["steps"] = steps
    with pytest.raises(ValueError, match="named a, with different --steps"):
        merged({"one": one, "two": two})


@pytest.fixture
def source_of(tmp_path, monkeypatch):
    """The source that `compare` would record for a policy, without running it."""
    monkeypatch.chdir(tmp_path)
    for name in ("a.py", "b.py"):
        Path(name).write_text("def make(scenario): open('log.txt')")
    settings = Settings(None, 1, 0, None, None, False, False, None, False, None, None, None, None)

    def source(policy, scenario="1oo2"):
        [[candidate]] = candidates_for([cbm_gym.load(scenario)], {"a": policy}, settings)
        return candidate.source

    return source


def test_a_source_tells_methods_apart_and_not_scenarios(source_of):
    texts = ["a.py:make", "b.py:make", "a.py:other", "risk", "never", "ppo", "dqn"]
    texts += ["mlp_ppo", "mlp_ppo(hidden=[8])", "mlp_ppo(hidden=[16])"]
    sources = [source_of(text) for text in texts]
    assert len(set(sources)) == len(texts)
    Path("log.txt").write_text("written by a run")
    assert [source_of(text, "2oo3") for text in texts] == sources
    Path("a.py").write_text("def make(scenario): ...")
    assert source_of("a.py:make") != sources[0]

    agent = cbm_gym.agents.pretrained("1oo2")
    dataclasses.replace(agent, command=f"{agent.command} --set copies=8").save("saved")
    assert (source_of(agent), source_of("saved")) == ("ppo", source_of("ppo(copies=8)"))


@pytest.mark.parametrize("key", ["source", "track"])
def test_one_name_for_two_methods_is_refused_on_disjoint_scenarios(whole, key):
    def made(scenario, value):
        results = part(whole, "a")
        results["scenarios"][0]["name"] = scenario
        results["scenarios"][0]["policies"][0][key] = value
        return results

    assert len(merged({"one": made("plant", "x"), "two": made("mill", "x")})["scenarios"]) == 2
    with pytest.raises(ValueError, match=f"named a, with different {key}s: x, and y"):
        merged({"one": made("plant", "x"), "two": made("mill", "y")})
    # Equal results show that an edit left the method as it was.
    assert len(merged({"one": made("plant", "x"), "two": made("plant", "y")})["scenarios"]) == 1


def test_a_zero_shot_row_is_kept_apart_from_its_namesake(whole):
    other = part(whole, "a")
    other["scenarios"][0]["policies"][0]["context"] = "full"
    rows = merged({"one": other, "two": part(whole, "a")})["scenarios"][0]["policies"]
    assert {row["name"] for row in rows} == {"a (zero-shot, full)", "a (per system)"}


def changed_costs(results, scenario):
    other = cbm_gym.load("1oo2").replace(interval=2)
    scenario.update(fingerprint=other.fingerprint, scenario=other.to_dict())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (changed_costs, "named 1oo2 differ in interval"),
        (lambda results, _: results["settings"].update(seed=5), "--seed 0 and 5"),
        (lambda _, scenario: scenario.update(episodes=9), "same --episodes"),
        (lambda _, scenario: scenario["reference"].update(cost=57), "different references"),
        (lambda _, s: s["policies"][0]["runs"][0].update(cost=1), "named a, with different runs"),
        (lambda _, s: s["policies"][0].update(settings={"x": 1}), "named a, with different"),
    ],
)
def test_what_is_not_comparable_is_refused_with_the_reason(whole, change, reason):
    other = part(whole, "a")
    change(other, other["scenarios"][0])
    with pytest.raises(ValueError, match=f"one and two cannot be merged: .*{reason}"):
        merged({"one": part(whole, "a"), "two": other})


def test_damage_is_located_and_our_own_bug_is_not_blamed_on_the_file(whole, tmp_path, monkeypatch):
    path, damaged = tmp_path / "results.json", part(whole, "a")
    damaged["scenarios"][0]["policies"][0]["runs"][1]["gap"] = "small"
    path.write_text(json.dumps(damaged))
    with pytest.raises(ValueError, match=r"damaged: .*policies\[0\].runs\[1\].gap"):
        rebuild([path], tmp_path / "out")
    path.write_text(json.dumps(whole))
    monkeypatch.setattr("cbm_gym.comparison.report.document.gap_report", lambda _: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        rebuild([path], tmp_path / "out")
