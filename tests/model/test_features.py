"""Whatever goes beyond the paper is a feature, and is refused by all that do not list it."""

import dataclasses

import pytest

import cbm_gym
from cbm_gym import Component, Costs, Gamma, Scenario, baselines
from cbm_gym.agents.settings import settings_for
from cbm_gym.envs import make_jax
from cbm_gym.model.costs import failure_cost, pm_cost_of_count

BASE = cbm_gym.load("2oo3")


@dataclasses.dataclass(frozen=True)
class Novel(Gamma):
    family = "novel"


def test_a_new_field_must_be_given_its_feature():
    """Whoever adds a field decides here whether `Scenario.features` has to name it."""
    in_the_paper = {"k", "interval", "discount_rate", "substep", "actions", "copula", "components"}
    in_the_paper |= {"threshold", "process", "repair", "count"}
    in_the_paper |= {"inspection", "corrective", "downtime", "setup", "preventive"}
    labels, features = {"name", "scale", "fit"}, {"crew", "costs", "failed", "noise"}
    records = (Scenario, Component, Costs)
    fields = {field.name for record in records for field in dataclasses.fields(record)}
    assert fields == in_the_paper | labels | features


@pytest.mark.parametrize(
    "user",
    [
        baselines.solve,
        baselines.lower_bound,
        baselines.tune_threshold,
        baselines.tune_risk,
        baselines.best_known_policy,
        baselines.reference,
        lambda scenario: settings_for(scenario, "ppo"),
    ],
)
def test_a_new_process_is_refused_by_default(user):
    scenario = BASE.replace(components=[Component(10, Novel(1, 1), count=3)])
    assert scenario.features == ("novel",)
    with pytest.raises(ValueError, match=r"has a novel process, which .* does not take"):
        user(scenario)


def test_jax_refuses_a_new_process_too():
    pytest.importorskip("jax")
    with pytest.raises(ValueError, match="has a novel process"):
        make_jax(BASE.replace(components=[Component(10, Novel(1, 1), count=3)]))


def test_a_life_includes_the_overshoot_of_the_last_jump():
    # For a long life of Gamma wear, the mean first passage time is (rate·L + 1/2) / shape.
    assert BASE.lives == pytest.approx([(20 / 9 * 10 + 0.5) / (25 / 9)] * 3)


def test_the_costs_of_a_failure_and_of_a_count():
    assert failure_cost(BASE.replace(discount_rate=1e-9)) == pytest.approx(15 + 2 * 0.7)
    dearer = BASE.replace(costs=Costs(0, 15, 2, setup=3, preventive=1, failed=0.25))
    assert pm_cost_of_count(dearer, [0, 2, 3], failed=[0, 0, 2]).tolist() == [0, 5, 6.5]
