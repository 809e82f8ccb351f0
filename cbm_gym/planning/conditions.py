"""What is known of each unit's levels, from its latest readings or from all of them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cbm_gym.model.beliefs import Filter
from cbm_gym.model.levels import narrowed
from cbm_gym.model.reliability import Starts
from cbm_gym.model.scenario import Scenario, derived

_MOST_INSPECTIONS = 200  # of one unit; earlier ones say next to nothing about its levels now
_UNITS_AT_A_TIME = 2000
# A belief is summed up by its quantiles at these normal scores, which reach well into its tails.
_SCORES = np.linspace(-3.5, 3.5, 29)
# Those quantiles are rounded, so that many units share one row of a table of probabilities.
_LEVEL_CELLS = 1000


class Inspections(NamedTuple):
    """One row for each inspection, in order of unit and then of time.

    Every component of every unit is read at least once.
    """

    unit: np.ndarray  # (rows,): 0, 1, ...
    time: np.ndarray  # (rows,)
    levels: np.ndarray  # (rows, N): y / L as the gauges show it, or NaN where one was not read
    maintained: np.ndarray  # (rows, N): whether there was maintenance since the reading before
    from_new: bool = False  # whether each unit is known to be new at its first inspection

    @property
    def counts(self) -> np.ndarray:
        """How many inspections each unit has."""
        return np.bincount(self.unit)

    @property
    def latest_rows(self) -> np.ndarray:
        """(units, N): the row in which each component was last read."""
        rows = np.where(np.isnan(self.levels), -1, np.arange(len(self.unit))[:, None])
        return np.maximum.accumulate(rows)[self.counts.cumsum() - 1]


class Conditions(NamedTuple):
    """B units at their latest inspections. With exact gauges, the `estimates` are the readings."""

    observations: np.ndarray  # (B, N)
    estimates: np.ndarray  # (B, N)
    starts: Starts
    has_history: np.ndarray  # (B,): whether the estimates rest on several inspections


def conditions_of(scenario: Scenario, inspections: Inspections) -> Conditions:
    """Each unit's condition. Behind a noisy gauge, it comes from a filter of the unit's history."""
    observations = narrowed(np.take_along_axis(inspections.levels, inspections.latest_rows, 0))
    noisy = [index for index, component in enumerate(scenario.expanded) if component.noise]
    if not noisy:
        no_history = np.zeros(len(observations), bool)
        return Conditions(observations, observations, Starts.known(observations), no_history)
    estimates = observations.copy()
    possible = np.repeat(observations[:, None], len(_SCORES), axis=1)
    for index in noisy:
        alone = derived(scenario, k=1, crew=None, copula={}, components=[scenario.expanded[index]])
        for first in range(0, len(observations), _UNITS_AT_A_TIME):
            units = slice(first, first + _UNITS_AT_A_TIME)
            beliefs = _filtered(alone, inspections, index, units)
            estimates[units, index] = beliefs.summary()[:, 0, 0]
            quantiles = beliefs.quantiles(ndtr(_SCORES))[..., 0]
            cells = np.minimum(quantiles * _LEVEL_CELLS, _LEVEL_CELLS - 1).astype(int)
            working = observations[units, index, None] < 1
            possible[units, :, index] = np.where(working, (cells + 0.5) / _LEVEL_CELLS, 1)
    density = np.exp(-(_SCORES**2) / 2)
    starts = Starts(possible, density / density.sum())
    return Conditions(observations, estimates, starts, inspections.counts > 1)


def _filtered(alone: Scenario, inspections: Inspections, index: int, units: slice) -> Filter:
    """The beliefs about component `index` of some units, after their latest inspections."""
    counts = inspections.counts[units]
    last = inspections.counts.cumsum()[units] - 1
    lengths = np.minimum(counts, _MOST_INSPECTIONS)
    beliefs = Filter(alone, len(counts))
    beliefs.restart((counts > lengths) | (not inspections.from_new), new=False)
    for back in reversed(range(lengths.max())):
        begun = back < lengths
        rows = np.where(begun, last - back, last)
        gaps = inspections.time[rows] - inspections.time[rows - 1]
        beliefs.wait(np.where(back + 1 < lengths, gaps, 0))
        # Nobody knows how well a repair went, so the level after it is unknown again.
        beliefs.restart(begun & inspections.maintained[rows, index], new=False)
        levels = inspections.levels[rows, index, None]
        beliefs.observe(narrowed(levels), begun & ~np.isnan(levels[:, 0]))
    return beliefs
