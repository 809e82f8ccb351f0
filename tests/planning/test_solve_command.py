from functools import partial

import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines import load_solution, save_solution, solve
from cbm_gym.baselines.exact.grid.solution import GridSolution
from cbm_gym.model.fit_record import FitRecord, LifeInterval
from cbm_gym.planning.answer import answer_for
from cbm_gym.planning.doubts import doubts
from cbm_gym.planning.life_ends import with_lives_at
from cbm_gym.planning.plan import exact_plan

QUICK = ("--cells", "16", "--paths", "20000")


@pytest.fixture(autouse=True)
def without_the_plans_worth(monkeypatch):
    # What a plan is worth takes seconds to simulate, and the files beside this one check it.
    monkeypatch.setattr("cbm_gym.planning.answer.long_run", lambda *_: None)
    monkeypatch.setattr("cbm_gym.planning.answer.alternatives", lambda *_: [])


@pytest.fixture
def plant(tmp_path):
    components = [
        cbm_gym.Component(5000, cbm_gym.Gamma(25 / 9, 20 / 4500), name="bearing"),
        cbm_gym.Component(0.7, cbm_gym.Gamma(25 / 9, 20 / 0.63), name="$\\seal{$"),
    ]
    scenario = cbm_gym.load("1oo2").replace(k=2, actions="subset", components=components)
    cbm_gym.save(scenario, tmp_path / "plant.toml")
    return tmp_path / "plant.toml"


def test_the_papers_grid_gives_the_independent_solvers_cost(run):
    document = run("1oo2", "--method", "paper", "--paths", 200_000, "--json")
    assert document["cost"] == pytest.approx(57.57, rel=0.003)
    assert document["interval"] == 1.2 and document["converged"]
    assert sum(document["cost_parts"].values()) == pytest.approx(document["cost"], rel=1e-4)


def test_the_search_names_the_best_interval_and_warns_at_the_edge(run):
    document = run("1oo2", "--intervals", "0.3:2.7:0.8", *QUICK, "--json")
    assert [row["interval"] for row in document["intervals"]] == [0.3, 1.1, 1.9, 2.7]
    assert document["interval"] == 1.1
    assert 1.1 in document["indistinguishable"] and 0.3 not in document["indistinguishable"]
    (coarse_grid,) = document["warnings"]
    assert "not an exact optimum" in coarse_grid
    text = run("1oo2", "--intervals", "0.2,0.3", *QUICK)
    assert "Best interval: 0.3." in text and "longest one tried" in text


def test_advice_is_in_the_scenarios_units_and_names(run, plant):
    document = run(plant, "--at", "4700,0.05", *QUICK, "--json")
    assert (document["action"], document["maintain"]) == ([1, 0], ["bearing"])
    extra = [choice["extra_cost"] for choice in document["choices"]]
    assert len(extra) == 4 and extra[0] == 0 and extra == sorted(extra)
    trigger = document["components"][0]["maintain_from"]
    assert "do nothing." in run(plant, "--at", f"{trigger - 20},0", *QUICK)
    assert "maintain bearing." in run(plant, "--at", f"{trigger + 20},0", *QUICK)


def test_a_failed_system_is_replaced(run):
    document = run("1oo2", "--at", "10,10", *QUICK, "--json")
    assert document["action"] == -1
    assert document["choices"][0]["cost"] == pytest.approx(document["cost"] + 15, rel=1e-3)
    assert run("1oo2", "--at", "9.9999999,10", *QUICK, "--json")["action"] > 0


def test_out_saves_the_policy_and_the_curve(run, plant, tmp_path):
    out = tmp_path / "out"
    document = run(plant, "--intervals", "1,2", "--at", "4000,0", "--out", out, *QUICK, "--json")
    saved = load_solution(out / "policy")
    assert saved.cost == document["cost"]
    assert saved.scenario == cbm_gym.load(out / "scenario.toml")
    assert saved.policy([[0.8, 0]])[0].tolist() == document["action"]
    times, survival, _ = np.loadtxt(out / "reliability.csv", delimiter=",", skiprows=1).T
    assert np.interp(4, times, survival) < 0.05  # from new it would be above 0.95
    for name in ("policy", "intervals", "reliability"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 4])
def test_every_size_has_a_map(run, tmp_path, n):
    base = cbm_gym.load("2oo3")
    component = cbm_gym.Component(10, base.components[0].process, count=n)
    scenario = base.replace(k=max(n - 1, 1), components=[component], copula={})
    cbm_gym.save(scenario, tmp_path / "s.toml")
    run(tmp_path / "s.toml", "--cells", 10, "--out", tmp_path)
    assert (tmp_path / "policy.png").read_bytes().startswith(b"\x89PNG")


def test_a_solve_that_has_not_converged_says_so(run):
    assert "NOT CONVERGED" in run("1oo2", "--max-sweeps", 2, *QUICK, status=1)


def test_the_mend_for_an_unfinished_solve_is_one_that_its_solver_takes(run, monkeypatch):
    monkeypatch.setattr(GridSolution, "kind", "symmetric")
    doubt = run("1oo2", "--max-sweeps", 2, *QUICK, "--json", status=1)["warnings"][0]
    assert doubt.endswith("Give more --cells.")


def test_an_unfinished_solve_for_other_lives_is_named_among_the_doubts(plant):
    lives = FitRecord(lives=[LifeInterval("bearing", 8, 7, 9)])
    solved = partial(exact_plan, intervals=None, method="continuous", cells=8, paths=5000)
    plan = solved(cbm_gym.load(plant).replace(fit=lives))
    answer = answer_for(plan, partial(solved, max_sweeps=2), None, seed=0)
    assert plan.converged and "short or long lives has NOT CONVERGED" in doubts(answer)[0]


def test_other_lives_do_not_repeat_the_scenarios_warnings(plant, recwarn):
    lives = FitRecord(lives=[LifeInterval("bearing", 8, 7, 9)])
    coarse = cbm_gym.load(plant).replace(fit=lives, substep=0.6)
    with_lives_at(coarse, "low")
    assert len(recwarn) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["40oo50"], "cbm-gym compare 40oo50"),
        (["mixed-8oo10", "--intervals", "1,2"], "cbm-gym compare mixed-8oo10"),
        (["1oo2", "--at", "1,2,3"], "must be 2 numbers"),
        (["1oo2", "--at", "11,2"], "threshold"),
        (["1oo2", "--at", "1,nan"], "--at is '1,nan'"),
        (["1oo2", "--intervals", "3:1:0.1"], "FROM:TO:STEP"),
        (["1oo2", "--intervals", "1:2:0"], "FROM:TO:STEP"),
        (["1oo2", "--intervals", "1:2:1e-300"], "at most 500"),
        (["1oo2", "--intervals", "1e9"], "interval 1e+09"),
        (["1oo2", "--cells", "100000"], "the limit is 4 GB"),
        (["1oo2", "--method", "exact"], "method is 'exact'"),
    ],
)
def test_bad_requests(run, words, message):
    assert message in run(*words, status=2)


def test_only_a_refusal_for_size_points_to_compare(run):
    assert "cbm-gym compare" not in run("40oo50", "--seed", -1, status=2)


@pytest.mark.parametrize("below", ["", "deeper"])
def test_a_file_in_the_way_of_out_is_found_before_the_solve(run, plant, below):
    # Had the solver been called, it would have refused this system.
    message = run("40oo50", "--out", plant / below, status=2)
    assert message.startswith("error: --out is") and "is a file" in message


def test_the_library_too_refuses_bad_files_and_objects_with_value_errors(plant):
    solution = solve(plant, cells=8, paths=5000)
    with pytest.raises(ValueError, match="is a file"):
        save_solution(solution, plant)
    with pytest.raises(ValueError, match="must be a Solution"):
        save_solution(solution.policy, plant.parent)
    with pytest.raises(ValueError, match="existing CSV file"):
        cbm_gym.fit(plant.with_name("missing.csv"), 10)


def test_a_number_too_long_for_a_float_is_refused(run, plant):
    plant.write_text(plant.read_text().replace("interval = 1.2", f"interval = {10**400}"))
    assert "interval is 1000" in run(plant, status=2)


@pytest.fixture
def gauged(tmp_path):
    """A crack from 5 to 10 mm on the scale of its reciprocal, and a pad that wears from 12 to 2."""
    process = cbm_gym.Gamma(25 / 9, 20 / 9)
    components = [
        cbm_gym.Component(10, process, name="crack", scale={"new": 5, "factor": 100, "power": -1}),
        cbm_gym.Component(10, process, name="pad", scale={"new": 12, "factor": -1}),
    ]
    scenario = cbm_gym.load("1oo2").replace(k=2, actions="subset", components=components)
    cbm_gym.save(scenario, tmp_path / "gauged.toml")
    return tmp_path / "gauged.toml"


def test_readings_are_in_the_gauges_units_and_at_keeps_its_meaning(run, gauged):
    read = run(gauged, "--readings", "8,11", *QUICK, "--json")
    (coarse_grid,) = read["warnings"]
    assert read["at"] == pytest.approx([7.5, 1]) and "not an exact optimum" in coarse_grid
    at = run(gauged, "--at", "7.5,1", *QUICK, "--json")
    assert at["choices"] == read["choices"] and "--readings" in at["warnings"][0]
    crack, pad = read["components"]
    assert crack["readings"]["maintain_from"] == pytest.approx(100 / (20 - crack["maintain_from"]))
    text = run(gauged, "--readings", "4.9,1.5", *QUICK)
    assert f"at a reading of {12 - pad['maintain_from']:.3g} or below (it fails at 2)" in text
    assert "At readings 4.9, 1.5: the system has failed" in text


def test_nobody_is_warned_about_levels_who_gave_none(run, gauged):
    text = run(gauged, *QUICK)
    assert "--at" not in text and "use --readings" in text


@pytest.mark.parametrize(
    ("record", "interval", "words"),
    [
        ({"time_unit": "days", "dated": True}, 2, "every 2 days:"),
        ({"time_unit": "weeks", "dated": True}, 1, "every 1 week:"),
        ({"time_unit": "Operating hours"}, 2, "every 2:"),
    ],
)
def test_a_fitted_scenario_is_answered_in_its_tables_terms(run, tmp_path, record, interval, words):
    scenario = cbm_gym.load("1oo2").to_dict() | {"fit": record, "interval": interval}
    cbm_gym.save(cbm_gym.Scenario.from_dict(scenario), tmp_path / "fitted.toml")
    text = run(tmp_path / "fitted.toml", *QUICK)
    assert words in text and "from readings of" in text and "--at" not in text


def test_readings_that_cannot_be_meant_are_refused(run, gauged, plant):
    assert "same unit" in run(gauged, "--readings", "8000,11", status=2)
    assert "use --readings" in run(gauged, "--at", "8,11", status=2)
    assert "2 numbers" in run(gauged, "--readings", "8,5,11", status=2)
    plant.write_text("# bearing: level = reading - 100.\n" + plant.read_text())
    assert "only as a comment" in run(plant, "--readings", "104,0.1", status=2)


def test_advice_keeps_to_the_crew_and_knows_own_costs(run, tmp_path):
    process = cbm_gym.Gamma(25 / 9, 20 / 9)
    components = [
        cbm_gym.Component(10, process, name=name, costs={"preventive": cost})
        for name, cost in (("dear", 6), ("cheap", 0.5))
    ]
    scenario = cbm_gym.load("1oo2").replace(actions="subset", crew=1, components=components)
    cbm_gym.save(scenario, tmp_path / "s.toml")
    document = run(tmp_path / "s.toml", "--at", "9,9", *QUICK, "--json")
    assert sorted(choice["maintain"] for choice in document["choices"]) == [[], ["cheap"], ["dear"]]
    assert (document["action"], document["crew"]) == ([0, 1], 1)


@pytest.mark.slow
def test_a_noisy_gauge_gets_a_range_and_advice_that_allows_for_it(run, tmp_path):
    component = cbm_gym.Component(10, cbm_gym.Gamma(25 / 9, 20 / 9), noise=1.5, scale={"new": 100})
    scenario = cbm_gym.load("1oo2").replace(k=1, components=[component], copula={}, substep=0.1)
    cbm_gym.save(scenario, tmp_path / "s.toml")
    words = (tmp_path / "s.toml", "--budget", 3)
    document = run(*words, "--readings", 109, "--out", tmp_path, "--json")
    sighted = solve(scenario.exact_sight())
    assert document["exact_sight"]["cost"] == pytest.approx(sighted.cost, rel=0.005)
    assert 1.01 * sighted.cost < document["lower_bound"] < document["cost"]
    assert document["cost"] < document["memoryless"]["cost"] and not document["exact"]
    assert (document["action"], document["advised_by"]) == (1, "memoryless")
    assert (tmp_path / "policy.png").is_file() and not (tmp_path / "policy").exists()
    # After low readings, one high one is mostly the gauge's error.
    history = [word for reading in (100.05, 100.2, 100.5, 107) for word in ("--readings", reading)]
    filtered = run(*words, *history, "--json")
    assert (filtered["action"], filtered["advised_by"]) == (0, "filtering")
    assert filtered["from_new"] and 102 < filtered["estimated_readings"][0] < 106
    assert "known only as a range" in run(*words)
    assert "noise could explain" in run(*words, "--readings", 110.5, "--json")["warnings"][0]
    assert not run(*words, "--readings", 116, "--json")["warnings"]
    assert "noisy gauge" in run(*words, "--method", "paper", status=2)
