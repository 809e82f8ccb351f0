import gymnasium as gym
import numpy as np
import pytest

import cbm_gym.envs

pettingzoo_tests = pytest.importorskip("pettingzoo.test")


@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests():
    pettingzoo_tests.parallel_api_test(cbm_gym.envs.MaintenanceParallelEnv("2oo3"), num_cycles=600)
    pettingzoo_tests.parallel_seed_test(cbm_gym.envs.MaintenanceParallelEnv)


def test_costs_equal_those_of_subset_actions():
    team = cbm_gym.envs.MaintenanceParallelEnv("mixed-8oo10")
    single = gym.make("cbm_gym:CBM-mixed-8oo10-v0")
    team.reset(seed=4), single.reset(seed=4)
    for subset in np.random.default_rng(0).binomial(1, 0.1, (100, 10)):
        observations, rewards, *_, infos = team.step(dict(zip(team.agents, subset, strict=True)))
        observation, reward, *_, info = single.step(subset)
        assert set(rewards.values()) == {reward} and infos["component_9"] == info
        assert np.array_equal(observations["component_3"], observation)


def test_a_missing_agent_is_refused():
    team = cbm_gym.envs.MaintenanceParallelEnv("1oo2")
    team.reset()
    with pytest.raises(ValueError, match="every agent"):
        team.step({"component_0": 1})


def through_supersuit(team):
    supersuit = pytest.importorskip("supersuit", reason="needs the dev extra")
    agents = supersuit.pettingzoo_env_to_vec_env_v1(team)
    return supersuit.concat_vec_envs_v1(agents, 2, base_class="stable_baselines3")


def test_stable_baselines_bootstraps_at_the_horizon_through_supersuit():
    import torch
    from stable_baselines3 import PPO

    envs = through_supersuit(cbm_gym.envs.MaintenanceParallelEnv(horizon=2))
    model = PPO("MlpPolicy", envs, n_steps=2, batch_size=4, n_epochs=1)
    torch.nn.init.constant_(model.policy.value_net.bias, -1000)
    before, last = model.learn(1).rollout_buffer.rewards
    assert (before > -100).all() and (last < -900).all()


def test_supersuits_copies_of_an_unseeded_team_wear_apart():
    team = cbm_gym.envs.MaintenanceParallelEnv()
    team.reset()
    envs = through_supersuit(team)
    envs.reset()
    levels = envs.step(np.zeros(6, int))[0]
    assert np.array_equal(levels[0], levels[1]) and not np.array_equal(levels[0], levels[3])


def test_one_seed_fixes_the_later_episodes_of_a_team():
    teams = [cbm_gym.envs.MaintenanceParallelEnv() for _ in range(2)]
    for team in teams:
        team.reset(seed=1), team.reset()
        team.step(dict.fromkeys(team.agents, 0))
    assert np.array_equal(*(team.state() for team in teams))
