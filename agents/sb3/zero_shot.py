"""`mlp_ppo` on `CBM-drawn-v0`: Stable-Baselines3's own PPO, trained once for every system."""

import math

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cbm_gym.agents import tuning
from cbm_gym.agents.agent import Agent, Checkpoint
from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.sb3.mlp import networks_of
from cbm_gym.agents.sb3.mlp_ppo import ppo_model
from cbm_gym.agents.sb3.training import finite_networks, library_versions, run_training
from cbm_gym.agents.sb3.vec_env import MaintenanceVecEnv
from cbm_gym.agents.zero_shot import COUNTS, ZeroShotPolicy, worst
from cbm_gym.model.context import CONTEXTS, SLOTS, Context, checked_context, describe, read_context
from cbm_gym.model.drawn import TRAINING_SEEDS, drawn
from cbm_gym.support.checks import whole

# The network gets each entry less its mean, times a gain. Most entries make little difference to
# the best action, and at full strength they drown those that do.
_LEVEL_GAIN, _USUAL_GAIN = 8, 0.5
_GAINS = {
    **dict.fromkeys(("spares", "setup", "corrective", "downtime"), 4),
    **dict.fromkeys(("growth", "deviation"), 2.8),
    **dict.fromkeys(("crew", "actions"), 1),
}
_SAMPLE = TRAINING_SEEDS[:200]  # the systems behind the means
_TYPICAL_LEVEL, _TYPICAL_GROWTH = 0.4, 0.1
_REWARD_SCALE = 0.3  # It brings the values to the order of 1.
_FIRST_LOGIT = 2  # of doing nothing. An agent that always maintains never sees a worn system.


def train_zero_shot(
    *,
    seed: int = 0,
    context: Context = "full",
    steps: int = tuning.ZERO_SHOT_STEPS,
    progress: bool = True,
) -> Agent:
    """Train one `mlp_ppo` agent for every system on `CBM-drawn-v0`, on one core.

    Args:
        seed: Fixes the run, on a given processor and set of library versions.
        context: "full" or "structure". The agent has no memory in either.
        steps: The transitions to train on.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The agent, which runs without torch. Score it with `evaluate(agent, scenario, context=...)`.
    """
    seed, context = whole("seed", seed, at_most=2**32 - 1), checked_context(context)
    settings = tuning.zero_shot(context, whole("steps", steps, at_least=1))
    checkpoints = checkpoints_of(settings, context, seed, progress=progress)
    command = f"cbm-gym compare --suite drawn --zero-shot {context} --policy mlp_ppo --seed {seed}"
    if steps != tuning.ZERO_SHOT_STEPS:
        command += f" --steps {steps}"
    return Agent("mlp_ppo", None, seed, settings, checkpoints, library_versions(), command, context)


def checkpoints_of(
    settings: tuning.ZeroShotSettings, context: Context, seed: int, *, progress: bool = True
) -> tuple[Checkpoint, ...]:
    """One training run with any settings, as the search for the best of them needs."""

    def build() -> Learner:
        env = _training_env(context, settings)
        model = ppo_model(env, settings["gamma"], seed, settings)
        model.policy.state_dict()["action_net.bias"][0] = _FIRST_LOGIT
        return Learner(model, lambda: networks_of(model))

    def export(learner: Learner) -> ZeroShotPolicy:
        return ZeroShotPolicy(context, settings["frames"], finite_networks("mlp_ppo", learner))

    title = f"mlp_ppo with the {context} context"
    return run_training(build, export, settings["steps"], title, progress=progress)


def _training_env(context: Context, settings: tuning.ZeroShotSettings) -> VecEnv:
    env: VecEnv = MaintenanceVecEnv(
        "drawn",
        settings["copies"],
        context=context,
        copies_per_system=settings["copies_per_system"],
        horizon=settings["episode"],
        cost_parts=False,
    )
    mean = np.mean([describe(drawn(system), context) for system in _SAMPLE], axis=0)
    mean[:SLOTS] = _TYPICAL_LEVEL * read_context(mean)["present"]
    gains = [_LEVEL_GAIN] * SLOTS + [
        _GAINS.get(name, _USUAL_GAIN)
        for name, quantity in CONTEXTS[context].items()
        for _ in range(quantity.width)
    ]

    env, frames = _Counted(env), settings["frames"]
    if frames > 1:
        env = VecFrameStack(env, frames)
    scaled = VecNormalize(env, training=False, norm_reward=False, clip_obs=math.inf)
    assert isinstance(scaled.obs_rms, RunningMeanStd)
    scaled.obs_rms.mean = np.tile(mean, frames)
    scaled.obs_rms.var = np.tile(gains, frames) ** -2.0
    return scaled


class _Counted(VecEnvWrapper):
    """Makes an action the number of worst components to maintain, and evens out the rewards.

    With a coin for each component, PPO is slow to find the PM on several at once that pays. And
    the noise of a few systems with dear and frequent failures would drown the others' signal.
    """

    def __init__(self, env: VecEnv) -> None:
        super().__init__(env, action_space=spaces.Discrete(COUNTS))

    def reset(self) -> np.ndarray:
        self._observe(np.asarray(self.venv.reset()), new_systems=True)
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(worst(self._observations, actions))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        rewards = rewards * self._weights
        self._observe(np.asarray(observations), new_systems=bool(dones.any()))
        return observations, rewards, dones, infos

    def _observe(self, observations: np.ndarray, *, new_systems: bool) -> None:
        self._observations = observations
        if new_systems:
            # Never acting costs about corrective × growth in a period.
            context = read_context(observations)
            growth = context["growth"][:, 0] if "growth" in context else _TYPICAL_GROWTH
            self._weights = _REWARD_SCALE / np.sqrt(context["corrective"][:, 0] * growth)
