import csv
import json
import re

import pytest
from update_claims_table import claims_markdown

import cbm_gym
from cbm_gym.baselines import solve
from cbm_gym.commands.main import main
from cbm_gym.plotting import page, style
from cbm_gym.studies import engine
from cbm_gym.studies.claims.checking import CLAIMS
from cbm_gym.studies.study import vary
from cbm_gym.studies.sweep import sweep
from cbm_gym.support.files import json_text
from cbm_gym.tasks import Outcome


def reproduce(capsys, *words):
    status = main([*map(str, words), "--json", "--workers", "1"], command="reproduce")
    printed = capsys.readouterr()
    return status, json.loads(printed.out) if printed.out else printed.err


def test_a_study_of_ones_own_scenario_gives_the_solvers_answer_and_resumes(tmp_path, capsys):
    scenario = cbm_gym.load("1oo2").replace(name="<script>$plant$")
    cbm_gym.save(scenario, tmp_path / "plant.toml")
    out = tmp_path / "out"
    words = [tmp_path / "plant.toml", "--intervals", "1.2,3", "--paths", 20_000, "--out", out]
    status, results = reproduce(capsys, *words, "--vary", "costs.inspection=0.1,5")
    assert (status, results["claims"]) == (0, [])
    cheap, dear = (
        c["continuous"] for c in results["studies"]["costs.inspection"]["cases"].values()
    )
    assert (cheap["interval"], dear["interval"]) == (1.2, 3)
    direct = solve(scenario, cells=32, paths=50_000, seed=1)
    assert cheap["cost"] == pytest.approx(direct.cost, abs=cheap["error"] + direct.error)

    report = (out / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in report
    assert "a better one may lie beyond" in report
    assert len(list((out / "figures").glob("*.pdf"))) == report.count("<img") == 3
    with (out / "curves.csv").open(encoding="utf-8") as table:
        assert [float(row["cost"]) for row in csv.DictReader(table)][:2] == cheap["costs"]

    stored = {path: path.stat().st_mtime_ns for path in (out / "runs").iterdir()}
    study = vary(scenario, "costs.inspection", [0.1, 5], [1.2, 3])
    again = engine.run_studies([study], paths=20_000, store=out / "runs")
    assert again["studies"] == results["studies"]
    assert {path: path.stat().st_mtime_ns for path in (out / "runs").iterdir()} == stored


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--only", "copulas"], "Did you mean 'copula'"),
        (["1oo2", "--vary", "k=1", "--vary", "costs.setup=-1"], "costs.setup is -1"),
        (["1oo2", "--vary", "k=1", "--vary", "k=2"], "twice"),
        (["1oo2", "--vary", "k=1", "--intervals", "0,1"], "above 0"),
        (["1oo2"], "--vary"),
        (["noisy-2oo3", "--vary", "k=1,2"], "has a noisy gauge"),
        (["1oo2", "--vary", "components.noise=0,1"], "has a noisy gauge"),
        (["--seed", "-1"], "seed is -1"),
        (["--paths", "10"], "paths is 10"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, capsys, words, message):
    status, error = reproduce(capsys, *words, "--out", tmp_path / "out")
    assert (status, message in error) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_study_honours_a_crew():
    """With one at a time, the best policy costs more, and its table never maintains both."""
    study = vary(cbm_gym.load("1oo2"), "crew", [1, 2], [1.2])
    one, two = (
        sweep(case.to_dict(), [1.2], "continuous", 0, 10_000, False)
        for case in study.cases.values()
    )
    assert (max(one["policy"]), max(two["policy"])) == (1, 2)
    assert one["cost"] - one["error"] > two["cost"] + two["error"]


def test_failed_cases_are_reported_and_get_no_verdict(tmp_path, capsys, monkeypatch):
    def fail(tasks, **options):
        return [Outcome(task, error="out of <memory>") for task in tasks]

    monkeypatch.setattr(engine, "run_tasks", fail)
    status, results = reproduce(capsys, "--only", "base,cost", "--out", tmp_path)
    assert (status, results["claims"]) == (1, [])
    assert "out of &lt;memory&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_claim_and_figure_when_the_cases_do_not_differ(tmp_path, capsys, monkeypatch):
    """The base systems are solved, and the 1-out-of-2 one stands in for every other case."""
    solved = {}

    def stand_in(tasks, **options):
        for task in tasks:
            arguments = dict(task.arguments)
            name = "2oo3" if arguments["scenario"]["k"] == 2 else "1oo2"
            arguments["scenario"] = cbm_gym.load(name).to_dict()
            if "method" in arguments:
                arguments["method"] = "paper"
            if (name, task.function) not in solved:
                solved[name, task.function] = json.loads(json_text(task.function(**arguments)))
            yield Outcome(task, solved[name, task.function])

    monkeypatch.setattr(engine, "run_tasks", lambda tasks, **_: list(stand_in(tasks)))
    for module in (style, page):  # laying out is most of the time
        monkeypatch.setattr(module, "render", lambda figure, suffix: b"")
    status, results = reproduce(capsys, "--paths", 40_000, "--out", tmp_path)
    assert (status, len(results["claims"])) == (0, len(CLAIMS))
    for name, independent in {"1oo2": 57.57, "2oo3": 91.56}.items():
        cost = results["studies"]["base"]["cases"][name]["paper"]["cost"]
        assert cost == pytest.approx(independent, rel=0.003)

    of_a_difference = re.compile("rises|higher|cheaper|more|most|squarer|fall|grows")
    holding = [c for c in results["claims"] if c["verdict"] == "holds" and c["section"] >= "4.2"]
    assert holding
    assert [c["claim"] for c in holding if of_a_difference.search(c["claim"])] == []
    assert claims_markdown(results).count("\n| 4.") == len(CLAIMS)
    numbers = {int(path.name[7:9]) for path in tmp_path.glob("figures/figure-*.pdf")}
    assert numbers == set(range(2, 16))
    assert {path.stem[6] for path in tmp_path.glob("tables/*.csv")} == set("1234")
