"""What `solve` prints for a person."""

from collections.abc import Sequence

from cbm_gym.baselines.references import Reference
from cbm_gym.planning.advice_text import advice_text
from cbm_gym.planning.answer import Answer
from cbm_gym.planning.doubts import doubts
from cbm_gym.planning.gauges import component_names, has_scales, new_and_failed, reading_label
from cbm_gym.planning.plan import Plan
from cbm_gym.planning.worth_text import alternatives_text, long_run_text
from cbm_gym.support.formatting import percent, significant, text_table, with_error, wrapped


def solution_text(answer: Answer, files: Sequence[str]) -> str:
    """The doubts first, then the interval, the cost, the policy, its worth and the advice."""
    plan = answer.plan
    blocks = [_title(plan), *(wrapped(f"WARNING: {doubt}") for doubt in doubts(answer))]
    if plan.trials:
        blocks.append(_search(plan))
    blocks += [_cost(plan) if plan.solution else _range(plan), _limits(plan)]
    if answer.variants:
        blocks.append(_life_range(answer))
    if answer.long_run:
        blocks.append(long_run_text(plan, answer.long_run))
    if answer.alternatives:
        blocks.append(alternatives_text(plan, answer.alternatives))
    if answer.reply:
        blocks.append(advice_text(plan, answer.reply))
    if files:
        blocks.append("\n  ".join(["Wrote", *files]))
    return "\n\n".join(blocks)


def _title(plan: Plan) -> str:
    scenario, solution = plan.scenario, plan.solution
    how = "with a noisy gauge, for which the optimum is known only as a range"
    if solution:
        how = f"solved on {solution.solved_on}"
        if solution.method == "paper":
            how += " of the paper's grid"
    crew = f", a crew of {scenario.crew}" if scenario.crew else ""
    return f"{scenario.name}: {scenario.k}-out-of-{scenario.n}{crew}, {how}"


def _search(plan: Plan) -> str:
    best, close = plan.scenario.interval, plan.indistinguishable
    least = min(trial.cost for trial in plan.trials)
    rows = [["interval", "cost", "above the best", ""]]
    for trial in plan.trials:
        above, remarks = "", ["best"]
        if trial.interval != best:
            above = with_error(trial.cost - least, trial.difference_error)
            remarks = ["too close to tell"] if trial.interval in close else []
        if not trial.converged:
            remarks.append("NOT CONVERGED")
        rows.append([f"{trial.interval:g}", plan.money(trial.cost), above, ", ".join(remarks)])
    others = ", ".join(f"{interval:g}" for interval in close if interval != best)
    tie = f"It cannot be told apart from {others}." if others else "Every other one costs more."
    if plan.solution is None:
        tie += "\nEach cost is that of a policy from a short search, and so an upper limit."
    return f"{text_table(rows, (3,))}\n\nBest interval: {plan.duration(best)}. {tie}"


def _cost_heading(plan: Plan) -> str:
    return f"Expected discounted cost from new, inspecting {plan.every}"


def _cost(plan: Plan) -> str:
    assert plan.solution
    rows = [
        [name, plan.money(cost), f"{cost / (plan.cost or 1):.1%}"]
        for name, cost in plan.solution.cost_parts().items()
    ]
    lines = [f"{_cost_heading(plan)}: {with_error(plan.cost, plan.error)}", text_table(rows)]
    if plan.solution.method == "paper":
        lines.append("The error covers sampling only; the paper's grid itself overstates the cost.")
    elif plan.scenario.fit:
        lines.append("The error is the solver's alone, and leaves out how uncertain the fit is.")
    return "\n".join(lines)


def _range(plan: Plan) -> str:
    known, memoryless = plan.best, plan.memoryless
    assert isinstance(known, Reference) and known.exact_sight and memoryless
    observed = known.exact_sight
    perfect = "the optimum" if observed.exact else "the best policy found"
    rule, best, ideal = (with_error(own.cost, own.error) for own in (memoryless, known, observed))
    rows = [
        ["on the latest readings alone (the rule below)", rule],
        ["the best policy found, which filters all past readings", best],
        ["no policy costs less than", plan.money(known.lower_bound)],
        [f"for comparison, {perfect} with perfect gauges", ideal],
    ]
    least = max(known.lower_bound - observed.cost, 0)
    most = max(plan.cost + plan.error - observed.lower_bound, 0)
    return (
        f"{_cost_heading(plan)}\n{text_table(rows)}\n"
        f"The gauge's noise costs from {plan.money(least)} to {plan.money(most)} "
        f"(at most {percent(most / (plan.cost or 1))})."
    )


def _limits(plan: Plan) -> str:
    scenario, limits = plan.scenario, plan.limits
    levels_are_readings = scenario.fit is not None and not scenario.fit.level_formulas
    in_readings = plan.solution is None or has_scales(scenario) or levels_are_readings
    basis = "" if plan.solution else "\nThis rule allows for the noise, and is not the optimum."
    names = component_names(scenario)
    rules = {name: _when(plan, index, in_readings) for index, name in enumerate(names)}
    if scenario.n == 1:
        return f"Maintain {rules.popitem()[1]}.{basis}"
    if limits.together == 1:
        together = "only once they fail"
    elif in_readings:
        labels = [reading_label(scenario, index, limits.together) for index in range(scenario.n)]
        together = f"from readings of {', '.join(labels) if len(set(labels)) > 1 else labels[0]}"
    else:
        together = f"from {limits.together:.0%} of their thresholds"
    if len(set(rules.values())) == 1:
        rules = {"any one": rules.popitem()[1]}
    other = "readings, use --readings" if in_readings else "levels, use --at"
    lines = [f"When to maintain (for any other {other})", f"  all equally worn: {together}"]
    lines += [f"  {name}, the others new: {rule}" for name, rule in rules.items()]
    return "\n".join(lines) + basis


def _when(plan: Plan, component: int, in_readings: bool) -> str:
    scenario, limit = plan.scenario, plan.limits.alone[component]
    new, failed = new_and_failed(scenario, component)
    if limit is None:
        return "not even once it has failed"
    if limit >= 1:
        return f"only once it has failed, at {failed:g}"
    start = f"from level {significant(limit * scenario.thresholds[component])}"
    if in_readings:
        side = "above" if failed > new else "below"
        start = f"at a reading of {reading_label(scenario, component, limit)} or {side}"
    return f"{start} (it fails at {failed:g})"


def _life_range(answer: Answer) -> str:
    """The cost and the limits at either end of the fit's intervals, around those of the plan."""
    scenario = answer.plan.scenario
    plans = (answer.variants["low"], answer.plan, answer.variants["high"])
    rows = [["", "short lives", "as fitted", "long lives"]]
    rows.append(["cost", *(answer.plan.money(plan.cost) for plan in plans)])
    for index, name in enumerate(component_names(scenario)):
        lives = [significant(plan.scenario.lives[index], 4) for plan in plans]
        rows.append([f"life of {name}", *lives])
        labels = [
            "never" if share is None else reading_label(scenario, index, share)
            for share in (plan.limits.alone[index] for plan in plans)
        ]
        rows.append([f"maintain {name} from", *labels])
    heading = (
        "The fit knows each life only within a 95% interval. With all lives at one end of it, and "
        f"still inspecting {answer.plan.every}, the plan would change to this:"
    )
    return f"{wrapped(heading)}\n{text_table(rows)}"
