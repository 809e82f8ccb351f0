"""Estimates against published fits, SciPy, and the parameters behind simulated readings."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import cbm_gym
from cbm_gym.fitting.estimation.likelihood import find_resolution, rounded_probability

TRUTH = {
    "gamma": cbm_gym.Gamma(25 / 9, 20 / 9),
    "wiener": cbm_gym.Wiener(1.25, 0.75),
    "inverse_gaussian": cbm_gym.InverseGaussian(1.25, 125 / 36),
}
LAWS = {
    "gamma": lambda shape, rate, t: stats.gamma(shape * t, scale=1 / rate),
    "wiener": lambda drift, sigma, t: stats.norm(drift * t, sigma * t**0.5),
    "inverse_gaussian": lambda mean, shape, t: stats.invgauss(mean / shape / t, scale=shape * t**2),
}


def steps_of(family, duration, seed=0):
    return LAWS[family](*dataclasses.astuple(TRUTH[family]), duration).rvs(random_state=seed)


def covers(fit):
    truth = dataclasses.asdict(TRUTH[fit.process.family])
    return [
        fit.intervals[name][0] < value < fit.intervals[name][1] for name, value in truth.items()
    ]


def is_near_the_truth(fit):
    """Within the 99.9% interval, since one sample in twenty misses the 95% one."""
    return all(
        abs(getattr(fit.process, name) - value) < 1.7 * np.ptp(fit.intervals[name]) / 2
        for name, value in dataclasses.asdict(TRUTH[fit.process.family]).items()
    )


def test_the_lasers_give_the_published_fits(lasers):
    fit = cbm_gym.fit(lasers, 10)
    gaussian, gamma, wiener = fit.components[0].candidates
    assert [own.log_likelihood for own in (gaussian, gamma, wiener)] == pytest.approx(
        [75.034, 69.609, 45.568], abs=1e-3
    )
    assert gaussian.aic == pytest.approx(-146.07, abs=0.01)
    # Published per 1000 hours.
    found = [value for own in (gaussian, gamma, wiener) for value in vars(own.process).values()]
    published = [2.0372e-3, 54.492e-6, 28.754e-3, 14.114, 2.0372e-3, 0.40025 / 1000**0.5]
    assert found == pytest.approx(published, rel=5e-5)
    (warning,) = fit.warnings
    assert "different rates" in warning and "F = 7.5" in warning


@pytest.mark.parametrize("family", TRUTH)
def test_uneven_steps_give_the_maximum_of_scipys_likelihood(write_steps, family):
    duration = np.random.default_rng(1).uniform(0.2, 0.8, (40, 20))
    growth = steps_of(family, duration)
    fit = cbm_gym.fit(write_steps(growth, duration), 10)
    chosen = fit.components[0].chosen
    best = optimize.minimize(
        lambda logs: -LAWS[family](*np.exp(logs), duration).logpdf(growth).sum(),
        [0, 0],
        method="Nelder-Mead",
    )
    assert chosen.process.family == family
    assert dataclasses.astuple(chosen.process) == pytest.approx(np.exp(best.x), rel=1e-3)
    assert chosen.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert is_near_the_truth(chosen)
    assert not fit.warnings


@pytest.mark.slow
@pytest.mark.parametrize("family", TRUTH)
def test_intervals_cover_and_warnings_are_rare(write_steps, family):
    fits = [
        cbm_gym.fit(write_steps(steps_of(family, np.full((5, 16), 0.5), seed), 0.5), 10)
        for seed in range(100)
    ]
    own = [c for fit in fits for c in fit.components[0].candidates if c.process.family == family]
    assert 0.9 <= np.mean([covers(candidate) for candidate in own]) < 0.99
    assert sum(bool(fit.warnings) for fit in fits) <= 5


@pytest.mark.parametrize("family", TRUTH)
def test_rounded_readings_with_many_unchanged_steps(write_steps, family):
    growth = steps_of(family, np.full((100, 80), 0.1))
    fit = cbm_gym.fit(write_steps(growth, 0.1, digits=1), 10)
    component = fit.components[0]
    assert (component.steps.growth == 0).mean() > 0.1
    assert component.resolution == pytest.approx(0.1)
    assert component.process.family == family
    assert is_near_the_truth(component.chosen)
    assert component.process.mean_rate == pytest.approx(growth.mean() / 0.1, rel=0.01)
    assert any("rounded to 0.1" in note for note in fit.notes)
    assert not fit.warnings


@pytest.mark.parametrize("family", TRUTH)
def test_the_probability_of_a_rounded_step_is_its_simulated_frequency(family):
    start = np.random.default_rng(0).uniform(0, 100, 200_000)
    cells = np.round((start + steps_of(family, np.full(len(start), 0.2))) / 0.3)
    cells -= np.round(start / 0.3)
    sizes = np.arange(-2, 5)
    probability = rounded_probability(TRUTH[family], 0.3 * sizes, np.full(len(sizes), 0.2), 0.3)
    assert probability == pytest.approx([np.mean(cells == size) for size in sizes], abs=0.004)


@pytest.mark.parametrize("grid", [0.01, 0.25, 50, 0.0254, 1 / 3])
def test_resolution(grid):
    assert find_resolution(np.array([0, 1, 2, 5, 7, -3]) * grid) == pytest.approx(grid)


def test_one_fall_rules_out_the_monotone_processes_only_if_it_is_real(write_steps):
    growth = steps_of("gamma", np.full((10, 20), 0.4))
    growth[0, 4:6] += np.array([-1, 1]) * (growth[0, 4] + 0.01)
    path = write_steps(growth, 0.4)
    fit = cbm_gym.fit(path, 10)
    assert fit.components[0].process.family == "gamma" and not fit.components[0].noise
    assert "1 odd step (line 7)" in fit.warnings[0]
    fit = cbm_gym.fit(path, 10, falls="real")
    assert [own.process.family for own in fit.components[0].candidates] == ["wiener"]
    assert any("falls in 1 of 200 steps (line 7)" in note for note in fit.notes)
    with pytest.raises(ValueError, match=r"line 7.*--falls noise"):
        cbm_gym.fit(path, 10, process="gamma")
    component = cbm_gym.fit(path, 10, falls="noise").components[0]
    assert (component.process.family, len(component.steps)) == ("gamma", 199)
    assert component.steps.growth.sum() == pytest.approx(growth.sum())


def test_a_large_fall_is_a_repair(write_steps):
    growth = steps_of("gamma", np.full((10, 30), 0.4))
    growth[:, 15] = -growth[:, :15].sum(axis=1)
    path = write_steps(growth, 0.4)
    fit = cbm_gym.fit(path, 10)
    assert fit.components[0].process.family == "gamma"
    assert is_near_the_truth(fit.components[0].chosen)
    assert "10 falls taken for maintenance" in fit.warnings[0]
    assert len(cbm_gym.fit(path, 10, falls="real").components[0].steps) == 300


@pytest.mark.parametrize(("new", "sign"), [(100, 1), (-3, 1), (25, -1)])
def test_readings_that_start_elsewhere_or_go_down(write_steps, new, sign):
    growth = steps_of("gamma", np.full((10, 20), 0.4))
    plain = cbm_gym.fit(write_steps(growth, 0.4), 10)
    moved = cbm_gym.fit(write_steps(sign * growth, 0.4, new=new), new + sign * 10)
    assert moved.scenario == plain.scenario
    assert any("shifted" in note for note in moved.notes)
    with pytest.raises(ValueError, match="do not move towards it"):
        cbm_gym.fit(write_steps(sign * growth, 0.4, new=new), new - sign * 10)


@pytest.mark.parametrize("new", [0, 50])
def test_wear_before_the_first_reading_is_not_taken_for_an_offset(write_steps, new):
    path = write_steps(steps_of("gamma", np.full((30, 10), 1.0)), new=new)
    path.write_text("".join(row for row in path.read_text().splitlines(True) if ",0," not in row))
    scale = cbm_gym.fit(path, new + 10).components[0].scale
    assert scale.new == pytest.approx(new, rel=0.008)
    assert cbm_gym.fit(path, new + 10, new_level=new + 1).components[0].scale.threshold == 9


def _noisy(growth):
    return growth + np.diff(np.random.default_rng(2).normal(0, 0.5, (20, 21)), axis=1)


@pytest.mark.parametrize(
    ("change", "threshold", "message"),
    [
        (lambda growth: growth * np.linspace(0.5, 1.5, 20), 10, "speeds up"),
        (lambda growth: growth * np.linspace(1.5, 0.5, 20), 10, "slows down"),
        (lambda growth: growth * np.linspace(0.3, 1.7, 20)[:, None], 10, "different rates"),
        (_noisy, 10, "noisy gauge"),
        (lambda growth: np.where(growth > 0.4, 1, 0.1) + growth / 100, 10, "do not follow"),
        (lambda growth: growth + 30 * np.eye(1, 400, 3).reshape(20, 20), 10, "step to line 6"),
        (lambda growth: growth, 100, "extrapolation"),
        (lambda growth: growth, 1, "past the threshold"),
        (lambda growth: growth[:1], 15, "only 20 steps"),
    ],
)
def test_warnings(write_steps, change, threshold, message):
    growth = change(steps_of("gamma", np.full((20, 20), 0.4)))
    fit = cbm_gym.fit(write_steps(growth, 0.4), threshold, scale="none", falls="real")
    assert message in "\n".join(fit.warnings)


def test_following_units_to_failure_is_not_a_trend(write_steps):
    path = write_steps(steps_of("gamma", np.full((600, 16), 1.0)))
    header, *rows = path.read_text().split()
    before = ["0,0,0", *rows]
    kept = [
        row
        for row, last in zip(rows, before, strict=False)
        if ",0," in row or float(last.split(",")[2]) < 10
    ]
    path.write_text("\n".join([header, *kept]))
    assert not cbm_gym.fit(path, 10).warnings
