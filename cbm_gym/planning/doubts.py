"""What a reader must know before acting on the answer of `solve`."""

import numpy as np

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.references import Reference
from cbm_gym.model.fit_record import MARK, FitRecord
from cbm_gym.model.scales import Scale
from cbm_gym.model.scenario import Scenario
from cbm_gym.planning.answer import Answer
from cbm_gym.planning.gauges import component_names, doubtful_failures
from cbm_gym.planning.inspections import Question
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted

_SCALES_NAMED = 4
_LOW_AVAILABILITY = 0.9


def doubts(answer: Answer) -> list[str]:
    """The warnings, the gravest first."""
    plan, scenario = answer.plan, answer.plan.scenario
    question = answer.reply.question if answer.reply else None
    record, found = scenario.fit or FitRecord(), _about_convergence(answer)
    if isinstance(plan.best, Reference) and plan.best.contradiction:
        found.append(plan.best.contradiction)
    if keys := list(dict.fromkeys(placeholder.key for placeholder in record.placeholders)):
        found.append(
            f"the scenario still has lines marked {MARK} ({', '.join(keys)}). Until they hold "
            "your own values, this answer is only an illustration."
        )
    if question is None or question.readings is None:
        found += _about_scales(scenario, record, asked_in_levels=question is not None)
    found += [f"from the fit: {warning}" for warning in record.warnings]
    if question:
        found += [*question.warnings, *_about_failed_readings(scenario, question)]
    found += _about_downtime(answer)
    tried = [trial.interval for trial in plan.trials]
    if len(tried) > 1 and scenario.interval in (tried[0], tried[-1]):
        end = "shortest" if scenario.interval == tried[0] else "longest"
        found.append(f"the best interval is the {end} one tried, so a better one may lie beyond.")
    if plan.solution and plan.converged:
        found += _about_precision(plan.solution)
    return found


def _about_convergence(answer: Answer) -> list[str]:
    if not answer.plan.converged:
        finding = "the solve has NOT CONVERGED, so neither the cost nor the policy can be trusted."
    elif not all(variant.converged for variant in answer.variants.values()):
        finding = "a solve for short or long lives has NOT CONVERGED, so their range may be wrong."
    else:
        return []
    # The solver for many identical components refuses --max-sweeps.
    if answer.plan.solution and answer.plan.solution.kind == "symmetric":
        return [f"{finding} Give more --cells."]
    return [f"{finding} Allow more sweeps with --max-sweeps."]


def _about_precision(solution: Solution) -> list[str]:
    found = []
    if not solution.exact:
        found.append(
            f"the cost's error is {solution.error / solution.cost:.1%} of it, so this is not an "
            "exact optimum, and the policy may not be the best one."
        )
    if solution.substep_advice:
        found.append(solution.substep_advice)
    return found


def _about_scales(scenario: Scenario, record: FitRecord, *, asked_in_levels: bool) -> list[str]:
    scales = [
        f"{component.name or 'component'}: level = {component.scale.formula}"
        for component in scenario.components
        if component.scale and component.scale != Scale()
    ]
    if scales and asked_in_levels:
        formulas = "; ".join(scales[:_SCALES_NAMED])
        return [f"--at takes levels ({formulas}); --readings takes raw readings."]
    if record.level_formulas and not scales:
        formulas = "; ".join(record.level_formulas)
        return [f"levels, here and in --at, are not raw readings ({formulas})."]
    return []


def _about_failed_readings(scenario: Scenario, question: Question) -> list[str]:
    if question.readings is None:
        return []
    doubtful = doubtful_failures(scenario, question.readings)
    if not doubtful.any():
        return []
    which = ", ".join(np.array(component_names(scenario))[doubtful.any(axis=0)])
    if question.units:
        units = np.array(question.units, object)[doubtful.any(axis=1)].tolist()
        which += f" in {counted(len(units), 'unit')}, {shown(units)}"
    return [
        f"taken as failed, although the gauge's noise could explain the reading: {which}. For one "
        "that still works, give a reading just short of failure."
    ]


def _about_downtime(answer: Answer) -> list[str]:
    if answer.long_run is None or answer.long_run.availability.mean >= _LOW_AVAILABILITY:
        return []
    share = 1 - answer.long_run.availability.mean
    downtime = answer.plan.scenario.costs.downtime
    price = f"only {downtime:g} for each unit of time" if downtime else "0"
    return [
        f"this plan leaves the system down for {share:.0%} of the time. The model finds a "
        f"failure only at an inspection, and the scenario's downtime cost is {price}. If lost "
        "running time matters more, raise `downtime` under [costs]."
    ]
