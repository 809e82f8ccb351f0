"""A fitted scenario at either end of the intervals of its components' lives."""

import dataclasses
from typing import Literal

from cbm_gym.model.scenario import Scenario, derived

End = Literal["low", "high"]
ENDS: tuple[End, End] = ("low", "high")


def with_lives_at(scenario: Scenario, end: End) -> Scenario | None:
    """The scenario with every fitted life at this `end` of its interval, or None without any."""
    lives = {own.component: own for own in (scenario.fit.lives if scenario.fit else ())}
    if not any(component.name in lives for component in scenario.components):
        return None
    components = []
    for component in scenario.components:
        if life := lives.get(component.name or ""):
            # A clock that runs faster by some factor multiplies both moments by that factor.
            speed, old = life.mean / getattr(life, end), component.process
            process = old.from_moments(speed * old.mean_rate, speed * old.variance_rate)
            component = dataclasses.replace(component, process=process)
        components.append(component)
    return derived(scenario, components=components)
