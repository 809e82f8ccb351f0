"""The training algorithms, by name. Nothing here needs torch."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Literal, NamedTuple

from cbm_gym.agents import tuning
from cbm_gym.agents.policy import (
    AfterStatePolicy,
    AgentPolicy,
    MlpPolicy,
    Networks,
    distinct_actions,
)
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

Track = Literal["model-free", "informed"]

_FEATURES = ("crew", "costs", "noise", "poisson")


class Learner(NamedTuple):
    """A Stable-Baselines3 model, and a function that copies out the networks of its policy."""

    model: "BaseAlgorithm"
    networks: Callable[[], Networks]


class Algorithm(NamedTuple):
    """How an agent is named, set up, trained and run."""

    label: str
    track: Track
    description: str  # what it is and what it knows
    source: str  # "module:function" in `agents/sb3/`, from (scenario, seed, settings) to a Learner
    settings: Callable[[Scenario], tuning.Settings]
    policy: Callable[[Scenario, Networks], AgentPolicy]
    features: tuple[str, ...] = _FEATURES  # those of a scenario that it supports
    most_subsets: int | None = None  # the limit of one that needs an output for each subset

    def learner(self, scenario: Scenario, seed: int, settings: tuning.Settings) -> Learner:
        """Import torch, and build the untrained model."""
        module, function = self.source.split(":")
        build = getattr(import_module(f"cbm_gym.agents.sb3.{module}"), function)
        learner: Learner = build(scenario, seed, settings)
        return learner

    def why_unfit(self, scenario: Scenario) -> str:
        """Why it cannot act in the scenario's action space, or nothing if it can."""
        limit = self.most_subsets
        if limit is None or scenario.action_set.counted or distinct_actions(scenario) <= limit:
            return ""
        listed = f"at most {limit}" if limit else "none"
        return (
            f"{scenario.name} has actions = 'subset': it needs one output for each of the "
            f"{distinct_actions(scenario):,} subsets, and lists {listed}"
        )


_PUBLIC = "which sees only the environment's observations and rewards"
_INFORMED = "which knows the costs and the structure, and learns from the simulator's own draws"

ALGORITHMS = {
    "ppo": Algorithm(
        label="After-state PPO",
        track="informed",
        description=f"a value of after-states, fitted inside PPO's loop, {_INFORMED}",
        source="ppo:learner",
        settings=tuning.ppo,
        policy=AfterStatePolicy,
    ),
    "dqn": Algorithm(
        label="After-state DQN",
        track="informed",
        description=f"a value of after-states, fitted inside DQN's loop, {_INFORMED}",
        source="dqn:learner",
        settings=tuning.dqn,
        policy=AfterStatePolicy,
    ),
    "mlp_ppo": Algorithm(
        label="PPO (MLP)",
        track="model-free",
        description=f"Stable-Baselines3's PPO with tuned settings, {_PUBLIC}",
        source="mlp_ppo:learner",
        settings=tuning.mlp_ppo,
        policy=MlpPolicy,
    ),
    "mlp_dqn": Algorithm(
        label="DQN (MLP)",
        track="model-free",
        description=f"Stable-Baselines3's DQN with tuned settings, {_PUBLIC}",
        source="mlp_dqn:learner",
        settings=tuning.mlp_dqn,
        policy=MlpPolicy,
        most_subsets=64,
    ),
    "stock_ppo": Algorithm(
        label="Stock PPO",
        track="model-free",
        description=f"Stable-Baselines3's PPO with untuned defaults, {_PUBLIC}",
        source="stock:ppo",
        settings=tuning.stock,
        policy=MlpPolicy,
    ),
    "stock_dqn": Algorithm(
        label="Stock DQN",
        track="model-free",
        description=f"Stable-Baselines3's DQN with untuned defaults, {_PUBLIC}",
        source="stock:dqn",
        settings=tuning.stock,
        policy=MlpPolicy,
        most_subsets=0,
    ),
}


def algorithm(name: str) -> Algorithm:
    """The algorithm that a user named."""
    return ALGORITHMS[choice("agent", name, ALGORITHMS)]
