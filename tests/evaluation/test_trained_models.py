"""Stable-Baselines3 and sb3-contrib models score as in a plain loop over their environment."""

import copy
import gc
import io
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.maskable.utils import get_action_masks
from sb3_contrib.common.wrappers import ActionMasker, TimeFeatureWrapper
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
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
from cbm_gym.evaluation.policies import as_policy
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.model.context import describe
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
    if algorithm is RecurrentPPO:  # Without a bias, no one action wins in every state.
        torch.nn.init.zeros_(model.policy.action_net.bias)
        model.policy.lstm_actor.weight_ih_l0.data *= 3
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
        saved = simulator.save()
        simulator.seed(evaluation_stream(0, 0))
        simulator.restore(saved)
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
SCORED_WITH = {
    "VecNormalize, DQN": "VecNormalize",
    "both": "VecFrameStack, VecNormalize",
    "recurrent": "",
    "recurrent, normalised": "VecNormalize",
    "masked": "Levels, ActionMasker, action masks",
    "masked, normalised": "Levels, ActionMasker, VecNormalize, action masks",
    "crew": "action masks",
    "beliefs": "BeliefObservation",
    "ActionWrapper": "Reversed",
    "a step of its own": "Delayed",
}


@pytest.mark.parametrize("recipe", RECIPES)
@pytest.mark.filterwarnings("error:.*(cannot all be seen|has seen|left the space)")
def test_a_live_model_scores_as_in_a_plain_loop(recipe):
    make, algorithm = RECIPES[recipe]
    model = trained(make(), algorithm)
    scenario = model.get_env().get_attr("scenario")[0]
    result = evaluate(model, scenario, episodes=4, reference=False)
    assert result.cost == pytest.approx(looped_cost(model), rel=1e-9)
    assert result.scored_with == SCORED_WITH.get(recipe, recipe)


@pytest.mark.parametrize(
    ("recipe", "mend", "line"),
    [
        ("VecNormalize", None, "VecNormalize.load"),
        ("VecNormalize, DQN", None, "VecNormalize.load"),
        ("VecFrameStack", {"wrap": lambda env: VecFrameStack(env, 3)}, "observation space.*wrap="),
        ("FrameStackObservation", {"wrappers": [stacked]}, "observation space.*wrappers="),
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
    with pytest.warns(UserWarning, match="left the space"):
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
    for each, stated in ((model, {}), (model.policy, {}), (reloaded(model), {"wrappers": []})):
        result = evaluate(each, QUICK, **stated, **FEW)
        assert result == right and result.scored_with == ""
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


def warnings_of(policy, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        evaluate(policy, QUICK, episodes=2, reference=False, **options)
    assert all(each.filename == __file__ for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.slow
def test_environments_in_other_processes_get_one_warning_until_their_wrappers_are_given():
    for wrappers in ([], [Reversed]):
        env = SubprocVecEnv([lambda wrappers=wrappers: one(*wrappers)], start_method="fork")
        model = trained(env)
        env.close()
        [warning] = warnings_of(model)
        assert "other processes" in warning and not warnings_of(model, wrappers=wrappers)
        right = evaluate(reloaded(model), QUICK, wrappers=wrappers, **FEW)
        assert evaluate(model, QUICK, wrappers=wrappers, **FEW) == right


@pytest.fixture(scope="module")
def normalised():
    return trained(VecNormalize(native()))


def with_weights_of(model, env):
    restored = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []})
    restored.policy.load_state_dict(model.policy.state_dict())
    return restored


def after_a_reset(model):
    model.get_env().reset()
    return model


def evaluated_on_a_bare_env(model):
    restored = reloaded(model, env=native())
    evaluate_policy(restored, MaintenanceVecEnv(QUICK, horizon=2), 1, warn=False)
    return restored


@pytest.mark.parametrize(
    ("restore", "reason"),
    [
        (lambda model: after_a_reset(reloaded(model, env=VecNormalize(native()))), "seen 4 steps"),
        (lambda model: reloaded(model, env=native()), "not trained on"),
        (evaluated_on_a_bare_env, "not trained on"),
        (lambda model: with_weights_of(model, native()), "not trained on"),
        (lambda model: with_weights_of(model, VecNormalize(native())), "not trained on"),
        (
            lambda model: after_a_reset(with_weights_of(model, VecNormalize(native()))),
            "not trained",
        ),
        (lambda model: copy.deepcopy(reloaded(model).policy), "model is gone"),
        (copy.deepcopy, "copied without"),
    ],
)
def test_each_way_to_lose_the_statistics_gets_one_warning_that_shows_the_mend(
    normalised, restore, reason, tmp_path
):
    restored = restore(normalised)
    [warning] = warnings_of(restored)
    assert reason in warning and 'wrap=lambda env: VecNormalize.load("stats.pkl", env)' in warning
    normalised.get_env().save(tmp_path / "stats.pkl")
    mend = {"wrap": lambda env: VecNormalize.load(tmp_path / "stats.pkl", env)}
    assert not warnings_of(restored, **mend)
    assert evaluate(restored, QUICK, **mend, **FEW) == evaluate(normalised, QUICK, **FEW)


def test_a_loaded_model_is_warned_of_unless_it_comes_with_its_statistics(normalised, tmp_path):
    loaded = reloaded(trained(several(Reversed)))
    [warning] = warnings_of(loaded)
    assert "wrappers=[]" in warning and not warnings_of(loaded, wrappers=[Reversed])
    normalised.get_env().save(tmp_path / "stats.pkl")
    env = VecNormalize.load(tmp_path / "stats.pkl", native())
    assert not warnings_of(reloaded(normalised, env=env))


def test_a_network_is_warned_of_once_its_model_is_collected():
    model = trained(VecNormalize(native()))
    network = model.policy
    assert not warnings_of(network)
    del model
    gc.collect()
    [warning] = warnings_of(network)
    assert "model is gone" in warning


def test_a_clock_keeps_the_limit_of_training_and_is_warned_of_when_it_runs_out():
    lowest = []

    class Clock(TimeFeatureWrapper):
        def step(self, action):
            outcome = super().step(action)
            lowest.append(outcome[0][-1])
            return outcome

    model = trained(DummyVecEnv([lambda: Clock(gym.make("CBM-v0", scenario=QUICK, horizon=10))]))
    for stated in ({}, {"wrappers": [Clock]}):
        lowest.clear()
        [warning] = warnings_of(model, **stated)
        assert "left the space" in warning and lowest[0] == pytest.approx(0.9)
    assert not warnings_of(model, wrappers=[lambda env: Clock(env, test_mode=True)])
    [warning] = warnings_of(lambda seen: seen[:, 0] > 0.5, wrappers=[gw.TimeAwareObservation])
    assert "left the space" in warning


def test_a_wrapped_model_is_refused_a_scenario_of_another_size():
    with pytest.raises(ValueError, match="scenario of training"):
        evaluate(trained(several(Reversed)), "1oo2", **FEW)


def test_sampled_actions_keep_the_wrappers_repeat_with_the_seed_and_follow_the_policy(normalised):
    def sampled_by_hand(levels, generator=np.random.default_rng(0)):  # noqa: B008
        seen = torch.as_tensor(normalised.get_env().normalize_obs(levels))
        chances = normalised.policy.get_distribution(seen).distribution.probs.detach().numpy()
        return (generator.random((len(levels), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)

    many = {"episodes": 2000, "reference": False}
    torch.manual_seed(1)
    before = torch.get_rng_state()
    sampled = evaluate(normalised, QUICK, deterministic=False, **many)
    assert torch.equal(torch.get_rng_state(), before)
    torch.manual_seed(2)
    assert evaluate(normalised, QUICK, deterministic=False, **many) == sampled
    assert sampled.scored_with == "VecNormalize, sampled actions"
    right = evaluate(sampled_by_hand, QUICK, **many)
    assert sampled.cost == pytest.approx(right.cost, abs=2 * right.cost_error)
    assert sampled != evaluate(normalised, QUICK, **many)


def test_dqn_explores_in_each_episode_by_itself():
    model, levels = trained(native(), DQN), np.zeros((4000, 3), np.float32)
    model.exploration_rate = 0.4
    departures = as_policy(model, QUICK, deterministic=False)(levels) != as_policy(model, QUICK)(
        levels
    )
    assert departures.mean() == pytest.approx(0.4 * 3 / 4, abs=0.03)


def test_a_model_of_the_drawn_environment_is_scored_with_its_context_and_wrappers():
    envs = MaintenanceVecEnv("drawn", 2, systems=[2000], context="structure")
    model = trained(VecNormalize(VecFrameStack(envs, 2)))
    description = describe(QUICK, "structure")

    class ByHand:
        def start_episodes(self, count):
            self.before = np.zeros((count, len(description)), np.float32)

        def __call__(self, levels):
            now = np.hstack([levels, np.tile(description[3:], (len(levels), 1))])
            frames, self.before = np.hstack([self.before, now]), now
            picks = model.predict(model.get_env().normalize_obs(frames), deterministic=True)[0]
            return picks[:, :3].sum(axis=1)

    result = evaluate(model, QUICK, context="structure", **FEW)
    assert result == evaluate(ByHand(), QUICK, **FEW)
    assert result.scored_with == "the structure context, VecFrameStack, VecNormalize"
    for wrong in (None, "full"):
        with pytest.raises(ValueError, match="pass its context"):
            evaluate(model, QUICK, context=wrong, **FEW)


@pytest.mark.parametrize(("own", "wrong"), [("full", "structure"), ("structure", None)])
def test_a_model_in_the_wrong_context_is_told_its_own(own, wrong):
    model = trained(MaintenanceVecEnv("drawn", 2, systems=[2000], context=own))
    with pytest.raises(ValueError, match=f'context="{own}" or --zero-shot {own}'):
        evaluate(model, QUICK, context=wrong, **FEW)


def test_a_recurrent_model_trains_on_the_structure_context_and_keeps_its_state():
    envs = MaintenanceVecEnv("drawn", 2, systems=[2000], context="structure")
    model, description = trained(envs, RecurrentPPO), describe(QUICK, "structure")

    class ByHand:
        def start_episodes(self, count):
            self.state = None

        def __call__(self, levels):
            seen = np.hstack([levels, np.tile(description[3:], (len(levels), 1))])
            picks, self.state = model.predict(seen, self.state, deterministic=True)
            return picks[:, :3].sum(axis=1)

    assert evaluate(model, QUICK, context="structure", **FEW) == evaluate(ByHand(), QUICK, **FEW)
