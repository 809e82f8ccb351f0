"""A fitted scenario at either end of the intervals of its components' lives."""

import dataclasses
from typing import Literal

from cbm_gym.model.processes import Process
from cbm_gym.model.scenario import Scenario


def sped_up(process: Process, factor: float) -> Process:
    """The process with its clock run `factor` times as fast, which divides every life by that."""
    return process.from_moments(factor * process.mean_rate, factor * process.variance_rate)


def with_lives_at(scenario: Scenario, end: Literal["low", "high"]) -> Scenario | None:
    """The scenario with every fitted life at this `end` of its interval, or None without any."""
    lives = {own.component: own for own in (scenario.fit.lives if scenario.fit else ())}
    if not any(component.name in lives for component in scenario.components):
        return None
    components = []
    for component in scenario.components:
        if life := lives.get(component.name or ""):
            process = sped_up(component.process, life.mean / getattr(life, end))
            component = dataclasses.replace(component, process=process)
        components.append(component)
    return scenario.replace(components=components)
