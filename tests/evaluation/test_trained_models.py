"""Stable-Baselines3 and sb3-contrib models score as in a plain loop over their environment."""

import copy
import io

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import cbm_gym
from cbm_gym import evaluate
from cbm_gym.agents import MaintenanceVecEnv
from cbm_gym.envs import BeliefObservation, MaintenanceEnv
from cbm_gym.evaluation.evaluate import evaluate_all
from cbm_gym.evaluation.policies import as_policy
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.schedule import segments

QUICK = cbm_gym.load("2oo3").replace(discount_rate=0.15, substep=0.1)
NOISY = cbm_gym.load("noisy-2oo3").replace(discount_rate=0.15, substep=0.1)
FEW = {"episodes": 8, "reference": False}


def one(*wrappers, scenario=QUICK):
    env = gym.make("cbm_gym:CBM-v0", scenario=scenario, horizon=None)
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def several(*wrappers, scenario=QUICK):
    return DummyVecEnv([lambda: one(*wrappers, scenario=scenario)] * 4)


def trained(env, algorithm=PPO):
    """A few steps for the statistics, and then random weights that respond to every input."""
    kind = "MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy"
    shape = {"net_arch": []} | ({"lstm_hidden_size": 6} if algorithm is RecurrentPPO else {})
    size = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    size = {DQN: {"buffer_size": 99}, A2C: {}}.get(algorithm, size)
    model = algorithm(kind, env, policy_kwargs=shape, seed=0, **size).learn(32)
    for name, weights in model.policy.named_parameters():
        torch.nn.init.normal_(weights, std=2 if "weight" in name else 0.3)
    return model


def reloaded(model, **options):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), **options)


def plain_loop(model, env, simulators):
    """The model's own environment, fed the scored draws. With so few, no episode is dropped."""
    for row, simulator in enumerate(simulators):
        simulator._first = row  # each of a DummyVecEnv's simulators has one copy
    state, starts, cost = None, np.ones(env.num_envs, bool), 0.0
    observations, seen = env.reset(), []
    for simulator in simulators:
        readings = simulator.observations.copy()
        simulator.seed(evaluation_stream(0, 0))
        simulator.observations = readings
    for segment in segments(QUICK):
        for weight in segment.weights:
            masks = {"action_masks": get_action_masks(env)} if type(model) is MaskablePPO else {}
            actions, state = model.predict(observations, state, starts, True, **masks)
            observations, _, starts, infos = env.step(actions)
            parts = ("inspection", "preventive", "corrective", "downtime")
            cost += weight * np.mean([sum(info[part] for part in parts) for info in infos])
            seen.append(actions)
    assert len(np.unique(seen)) > 1
    return cost


def looped_cost(model):
    env = model.get_env()
    base = env.unwrapped
    cores = [each.unwrapped for each in base.envs] if isinstance(base, DummyVecEnv) else [base]
    if model.get_vec_normalize_env():
        model.get_vec_normalize_env().training = False
    normalisers = [
        each for each in getattr(base, "envs", ()) if type(each) is gw.NormalizeObservation
    ]
    for each in normalisers:  # scoring takes the first copy's statistics
        each.obs_rms, each.update_running_mean = normalisers[0].obs_rms, False
    return plain_loop(model, env, [core._episodes.simulator for core in cores])


class Levels(gym.ObservationWrapper):
    def observation(self, levels):
        self.levels = levels
        return levels


def allowed(env):
    levels = env.get_wrapper_attr("levels")
    return ((levels > 0.85).sum() <= np.arange(4)) & (np.arange(4) <= (levels > 0.3).sum())


class Reversed(gym.ActionWrapper):
    def action(self, action):
        return 3 - action


class Delayed(gym.Wrapper):
    """Orders take a period to arrive, and the last reward is shown."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (4,))

    def reset(self, **options):
        self.orders = [0]
        levels, info = self.env.reset(**options)
        return np.append(levels, np.float32(0)), info

    def step(self, action):
        self.orders.append(action)
        levels, reward, *rest = self.env.step(self.orders.pop(0))
        return np.append(levels, np.float32(reward)), 0.0, *rest


class Shifted(VecEnvWrapper):
    def reset(self):
        return 1 - self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async((actions + 1) % 4)

    def step_wait(self):
        levels, *rest = self.venv.step_wait()
        return 1 - levels, *rest


def stacked(env):
    return gw.FrameStackObservation(env, 3)


def rescaled(env):
    return gw.RescaleObservation(env, np.float32(-1), np.float32(1))


def masked(env):
    return ActionMasker(Levels(env), allowed)


def native():
    return MaintenanceVecEnv(QUICK, 4, horizon=None)


RECIPES = {
    "VecNormalize": (lambda: VecNormalize(VecMonitor(native())), PPO),
    "VecNormalize, DQN": (lambda: VecNormalize(several()), DQN),
    "VecFrameStack": (lambda: VecFrameStack(native(), 3), PPO),
    "both": (lambda: VecNormalize(VecFrameStack(several(), 2)), PPO),
    "recurrent": (native, RecurrentPPO),
    "recurrent, normalised": (lambda: VecNormalize(native()), RecurrentPPO),
    "masked": (lambda: several(masked), MaskablePPO),
    "masked, normalised": (lambda: VecNormalize(several(masked)), MaskablePPO),
    "crew": (lambda: several(scenario=QUICK.replace(crew=1, actions="subset")), MaskablePPO),
    "FrameStackObservation": (lambda: several(stacked), PPO),
    "RescaleObservation": (lambda: several(rescaled), PPO),
    "NormalizeObservation": (lambda: several(gw.NormalizeReward, gw.NormalizeObservation), PPO),
    "beliefs": (lambda: several(BeliefObservation, scenario=NOISY), PPO),
    "ActionWrapper": (lambda: several(Reversed), PPO),
    "a step of its own": (lambda: several(Delayed), PPO),
}


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_live_model_scores_as_in_a_plain_loop(recipe):
    make, algorithm = RECIPES[recipe]
    model = trained(make(), algorithm)
    scenario = model.get_env().get_attr("scenario")[0]
    result = evaluate(model, scenario, episodes=4, reference=False)
    assert result.cost == pytest.approx(looped_cost(model), rel=1e-9)


@pytest.mark.parametrize(
    ("recipe", "mend", "line"),
    [
        ("VecNormalize", None, "VecNormalize.load"),
        ("VecNormalize, DQN", None, "VecNormalize.load"),
        ("VecFrameStack", {"wrap": lambda env: VecFrameStack(env, 3)}, r"VecFrameStack\(env, 3\)"),
        ("FrameStackObservation", {"wrappers": [stacked]}, r"FrameStackObservation\(env, 3\)"),
        ("RescaleObservation", {"wrappers": [rescaled]}, "observation space.*wrappers="),
        ("masked", {"wrappers": [masked]}, "ActionMasker"),
    ],
)
def test_a_loaded_model_is_refused_until_it_gets_its_wrappers(recipe, mend, line, tmp_path):
    make, algorithm = RECIPES[recipe]
    model = trained(make(), algorithm)
    loaded = reloaded(model)
    with pytest.raises(ValueError, match=line):
        evaluate(loaded, QUICK, **FEW)
    if mend is None:
        model.get_env().save(tmp_path / "stats.pkl")
        mend = {"wrap": lambda env: VecNormalize.load(tmp_path / "stats.pkl", env)}
    settings = {"episodes": 70, "reference": False}  # in two cohorts
    assert evaluate(loaded, QUICK, **settings, **mend) == evaluate(model, QUICK, **settings)


def test_a_models_network_brings_what_the_model_does():
    model = trained(VecNormalize(native()))
    assert evaluate(model.policy, QUICK, **FEW) == evaluate(model, QUICK, **FEW)


def test_a_wrapper_that_leaves_its_space_is_told_from_missing_statistics():
    class Tenfold(gym.ObservationWrapper):
        def observation(self, levels):
            return 10 * levels

    model = trained(several(Tenfold))
    right = evaluate(lambda y: model.predict(10 * y, deterministic=True)[0], QUICK, **FEW)
    assert evaluate(reloaded(model), QUICK, wrappers=[Tenfold], **FEW) == right
    with pytest.raises(ValueError, match="normalised or rescaled"):
        evaluate(reloaded(model), QUICK, **FEW)
    loaded = reloaded(trained(VecNormalize(several(masked)), MaskablePPO))
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        evaluate(loaded, QUICK, wrappers=[masked], **FEW)


def test_a_callable_is_refused_a_new_normaliser_and_may_count_its_steps():
    class Actor:
        num_timesteps = 1000

        def __call__(self, observations):
            return (observations > 0.2).sum(axis=1)

    for new in ({"wrappers": [gw.NormalizeObservation]}, {"wrap": VecNormalize}):
        with pytest.raises(ValueError, match="lacks the statistics of training"):
            evaluate(lambda observations: Actor()(observations), QUICK, **new, **FEW)
    assert evaluate(Actor(), QUICK, wrappers=[], **FEW) == evaluate(Actor(), QUICK, **FEW)


def test_statistics_that_are_new_or_left_out_are_refused():
    model = trained(RECIPES["both"][0]())
    for wrap in (lambda e: VecFrameStack(e, 2), lambda e: VecNormalize(VecFrameStack(e, 2))):
        with pytest.raises(ValueError, match=r"VecNormalize\.load"):
            evaluate(reloaded(model), QUICK, wrap=wrap, **FEW)
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        evaluate(reloaded(trained(VecNormalize(native())), env=native()), QUICK, **FEW)
    loaded = reloaded(trained(several(gw.NormalizeObservation)))
    with pytest.raises(ValueError, match="obs_rms"):
        evaluate(loaded, QUICK, wrappers=[gw.NormalizeObservation], **FEW)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "algorithm"),
    [
        (one, PPO),
        (native, DQN),
        (native, A2C),
        (lambda: make_vec_env(one, 2), DQN),
        (lambda: VecNormalize(native(), norm_obs=False), PPO),
        (lambda: several(gw.NormalizeReward, gw.RecordEpisodeStatistics), PPO),
    ],
)
def test_an_ordinary_model_is_never_refused_and_no_reward_wrapper_counts(make, algorithm):
    model = trained(make(), algorithm)
    right = evaluate(lambda levels: model.predict(levels, deterministic=True)[0], QUICK, **FEW)
    for each in (model, reloaded(model), model.policy):
        assert evaluate(each, QUICK, **FEW) == right
        assert not as_policy(each, QUICK).memory


def test_the_users_objects_are_left_as_they_were():
    env = VecNormalize(VecFrameStack(several(gw.NormalizeObservation, Delayed), 2))
    model = trained(env)
    model.policy.train()
    first = env.unwrapped.envs[0]

    def state():
        held = [env.obs_rms.mean, env.ret_rms.var, env.old_obs, env.venv.stacked_obs.stacked_obs]
        held += [first.env.obs_rms.mean, first.unwrapped._episodes.simulator.levels, first.orders]
        return [*held, env.training, first.env.update_running_mean, model.policy.training]

    before = copy.deepcopy(state())
    assert evaluate(model, QUICK, **FEW) == evaluate(model, QUICK, **FEW)
    np.testing.assert_equal(state(), before)


def test_a_vec_env_wrapper_of_the_users_own_is_honoured_through_wrap():
    model = trained(Shifted(native()))
    with pytest.raises(ValueError, match=r"wrap=lambda env: Shifted\(env\)"):
        evaluate(model, QUICK, **FEW)
    result = evaluate(model, QUICK, episodes=4, reference=False, wrap=Shifted)
    assert result.cost == pytest.approx(looped_cost(model), rel=1e-9)


def test_wrapped_episodes_are_the_thinned_ones_of_any_other_policy():
    def rule(levels):
        return (levels > 0.6).sum(axis=1)

    wrapped = as_policy(lambda frames: 3 - rule(frames[:, -1]), QUICK, wrappers=[stacked, Reversed])
    ours, theirs = evaluate_all([wrapped, rule], QUICK, episodes=150, reference=False)
    assert ours == theirs


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(0)


class Mirrored(MaintenanceEnv):
    def step(self, action):
        levels, *rest = super().step(action)
        return 1 - levels, *rest


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: one(Twice), "repeats or skips"),
        (lambda: Mirrored(QUICK), r"Mirrored.*wrappers=\[\]"),
        (lambda: one(Levels, lambda e: ActionMasker(e, lambda _: allowed(e))), "cannot be copied"),
    ],
)
def test_what_cannot_be_honoured_is_refused(make, message):
    env = make()
    model = (MaskablePPO if isinstance(env, ActionMasker) else PPO)("MlpPolicy", env)
    with pytest.raises(ValueError, match=message):
        evaluate(model, QUICK, **FEW)


@pytest.mark.parametrize(
    "bad",
    [
        {"wrap": "stats.pkl"},
        {"wrap": lambda env: native()},
        {"wrappers": stacked},
        {"wrappers": [lambda env: one()]},
    ],
)
def test_a_bad_wrapper_is_refused(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} (is|returned)"):
        evaluate(lambda levels: levels[:, 0] > 0.5, QUICK, **FEW, **bad)


@pytest.mark.slow
def test_environments_in_other_processes_are_asked_for_their_wrappers():
    for wrappers in ([], [Reversed]):
        env = SubprocVecEnv([lambda wrappers=wrappers: one(*wrappers)], start_method="fork")
        model = trained(env)
        right = evaluate(reloaded(model), QUICK, wrappers=wrappers, **FEW)
        if wrappers:
            with pytest.raises(ValueError, match="Reversed in another process"):
                evaluate(model, QUICK, **FEW)
        assert evaluate(model, QUICK, wrappers=wrappers or None, **FEW) == right
        env.close()
