"""Stable-Baselines3's PPO and DQN with every default but the discount, on one environment."""

from functools import partial

from stable_baselines3 import DQN, PPO

from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.sb3.mlp import networks_of
from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.agents.tuning import Settings
from cbm_gym.model.scenario import Scenario


def _learner(kind: type[PPO | DQN], scenario: Scenario, seed: int, settings: Settings) -> Learner:
    env = MaintenanceVecEnv(scenario, cost_parts=False)
    model = kind("MlpPolicy", env, gamma=scenario.discount, seed=seed, device="cpu")
    return Learner(model, lambda: networks_of(model))


ppo, dqn = partial(_learner, PPO), partial(_learner, DQN)
