"""Wear by whole shocks. SciPy and closed forms are the oracles."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import Component, Copula, Gamma, Poisson, Repair
from cbm_gym.envs import BeliefObservation
from cbm_gym.model.actions import picked
from cbm_gym.model.levels import shock_counts
from cbm_gym.model.simulator import Simulator

BASE = cbm_gym.load("2oo3")
COPULAS = [
    Copula(),
    *(
        Copula(family, tau=tau, df=2 if family == "t" else None)
        for family in ("clayton", "frank", "gumbel", "normal", "t")
        for tau in (0.001, 0.95)
    ),
    Copula("t", tau=-0.2, df=1),
]
FILE = """
k = 1
interval = 1.2
discount_rate = 0.01
costs = {{ inspection = 0.1, corrective = 15, downtime = 2, setup = 1, preventive = 1 }}

[[components]]
count = 2
process = {{ family = "Poisson", rate = 0.5 }}
{}
"""


def system(threshold=4, rate=0.5, repair=None, **fields):
    component = Component(threshold, Poisson(rate), repair or Repair(), count=3)
    return BASE.replace(components=[component], **fields)


def assert_shares(counts, probabilities):
    seen = np.bincount(counts.astype(int), minlength=len(probabilities))[: len(probabilities)]
    test = stats.binom(len(counts), probabilities)
    assert np.minimum(test.cdf(seen), test.sf(seen - 1)).min() > 1e-6


@pytest.mark.parametrize("copula", COPULAS, ids=lambda copula: f"{copula.family}-{copula.tau}")
def test_a_period_has_a_poisson_number_of_shocks(copula):
    rates = (0.5, 8, 150)
    components = [Component(1000, Poisson(rate)) for rate in rates]
    scenario = BASE.replace(components=components, copula=copula, interval=1.25, substep=0.1)
    shocks = shock_counts(scenario, Simulator(scenario, 60_000, 0).draw().growth)
    for column, rate in zip(shocks.T, rates, strict=True):
        law = stats.poisson(rate * 1.25)
        assert_shares(column, law.pmf(np.arange(300)))
        assert abs(column.mean() - law.mean()) < 4.5 * law.std() / np.sqrt(len(column))


@pytest.mark.parametrize("family", ["gumbel", "clayton"])
def test_shocks_coincide_with_each_other_and_with_jumps_as_the_copula_says(family):
    components = [Component(99, Poisson(2), count=2), Component(99, Gamma(1, 1))]
    with pytest.warns(UserWarning, match="fewer than ten"):
        scenario = BASE.replace(
            components=components, copula=Copula(family, theta=2), interval=0.1, substep=0.1
        )
    growth, u = Simulator(scenario, 200_000, 0).draw().growth * 99, np.exp(-0.2)
    both_low = u ** np.sqrt(2) if family == "gumbel" else (2 / u**2 - 1) ** -0.5
    low = growth <= [0, 0, stats.gamma(0.1).ppf(u)]
    assert (low[:, :1] & low[:, 1:]).mean(axis=0) == pytest.approx(both_low, abs=0.004)


@pytest.mark.parametrize("pool", [None, 4096])
@pytest.mark.parametrize("threshold", [1, 3, 7, 49, 1000, 50_000])
def test_levels_stay_whole_and_no_failure_is_missed(threshold, pool):
    scenario = system(threshold, max(threshold / 5, 0.5), k=1, copula=Copula())
    simulator, rng = Simulator(scenario, 500, 0, pool=pool), np.random.default_rng(0)
    draws = simulator.draw()
    shocks = np.round(draws.growth.astype(float) * threshold)
    # Each component starts so that it ends on its threshold, or a shock to either side.
    start = np.clip(threshold - shocks + rng.integers(-1, 2, shocks.shape), 0, threshold - 1)
    simulator.reset(start / threshold)
    simulator.advance(draws, np.zeros(500))
    expected = np.minimum(start + shocks, threshold) / threshold
    assert np.array_equal(simulator.levels, expected.astype(np.float32))
    assert np.array_equal(start / threshold + draws.peak >= 1, expected == 1)


@pytest.mark.parametrize("repair", [Repair(0.3, 2, 0.7), Repair(0, 0.05, 5), Repair(0, 1, 1)])
def test_a_repair_leaves_the_floor_of_a_share(repair):
    scenario = system(7, 1e-15, repair, k=1)
    simulator = Simulator(scenario, 50_000, 0)
    simulator.reset(np.array([1, 5, 7]) / 7)
    simulator.step(np.full(50_000, 3))
    for before, after in zip((1, 5, 7), shock_counts(scenario, simulator.levels).T, strict=True):
        removed_more = stats.beta(repair.a, repair.b).sf(1 - np.arange(1, 9) / before)
        law = np.diff(repair.perfect + (1 - repair.perfect) * removed_more, prepend=0)
        assert repair.shock_matrix(7)[before] == pytest.approx(law)
        assert_shares(after, law)


def test_downtime_follows_the_erlang_time_of_failure():
    scenario = system(2, 1.0, k=3, copula=Copula())
    downtime = Simulator(scenario, 100_000, 0).step(np.zeros(100_000))[:, 3]
    ends = scenario.substep_ends
    failing = np.diff(1 - stats.erlang(2).sf(ends) ** 3, prepend=0)
    expected = failing @ scenario.downtime_cost(ends)
    assert abs(downtime.mean() - expected) < 4 * downtime.std() / np.sqrt(len(downtime))


def test_the_least_remaining_life_counts_the_shocks_to_go():
    components = [Component(4, Poisson(0.5)), Component(9, Poisson(3)), Component(2, Poisson(0.4))]
    scenario = BASE.replace(components=components, actions="remaining_life")
    assert scenario.lives == pytest.approx([8, 3, 5])
    levels = np.float32([[3 / 4, 4 / 9, 1 / 2]])  # 2, 1.67 and 2.5 to go
    assert picked(scenario, levels, np.array([2])).tolist() == [[True, True, False]]


def test_the_file_takes_a_whole_threshold(tmp_path):
    (path := tmp_path / "plant.toml").write_text(FILE.format("threshold = 4.0"))
    scenario = cbm_gym.load(path)
    assert scenario.components[0].process == Poisson(0.5) and scenario.features == ("poisson",)
    cbm_gym.save(scenario, path)
    assert cbm_gym.load(path) == scenario


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("threshold = 4.5", "line 10: .*threshold is 4.5; .*whole number of shocks"),
        ("threshold = 4.0000001", "line 10: .*threshold is 4.0000001"),
        ("threshold = 1e9", "line 10: .*from 1 to 50,000"),
        ("threshold = 4\nnoise = 1", "line 11: .*noise is 1; .*counted exactly"),
    ],
)
def test_the_file_refuses_fractions_of_a_shock_by_line(tmp_path, lines, message):
    (path := tmp_path / "plant.toml").write_text(FILE.format(lines))
    with pytest.raises(ValueError, match=message):
        cbm_gym.load(path)


def test_the_environment_starts_and_shows_whole_shocks():
    env = gym.make("CBM-v0", scenario=system(7), render_mode="ansi")
    with pytest.raises(ValueError, match="shocks must be a whole number"):
        env.reset(options={"levels": [1, 2.5, 0]})
    env.reset(options={"levels": [1, 6, 7]})
    assert "6 / 7 shocks" in env.render() and "7 / 7 shocks FAILED" in env.render()


def test_beliefs_give_the_exact_probability_of_failing():
    env = BeliefObservation(gym.make("CBM-v0", scenario=system(7, 2.0, k=1)))
    beliefs, _ = env.reset(seed=0)
    for action in (0, 0, 1, 2, 0, 3, 0):
        to_go = 7 - np.round(beliefs[:3] * 7)
        assert beliefs[6:] == pytest.approx(stats.poisson(2.8).sf(to_go - 1), rel=1e-4)
        beliefs = env.step(action)[0]
