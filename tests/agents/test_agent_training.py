import dataclasses
import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import cbm_gym
from cbm_gym.agents import MaintenanceVecEnv, load_agent, pretrained, shipping, train
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.agents.sb3.training import exported
from cbm_gym.agents.settings import AGENTS, TUNED, settings_for
from cbm_gym.commands.main import main
from cbm_gym.model.presets import PRESETS

SMALL = {"copies": 64, "batch_size": 128, "pool": 0}
LEVELS = np.random.default_rng(0).random((200, 2), np.float32)


def brief(scenario="1oo2", agent="ppo", **options):
    return train(scenario, agent, steps=2000, settings=SMALL, **options)


def weights(agent):
    networks = agent.checkpoints[-1].policy.networks
    return np.concatenate([layer.ravel() for layers in networks.values() for layer in layers])


@pytest.fixture(scope="module")
def agent():
    return brief()


@pytest.mark.parametrize(("name", "steps"), [("ppo", 120_000), ("dqn", 60_000)])
def test_a_short_run_learns(name, steps):
    """Never maintaining has a gap of 194%, and the best threshold rule one of 3%."""
    trained = train("1oo2", name, steps=steps)
    assert cbm_gym.evaluate(trained, "1oo2", episodes=200).gap < 0.05
    counts = [checkpoint.steps for checkpoint in trained.checkpoints]
    assert counts == sorted(set(counts))
    assert len(counts) > 3
    assert steps <= trained.steps < 1.1 * steps


@pytest.mark.parametrize("name", AGENTS)
def test_one_seed_fixes_a_run_and_the_callers_generators_are_left_alone(name):
    before = torch.get_rng_state(), np.random.get_state()[1]  # noqa: NPY002
    first, again, other = (weights(brief(agent=name, seed=seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(before[0], torch.get_rng_state())
    np.testing.assert_array_equal(before[1], np.random.get_state()[1])  # noqa: NPY002


def test_the_unit_of_money_changes_nothing(agent):
    costs = {part: 2**20 * cost for part, cost in dataclasses.asdict(agent.scenario.costs).items()}
    np.testing.assert_array_equal(
        weights(brief(agent.scenario.replace(costs=costs))), weights(agent)
    )


@pytest.mark.filterwarnings("ignore:setup")
@pytest.mark.parametrize(
    ("actions", "name"), [("worst", "dqn"), ("remaining_life", "ppo"), ("subset", "dqn")]
)
def test_one_free_component_can_be_trained_on(actions, name):
    base = cbm_gym.load("1oo2")
    scenario = base.replace(
        k=1,
        actions=actions,
        components=[base.expanded[0]],
        costs=cbm_gym.Costs(0, 0, 0, 0, 0),
        copula=cbm_gym.Copula(),
    )
    chosen = brief(scenario, name)(LEVELS[:, :1])
    assert chosen.shape == ((200, 1) if actions == "subset" else (200,))


@pytest.mark.parametrize("name", TUNED)
def test_every_agent_trains_on_whole_shocks(name):
    shocks = cbm_gym.Component(4, cbm_gym.Poisson(0.5), cbm_gym.Repair(0.5, 1, 1), count=2)
    trained = brief(cbm_gym.load("1oo2").replace(components=[shocks]), name)
    assert np.isfinite(weights(trained)).all()
    assert set(trained([[0, 0.25], [0.75, 1]])) <= {0, 1, 2}


def test_a_saved_agent_is_the_same_agent(agent, tmp_path):
    agent.save(tmp_path)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".npz"]
    for other in (load_agent(tmp_path, scenario="1oo2"), pickle.loads(pickle.dumps(agent))):
        np.testing.assert_array_equal(weights(other), weights(agent))
        np.testing.assert_array_equal(other(LEVELS), agent(LEVELS))
        assert (other.steps, other.command) == (agent.steps, agent.command)


def test_a_saved_agent_runs_without_torch():
    program = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "from cbm_gym.agents import pretrained\n"
        "print(pretrained('1oo2')([[0, 0], [0.95, 0.95]]))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[0 2]"


def test_another_scenario_is_refused(agent, tmp_path):
    agent.save(tmp_path)
    with pytest.raises(ValueError, match=r"trained on 1oo2.* in interval\."):
        load_agent(tmp_path, scenario=agent.scenario.replace(interval=2))
    with pytest.raises(ValueError, match=r"shape \(B, 2\)"):
        agent(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="levels y / L from 0 to 1"):
        agent([[7.5, 2.0]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99}, "newer cbm-gym"),
        ({"checkpoints": []}, "damaged"),
        ({"networks": {"actor": 1}}, "'values' is missing"),
        ({"networks": {"values": 2}}, "do not fit"),
        ({"scenario": cbm_gym.load("mixed-2oo3").to_dict()}, "damaged"),
    ],
)
def test_a_damaged_or_newer_agent_is_refused(agent, tmp_path, change, message):
    agent.save(tmp_path)
    path = tmp_path / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load_agent(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "mixed-2oo3", "agent": "stock_dqn"}, "actions = 'subset'"),
        ({"agent": "stock_ppo", "settings": {"learning_rate": 1}}, "a setting of stock_ppo"),
        ({"scenario": "noisy-2oo3", "settings": {"worn_starts": 0.5}}, "noisy gauge"),
        ({"agent": "sac"}, "one of ppo, dqn"),
        ({"steps": 0}, "steps is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"settings": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"settings": {"gae_lambda": 2}}, "gae_lambda is 2"),
        ({"settings": {"hidden": 64}}, "list of layer widths"),
        ({"agent": "dqn", "settings": {"buffer_size": 10**12}}, "buffer_size"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        train(**{"scenario": "1oo2"} | arguments)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ppo", {"value_hidden": [], "hidden": [], "pool": 256, "gate_gain": 1}),
        ("dqn", {"exploration_final_eps": 0.5, "exploration_fraction": 0.5, "n_steps": 3}),
    ],
)
def test_the_first_releases_settings_are_still_taken(name, settings):
    with pytest.warns(UserWarning, match="reward_scale has no effect"):
        trained = train("2oo3", name, steps=3000, settings=SMALL | settings | {"reward_scale": 1})
    assert np.abs(weights(trained)).max() < 10


def test_settings_follow_the_life_the_discount_and_the_size_but_no_unit():
    base = cbm_gym.load("2oo3")
    usual = settings_for(base, "ppo")
    slower = [dataclasses.replace(base.components[0], process=cbm_gym.Gamma(25 / 72, 20 / 9))]
    in_eighths = base.replace(interval=11.2, substep=0.08, discount_rate=0.00125, components=slower)
    assert settings_for(in_eighths, "ppo") == usual
    assert settings_for(base.replace(interval=0.25), "ppo")["steps"] > usual["steps"]
    assert settings_for(base.replace(discount_rate=0.1), "ppo")["episode"] < usual["episode"]
    assert settings_for(cbm_gym.load("16oo20"), "ppo")["steps"] > usual["steps"]


@pytest.mark.parametrize(
    ("preset", "name"),
    [("2oo3", "stock_ppo"), ("noisy-2oo3", "stock_ppo"), ("crew-8oo10", "stock_dqn")],
)
def test_a_stock_agent_is_the_librarys_default_and_acts_as_it_predicts(preset, name):
    scenario = cbm_gym.load(preset)
    learner = ALGORITHMS[name].learner(scenario, 0, {})
    model = learner.model
    plain = type(model)("MlpPolicy", model.env, gamma=scenario.discount, seed=0)
    for key, value in vars(plain).items():
        assert not isinstance(value, int | float) or getattr(model, key) == value, key
    with torch.no_grad():
        for layer in model.policy.parameters():
            layer.normal_(0, 1 if layer.dim() == 2 else 0.1)
    levels = np.random.default_rng(0).random((300, scenario.n), np.float32)
    expected = model.predict(levels, deterministic=True)[0]
    assert len(np.unique(expected, axis=0)) > 1
    np.testing.assert_array_equal(exported(name, scenario, learner)(levels), expected)


def test_a_stock_agent_is_saved_like_any_other(tmp_path):
    trained = train("1oo2", "stock_dqn", steps=200)
    trained.save(tmp_path)
    np.testing.assert_array_equal(load_agent(tmp_path)(LEVELS), trained(LEVELS))
    assert trained.command == "cbm-gym train 1oo2 --agent stock_dqn --seed 0 --steps 200"


def test_an_agent_of_format_1_can_be_saved_again(tmp_path):
    old = load_agent(Path(__file__).parents[1] / "stored/format-1/agent")
    old.save(tmp_path)
    levels = np.random.default_rng(0).random((300, old.scenario.n))
    np.testing.assert_array_equal(load_agent(tmp_path)(levels), old(levels))
    assert load_agent(tmp_path).command == old.command


def test_only_an_agent_behind_a_noisy_gauge_has_memory(agent):
    assert agent.start_episodes is None
    noisy = brief("noisy-2oo3")
    with pytest.raises(ValueError, match=r"call start_episodes\(1\)"):
        noisy([[0.1, 0.1, 0.1]])
    with pytest.raises(ValueError, match="episode_start=True"):
        noisy.predict([0.1, 0.1, 0.1])
    env = MaintenanceVecEnv("noisy-2oo3", 50, horizon=12)
    env.seed(0)
    readings, state, starts, differences = env.reset(), None, np.ones(50, bool), 0
    for _ in range(24):
        if starts.all():
            noisy.start_episodes(50)
        actions, state = noisy.predict(readings, state, starts)
        np.testing.assert_array_equal(noisy(readings), actions)
        differences += (noisy.predict(readings, episode_start=True)[0] != actions).sum()
        readings, _, starts, _ = env.step(actions)
    assert differences > 0


def test_training_logs_to_tensorboard(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    trained = brief(tensorboard=tmp_path)
    (run,) = tmp_path.iterdir()
    log = events.EventAccumulator(str(run)).Reload()
    assert log.Scalars("rollout/cost_per_period")[-1].step == trained.steps
    assert log.Scalars("train/value_loss")


def test_the_recorded_command_trains_the_same_agent(agent, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cbm_gym, "evaluate", _quick(cbm_gym.evaluate))
    assert main([*agent.command.split()[1:], "--out", str(tmp_path), "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["steps"] == agent.steps
    assert document["gap"] > 0
    np.testing.assert_array_equal(weights(load_agent(tmp_path)), weights(agent))


def _quick(evaluate):
    return lambda *args, **options: evaluate(*args, episodes=50, **options)


def test_the_command_refuses_a_bad_folder_before_training(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["train", "80oo100", "--out", str(tmp_path / "file" / "agent")]) == 2
    assert "--out" in capsys.readouterr().err


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_ships_agents_made_with_todays_settings(preset):
    scenario = cbm_gym.load(preset)
    for name in AGENTS:
        shipped = pretrained(scenario.replace(name="renamed"), name)
        assert shipped is not None and shipped.settings == settings_for(scenario, name)
    assert pretrained(scenario.replace(interval=0.77)) is None


def test_shipping_trains_only_what_is_missing_or_stale(agent, tmp_path, monkeypatch):
    current = dataclasses.replace(agent, settings=settings_for(agent.scenario, "ppo"))
    monkeypatch.setattr("cbm_gym.agents.train", lambda *_, **__: current)
    agent.save(tmp_path / "1oo2-ppo")
    monkeypatch.setattr(shipping, "SHIPPED", tmp_path)
    ship = runpy.run_path(str(Path(__file__).parents[2] / "scripts/maintainers/ship_agents.py"))[
        "ship"
    ]
    assert [ship("1oo2", "ppo") for _ in range(2)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "name", "target"),
    [
        ("1oo2", "ppo", 0.0025),
        ("2oo3", "ppo", 0.0025),
        ("1oo2", "dqn", 0.005),
        ("2oo3", "dqn", 0.005),
        ("mixed-2oo3", "ppo", 0.01),
        ("4oo5", "ppo", 0.01),
    ],
)
def test_shipped_agents_are_near_the_optimum(preset, name, target):
    assert cbm_gym.evaluate(pretrained(preset, name), preset, episodes=1000).gap < target
