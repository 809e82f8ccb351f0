"""Files that release 1.0.0 wrote must keep opening, and give the values that they gave then.

Never remake or edit a sample to make a test pass: users hold files like it. A new format gets a
folder of its own. `expected.json` holds what each policy answered when it was written. The samples
come from tiny grids and budgets, so their figures say nothing about the scenarios.
"""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import Component, Copula, Costs, Gamma, InverseGaussian, Repair, Wiener
from cbm_gym.agents import load_agent
from cbm_gym.baselines import load_solution, store
from cbm_gym.baselines.heuristics.best_known import BEST_KNOWN, policy_of
from cbm_gym.commands.main import main
from cbm_gym.comparison.merging import rebuild
from cbm_gym.comparison.published import restated, stored_row
from cbm_gym.comparison.storage import read_results
from cbm_gym.model.context import describe
from cbm_gym.tasks import Task, run_tasks

SAMPLES = Path(__file__).with_name("format-1")
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
PLANT = cbm_gym.Scenario(
    name="plant",
    k=2,
    interval=2,
    discount_rate=0.05,
    substep=0.1,
    actions="subset",
    costs=Costs(inspection=0.15, corrective=15, downtime=2, setup=1, preventive=1),
    copula=Copula("gumbel", tau=0.4),
    components=[
        Component(10, Gamma(2.5, 2), Repair(0.5, 1, 2), name="bearing"),
        Component(7, Wiener(1.25, 0.75), name="seal"),
        Component(12, InverseGaussian(1.5, 4), Repair(0.25, 2, 1)),
    ],
)


def observations(scenario):
    return np.array(EXPECTED["observations"])[:, : scenario.n]


def test_a_scenario_keeps_its_meaning_and_its_fingerprint():
    scenario = cbm_gym.load(SAMPLES / "scenario.toml")
    assert scenario == PLANT
    assert scenario.fingerprint == EXPECTED["fingerprint"]


@pytest.mark.parametrize("name", ["grid-solution", "symmetric-solution"])
def test_a_solution_gives_the_same_costs_and_actions(name):
    solution, expected = load_solution(SAMPLES / name), EXPECTED[name]
    levels = observations(solution.scenario)
    assert (solution.cost, solution.error) == (expected["cost"], expected["error"])
    assert solution.cost_parts() == expected["cost_parts"]
    np.testing.assert_allclose(solution.action_costs(levels), expected["action_costs"], rtol=1e-5)
    assert solution.policy(levels).tolist() == expected["actions"]


def test_a_solution_on_counts_gives_the_same_costs_and_actions():
    solution = load_solution(SAMPLES / "counts-solution")
    expected = json.loads((SAMPLES / "counts-solution" / "expected.json").read_text())
    levels = expected["shocks"] / solution.scenario.thresholds
    assert solution.cost == expected["cost"]
    np.testing.assert_allclose(solution.action_costs(levels), expected["action_costs"], atol=1e-5)
    assert solution.policy(levels).tolist() == expected["actions"]


def test_an_agent_acts_as_it_did_at_every_checkpoint():
    agent, expected = load_agent(SAMPLES / "agent", scenario=PLANT), EXPECTED["agent"]
    levels = observations(PLANT)
    assert [checkpoint.steps for checkpoint in agent.checkpoints] == expected["steps"]
    assert [each.policy(levels).tolist() for each in agent.checkpoints] == expected["actions"]
    assert agent(levels).tolist() == expected["actions"][-1]


def test_a_cached_policy_acts_as_it_did_unless_its_algorithm_has_a_new_version():
    written = json.loads((SAMPLES / "best-known.json").read_text())
    record = store.read(SAMPLES, store.Part(BEST_KNOWN.name, written["version"]), PLANT)
    assert record.content == written["content"]
    if written["version"] == BEST_KNOWN.version:
        actions = policy_of(PLANT, record)(observations(PLANT))
        assert actions.tolist() == EXPECTED["best-known"]["actions"]
    else:
        assert store.read(SAMPLES, BEST_KNOWN, PLANT) is None


def test_results_give_their_table_and_report_again(tmp_path, capsys):
    results = SAMPLES / "results.json"
    assert main(["compare", "--rebuild", str(results), "--out", str(tmp_path)]) == 0
    assert read_results(tmp_path / "results.json") == json.loads(results.read_text())
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert all(figure in text for figure in ("56.879", "61.2", "194.5"))


def test_old_intervals_over_seeds_are_widened_when_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setattr("cbm_gym.comparison.report.document.gap_report", lambda _: "report")
    path = SAMPLES / "study/out/results.json"
    old, new = read_results(path), rebuild([path], tmp_path)
    for before, after in zip(
        *(each["scenarios"][0]["policies"] for each in (old, new)), strict=True
    ):
        assert (after["runs"], after["gap"]) == (before["runs"], before["gap"])
        if len(gaps := [run["gap"] for run in after["runs"]]) == 2:
            student = stats.t.ppf(0.975, 1) * stats.sem(gaps)
            assert after["gap_error"] >= student > before["gap_error"]
    assert old["overall"]["chances_of_beating"][0]["low"] == 1
    assert new["overall"]["chances_of_beating"][0]["low"] < 0.5
    assert rebuild([tmp_path / "results.json"], tmp_path) == new


def test_published_runs_give_their_figures_and_curves(monkeypatch):
    monkeypatch.setattr("cbm_gym.comparison.published.FOLDER", SAMPLES / "published-runs")
    [written] = json.loads((SAMPLES / "published-runs/1oo2.json").read_text())["rows"]
    [stored] = written["runs"]
    known = stored["reference"] | {"lower_bound": 0}
    [score] = restated(stored_row(cbm_gym.load("1oo2"), "mlp_ppo"), known)
    assert score["run"] == stored["run"] | {
        key: pytest.approx(stored["run"][key]) for key in ("cost", "cost_error")
    }
    assert score["run"]["curve"]["steps"] and score["about"]["settings"] == written["settings"]
    assert score["about"]["training"]["cpu_seconds"] == stored["cpu_seconds"]


def test_a_stored_task_is_found_and_not_run_again(tmp_path, monkeypatch):
    [path] = Path(shutil.copytree(SAMPLES / "runs", tmp_path / "runs")).iterdir()
    written = json.loads(path.read_text())
    # Only the release that stored a result reuses it.
    monkeypatch.setattr("cbm_gym.tasks.task.VERSION", written["version"])
    module, name = written["function"].split(":")
    task = Task(SimpleNamespace(__module__=module, __qualname__=name), written["arguments"])
    assert task.fingerprint == path.stem
    [outcome] = run_tasks([task], store=path.parent)
    assert outcome.stored and outcome.result == written["result"]


def test_a_results_folder_is_resumed_although_its_tasks_name_old_modules(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES / "study", tmp_path / "study"))
    monkeypatch.setattr("cbm_gym.comparison.report.document.gap_report", lambda _: "report")
    before = read_results("out/results.json")["scenarios"][0]
    after = cbm_gym.compare("4oo5", "never", episodes=64, out="out", workers=1)["scenarios"][0]
    old, new = before["policies"][-1], after["policies"][0]
    assert (old["name"], after["failures"]) == ("never", [])
    assert new["cost"] == pytest.approx(old["cost"], abs=old["cost_error"])


@pytest.mark.parametrize(
    ("source", "file", "read"),
    [
        ("scenario.toml", "scenario.toml", cbm_gym.load),
        ("grid-solution", "grid-solution/solution.json", load_solution),
        ("agent", "agent/agent.json", load_agent),
        ("results.json", "results.json", read_results),
    ],
)
def test_a_later_format_is_refused(tmp_path, source, file, read):
    copy = Path(shutil.copytree(SAMPLES, tmp_path / "copy"))
    text = (copy / file).read_text().replace("format = 1", "format = 99", 1)
    (copy / file).write_text(text.replace('"format": 1', '"format": 99', 1))
    with pytest.raises(ValueError, match=r"format\b.* 99"):
        read(copy / source)


def test_an_agent_in_format_2_acts_as_it_did():
    folder = SAMPLES.with_name("format-2")
    expected = json.loads((folder / "expected.json").read_text())
    assert load_agent(folder / "agent")(expected["observations"]).tolist() == expected["actions"]


def test_a_zero_shot_agent_in_format_3_acts_as_it_did_on_the_same_description():
    folder = SAMPLES.with_name("format-3")
    expected, agent = (
        json.loads((folder / "expected.json").read_text()),
        load_agent(folder / "agent"),
    )
    for name, description in expected["descriptions"].items():
        assert describe(cbm_gym.load(name), "full") == pytest.approx(description, abs=1e-6)
    agent.start_episodes(1)
    assert [agent([each])[0].tolist() for each in expected["observations"]] == expected["actions"]
