"""Simulated tables with a known truth and one difficulty each, and the published tables."""

import re
from pathlib import Path

import numpy as np
import pytest

import cbm_gym

CASES = Path(__file__).with_name("cases")


def fitted(name, threshold, **options):
    fit = cbm_gym.fit(CASES / f"{name}.csv", threshold, **options)
    return fit, fit.to_dict()["components"][0]


def medians_agree(component, within):
    rows = component["back_test"]
    assert len(rows) == 3
    predicted, observed = (
        [row[key]["median"] for row in rows] for key in ("predicted", "observed")
    )
    return predicted == pytest.approx(observed, rel=within)


def test_a_unit_named_d_is_no_header(tmp_path):
    _, found = fitted("unit-named-d", 8)
    assert (found["units"], found["steps"]) == (8, 48)
    assert found["mean_life"] == pytest.approx(856, abs=0.5)
    lines = (CASES / "unit-named-d.csv").read_text().splitlines()
    (tmp_path / "cut.csv").write_text("\n".join(lines[:5]))
    assert len(cbm_gym.fit(tmp_path / "cut.csv", 8).components[0].steps) == 24


@pytest.mark.parametrize(
    ("name", "threshold", "column", "lives", "within"),
    [
        ("temperature-as-component", 10, "celsius", {"40": 2017, "60": 1008, "80": 504}, 0.15),
        ("loads-pooled", 6, "load", {"10": 617, "20": 308}, 0.25),
    ],
)
def test_a_condition_is_named_with_each_groups_life(name, threshold, column, lives, within):
    fit, found = fitted(name, threshold)
    assert fit.scenario.n == 1
    assert f"'{column}' splits the units into {len(lives)} groups" in fit.warnings[0]
    groups = {group["value"]: group["median_life"] for group in found["groups"]}
    assert groups == pytest.approx(lives, rel=within)
    for value, life in groups.items():
        one, own = fitted(name, threshold, where={column.upper(): float(value)})
        assert own["median_life"] == life and not own["groups"]
        assert f"{column.upper()} = {value}" in one.to_toml()


@pytest.mark.parametrize(
    ("threshold", "truth", "seen"), [(8, 93_900, 93_400), (15, 166_800, 164_000)]
)
def test_curved_cracks(threshold, truth, seen):
    fit, found = fitted("curved-cracks", threshold)
    assert found["new_level"] == pytest.approx(5, abs=0.05)
    assert found["power"] == pytest.approx(-1, abs=0.15)
    assert found["median_life"] == pytest.approx(truth, rel=0.03)
    assert found["back_test"][-1]["observed"]["median"] == pytest.approx(seen, rel=0.01)
    assert medians_agree(found, 0.08)
    assert not fit.warnings and not found["noise"]
    straight, _ = fitted("curved-cracks", threshold, scale="none")
    assert "does not fit" in straight.warnings[0] and "back-test fails" in straight.warnings[0]
    assert "same unit" not in "".join(straight.warnings)


@pytest.mark.parametrize(
    ("name", "time_unit", "said"),
    [
        ("no-header", 1, "Line 1 is data, so the header is missing. 'column 2' is taken"),
        ("times-across-no-labels", 1, "Line 1 is taken as the times"),
        ("r-row-names", 1, "unit 'unit'; time 'hours'; readings 'wear'."),
        ("megacycles", 10_000, "'megacycles' is taken as the time"),
    ],
)
def test_the_same_readings_as_they_come(name, time_unit, said):
    fit, found = fitted(name, 8)
    assert (found["units"], found["steps"]) == (4, 32)
    assert found["mean_life"] * time_unit == pytest.approx(843, abs=0.5)
    assert said in "\n".join(fit.notes)


def test_a_reading_is_never_taken_for_a_heading():
    with pytest.raises(ValueError, match=r"line 1 is data, so the header is missing.*'column 2'"):
        fitted("no-header", 8, time_column="0")
    assert fitted("no-header", 8, time_column="2")[1]["steps"] == 32


def test_three_flutes_are_components_of_one_cutter():
    fit, _ = fitted("three-flutes", 120, copula="independence")
    assert [own.name for own in fit.components] == ["flute_1", "flute_2", "flute_3"]
    assert [own.median_life for own in fit.components] == pytest.approx([22.5] * 3, rel=0.2)
    _, pooled = fitted("three-flutes", {"flute_1": 120}, columns_are="units")
    assert (pooled["name"], pooled["new_level"]) == ("flute", 30)
    assert pooled["median_life"] == pytest.approx(22.5, rel=0.06)


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_plateau_is_reported_and_does_not_choose_the_process(tmp_path, repeats):
    lines = (CASES / "plateau-at-end.csv").read_text().splitlines()
    fits = []
    for kept in (14 + repeats, 14):
        (tmp_path / "cut.csv").write_text("\n".join(lines[:kept]))
        fits.append(cbm_gym.fit(tmp_path / "cut.csv", 10))
    assert fits[0].scenario == fits[1].scenario
    assert fits[0].components[0].process.family == "inverse_gaussian"
    assert fits[0].components[0].median_life == pytest.approx(1008, rel=0.03)
    assert re.search(rf"plateau of {repeats} unchanged readings? \(lines? 15", fits[0].warnings[0])


def test_a_recovery_is_no_repair():
    fit, found = fitted("battery-recoveries", 1.6)
    assert found["median_life"] == pytest.approx(50, rel=0.03)
    assert fit.components[0].process.variance_rate == pytest.approx(10 / 1250**2, rel=0.5)
    (warning,) = fit.warnings
    assert "lines 14, 26, 38, 50" in warning and "no repair" in warning


def test_franks_tau_goes_past_the_librarys_cap():
    pytest.importorskip("pyvinecopulib")
    fit, _ = fitted("near-twins", 40, copula="frank", substep=10)
    assert fit.scenario.copula.tau == pytest.approx(0.94, abs=0.02)


@pytest.mark.parametrize("falls", ["auto", "noise"])
def test_a_noisy_gauge(falls):
    fit, found = fitted("noisy-gauge", 8, falls=falls)
    assert found["noise"] == pytest.approx(1, rel=0.2)
    assert fit.scenario.components[0].noise == pytest.approx(found["noise"], rel=1e-3)
    assert found["median_life"] == pytest.approx(401, rel=0.1)
    assert (found["steps"], found["new_level"]) == (160, 0)
    assert "spread of lives cannot be trusted" in fit.warnings[0]


def test_alloy_a(published):
    (found,) = cbm_gym.fit(published / "alloy-a.txt", 1.6).to_dict()["components"]
    assert medians_agree(found, 0.08)
    last = found["back_test"][-1]
    assert (last["units"], last["reached"]) == (21, 12)
    assert last["observed"]["median"] == pytest.approx(0.117, abs=5e-4)
    assert last["observed"]["p90"] is None and not last["disagreement"]
    of_steps = cbm_gym.fit(published / "alloy-a.txt", 1.6, spread="steps")
    assert "spread" in of_steps.assessments[0].passages[-1].disagreement


@pytest.mark.parametrize(
    ("name", "threshold", "column", "observed"),
    [
        ("device-b", -0.5, "celsius", {"195": 807, "237": 208}),
        ("metal-wear", 50, "Grams", {}),
        ("luminosity", 0.7, "celsius", {"65": 4128, "105": 1417}),
    ],
)
def test_published_stress_tests_are_not_pooled_in_silence(
    published, name, threshold, column, observed
):
    fit = cbm_gym.fit(published / f"{name}.txt", threshold)
    groups = fit.assessments[0].groups
    assert f"'{column}' splits the units into 3 groups" in "".join(fit.warnings)
    assert {
        own.value: own.observed_median_life for own in groups if own.observed_median_life
    } == pytest.approx(observed, rel=0.03)
    assert (np.diff([own.median_life for own in groups]) < 0).all()
