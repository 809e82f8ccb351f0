"""The drawn systems. Published results depend on them, so the pinned values must never change."""

import gymnasium as gym
import pytest

import cbm_gym
from cbm_gym.baselines import reference
from cbm_gym.model.action_sets import ACTION_SETS
from cbm_gym.model.drawn import TEST_SET, drawn
from cbm_gym.support.files import fingerprint

SEEDS = (*range(20), *range(1000, 1300), 2**70)


@pytest.fixture(scope="module")
def systems():
    return [cbm_gym.load(f"drawn-{seed}") for seed in SEEDS]


def test_the_definition_has_not_moved(systems):
    assert fingerprint([scenario.fingerprint for scenario in systems]) == "74bfcada5dcd51ae"
    first = systems[0]
    assert (first.name, first.k, first.n, first.interval) == ("drawn-0", 2, 2, 550)
    assert first.components[1].process == cbm_gym.Wiener(0.841, 11.3)


def test_the_systems_span_their_stated_ranges(systems):
    def spans(values, low, high):
        return 0.99 * low <= min(values) <= 1.3 * low and high / 1.3 <= max(values) <= 1.01 * high

    alike = [s for s in systems if s.exchangeable]
    assert {s.n for s in alike} == {2, 3, 4, 5, 6}
    assert {s.n for s in systems if not s.exchangeable} == {2, 3}
    parts = [(s, s.components[0]) for s in alike]
    assert spans([s.interval * c.process.mean_rate / c.threshold for s, c in parts], 0.03, 0.3)
    assert spans([s.costs.corrective / s.costs.preventive for s in systems], 5, 100)
    assert spans([s.costs.setup / s.costs.preventive for s in systems], 0, 10)
    for some in (systems, systems[:20]):
        assert {s.actions for s in some} == set(ACTION_SETS)
        assert len({c.process.family for s in some for c in s.components}) == 3
        assert {s.features for s in some} == {(), ("crew",), ("costs",), ("crew", "costs")}
    assert len({s.copula.family for s in systems}) == 6


@pytest.mark.parametrize("name", TEST_SET)
def test_the_test_set_ships_its_optima(name):
    known = reference(name, budget=0.01)
    assert known.provenance["source"] == "shipped"
    assert known.exact and known.solution.reliable_regret
    assert known.error < 0.0025 * known.cost


def test_any_whole_seed_is_a_name_and_the_test_set_has_ids():
    assert cbm_gym.load(" Drawn-007") == drawn(7)
    assert gym.make("CBM-drawn-19-v0").unwrapped.scenario == drawn(19)
    for name in ("drawn--1", "drawn-1.5", "drawn-", "drawn-SEED"):
        with pytest.raises(ValueError, match="drawn-SEED with a whole SEED from 0"):
            cbm_gym.load(name)
