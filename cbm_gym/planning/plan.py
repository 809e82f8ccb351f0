"""The answer that `solve` gives: the optimum or, behind a noisy gauge, the range that holds it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from cbm_gym.baselines.exact.intervals import checked_intervals, search_quietly
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.exact.solving import solve_quietly
from cbm_gym.baselines.heuristics.best_known import find_best
from cbm_gym.baselines.heuristics.measuring import Measurement, measure
from cbm_gym.baselines.references import Reference, memoryless_policy, reference
from cbm_gym.model.fit_record import names_a_unit
from cbm_gym.model.policy import Policy
from cbm_gym.model.scenario import Scenario
from cbm_gym.planning.limits import Limits, maintenance_limits
from cbm_gym.support.formatting import rounded, significant
from cbm_gym.support.progress import progress

_LEAST_SECONDS = 2  # for each interval of a search under noise


class Trial(NamedTuple):
    """One interval's cost, and the error of its difference from the best one's."""

    interval: float
    cost: float
    error: float
    difference_error: float
    converged: bool


@dataclass(frozen=True)
class Plan:
    """What to do in `scenario`, which has the best of the `trials`' intervals.

    With exact gauges, `best` is the optimum. With noise it has the optimum's range and a policy
    with memory. `policy` acts on the latest readings alone, and with noise costs `memoryless`.
    """

    scenario: Scenario
    policy: Policy
    trials: list[Trial]
    best: Solution | Reference
    memoryless: Measurement | None = None

    @property
    def solution(self) -> Solution | None:
        return self.best if isinstance(self.best, Solution) else None

    @property
    def cost(self) -> float:
        """The expected discounted cost of the best policy, from new."""
        return self.best.cost

    @property
    def error(self) -> float:
        return self.best.error

    @cached_property
    def limits(self) -> Limits:
        return maintenance_limits(self.policy, self.scenario)

    def money(self, value: float) -> str:
        """An amount with as many decimals as show the cost's error to two digits."""
        return rounded(value, max(self.error, 1e-5 * self.cost))[0]

    def duration(self, value: float) -> str:
        """A length of time, with its unit if the fitted table had dates."""
        record, number = self.scenario.fit, significant(value, 6)
        if not (record and record.dated and record.time_unit):
            return number
        unit = record.time_unit.removesuffix("s") if value == 1 else record.time_unit
        return f"{number} {unit}"

    def timed(self, heading: str) -> str:
        """`heading` with the fitted table's unit of time, where that is known."""
        unit = self.scenario.fit.time_unit if self.scenario.fit else None
        return f"{heading} ({unit})" if unit and names_a_unit(unit) else heading

    @property
    def every(self) -> str:
        """The inspection interval, as in "every 21 days"."""
        return f"every {self.duration(self.scenario.interval)}"

    @property
    def converged(self) -> bool:
        solved = self.solution is None or bool(self.solution.converged)
        return solved and all(trial.converged for trial in self.trials)

    @property
    def indistinguishable(self) -> list[float]:
        """The best interval, and those whose cost cannot be told from its cost."""
        least = min(trial.cost for trial in self.trials)
        return [own.interval for own in self.trials if own.cost - least <= own.difference_error]


def exact_plan(
    scenario: Scenario, intervals: Sequence[float] | None, method: str, **options: Any
) -> Plan:
    """The optimum, with the `options` of `solve`. The answer itself gives the solver's doubts."""
    if not intervals:
        solution = solve_quietly(scenario, method, **options)
        return Plan(scenario, solution.policy, [], solution)
    search = search_quietly(scenario, intervals, method, **options)
    trials = [
        Trial(own.scenario.interval, own.cost, own.error, float(error), bool(own.converged))
        for own, error in zip(search.solutions, search.difference_errors, strict=True)
    ]
    return Plan(search.best.scenario, search.best.policy, trials, search.best)


def noisy_plan(
    scenario: Scenario, intervals: Sequence[float] | None, budget: float, seed: int
) -> Plan:
    """The best policies found with and without memory. A search has a `budget` of its own."""
    trials = []
    if intervals:
        scenarios = [scenario.replace(interval=own) for own in checked_intervals(intervals)]
        seconds = max(budget / len(scenarios), _LEAST_SECONDS)
        steps = progress(scenarios, description="searching", unit="interval")
        found = {own.interval: find_best(own, seed, seconds, False) for own in steps}
        best = min(found, key=lambda interval: found[interval]["cost"])
        for interval, own in found.items():
            error = 0.0 if interval == best else math.hypot(own["error"], found[best]["error"])
            trials.append(Trial(interval, own["cost"], own["error"], error, converged=True))
        scenario = scenario.replace(interval=best)
    known = reference(scenario, budget=budget, seed=seed)
    policy = memoryless_policy(scenario, budget=budget, seed=seed)
    return Plan(scenario, policy, trials, known, measure(policy, seed, budget / 6))
