import dataclasses

import pytest
import run_leaderboard
from leaderboard import score, write_leaderboard
from report_picture import poster
from run_leaderboard import Run, carry_out, planned

import cbm_gym
from cbm_gym.agents import tuning
from cbm_gym.agents.settings import applies, settings_for
from cbm_gym.comparison import published
from cbm_gym.comparison.report.tables import gap_text, lower_bound_text, training_text
from cbm_gym.comparison.suites import SUITES


@pytest.fixture
def trainings(tmp_path, monkeypatch):
    """Publishes into a folder of its own, from brief trainings that claim the full settings."""
    done, train, compare = [], cbm_gym.agents.train, cbm_gym.compare
    few = {"episodes": 8}

    def brief(scenario, name, seed):
        done.append((scenario, name, seed))
        agent = train(
            scenario, name, seed=seed, steps=600, settings={"copies": 32, "batch_size": 64}
        )
        return dataclasses.replace(agent, settings=settings_for(agent.scenario, name))

    monkeypatch.setattr(published, "FOLDER", tmp_path / "published")
    monkeypatch.setattr("cbm_gym.agents.train", brief)
    monkeypatch.setattr(run_leaderboard, "compare", lambda *a, **k: compare(*a, **k | few))
    return done


def test_the_plan_follows_the_protocol():
    runs = list(planned())
    assert len(set(map(str, runs))) == len(runs)
    wanted = [(name, s) for name in ("ppo", "dqn") for s in SUITES["drawn"]] + [
        (name, scenario)
        for name in ("mlp_ppo", "mlp_dqn")
        for suite in SUITES.keys() - {"validation"}
        for scenario in SUITES[suite]
        if applies(cbm_gym.load(scenario), name)
    ]
    assert {Run(name, seed, (s,)) for name, s in wanted for seed in range(5)} <= set(runs)


def test_a_published_run_is_made_again_only_if_its_settings_change(
    trainings, tmp_path, monkeypatch
):
    run = Run("mlp_dqn", 3, ("1oo2",))
    assert not carry_out(run, tmp_path / "kept", may_train=False)
    assert carry_out(run, tmp_path / "kept")
    assert not carry_out(run, tmp_path / "kept") and not carry_out(run, tmp_path / "another day")
    [stored] = published.stored_row(cbm_gym.load("1oo2"), "mlp_dqn")["runs"]
    assert stored["run"]["seed"] == 3 and stored["run"]["curve"]["steps"]
    assert len(trainings) == 1
    monkeypatch.setattr("cbm_gym.agents.tuning.STANDARD_STEPS", 5)
    assert carry_out(run, tmp_path / "kept") and len(trainings) == 2


def test_a_lost_agent_that_is_trained_again_is_scored_again_on_every_system(
    trainings, tmp_path, monkeypatch
):
    brief = cbm_gym.agents.train_zero_shot(steps=1, progress=False)

    def carry_out_in(seconds, *scenarios):
        last = brief.checkpoints[-1]._replace(seconds=seconds)
        agent = dataclasses.replace(brief, checkpoints=[last], settings=tuning.zero_shot("full"))
        monkeypatch.setattr("cbm_gym.agents.train_zero_shot", lambda **_: agent)
        carry_out(Run("mlp_ppo", 0, scenarios, "full"), tmp_path / f"kept for {seconds}")

    carry_out_in(100.0, "1oo2")
    carry_out_in(200.0, "1oo2", "2oo3")
    for scenario in ("1oo2", "2oo3"):
        [stored] = published.stored_row(cbm_gym.load(scenario), "mlp_ppo", "full")["runs"]
        assert stored["cpu_seconds"] == 200.0


def test_every_published_run_was_made_with_todays_settings_and_scenario():
    by_row = {(s, run.agent, run.context): run for run in planned() for s in run.scenarios}
    files = list(published.FOLDER.glob("*.json"))
    assert files
    for path in files:
        stored = published.read_json(path, published.KIND, published.FORMAT)
        assert stored["fingerprint"] == cbm_gym.load(path.stem).fingerprint
        for row in stored["rows"]:
            assert row["settings"] == by_row[path.stem, row["name"], row["context"]].settings


@pytest.mark.slow
def test_the_page_holds_the_measured_gaps_and_says_what_stands_behind_them(trainings, tmp_path):
    for name, seed, scenario in [
        *(("mlp_dqn", seed, "1oo2") for seed in (0, 1)),
        *(("mlp_dqn", 0, scenario) for scenario in ("16oo20", "drawn-0", "drawn-1")),
        ("mlp_ppo", 0, "drawn-0"),
    ]:
        carry_out(Run(name, seed, (scenario,)), tmp_path / "kept")
    suites = {"1oo2": "exact", "16oo20": "large", "mixed-2oo3": "exact"}
    scores = score(None, list(suites), ["drawn-0", "drawn-1"], episodes=4, workers=1)
    write_leaderboard(scores, tmp_path)
    text = (tmp_path / "reference/leaderboard.md").read_text(encoding="utf-8").replace("\xa0", " ")

    def lines(part):
        return text.split(f"<!-- {part} -->")[1].split("<!--")[0].split("\n")

    def row(part, start):
        return next(line for line in lines(part) if line.startswith(f"| {start} |"))

    for scenario, suite in zip(scores.presets["scenarios"], suites.values(), strict=True):
        known, line = scenario["reference"], row("references", f"`{scenario['name']}`")
        assert all(gap_text(p) in row(suite, p["label"]) for p in scenario["policies"])
        assert ("optimum" if known["exact"] else "best known") in line
        assert (lower_bound_text(known) in line) != known["exact"]
        assert ("| exact |" in row(suite, "*Range of the optimum*")) == known["exact"]
        assert "steps" in row(suite, "After-state PPO") and "steps" not in row(suite, "Risk rule")
    starts = ["**Model-free**", "DQN (MLP)", "**Informed**", "After-state PPO"]
    assert [line.split(" | ")[0][2:] for line in lines("exact")[4:8]] == starts
    steps = published.stored_row(cbm_gym.load("1oo2"), "mlp_dqn")["runs"][0]["run"]["steps"]
    assert f"| – | 2 | {training_text([steps], [], [])}" in row("exact", "DQN (MLP)")
    assert "on `drawn-" in row("drawn", "DQN (MLP)") and "| 2 of 2 | 1 |" in row(
        "drawn", "DQN (MLP)"
    )
    assert "| model-free | – | – | 1 of 2 | 1 |" in row("drawn", "PPO (MLP)")
    for picture in ("scaling.png", "curves.png"):
        assert (tmp_path / "images" / picture).read_bytes().startswith(b"\x89PNG")
    assert [axes.get_title("left")[:3] for axes in poster(scores.presets).axes][:2] == [
        "1oo",
        "Opt",
    ]
