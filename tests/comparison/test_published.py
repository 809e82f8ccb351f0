import copy
import json

import pytest
from policy_examples import Rule

import cbm_gym
from cbm_gym.comparison import published
from cbm_gym.comparison.merging import rebuild
from cbm_gym.comparison.report.terminal import as_text

SCENARIO = cbm_gym.load("1oo2")


@pytest.fixture(scope="module")
def scored():
    return cbm_gym.compare(SCENARIO, {"ppo": cbm_gym.agents.pretrained(SCENARIO)}, episodes=8)


@pytest.fixture
def original(scored, tmp_path, monkeypatch):
    """The row that has been published, and its reference."""
    monkeypatch.setattr(published, "FOLDER", tmp_path / "leaderboard")
    published.publish(scored)
    return scored["scenarios"][0]["policies"][0], scored["scenarios"][0]["reference"]


def test_published_runs_join_a_users_rows_and_what_is_missing_is_said(original):
    renamed = SCENARIO.replace(name="my copy")
    results = cbm_gym.compare(renamed, {"mine": Rule(0.5)}, episodes=8, published=True)
    row, _ = results["scenarios"][0]["policies"]
    assert (row["label"], row["track"], row["published"]) == ("After-state PPO", "informed", True)
    assert (row["gap"], row["training"]) == (original[0]["gap"], original[0]["training"])
    assert row["runs"][0]["curve"] == original[0]["runs"][0]["curve"]
    assert (row["source"], results["work"]["runs"]) == ("ppo", 1)
    assert "are left out: no run has been published" in " ".join(as_text(results).split())


def test_a_report_can_gain_them_later(original, scored, tmp_path, no_pictures):
    (tmp_path / "results.json").write_text(json.dumps(scored))
    rows = rebuild([tmp_path], tmp_path, published=True)["scenarios"][0]["policies"]
    assert {row["name"] for row in rows} == {"ppo", "ppo (published)"}


def test_a_merge_takes_todays_runs_in_every_context_of_its_folders(
    original, scored, tmp_path, no_pictures
):
    general = copy.deepcopy(scored)
    general["scenarios"][0]["policies"][0].update(name="mlp_ppo", context="structure")
    published.publish(general)
    for folder, context in (("a", None), ("b", "structure")):
        results = copy.deepcopy(scored)
        results["settings"]["zero_shot"] = context
        # Each folder holds the runs that were published when it was made.
        results["scenarios"][0]["policies"][0].update(published=True, settings={"made": folder})
        (tmp_path / f"{folder}.json").write_text(json.dumps(results))
    both = rebuild([tmp_path / "a.json", tmp_path / "b.json"], tmp_path / "both", published=True)
    rows = {row["name"]: row for row in both["scenarios"][0]["policies"]}
    assert rows["ppo"]["settings"] == original[0]["settings"]
    assert rows["mlp_ppo"]["context"] == "structure"


def test_the_runs_of_a_changed_scenario_are_refused(original):
    with pytest.raises(ValueError, match="published runs of 1oo2 are refused"):
        cbm_gym.compare(SCENARIO.replace(interval=2), "ppo", published=True)


def test_seeds_are_added_one_at_a_time_until_the_settings_change(original, scored):
    more = copy.deepcopy(scored)
    [row] = more["scenarios"][0]["policies"]
    row["runs"][0]["seed"] = 7
    for settings, seeds in ((row["settings"], [0, 7]), ({"steps": 1}, [7])):
        row["settings"] = settings
        published.publish(more)
        assert [
            each["run"]["seed"] for each in published.stored_row(SCENARIO, "ppo")["runs"]
        ] == seeds


def test_a_regret_stands_while_the_optimum_moves_within_its_error(original):
    row, known = original
    moved = known | {"cost": known["cost"] + known["error"]}
    [score] = published.restated(published.stored_row(SCENARIO, "ppo"), moved)
    assert (score["run"]["gap"], score["run"]["gap_error"]) == (row["gap"], row["gap_error"])


@pytest.mark.parametrize(("estimator", "key"), [("paired", "cost"), ("regret", "plain_cost")])
def test_against_a_cheaper_reference_the_cost_stands_and_the_gap_grows(original, estimator, key):
    row, known = original
    stored = published.stored_row(SCENARIO, "ppo")
    stored["runs"][0]["estimator"] = estimator
    cheaper = known | {"cost": known["cost"] / 2, "exact": False, "lower_bound": 20}
    [run] = (each["run"] for each in published.restated(stored, cheaper))
    assert run["gap"] == pytest.approx(row[key] / cheaper["cost"] - 1)
    assert run["gap_error"] > row[f"{key}_error"] / cheaper["cost"]
    assert run["gap_at_most"] > row[key] / 20 - 1
    assert run["curve"]["gaps"] == pytest.approx(
        [1 + 2 * g for g in row["runs"][0]["curve"]["gaps"]]
    )
