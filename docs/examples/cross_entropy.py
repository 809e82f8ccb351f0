"""A small model-free method: the cross-entropy method searches for a maintenance rule.

The rule waits until some component passes a trigger level. With `group`, it then also maintains
every component above a second level, so that they share one set-up.
"""

import gymnasium as gym
import numpy as np

CANDIDATES, ELITE, COPIES, PERIODS = 24, 6, 20, 50  # a generation takes 24,000 steps


def make(scenario, seed, steps=1_000_000, group=True):
    envs = gym.make_vec("cbm_gym:CBM-v0", CANDIDATES * COPIES, scenario=scenario, horizon=PERIODS)
    space, discount = envs.single_action_space, envs.unwrapped.discount
    rng = np.random.default_rng(seed)

    def act(observations, levels):
        trigger = levels[..., :1]
        companion = levels[..., 1:] if group else trigger
        due = (observations > trigger).any(axis=1, keepdims=True)
        chosen = due & (observations > np.minimum(trigger, companion))
        if isinstance(space, gym.spaces.Discrete):  # how many of the worst to maintain
            return np.minimum(chosen.sum(axis=1), space.n - 1)
        return chosen

    mean, spread = np.full(2, 0.5), np.full(2, 0.3)
    generation = CANDIDATES * COPIES * PERIODS
    for done in range(generation, steps + 1, generation):
        candidates = rng.normal(mean, spread, (CANDIDATES, 2))
        levels = candidates.repeat(COPIES, axis=0)
        observations, _ = envs.reset(seed=int(rng.integers(2**31)))
        returns = np.zeros(CANDIDATES * COPIES)
        for period in range(PERIODS):
            observations, rewards, *_ = envs.step(act(observations, levels))
            returns += discount**period * rewards
        elite = candidates[returns.reshape(CANDIDATES, COPIES).mean(axis=1).argsort()[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.02
        yield done, lambda observations, levels=mean: act(observations, levels)


make.track = "model-free"
