"""What it costs to do without a plan: running to failure, or maintaining on a fixed schedule.

As in the model, a failure is found only when somebody comes to look. Where each visit that pays a
price c makes the system new, the cost follows from the distribution of a new system's life T. With
τ the time of that visit, it is

    E[c·e^(−rτ) + downtime·∫ e^(−rt) dt from min(T, τ) to τ] / (1 − E[e^(−rτ)]).
"""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import actions_for
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.reliability import (
    Reliability,
    Starts,
    affordable_paths,
    life_times,
    reliability_curve,
)
from cbm_gym.model.scenario import MAX_SUBSTEPS, Scenario, derived
from cbm_gym.planning.long_run import quick_totals

_MOST_INSPECTIONS = 1_000_000  # in one life; past that, a cell of the life spans several
_CELL_ERROR = 0.0015  # of a cost: the most that those cells were seen to move it
# Imperfect repairs call for a shorter schedule than perfect ones. These shares of it are tried.
_SHARES_TRIED = (1.0, 0.9, 0.8, 0.7, 0.55, 0.4)


class Alternative(NamedTuple):
    """A way to run the system that visits it every `interval`, and its discounted cost."""

    name: str
    interval: float
    cost: float
    error: float


def alternatives(scenario: Scenario, intervals: Iterable[float], seed: int) -> list[Alternative]:
    """Running to failure, inspecting at the best of `intervals`, and the best fixed schedule.

    The schedule's time is at most the median life. A longer one would mostly renew failed systems,
    and without a downtime cost the cheapest schedule would be to abandon the system.
    """
    scenario, new = scenario.exact_sight(), np.zeros(scenario.n)
    times = life_times(scenario, new)
    paths = affordable_paths(scenario, 1, times) // 3
    life = reliability_curve(scenario, Starts.known(new[None]), seed, times, paths)
    failing = _cheapest("run_to_failure", partial(_run_to_failure, scenario), life, intervals)
    if not scenario.monotone:
        # Each inspection raises a negative level to 0, which shortens a life and which T ignores.
        trial = derived(scenario, interval=failing.interval)
        failing = _simulated(failing.name, trial, seed, effort=1, maintain=False)
    up_to_median = times[1 : max(np.sum(life.survival >= 0.5), 2)]
    schedule = _cheapest("fixed_schedule", partial(_renewal_cost, scenario), life, up_to_median)
    if not _renews_at_one_price(scenario):
        schedule = _simulated_schedule(scenario, schedule, seed)
    return [failing, schedule]


def _cheapest(
    name: str,
    cost_of: Callable[[np.ndarray, np.ndarray, float], float],
    life: Reliability,
    intervals: Iterable[float],
) -> Alternative:
    cost = partial(cost_of, life.times)
    shortest = np.minimum.accumulate(np.clip(life.survival - life.error, 0, 1))
    longest = np.minimum.accumulate(np.clip(life.survival + life.error, 0, 1))
    # Choosing on the shortest plausible life keeps away from failures too rare to be sampled.
    best = float(min(intervals, key=lambda interval: cost(shortest, interval)))
    estimate = cost(life.survival, best)
    error = max(abs(cost(survival, best) - estimate) for survival in (shortest, longest))
    return Alternative(name, best, estimate, max(error, _CELL_ERROR * estimate))


def _run_to_failure(
    scenario: Scenario, times: np.ndarray, survival: np.ndarray, interval: float
) -> float:
    inspections = interval * np.arange(min(times[-1] / interval, _MOST_INSPECTIONS))
    edges = np.union1d(times, inspections)
    visits = interval * np.ceil(_middles(edges) / interval)
    renewals = _renewal_cost(scenario, edges, np.interp(edges, times, survival), visits)
    discount_loss = -np.expm1(-scenario.discount_rate * interval)
    return renewals + scenario.costs.inspection / float(discount_loss)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def _renewal_cost(
    scenario: Scenario, edges: np.ndarray, survival: np.ndarray, visits: np.ndarray | float
) -> float:
    """The module's formula, where a life that ends between two `edges` is renewed at its visit."""
    lives, weights = _middles(edges), -np.diff(survival)
    weights[-1] += survival[-1]
    costs, rate = scenario.costs, scenario.discount_rate
    prices = np.where(lives <= visits, costs.corrective, _price_of_all(scenario))
    # The model dates a failure at the end of its sub-step, which is half a sub-step late.
    down = np.maximum(visits - lives - scenario.substep / 2, 0)
    discounted_down = -np.exp(-rate * (visits - down)) * np.expm1(-rate * down) / rate
    cycle = prices * np.exp(-rate * visits) + costs.downtime * discounted_down
    return float(weights @ cycle / np.sum(weights * -np.expm1(-rate * visits)))


def _price_of_all(scenario: Scenario) -> float:
    """The cost of PM on all components, where none has failed."""
    return float(pm_cost(scenario, np.ones(scenario.n, bool), np.zeros(scenario.n)))


def _renews_at_one_price(scenario: Scenario) -> bool:
    """Whether PM on all components makes the system new, at a cost that its state cannot change."""
    perfect = all(component.repair.perfect == 1 for component in scenario.components)
    return perfect and (scenario.spares == 0 or "costs" not in scenario.features)


def _simulated_schedule(scenario: Scenario, renewing: Alternative, seed: int) -> Alternative:
    """The best schedule with the scenario's own repairs, given the best one with perfect ones."""
    no_inspections = dataclasses.replace(scenario.costs, inspection=0)

    def simulated(interval: float, seed: int, effort: float) -> Alternative:
        step = max(scenario.substep, interval / MAX_SUBSTEPS)
        trial = derived(scenario, interval=interval, substep=step, crew=None, costs=no_inspections)
        found = _simulated(renewing.name, trial, seed, effort, maintain=True)
        # The simulator maintains the new system at time 0 too, which the schedule would not.
        return found._replace(cost=found.cost - _price_of_all(scenario))

    steps = np.ceil(np.multiply(_SHARES_TRIED, renewing.interval / scenario.substep))
    intervals = (np.unique(steps) * scenario.substep).tolist()
    trials = [simulated(interval, seed, effort=0.5 / len(intervals)) for interval in intervals]
    best = min(trials, key=lambda trial: trial.cost + trial.error)
    # The figure rests on fresh draws, so that the choice cannot flatter it.
    return simulated(best.interval, seed + 1, effort=0.5)


def _simulated(
    name: str, scenario: Scenario, seed: int, effort: float, *, maintain: bool
) -> Alternative:
    """The cost of PM on all components at every inspection, or on none."""

    def policy(levels: np.ndarray) -> np.ndarray:
        return actions_for(scenario, np.full(levels.shape, maintain))

    cost, error = quick_totals(policy, scenario, seed, effort).controlled_cost()
    return Alternative(name, scenario.interval, cost, error)
