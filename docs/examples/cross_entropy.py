"""A small model-free method: the cross-entropy method searches for a maintenance rule.

The rule has three numbers. It acts when a blend of the two highest levels passes a trigger, and
then maintains every component above a floor. With `blend=False` it watches the highest level alone.
"""

import gymnasium as gym
import numpy as np

CANDIDATES, ELITE, COPIES, PERIODS = 25, 5, 50, 40
GENERATION = CANDIDATES * COPIES * PERIODS  # 50,000 steps


def make(scenario, seed, steps=1_000_000, blend=True):
    envs = gym.make_vec("cbm_gym:CBM-v0", CANDIDATES * COPIES, scenario=scenario, horizon=PERIODS)
    counted = isinstance(envs.single_action_space, gym.spaces.Discrete)
    rng = np.random.default_rng(seed)

    def act(levels, rule):
        trigger, floor, weight = rule.T
        second, highest = np.sort(levels)[:, -2:].T
        alarm = highest + weight * (second - highest) if blend else highest
        chosen = (alarm > trigger) & (floor < levels.T)
        return chosen.sum(axis=0) if counted else chosen.T

    mean, spread = np.full(3, 0.5), np.full(3, 0.3)
    for generation in range(1, steps // GENERATION + 1):
        candidates = rng.normal(mean, spread, (CANDIDATES, 3))
        rules, returns = candidates.repeat(COPIES, axis=0), 0
        levels, _ = envs.reset(seed=int(rng.integers(2**31)))
        for period in range(PERIODS):
            levels, rewards, *_ = envs.step(act(levels, rules))
            returns += envs.unwrapped.discount**period * rewards
        elite = candidates[returns.reshape(CANDIDATES, COPIES).mean(axis=1).argsort()[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.03
        yield generation * GENERATION, lambda levels, rule=mean: act(levels, rule)


make.track = "model-free"
