"""`mlp_ppo` on the drawn environment: its export to NumPy, its file and its scoring."""

import numpy as np
import pytest
import torch

import cbm_gym
from cbm_gym import evaluate
from cbm_gym.agents import load_agent, train_zero_shot, tuning
from cbm_gym.agents.sb3.mlp import networks_of
from cbm_gym.agents.sb3.mlp_ppo import ppo_model
from cbm_gym.agents.sb3.zero_shot import _training_env
from cbm_gym.agents.zero_shot import ZeroShotPolicy, worst

QUICK = cbm_gym.load("2oo3").replace(discount_rate=0.15, substep=0.1)
FEW = {"episodes": 8, "reference": False}


@pytest.mark.parametrize(("context", "frames"), [("full", 1), ("structure", 4)])
def test_the_exported_policy_acts_as_the_librarys_model_does(context, frames):
    settings = tuning.zero_shot(context, steps=1) | {"episode": 7, "frames": frames}
    env = _training_env(context, settings)
    model = ppo_model(env, 0.95, 0, settings)
    torch.nn.init.normal_(model.policy.action_net.weight)
    policy = ZeroShotPolicy(context, settings["frames"], networks_of(model))
    scaled, memory, counts = env.reset(), policy.new_memory(env.num_envs), []
    for _ in range(20):
        raw = env.get_original_obs()[:, -env.unwrapped.observation_space.shape[0] :]
        counts.append(model.predict(scaled, deterministic=True)[0])
        assert np.array_equal(policy.act(raw, memory), worst(raw, counts[-1]))
        scaled, _, dones, _ = env.step(np.zeros(env.num_envs, int))
        memory.restart(dones)
    assert len(np.unique(counts)) > 1


def test_scoring_leaves_a_policy_with_frames_unstarted():
    policy = ZeroShotPolicy("structure", 2, {"relu": [np.zeros((73, 7), np.float32)]})
    evaluate(policy, QUICK, context="structure", **FEW)
    with pytest.raises(ValueError, match=r"start_episodes\(8\)"):
        policy(np.zeros((8, 36)))


def test_a_count_picks_the_highest_levels():
    observations = np.tile([0.2, 0.9, 0, 0.5, 0, 0, 1], (3, 1))
    picks = worst(observations, np.array([0, 2, 4]))
    assert picks.tolist() == [[0] * 6, [0, 1, 0, 1, 0, 0], [1, 1, 1, 1, 0, 0]]


@pytest.mark.parametrize("context", ["full", "structure"])
def test_a_trained_agent_is_saved_and_scored_with_its_context(context, tmp_path):
    agent = train_zero_shot(seed=1, context=context, steps=128, progress=False)
    agent.save(tmp_path)
    loaded = load_agent(tmp_path, scenario=QUICK)
    assert (loaded.context, loaded.scenario, loaded.steps) == (context, None, 128)
    assert loaded.settings == tuning.zero_shot(context, 128)
    result = evaluate(agent, QUICK, context=context, **FEW)
    for policy in (loaded, loaded.checkpoints[-1].policy):
        assert evaluate(policy, QUICK, context=context, **FEW) == result
    with pytest.raises(ValueError, match=f'context="{context}"'):
        evaluate(loaded, QUICK, **FEW)
    with pytest.raises(ValueError, match="at most 6"):
        load_agent(tmp_path, scenario="8oo10")


@pytest.mark.slow
def test_a_short_run_beats_doing_nothing_on_a_system_that_it_never_met():
    agent = train_zero_shot(steps=60_000, progress=False)
    options = {"episodes": 64, "reference": False}
    nothing = evaluate(lambda levels: np.zeros(len(levels)), "drawn-1015", **options)
    assert evaluate(agent, "drawn-1015", context="full", **options).cost < 0.7 * nothing.cost
