"""Scores where failures are far too rare to meet, against closed forms and a Markov chain."""

import dataclasses

import check_dear_failures as chain
import numpy as np
import pytest
from scipy import stats

from cbm_gym import Scenario, evaluate
from cbm_gym.baselines import never, reference, solve
from cbm_gym.baselines.heuristics.measuring import measure
from cbm_gym.baselines.heuristics.rules.threshold import ThresholdRule
from cbm_gym.evaluation.scoring import evaluate_all

pytestmark = pytest.mark.filterwarnings("ignore:a period has fewer than ten")

DISCOUNT = np.exp(-0.2)
GAMMA = {"family": "gamma", "shape": 4, "rate": 6}


def system(n=1, k=1, corrective=1e8, downtime=0, threshold=10, process=GAMMA, **fields):
    costs = {"inspection": 0.15, "setup": 1, "preventive": 1}
    return Scenario(
        k=k,
        interval=1,
        discount_rate=0.2,
        costs=costs | {"corrective": corrective, "downtime": downtime},
        components=[{"count": n, "threshold": threshold, "process": process}],
        **{"substep": 0.1} | fields,
    )


def rule(scenario, level):
    return ThresholdRule(scenario, 1, [level] * scenario.n, [level] * scenario.n)


def chain_cost(scenario, level, cells=1000):
    """The cost of one component that is renewed from `level`, on cells with an edge there."""
    edges = np.linspace(0, 10, cells + 1)
    starts = np.append(0, (edges[1:] + edges[:-1]) / 2)
    renewed = starts >= 10 * level
    above = stats.gamma(4, scale=1 / 6).sf(edges - np.where(renewed, 0, starts)[:, None])
    moves = np.column_stack([np.zeros(cells + 1), -np.diff(above)])
    moves[:, 0] = above[:, -1]
    costs = 0.15 + 2 * renewed + DISCOUNT * scenario.costs.corrective * above[:, -1]
    return np.linalg.solve(np.eye(cells + 1) - DISCOUNT * moves, costs)[0]


def renewing_cost(scenario, failed_by):
    """The cost of renewing everything in each period, given P(failed by each sub-step)."""
    pm = 1 + scenario.n
    downtime = np.diff(failed_by, prepend=0) @ scenario.downtime_cost(scenario.substep_ends)
    failure = DISCOUNT * (scenario.costs.corrective - pm) * failed_by[-1]
    return (0.15 + pm + downtime + failure) / (1 - DISCOUNT)


def holds(truth, cost, error, within):
    return abs(cost - truth) <= 1.5 * error and error < within * truth


@pytest.mark.parametrize(("corrective", "level"), [(1e4, 0.7), (1e6, 0.6), (1e8, 0.5), (1e8, 0.7)])
def test_one_component_costs_what_its_markov_chain_does(corrective, level):
    scenario = system(corrective=corrective)
    truth = chain_cost(scenario, level)
    plain = evaluate(rule(scenario, level), scenario, episodes=4000, reference=False)
    assert holds(truth, plain.cost, plain.cost_error, within=0.1)
    measured = measure(rule(scenario, level), 0, seconds=0.05)
    assert holds(truth, measured.cost, measured.error, within=0.1)


@pytest.mark.parametrize(("level", "within"), [(0.6, 0.2), (0.3, 20)])
def test_the_risk_after_imperfect_repairs_is_that_of_a_markov_chain(level, within):
    scenario, policy = chain.system(perfect=0.5), chain.Rule(level, every=1)
    result = evaluate(policy, scenario, episodes=4096, reference=False)
    assert holds(chain.true_cost(scenario, policy), result.cost, result.cost_error, within)


@pytest.mark.slow
def test_a_gap_to_the_optimum_holds_the_truth():
    scenario = system(corrective=1e6)
    levels, solution = (0.4, 0.6, 0.8), solve(scenario, progress=False)
    results = evaluate_all([rule(scenario, x) for x in levels], scenario, reference=solution)
    for level, result in zip(levels, results, strict=True):
        assert holds(chain_cost(scenario, level), result.cost, result.cost_error, within=0.1)


@pytest.mark.parametrize(("n", "k", "threshold"), [(3, 2, 2.6), (30, 28, 2.3)])
def test_independent_components_cost_what_the_binomial_says(n, k, threshold):
    scenario = system(n, k, downtime=1e9, threshold=threshold)
    each = stats.gamma(4 * scenario.substep_ends, scale=1 / 6).sf(threshold)
    truth = renewing_cost(scenario, stats.binom(n, each).sf(n - k))
    result = evaluate(rule(scenario, 0), scenario, episodes=500, reference=False)
    assert truth > 1.5 * renewing_cost(scenario, 0 * each)
    assert holds(truth, result.cost, result.cost_error, within=0.05)


def test_a_dependent_pair_costs_what_its_copula_says():
    scenario = system(2, threshold=4, substep=1, copula={"family": "gumbel", "tau": 0.5})
    one = stats.gamma(4, scale=1 / 6).sf(4)
    both = 2 * one + np.expm1(2**0.5 * np.log1p(-one))  # 1 − 2u + C(u, u), with θ = 2
    result = evaluate(rule(scenario, 0), scenario, episodes=2000, reference=False)
    assert holds(renewing_cost(scenario, np.array([both])), result.cost, result.cost_error, 0.15)


def test_a_large_dependent_system_puts_what_it_cannot_see_into_the_error():
    scenario = system(8, 8, threshold=4, substep=1, copula={"family": "gumbel", "tau": 0.5})
    any_one = -np.expm1(8**0.5 * np.log1p(-stats.gamma(4, scale=1 / 6).sf(4)))
    truth = renewing_cost(scenario, np.array([any_one]))
    eager = rule(scenario, 0)
    seen = renewing_cost(scenario, np.zeros(1))
    known = dataclasses.replace(
        reference("16oo20"), scenario=scenario, policy=never(scenario), lower_bound=0
    )
    result = evaluate(eager, scenario, episodes=500, reference=known)
    assert result.plain_cost == pytest.approx(seen) and truth > 3 * seen
    assert min(result.plain_cost_error, result.gap_error * known.cost) > truth - seen
    assert measure(eager, 0, seconds=0).error > truth - seen


class Periodic:
    def start_episodes(self, count):
        self.age = 0

    def __call__(self, levels):
        self.age += 1
        return np.full(len(levels), int(self.age % 7 == 1 and self.age > 1))


def test_a_risk_that_builds_up_over_many_periods_stays_within_the_error():
    """A calendar lets a component fail only from states that no episode reaches."""
    scenario = system(corrective=1e8)
    by_period = np.diff(stats.gamma(4 * np.arange(1, 8), scale=1 / 6).sf(10), prepend=0)
    cycle = 2 * DISCOUNT**7 + 1e8 * by_period @ DISCOUNT ** np.arange(1, 8)
    truth = 0.15 / (1 - DISCOUNT) + cycle / (1 - DISCOUNT**7)
    for seed in range(8):
        result = evaluate(Periodic(), scenario, seed, episodes=500, reference=False)
        assert abs(result.cost - truth) <= result.cost_error
