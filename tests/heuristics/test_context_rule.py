import numpy as np
import pytest
from scipy import stats

import cbm_gym
from cbm_gym.baselines import context_rule
from cbm_gym.model.context import describe


def observed(scenario, levels, context="full"):
    observations = np.tile(describe(scenario, context), (len(levels), 1))
    observations[:, : scenario.n] = levels
    return observations


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_rule_acts_where_the_risk_of_waiting_outweighs_an_average_period(k):
    scenario, levels = cbm_gym.load("2oo3").replace(k=k), np.linspace(0, 1, 101)
    costs, part = scenario.costs, scenario.components[0]
    chance = part.process.sf((1 - levels) * part.threshold, scenario.interval)
    waiting = stats.binom.sf(3 - k, 3, chance) * (
        costs.corrective + costs.downtime * scenario.interval / 2
    )
    periods_in_half_a_life = part.threshold / 2 / part.process.mean_rate / scenario.interval
    due = waiting > (costs.setup + 3 * costs.preventive) / periods_in_half_a_life
    picks = context_rule(observed(scenario, levels[:, None]))
    assert due.any() and not due.all()
    assert np.array_equal(picks, np.outer(due, [1, 1, 1, 0, 0, 0]))


def test_the_rule_spares_fresh_components_and_needs_the_full_context():
    scenario = cbm_gym.load("2oo3")
    assert context_rule(observed(scenario, [[1, 0.2, 0.9]])).tolist() == [[1, 0, 1, 0, 0, 0]]
    with pytest.raises(ValueError, match='context="full"'):
        context_rule(observed(scenario, [[0, 0, 0]], "structure"))
