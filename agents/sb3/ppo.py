"""Proximal policy optimisation (Schulman et al., 2017) with a critic of after-states."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor

from cbm_gym.agents.algorithms import Learner
from cbm_gym.agents.policy import Networks
from cbm_gym.agents.sb3.networks import Perceptron, Values, falling, sampled
from cbm_gym.agents.sb3.soap import Soap
from cbm_gym.agents.sb3.training_env import TrainingEnv, check_memory
from cbm_gym.agents.tuning import PpoSettings
from cbm_gym.model.scenario import Scenario

_LEAST_LOG_PROB = -50  # exp is many times slower where it underflows.


def learner(scenario: Scenario, seed: int, settings: PpoSettings) -> Learner:
    """The untrained model."""
    check_memory(scenario, "copies × n_steps", settings["copies"] * settings["n_steps"])
    env = TrainingEnv(scenario, seed, settings)
    model = PPO(
        _Policy,
        env,
        learning_rate=falling(settings["learning_rate"]),
        gamma=scenario.discount,
        n_steps=settings["n_steps"],
        batch_size=settings["batch_size"],
        n_epochs=settings["n_epochs"],
        gae_lambda=settings["gae_lambda"],
        clip_range=settings["clip_range"],
        ent_coef=settings["ent_coef"],
        normalize_advantage=False,  # They must stay in the unit of the costs and the temperature.
        max_grad_norm=settings["max_grad_norm"],
        policy_kwargs={"env": env, "settings": settings},
        seed=seed,
        device="cpu",
    )
    assert isinstance(model.policy, _Policy)
    env.values = model.policy.critic
    return Learner(model, model.policy.networks)


class _Policy(ActorCriticPolicy):
    """A softmax over the candidates' costs: the critic's, plus the actor's correction.

    The actor gives a gate, which is a cost for maintaining at all, and a cost for each pick.
    """

    def __init__(self, *args: Any, env: TrainingEnv, settings: PpoSettings, **kwargs: Any) -> None:
        self._env, self._settings = env, settings
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        states, outputs = self._env.states, len(self._env.corrections)
        self.critic = Values(states, self._settings["value_hidden"])
        self.actor = Perceptron([states.width, *self._settings["hidden"], outputs])
        self.optimizer = Soap(self.parameters(), lr_schedule(1))

    def networks(self) -> Networks:
        """Return a copy of the weights."""
        actor = self.actor.arrays()
        actor[-1] *= np.float32(self._settings["gate_gain"])
        return {"values": self.critic.arrays(), "actor": actor}

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and the actions' log-probabilities."""
        log_probs, _ = self._log_probs(obs)
        actions = log_probs.argmax(1) if deterministic else sampled(log_probs)
        return actions, self.predict_values(obs), log_probs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values of the candidates taken, their log-probabilities, and a bonus.

        The rewards leave out the regret that the critic expects. Its mean is known exactly, so
        it comes back here, beside the entropy, and adds no noise to the gradient.
        """
        log_probs, costs = self._log_probs(obs)
        # bonus = −Σ π(a) (regret(a) + temperature × log π(a))
        losses = costs - costs.amin(1, keepdim=True) + self._settings["temperature"] * log_probs
        bonus = -(log_probs.clamp(min=_LEAST_LOG_PROB).exp() * losses).sum(1)
        return self._env.value(obs, actions), log_probs.gather(1, actions[:, None])[:, 0], bonus

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """Return the value of each row's best candidate, (B, 1)."""
        values: Tensor = -self._env.split(obs).costs.amin(1, keepdim=True)
        return values

    def set_training_mode(self, mode: bool) -> None:
        """No layer has modes, and walking the modules takes time."""

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _log_probs(self, obs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the candidates' log-probabilities, and their costs before the correction."""
        env, row = self._env, self._env.split(obs)
        features, _ = env.states.features(row.positions.numpy(), np.zeros(len(obs)))
        costs = torch.addmm(row.costs, row.perturbations, env.corrections)
        outputs = self.actor(torch.from_numpy(features))
        corrected = torch.addmm(costs, outputs, env.corrections, alpha=self._settings["gate_gain"])
        return (corrected / -self._settings["temperature"]).log_softmax(1), costs
