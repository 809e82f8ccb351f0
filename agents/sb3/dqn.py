"""Deep Q-learning (Mnih et al., 2015) over after-states."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.type_aliases import PyTorchObs, ReplayBufferSamples
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor

from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.sb3.networks import Values, falling, sampled
from cbm_gym.agents.sb3.soap import Soap
from cbm_gym.agents.sb3.training_env import TrainingEnv, check_memory, relative
from cbm_gym.agents.tuning import DqnSettings
from cbm_gym.model.scenario import Scenario
from cbm_gym.networks.values import BARRED

# DQN's Huber loss counts an error above 1 for less, and so would underrate the cost of a system
# failure. Shrinking rewards and values alike by this factor keeps the errors below 1.
_Q_UNIT = 1 / 128


def learner(scenario: Scenario, seed: int, settings: DqnSettings) -> Learner:
    """The untrained model."""
    rows = max(settings["buffer_size"], settings["batch_size"], settings["copies"])
    check_memory(scenario, "the largest of buffer_size, batch_size and copies", rows)
    env, epsilon = TrainingEnv(scenario, seed, settings, _Q_UNIT), settings["exploration_final_eps"]
    model = DQN(
        _Policy,
        env,
        learning_rate=falling(settings["learning_rate"]),
        learning_starts=0,
        buffer_size=settings["buffer_size"],
        batch_size=settings["batch_size"],
        train_freq=settings["train_freq"],
        gradient_steps=settings["gradient_steps"],
        target_update_interval=max(settings["target_update_interval"], settings["copies"]),
        gamma=scenario.discount,
        exploration_initial_eps=1.0 if epsilon > 0 else 0.0,
        exploration_final_eps=epsilon,
        exploration_fraction=settings["exploration_fraction"],
        replay_buffer_class=_TakenCandidates,
        replay_buffer_kwargs={"n_steps": settings["n_steps"], "gamma": scenario.discount},
        policy_kwargs={"env": env, "settings": settings, "optimizer_class": Soap},
        seed=seed,
        device="cpu",
    )
    assert isinstance(model.q_net, _QNetwork)
    env.values = model.q_net.values
    return Learner(model, lambda: {"values": env.values.arrays()})


class _TakenCandidates(NStepReplayBuffer):
    """The loss needs one candidate's value, so a sample offers only the one that was taken."""

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        samples = super().sample(batch_size, env)
        taken: Any = samples.observations, samples.actions[:, 0]
        return samples._replace(observations=taken, actions=torch.zeros_like(samples.actions))


class _QNetwork(QNetwork):
    def __init__(self, env: TrainingEnv, hidden: list[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.q_net
        self.values, self._env = Values(env.states, hidden), env

    def forward(self, obs: Any) -> Tensor:
        """The value of the candidate taken, with its gradient, or those of all, for targets."""
        if isinstance(obs, tuple):
            return self._env.value(*obs)[:, None] * _Q_UNIT
        row = self._env.split(obs.numpy())
        costs = self.values.in_numpy().costs(row.positions)
        costs[row.failed, 1:] = BARRED
        return torch.from_numpy(relative(costs) * np.float32(-_Q_UNIT))


class _Policy(DQNPolicy):
    def __init__(self, *args: Any, env: TrainingEnv, settings: DqnSettings, **kwargs: Any) -> None:
        self._env, self._settings = env, settings
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        arguments = self._update_features_extractor(self.net_args)
        return _QNetwork(self._env, self._settings["hidden"], **arguments)

    def set_training_mode(self, mode: bool) -> None:
        """No layer has modes, and walking the modules would take a tenth of the time."""

    def _predict(self, obs: PyTorchObs, deterministic: bool = True) -> Tensor:
        """Explore by a softmax: among many candidates, a uniform draw is nearly always absurd."""
        row = self._env.split(obs)
        if deterministic:
            return torch.argmin(row.costs, dim=1)
        costs = torch.addmm(row.costs, row.perturbations, self._env.corrections)
        return sampled(costs / -self._settings["temperature"])
