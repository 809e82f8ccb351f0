"""An engineer's readings, from flags or from a table, as inspections of units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import system_failed
from cbm_gym.model.levels import relative_levels
from cbm_gym.model.scenario import Scenario
from cbm_gym.planning.conditions import Inspections
from cbm_gym.planning.fleet_table import Fleet
from cbm_gym.planning.gauges import check_plausible, component_names, levels_of, shares_read
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted

MAX_UNITS = 200_000

_AS_NEW = 0.01  # of the way to failure: a fit estimates 100.07 where the user knows 100


class Question(NamedTuple):
    """The units on which advice is wanted."""

    inspections: Inspections
    levels: np.ndarray  # (units, N): the latest, in the scenario's units
    readings: np.ndarray | None  # the same in the gauges' units, unless levels were given
    units: list[str] | None = None  # the names in a fleet's table
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def in_words(self, unit: int, form: str = "g") -> str:
        """What was given for a unit, as in "readings 9.4, 12.1"."""
        kind = "levels" if self.readings is None else "readings"
        values = self.levels if self.readings is None else self.readings
        return f"{kind} {', '.join(format(value, form) for value in values[unit])}"


def from_levels(scenario: Scenario, rows: Sequence[Sequence[float]]) -> Question:
    """The question that `--at` asks."""
    for row in rows:
        relative_levels(scenario, row)  # so that a refusal quotes the one row that is wrong
    return _from_rows(scenario, np.array(rows), None)


def from_readings(scenario: Scenario, rows: Sequence[Sequence[float]]) -> Question:
    """The question that `--readings` asks."""
    for row in rows:
        if len(row) != scenario.n:
            raise ValueError(
                f"--readings is {shown(list(row))}; it must be {counted(scenario.n, 'number')}, "
                f"with decimal points, for {shown(component_names(scenario))}"
            )
    readings = np.array(rows)
    check_plausible(scenario, readings, lambda row: "--readings")
    return _from_rows(scenario, levels_of(scenario, readings), readings)


def from_fleet(scenario: Scenario, fleet: Fleet) -> Question:
    """The question that `--fleet` asks. A unit that lacks a component's reading is left out."""
    if len(fleet.units) > MAX_UNITS:
        raise ValueError(f"--fleet has {len(fleet.units):,} units; the limit is {MAX_UNITS:,}")
    check_plausible(scenario, fleet.readings, lambda row: f"line {fleet.line[row]} of --fleet")
    _check_whole_shocks(scenario, fleet)
    read = np.zeros((len(fleet.units), scenario.n), bool)
    np.logical_or.at(read, fleet.unit, ~np.isnan(fleet.readings))
    complete, names = np.asarray(read.all(axis=1)), np.array(fleet.units, object)
    if not complete.any():
        raise ValueError("no unit in --fleet has a reading of every component")
    doubts = list(fleet.warnings)
    if not complete.all():
        doubts.append(
            f"no advice is given for {counted((~complete).sum(), 'unit')} with a component that "
            f"was never read: {shown(names[~complete].tolist())}."
        )
    rows = complete[fleet.unit]
    unit, readings = np.unique(fleet.unit[rows], return_inverse=True)[1], fleet.readings[rows]
    levels, names = levels_of(scenario, readings), names[complete]
    relative = levels / scenario.thresholds
    inspections = Inspections(unit, fleet.time[rows], relative, fleet.maintained[rows])
    latest = inspections.latest_rows
    read_at = inspections.time[latest]
    stale = np.flatnonzero(read_at.min(axis=1) < read_at.max(axis=1))
    if len(stale):
        doubts.append(
            f"in {counted(len(stale), 'unit')}, a component was not read at the latest "
            f"inspection, so the advice rests on its earlier readings: "
            f"{shown(names[stale].tolist())}."
        )
    levels, readings = (np.take_along_axis(values, latest, 0) for values in (levels, readings))
    return Question(inspections, levels, readings, names.tolist(), fleet.notes, doubts)


def _check_whole_shocks(scenario: Scenario, fleet: Fleet) -> None:
    levels = levels_of(scenario, fleet.readings)
    fractional = (scenario.shock_limits > 0) & (np.abs(levels - np.round(levels)) > 1e-6)
    for row, component in np.argwhere(fractional):
        raise ValueError(
            f"line {fleet.line[row]} of --fleet has {levels[row, component]:g} shocks for "
            f"{component_names(scenario)[component]}; a number of shocks must be a whole number"
        )


def _from_rows(scenario: Scenario, levels: np.ndarray, readings: np.ndarray | None) -> Question:
    """With exact gauges each row is a question of its own. With noise, all are one unit's past."""
    relative, count = relative_levels(scenario, levels, len(levels)), len(levels)
    maintained = np.zeros(relative.shape, bool)
    if not scenario.noisy:
        inspections = Inspections(np.arange(count), np.zeros(count), relative, maintained)
        return Question(inspections, levels, readings)
    maintained[1:] = system_failed(scenario, relative[:-1])[:, None]
    first = relative[0] if readings is None else shares_read(scenario, readings[0])
    from_new = count > 1 and bool(np.all(np.abs(first) <= _AS_NEW))
    times = scenario.interval * np.arange(count)
    inspections = Inspections(np.zeros(count, int), times, relative, maintained, from_new)
    return Question(inspections, levels[-1:], None if readings is None else readings[-1:])
