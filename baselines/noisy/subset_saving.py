"""What a free choice of subsets saves over "the n worst", where only the latter can be solved."""

import dataclasses

import numpy as np

from cbm_gym.baselines.exact.detail import ROUGH
from cbm_gym.baselines.exact.solving import on_sorted_states
from cbm_gym.baselines.exact.symmetric.bellman import GridProblem
from cbm_gym.baselines.exact.symmetric.choices import count_choices
from cbm_gym.baselines.exact.symmetric.period import describe_period
from cbm_gym.baselines.exact.symmetric.states import count_states
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.progress import progress

_CELLS = (8, 10)
_MOST_ACTION_COSTS = 400_000_000  # a few seconds a sweep; they are never held at once
_TOLERANCE = 1e-4


def serves(subsets: Scenario) -> bool:
    """Whether the components are identical, and few enough to try every subset on coarse grids."""
    if not on_sorted_states(subsets, "continuous"):
        return False
    states = count_states(subsets.n, subsets.spares, max(_CELLS))
    return states * count_choices(subsets) <= _MOST_ACTION_COSTS


def saving_at_most(subsets: Scenario, seed: int, show: bool) -> float:
    """Twice the larger saving on two coarse grids, the iterations' slack included.

    Most of a grid's error is common to both action sets and cancels. The factor allows for the
    rest. Where "the n worst" is already best, a sweep or two from its values shows that.
    """
    period = describe_period(subsets, ROUGH, np.random.default_rng(seed))
    counted = dataclasses.replace(period, scenario=subsets.replace(actions="worst"))
    savings = []
    with progress(description="Trying every subset", unit="sweep", enabled=show) as bar:
        for cells in _CELLS:
            worst = GridProblem(counted, cells, bar.update).solve(_TOLERANCE)
            free = GridProblem(period, cells, bar.update).solve(2 * _TOLERANCE, worst.table)
            savings.append(max(worst.cost - free.cost, 0) + worst.bound + free.bound)
    return 2 * float(max(savings))
