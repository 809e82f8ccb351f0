"""The compiled kernel does what the plain `transition` says, on the same draws."""

import dataclasses

import numpy as np
import pytest

import cbm_gym
from cbm_gym import Component, ComponentCosts, Copula, Costs, Gamma, Poisson, Repair, Wiener
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.simulator import Simulator
from cbm_gym.model.transition import Outcome, checkpoints, downtime_costs, transition

COPIES, SEED = 500, 3
KINDS = [
    Component(10, Gamma(25 / 9, 20 / 9), Repair(0.5, 2, 1), count=2),
    Component(3, Wiener(0.3, 0.6), Repair(0.2), costs=ComponentCosts(0.4, 3)),
    Component(7, Poisson(1.5), Repair(0.3, 0.5, 0.5), count=2),
]
BASE = cbm_gym.load("4oo5").replace(k=3, interval=1.25, substep=0.03)
MIXED = BASE.replace(components=KINDS, costs=Costs(0.3, 25, 5, 2, 1, failed=0.5))
NOISY = MIXED.replace(components=[*(dataclasses.replace(c, noise=1) for c in KINDS[:2]), KINDS[2]])
SCENARIOS = {
    "paper": BASE,
    "many": cbm_gym.load("40oo50").replace(k=25),
    "many-with-a-crew": cbm_gym.load("crew-40oo50").replace(k=25),
    "shocks": BASE.replace(components=[Component(3, Poisson(0.5), Repair(0.5), count=5)]),
    **{
        f"{name}-{actions}-{crew}": scenario.replace(actions=actions, crew=crew)
        for name, scenario in (("mixed", MIXED), ("noisy", NOISY))
        for actions in ("worst", "subset", "remaining_life")
        for crew in (None, 2)
    },
    **{
        family: MIXED.replace(copula=Copula(family, tau=0.6, df=3 if family == "t" else None))
        for family in ("frank", "gumbel", "normal", "t")
    },
    "matrix": MIXED.replace(copula=Copula("normal", tau=-0.1)),
}


def gauge_normals(scenario):
    """The noise of the first period's readings, read off components that do not wear."""
    still = Component(1, Gamma(1e-3, 1e30), noise=0.05, count=scenario.n)
    simulator = Simulator(scenario.replace(components=[still], actions="worst"), COPIES, SEED)
    simulator.reset(0.5)
    simulator.step(np.zeros(COPIES))
    return (simulator.observations - simulator.levels) / np.float32(0.05)


def random_actions(scenario, rng):
    if scenario.action_set.counted:
        return rng.integers(scenario.max_picks + 1, size=COPIES)
    return rng.random((COPIES, scenario.n)) < rng.random((COPIES, 1))


def test_the_scenarios_cover_every_feature():
    covered = {feature for scenario in SCENARIOS.values() for feature in scenario.features}
    assert covered == {"crew", "costs", "noise", "poisson"}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_kernel_follows_the_transition(name):
    scenario, rng = SCENARIOS[name], np.random.default_rng(0)
    simulator = Simulator(scenario, COPIES, SEED)
    # Eighths give many ties, failed components and failed systems.
    eighths = rng.integers(0, 9, (COPIES, scenario.n)) + rng.integers(0, 5, (COPIES, 1))
    simulator.reset(np.minimum(eighths / 8, 1))
    before, actions, draws = simulator.save(), random_actions(scenario, rng), simulator.draw()
    peaks = sample_paths(scenario, COPIES, SEED).peak
    kept = kept_fractions(scenario, COPIES, SEED)
    outcome = Outcome(kept, draws.growth, peaks, gauge_normals(scenario))

    state, costs = transition(scenario, before, actions, outcome)

    assert simulator.advance(draws, actions) == pytest.approx(costs, rel=1e-12)
    assert (costs > 0).any(axis=0).all() and (costs[:, 1:] == 0).any(axis=0).all()
    assert state.levels.dtype == state.observations.dtype == np.float32
    assert np.array_equal(simulator.levels, state.levels)
    assert np.abs(simulator.observations - state.observations).max() < 1e-6


@pytest.mark.parametrize("scenario", [BASE, NOISY])
def test_a_saved_state_continues_in_another_simulator(scenario):
    first, second, ones = Simulator(scenario, 40, 0), Simulator(scenario, 40, 1), np.ones(40)
    for _ in range(4):
        first.step(ones)
    saved, draws = first.save(), first.draw()
    costs = first.advance(draws, ones)
    second.restore(saved)
    assert np.array_equal(second.advance(draws, ones), costs)
    assert all(map(np.array_equal, first.save(), second.save()))
    second.restore(first.save(slice(5, 7)), slice(0, 2))
    assert np.array_equal(second.observations[:2], first.observations[5:7])


def test_a_slice_of_a_period_costs_the_mean_of_its_substeps():
    scenario = BASE.replace(interval=1.0, substep=0.1)
    assert checkpoints(scenario, 4).tolist() == [3, 5, 8, 10]
    assert checkpoints(scenario, 99).tolist() == list(range(1, 11))
    assert downtime_costs(scenario, 4)[1] == pytest.approx(
        scenario.downtime_cost([0.4, 0.5]).mean()
    )
