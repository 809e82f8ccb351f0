import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cbm_gym
from cbm_gym.model.loading import NAMED
from cbm_gym.model.presets import PRESETS

pytestmark = pytest.mark.filterwarnings("error")
ID = "cbm_gym:CBM-2oo3-v0"


def observations(env, actions):
    return np.array([env.step(action)[0] for action in actions])


@pytest.mark.parametrize("name", PRESETS)
def test_gymnasiums_checker(name):
    env = gym.make(f"cbm_gym:CBM-{name}-v0").unwrapped
    check_env(env, skip_render_check=name not in ("1oo2", "mixed-8oo10"))


@pytest.mark.parametrize("name", ["2oo3", "mixed-2oo3"])
def test_stable_baselines_checker(name):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_for_sb3(gym.make(f"cbm_gym:CBM-{name}-v0"))


def test_every_named_scenario_has_an_id():
    assert len(NAMED) > 60
    assert all(gym.spec(f"CBM-{name}-v0").kwargs == {"scenario": name} for name in NAMED)
    env = gym.make("cbm_gym:CBM-paper-copula-frank-0.9-v0")
    assert env.unwrapped.scenario.copula == cbm_gym.Copula("frank", tau=0.9)


def test_a_name_a_path_and_a_scenario_give_the_same_run(tmp_path):
    cbm_gym.save(cbm_gym.load("2oo3"), tmp_path / "plant.toml")
    runs = []
    for scenario in ("2oo3", tmp_path / "plant.toml", cbm_gym.load("2oo3")):
        env = gym.make("cbm_gym:CBM-v0", scenario=scenario)
        env.reset(seed=np.int64(3))
        runs.append(observations(env, [0, 1, 0, 2]))
    assert np.array_equal(runs[0], runs[1]) and np.array_equal(runs[0], runs[2])


def test_reward_info_and_forced_replacement():
    env = gym.make(ID)
    observation, _ = env.reset(seed=0, options={"levels": [10, 10, 9.9999999999]})
    assert observation[:2].tolist() == [1, 1] and 0.999 < observation[2] < 1
    observation, reward, terminated, truncated, info = env.step(2)
    assert info == {"inspection": 0.15, "preventive": 0, "corrective": 15, "downtime": 0}
    assert (reward, terminated, truncated) == (-15.15, False, False)
    assert env.step(2)[4]["preventive"] == 3
    assert env.unwrapped.discount == pytest.approx(np.exp(-0.014))


@pytest.mark.parametrize(
    ("options", "length"), [({}, 494), ({"horizon": 7}, 7), ({"horizon": None}, None)]
)
def test_truncation(options, length):
    env = gym.make(ID, **options)
    env.reset(seed=0)
    assert next((t for t in range(1, 600) if env.step(0)[3]), None) == length


@pytest.mark.parametrize("action", [-1, 4, 1.5, np.nan, "1", None, [1, 1]])
def test_an_action_outside_the_space_is_refused(action):
    env = gym.make(ID).unwrapped
    env.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 3"):
        env.step(action)


@pytest.mark.parametrize("levels", [[1, 2], [1, 2, 11], [1, -2, 3], [1, 2, np.nan], "abc"])
def test_bad_start_levels_are_refused(levels):
    with pytest.raises(ValueError, match="levels is"):
        gym.make(ID).reset(options={"levels": levels})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [None, {}, {"pool": 128, "threads": 2}])
def test_a_copy_made_mid_episode_continues_identically(clone, vector):
    env = gym.make(ID, horizon=9) if vector is None else gym.make_vec(ID, 70, horizon=9, **vector)
    env.reset(seed=1)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(20)]
    observations(env, actions[:4])
    twin = clone(env)
    assert np.array_equal(observations(env, actions), observations(twin, actions))
    env.reset(), twin.reset()
    assert np.array_equal(observations(env, actions), observations(twin, actions))


def test_the_first_vector_copy_is_the_single_environment():
    single, vector = gym.make(ID), gym.make_vec(ID, 5)
    single.reset(seed=9), vector.reset(seed=9)
    for action in [0] * 12 + [1, 3, 2]:
        one, many = single.step(action), vector.step(np.full(5, action))
        assert np.array_equal(one[0], many[0][0]) and one[1] == pytest.approx(many[1][0])
        assert one[4] == {part: many[4][part][0] for part in one[4]}


@pytest.mark.parametrize("limit", ["horizon", "max_episode_steps"])
def test_the_vector_environment_resets_on_the_next_step(limit):
    envs = gym.make_vec(ID, 4, **{limit: 3})
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0, options={"levels": np.full((4, 3), 2.0)})
    steps = [envs.step(np.ones(4, int)) for _ in range(7)]
    assert [step[3].all() for step in steps] == [0, 0, 1, 0, 0, 0, 1]
    assert not steps[3][0].any() and not steps[3][1].any()
    assert steps[6][4]["episode"]["r"] == pytest.approx(-3 * 2.15)
    assert not np.shares_memory(steps[0][0], steps[1][0])
    assert not np.array_equal(steps[0][0], steps[4][0])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes(context):
    runs = []
    for mode, options in (("sync", {}), ("async", {"context": context})):
        envs = gym.make_vec(ID, 2, vectorization_mode=mode, vector_kwargs=options)
        envs.reset(seed=0)
        runs.append(observations(envs, np.zeros((10, 2), int)))
        envs.close()
    assert np.array_equal(*runs)


def test_rendering_shows_levels_threshold_and_action():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make(ID, render_mode=mode)
        env.reset(seed=0, options={"levels": [10, 5, 0]})
        before = env.render()
        env.step(1)
        frames[mode] = before, env.render()
    assert "10 / 10 FAILED" in frames["ansi"][0] and "5 / 10" in frames["ansi"][0]
    assert "PM on 1" in frames["ansi"][1] and frames["ansi"][1].count("maintained") == 1
    assert frames["rgb_array"][0].shape == (400, 640, 3)
    assert not np.array_equal(*frames["rgb_array"])


def test_too_many_copies_are_refused_before_memory_is_spent():
    with pytest.raises(ValueError, match="copies"):
        gym.make_vec(ID, 10**10)


def test_importing_loads_nothing_heavy():
    heavy = "{'torch', 'matplotlib', 'pyvinecopulib', 'numba', 'scipy', 'pandas'}"
    program = f"import sys, cbm_gym; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
