import dataclasses

import numpy as np
import pytest
import torch
import tune_agents
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy

import cbm_gym
from cbm_gym.agents import MaintenanceVecEnv, load_agent, train, tuning
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.policy import listed_actions
from cbm_gym.agents.sb3.training import exported
from cbm_gym.agents.settings import applies, settings_for
from cbm_gym.model.context import CONTEXTS
from cbm_gym.model.drawn import TEST_SET

SMALL = {"copies": 64, "batch_size": 128, "pool": 0, "hidden": [16, 16]}


def layers(agent):
    [network] = agent.checkpoints[-1].policy.networks.values()
    return np.concatenate([layer.ravel() for layer in network])


@pytest.mark.parametrize(
    ("preset", "name", "activation"),
    [
        ("crew-8oo10", "mlp_ppo", "relu"),
        ("noisy-2oo3", "mlp_ppo", "silu"),
        ("mixed-8oo10", "mlp_ppo", "relu"),
        ("2oo3", "mlp_dqn", "tanh"),
        ("mixed-2oo3", "mlp_dqn", "relu"),
    ],
)
def test_the_exported_network_acts_as_the_librarys_model_does(preset, name, activation):
    scenario = cbm_gym.load(preset)
    settings = settings_for(scenario, name, changes=SMALL | {"activation": activation})
    learner = ALGORITHMS[name].learner(scenario, 0, settings)
    model = learner.model.learn(200)
    assert (type(model), type(model.policy)) in [(PPO, ActorCriticPolicy), (DQN, DQNPolicy)]
    assert type(model.env.unwrapped) is MaintenanceVecEnv
    with torch.no_grad():
        for layer in model.policy.parameters():
            layer.normal_(0, 0.5 if layer.dim() == 2 else 0.1)
    levels = np.random.default_rng(0).random((300, scenario.n), np.float32) ** 3
    expected = model.predict(model.env.normalize_obs(levels), deterministic=True)[0]
    assert len(np.unique(expected, axis=0)) > 1
    if scenario.actions == "subset" and expected.ndim == 1:
        expected = listed_actions(scenario)[expected]
    np.testing.assert_array_equal(exported(name, scenario, learner)(levels), expected)


def test_dqn_lists_the_subsets_that_the_crew_can_serve_up_to_64():
    six, ten = cbm_gym.load("drawn-1019").replace(actions="subset"), cbm_gym.load("mixed-8oo10")
    assert len(np.unique(listed_actions(six), axis=0)) == 64
    assert np.bincount(listed_actions(ten.replace(crew=2)).sum(axis=1)).tolist() == [1, 10, 45]
    assert applies(six, "mlp_dqn") and applies(ten.replace(crew=2), "mlp_dqn")
    with pytest.raises(ValueError, match="each of the 1,024 subsets, and lists at most 64"):
        train(ten, "mlp_dqn")


@pytest.mark.parametrize("name", ["mlp_ppo", "mlp_dqn"])
def test_a_run_ignores_the_unit_of_money_and_is_saved_whole(name, tmp_path):
    scenario = cbm_gym.load("mixed-2oo3")
    costs = {part: cost / 2**20 for part, cost in dataclasses.asdict(scenario.costs).items()}
    usual, tiny = (
        train(each, name, steps=1000, settings=SMALL)
        for each in (scenario, scenario.replace(costs=costs))
    )
    np.testing.assert_allclose(layers(tiny), layers(usual), atol=1e-5)
    usual.save(tmp_path)
    saved, levels = load_agent(tmp_path), np.random.default_rng(0).random((50, 3))
    np.testing.assert_array_equal(saved(levels), usual(levels))
    assert (saved.track, saved.start_episodes) == ("model-free", None)


def test_the_model_free_settings_read_neither_the_costs_nor_the_wear():
    scenario = cbm_gym.load("2oo3")
    slower = [dataclasses.replace(scenario.components[0], process=cbm_gym.Gamma(0.3, 2))]
    other = scenario.replace(components=slower, costs=cbm_gym.Costs(1, 900, 9, 9, 9))
    for name, algorithm in ALGORITHMS.items():
        unchanged = settings_for(other, name) == settings_for(scenario, name)
        assert unchanged == (algorithm.track == "model-free")


def test_the_settings_are_the_winners_of_the_recorded_searches(monkeypatch):
    monkeypatch.delattr(tune_agents, "agents")  # Every trial must be on record.
    winners = {
        (search.agent, system): tune_agents.winner(search)
        for search in tune_agents.SEARCHES.values()
        for system in search.systems
    }
    for (agent, system), winner in winners.items():
        assert system not in TEST_SET
        if system in CONTEXTS:
            assert tuning.zero_shot(system) == winner
        else:
            settings = settings_for(cbm_gym.load(system), agent)
            assert settings == winner | {"steps": 1_000_000, "pool": settings["pool"]}
    assert {system for _, system in winners} >= set(CONTEXTS)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mlp_ppo", "mlp_dqn"])
def test_a_fifth_of_the_budget_learns(name):
    """Never maintaining has a gap of 194%."""
    trained = train("1oo2", name, steps=200_000)
    assert cbm_gym.evaluate(trained, "1oo2", episodes=200).gap < 0.1
