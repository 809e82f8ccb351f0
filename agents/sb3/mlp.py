"""What the model-free agents share: normalisation, the network, and its export to NumPy."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn
from torch import nn

from cbm_gym.agents.policy import Networks
from cbm_gym.agents.tuning import MlpSettings, ZeroShotSettings

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh, "silu": nn.SiLU}
_LARGEST_REWARD = 100  # The library's 10 would clip the cost of a rare system failure.
_LEAST_VARIANCE = 1e-30  # The library's 1e-8 is not small in every unit of money.

Normalize = TypeVar("Normalize", bound=VecNormalize)


def normalized(kind: type[Normalize], env: VecEnv, gamma: float) -> Normalize:
    """`env` with standardised observations, and rewards over the deviation of their returns."""
    env = kind(
        env, gamma=gamma, clip_obs=math.inf, clip_reward=_LARGEST_REWARD, epsilon=_LEAST_VARIANCE
    )
    env.ret_rms = RunningMeanStd(epsilon=0)  # It would otherwise start from a variance of 1.
    return env


def network(settings: MlpSettings | ZeroShotSettings) -> dict[str, Any]:
    """The `policy_kwargs` of an `MlpPolicy`. Fused Adam is the same optimiser, but quicker."""
    return {
        "net_arch": settings["hidden"],
        "activation_fn": _ACTIVATIONS[settings["activation"]],
        "optimizer_kwargs": {"fused": True},
    }


def linear_decay(first: float) -> Callable[[float], float]:
    """A learning rate that falls to 0 with the share of the budget that remains."""
    return lambda remaining: first * max(remaining, 0)


def networks_of(model: PPO | DQN) -> Networks:
    """A copy of the layers from raw observations to the actions' logits or values."""
    if isinstance(model, PPO):
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        modules = list(model.q_net.q_net)
    layers = [
        np.vstack([module.weight.detach().numpy().T, module.bias.detach().numpy()])
        for module in modules
        if isinstance(module, nn.Linear)
    ]
    if env := model.get_vec_normalize_env():
        assert isinstance(env.obs_rms, RunningMeanStd)
        # ((x − mean) / deviation) W + b = x (W / deviation) + b − mean (W / deviation)
        weights = layers[0][:-1] / np.sqrt(env.obs_rms.var + env.epsilon)[:, None]
        layers[0][:] = np.vstack([weights, layers[0][-1] - env.obs_rms.mean @ weights])
    names = {module: name for name, module in _ACTIVATIONS.items()}
    return {names[model.policy.activation_fn]: layers}


class ListedActions(VecEnvWrapper):
    """Makes the actions `Discrete`: the action i stands for row i of `actions`."""

    def __init__(self, env: VecEnv, actions: np.ndarray) -> None:
        super().__init__(env, action_space=spaces.Discrete(len(actions)))
        self._listed = actions

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._listed[actions])

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()
