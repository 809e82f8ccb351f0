"""The steps between consecutive readings, which are what a process is fitted to."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cbm_gym.fitting.tables.readings import Readings
from cbm_gym.model.scales import Scale

MIN_STEPS = 3

_BLOCKS = 20  # in a sample


@dataclass(frozen=True)
class Steps:
    """Steps in order of unit and time. A run is one unit's steps between two repairs."""

    unit: np.ndarray
    run: np.ndarray
    start: np.ndarray
    end: np.ndarray
    age: np.ndarray  # at the step's start, since the run's first reading
    level: np.ndarray  # at the step's start
    growth: np.ndarray
    readings: np.ndarray  # (steps, 2): at the start and at the end
    slopes: np.ndarray  # (steps, 2): levels per unit of reading, at both
    line: np.ndarray  # of the reading that ends the step

    @classmethod
    def between(cls, readings: Readings, run: np.ndarray, scale: Scale) -> "Steps":
        """The steps between consecutive readings of the same `run`, on a straight `scale`."""
        time, level = readings.time, scale.levels(readings.reading)
        before = np.flatnonzero(np.diff(run) == 0)
        after = before + 1
        return cls(
            unit=readings.unit[before],
            run=run[before],
            start=time[before],
            end=time[after],
            age=time[before] - time[np.searchsorted(run, run[before])],
            level=level[before],
            growth=level[after] - level[before],
            readings=np.column_stack([readings.reading[before], readings.reading[after]]),
            slopes=np.ones((len(before), 2)),
            line=readings.line[after],
        )

    def __len__(self) -> int:
        return len(self.growth)

    @property
    def duration(self) -> np.ndarray:
        return self.end - self.start

    @property
    def rates(self) -> np.ndarray:
        return self.growth / self.duration

    @property
    def mean_rate(self) -> float:
        return float(self.growth.sum() / self.duration.sum())

    @property
    def excess(self) -> np.ndarray:
        """The growth beyond that of the mean rate."""
        return self.growth - self.mean_rate * self.duration

    @property
    def variance_rate(self) -> float:
        return float(np.mean(self.excess**2 / self.duration))

    @property
    def follows(self) -> np.ndarray:
        """For all steps but the first, whether each starts at the reading that ends the last."""
        return (np.diff(self.run) == 0) & (self.start[1:] == self.end[:-1])

    @property
    def log_jacobian(self) -> float:
        """What turns a log-likelihood of the levels into one of the readings."""
        return float(np.log(self.slopes[:, 1]).sum())

    def take(self, index: np.ndarray) -> "Steps":
        return Steps(**{name: values[index] for name, values in vars(self).items()})

    def sample(self, count: int) -> "Steps":
        """At most `count` steps, in blocks of consecutive ones from all over the table."""
        if len(self) <= count:
            return self
        size = count // _BLOCKS
        starts = np.linspace(0, len(self) - size, _BLOCKS).astype(int)
        return self.take((starts[:, None] + np.arange(size)).ravel())

    def on(self, scale: Scale, width: float = 0) -> "Steps":
        """The same steps on another scale, for readings that are good to about ± `width`."""
        before, after = scale.levels(self.readings).T
        slopes = scale.slopes(self.readings, width)
        return dataclasses.replace(self, level=before, growth=after - before, slopes=slopes)

    def spanning(self, passed_over: np.ndarray) -> "Steps":
        """The steps with each marked one joined to the next, or dropped if there is none."""
        kept = np.flatnonzero(~passed_over)
        opens = np.append(True, ~self.follows | ~passed_over[:-1])
        first = self.take(np.maximum.accumulate(np.where(opens, np.arange(len(self)), 0))[kept])
        last = self.take(kept)
        return dataclasses.replace(
            first,
            end=last.end,
            growth=last.growth + (last.level - first.level),
            readings=np.column_stack([first.readings[:, 0], last.readings[:, 1]]),
            slopes=np.column_stack([first.slopes[:, 0], last.slopes[:, 1]]),
            line=last.line,
        )


def unpooled(steps: Steps, count: int) -> list[Steps]:
    """The steps of each of `count` components whose readings were `pooled`."""
    parts = (steps.take(steps.unit % count == position) for position in range(count))
    return [dataclasses.replace(own, unit=own.unit // count) for own in parts]
