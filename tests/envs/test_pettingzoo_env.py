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
