"""The bound from levels told one inspection late, where failures are rare and dear."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from cbm_gym import Component, Gamma, Repair, load
from cbm_gym.baselines import solve
from cbm_gym.baselines.noisy.late_information import least_regret


def late_information_cost(scenario, cells=300):
    """The fast informed bound of one Gamma component, by plain sums over levels and readings."""
    [part], costs = scenario.components, scenario.costs
    levels = np.arange(cells) * part.threshold / (cells - 0.5)
    tops = levels + levels[1] / 2
    growth = stats.gamma(part.process.shape * scenario.interval, scale=1 / part.process.rate)
    beyond = growth.sf(tops - levels[:, None])
    wait = np.column_stack([-np.diff(beyond, prepend=1), beyond[:, -1]])
    imperfect = np.minimum(tops / levels.clip(1e-9)[:, None], 1)
    repair = np.diff(part.repair.perfect + (1 - part.repair.perfect) * imperfect, prepend=0)
    moves = np.stack([wait, repair @ wait], axis=1)
    edges = np.r_[-np.inf, np.linspace(0, part.threshold, 100), np.inf]
    read = np.diff(stats.norm.cdf(edges, levels[:, None], part.noise))
    paid, q = costs.inspection + np.array([0, costs.setup + costs.preventive]), np.zeros((cells, 2))
    for _ in range(150):
        working = np.minimum(*(moves[..., :-1] @ (read * q[:, [action]]) for action in (0, 1)))
        failed = moves[..., -1] * (costs.corrective + q[0, 0])
        q = paid + scenario.discount * (working.sum(axis=-1) + failed)
    return q[0].min()


@pytest.mark.slow
@pytest.mark.parametrize(("corrective", "perfect"), [(1e8, 1), (1e6, 0.5)])
def test_the_bound_lies_below_the_cost_of_its_controller(corrective, perfect):
    base = load("1oo2")
    scenario = base.replace(
        k=1,
        substep=0.12,
        discount_rate=0.06,
        actions="subset",
        costs=dataclasses.replace(base.costs, corrective=corrective, downtime=0),
        components=[Component(10, Gamma(4, 6), Repair(perfect), noise=1)],
        copula={},
    )
    fully_observed = solve(scenario.exact_sight(), cells=256, paths=50_000)
    regret = least_regret(scenario, fully_observed, 0.3, 0, False)
    truth = late_information_cost(scenario)
    assert fully_observed.cost - fully_observed.error + regret.at_least < truth
    # The bound's controller also sees the regret to come, so it recovers only most of the loss.
    assert regret.at_least > 2 / 3 * (truth - fully_observed.cost) > 0.02 * truth
