import numpy as np
import pytest

import cbm_gym
from cbm_gym import Component, Copula, Costs, Gamma, Poisson, Repair
from cbm_gym.baselines import lower_bound, solve
from cbm_gym.baselines.bounds import moves

COSTS = Costs(inspection=0.1, corrective=20, downtime=3, setup=1, preventive=1)


def shocks(threshold, count=1):
    return Component(threshold, Poisson(threshold / 7), Repair(0.3, 2, 1), count=count)


def system(k, *components, **fields):
    usual = {"interval": 1, "discount_rate": 0.05, "substep": 0.05, "costs": COSTS}
    return cbm_gym.Scenario(k=k, components=components, **usual | fields)


@pytest.mark.parametrize(("threshold", "cells"), [(1, 2), (3, 8), (5, 64), (13, 32), (50, 16)])
def test_the_grid_never_rounds_up_and_a_fine_one_loses_nothing(threshold, cells):
    group, counts = shocks(threshold), np.arange(threshold + 1)
    cell_of = counts * cells // threshold
    values = np.random.default_rng(0).random(cells + 1).cumsum()
    values = values[moves.occupied_cells(group, cells)]
    shares = -np.diff(group.process.at_least(counts, 2.0), append=0)
    true = [
        values[cell_of[np.minimum(counts[:, None] + counts, threshold)]] @ shares,
        group.repair.shock_matrix(threshold) @ values[cell_of],
        counts[:, None] + counts >= threshold,
    ]
    growth = moves.RoundedGrowth.marginal([group], 2.0, cells)
    fatal = moves.cells_to_failure(group, np.float32(counts / threshold), cells)
    on_grid = [
        growth.expect(values[None, None, None]).ravel()[cell_of],
        (moves.repair_matrix(group, cells) @ values)[cell_of],
        cell_of[:, None] + fatal >= cells,
    ]
    for rounded, exact in zip(on_grid, true, strict=True):
        assert (rounded <= exact + 1e-9).all()
        assert np.allclose(rounded, exact) == (cells >= 2 * threshold)


@pytest.mark.parametrize("threshold", [1, 5])
def test_nearly_tight_for_one_component(threshold):
    scenario = system(1, shocks(threshold))
    assert 0.97 < lower_bound(scenario, effort=0.05).value / solve(scenario).cost < 1 + 1e-4


@pytest.mark.parametrize(
    "copula", [Copula(), pytest.param(Copula("gumbel", tau=0.5), marks=pytest.mark.slow)]
)
def test_below_but_near_the_optimum_of_unlike_components(copula):
    scenario = system(4, shocks(3, 3), shocks(5, 2), actions="subset", crew=3, copula=copula)
    assert 0.7 < lower_bound(scenario, effort=0.06).value / solve(scenario).cost < 1


def test_below_but_near_the_optimum_beside_a_continuous_component_that_never_fails():
    idle = Component(1e6, Gamma(1, 1))
    alone, beside = system(3, shocks(3, 3)), system(4, shocks(3, 3), idle)
    assert 0.7 < lower_bound(beside, effort=0.06).value / solve(alone).cost < 1
