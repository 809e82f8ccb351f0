"""A policy's cost, failures and availability in the long run."""

import dataclasses
from typing import NamedTuple

from cbm_gym.baselines.heuristics.measuring import episode_seconds
from cbm_gym.model.costs import failure_cost
from cbm_gym.model.policy import Policy
from cbm_gym.model.scenario import Scenario, derived
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, simulate
from cbm_gym.simulation.totals import Interval, Totals

_SECONDS = 0.3  # of nominal work for one simulation, which gives the cost to about 0.5%
_FEWEST_EPISODES = 32
# As the discount rate r goes to 0, r × the discounted cost tends to the cost per unit of time.
_RATE_TIMES_LIFE = 1e-5
# A cost of 0 is replaced by this share of a failure's cost, so that its events are still counted.
_TOKEN_COST = 1e-9


class LongRun(NamedTuple):
    """The cost and the system failures for each unit of time, and the share of time working."""

    cost: Interval
    failures: Interval
    availability: Interval


def long_run(policy: Policy, scenario: Scenario, seed: int) -> LongRun:
    """The figures of a policy, from a simulation with next to no discount."""
    rate = _RATE_TIMES_LIFE / max(scenario.lives.max(), scenario.interval)
    token = _TOKEN_COST * (failure_cost(scenario) or 1)
    costs = dataclasses.replace(
        scenario.costs,
        corrective=scenario.costs.corrective or token,
        downtime=scenario.costs.downtime or token / scenario.interval,
    )
    totals = quick_totals(policy, derived(scenario, discount_rate=rate, costs=costs), seed)
    corrective = totals.controlled_part("corrective", costs.corrective)
    downtime = totals.controlled_part("downtime", costs.downtime * scenario.interval / 2)
    failures = _scaled(corrective, rate / costs.corrective)
    down, cost = _scaled(downtime, rate / costs.downtime), _scaled(totals.controlled_cost(), rate)
    if cost.mean <= 2 * token / scenario.interval:  # the most that the two tokens can add
        cost = Interval(0.0, 0.0)
    return LongRun(cost, failures, Interval(max(1 - down.mean, 0), down.error))


def quick_totals(policy: Policy, scenario: Scenario, seed: int, effort: float = 1) -> Totals:
    """A policy's discounted costs from a short simulation, or from the share `effort` of one."""
    episodes = max(int(effort * _SECONDS / episode_seconds(scenario)), _FEWEST_EPISODES)
    return simulate([Run(policy)], scenario, evaluation_stream(seed), episodes, controls=True)[0]


def _scaled(total: Interval, factor: float) -> Interval:
    return Interval(float(max(factor * total.mean, 0)), float(factor * total.error))
