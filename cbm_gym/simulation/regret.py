"""The regret of a period's actions: by the solution's Q, and by the outcome where Q is doubtful.

Just below its threshold, a component's risk can rise too steeply for a grid. The optimal policy
seldom leaves one there, but a policy that runs to failure does so in every life. The period's cost
plus the next state's value has the true Q as its mean, so it stands in where the regret is large
enough to bear its noise.
"""

from typing import Protocol

import numpy as np

from cbm_gym.model.actions import picked
from cbm_gym.model.costs import failure_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.simulator import Simulator

_LARGE_REGRET = 1 / 32  # of a system failure


class ActionValues(Protocol):
    """What the estimator asks of an exact solution."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def doubtful_headroom(self) -> float: ...

    def value(self, observations: np.ndarray) -> np.ndarray: ...

    def regret(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray: ...


class Regrets:
    """The regret of each action in the simulator's present states: Q − V, of shape (B,)."""

    def __init__(self, solution: ActionValues, simulator: Simulator, actions: np.ndarray) -> None:
        scenario, levels, seen = simulator.scenario, simulator.levels, simulator.observations
        # The readings choose a subset, and the true levels set its price.
        counted = solution.scenario.action_set.counted
        chosen = actions if counted else picked(scenario, seen, actions)
        self._expected = np.asarray(solution.regret(levels, chosen), dtype=np.float64)

        rows = np.flatnonzero(self._expected > _LARGE_REGRET * failure_cost(scenario))
        steep = (levels[rows] > 1 - solution.doubtful_headroom) & (levels[rows] < 1)
        left_alone = ~picked(scenario, seen[rows], actions[rows])
        rows = rows[(steep & left_alone).any(axis=1)]
        self._solution, self._doubtful, self._levels = solution, rows, levels[rows]

    def settled(self, costs: np.ndarray, simulator: Simulator) -> np.ndarray:
        """The regrets, once the simulator has run the period at these `costs` (B, parts)."""
        rows, regrets = self._doubtful, self._expected.copy()
        if len(rows):
            values = self._solution.value(np.concatenate([self._levels, simulator.levels[rows]]))
            before, after = values.reshape(2, -1)
            regrets[rows] = costs[rows].sum(axis=1) + simulator.scenario.discount * after - before
        return regrets
