import dataclasses
import json
import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import cbm_gym
from cbm_gym import agents, baselines, compare
from cbm_gym.baselines import references, store
from cbm_gym.commands.main import main
from cbm_gym.comparison import merging, provenance, storage

RULE = """
from helper import LEVEL
print("noise on standard output")

def make(scenario, seed=0):
    level = LEVEL + float(open(f"{scenario.name}.txt").read()) + 0.05 * seed
    return lambda levels: scenario.n * (levels.min(axis=1) > level)

def broken(scenario):
    return lambda levels: levels
"""


def above(level):
    return lambda levels: levels.shape[1] * (levels.min(axis=1) > level)


def by_name(document, index=0):
    return {policy["name"]: policy for policy in document["scenarios"][index]["policies"]}


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rule.py").write_text(RULE)
    Path("helper.py").write_text("LEVEL = 0.5")
    Path("1oo2.txt").write_text("0.0")
    return tmp_path


def test_the_command_scores_the_rest_when_one_policy_fails(project, capfd, no_pictures):
    policies = ["optimal", "never", "rule.py:make", "rule:broken", "rule.py:absent"]
    arguments = ["1oo2", "--episodes", "64", "--out", "out", "--json", "--workers", "1"]
    status = main(arguments + [f"--policy={name}" for name in policies], command="compare")
    output, errors = capfd.readouterr()
    document = json.loads(output)
    [scenario] = document["scenarios"]
    assert status == 1
    assert document == json.loads(Path("out/results.json").read_text())
    assert list(by_name(document)) == ["optimal", "rule.py:make", "never"]
    assert scenario["reference"]["exact"]
    expected = cbm_gym.evaluate(above(0.5), "1oo2", episodes=64)
    assert by_name(document)["rule.py:make"]["gap"] == expected.gap
    failures = {failure["name"]: failure["error"] for failure in scenario["failures"]}
    assert "shape (64, 2)" in failures["rule:broken"]
    assert "defines no 'absent'" in failures["rule.py:absent"]
    assert "rule:broken failed on 1oo2" in errors


@pytest.mark.slow
def test_a_run_is_reused_until_anything_it_depends_on_changes(project, no_pictures):
    def run(**changes):
        settings = {"episodes": 32, "out": "out", "workers": 1} | changes
        document = compare("1oo2", "rule.py:make", **settings)
        return document["work"]["reused"], by_name(document)["rule.py:make"]["runs"][0]["gap"]

    reused, gap = run()
    assert reused == 0
    assert run(seeds=2) == (1, gap)
    assert run(episodes=33)[0] == 0
    for file, text in (("helper.py", "LEVEL = 0.6"), ("1oo2.txt", "0.1")):
        Path(file).write_text(text)
        reused, changed = run()
        assert (reused, changed == gap) == (0, False)
        gap = changed
    assert run() == (1, gap)


@pytest.mark.slow
def test_a_run_depends_on_the_reference_and_on_the_estimators_code(project, monkeypatch):
    package = Path(cbm_gym.__file__).parent
    shutil.copytree(package, "copy/cbm_gym", ignore=shutil.ignore_patterns("*.nb?"))
    scenario = cbm_gym.load("1oo2")
    known = baselines.reference(scenario)
    original = provenance.provenance(known)
    assert provenance.provenance(dataclasses.replace(known, cost=known.cost + 1e-9)) != original
    monkeypatch.setattr(provenance, "package_folder", lambda name: Path("copy", *name.split(".")))
    assert provenance.provenance(known) == original
    with Path("copy/cbm_gym/evaluation/estimates.py").open("a") as source:
        source.write("EDITED = True\n")
    assert provenance.provenance(known) != original
    with pytest.raises(ValueError, match="copy of cbm-gym differs"):
        compare(scenario, "never", episodes=8)


@pytest.mark.slow
def test_a_cluster_uses_the_callers_reference_and_gives_the_results_of_a_local_run(
    project, monkeypatch, capsys
):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    # Not shipped, and no worker would arrive at this one by itself.
    scenario = cbm_gym.load("1oo2").replace(interval=1.3)
    monkeypatch.setenv("CBM_GYM_CACHE", str(project / "caller"))
    own = references.solved(scenario, 0, cells=40, paths=20_000, progress=False)
    references.keep_optimum(store.cached_at(scenario, 0), *own)
    settings = {"scenarios": scenario, "policies": ["never", "rule.py:make"], "episodes": 32}
    local = compare(**settings, workers=1)
    assert "These files go" not in capsys.readouterr().err

    popen, far = subprocess.Popen, {"env": os.environ | {"CBM_GYM_CACHE": str(project / "far")}}
    monkeypatch.setattr(subprocess, "Popen", lambda *args, **kwargs: popen(*args, **kwargs | far))
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        remote = compare(**settings, scheduler=cluster.scheduler_address)
    assert remote["work"]["failed"] == 0
    assert remote["scenarios"] == local["scenarios"]
    assert remote["scenarios"][0]["reference"]["cost"] == own[0].cost
    assert not (project / "far").exists()
    listing = capsys.readouterr().err
    assert "helper.py, rule.py" in listing and "optimum.json" in listing


@pytest.mark.slow
def test_a_noisy_scenario_shows_what_memory_is_worth_and_what_the_gauge_costs():
    document = compare("noisy-2oo3", ["optimal", "memoryless"], episodes=512, workers=1)
    known, rows = document["scenarios"][0]["reference"], by_name(document)
    assert list(rows) == ["best_known", "memoryless"]
    assert rows["memoryless"]["gap"] > rows["memoryless"]["gap_error"] > rows["best_known"]["gap"]
    # With like components, the choice of a subset gains nothing on the count of the worst.
    sighted = baselines.reference("2oo3")
    assert known["exact_sight"]["cost"] == pytest.approx(sighted.cost, rel=0.003)
    assert known["exact_sight"]["cost"] < known["lower_bound"] < known["cost"]


def test_a_list_of_objects_is_one_agents_seeds():
    levels = [0.3, 0.55, 0.6, 0.95]
    policies = {"mine": [above(level) for level in levels], "late": [above(2), above(2)]}
    document = compare("1oo2", policies, episodes=32)
    mine = by_name(document)["mine"]
    gaps = sorted(run["gap"] for run in mine["runs"])
    assert mine["gap"] == pytest.approx(np.mean(gaps[1:3]))
    low, high = mine["gap_interval"]
    assert low < gaps[1] < gaps[2] < high
    assert mine["gap_error"] == pytest.approx(max(mine["gap"] - low, high - mine["gap"]))
    [chance] = document["scenarios"][0]["over_seeds"]["chances_of_beating"]
    assert (chance["name"], chance["rival"], chance["value"]) == ("mine", "late", 1)


def test_the_pictures_data_say_what_the_policy_did():
    def first_is_worn(levels):
        return (levels[:, 0] > 0.5).astype(int)

    document = compare("1oo2", first_is_worn, episodes=64)
    policy = by_name(document)["first_is_worn"]
    rows = policy["views"]["maps"][0]["rows"]
    assert rows[0] == "0" * 50 + "1" * 51
    assert rows[-1] == "0" * 50 + "1" * 50 + "x"
    loss = np.array([row.split() for row in policy["views"]["loss"]], float)
    excess = policy["gap"] * document["scenarios"][0]["reference"]["cost"]
    assert loss.sum() == pytest.approx(excess, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*failed on")
def test_a_failed_comparison_leaves_the_earlier_report(tmp_path, monkeypatch, no_pictures):
    compare("1oo2", above(0.5), episodes=8, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    with pytest.raises(ValueError, match="no policy could be scored"):
        compare("1oo2", lambda levels: 1 / 0, episodes=8, out=tmp_path)
    monkeypatch.setattr("cbm_gym.comparison.report.document.gap_report", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        compare("1oo2", above(0.6), episodes=8, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before
    assert len(before) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy treshold", "Did you mean 'threshold'"),
        ("--policy missing.py:make", "no file missing.py"),
        ("--policy not_a_module:make", "no module 'not_a_module'"),
        ("--policy rule.py:", "must follow the colon"),
        ("--policy .", "no saved agent"),
        ("mixed-2oo3 --policy stock_dqn", "subset"),
        ("crew-8oo10 --policy paper", "no crews"),
        ("--policy memoryless", "gauges are exact"),
        ("8oo10 --policy paper", "at most 3 components"),
        ("paper-copula-gumbel-0.9 --policy ppo --pretrained", "no pretrained After-state PPO"),
        ("--pretrained --steps 5", "steps is 5"),
        ("--suite exat", "suite is 'exat'"),
        ("1oo2 --suite exact", "fixes the scenarios"),
        ("--seeds 0", "seeds is 0"),
        ("--steps -1", "steps is -1"),
        ("--episodes 1", "episodes is 1"),
        ("--out rule.py", "is a file"),
        ("3oo2", "scenario is '3oo2'"),
        ("--rebuild rule.py", "not valid JSON"),
        ("1oo2 --rebuild a.json --seeds 1 --redo", "1oo2, --seeds, --redo will have no effect"),
        ("--policy A=never --policy A=risk", "two policies are named 'A'"),
        ("--policy A=missing.py:make(x=1)", "no file missing.py"),
        ("--policy rule.py:make(kind=relu)", "'text' in quotes"),
        ("--policy rule.py:make(1)", "NAME=VALUE"),
        ("--policy rule.py:make(a=1,a=2)", "given once"),
        ("--policy never(level=1)", "takes no arguments"),
        ("--policy mlp_ppo(lerning_rate=1)", "Did you mean 'learning_rate'"),
        ("--zero-shot ful", "zero_shot is 'ful'"),
        ("8oo10 --zero-shot", "does not fit the spaces"),
    ],
)
def test_bad_input_is_refused_before_any_work(project, capsys, arguments, message):
    assert main(arguments.split(), command="compare") == 2
    assert message in capsys.readouterr().err
    assert not Path("results").exists()


def test_damaged_results_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"kind": "comparison", "format": 1}')
    with pytest.raises(ValueError, match="damaged"):
        merging.rebuild([tmp_path / "results.json"], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_results_of_a_newer_format_are_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"kind": "comparison", "format": 2}')
    with pytest.raises(ValueError, match="newer cbm-gym"):
        storage.read_results(tmp_path / "results.json")


@pytest.mark.slow
def test_training_logs_and_equals_the_same_agent_from_a_folder(project, no_pictures):
    pytest.importorskip("tensorboard", reason="needs the tensorboard extra")
    agents.train(cbm_gym.load("1oo2"), "ppo", seed=3, steps=40_000, progress=False).save("saved")
    settings = {"seed": 3, "steps": 40_000, "episodes": 32, "tensorboard": "logs", "workers": 1}
    policies = by_name(compare("1oo2", ["ppo", "saved"], **settings))
    assert policies["ppo"]["runs"] == policies["saved"]["runs"]
    assert policies["ppo"]["runs"][0]["curve"]["gaps"]
    assert list(Path("logs/1oo2").rglob("events.*"))
    with pytest.raises(ValueError, match="trained on another scenario"):
        compare("2oo3", "saved")


@pytest.mark.slow
def test_a_stable_baselines3_model_of_another_algorithm_is_scored():
    import gymnasium as gym
    from stable_baselines3 import A2C

    model = A2C("MlpPolicy", gym.make("cbm_gym:CBM-1oo2-v0"), seed=0)
    score = by_name(compare("1oo2", [model], episodes=32))["A2C"]
    direct = cbm_gym.evaluate(
        lambda y: model.predict(y, deterministic=True)[0], "1oo2", episodes=32
    )
    assert score["gap"] == direct.gap > 0


@pytest.mark.slow
def test_the_pytorch_example_learns_and_is_scored():
    example = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/actor_critic.py"))
    policy = example["make_policy"](cbm_gym.load("1oo2"), updates=600)
    assert 0 < cbm_gym.evaluate(policy, "1oo2", episodes=200).gap < 0.15


@pytest.mark.parametrize("setting", [{"steps": 5}, {"seeds": 2}, {"pretrained": True}])
def test_a_setting_that_reaches_no_policy_is_pointed_out(setting):
    with pytest.warns(UserWarning, match=f"{next(iter(setting))} is .* no effect"):
        compare("1oo2", above(0.5), episodes=2, **setting)


def test_five_wins_in_five_are_no_coin_toss():
    good, bad = ([above(level + seed / 1000) for seed in range(5)] for level in (0.7, 0.1))
    [scenario] = compare("1oo2", {"good": good, "bad": bad}, episodes=16)["scenarios"]
    assert scenario["over_seeds"]["chances_of_beating"][0]["low"] > 0.5
    [found], (first, second) = scenario["differences"], scenario["policies"]
    assert (found["first"], found["second"]) == ("good", "bad")
    assert found["value"] == pytest.approx(first["gap"] - second["gap"])
    assert found["low"] < found["value"] < found["high"] < 0


def test_new_results_in_an_old_folder_say_which_rows_they_leave_out(tmp_path, no_pictures):
    compare("1oo2", {"kept": above(0.5), "old": above(0.6)}, episodes=2, out=tmp_path)
    with pytest.warns(UserWarning, match="leave out these rows of the old ones: old on 1oo2. To"):
        compare("1oo2", {"kept": above(0.5), "new": above(0.7)}, episodes=2, out=tmp_path)
