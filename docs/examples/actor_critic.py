"""Score an agent from a hand-written PyTorch loop.

python docs/examples/actor_critic.py
cbm-gym compare 1oo2 --policy docs/examples/actor_critic.py:make_policy --seeds 5
"""

import gymnasium as gym
import torch
from torch import nn

import cbm_gym


def train(scenario, seed, updates):
    """Your own code: here, a one-step actor-critic on 256 copies of the system."""
    torch.manual_seed(seed)
    envs = gym.make_vec("cbm_gym:CBM-v0", 256, scenario=scenario, horizon=None)
    actor, critic = (
        nn.Sequential(nn.Linear(scenario.n, 64), nn.Tanh(), nn.Linear(64, outputs))
        for outputs in (scenario.n + 1, 1)
    )
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-2)
    state, average = features(envs.reset(seed=seed)[0]), 0.0
    for _ in range(updates):
        choice = torch.distributions.Categorical(logits=actor(state))
        actions = choice.sample()
        observations, rewards, *_ = envs.step(actions.numpy())
        average += 0.01 * (rewards.mean() - average)
        following = features(observations)
        target = torch.as_tensor(rewards - average).float()
        target += scenario.discount * critic(following).detach()[:, 0]
        advantage = target - critic(state)[:, 0]
        gain = advantage.detach() * choice.log_prob(actions) + 0.02 * choice.entropy()
        optimiser.zero_grad()
        (advantage**2 - gain).mean().backward()
        optimiser.step()
        state = following
    return actor


def features(observations):
    return 4 * torch.as_tensor(observations).sort(dim=1).values - 2


# The glue: a policy maps a batch of observations to a batch of actions.
def make_policy(scenario, seed=0, updates=2000):
    actor = train(scenario, seed, updates)
    return torch.no_grad()(lambda observations: actor(features(observations)).argmax(dim=1))


if __name__ == "__main__":
    scenario = cbm_gym.load("1oo2")
    result = cbm_gym.evaluate(make_policy(scenario), scenario, seed=0)
    print(f"gap {result.gap:.2%} ± {result.gap_error:.2%}")
