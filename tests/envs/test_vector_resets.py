"""The native vector environment against Gymnasium's own loop over single ones."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

import cbm_gym
from cbm_gym.envs import MaintenanceEnv

pytestmark = pytest.mark.filterwarnings("error")

ID = "cbm_gym:CBM-2oo3-v0"
BASE = cbm_gym.load("2oo3")
NOISY = BASE.replace(
    crew=2, actions="subset", components=[BASE.to_dict()["components"][0] | {"noise": 1.0}]
)


def assert_same_infos(ours, theirs, marks=True):
    assert set(ours) == set(theirs)
    for key in (key for key in theirs if not key.startswith("_")):
        rows = theirs[f"_{key}"]
        assert not marks or np.array_equal(ours[f"_{key}"], rows)
        if key == "final_info":
            assert_same_infos(ours[key], theirs[key])
        else:
            assert np.array_equal(np.stack(ours[key][rows]), np.stack(theirs[key][rows]))


@pytest.mark.parametrize("scenario", [BASE, NOISY], ids=["plain", "noisy"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_equals_the_loop_through_partial_resets(mode, scenario):
    common = {"scenario": scenario, "horizon": 5}
    both = (
        gym.make_vec("cbm_gym:CBM-v0", 4, autoreset_mode=mode, **common),
        gym.make_vec("cbm_gym:CBM-v0", 4, "sync", {"autoreset_mode": mode}, **common),
    )
    assert both[0].metadata["autoreset_mode"] is both[0].autoreset_mode is mode

    def reset(seed=None, **options):
        ours, theirs = (envs.reset(seed=seed, options=dict(options)) for envs in both)
        assert np.array_equal(ours[0], theirs[0])
        assert_same_infos(ours[1], theirs[1])

    reset([5, 5, 0, 9], levels=[9, 8, 0])
    both[0].action_space.seed(0)
    rng, endings = np.random.default_rng(0), set()
    for step in range(60):
        actions = both[0].action_space.sample()
        ours, theirs = (envs.step(actions) for envs in both)
        assert all(np.array_equal(ours[i], theirs[i]) for i in (0, 2, 3))
        assert ours[1] == pytest.approx(theirs[1])
        assert_same_infos(ours[4], theirs[4], marks=mode is not AutoresetMode.NEXT_STEP)
        endings.add(int(ours[3].sum()))
        mask = (rng.random(4) < 0.08) | (ours[3] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            reset([step, None, None, 1] if step % 3 else None, reset_mask=mask, levels=[1, 7, 9])
    assert {1, 2} <= endings  # the copies did fall out of step


def test_one_seed_with_a_mask_gives_those_copies_their_streams_of_it():
    whole, partly, untouched = (gym.make_vec(ID, 3) for _ in range(3))
    whole.reset(seed=1), partly.reset(seed=2), untouched.reset(seed=2)
    options = {"reset_mask": np.array([False, True, False])}
    partly.reset(seed=1, options=options)
    ones, mixed, twos = (envs.step(np.zeros(3, int))[0] for envs in (whole, partly, untouched))
    assert np.array_equal(mixed, [twos[0], ones[1], twos[2]]) and "reset_mask" in options


def test_a_list_of_seeds_fixes_a_pooled_run():
    runs = [gym.make_vec(ID, 2, pool=64) for _ in range(2)]
    runs[0].reset(seed=7)
    for envs in runs:
        envs.reset(seed=np.array([3, 4]))
    assert np.array_equal(*(envs.step([0, 0])[0] for envs in runs))


def test_the_step_that_only_resets_is_marked_as_having_no_costs():
    envs = gym.make_vec(ID, 2, horizon=1)
    envs.reset(seed=0)
    assert [envs.step([0, 0])[4]["_inspection"].any() for _ in range(3)] == [True, False, True]


def test_without_autoreset_a_step_past_the_end_is_refused():
    envs = gym.make_vec(ID, 2, horizon=1, autoreset_mode="Disabled")
    envs.reset(seed=0), envs.step([0, 0])
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step([0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": [1]}, "seed has 1 entries"),
        ({"seed": [1, -1]}, "seed is -1"),
        ({"options": {"reset_mask": np.array([0, 1])}}, "2 booleans"),
        ({"options": {"reset_mask": np.zeros(2, bool)}}, "not all False"),
    ],
)
def test_a_bad_reset_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, 2).reset(**arguments)


def test_an_unknown_autoreset_mode_is_refused():
    with pytest.raises(ValueError, match="SameStep"):
        gym.make_vec(ID, 2, autoreset_mode="same")


@pytest.mark.parametrize(
    ("options", "length"),
    [
        ({"max_episode_steps": 9}, 9),
        ({"max_episode_steps": 520}, 520),
        ({"max_episode_steps": -1}, None),
        ({"max_episode_steps": 9, "horizon": 20}, 9),
        ({"max_episode_steps": 20, "horizon": 9}, 9),
        ({"max_episode_steps": 9, "horizon": None}, 9),
        ({"max_episode_steps": -1, "horizon": 9}, 9),
    ],
)
def test_max_episode_steps_means_the_same_everywhere(options, length):
    single = gym.make(ID, **options)
    vectors = [gym.make_vec(ID, 2, mode, **options) for mode in (None, "sync")]
    for env in (single, gym.make(single.spec), *vectors):
        env.reset(seed=0)
        wait = np.zeros(env.action_space.shape, int)
        assert next((t for t in range(1, 540) if np.any(env.step(wait)[3])), None) == length


class Plant(MaintenanceEnv):
    def __init__(self):
        super().__init__("2oo3")


@pytest.mark.parametrize("creator", [Plant, lambda: MaintenanceEnv("2oo3"), lambda: gym.make(ID)])
@pytest.mark.parametrize(("limit", "length"), [(520, 520), (None, 494), (-1, None)])
def test_max_episode_steps_holds_for_a_subclass_and_a_factory(creator, limit, length):
    env = gym.make(gym.envs.registration.EnvSpec("Plant-v0", creator), max_episode_steps=limit)
    env.reset(seed=0)
    assert next((t for t in range(1, 540) if env.step(0)[3]), None) == length
    assert env.spec.max_episode_steps == length


@pytest.mark.parametrize(("options", "length"), [({}, 494), ({"horizon": 10}, 10)])
def test_a_clock_knows_the_length_of_an_episode(options, length):
    env = gym.wrappers.TimeAwareObservation(gym.make(ID, **options), normalize_time=True)
    env.reset(seed=0)
    assert env.step(0)[0][-1] == pytest.approx(1 / length)
