"""Policies from other libraries, functions that sample, and policies that read a context."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch

import cbm_gym
from cbm_gym import evaluate

QUICK = cbm_gym.load("2oo3").replace(discount_rate=0.15, substep=0.1)
FEW = {"episodes": 8, "reference": False}


def rule(levels):
    return (levels > 0.7).sum(axis=1)


class Tree:
    """As scikit-learn's estimators and d3rlpy's algorithms."""

    def predict(self, X, check_input=True):
        return rule(X)


class Pipeline:
    def predict(self, X, **params):
        return Tree().predict(X, **params)


class Forwarding:
    def predict(self, observations, **options):
        return rule(observations) if options["deterministic"] else None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [Tree, Pipeline, Forwarding])
def test_predict_gets_only_the_keywords_that_it_takes(kind):
    assert evaluate(kind(), QUICK, **FEW) == evaluate(rule, QUICK, **FEW)


def test_an_error_inside_predict_is_not_taken_for_a_refused_keyword():
    class Broken:
        def predict(self, observations, **options):
            raise TypeError("not deterministic")

    with pytest.raises(TypeError, match="not deterministic"):
        evaluate(Broken(), QUICK, **FEW)


def test_a_predict_that_cannot_sample_is_refused_sampling():
    for policy in (Tree(), Pipeline(), cbm_gym.agents.pretrained("2oo3")):
        with pytest.raises(ValueError, match="cannot be asked to sample"):
            evaluate(policy, QUICK, deterministic=False, **FEW)


@pytest.mark.parametrize(
    "draw",
    [np.random.rand, lambda n: torch.rand(n).numpy(), lambda n: np.full(n, random.random())],
)
def test_the_seed_repeats_a_function_that_samples_from_a_global_generator(draw):
    def sampling(levels, deterministic=True):
        return rule(levels) if deterministic else rule(levels + draw(len(levels))[:, None] / 2)

    first, again = (evaluate(sampling, QUICK, deterministic=False, **FEW) for _ in range(2))
    assert first == again != evaluate(sampling, QUICK, **FEW)
    assert draw(1) != draw(1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_frozen_torchscript_is_scored_as_the_network_that_it_came_from():
    torch.manual_seed(0)
    plain = torch.nn.Linear(3, 4).eval()
    frozen = torch.jit.freeze(torch.jit.trace(plain, torch.zeros(1, 3)))
    first, second = (
        evaluate(lambda y, network=network: network(torch.as_tensor(y)).argmax(1), QUICK, **FEW)
        for network in (plain, frozen)
    )
    assert first == second


def test_a_network_that_acts_through_its_own_method_is_in_evaluation_mode():
    class Actor(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.part = torch.nn.Dropout().eval()

        def get_action(self, levels):
            return np.zeros(len(levels)) if self.training else rule(levels)

    actor = Actor()

    def policy(levels, held=actor.part, owner=(actor,)):
        return owner[0].get_action(levels)

    assert evaluate(policy, QUICK, **FEW) == evaluate(rule, QUICK, **FEW)
    assert actor.training and not actor.part.training


@pytest.mark.parametrize("context", ["full", "structure"])
@pytest.mark.parametrize("changes", [{}, {"crew": 1}, {"crew": 2, "actions": "subset"}])
def test_a_rule_that_reads_only_the_levels_scores_the_same_through_a_context(context, changes):
    scenario = QUICK.replace(**changes)

    def own(levels):
        counts = np.minimum(rule(levels), scenario.max_picks)
        return counts if scenario.action_set.counted else levels > 0.7

    def padded(observations):
        return (observations[:, :6] > 0.7) | (np.arange(6) >= 3)  # Entries past N are ignored.

    result = evaluate(padded, scenario, context=context, **FEW)
    assert result == evaluate(own, scenario, **FEW)
    assert result.scored_with == f"the {context} context"


def test_wrappers_are_shown_what_the_drawn_environment_shows():
    class Recorder(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            first_steps.append((outcome[0][6:].tolist(), outcome[1], dict(outcome[4])))
            return outcome

    first_steps = []
    env = Recorder(gym.make("cbm_gym:CBM-drawn-v0", systems=[2001]))
    env.reset(seed=0)
    env.step(np.ones(6))
    options = {"context": "full", "wrappers": [Recorder], "episodes": 2, "reference": False}
    evaluate(lambda seen: np.ones((len(seen), 6)), "drawn-2001", **options)
    assert first_steps[1] == first_steps[0]


def test_a_context_refuses_what_does_not_fit_it():
    with pytest.raises(ValueError, match="at most 6"):
        evaluate(rule, "8oo10", context="full")
    with pytest.raises(ValueError, match=r"shape \(8, 6\)"):
        evaluate(rule, QUICK, context="full", **FEW)
