"""The spaces of observations and actions, which every view of the simulator shares."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cbm_gym.model.actions import action_count
from cbm_gym.model.context import SLOTS, Context, observation_size
from cbm_gym.model.scenario import Scenario


def observation_space(scenario: Scenario) -> spaces.Box:
    return spaces.Box(0.0, 1.0, (scenario.n,), np.float32)


def action_space(scenario: Scenario) -> spaces.Space[Any]:
    if scenario.action_set.counted:
        return spaces.Discrete(action_count(scenario))
    return spaces.MultiBinary(scenario.n)


def context_spaces(context: Context) -> tuple[spaces.Box, spaces.MultiBinary]:
    """The observation space and the action space that all drawn systems share."""
    return spaces.Box(0.0, 1.0, (observation_size(context),), np.float32), spaces.MultiBinary(SLOTS)


class FloatMultiBinary(spaces.MultiBinary):
    """RecurrentPPO stores actions in their space's dtype, and its loss then fails on int8.

    Users' saved models refer to this class, so it must keep its name and its module.
    """

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.dtype = np.dtype(np.float32)  # type: ignore[assignment]

    def sample(self, *args: Any, **kwargs: Any) -> Any:
        """Gymnasium can only sample whole numbers."""
        whole_numbers = spaces.MultiBinary(self.n, seed=self.np_random)
        return whole_numbers.sample(*args, **kwargs).astype(self.dtype)
