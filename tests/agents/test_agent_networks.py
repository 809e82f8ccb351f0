import dataclasses
import itertools

import numpy as np
import pytest
import torch

import cbm_gym
from cbm_gym.agents import pretrained
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.format1 import _counts_above
from cbm_gym.agents.sb3.networks import sampled
from cbm_gym.agents.sb3.soap import Soap
from cbm_gym.agents.sb3.training import exported
from cbm_gym.agents.settings import settings_for
from cbm_gym.baselines import reference
from cbm_gym.model.actions import ALMOST_FAILED, actions_for, first_of, picked, system_failed
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.simulator import Simulator
from cbm_gym.networks.afterstates import ROW, AfterStates
from cbm_gym.networks.subsets import Network, ranking


def random_levels(n, rows=400, top=1.15):
    return np.minimum(np.random.default_rng(0).uniform(0, top, (rows, n)), 1).astype(np.float32)


def scrambled(scenario, agent="dqn", **changes):
    """Random weights reach every branch, which a short training would not."""
    settings = settings_for(scenario, agent, changes={"copies": 64, "pool": 0} | changes)
    learner = ALGORITHMS[agent].learner(scenario, 0, settings)
    with torch.no_grad():
        for weights in learner.model.policy.parameters():
            weights.normal_(0, 0.3)
    return learner


@pytest.mark.parametrize(
    ("preset", "actions", "agent"),
    [
        ("2oo3", "worst", "ppo"),
        ("crew-8oo10", "worst", "dqn"),
        ("8oo10", "subset", "ppo"),
        ("mixed-8oo10", "subset", "dqn"),
        ("mixed-8oo10", "remaining_life", "ppo"),
        ("crew-40oo50", "subset", "ppo"),
    ],
)
def test_the_exported_policy_acts_as_sb3_predicts(preset, actions, agent):
    scenario = cbm_gym.load(preset).replace(actions=actions)
    learner = scrambled(scenario, agent, **({"gate_gain": 1} if agent == "ppo" else {}))
    levels = random_levels(scenario.n)
    order, rows = learner.model.env._observe(levels, levels, np.zeros((len(levels), 2)))
    counts = learner.model.predict(rows, deterministic=True)[0]
    assert len(np.unique(counts)) > 1
    assert not counts[system_failed(scenario, levels)].any()
    chosen = exported(agent, scenario, learner)(levels)
    np.testing.assert_array_equal(picked(scenario, levels, chosen), first_of(order, counts))


@pytest.mark.parametrize("preset", ["2oo3", "crew-40oo50"])
def test_numpy_costs_every_candidate_as_torch_costs_one(preset):
    scenario = cbm_gym.load(preset)
    values = scrambled(scenario).model.env.values
    positions = values.states.positions(random_levels(scenario.n))
    costs = values.in_numpy().costs(positions)
    for count in range(scenario.max_picks + 1):
        expected = values.cost(positions, np.full(len(positions), count)).detach()
        np.testing.assert_allclose(costs[:, count], expected, rtol=1e-3, atol=1e-3)


def test_the_known_cost_of_a_candidate_is_the_models():
    scenario = cbm_gym.load("crew-40oo50")
    states, levels = AfterStates(scenario), random_levels(50)
    levels[:, 0] = ALMOST_FAILED
    counts = np.arange(len(levels)) % 14
    expected = pm_cost(scenario, np.arange(50) < counts[:, None], levels)
    known = states.features(states.positions(levels), counts)[1]
    np.testing.assert_allclose(known * states.unit, expected, rtol=1e-5)


def test_swapping_like_components_swaps_the_picks():
    scenario = cbm_gym.load("mixed-8oo10")
    policy = exported("ppo", scenario, scrambled(scenario, "ppo"))
    levels = random_levels(scenario.n, top=1)
    order, kinds = np.arange(scenario.n), np.array(scenario.kinds)
    for kind in set(scenario.kinds):
        order[kinds == kind] = order[kinds == kind][::-1]
    picks = policy(levels)
    assert 0 < picks.mean() < 1
    np.testing.assert_array_equal(policy(levels[:, order]), picks[:, order])


def test_components_that_differ_only_in_cost_are_told_apart():
    base = cbm_gym.load("1oo2")
    parts = [dataclasses.replace(base.expanded[0], costs={"preventive": c}) for c in (1, 3)]
    for scenario, alike in ((base, True), (base.replace(components=parts), False)):
        states = AfterStates(scenario)
        positions = states.positions(np.array([[0.2, 0.9], [0.9, 0.2]], np.float32))
        assert np.array_equal(*states.features(positions, np.zeros(2))[0]) == alike


def losses_against_every_subset(network, levels):
    masks = np.array(list(itertools.product([False, True], repeat=levels.shape[1])))
    orders, counts = np.argsort(~masks, axis=1), masks.sum(axis=1)
    least = [
        network.costs(positions[orders])[np.arange(len(masks)), counts].min()
        for positions in network.states.positions(levels)
    ]
    return network.candidates(levels, levels)[2].min(axis=1) - least


def test_the_search_finds_the_best_subset_of_an_additive_value():
    values = scrambled(cbm_gym.load("mixed-8oo10")).model.env.values
    values.layers[-1].data[:-1], values.layers[0].data[:, -1] = 0, 0
    losses = losses_against_every_subset(values.in_numpy(), random_levels(10, rows=20, top=1))
    np.testing.assert_allclose(losses, 0, atol=1e-4)


@pytest.mark.parametrize(("failed_cost", "start"), [(1.0, [1, 2]), (0.4, [1, 0, 0, 0])])
def test_the_search_trades_a_failed_component_for_three_working_ones(failed_cost, start):
    """The system bears the risk of one or the other, and a fifth component must be picked."""
    slots = np.array([3, 9, ROW - 1])
    table = np.zeros((2 * ROW, 3), np.float32)  # risk, own cost, logit
    table[slots, 0], table[slots + ROW, 1] = [10, 100, 30], [0.2, 0, failed_cost]
    layers = (np.array([[1, 0], [0, 0]], np.float32),)
    others = [0, 0, 0] if 2 in start else [2]
    positions = slots[start + others].astype(np.float32)[None]
    bias = np.array([-33, 0, 0], np.float32)
    order = ranking(positions, np.array([len(start)]), 5, Network(table, bias, layers, 0.0))
    first = positions[0, order[0, : 1 + len(others)]]
    assert sorted(first) == sorted(slots[[1, *others]])


def test_the_search_loses_little_against_every_subset_along_a_shipped_agents_episodes():
    scenario, agent = cbm_gym.load("mixed-8oo10"), pretrained("mixed-8oo10", "dqn")
    simulator = Simulator(scenario, 200, 0)
    for _ in range(30):
        simulator.step(agent(simulator.levels))
    network = agent.checkpoints[-1].policy._choice.values
    levels = simulator.levels[~system_failed(scenario, simulator.levels)]
    per_period = reference(scenario).cost * (1 - scenario.discount) / network.states.unit
    assert losses_against_every_subset(network, levels).mean() < 0.002 * per_period


def test_pooled_counts_of_format_1_are_sums_of_ramps():
    levels = random_levels(30)
    levels[:, 0] = ALMOST_FAILED
    counts = _counts_above(levels)
    bands = counts.shape[1] - 1
    ramps = np.clip(levels[:, :, None] * bands - np.arange(bands), 0, 1)
    np.testing.assert_allclose(counts[:, :-1], ramps.sum(axis=1), atol=1e-4)
    np.testing.assert_array_equal(counts[:, -1], (levels == 1).sum(axis=1))


def test_samples_follow_the_softmax():
    torch.manual_seed(0)
    logits = torch.tensor([0.7, -0.2, -1.0, -1e5])
    shares = sampled(logits.expand(40_000, 4)).bincount(minlength=4) / 40_000
    np.testing.assert_allclose(shares, logits.softmax(0), atol=0.01)


def test_soap_solves_an_ill_conditioned_regression_that_adam_does_not():
    torch.manual_seed(0)
    inputs = torch.rand(200, 1).sub(torch.linspace(0, 1, 12)).mul(3).sigmoid()
    targets = inputs @ torch.randn(12, 3)
    losses = []
    for kind in (Soap, torch.optim.Adam):
        weights = torch.zeros(12, 3, requires_grad=True)
        optimizer = kind([weights], lr=0.1)
        for step in range(300):
            optimizer.param_groups[0]["lr"] = 0.1 * (1 - step / 300)
            optimizer.zero_grad()
            (loss := (inputs @ weights - targets).square().mean()).backward()
            optimizer.step()
        losses.append(loss.item())
    assert losses[0] < losses[1] / 10


@pytest.mark.parametrize("preset", ["2oo3", "mixed-8oo10", "crew-8oo10", "noisy-2oo3"])
def test_training_costs_keep_the_mean_and_lose_most_of_the_variance(preset):
    """Against the plain simulator, in which CM is paid a period later."""
    scenario, copies = cbm_gym.load(preset), 10_000
    env = scrambled(scenario, copies=copies, pool=0).model.env
    env.reset()
    levels = np.linspace(0.95, 0.7, scenario.n, dtype=np.float32)
    picks = np.tile(np.arange(scenario.n) == 0, (copies, 1))
    env._simulator.reset(levels)
    shaped, innovations = env._period(picks)
    assert (np.abs(innovations.mean(axis=0)) < 5 * innovations.std(axis=0) / copies**0.5).all()
    plain = Simulator(scenario, copies, 1)
    plain.reset(levels)
    costs = plain.step(actions_for(scenario, picks)).sum(axis=1)
    costs += scenario.discount * plain.step(actions_for(scenario, picks))[:, 2]
    assert shaped.mean() == pytest.approx(costs.mean(), abs=5 * costs.std() / copies**0.5)
    assert shaped.var() < costs.var() / 2


def test_the_regret_in_a_reward_is_the_regret_in_its_value():
    env = scrambled(cbm_gym.load("2oo3"), episode=10**9).model.env
    rows, counts = env.reset(), np.arange(64) % 4
    env._period = lambda picks: (np.zeros(64), np.zeros((64, 4)))
    rewards = env.step(counts)[1] * 128
    row = env.split(rows)
    value = env.value(torch.from_numpy(rows), torch.from_numpy(counts)).detach().numpy()
    cost = env.values.cost(row.positions, row.allowed(counts)).detach().numpy()
    assert rewards.std() > 0.1
    assert np.ptp(rewards - value - cost) < 1e-4


def test_a_training_episode_is_cut_and_bootstraps_from_its_last_state():
    env = scrambled(cbm_gym.load("mixed-2oo3"), episode=10, worn_starts=0).model.env
    new, ended = env.reset()[0, :3], 0
    for _ in range(10):
        rows, _, dones, infos = env.step(np.full(64, 3))
        for index in np.flatnonzero(dones):
            ended += 1
            np.testing.assert_array_equal(rows[index, :3], new)
            assert not env._simulator.levels[index].any()
            assert infos[index]["TimeLimit.truncated"]
            assert (infos[index]["terminal_observation"][:3] != new).any()
    assert 40 < ended < 90
