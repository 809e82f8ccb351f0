"""Users' functions, and a task for the workers to import."""

import types

import msgspec

import cbm_gym
from cbm_gym.comparison import user_code
from cbm_gym.comparison.specs import Code, UserCode


def facts(code, seed, files=None):
    spec = UserCode(msgspec.convert(code, Code), seed=seed)
    return user_code.call(user_code.load(spec.code, files), cbm_gym.load("2oo3"), spec).facts


class Rule:
    track = "Model free"

    def __init__(self, level):
        self.level = level

    def __call__(self, levels):
        return (levels > self.level).sum(axis=1)


def in_place(scenario, seed, steps=30, levels=(0.1, 0.4, 0.75), spoil=False):
    policy = Rule(0)
    for done, policy.level in enumerate(levels, start=1):
        yield 10 * done, policy
    if spoil:
        policy.level = 0.2


def chatty(scenario):
    for done in range(1, 301):
        yield done, Rule(0.75)


def evenly(scenario, steps=1000, yields=10):
    for count in range(1, yields + 1):
        yield count * steps // yields, Rule(0.75)


def with_checkpoints(scenario, seed, steps=123, width=8):
    policy = Rule(0.75)
    policy.num_timesteps, policy.settings = steps, {"rate": 1, "kind": Rule, "width": 0}
    policy.checkpoints = [
        types.SimpleNamespace(steps=10, policy=Rule(0.1)),
        (50, Rule(0.4)),
        (steps, policy),
    ]
    return policy


def silent(scenario):
    yield from ()


def bare(scenario):
    yield Rule(0.5)


def backwards(scenario):
    yield 2, Rule(0.5)
    yield 1, Rule(0.5)
