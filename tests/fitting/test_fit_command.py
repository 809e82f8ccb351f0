"""`fit` from the command line, and its scenario in `solve` and `compare`."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.commands.table_flags import EXAMPLE

SCRIPT = runpy.run_path(
    str(Path(__file__).parents[2] / "scripts/maintainers/make_example_readings.py")
)
TRUTH, example_csv = SCRIPT["TRUTH"], SCRIPT["example_csv"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def readings(write_steps):
    return write_steps(np.random.default_rng(0).gamma(3, 0.4, (6, 8)))


def marked(path):
    lines = path.read_text().splitlines()
    return {line.split()[0] for line in lines if line.endswith("# PLACEHOLDER")}


def test_the_shipped_example_is_what_its_script_writes():
    def numbers(text):
        return np.genfromtxt(text.splitlines(), delimiter=",", usecols=(2, 3))

    shipped = EXAMPLE.read_text()
    assert shipped.startswith("# SIMULATED")
    np.testing.assert_allclose(numbers(shipped), numbers(example_csv()), atol=2e-3)


def test_the_example_gives_back_its_truth(run, tmp_path):
    document = run("fit", "example", "--threshold", "bearing=8,seal=1.2")
    for found, true in zip(document["components"], TRUTH.components, strict=True):
        assert (found["process"], found["threshold"]) == (true.process.family, true.threshold)
        for name, value in vars(true.process).items():
            assert found["intervals"][name][0] < value < found["intervals"][name][1]
    copula = document["copula"]
    assert (copula["family"], copula["time_step"]) == ("gumbel", "calibrated")
    assert copula["data"]["tau"] == pytest.approx(0.4, abs=copula["data"]["tau_error"])
    assert not document["warnings"]
    assert cbm_gym.load(document["file"]).to_dict() == document["scenario"]
    assert (tmp_path / document["plot"]).read_bytes().startswith(b"\x89PNG")


def test_what_is_not_given_is_marked_and_in_proportion(run, readings, tmp_path):
    common = ("fit", readings, "--threshold", 10, "--plot", "none", "--out", "s.toml", "--count", 3)
    document = run(*common, "--preventive-cost", 2000, "--k", 2)
    assert marked(tmp_path / "s.toml") == {
        *("interval", "discount_rate", "inspection", "corrective", "downtime", "setup", "perfect")
    }
    assert document["scenario"]["costs"]["corrective"] == 30_000
    costs = {"inspection": 0, "corrective": 90, "downtime": 3, "setup": 4, "preventive": 5}
    flags = [word for name, cost in costs.items() for word in (f"--{name}-cost", cost)]
    run(*common, *flags, "--k", 2, "--interval", 1, "--discount-rate", 0.02, "--repair-perfect", 1)
    assert "PLACEHOLDER" not in (tmp_path / "s.toml").read_text()
    scenario = cbm_gym.load("s.toml")
    assert (scenario.n, scenario.k, scenario.costs) == (3, 2, cbm_gym.Costs(**costs))


def test_an_edited_scenario_is_not_overwritten_unasked(run, readings, tmp_path):
    words = ("fit", readings, "--threshold", 10, "--plot", "none")
    assert run(*words)["file"] == run(*words)["file"] == "readings.toml"
    (tmp_path / "readings.toml").write_text("mine")
    assert run(*words)["file"] == "readings-2.toml"
    assert (tmp_path / "readings.toml").read_text() == "mine"


def test_identical_components_share_one_law(write_steps):
    growth = np.random.default_rng(0).gamma(3, 0.4, (6, 8, 4))
    scenario = cbm_gym.fit(write_steps(growth), 10, identical=True, copula="independence").scenario
    assert scenario.n == 4 and scenario.exchangeable
    assert scenario.components[0].process.mean_rate == pytest.approx(growth.mean())


def test_names_stay_text(run, write_steps, tmp_path):
    name = "$\\frac{$ <b>=1+1 'k = 9'"
    path = write_steps(np.random.default_rng(0).gamma(3, 0.4, (6, 8)), new=5, names=[name])
    run("fit", path, "--threshold", 15, "--out", "s.toml", "--plot", "p.svg")
    assert cbm_gym.load("s.toml").components[0].name == name
    assert "&lt;b&gt;" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--threshold", "ten"], "--threshold is 'ten'"),
        (["--threshold", "nan"], "threshold is nan"),
        (["--threshold", "0"], "threshold is 0"),
        (["--threshold", "0,7"], "give one number"),
        (["--threshold", "seal=3"], "the components are ['a']"),
        (["--threshold", "10", "--k", "2"], "k (of N = 1) is 2"),
        (["--threshold", "10", "--setup-cost", "-1"], "costs.setup is -1"),
        (["--threshold", "10", "--process", "gama"], "Did you mean 'gamma'"),
        (["--threshold", "10", "--process", "poisson"], "`fit` does not estimate"),
        (["--threshold", "10", "--spread", "life"], "Did you mean 'lives'"),
        (["--threshold", "10", "--copula", "frank"], "only one component"),
        (["--threshold", "10", "--level-column", "b"], "no column 'b'"),
        (["--threshold", "10", "--plot", "a.bmp"], "--plot is 'bmp'"),
        (["--threshold", "10", "--out", "readings.csv"], "the data itself"),
    ],
)
def test_bad_arguments(readings, capsys, monkeypatch, tmp_path, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", str(readings), *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["readings.csv"]


@pytest.mark.parametrize(
    "flags",
    [["--identical"], ["--date-order", "dmy"], ["--columns-are", "units"], ["--repair-a", "2"]],
)
def test_a_flag_that_does_not_apply_is_named(run, readings, flags):
    notes = run("fit", readings, "--threshold", 10, "--plot", "none", *flags)["notes"]
    assert any(note.startswith(flags[0]) and "is not used" in note for note in notes)


@pytest.fixture
def laser_scenarios(run, lasers, tmp_path):
    rows = np.loadtxt(lasers, delimiter=",", skiprows=1) / [1, 1000, 1]
    np.savetxt(tmp_path / "kh.csv", rows, "%g", ",", header="unit,time,level", comments="")
    return [
        run("fit", path, "--threshold", 10, "--plot", "none")["file"] for path in (lasers, "kh.csv")
    ]


def test_the_lasers_solve_alike_in_hours_and_in_thousands(run, laser_scenarios):
    hours, thousands = (
        run("solve", path, "--intervals", intervals, "--at", 8, "--paths", 20_000)
        for path, intervals in zip(laser_scenarios, ("400:1200:400", "0.4:1.2:0.4"), strict=True)
    )
    assert hours["cost"] == pytest.approx(thousands["cost"], rel=1e-5)
    assert hours["interval"] == pytest.approx(1000 * thousands["interval"])
    assert hours["action"] == thousands["action"] == 1
    assert "PLACEHOLDER" in hours["warnings"][0]


@pytest.mark.slow
def test_the_lasers_compare_alike_in_hours_and_in_thousands(run, laser_scenarios):
    document = run("compare", *laser_scenarios, "--policy", "never", "--policy", "optimal")
    hours, thousands = (
        [scenario["reference"]["cost"], *(policy["cost"] for policy in scenario["policies"])]
        for scenario in document["scenarios"]
    )
    assert hours == pytest.approx(thousands, rel=1e-3)


@pytest.mark.slow
def test_solve_reminds_those_who_give_levels_that_they_are_shifted(run, write_steps):
    path = write_steps(np.random.default_rng(0).gamma(3, 0.4, (6, 8)), new=100)
    file = run("fit", path, "--threshold", 110, "--plot", "none")["file"]
    answer = run("solve", file, "--paths", 4000, "--at", 5)
    assert "a: level = reading - 100" in answer["warnings"][1]


def test_nobody_is_led_to_plan_on_pooled_groups(run, capsys):
    data = Path(__file__).with_name("cases") / "temperature-as-component.csv"
    words = ["fit", str(data), "--threshold", "10", "--plot", "none", "--out", "s.toml"]
    assert main(words) == 0
    text = capsys.readouterr().out
    assert text.rstrip().endswith("--where celsius=80") and "cbm-gym solve" not in text
    (warning,) = run(*words)["warnings"]
    assert f"from the fit: {warning}" in run("solve", "s.toml", "--cells", 8)["warnings"]
    assert main([*words, "--where", "celsius=80"]) == 0
    assert "cbm-gym solve" in capsys.readouterr().out


def test_negative_numbers_are_not_taken_for_flags(run, write_steps):
    data = write_steps(-np.random.default_rng(0).gamma(3, 0.4, (6, 8, 2)), new=-1)
    words = ("--threshold", "-11,-9", "--new-level", "-1e0", "--copula", "independence")
    run("fit", data, *words, "--plot", "none", "--out", "s.toml")
    solved = run("solve", "s.toml", "--readings", "-4,-2.5", "--cells", 8, "--paths", 2000)
    assert solved["at"] == pytest.approx([3, 1.5])


def test_what_holds_for_several_components_is_said_once(run, write_steps, capsys):
    data = write_steps(np.random.default_rng(0).gamma(3, 0.4, (2, 8, 3)))
    assert main(["fit", str(data), "--threshold", "10", "--plot", "none"]) == 0
    text = capsys.readouterr().out
    assert text.count("with only") == 1 and "'a', 'b', 'c': with only 16 steps" in text
