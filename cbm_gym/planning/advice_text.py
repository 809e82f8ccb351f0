"""The advice on given readings, or on a whole fleet, in words."""

from cbm_gym.planning.advice import CORRECTIVE, Advice, Choice
from cbm_gym.planning.answer import Reply
from cbm_gym.planning.gauges import on_one_line, reading_label
from cbm_gym.planning.outlook import Outlook
from cbm_gym.planning.plan import Plan
from cbm_gym.support.formatting import counted, significant, text_table, upper_limit, wrapped

_CHOICES_SHOWN = 12
_UNITS_SHOWN = 40
_SMALLEST_PROBABILITY = 1e-4


def advice_text(plan: Plan, reply: Reply) -> str:
    """The work list of a fleet, or a block for each set of readings."""
    if reply.question.units:
        return _work_list(plan, reply, reply.question.units)
    return "\n\n".join(_one_system(plan, reply, unit) for unit in range(len(reply.advice)))


def action_in_words(advice: Advice | Choice) -> str:
    if advice.action == CORRECTIVE:
        return "failed: corrective maintenance"
    return f"maintain {', '.join(advice.maintain)}" if advice.maintain else "do nothing"


def _work_list(plan: Plan, reply: Reply, units: list[str]) -> str:
    rows = [["unit", "action", "saving", "risk", "remaining life"]]
    for unit in reply.by_urgency[:_UNITS_SHOWN]:
        advice = reply.advice[unit]
        saving = plan.money(advice.saving) if advice.saving else ""
        outlook = ["", ""]
        if advice.action != CORRECTIVE:
            outlook = [_probability(advice.outlook), _life(advice.outlook)]
        rows.append([on_one_line(units[unit]), action_in_words(advice), saving, *outlook])
    due = sum(bool(advice.maintain) for advice in reply.advice)
    lines = [
        f"Work list, as of each unit's latest readings: work on {due:,} of "
        f"{counted(len(units), 'unit')}, the most urgent first.",
        text_table(rows, (0, 1)),
    ]
    if len(units) > _UNITS_SHOWN:
        lines.append(f"  and {len(units) - _UNITS_SHOWN:,} more, which --out and --json list")
    explanation = (
        "The saving is how much more it costs, on average, to wait until the next inspection. The "
        "risk is the probability that the unit fails within the interval of "
        f"{plan.duration(plan.scenario.interval)} if it is left alone. Its remaining life is then "
        "a median, with the range that holds 80% of lives."
    )
    if plan.solution is None:
        explanation += (
            " The gauge is noisy, so all of a unit's readings since its last maintenance are "
            "filtered, and savings are estimates."
        )
    notes = [f"Note: {note}" for note in reply.question.notes]
    return "\n".join([*lines, *map(wrapped, [explanation, *notes])])


def _one_system(plan: Plan, reply: Reply, unit: int) -> str:
    advice, at = reply.advice[unit], f"At {reply.question.in_words(unit)}"
    choices = reply.choices[unit] if reply.choices else []
    if advice.action == CORRECTIVE:
        forced = f"{at}: the system has failed, so corrective maintenance is forced."
        if not choices:
            return forced
        return f"{forced}\n  The expected cost from here is {plan.money(choices[0].cost)}."
    outlook = (
        "If the system is left alone, the probability that it fails before the next inspection is "
        f"{_probability(advice.outlook)}."
    )
    if life := advice.outlook.remaining_life:
        p10, median, p90 = map(significant, life)
        outlook += (
            f" Its median remaining life is {median}, and 80% of such lives lie between {p10} and "
            f"{p90}."
        )
    basis = _choices(plan, choices) if choices else wrapped(_basis(plan, reply, unit), "  ")
    return f"{at}: {action_in_words(advice)}.\n{basis}\n{wrapped(outlook, '  ')}"


def _choices(plan: Plan, choices: list[Choice]) -> str:
    rows = [["choice", "cost from here", ""]]
    for choice in choices[:_CHOICES_SHOWN]:
        extra = "best" if choice is choices[0] else f"+{plan.money(choice.extra_cost)}"
        rows.append([action_in_words(choice), plan.money(choice.cost), extra])
    table = text_table(rows, (0, 2))
    if len(choices) <= _CHOICES_SHOWN:
        return table
    return f"{table}\n  and {len(choices) - _CHOICES_SHOWN} dearer choices, which --json lists"


def _basis(plan: Plan, reply: Reply, unit: int) -> str:
    """Where advice behind a noisy gauge comes from."""
    if not reply.advice[unit].filtered:
        return (
            "This is the rule on the latest readings alone. To use earlier inspections too, "
            "repeat --readings for each, the oldest first."
        )
    estimates = enumerate(reply.conditions.estimates[unit].tolist())
    labels = ", ".join(reading_label(plan.scenario, index, share) for index, share in estimates)
    start = "new" if reply.question.inspections.from_new else "an unknown age"
    return (
        f"This is the best policy found. It assumes an inspection {plan.every}, starting from "
        f"{start}, with no maintenance between. It estimates that perfect gauges would read "
        f"{labels}."
    )


def _probability(outlook: Outlook) -> str:
    probability, error = outlook.failure_probability, outlook.failure_probability_error
    least = max(error, _SMALLEST_PROBABILITY)
    if probability < least:
        return f"below {upper_limit(100 * max(probability + error, least))}%"
    return f"{100 * probability:.2g}%" if probability < 0.995 else "over 99%"


def _life(outlook: Outlook) -> str:
    if outlook.remaining_life is None:
        return ""
    p10, median, p90 = map(significant, outlook.remaining_life)
    return f"{median} ({p10} to {p90})"
