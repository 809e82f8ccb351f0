"""`mlp_ppo`: Stable-Baselines3's own PPO, on the public environment alone."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.policy import distinct_actions, listed_actions
from cbm_gym.agents.sb3.mlp import ListedActions, linear_decay, network, networks_of, normalized
from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.agents.tuning import MlpPpoSettings, ZeroShotSettings, usable_pool
from cbm_gym.model.scenario import Scenario


def learner(scenario: Scenario, seed: int, settings: MlpPpoSettings) -> Learner:
    """The untrained model for one scenario."""
    pool = usable_pool(scenario, settings["pool"])
    env: VecEnv = MaintenanceVecEnv(scenario, settings["copies"], cost_parts=False, pool=pool)
    # With a coin for each component, PPO may never try the PM on several at once that pays.
    if not scenario.action_set.counted and distinct_actions(scenario) <= settings["most_listed"]:
        env = ListedActions(env, listed_actions(scenario))
    # A shorter horizon is easier to learn. The score still uses the scenario's own discount.
    gamma = min(scenario.discount, settings["max_discount"])
    model = ppo_model(normalized(VecNormalize, env, gamma), gamma, seed, settings)
    return Learner(model, lambda: networks_of(model))


def ppo_model(
    env: VecEnv, gamma: float, seed: int, settings: MlpPpoSettings | ZeroShotSettings
) -> PPO:
    """The untrained model for any vector environment."""
    return PPO(
        "MlpPolicy",
        env,
        gamma=gamma,
        learning_rate=linear_decay(settings["learning_rate"]),
        n_steps=settings["n_steps"],
        batch_size=settings["batch_size"],
        n_epochs=settings["n_epochs"],
        gae_lambda=settings["gae_lambda"],
        clip_range=settings["clip_range"],
        ent_coef=settings["ent_coef"],
        policy_kwargs=network(settings),
        seed=seed,
        device="cpu",
    )
