"""Stable-Baselines3 training, and saved policies that run without torch."""

from typing import TYPE_CHECKING

from cbm_gym.agents.agent import Agent, load_agent
from cbm_gym.agents.shipping import pretrained
from cbm_gym.support.lazy import lazy_exports

if TYPE_CHECKING:
    from cbm_gym.agents.sb3.training import train
    from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv

__all__ = ["Agent", "MaintenanceVecEnv", "load_agent", "pretrained", "train"]
__getattr__ = lazy_exports(
    __name__, {"MaintenanceVecEnv": ".sb3.vec_env", "train": ".sb3.training"}
)
