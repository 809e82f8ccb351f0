"""What `solve --json` prints."""

from collections.abc import Sequence

from cbm_gym.baselines.references import Reference
from cbm_gym.planning.advice import CORRECTIVE
from cbm_gym.planning.answer import Answer, Reply
from cbm_gym.planning.doubts import doubts
from cbm_gym.planning.gauges import component_names, has_scales, reading_at, readings_at
from cbm_gym.planning.long_run import LongRun
from cbm_gym.planning.plan import Plan
from cbm_gym.support.formatting import to_digits

FORMAT = 1

Document = dict[str, object]


def plan_document(answer: Answer, files: Sequence[str]) -> Document:
    """The whole answer. `files` are those that `--out` wrote."""
    plan, scenario, reply = answer.plan, answer.plan.scenario, answer.reply
    document: Document = {
        "kind": "solve",
        "format": FORMAT,
        "name": scenario.name,
        "k": scenario.k,
        "crew": scenario.crew,
        "converged": plan.converged,
        "interval": scenario.interval,
        **_costs(plan),
        "scaled": has_scales(scenario),
        **_limits(plan),
        "per_time": _per_time(answer.long_run) if answer.long_run else None,
        "alternatives": [alternative._asdict() for alternative in answer.alternatives],
        "life_range": [
            {"lives": end, "cost": variant.cost, "error": variant.error, **_limits(variant)}
            for end, variant in answer.variants.items()
        ],
        "seed": answer.seed,
        "warnings": doubts(answer),
    }
    if plan.trials:
        document["indistinguishable"] = plan.indistinguishable
        document["intervals"] = [trial._asdict() for trial in plan.trials]
    if reply and (units := reply.question.units):
        document["notes"] = reply.question.notes
        document["fleet"] = [
            {"unit": units[unit], **_unit(plan, reply, unit)} for unit in reply.by_urgency
        ]
    elif reply:
        replies = [_unit(plan, reply, unit) for unit in range(len(reply.advice))]
        document |= replies[-1] | {"advice": replies}
    if files:
        document["files"] = files
    return document


def _costs(plan: Plan) -> Document:
    if solution := plan.solution:
        figures = {name: getattr(solution, name) for name in ("method", "cells", "cost", "error")}
        return figures | {"cost_parts": solution.cost_parts()}
    known, fields = plan.best, ("cost", "error", "lower_bound", "exact")
    assert isinstance(known, Reference) and plan.memoryless
    return {
        "method": "best_known",
        **{name: getattr(known, name) for name in fields},
        "exact_sight": {name: getattr(known.exact_sight, name) for name in fields},
        "memoryless": {"cost": plan.memoryless.cost, "error": plan.memoryless.error},
    }


def _limits(plan: Plan) -> Document:
    scenario, limits, components = plan.scenario, plan.limits, []
    for index, name in enumerate(component_names(scenario)):
        threshold, limit = float(scenario.thresholds[index]), limits.alone[index]
        shares = {
            "new": 0,
            "failed": 1,
            "maintain_from": limit,
            "maintain_all_from": limits.together,
        }
        readings = {
            key: None if share is None else reading_at(scenario, index, share)
            for key, share in shares.items()
        }
        level = None if limit is None else to_digits(limit * threshold, 12)
        components.append(
            {"name": name, "threshold": threshold, "maintain_from": level, "readings": readings}
        )
    return {"maintain_from_share": limits.together, "components": components}


def _per_time(figures: LongRun) -> Document:
    means = {name: mean for name, (mean, _) in figures._asdict().items()}
    return means | {f"{name}_error": error for name, (_, error) in figures._asdict().items()}


def _unit(plan: Plan, reply: Reply, unit: int) -> Document:
    advice, question = reply.advice[unit], reply.question
    life = advice.outlook.remaining_life
    document: Document = {
        "action": advice.action,
        "maintain": advice.maintain,
        "saving": advice.saving,
        "failure_probability": advice.outlook.failure_probability,
        "failure_probability_error": advice.outlook.failure_probability_error,
        "remaining_life": life._asdict() if life else None,
        "at": question.levels[unit].tolist(),
    }
    if question.readings is not None:
        document["readings"] = question.readings[unit].tolist()
    if reply.choices:
        document["choices"] = [choice._asdict() for choice in reply.choices[unit]]
    if plan.solution is None:
        adviser = "filtering" if advice.filtered else "memoryless"
        document["advised_by"] = None if advice.action == CORRECTIVE else adviser
    if advice.filtered:
        estimates = reply.conditions.estimates[unit]
        document["from_new"] = question.inspections.from_new
        document["estimated_levels"] = (estimates * plan.scenario.thresholds).tolist()
        document["estimated_readings"] = readings_at(plan.scenario, estimates)
    return document
