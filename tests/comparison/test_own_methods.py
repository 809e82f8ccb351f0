"""A user's function gets steps, arguments, a track and a learning curve."""

import sys
from pathlib import Path

import numpy as np
import pytest
from policy_examples import Rule

import cbm_gym
from cbm_gym import baselines
from cbm_gym.comparison.policy_text import split_arguments, split_name
from cbm_gym.comparison.report.curves import band
from cbm_gym.comparison.scorer import Scorer
from cbm_gym.comparison.specs import Code, UserCode
from cbm_gym.comparison.user_training import UserTraining, score_training

SCENARIO = cbm_gym.load("1oo2")


def gap(level):
    return cbm_gym.evaluate(Rule(level), SCENARIO, episodes=4).gap


@pytest.fixture
def run(monkeypatch):
    """Runs a function of `policy_examples` in this process."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
    scorer = Scorer(SCENARIO, baselines.reference(SCENARIO), seed=0, episodes=4)

    def scored(name, arguments="", steps=None):
        code = Code(module="policy_examples", attribute=name, arguments=arguments)
        training = UserTraining(UserCode(code, steps, seed=0), SCENARIO, None)
        _, [score] = score_training(training, [scorer])
        return score["run"], score["about"]

    return scored


@pytest.mark.parametrize("steps", [None, 20, 1000])
def test_each_yield_is_scored_before_training_goes_on_and_the_last_is_the_result(run, steps):
    result, about = run("in_place", steps=steps)
    assert result["curve"] == {"steps": [10, 20], "gaps": [gap(0.1), gap(0.4)]}
    assert (result["steps"], result["gap"], about["track"]) == (30, gap(0.75), "model-free")
    assert "warnings" not in result


def test_a_change_after_the_last_yield_is_not_scored_in_silence(run):
    assert run("in_place", "spoil=True")[0]["gap"] == gap(0.75)
    result, _ = run("in_place", "spoil=True", steps=1000)
    assert "went on changing" in result["warnings"][0]


def test_many_yields_give_few_points(run, monkeypatch):
    monkeypatch.setattr(Scorer, "rough_gaps", lambda *_: [0.5])
    result, _ = run("chatty")
    assert (result["curve"]["steps"], result["steps"]) == ([*range(1, 11), 20, 40, 80, 160], 300)


@pytest.mark.parametrize(
    ("yields", "steps"),
    [
        (10, [100, 200, 300, 400, 500, 600, 700, 800, 900]),
        (20, [50, 100, 150, 200, 250, 350, 450, 550, 700, 850]),
        (100, [10, 20, 30, 40, 50, 90, 150, 250, 400, 640]),
    ],
)
def test_with_a_budget_ten_points_at_most_span_the_training(run, monkeypatch, yields, steps):
    monkeypatch.setattr(Scorer, "rough_gaps", lambda *_: [0.5])
    assert run("evenly", f"yields={yields}")[0]["curve"]["steps"] == steps


def test_a_returned_policy_brings_its_checkpoints_and_settings(run):
    result, about = run("with_checkpoints", "width=(4, 4)", steps=5000)
    assert result["curve"] == {"steps": [10, 50], "gaps": [gap(0.1), gap(0.4)]}
    assert about["training"]["steps"] == 5000
    assert about["settings"] == {"rate": 1, "kind": repr(Rule), "width": [4, 4]}


@pytest.mark.parametrize(
    ("name", "message"),
    [("silent", "no checkpoint"), ("bare", "yield steps, policy"), ("backwards", "at least 2")],
)
def test_a_bad_yield_is_explained(run, name, message):
    with pytest.raises(ValueError, match=message):
        run(name)


def test_attributes_with_another_meaning_cost_no_score():
    policy = Rule(0.75)
    policy.track, policy.checkpoints, policy.settings = True, ["first.pt"], "fast"
    with pytest.warns(UserWarning, match="no learning curve"):
        [row] = cbm_gym.compare(SCENARIO, policy, episodes=4)["scenarios"][0]["policies"]
    assert (row["gap"], row["track"]) == (gap(0.75), None)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("mine.py:make(sort=False)", ("", "mine.py:make", "sort=False")),
        ("No sorting = mine.py:make(sort=False)", ("No sorting", "mine.py:make", "sort=False")),
        ("PPO (lr=1): mine=lab.net:make(a='=:)')", ("PPO (lr=1): mine", "lab.net:make", "a='=:)'")),
        ("lr=1/mine.py:make", ("", "lr=1/mine.py:make", "")),
        ("Fast=lr=1/mine.py:make()", ("Fast", "lr=1/mine.py:make", "")),
        ("lr=1", ("", "lr=1", "")),
        ("Wide=MLP-PPO(hidden=[8])", ("Wide", "MLP-PPO", "hidden=[8]")),
    ],
)
def test_names_paths_and_arguments_may_all_hold_signs(tmp_path, monkeypatch, text, parts):
    monkeypatch.chdir(tmp_path)
    Path("lr=1").mkdir()
    for file in ("mine.py", "lr=1/mine.py"):
        Path(file).touch()
    name, rest = split_name(text, ["mlp_ppo"])
    assert (name, *split_arguments(rest)) == parts


def test_a_band_pools_seeds_at_equal_shares_of_their_training():
    runs = [
        {"seed": 0, "curve": {"steps": [50], "gaps": [0.4]}, "steps": 100, "gap": 0.1},
        {
            "seed": 1,
            "curve": {"steps": [0, 50, 250], "gaps": [9, 0.8, 0.4]},
            "steps": 300,
            "gap": 0.3,
        },
    ]
    steps, gaps, low, high = band([{"runs": runs}])
    np.testing.assert_allclose([steps, gaps], [[100, 200], [0.5, 0.2]])
    np.testing.assert_allclose([low, high], [[0.4, 0.1], [0.6, 0.3]])


@pytest.mark.slow
def test_named_rows_get_their_steps_and_arguments_in_a_worker():
    file = Path(__file__).with_name("policy_examples.py")
    policies = [f"Wide={file}:with_checkpoints(width=16)", f"Fixed={file}:in_place(steps=30)"]
    with pytest.warns(UserWarning, match="Fixed has no open parameter named steps"):
        results = cbm_gym.compare(SCENARIO, policies, steps=5000, episodes=4, workers=1)
    rows = {row["label"]: row for row in results["scenarios"][0]["policies"]}
    assert (rows["Wide"]["training"]["steps"], rows["Wide"]["settings"]["width"]) == (5000, 16)
    assert (rows["Fixed"]["training"]["steps"], rows["Fixed"]["settings"]) == (30, {"steps": 30})
