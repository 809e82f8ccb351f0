"""What the rules and the best-known policy share: one stored form, and a description."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cbm_gym.model.policy import ScenarioPolicy
from cbm_gym.model.scenario import Scenario

Parameters = dict[str, Any]  # the keywords of any one subclass


@dataclass(frozen=True, eq=False, repr=False)
class BaselinePolicy(ScenarioPolicy):
    """A deterministic policy. A subclass's own fields hold JSON values."""

    scenario: Scenario

    def parameters(self) -> Parameters:
        """The keywords that rebuild this policy, given its scenario."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}

    @cached_property
    def _kinds(self) -> np.ndarray:
        return np.array(self.scenario.kinds)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.scenario.name}: {self}>"

    @abstractmethod
    def __str__(self) -> str:
        """What the policy does, in words."""
