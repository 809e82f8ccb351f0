"""CBM-drawn-v0 in its three forms, against the environment of each drawn system alone."""

import copy
import gc
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cbm_gym
from cbm_gym.agents import MaintenanceVecEnv
from cbm_gym.envs.episodes import Episodes
from cbm_gym.model.drawn import LONGEST_HORIZON, drawn
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.model.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")
ID = "cbm_gym:CBM-drawn-v0"
FEW = range(2000, 2004)  # Their tables are built once, for all these tests.


def random_picks(*shape):
    return np.random.default_rng(0).binomial(1, 0.2, (*shape, 6))


@pytest.mark.parametrize("context", ["full", "structure"])
def test_the_checkers_of_gymnasium_and_stable_baselines(context):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_env(gym.make(ID, context=context, systems=FEW).unwrapped, skip_render_check=True)
    check_for_sb3(gym.make(ID, context=context, systems=FEW))


def test_an_episode_is_that_of_the_systems_own_simulator():
    met = set()
    for seed in range(2000, 2012):
        env, scenario = gym.make(ID, systems=[seed]), drawn(seed)
        met.add((scenario.action_set.counted, scenario.crew is not None))
        first, info = env.reset(seed=0)
        scale = scenario.costs.setup + sum(c.pm_costs(scenario.costs)[0] for c in scenario.expanded)
        facts = {"system": seed, "discount": scenario.discount, "cost_scale": scale}
        assert info == pytest.approx(dict.fromkeys(COST_PARTS, 0) | facts)
        own = Episodes(scenario, 1)
        own.reset(np.random.default_rng(0), None)  # A choice among one system draws nothing.
        for picks in random_picks(40):
            action = picks[: scenario.n]
            if scenario.action_set.counted:
                action = min(action.sum(), scenario.max_picks)
            costs = own.simulator.step([action])[0]
            observation, reward, _, _, info = env.step(picks)
            assert observation[: scenario.n].tolist() == own.simulator.levels[0].tolist()
            assert np.array_equal(observation[scenario.n :], first[scenario.n :])
            assert [info[part] for part in COST_PARTS] == costs.tolist()
            assert reward == pytest.approx(-costs.sum() / scale)
        assert not first[:6].any()
    assert len(met) == 4


def test_every_episode_draws_a_system_outside_the_test_and_validation_sets():
    env = gym.make(ID, context="structure")
    runs = [[env.reset(seed=seed)[1]["system"], env.reset()[1]["system"]] for seed in (0, 0, 1)]
    assert runs[0] == runs[1] and len({*runs[0], *runs[2]}) == 4 and np.min(runs) >= 2000


@pytest.mark.parametrize(
    ("options", "length"),
    [({}, drawn(2001).horizon), ({"horizon": 7}, 7), ({"max_episode_steps": 1500}, 1500)],
)
def test_an_episode_lasts_the_systems_own_horizon_unless_told_otherwise(options, length):
    env = gym.make(ID, systems=[2001], **options)
    for each in (gym.wrappers.TimeAwareObservation(env), gym.make(env.spec)):
        each.reset(seed=0)
        assert next(t for t in range(1, 5000) if each.step([0] * 6)[3]) == length
    assert max(drawn(seed).horizon for seed in range(100)) <= LONGEST_HORIZON


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_environment_equals_gymnasiums_loop_over_single_ones(mode):
    short = sorted(range(2000, 2012), key=lambda seed: drawn(seed).horizon)[:2]
    ours = gym.make_vec(ID, 3, systems=short, autoreset_mode=mode)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, systems=short)
    np.testing.assert_equal(ours.reset(seed=[0, 1, 2]), theirs.reset(seed=[0, 1, 2]))
    staggered = False
    for picks in random_picks(drawn(short[1]).horizon + 3, 3):
        (*mine, info), (*expected, other) = ours.step(picks), theirs.step(picks)
        np.testing.assert_equal(mine, expected)
        assert info.keys() == other.keys()
        for key in ("system", "discount", "cost_scale", "preventive", "final_obs", "final_info"):
            np.testing.assert_equal(*(_comparable(each.get(key)) for each in (info, other)))
        staggered |= mine[3].any() and not mine[3].all()
    assert staggered


def _comparable(value):
    if isinstance(value, dict):
        return {key: value[key][value["_system"]] for key in ("system", *COST_PARTS)}
    return None if value is None else list(value)


def test_stable_baselines_sees_the_same_run_and_bootstraps_from_the_old_system():
    options = {"systems": FEW, "horizon": 3, "copies_per_system": 2, "context": "structure"}
    theirs = gym.make_vec(ID, 5, autoreset_mode="SameStep", **options)
    ours = MaintenanceVecEnv("drawn", 5, **options)
    ours.seed(4)
    assert isinstance(ours, MaintenanceVecEnv) and not ours.has_attr("action_masks")
    assert np.array_equal(ours.reset(), theirs.reset(seed=4)[0])
    for picks in random_picks(7, 5):
        observations, rewards, dones, infos = ours.step(picks.astype(np.float32))
        expected, pay, _, truncated, info = theirs.step(picks)
        np.testing.assert_equal((observations, rewards, dones), (expected, pay, truncated))
        if dones.any():
            assert all(each["TimeLimit.truncated"] for each in infos)
            assert np.array_equal(infos[4]["terminal_observation"], info["final_obs"][4])
        for key in ("system", "discount", "cost_scale", "inspection"):
            assert [each[key] for each in infos] == info.get("final_info", info)[key].tolist()


def test_the_float_actions_of_stable_baselines_can_be_sampled():
    env = MaintenanceVecEnv("drawn", 8, systems=FEW)
    ours, usual = env.action_space, gym.spaces.MultiBinary(6, seed=0)
    ours.seed(0)
    actions = np.array([ours.sample() for _ in range(8)])
    assert actions.dtype == ours.dtype == np.float32 and ours == usual
    assert np.array_equal(actions, [usual.sample() for _ in range(8)]) and actions[0] in ours
    env.reset()
    assert env.step(actions)[1].max() < 0


def test_the_belief_wrappers_say_that_they_need_one_system():
    with pytest.raises(ValueError, match="one known system"):
        cbm_gym.envs.BeliefObservation(gym.make(ID))
    with pytest.raises(ValueError, match="one known system"):
        cbm_gym.envs.VectorBeliefObservation(gym.make_vec(ID, 2))


def test_copies_share_a_system_but_not_its_wear():
    envs = gym.make_vec(ID, 64, systems=FEW)
    systems = envs.reset(seed=0)[1]["system"].reshape(-1, envs.copies_per_system)
    assert systems.shape == (16, 4) and (systems == systems[:, :1]).all()
    assert set(systems.flat) == set(FEW)
    levels = envs.step(np.zeros((64, 6)))[0][:, :6]
    assert len(np.unique(levels, axis=0)) == 64
    single = gym.make(ID, systems=FEW)
    single.reset(seed=0)
    assert np.array_equal(single.step([0] * 6)[0][:6], levels[0])


def test_without_autoreset_the_caller_resets_whole_groups():
    envs = gym.make_vec(
        ID, 4, systems=FEW, horizon=1, copies_per_system=2, autoreset_mode="Disabled"
    )
    envs.reset(seed=0)
    last = envs.step(np.zeros((4, 6)))[0]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((4, 6)))
    with pytest.raises(ValueError, match="copies_per_system=1"):
        envs.reset(options={"reset_mask": np.arange(4) < 1})
    observations, _ = envs.reset(options={"reset_mask": np.arange(4) < 2})
    assert not observations[:2, :6].any() and np.array_equal(observations[2:], last[2:])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_identically(clone):
    for envs in (
        gym.make_vec(ID, 2, systems=FEW, horizon=3),
        MaintenanceVecEnv("drawn", 2, systems=FEW, horizon=3),
    ):
        envs.reset()
        envs.step(random_picks(2))
        twin = clone(envs)
        for picks in random_picks(6, 2):
            assert np.array_equal(envs.step(picks)[0], twin.step(picks)[0])


def test_a_finished_system_is_let_go():
    def simulators():
        return sum(type(each) is Simulator for each in gc.get_objects())

    envs = gym.make_vec(ID, 2, systems=FEW, horizon=1)
    envs.reset(seed=0)
    before = simulators()
    for picks in random_picks(20, 2):
        envs.step(picks)
    assert simulators() <= before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"systems": range(19, 3000)}, "seed 19.*test set"),
        ({"systems": range(10**12, 3, -1)}, "seed 4.*test set"),
        ({"systems": np.array([2000, 7])}, "seed 7.*test set"),
        ({"systems": [2000.5]}, "whole number"),
        ({"systems": []}, "at least one"),
        ({"systems": 2000}, "a list or a range"),
        ({"context": "wear"}, "full, structure"),
        ({"horizon": 0}, "horizon"),
        ({"copies_per_system": 9}, "from 1 to 8"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, 8, **options)
    with pytest.raises(ValueError, match=message):
        MaintenanceVecEnv("drawn", 8, **options)


def test_arguments_of_the_other_kind_of_environment_are_refused():
    with pytest.raises(ValueError, match="only to the scenario"):
        MaintenanceVecEnv("2oo3", context="full")
    with pytest.raises(ValueError, match="do not apply"):
        MaintenanceVecEnv("drawn", pool=True)


@pytest.mark.parametrize("action", [1, [0, 1], [0, 0, 0, 0, 0, 2], [0.5] * 6, "010101", None])
def test_an_action_outside_the_space_is_refused(action):
    env = cbm_gym.envs.DrawnEnv(systems=FEW)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="a 0 or a 1"):
        env.step(action)


def test_rendering_shows_the_drawn_system():
    env = gym.make(ID, systems=[2001], render_mode="ansi")
    env.reset(seed=0)
    assert "2 of 2 working, 1 needed" in env.render()
