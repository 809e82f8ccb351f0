"""What lies ahead of each unit if nobody maintains it."""

import warnings
from typing import NamedTuple

import numpy as np

from cbm_gym.model.reliability import Starts, life_times, reliability_curves
from cbm_gym.model.scenario import Scenario

_UNITS_AT_A_TIME = 10_000


class RemainingLife(NamedTuple):
    """The times by which a unit has failed with probability 0.1, 0.5 and 0.9."""

    p10: float
    median: float
    p90: float


class Outlook(NamedTuple):
    """A unit's probability of failing before the next inspection, its error, and its life.

    The life is None where it has too many sub-steps to be simulated.
    """

    failure_probability: float
    failure_probability_error: float
    remaining_life: RemainingLife | None


def outlooks(scenario: Scenario, starts: Starts, seed: int) -> list[Outlook]:
    """The outlook of each unit."""
    found = []
    for first in range(0, len(starts.levels), _UNITS_AT_A_TIME):
        some = starts._replace(levels=starts.levels[first : first + _UNITS_AT_A_TIME])
        period = reliability_curves(scenario, some, np.array([scenario.interval]), seed)
        probabilities, errors = 1 - period.survival[:, 0], period.error[:, 0]
        lives = _remaining_lives(scenario, some, seed)
        found += list(map(Outlook, probabilities.tolist(), errors.tolist(), lives))
    return found


def _remaining_lives(scenario: Scenario, starts: Starts, seed: int) -> list[RemainingLife | None]:
    times = life_times(scenario, starts.levels.min(axis=(0, 1)))
    try:
        curves = reliability_curves(scenario, starts, times, seed).survival
    except ValueError as error:
        warnings.warn(f"no remaining life is given: {error}", stacklevel=2)
        return [None] * len(starts.levels)
    return [RemainingLife(*np.interp([0.1, 0.5, 0.9], 1 - own, times).tolist()) for own in curves]
