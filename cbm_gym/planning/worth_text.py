"""What a plan is worth, in words."""

import math
from collections.abc import Sequence

from cbm_gym.planning.alternatives import Alternative
from cbm_gym.planning.long_run import LongRun
from cbm_gym.planning.plan import Plan
from cbm_gym.simulation.totals import Interval
from cbm_gym.support.formatting import (
    percent_with_error,
    text_table,
    to_digits,
    upper_limit,
    with_error,
    wrapped,
)

_LITTLE_SAVING = 0.05
_NAMES = {"run_to_failure": "running to failure", "fixed_schedule": "a fixed schedule"}


def long_run_text(plan: Plan, figures: LongRun) -> str:
    """The plan's figures for each unit of time."""
    heading = plan.timed("In the long run, for each unit of time")
    rows = [
        ["cost", with_error(*figures.cost)],
        ["system failures", _rare(figures.failures)],
        ["availability", percent_with_error(*figures.availability)],
    ]
    return f"{heading}\n{text_table(rows, (0, 1))}"


def alternatives_text(plan: Plan, alternatives: Sequence[Alternative]) -> str:
    """The discounted costs side by side, what each alternative assumes, and the saving."""
    rows = [["this plan", plan.money(plan.cost)]]
    rows += [[_NAMES[own.name], with_error(own.cost, own.error)] for own in alternatives]
    paragraph = wrapped(f"{_verdict(plan, alternatives)} {_assumptions(plan, *alternatives)}", "  ")
    return f"Expected discounted cost, with and without the plan\n{text_table(rows)}\n{paragraph}"


def _rare(rate: Interval) -> str:
    return with_error(*rate) if rate.mean > rate.error else f"below {upper_limit(sum(rate))}"


def _verdict(plan: Plan, alternatives: Sequence[Alternative]) -> str:
    best = min(alternatives, key=lambda own: own.cost)
    name, saving, scale = _NAMES[best.name], best.cost - plan.cost, best.cost or 1
    error = math.hypot(best.error, plan.error)
    if saving < -error:
        return f"Monitoring does not pay here: it costs {-saving / scale:.1%} more than {name}."
    if saving <= error:
        return f"Monitoring saves little here: the plan cannot be told apart from {name}."
    if saving < _LITTLE_SAVING * scale:
        return f"Monitoring saves little here: only {saving / scale:.1%} against {name}."
    return f"The plan saves {saving / scale:.0%} against {name}."


def _assumptions(plan: Plan, failing: Alternative, schedule: Alternative) -> str:
    crew = ", whatever the crew" if plan.scenario.max_picks < plan.scenario.n else ""
    between_visits = plan.duration(to_digits(schedule.interval, 4))
    return (
        "Running to failure assumes no preventive maintenance, and an inspection every "
        f"{plan.duration(failing.interval)} to find failures. The schedule assumes no inspections: "
        f"every {between_visits} it maintains all components{crew}, with the scenario's prices "
        "and repairs, and a failure is found only then. It is the cheapest schedule tried, and "
        "none longer than the system's median life was tried."
    )
