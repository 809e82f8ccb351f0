"""Curved growth, gauge noise and the back-test, against simulated truths and SciPy."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import cbm_gym
from cbm_gym.fitting.checks.backtest import kaplan_meier
from cbm_gym.fitting.estimation.noise import noisy_log_likelihood
from cbm_gym.model.lifetimes import life_quantile
from cbm_gym.model.scales import Scale

WEAR = cbm_gym.Gamma(4, 80)  # a mean step of 0.05, with a standard deviation of 0.025


def wear(units=20, steps=20, seed=0, factor=1, process=WEAR):
    growth = process.quantile(np.random.default_rng(seed).random((units, steps)), 1) * factor
    return np.pad(growth.cumsum(axis=1), ((0, 0), (1, 0)))


def frame(readings, **conditions):
    unit, time = np.indices(readings.shape).reshape(2, -1)
    columns = {name: np.asarray(values)[unit] for name, values in conditions.items()}
    return pd.DataFrame({"unit": unit, "time": time, "level": readings.ravel(), **columns})


@pytest.fixture(scope="module")
def straight():
    """The fit to the levels of `wear()` themselves."""
    return cbm_gym.fit(frame(wear()), 1).components[0]


def blurred(readings, noise):
    return readings + np.random.default_rng(1).normal(0, noise, readings.shape)


@pytest.mark.parametrize(
    "scale",
    [
        Scale(0.2),
        Scale(25, -1),
        Scale(5, 40, -1),
        Scale(2, -3, 0),
        Scale(0, -1.5, 2),
        Scale(-2, -4, -0.5),
        Scale(12, -2, 0.5, origin=12),
    ],
    ids=lambda scale: scale.formula,
)
def test_a_scale_is_its_formula_and_has_an_inverse_and_a_slope(scale):
    levels = np.linspace(0.1, 2, 7)
    readings = scale.readings(levels)
    assert scale.levels(readings) == pytest.approx(levels) and scale.levels(scale.new) == 0
    formula = scale.formula.replace("^", "**").replace("|", "abs(", 1).replace("|", ")")
    assert eval(formula, {"reading": readings, "log": np.log}) == pytest.approx(levels, rel=1e-5)
    slopes = np.abs(1e-6 / (scale.readings(levels + 1e-6) - readings))
    assert scale.slopes(readings) == pytest.approx(slopes, rel=1e-4)


def test_a_scale_is_saved_but_changes_neither_fingerprint_nor_kinds(tmp_path):
    plain = cbm_gym.load("1oo2")
    one = dataclasses.replace(plain.components[0], count=1)
    scaled = plain.replace(components=[one, dataclasses.replace(one, scale={"new": 5, "power": 2})])
    assert scaled.fingerprint == plain.fingerprint and scaled.exchangeable
    cbm_gym.save(scaled, tmp_path / "s.toml")
    assert cbm_gym.load(tmp_path / "s.toml").scales == (Scale(), Scale(5, 1, 2))
    assert "scale" not in plain.to_dict()["components"][0]


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"power": -1}, "scale.power is -1"),
        ({"factor": 0}, "scale.factor is 0"),
        ({"new": 5, "power": -1}, "no reading on its scale"),
        ({"pwoer": 2}, "Did you mean 'power'"),
    ],
)
def test_bad_scales(scale, message):
    with pytest.raises(ValueError, match=message):
        cbm_gym.Component(10, WEAR, scale=scale)


@pytest.mark.parametrize(
    ("gauge", "power"),
    [
        (lambda x: 1000 / (2 - x), -1),
        (lambda x: 1e-3 * np.exp(x), 0),
        (lambda x: 40 * np.sqrt(x), 2),
        (lambda x: -np.sqrt(x), 2),
        (lambda x: np.exp(-x), 0),
        (lambda x: 12 - 3 * np.sqrt(x), 2),
    ],
)
def test_the_power_and_the_life_are_recovered(straight, gauge, power):
    fit = cbm_gym.fit(frame(gauge(wear())), gauge(1))
    (component,) = fit.components
    assert component.scale.power == pytest.approx(power, abs=0.25)
    assert component.median_life == pytest.approx(straight.median_life, rel=0.03)
    assert component.process.family == "gamma" and not component.noise and not fit.warnings
    written = fit.scenario.components[0]
    assert written.scale.readings([0, written.threshold]) == pytest.approx([gauge(0), gauge(1)])


def test_the_likelihood_is_that_of_the_readings():
    readings = np.exp(wear())
    (component,) = cbm_gym.fit(frame(readings), np.e, scale=0, process="wiener").components
    logs = np.diff(np.log(readings))
    expected = stats.lognorm(logs.std(), scale=readings[:, :-1] * np.exp(logs.mean()))
    assert component.log_likelihood == pytest.approx(expected.logpdf(readings[:, 1:]).sum())


def test_a_new_level_of_zero_is_traced_back_on_the_curved_scale(straight):
    fit = cbm_gym.fit(frame(np.sqrt(wear())).query("time > 1"), 1)
    assert fit.components[0].scale.new == 0
    assert fit.components[0].median_life == pytest.approx(straight.median_life, rel=0.03)


def test_a_coarse_gauge_on_a_curved_scale_is_neither_noise_nor_a_plateau(straight):
    fit = cbm_gym.fit(frame(np.round(10 / (2 - wear()), 1)), 10)
    (component,) = fit.components
    assert component.resolution == pytest.approx(0.1) and not component.noise and not fit.warnings
    assert component.median_life == pytest.approx(straight.median_life, rel=0.03)


def test_unlike_units_are_not_taken_for_curved_growth():
    fit = cbm_gym.fit(frame(wear(factor=np.geomspace(0.4, 2.5, 20)[:, None])), 1)
    assert fit.components[0].scale.power == 1
    assert "different rates" in fit.warnings[0] and "spread of the times" in fit.warnings[0]


def test_growth_that_depends_on_age_does_not_fit():
    fit = cbm_gym.fit(frame(wear(factor=0.4 + 2 * np.linspace(-1, 1, 20) ** 2)), 1)
    assert "the model does not fit" in fit.warnings[0]


@pytest.mark.parametrize(
    ("scale", "message"),
    [("log", "auto, none, or a power"), (-1, "from 0.1 to 8"), (99, "at most")],
)
def test_bad_powers(scale, message):
    with pytest.raises(ValueError, match=message):
        cbm_gym.fit(frame(wear()), 1, scale=scale)


def test_the_noisy_likelihood_is_the_multivariate_normals_and_the_convolutions():
    readings = blurred(wear(3, 6), 0.02)
    steps = cbm_gym.fit(frame(readings), 1, falls="real").components[0].steps
    beside = np.eye(6, k=1) + np.eye(6, k=-1)
    normal = stats.multivariate_normal(
        [0.05] * 6, 0.025**2 * np.eye(6) + 0.02**2 * (2 * np.eye(6) - beside)
    )
    found = noisy_log_likelihood(cbm_gym.Wiener(0.05, 0.025), 0.02, steps, normal=False)
    assert found == pytest.approx(normal.logpdf(np.diff(readings)).sum())

    def density(step):
        error, increment = stats.norm(0, 0.02 * 2**0.5), stats.gamma(4, scale=1 / 80)
        return integrate.fixed_quad(lambda x: increment.pdf(x) * error.pdf(step - x), 0, 0.4, n=80)[
            0
        ]

    apart = steps.take(np.arange(0, len(steps), 2))
    expected = np.log([density(step) for step in apart.growth]).sum()
    assert noisy_log_likelihood(WEAR, 0.02, apart, normal=False) == pytest.approx(
        expected, abs=0.05
    )


@pytest.mark.parametrize(
    ("process", "noise"),
    [(WEAR, 0.05), (cbm_gym.Wiener(0.05, 0.05), 0.05), (cbm_gym.Gamma(0.5, 10), 0.01)],
)
def test_noise_is_told_from_wear(process, noise):
    fit = cbm_gym.fit(frame(blurred(wear(30, 30, process=process), noise)), 1, count=2)
    (component,) = fit.components
    assert fit.scenario.components[0].noise == pytest.approx(noise, rel=0.15)
    assert component.process.variance_rate == pytest.approx(process.variance_rate, rel=0.3)
    assert component.median_life == pytest.approx(life_quantile(process, 1, 0.5), rel=0.08)
    assert component.scale.power == 1 and fit.scenario.actions == "subset" and not fit.warnings


def test_noise_on_a_curved_scale_is_written_in_levels():
    (component,) = cbm_gym.fit(frame(blurred(np.exp(wear(30)), 0.05)), np.e).components
    assert component.scale.power == pytest.approx(0, abs=0.3)
    assert component.chosen.noise == pytest.approx(0.05, rel=0.15)
    assert component.noise == pytest.approx(0.05 * (np.e - 1) / np.exp(0.75), rel=0.15)


@pytest.mark.parametrize("change", [1, -0.5])
def test_one_mistyped_reading_is_neither_repair_nor_noise(straight, change):
    readings = wear()
    readings[3, 12] += change
    fit = cbm_gym.fit(frame(readings), 1)
    assert fit.components[0].process.variance_rate == pytest.approx(
        straight.process.variance_rate, rel=0.02
    )
    (warning,) = fit.warnings
    assert "mistyped (line 77)" in warning and not fit.components[0].noise


def test_one_tiny_step_does_not_choose_the_process():
    readings = wear(process=cbm_gym.InverseGaussian(0.05, 0.15))
    readings[3, 12] = readings[3, 11] + 1e-6
    fit = cbm_gym.fit(frame(readings), 1)
    assert fit.components[0].process.family == "inverse_gaussian"
    assert "1 odd step (line 77)" in fit.warnings[0]


def test_kaplan_meier_is_scipys():
    rng = np.random.default_rng(0)
    times, arrived = rng.random(40), rng.random(40) < 0.6
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~arrived)).cdf
    ends, shares = kaplan_meier(times, arrived)
    assert shares == pytest.approx(curve.evaluate(ends))


@pytest.mark.parametrize("process", [WEAR, cbm_gym.Wiener(0.05, 0.025)])
def test_the_back_test_allows_for_units_that_were_withdrawn(process):
    table = frame(wear(600, 30, process=process))
    fit = cbm_gym.fit(table[table.time <= 10 + table.unit % 21], 1)
    last = fit.assessments[0].passages[-1]
    assert 0.3 < last.arrived.mean() < 0.6
    assert last.observed == pytest.approx(last.predicted, rel=0.03)
    assert not fit.warnings


def test_only_the_condition_that_matters_is_named():
    load, shift = np.arange(20) % 2, ["day"] * 10 + ["night"] * 10
    table = frame(wear(factor=1 + load[:, None]), load=10 + 10 * load, shift=shift)
    fit = cbm_gym.fit(table, 1)
    assert {group.column for group in fit.assessments[0].groups} == {"load"}
    assert "no clear difference in wear by 'shift'" in "".join(fit.notes)
    assert cbm_gym.fit(table, 1, where={"load": 20, "shift": "Night"}).rows == 5 * 21
    with pytest.raises(ValueError, match="its values are '10', '20'"):
        cbm_gym.fit(table, 1, where={"load": 15})
    # Each group may number its own units.
    again = cbm_gym.fit(table.assign(unit=table.unit // 2), 1)
    assert again.assessments[0].groups == fit.assessments[0].groups


def test_a_measured_condition_is_named_too():
    celsius = np.linspace(20, 80, 20)
    fit = cbm_gym.fit(frame(wear(factor=celsius[:, None] / 50), celsius=celsius), 1)
    assert "'celsius' splits the units" in fit.warnings[0]


def test_the_back_test_fails_where_hardly_any_unit_arrives_on_time():
    # Noise that is taken for repairs doubles the rate, so all should have failed. None has.
    fit = cbm_gym.fit(frame(blurred(wear(factor=0.5), 0.08)), 1, falls="repairs", scale="none")
    last = fit.assessments[0].passages[-1]
    assert last.predicted["p90"] < 20 and not last.arrived.any()
    assert last.disagreement.startswith("20 of 20 units")
    assert not cbm_gym.fit(frame(wear(steps=14)), 1).assessments[0].passages[-1].disagreement


def test_a_groups_life_far_past_its_readings_is_marked():
    load = np.arange(20) % 2
    table = frame(wear(factor=np.where(load, 1, 0.2)[:, None]), load=load)
    fit = cbm_gym.fit(table, 1)
    assert [group.doubt for group in fit.assessments[0].groups] == ["extrapolated", None]
    assert "at 0 [extrapolated]" in fit.warnings[0] and "--where load=1" in fit.warnings[0]
    slow = cbm_gym.fit(table, 1, where={"load": 0})
    assert f"further than {table.level[table.load == 0].max():g}," in slow.warnings[0]
    assert "Not used" not in slow.notes[0]


@pytest.mark.parametrize("scale", [Scale(3), Scale(5, 40, -1)])
def test_a_late_first_reading_is_not_taken_as_new_in_silence(scale, straight):
    table, failed = frame(scale.readings(wear())), float(scale.readings(1))
    late = table[table.time >= 9]
    (warning,) = [own for own in cbm_gym.fit(late, failed).warnings if "at time 9" in own]
    advised = float(warning.partition("--new-level (about ")[2].partition(",")[0])
    mended = cbm_gym.fit(late, failed, new_level=advised)
    assert mended.components[0].life == pytest.approx(straight.life, rel=0.06)
    assert "at time" not in "".join(mended.warnings)
    assert not cbm_gym.fit(table.assign(time=table.time + 2001), failed).warnings


def test_a_faint_bend_is_mentioned_where_the_life_is_extrapolated():
    fits = [cbm_gym.fit(frame(1 / (2 - wear(3, 14, seed))), 1) for seed in range(12)]
    missed = [fit for fit in fits if fit.components[0].scale.power == 1]
    said = [fit for fit in missed if "may be far too long" in "".join(fit.warnings)]
    assert said and all(fit.components[0].life > 1.1 * WEAR.expected_life(1) for fit in said)
