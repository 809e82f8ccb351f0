"""Each unit's risk and remaining life, against SciPy, the simulator and Kalman's filter."""

import numpy as np
import pytest
from scipy import optimize, stats

import cbm_gym
from cbm_gym import Component, Copula, Gamma, Poisson, Wiener
from cbm_gym.model.reliability import Starts
from cbm_gym.model.simulator import Simulator
from cbm_gym.planning.conditions import Inspections, conditions_of
from cbm_gym.planning.outlook import outlooks


def system(component, k=1, **fields):
    fields = {"copula": Copula(), "interval": 1, "substep": 0.05} | fields
    return cbm_gym.load("2oo3").replace(k=k, components=[component], **fields)


def gamma_failure(headroom, time):
    return stats.gamma.sf(headroom, 4 * time, scale=1 / 4)


def quantiles(failure):
    return [optimize.brentq(lambda t, p=p: failure(t) - p, 1e-6, 50) for p in (0.1, 0.5, 0.9)]


def test_one_gamma_component_has_the_closed_form():
    levels = np.array([0, 2.5, 4.5])
    scenario = system(Component(5, Gamma(4, 4)), substep=0.01)
    found = outlooks(scenario, Starts.known(levels[:, None] / 5), seed=0)
    for level, outlook in zip(levels, found, strict=True):
        assert outlook.failure_probability == pytest.approx(gamma_failure(5 - level, 1), rel=1e-6)
        expected = quantiles(lambda time, room=5 - level: gamma_failure(room, time))
        assert outlook.remaining_life == pytest.approx(expected, rel=1e-3)


def test_the_last_shock_fails_a_component():
    scenario = system(Component(3, Poisson(0.5)))
    found = outlooks(scenario, Starts.known(np.float32([[0], [1 / 3], [2 / 3], [1]])), seed=0)
    expected = stats.poisson.sf([2, 1, 0, -1], 0.5)
    assert [own.failure_probability for own in found] == pytest.approx(expected)
    assert found[2].remaining_life.median == pytest.approx(np.log(2) / 0.5, rel=1e-3)
    assert found[3].remaining_life == (0, 0, 0)


def test_a_durable_component_does_not_blur_the_life_of_a_series_system():
    components = [Component(5, Gamma(4, 4)), Component(50_000, Gamma(4, 4))]
    scenario = system(components[0], substep=0.01).replace(k=2, components=components)
    (outlook,) = outlooks(scenario, Starts.known(np.array([[0.9, 0]])), seed=0)
    expected = quantiles(lambda time: gamma_failure(0.5, time))
    assert outlook.remaining_life == pytest.approx(expected, rel=1e-3)


def test_a_wiener_life_of_very_many_inspections_is_inverse_gaussian():
    scenario = system(Component(2000, Wiener(1, 10)), substep=0.01)
    (outlook,) = outlooks(scenario, Starts.known(np.array([[0.25]])), seed=0)
    life = stats.invgauss(10**2 / 1500, scale=(1500 / 10) ** 2)
    assert outlook.remaining_life == pytest.approx(life.ppf([0.1, 0.5, 0.9]), rel=1e-3)


def test_dependent_units_fail_as_often_as_in_the_simulator():
    scenario = system(Component(5, Gamma(4, 4), count=3), k=2, copula=Copula("gumbel", tau=0.6))
    levels = np.float32([[0.8, 0.7, 0.1], [1, 0.5, 0.6], [0.2, 0.2, 0.2]])
    for start, outlook in zip(levels, outlooks(scenario, Starts.known(levels), 0), strict=True):
        simulator = Simulator(scenario.replace(interval=outlook.remaining_life.median), 20_000, 1)
        short = Simulator(scenario, 20_000, 2)
        for own, expected in ((simulator, 0.5), (short, outlook.failure_probability)):
            own.reset(start)
            own.step(np.zeros(own.copies, int))
            assert np.mean((own.levels >= 1).sum(axis=1) > 1) == pytest.approx(expected, abs=0.012)


def history(times, readings, maintained=()):
    marks = np.isin(np.arange(len(times)), maintained)[:, None]
    return np.array(times, float), np.array(readings)[:, None] / 20, marks


def inspections_of(*units):
    unit = np.repeat(np.arange(len(units)), [len(own[0]) for own in units])
    return Inspections(unit, *(np.concatenate(column) for column in zip(*units, strict=True)))


def kalman(times, readings, drift, sigma, noise):
    mean, variance = readings[0], noise**2
    for gap, reading in zip(np.diff(times), readings[1:], strict=True):
        mean, variance = mean + drift * gap, variance + sigma**2 * gap
        if not np.isnan(reading):
            gain = variance / (variance + noise**2)
            mean, variance = mean + gain * (reading - mean), (1 - gain) * variance
    return mean, variance**0.5


def test_irregular_histories_are_filtered_as_kalman_would():
    scenario = system(Component(20, Wiener(1, 0.5), noise=1.0))
    histories = [
        ([0, 0.4, 3, 3.7], [6.0, 7.9, 8.2, 11.5]),
        ([10], [9.0]),
        ([1, 2, 4.5], [7.0, 7.5, np.nan]),
    ]
    repaired = history([0, 1, 2, 3], [15, 17, 6, 7.7], maintained=[2])
    found = conditions_of(scenario, inspections_of(*(history(*h) for h in histories), repaired))
    expected = [kalman(*own, 1, 0.5, 1) for own in [*histories, ([2, 3], [6, 7.7])]]
    levels, weights = 20 * found.starts.levels[..., 0], found.starts.weights
    spreads = np.sqrt(levels**2 @ weights - (levels @ weights) ** 2)
    assert 20 * found.estimates[:, 0] == pytest.approx([own[0] for own in expected], abs=0.03)
    assert spreads == pytest.approx([own[1] for own in expected], rel=0.05)
    assert found.has_history.tolist() == [True, False, True, True]


def test_the_risk_behind_a_noisy_gauge_allows_for_what_is_not_known():
    scenario = system(Component(20, Gamma(4, 4), noise=1.5))
    starts = conditions_of(scenario, inspections_of(history([0], [15.0]))).starts
    levels = np.linspace(0, 20, 4001)[:-1]
    belief = stats.norm.pdf(levels, 15, 1.5)
    expected = belief @ gamma_failure(20 - levels, 1) / belief.sum()
    assert expected > 100 * gamma_failure(5, 1)
    assert outlooks(scenario, starts, 0)[0].failure_probability == pytest.approx(expected, rel=0.1)
