"""The spaces in which a scored policy sees a scenario: its own, or those of a context."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.envs import spaces
from cbm_gym.model import context as contexts
from cbm_gym.model.actions import action_masks, checked_actions
from cbm_gym.model.context import Context
from cbm_gym.model.drawn import LONGEST_HORIZON, seed_of
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import invalid_answer

Wrap = Callable[[Any], Any]  # from an environment to the wrapped one


class MissingWrappersError(ValueError):
    """A policy would not act as it did in training. Passing `wrap` or `wrappers` mends that."""


class Interface:
    """What `MaintenanceEnv` shows of the simulator.

    Attributes:
        context: None here, and the name of the context in a `ContextInterface`.
        masked: Whether the environment offers `action_masks`.
        time_limit: The environment's default `spec.max_episode_steps`.
        cost_scale: A reward is minus the cost over this.
        facts: What each info holds besides the parts of the cost.
    """

    context: Context | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.observation_space = spaces.observation_space(scenario)
        self.action_space = spaces.action_space(scenario)
        self.masked = scenario.crew is not None
        self.time_limit, self.cost_scale = scenario.horizon, 1.0
        self.facts: dict[str, float] = {}

    def observations(self, readings: np.ndarray) -> np.ndarray:
        """A new array for the policy, from the simulator's observations (B, N)."""
        return readings.copy()

    def masks(self, readings: np.ndarray) -> np.ndarray | None:
        return action_masks(self.scenario, readings) if self.masked else None

    def actions(self, answer: ArrayLike, readings: np.ndarray) -> np.ndarray:
        """The simulator's actions, from the policy's answer to these `readings`."""
        try:
            return self._checked(answer, len(readings))
        except ValueError as error:
            raise invalid_answer(self.observations(readings), error) from None

    def _checked(self, answer: ArrayLike, count: int) -> np.ndarray:
        return checked_actions(self.scenario, answer, count)


class ContextInterface(Interface):
    """What `DrawnEnv` shows of the simulator."""

    def __init__(self, scenario: Scenario, context: Context) -> None:
        self.scenario, self.context = scenario, contexts.checked_context(context)
        self._description = contexts.describe(scenario, self.context)
        self.observation_space, self.action_space = spaces.context_spaces(self.context)
        self.masked = False
        self.time_limit, self.cost_scale = LONGEST_HORIZON, contexts.cost_scale(scenario)
        seed = seed_of(scenario.name)
        self.facts = {
            "system": -1 if seed is None else seed,
            "discount": scenario.discount,
            "cost_scale": self.cost_scale,
        }

    def observations(self, readings: np.ndarray) -> np.ndarray:
        observations = np.tile(self._description, (len(readings), 1))
        observations[:, : self.scenario.n] = readings
        return observations

    def _checked(self, answer: ArrayLike, count: int) -> np.ndarray:
        return contexts.system_actions(self.scenario, contexts.checked_picks(answer, count))
