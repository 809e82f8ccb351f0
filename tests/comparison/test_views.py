"""The data behind the pictures, for policies with memory, under a crew and under noise."""

import numpy as np
import pytest

import cbm_gym
from cbm_gym.comparison.views import Observer, belief_trace, policy_views
from cbm_gym.evaluation.scoring import evaluate_all
from cbm_gym.plotting.maps import map_key
from cbm_gym.simulation.estimator import Visit

BASE = cbm_gym.load("2oo3")
NOISY = cbm_gym.load("noisy-2oo3")


class Remembering:
    """Maintains what has read high twice running, and keeps all that it was shown."""

    def start_episodes(self, count):
        self.seen = [np.zeros((count, 3))]

    def __call__(self, readings):
        self.seen.append(readings)
        return (readings > 0.7) & (self.seen[-2] > 0.6)


def numbers(line):
    return np.array(line.split(), float)


def test_a_policy_with_memory_meets_only_the_readings_of_one_real_episode():
    policy = Remembering()
    views = policy_views(policy, NOISY, seed=0)
    assert set(views) == {"timeline"}
    seen = np.concatenate(policy.seen[1:])
    traces = belief_trace(Remembering(), NOISY, seed=0)["components"]
    for index, trace in enumerate(traces):
        level, reading = numbers(trace["level"]), numbers(trace["reading"])
        assert seen[:, index] == pytest.approx(reading, rel=1e-3)
        shown = [int(column[index].replace("f", "10")) for column in views["timeline"]["levels"]]
        assert np.abs(10 * level - 0.5 - shown).max() < 0.51  # the truth, not the readings


def test_the_drawn_belief_covers_the_truth_and_beats_the_readings():
    traces = [
        {key: numbers(line) for key, line in trace.items() if key != "component"}
        for seed in range(6)
        for trace in belief_trace(Remembering(), NOISY, seed)["components"]
    ]
    level, reading, mean, low, high = (
        np.concatenate([trace[key] for trace in traces])
        for key in ("level", "reading", "mean", "low", "high")
    )
    assert 0.85 < np.mean((low <= level) & (level <= high)) < 0.97
    assert np.abs(mean - level).mean() < 0.9 * np.abs(reading - level).mean()


def test_a_map_shows_what_the_crew_does_and_not_what_was_asked():
    scenario = BASE.replace(crew=1, actions="subset")
    rows = policy_views(np.ones_like, scenario, seed=0)["maps"][0]["rows"]
    assert (rows[10][90], rows[90][10], rows[10][10]) == ("1", "2", "4")  # the highest of three
    assert set("".join(rows)) | {"0"} == set(map_key(3, "subset", crew=1))


def test_the_crew_counts_as_full_when_as_many_or_more_are_asked_for():
    observer = Observer(BASE.replace(crew=2, actions="subset"))
    levels = np.array([[0.8, 0, 0], [0.8, 0, 0], [0.8, 0.9, 0.8], [1, 1, 0]])
    actions = np.array([[1, 0, 0], [1, 1, 0], [1, 1, 1], [1, 1, 1]])
    observer(Visit(1.0, levels, levels, actions, None))
    response = observer.views()["response"]
    assert response["near_failure"] == [1, 3]  # the failed system is left out
    assert (response["maintained"], response["crew_full"]) == ([1.5, 2], [0.5, 1])


def test_regret_to_exact_sight_is_not_drawn_as_a_share_of_the_gap():
    def rule(readings):
        return readings > 0.7

    [scenario] = cbm_gym.compare(NOISY, rule, episodes=2)["scenarios"]
    assert "loss" not in scenario["policies"][0]["views"]


def test_the_maps_of_whole_shocks_hold_the_policy_and_sum_to_its_gap():
    scenario, observer = cbm_gym.load("poisson-16oo20"), Observer(cbm_gym.load("poisson-16oo20"))
    rule = cbm_gym.baselines.failed_only(scenario)
    [score] = evaluate_all([rule], scenario, episodes=16, watchers=[observer])
    maps = {
        name: np.array(list(map(numbers, own))) for name, own in observer.views()["counts"].items()
    }
    failed, _ = np.nonzero(maps["share"])
    np.testing.assert_allclose(maps["maintained"][maps["share"] > 0], failed)
    assert maps["loss"].sum() == pytest.approx(score.cost - score.cost / (1 + score.gap), rel=1e-3)


def test_a_map_of_whole_shocks_asks_only_about_whole_levels():
    pair = [cbm_gym.Component(4, cbm_gym.Poisson(0.5)), cbm_gym.load("1oo2").expanded[0]]
    scenario, asked = cbm_gym.load("1oo2").replace(components=pair), set()

    def policy(levels):
        asked.update(levels[:, 0].tolist())
        return np.zeros(len(levels), int)

    [view] = policy_views(policy, scenario, 0)["maps"]
    assert asked == {0, 0.25, 0.5, 0.75, 1} and view["shocks"] == [4, 0]
