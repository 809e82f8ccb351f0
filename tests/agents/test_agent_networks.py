import itertools

import numpy as np
import pytest
import torch

import cbm_gym
from cbm_gym.agents.features import Features, _counts_above, in_component_order
from cbm_gym.agents.heads import Scores
from cbm_gym.agents.sb3.distributions import GatedCount, GatedSubset
from cbm_gym.agents.sb3.training import exported, learner
from cbm_gym.agents.settings import settings_for
from cbm_gym.model.actions import ALMOST_FAILED, picked


def random_levels(n, rows=400):
    return np.minimum(np.random.default_rng(0).uniform(0, 1.15, (rows, n)), 1).astype(np.float32)


def scrambled_model(scenario, agent):
    """Random weights reach every branch of the head, which a short training would not."""
    settings = settings_for(scenario, agent, changes={"copies": 64, "pool": 0, "batch_size": 64})
    env, model = learner(scenario, agent, 0, settings)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.3)
        levels = random_levels(scenario.n)
        gates = model.policy.head(torch.from_numpy(env.features(levels).rows))[0].gate
        model.policy.head.layers[-1].bias[0] -= gates.mean()
    return env, model


@pytest.mark.parametrize(
    ("preset", "actions", "agent"),
    [
        ("2oo3", "worst", "ppo"),
        ("8oo10", "worst", "dqn"),
        ("8oo10", "subset", "ppo"),
        ("mixed-8oo10", "subset", "ppo"),
        ("mixed-8oo10", "remaining_life", "ppo"),
        ("mixed-2oo3", "worst", "dqn"),
    ],
)
def test_the_exported_policy_acts_as_sb3_predicts(preset, actions, agent):
    scenario = cbm_gym.load(preset).replace(actions=actions)
    env, model = scrambled_model(scenario, agent)
    levels = random_levels(scenario.n)
    view = env.features(levels)
    expected = in_component_order(model.predict(view.rows, deterministic=True)[0], view)
    assert len(np.unique(expected, axis=0)) > 1
    np.testing.assert_array_equal(exported(agent, model)(levels), expected)


def test_swapping_like_components_swaps_the_picks():
    scenario = cbm_gym.load("mixed-40oo50")
    policy = exported("ppo", scrambled_model(scenario, "ppo")[1])
    levels = random_levels(scenario.n) * np.random.default_rng(1).uniform(0.9, 1, (400, 50))
    order, kinds = np.arange(scenario.n), np.array(scenario.kinds)
    for kind in set(scenario.kinds):
        order[kinds == kind] = order[kinds == kind][::-1]
    picks = policy(levels)
    assert 0 < picks.mean() < 1
    np.testing.assert_array_equal(policy(levels[:, order]), picks[:, order])


def test_the_ranked_levels_are_those_that_a_count_picks():
    scenario = cbm_gym.load("mixed-8oo10").replace(actions="remaining_life")
    features, levels = Features(scenario), random_levels(10) * np.float32(0.9)
    ranked = features(levels).rows[:, features.summary_width :][:, :3]
    chosen = levels[picked(scenario, levels, np.full(len(levels), 3))].reshape(-1, 3)
    np.testing.assert_array_equal(np.sort(ranked), np.sort(chosen))


def test_pooled_counts_are_sums_of_ramps():
    levels = random_levels(30)
    levels[:, 0] = ALMOST_FAILED
    counts = _counts_above(levels)
    bands = counts.shape[1] - 1
    ramps = np.clip(levels[:, :, None] * bands - np.arange(bands), 0, 1)
    np.testing.assert_allclose(counts[:, :-1], ramps.sum(axis=1), atol=1e-4)
    np.testing.assert_array_equal(counts[:, -1], (levels == 1).sum(axis=1))


@pytest.mark.parametrize("components", [[0.7, -0.2, -1.0], [-9.0, -8.0, -10.0]])
@pytest.mark.parametrize("law", [GatedCount, GatedSubset])
def test_samples_follow_the_stated_probabilities(law, components):
    def batch(rows):
        scores = torch.tensor([components]).expand(rows, 3)
        return law(Scores(torch.full((rows,), 0.4), scores, torch.ones(rows)))

    masks = torch.tensor(list(itertools.product([0.0, 1.0], repeat=3)))
    actions = masks if law is GatedSubset else torch.arange(4)
    log_probs = batch(len(actions)).log_prob(actions)
    torch.manual_seed(0)
    samples = batch(40_000).sample().reshape(40_000, 1, -1)
    shares = (samples == actions.reshape(len(actions), -1)).all(2).float().mean(0)
    assert log_probs.exp().sum().item() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(shares, log_probs.exp(), atol=0.01)
    entropy = -(log_probs.exp() * log_probs).sum().item()
    assert batch(1).entropy().item() == pytest.approx(entropy, abs=1e-4)
    assert (batch(1).mode()[0] == actions[log_probs.argmax()]).all()
    # Every action's probability is proportional to exp(gate + its components' scores).
    picks = masks if law is GatedSubset else (torch.arange(3) < actions[:, None]).float()
    worth = picks @ torch.tensor(components) + 0.4 * picks.any(1)
    np.testing.assert_allclose(log_probs, worth.log_softmax(0), atol=1e-4)
