"""The JAX environment is the same task as the NumPy one."""

import dataclasses
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import Component, Copula, Costs, Gamma, InverseGaussian, Poisson, Repair, Wiener
from cbm_gym.envs import make_jax
from cbm_gym.model.actions import ALMOST_FAILED
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.model.simulator import Simulator
from cbm_gym.model.transition import State

jax = pytest.importorskip("jax")
jnp = jax.numpy

EVERY_PROCESS = cbm_gym.load("4oo5").replace(
    k=3,
    interval=1.25,
    substep=0.1,
    discount_rate=0.05,
    costs=Costs(0.3, 20, 30, 2, 1),
    components=[
        Component(6, Gamma(25 / 9, 20 / 9), Repair(0.5, 2, 1)),
        Component(5, Wiener(1, 1.2), Repair(0.2)),
        Component(7, InverseGaussian(1.25, 125 / 36)),
        Component(7, Poisson(1.5), Repair(0, 0.5, 0.5)),
    ],
)
EXTENDED = EVERY_PROCESS.replace(
    actions="subset",
    crew=2,
    costs=Costs(0.3, 20, 30, 2, 1, failed=2),
    components=[
        *(dataclasses.replace(each, noise=0.8) for each in EVERY_PROCESS.components[:3]),
        dataclasses.replace(EVERY_PROCESS.components[3], costs={"preventive": 3}),
    ],
)
MATRIX = [[1, 0.8, -0.3, 0], [0.8, 1, 0.1, 0.2], [-0.3, 0.1, 1, 0.5], [0, 0.2, 0.5, 1]]
slow = partial(pytest.param, marks=pytest.mark.slow)
CASES = [
    pytest.param(EXTENDED.replace(copula=Copula("frank", tau=0.6)), None, id="frank-extended"),
    slow(EVERY_PROCESS.replace(copula=Copula()), None, id="independence"),
    slow(EVERY_PROCESS.replace(actions="remaining_life", crew=2), None, id="clayton-ranked"),
    slow(EVERY_PROCESS.replace(copula=Copula("gumbel", tau=0.9)), None, id="gumbel"),
    slow(EVERY_PROCESS.replace(copula=Copula("normal", tau=0.5)), None, id="normal"),
    slow(EVERY_PROCESS.replace(copula=Copula("t", tau=0.5, df=2)), None, id="t"),
    slow(EVERY_PROCESS.replace(copula=Copula("t", correlation=MATRIX, df=4)), None, id="matrix"),
    slow(EXTENDED.replace(copula=Copula("gumbel", tau=0.5)), 2**18, id="pooled"),
]
COPIES, PERIODS = 4096, 24


def rule(scenario, observations):
    worn = observations > 0.6
    return worn.sum(axis=-1).clip(0, scenario.max_picks) if scenario.action_set.counted else worn


def in_jax(scenario, pool):
    """The rule's true levels, observations and costs, and one period from new for each of them."""
    env, params = make_jax(scenario, pool=pool, horizon=None)

    def episode(key, maintain, params):
        def period(carry, key):
            observation, state = jax.tree.map(partial(jnp.where, maintain), carry, new)
            action = rule(scenario, observation)
            observation, state, reward, _, _, info = env.step(key, state, action, params)
            costs = jnp.stack([info[part] for part in COST_PARTS])
            return (observation, state), (state.system.levels, observation, costs, reward)

        first, key = jax.random.split(key)
        new = env.reset(first, params)
        return jax.lax.scan(period, new, jax.random.split(key, PERIODS))[1]

    run = jax.jit(jax.vmap(episode, (0, None, None), 1))
    keys = jax.random.split(jax.random.key(0), COPIES)
    *maintained, rewards = map(np.asarray, run(keys, True, params))
    assert np.allclose(-rewards, maintained[2].sum(axis=-1))
    return maintained, np.asarray(run(keys, False, params)[0]).reshape(-1, scenario.n)


def in_numpy(scenario):
    simulator, rows = Simulator(scenario, COPIES, 0), []
    for _ in range(PERIODS):
        costs = simulator.step(rule(scenario, simulator.observations))
        rows.append((*simulator.save(), costs))
    fresh = Simulator(scenario, COPIES * PERIODS, 1)
    fresh.step(rule(scenario, 0 * fresh.levels))
    return [np.array(column) for column in zip(*rows, strict=True)], fresh.levels


def assert_same_means(ours, theirs):
    error = np.sqrt((ours.var(axis=0, dtype=float) + theirs.var(axis=0, dtype=float)) / len(ours))
    difference = ours.mean(axis=0, dtype=float) - theirs.mean(axis=0, dtype=float)
    assert (np.abs(difference) <= 4.5 * error + 1e-5).all()


def discounted(scenario, costs):
    """(copies, 5): each part, and their sum."""
    parts = np.einsum("t,tbp->bp", scenario.discount ** np.arange(PERIODS), costs)
    return np.column_stack([parts, parts.sum(axis=1)])


@pytest.mark.parametrize(("scenario", "pool"), CASES)
def test_a_period_and_the_cost_of_a_rule_are_those_of_numpy(scenario, pool):
    (levels, seen, costs), period = in_jax(scenario, pool)
    (true_levels, true_seen, true_costs), true_period = in_numpy(scenario)

    for ours, theirs in zip(period.T, true_period.T, strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-5
    for probability in (0.001, 0.02, 0.5, 0.98, 0.999):
        # The diagonal holds each component's tail, and the rest each pair's joint tail.
        cuts = np.quantile(true_period, probability, axis=0)
        beyond = np.less_equal if probability < 0.5 else np.greater_equal
        tails = [beyond(each, cuts) for each in (period, true_period)]
        assert_same_means(*(tail[:, :, None] & tail[:, None] for tail in tails))
    assert np.corrcoef(period.T) == pytest.approx(np.corrcoef(true_period.T), abs=0.025)
    assert abs(np.corrcoef(period[:-COPIES, 0], period[COPIES:, 0])[0, 1]) < 0.015

    assert_same_means(discounted(scenario, costs), discounted(scenario, true_costs))
    assert_same_means(levels.mean(axis=0), true_levels.mean(axis=0))
    assert_same_means(abs(seen - levels).mean(axis=0), abs(true_seen - true_levels).mean(axis=0))
    assert np.array_equal(seen == 1, levels == 1) and seen.min() >= 0
    assert set(np.unique(levels[..., 3])) == set(np.float32(np.arange(8) / 7))


@pytest.mark.slow
def test_the_pool_of_a_preset_costs_about_what_fresh_draws_do():
    scenario = cbm_gym.load("2oo3")
    costs = [in_jax(scenario, True)[0][2], in_numpy(scenario)[0][2]]
    assert_same_means(*(discounted(scenario, each) for each in costs))


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_a_working_component_never_looks_failed(x64):
    still = Component(1, Gamma(1e-3, 1e30), Repair(0, 1e-3, 1e3), count=3, noise=0.5)
    with jax.enable_x64(x64):
        env, params = make_jax(cbm_gym.load("2oo3").replace(components=[still]))
        levels = jnp.array([ALMOST_FAILED, ALMOST_FAILED, 1], jnp.float32)
        state = env.reset(jax.random.key(0), params)[1].replace(system=State(levels, levels))
        step = jax.vmap(env.step, (0, None, None, None))
        keys = jax.random.split(jax.random.key(1), 2000)
        left, repaired = (np.asarray(step(keys, state, action, params)[0]) for action in (0, 3))
    assert left.dtype == np.float32
    assert (left[:, :2] < 1).all() and (left[:, 2] == 1).all() and (repaired < 1).all()


def test_an_episode_is_truncated_and_reset_in_one_step():
    env, params = make_jax("crew-8oo10", horizon=2, pool=64)
    key = jax.random.PRNGKey(0)
    observation, state = env.reset(key, params)
    assert env.observation_space(params).contains(observation) and not observation.any()
    assert env.num_actions == 4 and env.action_space(params).contains(
        env.action_space().sample(key)
    )

    observation, state, reward, terminated, truncated, info = env.step(key, state, 0, params)
    assert (reward, terminated, truncated, state.time) == (-0.5, False, False, 1)
    assert np.array_equal(info["final_observation"], observation)
    assert not env.step(key, state, 0, params.replace(max_steps_in_episode=3))[4]

    last = env.step(key, state, 99, params)
    assert last[4] and not last[3] and not last[0].any() and last[1].time == 0
    assert last[5]["final_observation"].all() and last[5]["preventive"] == 2 + 3
    assert "callback" not in str(jax.make_jaxpr(env.step)(key, state, 0, params))
    with pytest.raises(ValueError, match=r"shape \(2,\).*jax.vmap"):
        env.step(key, state, jnp.zeros(2), params)


def test_what_cannot_be_drawn_or_held_is_refused():
    with pytest.raises(ValueError, match="pool is 1000000"):
        make_jax("80oo100", pool=1_000_000)
    with pytest.raises(ValueError, match="horizon is 0"):
        make_jax("2oo3", horizon=0)
    vinecop = pytest.importorskip("pyvinecopulib").Vinecop(3)
    with pytest.raises(ValueError, match="'vine', which JAX cannot draw"):
        make_jax(cbm_gym.load("2oo3").replace(copula=Copula("vine", vine=vinecop)))


def test_without_jax_the_error_names_the_extra():
    program = (
        "import sys; sys.modules['jax'] = None; from cbm_gym.envs import make_jax; make_jax('1oo2')"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "needs the extra cbm-gym[jax]" in result.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_example_trains_seeds_together_and_compares_them():
    example = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/jax_ppo.py"))
    results = example["main"]("1oo2", seeds=2, steps=100_000, episodes=64)
    (scenario,) = results["scenarios"]
    (row,) = (row for row in scenario["policies"] if row["name"] == "PPO in JAX")
    first, second = (run["gap"] for run in row["runs"])
    assert first != second and max(first, second) < 0.5  # never maintaining has a gap of 1.9
