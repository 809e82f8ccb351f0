"""`mlp_dqn`: Stable-Baselines3's own DQN, on the public environment alone."""

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.policy import listed_actions
from cbm_gym.agents.sb3.mlp import ListedActions, linear_decay, network, networks_of, normalized
from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.agents.tuning import MlpDqnSettings, usable_pool
from cbm_gym.model.scenario import Scenario


def learner(scenario: Scenario, seed: int, settings: MlpDqnSettings) -> Learner:
    """The untrained model."""
    pool = usable_pool(scenario, settings["pool"])
    env: VecEnv = MaintenanceVecEnv(scenario, settings["copies"], cost_parts=False, pool=pool)
    if not scenario.action_set.counted:
        env = ListedActions(env, listed_actions(scenario))
    # A shorter horizon is easier to learn. The score still uses the scenario's own discount.
    gamma = min(scenario.discount, settings["max_discount"])
    scaled = normalized(ScaledNormalize, env, gamma)
    scaled.scale, scaled.centring = settings["reward_scale"], settings["reward_centring"]
    model = DQN(
        "MlpPolicy",
        scaled,
        gamma=gamma,
        learning_rate=linear_decay(settings["learning_rate"]),
        n_steps=settings["n_steps"],
        batch_size=settings["batch_size"],
        buffer_size=settings["buffer_size"],
        train_freq=1,
        gradient_steps=settings["gradient_steps"],
        target_update_interval=settings["target_update_interval"],
        exploration_fraction=settings["exploration_fraction"],
        exploration_final_eps=settings["exploration_final_eps"],
        policy_kwargs=network(settings),
        seed=seed,
        device="cpu",
    )
    return Learner(model, lambda: networks_of(model))


class ScaledNormalize(VecNormalize):
    """Centres the rewards and shrinks them. Neither changes which policy is best.

    Without centring, the values share a constant that dwarfs the differences between actions. And
    DQN's Huber loss underrates an error above 1, such as that of a system failure.
    """

    scale, centring = 1.0, 0.0

    def normalize_reward(self, reward: np.ndarray) -> np.ndarray:
        mean_reward = (1 - self.gamma) * self.ret_rms.mean
        return super().normalize_reward(reward - self.centring * mean_reward) * self.scale
