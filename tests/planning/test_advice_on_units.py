"""`solve --fleet` and repeated `--readings`, as an engineer would run them."""

import csv
from importlib.resources import files
from pathlib import Path

import pytest
from scipy import stats

import cbm_gym
from cbm_gym.planning.inspections import from_readings

PLANT = Path(__file__).with_name("plant.toml")
QUICK = ("--cells", 32, "--paths", 20_000)
FLEET = """unit,time,wear
A,0,0
A,1,1.0
=B,0,2.9
=B,1,4.0
C,0,4.1
C,1,5.3
D,0,3.5
D,1,4.8
E,0,4.4
E,1,0.2
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "fleet.csv").write_text(FLEET)
    return tmp_path / "fleet.csv"


def test_the_work_list_has_the_most_urgent_first(run, table, tmp_path):
    document = run(PLANT, "--fleet", table, "--out", tmp_path / "plan", *QUICK, "--json")
    fleet = document["fleet"]
    assert [own["unit"] for own in fleet] == ["C", "D", "=B", "A", "E"]
    assert [bool(own["maintain"]) for own in fleet] == [True, True, True, False, False]
    risks = [1, *stats.gamma.sf([0.2, 1, 4, 4.8], 4, scale=1 / 4)]
    assert [own["failure_probability"] for own in fleet] == pytest.approx(risks, rel=1e-4)
    assert fleet[0]["remaining_life"] == {"p10": 0, "median": 0, "p90": 0}
    assert fleet[1]["saving"] > fleet[2]["saving"] > 0 == fleet[3]["saving"]
    with (tmp_path / "plan/fleet.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["unit"] for row in rows] == ["C", "D", "'=B", "A", "E"]
    assert float(rows[1]["saving"]) == pytest.approx(fleet[1]["saving"], rel=1e-5)


def test_each_of_several_readings_is_answered(run):
    words = (PLANT, "--readings", 4.8, "--readings", 1.0, *QUICK)
    worn, sound = run(*words, "--json")["advice"]
    assert (worn["action"], sound["action"]) == (1, 0)
    assert worn["saving"] == worn["choices"][1]["extra_cost"]
    assert worn["remaining_life"]["p90"] < 1 < sound["remaining_life"]["p10"]
    text = run(*words)
    assert "At readings 4.8: maintain" in text and "At readings 1: do nothing" in text
    assert text.count("median remaining life") == 2 and "Monitoring saves little" in text


def test_a_plan_that_leaves_the_machine_broken_says_so(run):
    document = run(PLANT, "--intervals", "1,40", *QUICK, "--json")
    assert document["interval"] == 40
    assert document["per_time"]["availability"] == pytest.approx(5.125 / 40, rel=0.05)
    assert "down for 87% of the time" in document["warnings"][0]
    assert "downtime cost is 0" in document["warnings"][0]


def test_a_unit_without_a_full_set_of_readings_is_named(run, tmp_path):
    scenario = cbm_gym.load(PLANT)
    components = [cbm_gym.Component(5, cbm_gym.Gamma(4, 4), name=name) for name in ("a", "b")]
    cbm_gym.save(scenario.replace(k=2, components=components), tmp_path / "pair.toml")
    (tmp_path / "t.csv").write_text("unit,time,a,b\nP1,0,1,4.5\nP1,1,2,\nP2,0,1,\nP3,0,1,1\n")
    text = run(tmp_path / "pair.toml", "--fleet", tmp_path / "t.csv", "--cells", 8, *QUICK[2:])
    words = " ".join(text.split())
    assert "never read: ['P2']" in words and "its earlier readings: ['P1']" in words
    assert "work on 1 of 2 units" in words


def test_a_reading_in_another_unit_is_refused_with_its_line(run, table):
    table.write_text(FLEET.replace("4.8", "4800"))
    assert "line 9 of --fleet has 4800" in run(PLANT, "--fleet", table, status=2)


def test_a_fraction_of_a_shock_is_refused_with_its_line(run, table, tmp_path):
    shocks = cbm_gym.load(PLANT).replace(components=[cbm_gym.Component(5, cbm_gym.Poisson(1))])
    cbm_gym.save(shocks, tmp_path / "shocks.toml")
    refusal = run(tmp_path / "shocks.toml", "--fleet", table, status=2)
    assert "line 4 of --fleet has 2.9 shocks" in refusal


def test_tiny_readings_keep_their_digits():
    amperes = cbm_gym.Component(5, cbm_gym.Gamma(4, 4), scale={"new": 1e-12, "factor": 1e12})
    scenario = cbm_gym.load(PLANT).replace(components=[amperes])
    assert from_readings(scenario, [[3.5e-12]]).levels.item() == pytest.approx(2.5)


def test_flags_for_a_table_need_one(run):
    assert "--fleet, which is not given" in run(PLANT, "--unit-column", "pump", status=2)


def test_what_the_fit_knew_reaches_the_plan_and_survives_it(run, tmp_path):
    pumps = files("cbm_gym.fitting") / "simulated-pumps.csv"
    fit = cbm_gym.fit(pumps, 8, level_columns=["bearing"])
    fit.save(tmp_path / "fitted.toml")
    first = run(tmp_path / "fitted.toml", "--out", tmp_path / "plan", *QUICK, "--json")
    assert "PLACEHOLDER" in first["warnings"][0]
    short, long = first["life_range"]
    assert short["cost"] > 1.01 * first["cost"] > 1.02 * long["cost"]
    assert short["maintain_from_share"] < long["maintain_from_share"]
    again = run(tmp_path / "plan/scenario.toml", *QUICK)
    assert "PLACEHOLDER" in again and "short lives" in again
    assert again.count("WARNING") == len(first["warnings"])


@pytest.mark.slow
def test_a_noisy_fleet_is_advised_on_each_units_history(run, table):
    table.write_text(
        "unit,time,a,b,c\n"
        "outlier,0,1,1,1\noutlier,1.4,2,2,2\noutlier,2.8,3.5,3.5,3.5\noutlier,3,7.9,7.9,7.9\n"
        "steady,0,5,5,5\nsteady,1.4,6.5,6.5,6.5\nsteady,2.8,7.8,7.8,7.8\nsteady,3,7.9,7.9,7.9\n"
    )
    document = run("noisy-2oo3", "--fleet", table, "--json")
    steady, outlier = document["fleet"]
    assert (steady["unit"], steady["readings"]) == ("steady", outlier["readings"])
    assert steady["maintain"] and steady["saving"] > 0 and not outlier["maintain"]
    assert steady["failure_probability"] > 5 * outlier["failure_probability"]
    rate = cbm_gym.load("noisy-2oo3").discount_rate
    assert document["per_time"]["cost"] == pytest.approx(rate * document["cost"], rel=0.06)
