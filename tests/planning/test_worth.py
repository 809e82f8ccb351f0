"""The long-run figures and the alternatives, against renewal theory and independent costs."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import cbm_gym
from cbm_gym import Component, Gamma, Repair, Wiener
from cbm_gym.model.simulator import Simulator
from cbm_gym.planning.alternatives import alternatives
from cbm_gym.planning.long_run import long_run

COSTS = {"inspection": 2, "corrective": 250, "downtime": 40, "setup": 5, "preventive": 30}
RATE = 0.08


def plant(repair=None, **costs):
    component = Component(5, Gamma(4, 4), repair or Repair())
    return cbm_gym.Scenario(
        k=1, interval=1, discount_rate=RATE, costs=COSTS | costs, components=[component]
    )


def failed_by(time):
    return stats.gamma.sf(5, 4 * time, scale=1 / 4)


def test_running_to_failure_costs_what_the_independent_solver_says():
    scenario = cbm_gym.load("1oo2")
    failing, schedule = alternatives(scenario, [scenario.interval], seed=0)
    assert (failing.name, schedule.name) == ("run_to_failure", "fixed_schedule")
    assert failing.cost == pytest.approx(167.4, rel=0.003) and failing.error < 0.6
    # With the paper's imperfect repairs, a schedule is dearer than the optimum.
    assert schedule.cost > 56.88


def test_the_best_schedule_is_that_of_block_replacement():
    def cost(time):
        down = integrate.quad(lambda t: np.exp(-RATE * t) * failed_by(t), 0, time)[0]
        price = 35 + (250 - 35) * failed_by(time)
        return (price * np.exp(-RATE * time) + 40 * down) / -np.expm1(-RATE * time)

    best = optimize.minimize_scalar(cost, bounds=(1, 5))
    schedule = alternatives(plant(), [1], seed=0)[1]
    assert schedule.cost == pytest.approx(best.fun, rel=1e-3)
    assert abs(schedule.cost - best.fun) < schedule.error
    assert schedule.interval == pytest.approx(best.x, abs=0.05)


def test_a_simulated_schedule_agrees_where_repair_is_almost_perfect():
    exact = alternatives(plant(), [1], seed=0)[1]
    simulated = alternatives(plant(Repair(1 - 1e-9)), [1], seed=0)[1]
    assert 0 < simulated.error < 0.02 * exact.cost
    assert simulated.cost == pytest.approx(exact.cost, abs=1.5 * simulated.error)


def test_a_wiener_component_runs_to_failure_as_in_the_environment():
    scenario = plant().replace(components=[Component(5, Wiener(1, 2))], interval=0.5, substep=0.05)
    failing = alternatives(scenario, [0.5], seed=0)[0]
    simulator, costs = Simulator(scenario, 4000, seed=1), 0
    for period in range(scenario.horizon):
        costs += scenario.discount**period * simulator.step(np.zeros(4000, int)).sum(axis=1)
    assert failing.cost == pytest.approx(costs.mean(), rel=0.02)


def test_a_schedule_may_span_more_substeps_than_a_period_can():
    scenario = plant(Repair(1 - 1e-9)).replace(interval=0.002, substep=0.00002)
    schedule, exact = alternatives(scenario, [0.002], 0)[1], alternatives(plant(), [1], 0)[1]
    assert schedule.cost == pytest.approx(exact.cost, abs=1.5 * schedule.error)


def test_running_to_failure_chooses_its_own_interval():
    costs = [alternatives(plant(), [interval], 0)[0].cost for interval in (0.1, 2, 30)]
    best = alternatives(plant(), [0.1, 2, 30], 0)[0]
    assert best.cost == min(costs) and best.interval == [0.1, 2, 30][np.argmin(costs)]


@pytest.mark.parametrize("downtime", [40, 0])
def test_the_long_run_is_that_of_the_renewal_reward_theorem(downtime):
    cycle = 1 + np.sum(1 - failed_by(np.arange(1, 40)))
    life = integrate.quad(lambda t: 1 - failed_by(t), 0, 40)[0] + 0.01 / 2
    found = long_run(lambda levels: np.zeros(len(levels), int), plant(downtime=downtime), seed=0)
    expected = (2 + (250 + downtime * (cycle - life)) / cycle, 1 / cycle, life / cycle)
    for (mean, error), truth in zip(found, expected, strict=True):
        assert abs(mean - truth) < 1.5 * error < 0.015 * truth


@pytest.mark.filterwarnings("ignore:setup")
def test_a_system_without_costs_costs_nothing_and_still_fails():
    free = plant(**dict.fromkeys(COSTS, 0))
    found = long_run(lambda levels: np.zeros(len(levels), int), free, seed=0)
    cycle = 1 + np.sum(1 - failed_by(np.arange(1, 40)))
    assert found.cost == (0, 0) and found.failures.mean == pytest.approx(1 / cycle, rel=0.01)


def test_failures_that_no_episode_met_are_still_within_the_error():
    found = long_run(lambda levels: np.ones(len(levels), int), plant(), seed=0)
    assert found.failures.mean < 1e-5
    assert abs(found.failures.mean - failed_by(1)) < found.failures.error < 1e-3
