"""From a component's readings to the history of each unit, and to the steps that are fitted."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from cbm_gym.fitting.estimation.falls import classify_falls, idle_after
from cbm_gym.fitting.estimation.gauge import Gauge, check_growth
from cbm_gym.fitting.estimation.outliers import plateaus
from cbm_gym.fitting.estimation.steps import Steps
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.readings import Readings, starts
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted

_REPAIR_AT_ONCE = 0.1  # of the threshold: the least fall between two readings at one time


@dataclass(frozen=True)
class History(Readings):
    """Readings without copies and mistyped ones. The masks mark the reading after a fall.

    The fit takes the unit as `repaired` there. The back-test accepts that only where the
    readings show it beyond doubt, as `renewed` says. No step ends at a `recovering` reading.
    """

    repaired: np.ndarray
    renewed: np.ndarray
    recovering: np.ndarray


def history_of(readings: Readings, gauge: Gauge, falls: str, remarks: Remarks) -> History:
    """Decide what each fall means, as `falls` allows, and start late units from new."""
    name, readings = shown(readings.name), _without_copies(readings, gauge, remarks)
    first, level = starts(readings.unit), gauge.scale.levels(readings.reading)
    found = classify_falls(readings.unit, readings.time, level, gauge.threshold)
    at_once, none = ~first & ~starts(readings.time), np.zeros(len(level), bool)
    renewed = at_once | found.repair if falls in ("auto", "repairs") else at_once
    repaired = ~first & (np.diff(level, prepend=0) < 0) if falls == "repairs" else renewed
    mistyped = found.mistyped if falls in ("auto", "noise") else none
    recovering = found.recovering if falls == "auto" else none
    idle = idle_after(readings.unit, readings.time, level, renewed)

    def warn(rows: np.ndarray, noun: str, finding: str) -> None:
        if rows.any():
            place = on_lines(readings.line[rows])
            remarks.warnings.append(f"{name}: {counted(rows.sum(), noun)} {finding.format(place)}")

    warn(mistyped, "reading", "far from both neighbours passed over as mistyped ({}).")
    warn(idle, "reading", "after a fall left out, because wear does not resume ({}).")
    warn(
        repaired & ~idle,
        "fall",
        "taken for maintenance ({}), and the steps across them left out. If they are degradation, "
        "give --falls real.",
    )
    if falls == "auto":
        warn(
            found.recovery,
            "fall",
            "too small or too brief for maintenance ({}), so that is a recovery and no repair. A "
            "step spans each. Give --falls repairs or --falls real if it is otherwise.",
        )
    history = History(**vars(readings), repaired=repaired, renewed=renewed, recovering=recovering)
    history = history.take(~mistyped & ~idle)
    return _from_new(history, gauge) if gauge.aged and gauge.new_is_known else history


def find_steps(history: History, gauge: Gauge, remarks: Remarks) -> Steps:
    """The steps of wear, none of which crosses a repair."""
    name = shown(history.name)
    run = np.cumsum(starts(history.unit) | history.repaired, dtype=np.int32)
    history, run = history.take(~history.recovering), run[~history.recovering]
    if (alone := np.bincount(run)[run] == 1).any():
        remarks.notes.append(
            f"{name}: {counted(alone.sum(), 'reading')} with no other to form a step "
            f"({on_lines(history.line[alone])})."
        )
    steps = Steps.between(history, run, gauge.scale)
    check_growth(steps, name, gauge)
    if (stuck := plateaus(steps)).any():
        remarks.warnings.append(
            f"{name}: a plateau of {counted(stuck.sum(), 'unchanged reading')} "
            f"({on_lines(steps.line[stuck])}) is more than rounding explains, and is passed over. "
            "Was the gauge stuck, the unit idle, or a reading copied?"
        )
        steps = steps.spanning(stuck)
        check_growth(steps, name, gauge)
    return steps


def until_failure(steps: Steps, gauge: Gauge) -> tuple[Steps, np.ndarray]:
    """The steps of working units, and the lines of the readings that are left out or cut.

    A collapse in the last step is cut to what the fastest earlier step could add.
    """
    failed = rising(steps.level + steps.growth, steps.run) >= gauge.threshold
    after = np.where(starts(steps.run), steps.level >= gauge.threshold, np.roll(failed, 1))
    fastest = steps.rates[~failed].max(initial=0)
    limit = gauge.threshold + fastest * steps.duration
    cut = (steps.level + steps.growth > limit) & (fastest > 0)
    readings = steps.readings.copy()
    readings[cut, 1] = gauge.scale.readings(limit[cut])
    working = dataclasses.replace(steps, readings=readings).on(gauge.scale).take(~after)
    return working, steps.line[after | cut]


def rising(level: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The nearest path that never falls within a run, by least squares."""
    if np.all((np.diff(level) >= 0) | (np.diff(run) != 0)):
        return level
    # Each run is lifted above the one before, so that one regression serves them all.
    lift = 2 * np.ptp(level) * run
    return isotonic_regression(level + lift).x - lift


def _without_copies(readings: Readings, gauge: Gauge, remarks: Remarks) -> Readings:
    # Thirteen digits of the largest reading: 0.30000000000000004 is no step up from 0.3.
    digits = 12 - int(np.floor(np.log10(np.abs(readings.reading).max() or 1)))
    readings = dataclasses.replace(readings, reading=np.round(readings.reading, digits))
    name, line, later = shown(readings.name), readings.line, ~starts(readings.unit)
    same_time = later & ~starts(readings.time)
    growth = np.diff(gauge.scale.levels(readings.reading), prepend=0)
    copy = same_time & (growth == 0)
    # Readings just before and just after a repair may share a time, but not as a rule.
    repair = same_time & (growth < -_REPAIR_AT_ONCE * gauge.threshold)
    clash = same_time & ~copy if repair.sum() > later.sum() / 2 else same_time & ~copy & ~repair
    if clash.any():
        raise ValueError(
            f"lines {line[clash.argmax() - 1]} and {line[clash.argmax()]} give {name} different "
            "readings for the same unit and time. Keep one of them, or, if a column tells their "
            "units or components apart, name it with --unit-column or --component-column"
        )
    if copy.any():
        remarks.notes.append(f"{name}: repeated readings count once ({on_lines(line[copy])}).")
    return readings.take(~copy)


def _from_new(history: History, gauge: Gauge) -> History:
    """The history with a reading of `new` at time 0 before each first reading that came later."""
    late = starts(history.unit) & (history.time > 0)
    longer = history.take(np.repeat(np.arange(len(late)), np.where(late, 2, 1)))
    added = np.flatnonzero(late) + np.arange(late.sum())
    longer.time[added], longer.reading[added] = 0, gauge.new
    return longer
