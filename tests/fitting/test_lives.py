"""The life that a fit gives is the one that the units had, or the back-test says that it is not."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.model.lifetimes import life_cdf

CASES = Path(__file__).with_name("cases")


def fitted(name, threshold, **options):
    fit = cbm_gym.fit(CASES / f"{name}.csv", threshold, **options)
    return fit, fit.to_dict()["components"][0]


def wear(units=12, steps=30, seed=0, spread=0):
    """Lives of about 20 steps to a level of 10."""
    rng = np.random.default_rng(seed)
    growth = rng.gamma(8, 1 / 16, (units, steps)) * rng.lognormal(0, spread, (units, 1))
    return np.pad(growth.cumsum(axis=1), ((0, 0), (1, 0)))


def frame(readings):
    unit, time = np.indices(readings.shape).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "time": time, "wear": readings.ravel()})


def lives_of(readings, threshold=10):
    return np.array([np.interp(threshold, own, np.arange(len(own))) for own in readings])


@pytest.mark.parametrize(
    ("name", "threshold", "options", "life", "observed", "reached", "units"),
    [
        ("battery", 85, {}, 200, 200, 1, 1),
        ("noise-bursts", 100, {"falls": "noise"}, 99.5, 99.5, 6, 6),
        ("noise-bursts", 100, {}, 99.5, 99.5, 6, 6),
        ("knee", 80, {}, 106.5, 106.5, 2, 2),
        ("run-in", 0.5, {}, 69, 69, 4, 4),
        ("power-limit", 71, {}, 222, 238, 4, 5),
        ("restarts", 80, {}, 21, 21, 3, 3),
    ],
)
def test_lives_are_those_observed(name, threshold, options, life, observed, reached, units):
    fit, found = fitted(name, threshold, **options)
    last = found["back_test"][-1]
    assert found["mean_life"] == pytest.approx(life, rel=0.03)
    assert last["observed"]["median"] == pytest.approx(observed, rel=0.02)
    assert (last["reached"], last["units"], last["disagreement"]) == (reached, units, None)
    assert "taken for maintenance" not in "".join(fit.warnings)


def test_growth_above_a_large_baseline():
    fit, _ = fitted("baseline", 71)
    (component,) = fit.scenario.components
    time = component.process.expected_life(component.scale.levels(70.34))
    assert time == pytest.approx(165, rel=0.15)
    assert component.life == pytest.approx(225, rel=0.05)


def test_invented_repairs_fail_the_back_test_and_that_is_said_first(capsys, tmp_path):
    words = ["fit", str(CASES / "battery.csv"), "--threshold", "85", "--falls", "repairs"]
    assert main([*words, "--plot", "none", "--out", str(tmp_path / "s.toml")]) == 0
    verdict = " ".join(capsys.readouterr().out.split("\n\n")[0].split())
    assert "FAILS" in verdict and "took 200" in verdict
    assert "back-test fails" in cbm_gym.load(tmp_path / "s.toml").fit.warnings[0]


@pytest.mark.parametrize("after", [lambda y: 10 + 8 * (y - 10), lambda y: 11 + (y - 10) / 20])
def test_readings_after_failure_do_not_shape_the_life(after):
    readings = wear(steps=50)
    failed = np.roll(readings >= 10, 1, axis=1) & (readings > 0)
    fit = cbm_gym.fit(frame(np.where(failed, np.maximum(after(readings), 11), readings)), 10)
    assert fit.components[0].life == pytest.approx(lives_of(readings).mean(), rel=0.02)
    assert "past the threshold would change the life" in "".join(fit.notes)


def test_a_collapse_at_failure_does_not_shorten_the_life():
    readings = wear()
    fit = cbm_gym.fit(frame(np.where(readings >= 10, 60 + readings, readings)), 10)
    assert fit.components[0].life == pytest.approx(lives_of(readings).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("kept", "falls", "repairs"), [(0, "auto", 12), (0.4, "auto", 12), (0, "noise", 0)]
)
def test_large_and_lasting_falls_are_maintenance(kept, falls, repairs):
    readings = wear()
    readings[:, 16:] -= (1 - kept) * readings[:, 16, None]
    (component,) = cbm_gym.fit(frame(readings), 10, falls=falls).components
    assert component.history.repaired.sum() == repairs
    assert not repairs or component.life == pytest.approx(20, rel=0.05)


def test_a_deep_dip_is_no_maintenance():
    readings = wear()
    readings[:, 14:16] -= 5
    (component,) = cbm_gym.fit(frame(readings), 10).components
    assert not component.history.repaired.any()
    assert component.life == pytest.approx(20, rel=0.05)


def test_units_that_were_read_once():
    _, found = fitted("single", 5, new_level=0)
    assert (found["units"], found["intervals"]["mean_rate"][0] < 1.06) == (30, True)
    assert found["parameters"]["mean"] == pytest.approx(1.06, abs=0.005)
    with pytest.raises(ValueError, match="--new-level"):
        fitted("single", 5)
    table = pd.read_csv(CASES / "single.csv").rename(columns={"unit": "pipe"})
    assert cbm_gym.fit(table, 5, new_level=0).components[0].life == found["mean_life"]


def test_destructive_tests_are_specimens_read_once():
    fit, found = fitted("destructive", 5)
    assert "read once" in fit.warnings[0] and found["mean_life"] == pytest.approx(100, rel=0.05)
    table = pd.read_csv(CASES / "destructive.csv")
    hotter = table.assign(Days=table.Days / 2, celsius=80)
    both = cbm_gym.fit(pd.concat([table.assign(celsius=50), hotter], ignore_index=True), 5)
    lives = [group.median_life for group in both.assessments[0].groups]
    assert lives == pytest.approx([100, 50], rel=0.05)


def test_wear_before_the_first_reading_counts_only_if_the_times_are_ages():
    table = frame(wear(steps=12)).query("time >= 10")
    (component,) = cbm_gym.fit(table, 10, new_level=0).components
    assert component.process.mean_rate == pytest.approx(table.query("time == 12").wear.mean() / 12)
    late = frame(wear(steps=12)).assign(time=lambda own: own.time + 5 + 3 * own.unit)
    fit = cbm_gym.fit(late, 10, new_level=0)
    assert fit.components[0].life == pytest.approx(component.life, rel=0.03)
    assert "not taken as ages" in "".join(fit.warnings)


@pytest.mark.parametrize("options", [{}, {"level_columns": "wear"}])
def test_a_load_is_not_taken_for_the_unit(options):
    fit, found = fitted("where", 10, **options)
    assert "unit 'case'" in fit.notes[0] and (found["units"], found["noise"]) == (6, 0)
    assert [own["median_life"] for own in found["groups"]] == pytest.approx([100, 50], rel=0.3)


def test_a_hint_never_swaps_the_axes():
    assert "time 'Timepoints'" in "".join(fitted("hint", 4)[0].notes)
    table = pd.read_csv(CASES / "hint.csv").set_axis(["ID", "P", "Q"], axis=1)
    with pytest.raises(ValueError, match="Give --time-column, with the one"):
        cbm_gym.fit(table, 4)


def test_a_mistyped_unit_is_named_with_its_line():
    assert "'Pump A.' has only one row (line 2)" in "".join(fitted("stray-unit", 10)[0].notes)


def test_a_workbooks_part_may_have_another_name(tmp_path):
    frame(wear()).to_excel(tmp_path / "a.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name).replace(b"workbook.xml", b"workbook2.xml")
            new.writestr(name.replace("workbook.xml", "workbook2.xml"), content)
    assert len(cbm_gym.fit(tmp_path / "b.xlsx", 100).components[0].steps) == 360


def life_moments(component):
    def surviving(time):
        return 1 - life_cdf(component.process, 10, time)

    mean = integrate.quad(surviving, 0, 400)[0]
    return mean, (integrate.quad(lambda t: 2 * t * surviving(t), 0, 400)[0] - mean**2) ** 0.5


@pytest.mark.parametrize("process", ["gamma", "wiener", "inverse_gaussian"])
def test_where_rates_differ_the_process_has_the_moments_of_the_lives(process):
    readings = wear(units=30, steps=90, spread=0.4)
    fit = cbm_gym.fit(frame(readings), 10, process=process)
    lives = lives_of(readings)
    assert life_moments(fit.components[0]) == pytest.approx(
        (lives.mean(), lives.std(ddof=1)), rel=1e-3
    )
    assert "cautious" in fit.warnings[0] and fit.components[0].scale.power == 1
    of_steps = cbm_gym.fit(frame(readings), 10, process=process, spread="steps").components[0]
    assert of_steps.process == fit.components[0].chosen.process
    assert life_moments(of_steps)[1] < lives.std() / 2


def test_lives_are_estimated_from_units_that_have_not_failed():
    readings = wear(units=200, steps=120, spread=0.4)
    (component,) = cbm_gym.fit(frame(readings[:, :9]), 10).components
    lives = lives_of(readings)
    assert life_moments(component) == pytest.approx((lives.mean(), lives.std()), rel=0.15)


def test_units_alike_keep_the_likelihood_fit_unless_asked():
    for spread, written in (("auto", "steps"), ("lives", "lives")):
        assert (
            cbm_gym.fit(frame(wear()), 10, spread=spread).to_dict()["components"][0]["spread"]
            == written
        )
    with pytest.raises(ValueError, match="only one life"):
        cbm_gym.fit(frame(wear(units=1)), 10, spread="lives")


def test_the_plan_for_unlike_units_is_safe_in_truth():
    from check_spread import advised, true_cost

    interval, limit, _ = advised("auto", intervals=[4, 16])
    cost, _, failing = true_cost(interval, limit, 4000, seed=1)
    assert cost < 363 and failing < 0.01


def test_a_gauge_that_dies_with_its_unit_shows_no_second_life():
    readings = wear(steps=50)
    dead = np.random.default_rng(1).normal(0, 0.05, readings.shape)
    fit = cbm_gym.fit(frame(np.where(readings > 10.5, dead, readings)), 10)
    assert fit.components[0].life == pytest.approx(lives_of(readings).mean(), rel=0.03)
    assert "wear does not resume" in fit.warnings[0]


@pytest.mark.parametrize("steps", [8, 17, 22])
def test_deep_recoveries_are_no_repairs_even_at_the_end_of_a_record(steps):
    since = np.arange(steps + 1) - 5
    gain = np.where(since >= 0, 8 * 0.4 ** (since % 12), 0)
    (component,) = cbm_gym.fit(frame(wear(steps=steps) - gain), 10).components
    assert not component.history.repaired.any()
    assert component.process.mean_rate == pytest.approx(0.5, rel=0.1)
