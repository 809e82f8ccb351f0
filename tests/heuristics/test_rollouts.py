import numpy as np
import pytest

import cbm_gym
from cbm_gym.baselines import failed_only, never
from cbm_gym.baselines.heuristics.measuring import measure
from cbm_gym.baselines.heuristics.rollouts import PathSample, rollout_weights
from cbm_gym.baselines.heuristics.rules.risk import RiskRule
from cbm_gym.model.processes import Gamma


def renewal_cost(scenario):
    """One component, replaced on failure, in closed form: a discounted renewal process."""
    component, discount = scenario.components[0], scenario.discount
    periods = np.arange(1, 200)
    working = component.process.cdf(component.threshold, periods * scenario.interval)
    cycle = -np.diff(working, prepend=1) @ discount**periods
    costs = scenario.costs
    return costs.inspection / (1 - discount) + costs.corrective * cycle / (1 - cycle)


@pytest.fixture
def single(quick):
    costs = {"inspection": 0.1, "corrective": 15, "downtime": 0, "setup": 1, "preventive": 1}
    part = {"threshold": 6, "process": Gamma(1, 1)}
    return quick("1oo2", k=1, costs=costs, components=[part], copula={"family": "independence"})


@pytest.mark.parametrize("rate", [1.0, 0.01, 1e-9])
def test_the_weights_sum_to_the_endless_discount(quick, rate):
    weights = rollout_weights(quick("1oo2", discount_rate=rate))
    assert weights.sum() == pytest.approx(1 / -np.expm1(-1.2 * rate))
    assert len(weights) < 100


def test_an_episode_too_long_to_simulate_is_refused(quick):
    with pytest.raises(ValueError, match=r"interval = 0\.0001 is too short"):
        rollout_weights(quick("1oo2", interval=1e-4, substep=1e-5))


def test_a_measurement_covers_the_closed_form_as_often_as_it_claims(single):
    truth = renewal_cost(single)
    results = [measure(never(single), seed, seconds=0) for seed in range(60)]
    scores = np.array([(result.cost - truth) / result.error for result in results])
    assert (abs(scores) < 1).mean() >= 0.88
    assert 0.3 < scores.std() < 0.7
    assert abs(scores.mean()) < 0.2


def test_a_measurement_stops_at_its_target(single):
    result = measure(never(single), 0, seconds=1e3, target=0.004)
    assert 0.002 < result.error / result.cost <= 0.004


@pytest.mark.parametrize("name", [pytest.param("4oo5", marks=pytest.mark.slow), "mixed-8oo10"])
def test_the_sample_and_the_measurement_agree_with_plain_simulation(quick, name):
    scenario = quick(name)
    sample = PathSample(scenario, np.random.SeedSequence(0), seconds=0.02)
    inspections = scenario.costs.inspection / (1 - scenario.discount)
    for policy in RiskRule(scenario, 1.5, 2, 0.6), failed_only(scenario):
        plain = cbm_gym.evaluate(policy, scenario, episodes=8000, reference=False)
        measured = measure(policy, 0, seconds=0.4)
        assert abs(measured.cost - plain.cost) < 1.5 * np.hypot(measured.error, plain.cost_error)
        assert sample.costs([policy], 200_000, 0)[0] + inspections == pytest.approx(
            plain.cost, rel=0.02
        )
