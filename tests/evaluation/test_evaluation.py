import dataclasses
import time

import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym import Component, Costs, Gamma, Scenario, evaluate
from cbm_gym.baselines import reference, solve
from cbm_gym.evaluation.scoring import default_episodes, evaluate_all
from cbm_gym.model.simulator import Simulator
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.schedule import segments

# Heavy discounting keeps episodes short.
QUICK = cbm_gym.load("1oo2").replace(discount_rate=0.1, substep=0.1)


def idle(levels):
    return np.zeros(len(levels), int)


def eager(levels):
    return 2 * (levels.min(axis=1) > 0.5)


def lone_component(discount_rate, shape=2.0):
    return Scenario(
        k=1,
        interval=1.0,
        discount_rate=discount_rate,
        substep=0.1,
        costs=Costs(inspection=0, corrective=10, downtime=0, setup=1, preventive=1),
        components=[Component(threshold=5, process=Gamma(shape=shape, rate=shape))],
    )


def renewal_cost(scenario):
    """Never maintaining one component renews it at the first inspection that finds it failed."""
    process, periods = scenario.components[0].process, np.arange(1, 200)
    working = stats.gamma.cdf(5, process.shape * periods, scale=1 / process.rate)
    probabilities = -np.diff(working, prepend=1)
    lost = probabilities @ -np.expm1(-scenario.discount_rate * periods)
    return 10 * (1 - lost) / lost


@pytest.fixture(scope="module")
def solution():
    return solve(QUICK, cells=40, paths=200_000, progress=False)


@pytest.mark.parametrize("discount_rate", [0.7, 0.05, 1e-3, 1e-9])
def test_the_plain_cost_is_the_renewal_formula_at_any_discount(discount_rate):
    scenario = lone_component(discount_rate)
    episodes = 20_000 if discount_rate > 0.01 else 200
    result = evaluate(idle, scenario, episodes=episodes, reference=False)
    assert result.cost == pytest.approx(renewal_cost(scenario), abs=1.7 * result.cost_error)
    assert result.cost_error < (0.03 if discount_rate > 0.1 else 0.006) * result.cost
    assert (result.gap, result.gap_error, result.cost) == (None, None, result.plain_cost)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:wear is so steady")
def test_a_system_that_cycles_like_a_clock_is_not_caught_in_mid_cycle():
    scenario = lone_component(1e-7, shape=1e5).replace(
        components=[Component(threshold=6.5, process=Gamma(shape=1e4, rate=1e4))]
    )
    result = evaluate(idle, scenario, episodes=4, reference=False)
    assert result.cost == pytest.approx(10 / np.expm1(7e-7), rel=1e-5)


@pytest.mark.parametrize("discount_rate", [5.0, 0.01, 1e-10])
def test_no_discounted_period_is_dropped(discount_rate):
    weights = np.concatenate(
        [segment.weights for segment in segments(lone_component(discount_rate))]
    )
    assert weights.sum() == pytest.approx(-1 / np.expm1(-discount_rate), rel=1e-12)
    assert len(weights) <= 1500


def test_the_intervals_cover_the_truth_19_times_in_20():
    scenario = lone_component(0.3)
    results = [evaluate(idle, scenario, seed, episodes=256, reference=False) for seed in range(200)]
    misses = np.array([(each.cost - renewal_cost(scenario)) / each.cost_error for each in results])
    assert 0.9 <= np.mean(abs(misses) <= 1) <= 0.99
    assert abs(misses.mean()) < 0.12


@pytest.mark.parametrize("episodes", [2, 16])
def test_the_intervals_cover_the_truth_where_most_runs_meet_no_failure(episodes):
    scenario = lone_component(0.5)

    def careful(levels):
        return levels[:, 0] > 0.6

    truth = evaluate(careful, scenario, 999, episodes=100_000, reference=False)
    results = [
        evaluate(careful, scenario, s, episodes=episodes, reference=False) for s in range(99)
    ]
    assert np.mean([abs(each.cost - truth.cost) <= each.cost_error for each in results]) >= 0.92


def test_never_maintaining_costs_what_an_independent_solver_found():
    result = evaluate(idle, "1oo2", episodes=1000)
    assert result.cost == pytest.approx(167.4, abs=0.003 * 167.4 + result.cost_error)
    assert result.plain_cost == pytest.approx(167.4, abs=0.003 * 167.4 + result.plain_cost_error)


def test_regret_agrees_with_the_plain_mean_and_is_sharper(solution):
    result = evaluate(eager, QUICK, episodes=30_000, reference=solution)
    assert result.estimator == "regret"
    assert abs(result.cost - result.plain_cost) < result.cost_error + result.plain_cost_error
    assert result.gap > 0.05
    assert result.gap_error * solution.cost < result.plain_cost_error
    assert result.cost == pytest.approx(solution.cost * (1 + result.gap))
    assert result.cost_error == pytest.approx(solution.error + result.gap_error * solution.cost)
    assert sum(result.cost_parts.values()) == pytest.approx(result.plain_cost)


@pytest.mark.parametrize("shape", [0.15, 0.5])
def test_regret_is_the_renewal_formula_where_risk_rises_steeply_in_the_last_cell(shape):
    scenario = lone_component(0.1, shape)
    scenario = scenario.replace(costs=dataclasses.replace(scenario.costs, setup=0, preventive=0.3))
    best = solve(scenario, cells=16, progress=False)
    result = evaluate(idle, scenario, episodes=100_000, reference=best)
    assert result.estimator == "regret"
    assert result.cost == pytest.approx(renewal_cost(scenario), abs=result.cost_error)


def test_the_optimum_has_no_gap(solution):
    result = evaluate(solution.policy, QUICK, episodes=100, reference=solution)
    assert (result.gap, result.gap_error, result.cost) == (0, 0, solution.cost)


def test_against_a_best_known_policy_the_gap_is_paired_and_can_be_negative(solution):
    poor = evaluate(eager, QUICK, episodes=20_000, reference=solution)
    known = dataclasses.replace(
        reference("1oo2"),
        scenario=QUICK,
        exact=False,
        solution=None,
        policy=eager,
        cost=poor.cost,
        error=poor.cost_error,
        lower_bound=0.8 * solution.cost,
    )
    best, same = evaluate_all(
        [solution.policy, lambda levels: eager(levels)], QUICK, episodes=20_000, reference=known
    )
    assert best.estimator == "paired"
    assert best.gap < 0
    assert best.cost == pytest.approx(solution.cost, abs=best.cost_error + solution.error)
    assert 0.25 < best.gap_at_most < 0.29
    assert (same.gap, same.gap_error) == (0, 0)


@pytest.mark.slow
def test_a_paired_gap_is_honest_and_sharper_than_the_plain_difference():
    scenario = cbm_gym.load("mixed-8oo10").replace(discount_rate=0.5, substep=0.12)

    def rule(level):
        return lambda levels: levels > level

    rival, own = evaluate_all(
        [rule(0.8), rule(0.9)], scenario, 999, episodes=80_000, reference=False
    )
    known = dataclasses.replace(
        reference("16oo20"), scenario=scenario, policy=rule(0.8), cost=rival.cost, error=0
    )
    results = [evaluate(rule(0.9), scenario, s, episodes=1050, reference=known) for s in range(60)]
    costs, errors = np.array([(each.cost, each.cost_error) for each in results]).T
    assert costs.mean() == pytest.approx(own.cost, abs=own.cost_error + errors.mean() / 10)
    assert 0.8 < errors.mean() / (2 * costs.std()) < 1.25
    assert errors.mean() < 0.7 * results[0].plain_cost_error


def test_a_score_depends_on_the_seed_and_not_on_the_company(solution):
    settings = {"episodes": 200, "reference": solution}
    alone = evaluate(eager, QUICK, 3, **settings)
    assert evaluate_all([idle, eager], QUICK, 3, **settings)[1] == alone
    assert evaluate(eager, QUICK, 4, **settings).cost != alone.cost


def test_scored_episodes_are_not_those_of_an_environment_with_the_same_seed():
    seen = []
    evaluate(lambda y: idle(seen.append(y) or y), QUICK, 0, episodes=8, reference=False)

    for seed, same in ((0, False), (evaluation_stream(0, 0), True)):
        simulator = Simulator(QUICK, 8, seed)
        simulator.step(np.zeros(8, int))
        assert np.array_equal(simulator.levels, seen[1]) == same


def test_a_policy_cannot_corrupt_the_state(solution):
    def vandal(levels):
        actions = eager(levels)
        levels[:] = 0
        return actions

    settings = {"episodes": 100, "reference": solution}
    assert evaluate(vandal, QUICK, **settings) == evaluate(eager, QUICK, **settings)


def test_predict_is_preferred_and_deterministic():
    class Model:
        def __call__(self, levels):
            raise AssertionError

        def predict(self, levels, deterministic=False):
            return (eager if deterministic else idle)(levels), None

    settings = {"episodes": 50, "reference": False}
    assert evaluate(Model(), QUICK, **settings) == evaluate(eager, QUICK, **settings)


def test_the_gap_does_not_depend_on_the_units():
    part = QUICK.components[0]
    process = Gamma(part.process.shape / 1000, part.process.rate / 500)
    rescaled = QUICK.replace(
        interval=1200,
        substep=100,
        discount_rate=1e-4,
        costs=Costs(inspection=1e5, corrective=15e6, downtime=2e3, setup=1e6, preventive=1e6),
        components=[dataclasses.replace(part, threshold=5000, process=process)],
    )
    ours, theirs = (evaluate(eager, s, episodes=300, reference=False) for s in (QUICK, rescaled))
    assert theirs.cost == pytest.approx(1e6 * ours.cost, rel=1e-4)


@pytest.mark.slow
def test_a_scoring_that_lasts_shows_progress_in_a_log_too(capsys, monkeypatch):
    monkeypatch.delenv("CBM_GYM_QUIET", raising=False)
    pause = 4 / sum(len(segment.weights) for segment in segments(QUICK))
    evaluate(lambda y: time.sleep(pause) or idle(y), QUICK, episodes=2, reference=False)
    shown = capsys.readouterr()
    assert "Scoring" in shown.err and not shown.out


def test_the_default_work_shrinks_with_size():
    small, large = (default_episodes(cbm_gym.load(name)) for name in ("2oo3", "80oo100"))
    assert small > 5 * large > 5000


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda y: 0, r"shape \(\)"),
        (lambda y: np.zeros((len(y), 1)), r"shape \(10, 1\)"),
        (lambda y: np.full(len(y), 3), "is 3"),
        (lambda y: np.full(len(y), -1), "is -1"),
        (lambda y: np.full(len(y), 0.5), "is 0.5"),
        (lambda y: np.full(len(y), np.nan), "is nan"),
        (lambda y: None, "None"),
        ("ppo", "must be a callable"),
        (dict, "instance"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, QUICK, episodes=10, reference=False)


@pytest.mark.parametrize(
    "setting", [{"episodes": 1}, {"episodes": 10**9}, {"seed": -1}, {"reference": 56.9}]
)
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        evaluate(idle, QUICK, **{"reference": False} | setting)


def test_an_endless_episode_is_refused():
    with pytest.raises(ValueError, match="longer interval"):
        evaluate(idle, lone_component(1e-3).replace(interval=1e-5, substep=1e-6), reference=False)


def test_a_reference_of_another_scenario_is_refused(solution):
    with pytest.raises(ValueError, match="differs in interval"):
        evaluate(idle, QUICK.replace(interval=2), reference=solution)
    assert evaluate(idle, QUICK.replace(name="renamed"), episodes=10, reference=solution).gap > 0


@pytest.mark.parametrize(
    ("fault", "message"), [({"converged": False}, "converged"), ({"method": "paper"}, "paper's")]
)
def test_no_gap_is_reported_against_a_solve_that_is_not_the_optimum(solution, fault, message):
    with pytest.warns(UserWarning, match=message):
        result = evaluate(
            idle, QUICK, episodes=10, reference=dataclasses.replace(solution, **fault)
        )
    assert (result.gap, result.cost) == (None, result.plain_cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1oo2", "2oo3"])
def test_a_good_policy_is_resolved_to_two_hundredths_of_a_point(name):
    result = evaluate(solve(cbm_gym.load(name), "paper", progress=False).policy, name)
    assert 0 < result.gap < 0.01
    assert result.gap_error <= 2e-4
    assert abs(result.cost - result.plain_cost) < result.cost_error + result.plain_cost_error
