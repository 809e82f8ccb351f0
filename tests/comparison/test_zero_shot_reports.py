from pathlib import Path

import pytest

import cbm_gym
from cbm_gym.comparison.aggregates import aggregate
from cbm_gym.comparison.report.curves import learning_curves
from cbm_gym.comparison.report.tracks import rank

SYSTEMS = ["drawn-0", "drawn-4"]
METHOD = """
def make(seed, context, steps=4):
    with open("calls", "a") as log:
        print(seed, context, file=log)
    for done, level in ((steps // 2, 0.3), (steps, 0.7 + 0.05 * seed)):
        yield done, lambda observations: observations[:, :6] > level

def per_system(scenario, seed): ...
"""


def worn(observations):
    assert observations.shape[1] > 6
    return observations[:, :6] > 0.7


def test_one_policy_is_shown_the_context_and_one_for_each_system_is_not():
    each = {"drawn-4": cbm_gym.baselines.never(cbm_gym.load("drawn-4"))}
    results = cbm_gym.compare("drawn-4", {"one": worn, "each": each}, zero_shot=True, episodes=4)
    rows = {row["name"]: row for row in results["scenarios"][0]["policies"]}
    assert rows["one"]["gap"] == cbm_gym.evaluate(worn, "drawn-4", episodes=4, context="full").gap
    assert (rows["one"]["context"], "context" in rows["each"]) == ("full", False)


@pytest.mark.slow
def test_a_function_is_called_once_for_each_seed_and_scored_on_every_system(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(METHOD)
    policies = ["mine.py:make", "mine.py:per_system"]
    with pytest.warns(UserWarning, match=r"per_system failed .* called as make\(seed\)"):
        results = cbm_gym.compare(
            SYSTEMS, policies, zero_shot="structure", seeds=2, episodes=4, out="out", workers=1
        )
    assert Path("calls").read_text().splitlines() == ["0 structure", "1 structure"]
    for name, scenario in zip(SYSTEMS, results["scenarios"], strict=True):
        first = scenario["policies"][0]["runs"][0]
        assert first["gap"] == cbm_gym.evaluate(worn, name, episodes=4, context="structure").gap
        assert first["curve"]["steps"] == [2]
    html = Path("out/report.html").read_text(encoding="utf-8")
    for picture in ("systems", "n", "k", "failure-cost"):
        assert f'download="zero-shot-{picture}.pdf"' in html
    assert "cannot reach 0" in html and "learning-curves.pdf" in html


def test_a_function_without_a_scenario_is_told_of_the_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(METHOD)
    with pytest.warns(UserWarning, match="add --zero-shot"):
        cbm_gym.compare("drawn-4", ["mine.py:make", "never"], episodes=4, workers=1)


@pytest.mark.slow
def test_the_built_in_agent_and_the_fixed_rule_are_zero_shot_entries():
    policies = ["mlp_ppo", "context_rule", "never"]
    results = cbm_gym.compare(SYSTEMS, policies, zero_shot="full", steps=1, episodes=4, workers=1)
    rows = [{row["name"]: row for row in each["policies"]} for each in results["scenarios"]]
    shown = {name: row["track"] for name, row in rows[0].items() if "context" in row}
    assert shown == {"mlp_ppo": "model-free", "context_rule": "informed"}
    assert rows[0]["mlp_ppo"]["training"] == rows[1]["mlp_ppo"]["training"]


def test_more_systems_do_not_average_out_the_luck_of_a_seed():
    def rule(level):
        return lambda observations: observations[:, :6] > level

    methods = {"good": [rule(0.6), rule(0.7), rule(0.8)], "poor": [rule(0), rule(0.05), rule(0.1)]}
    results = cbm_gym.compare("drawn-4", methods, zero_shot=True, episodes=4)
    [scenario] = results["scenarios"]
    for row in scenario["policies"]:
        for run in row["runs"]:
            run["gap"], run["gap_error"] = run["seed"] + {"good": 10, "poor": 20}[row["name"]], 0

    def over(count):
        results["scenarios"] = [scenario | {"name": str(index)} for index in range(count)]
        aggregate(results)
        [good, _], [chance] = results["summary"], results["overall"]["chances_of_beating"]
        mean, [difference] = good["interquartile_mean"], results["differences"]
        return mean["high"] - mean["value"], difference["high"] - difference["value"], chance["low"]

    assert over(20) == pytest.approx(over(4))
    assert over(20)[2] == pytest.approx(0.04 ** (1 / 3))  # three wins in three


def test_the_two_contexts_of_one_agent_are_told_apart_in_the_curves():
    rows = []
    for context in ("full", "structure"):
        results = cbm_gym.compare(
            "drawn-4", ["context_rule"], zero_shot=context, published=True, episodes=4
        )
        [scenario] = results["scenarios"]
        rows += [[row] for row in scenario["policies"] if row["name"] == "mlp_ppo"]
    full, structure = learning_curves([scenario], rows).axes[0].get_legend_handles_labels()[0]
    assert "(structure)" in structure.get_label()
    assert full.get_linestyle() != structure.get_linestyle()


def test_the_rivals_of_one_context_are_listed_together():
    in_order = [
        "model-free, zero-shot (full)",
        "informed, zero-shot (full)",
        "model-free, zero-shot (structure)",
        "model-free",
        "informed",
    ]
    alphabetical = sorted(in_order)
    assert sorted(alphabetical, key=rank) == in_order
