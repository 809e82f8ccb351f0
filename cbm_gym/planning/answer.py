"""All that `solve` finds out, before it is put into words or JSON."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cbm_gym.model.scenario import Scenario
from cbm_gym.planning.advice import Advice, Choice, advise, choices_at
from cbm_gym.planning.alternatives import Alternative, alternatives
from cbm_gym.planning.conditions import Conditions, conditions_of
from cbm_gym.planning.inspections import Question
from cbm_gym.planning.life_ends import ENDS, End, with_lives_at
from cbm_gym.planning.long_run import LongRun, long_run
from cbm_gym.planning.plan import Plan


class Reply(NamedTuple):
    """The advice on each unit of a question. `choices` are listed for an exact plan's `--at`."""

    question: Question
    conditions: Conditions
    advice: list[Advice]
    choices: list[list[Choice]]

    @property
    def by_urgency(self) -> list[int]:
        """The units' positions, the most urgent first."""
        return sorted(range(len(self.advice)), key=lambda i: self.advice[i].urgency, reverse=True)


@dataclass(frozen=True)
class Answer:
    """A plan, and what it means. What cannot be simulated is None or empty.

    `variants` are the plans with every life at one end of the interval that the fit gave it.
    """

    plan: Plan
    variants: dict[End, Plan]
    long_run: LongRun | None
    alternatives: list[Alternative]
    reply: Reply | None
    seed: int


def answer_for(
    plan: Plan, replan: Callable[[Scenario], Plan], question: Question | None, seed: int
) -> Answer:
    """Work out what follows from `plan`. `replan` finds the plan of a changed scenario."""
    changed = {end: with_lives_at(plan.scenario, end) for end in ENDS}
    variants = {end: replan(scenario) for end, scenario in changed.items() if scenario}
    figures, others = None, []
    intervals = [trial.interval for trial in plan.trials] or [plan.scenario.interval]
    try:
        figures = long_run(plan.best.policy, plan.scenario, seed)
        others = alternatives(plan.scenario, intervals, seed)
    except ValueError as error:
        warnings.warn(f"what the plan is worth cannot be simulated: {error}", stacklevel=2)
    reply = _reply(plan, question, seed) if question else None
    return Answer(plan, variants, figures, others, reply, seed)


def _reply(plan: Plan, question: Question, seed: int) -> Reply:
    conditions = conditions_of(plan.scenario, question.inspections)
    choices = []
    if plan.solution and question.units is None:
        choices = [choices_at(plan.solution, levels) for levels in conditions.observations]
    return Reply(question, conditions, advise(plan, conditions, seed), choices)
