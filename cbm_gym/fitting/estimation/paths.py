"""Each unit's way from new towards failure, and the time that it took to get anywhere."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.history import rising
from cbm_gym.fitting.tables.readings import starts


class Arrivals(NamedTuple):
    """Each path's age on arrival, or else at its end, and the gap between its readings there."""

    times: np.ndarray
    arrived: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True)
class Paths:
    """Every reading's age, its share of the straight way from new to failed, and its level.

    `firsts` has the row at which each path starts, and `aged` whether its age there is known.
    """

    age: np.ndarray
    share: np.ndarray
    levels: np.ndarray
    firsts: np.ndarray
    aged: np.ndarray

    @property
    def lasts(self) -> np.ndarray:
        return np.append(self.firsts[1:], len(self.age)) - 1

    def arrivals(self, share: float) -> Arrivals:
        """When each path first reached `share`, along a straight line between two readings."""
        rows = np.where(self.share >= share * (1 - 1e-12), np.arange(len(self.age)), len(self.age))
        after = np.minimum.reduceat(rows, self.firsts)
        arrived, after = after <= self.lasts, np.minimum(after, self.lasts)
        # Before its first reading, a path comes from 0 at age 0.
        age, below = np.where(after > self.firsts, [self.age[after - 1], self.share[after - 1]], 0)
        part = np.divide(share - below, self.share[after] - below, np.ones(len(age)), where=arrived)
        gaps = self.age[after] - age
        return Arrivals(age + part * gaps, arrived, gaps)


def paths_of(component: ComponentFit, repairs: np.ndarray, smooth: bool = True) -> Paths:
    """A path for each unit, and one after each of the `repairs` in the component's history.

    A noisy reading crosses a level early, so with `smooth` such a path is made to rise. A path
    of unknown age starts where the mean path has its first level.
    """
    history, gauge = component.history, component.scale
    opens = starts(history.unit) | repairs
    firsts, path = np.flatnonzero(opens), np.cumsum(opens) - 1
    share = gauge.share_of(history.reading)
    if smooth and component.chosen.noise:
        share = rising(share, path)
    levels = gauge.scale.levels(gauge.reading_at(np.clip(share, 0, 1)))
    begun = history.time[firsts]
    aged = starts(history.unit)[firsts] & gauge.aged
    ages = np.where(aged, begun, levels[firsts] / component.process.mean_rate)
    return Paths(history.time + (ages - begun)[path], share, levels, firsts, aged)
