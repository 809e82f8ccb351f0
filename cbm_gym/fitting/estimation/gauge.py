"""What a gauge reads when a component is new and when it has failed, and the scale between."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.fitting.estimation.noise import Covariance
from cbm_gym.fitting.estimation.steps import MIN_STEPS, Steps
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.readings import Readings, starts
from cbm_gym.model.scales import Scale
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted, to_digits

GIVEN, AT_ZERO = "as given", "the median reading at time 0"
FIRST, TRACED = "the median first reading", "the first readings, traced back to time 0"
SMOOTHED = "the early readings, allowing for noise"

_UNLIKE, _MISSED = 0.2, 0.1  # of the threshold: a range of first readings, and wear before them
_CLOCK = 10  # times that start this many lengths of the record after 0, such as years, are no ages
_LEAST_EARLY_RATE = 0.1  # of the later rate: first readings that show less wear have no such age
_ERRORS_FROM_ZERO = 3  # an estimate of `new` within so many standard errors of 0 is taken as 0


@dataclass(frozen=True)
class Gauge:
    """Levels rise from 0 at `new` to |`failed` − `new`| at `failed`, whatever the `power`.

    `source` says how `new` is known, and `aged` whether the table's times are ages.
    `delay` is the time of the first readings, where it could be an age and is not taken for one.
    `life_error` is the standard error that the power's own adds to the logarithm of the life.
    """

    new: float
    failed: float
    power: float = 1
    origin: float = 0
    source: str = dataclasses.field(default=GIVEN, compare=False)
    aged: bool = dataclasses.field(default=False, compare=False)
    delay: float = dataclasses.field(default=0, compare=False)
    life_error: float = dataclasses.field(default=0, compare=False)

    @property
    def threshold(self) -> float:
        return abs(self.failed - self.new)

    @property
    def new_is_known(self) -> bool:
        return self.source in (GIVEN, AT_ZERO)

    @property
    def bulge(self) -> float:
        """The level halfway between new and failed, over the threshold, less one half."""
        return float(self.scale.levels(self.reading_at(0.5))) / self.threshold - 0.5

    def share_of(self, reading: ArrayLike) -> np.ndarray:
        """How far `reading` lies along the straight way from new (0) to failed (1)."""
        return (np.asarray(reading) - self.new) / (self.failed - self.new)

    def reading_at(self, share: ArrayLike) -> np.ndarray:
        return self.new + np.asarray(share) * (self.failed - self.new)

    @cached_property
    def scale(self) -> Scale:
        plain = Scale(self.new, 1, self.power, self.origin)
        return dataclasses.replace(plain, factor=self.threshold / float(plain.levels(self.failed)))

    @property
    def formula(self) -> str:
        return self.scale.formula


def straight_gauge(readings: Readings, failed: float, new: float | None, dated: bool) -> Gauge:
    """The gauge if growth is straight. `new` is estimated unless it is given."""
    name, first = shown(readings.name), starts(readings.unit)
    times, steps = readings.time[first], np.count_nonzero(~first)
    delay = float(np.median(times)) if len(times) and not dated and times.min() >= 0 else None
    calendar = delay is None or delay > _CLOCK * np.ptp(readings.time) > 0
    if steps < MIN_STEPS and (calendar or (new is None and 0 not in times)):
        where = on_lines(readings.line) if len(readings.line) else "no readings"
        raise ValueError(
            f"{name} ({where}) has {counted(steps, 'step')} within a unit; a fit needs at least "
            f"{MIN_STEPS}. Is its name mistyped? If each unit was read once, at a known age, "
            "give the reading of a new one with --new-level"
        )
    later = ~first[1:] & (np.diff(readings.time) > 0)
    growth, duration = np.diff(readings.reading)[later], np.diff(readings.time)[later]
    source = GIVEN
    if new is None:
        new, source = _estimate_new(readings, growth, duration, dated)
    if new == failed:
        raise ValueError(
            f"threshold is {failed:g} for {name}, the same as the reading of a new one; "
            "it must be the reading at which it fails"
        )
    # A unit that is first read late, and is still about new, was put to work late.
    direction = np.sign(failed - new)
    worn = direction * np.sum(readings.reading[first][times > 0] - new)
    rate = np.median(direction * growth / duration) if len(growth) else 0
    as_worn_as_old = worn >= _LEAST_EARLY_RATE * rate * times.sum()
    if delay is not None and source != FIRST and as_worn_as_old:
        return Gauge(new, failed, source=source, aged=True)
    unaccounted = delay if not calendar and source in (FIRST, GIVEN) else None
    return Gauge(new, failed, source=source, delay=unaccounted or 0)


def _estimate_new(
    readings: Readings, growth: np.ndarray, duration: np.ndarray, dated: bool
) -> tuple[float, str]:
    first = starts(readings.unit)
    times, levels = readings.time[first], readings.reading[first]
    if (times == 0).any() and not dated:
        return float(np.median(levels[times == 0])), AT_ZERO
    delay = np.median(times)
    if dated or not len(growth) or not 0 < delay <= (readings.time.max() - delay) / 2:
        return float(np.median(levels)), FIRST
    # The first inspection came soon after time 0, so the wear until then is taken off.
    rate = growth.sum() / duration.sum()
    variance = np.sum((growth - rate * duration) ** 2) / duration.sum()
    new = to_digits(np.mean(levels - rate * times), 10)
    # Var(new) = σ²·(t̄ / units + t̄² / Σ duration): the wear until time t̄, and the rate's error.
    error = np.sqrt(variance * (times.mean() / len(times) + times.mean() ** 2 / duration.sum()))
    return 0.0 if abs(new) <= _ERRORS_FROM_ZERO * error else new, TRACED


def with_new_refined(gauge: Gauge, steps: Steps, rate: float, covariance: Covariance) -> Gauge:
    """The gauge with `new` estimated again, from `steps` on its scale and allowing for noise."""
    first = starts(steps.unit)
    if gauge.source == AT_ZERO:
        first &= steps.start == 0
    if not first.any() or gauge.source == GIVEN or (gauge.power != 1 and gauge.origin):
        return gauge
    # The first readings need no smoothing if they all agree, or if the gauge is precise.
    alike = np.ptp(steps.readings[first, 0]) == 0 and (first.sum() > 1 or gauge.new == 0)
    error = covariance.noise * np.median(steps.slopes[first, 0])
    precise = error**2 < covariance.variance * np.median(steps.duration) / 10
    traced = gauge.source == TRACED
    if not traced and (alike or precise):
        return gauge
    age = steps.start[first] if traced else np.zeros(first.sum())

    def levels_when_new(rate: float) -> np.ndarray:
        return steps.level[first] - covariance.start_errors(steps, rate)[0][first] - rate * age

    levels = levels_when_new(rate)
    level = float(np.mean(levels) if traced else np.median(levels))
    # Its error has two parts: each unit's own, and that of the rate, which all of them share.
    own = covariance.start_errors(steps, rate)[1][first] + covariance.variance * age
    rate_error = 1 / np.linalg.norm(covariance.whitened(steps, steps.duration))
    shared = np.mean(levels_when_new(rate + rate_error) - levels)
    error = np.hypot(np.sqrt(own.sum()) / len(own), shared)
    zero = float(gauge.scale.levels(0))
    # Where readings move away from 0 on a curved scale, no new one reads past it.
    past_zero = gauge.power != 1 and level < zero <= 0
    is_zero = abs(level - zero) <= _ERRORS_FROM_ZERO * error or past_zero
    new = 0.0 if is_zero else to_digits(float(gauge.scale.readings(level)), 6)
    if not np.isfinite(new) or (gauge.failed - new) * (gauge.failed - gauge.new) <= 0:
        return dataclasses.replace(gauge, source=FIRST)
    return dataclasses.replace(gauge, new=new, source=TRACED if traced else SMOOTHED)


def check_growth(steps: Steps, name: str, gauge: Gauge) -> None:
    """Refuse steps to which no process can be fitted."""
    if len(steps) < MIN_STEPS:
        raise ValueError(
            f"{name} has {counted(len(steps), 'step')} of wear; a fit needs at least {MIN_STEPS}"
        )
    other = "If it is not a component, name those that are with --level-column"
    if steps.mean_rate <= 0:
        raise ValueError(
            f"threshold is {gauge.failed:g} for {name}, but its readings start at about "
            f"{gauge.new:.6g} and do not move towards it; it must be the reading at which it "
            f"fails. {other}"
        )
    if np.ptp(steps.rates) <= 1e-9 * np.abs(steps.rates).max():
        raise ValueError(
            f"{name} grows at exactly the same rate in every step, so there is no randomness "
            f"to fit. {other}"
        )


def describe_gauge(name: str, gauge: Gauge, steps: Steps, noise: float, remarks: Remarks) -> None:
    """Say how readings become levels, and warn where the reading of a new one is a guess."""
    low, high = np.quantile(steps.readings[starts(steps.unit), 0], [0.1, 0.9])
    if gauge.source != GIVEN and high - low > _UNLIKE * gauge.threshold + 4 * noise:
        remarks.warnings.append(
            f"{name}: units start at unlike readings ({low:.4g} to {high:.4g}), so "
            f"{gauge.new:.6g} for a new one is a guess. Give it with --new-level."
        )
    missed = gauge.delay * steps.mean_rate
    if missed > _MISSED * gauge.threshold and gauge.source == GIVEN:
        remarks.warnings.append(
            f"{name}: the first readings, at time {gauge.delay:g}, show so little wear that the "
            "times are not taken as ages. If they are, add a row at time 0 for each unit."
        )
    elif missed > _MISSED * gauge.threshold:
        traced = float(gauge.scale.readings(-missed))
        about = f" (about {traced:.4g}, traced back)" if np.isfinite(traced) else ""
        remarks.warnings.append(
            f"{name}: the first readings, at time {gauge.delay:g}, are taken as those of new "
            f"units. If the times are ages, every life is about {gauge.delay:g} too short: give "
            f"a new one's reading with --new-level{about}."
        )
    if gauge.formula == "reading":
        return
    change, repair = "so levels are shifted", ""
    if gauge.power != 1:
        change = f"and growth {'speeds up' if gauge.bulge > 0 else 'slows down'}, so it is rescaled"
        repair = " An imperfect repair removes a share of this level."
    remarks.notes.append(
        f"{name}: a new one reads {gauge.new:.10g} ({gauge.source}), {change}: level = "
        f"{gauge.formula}, and the threshold {gauge.failed:.10g} becomes "
        f"{gauge.threshold:.10g}.{repair}"
    )
