"""From a long or wide table to each component's readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.cells import Column, Labels, decimal_mark, numbers
from cbm_gym.fitting.tables.conditions import Condition
from cbm_gym.fitting.tables.headings import Layout, look_like_units, shared_name, time_in
from cbm_gym.fitting.tables.roles import Roles, assign_roles
from cbm_gym.fitting.tables.table import Table
from cbm_gym.fitting.tables.times import dates, holds_dates
from cbm_gym.model.fit_record import FitRecord
from cbm_gym.support.checks import shown
from cbm_gym.support.formatting import counted

MAX_FITTED_COMPONENTS = 100


@dataclass(frozen=True)
class Readings:
    """One component's readings, ordered by unit and then by time."""

    name: str
    unit: np.ndarray
    time: np.ndarray
    reading: np.ndarray
    line: np.ndarray

    def take(self, index: np.ndarray) -> Self:
        arrays = {name: values[index] for name, values in vars(self).items() if name != "name"}
        return type(self)(self.name, **arrays)


def starts(values: np.ndarray) -> np.ndarray:
    """Which entries differ from the one before. The first does."""
    return np.diff(values, prepend=np.nan) != 0


def pooled(name: str, parts: Sequence[Readings]) -> Readings:
    """Several components as one. Unit u of part p becomes unit u × len(parts) + p."""
    units = [part.unit * np.int64(len(parts)) + position for position, part in enumerate(parts)]
    fields = zip(*((part.time, part.reading, part.line) for part in parts), strict=True)
    return Readings(name, np.concatenate(units), *map(np.concatenate, fields))


@dataclass(frozen=True)
class Measurements:
    """Every component's readings, and the names of the `units` that their codes stand for.

    `headings` says how the table was read, and `rows` counts the rows that were selected.
    """

    components: list[Readings]
    units: list[str]
    conditions: list[Condition]
    headings: FitRecord
    rows: int


def read_measurements(
    table: Table,
    layout: Layout,
    thresholds: Sequence[float],
    remarks: Remarks,
    date_unit: str = "days",
) -> Measurements:
    """Find out what each column holds, and gather the readings of each component."""
    roles = assign_roles(table, layout, thresholds, remarks)
    clock = roles.time or Column(
        "the heading",
        np.array([time_in(column.heading) for column in roles.levels], np.dtypes.StringDType()),
        np.full(len(roles.levels), table.header.line),
    )
    dated = holds_dates(clock)
    numeric = roles.levels if dated else [*roles.levels, clock]
    decimal = layout.decimal or decimal_mark(numeric, table.header.separator)
    if dated:
        date_unit = layout.time_unit or date_unit
        times = dates(clock, layout.date_order, date_unit)
        remarks.notes.append(f"Times are dates, counted in {date_unit} (see --time-unit).")
    elif layout.time_unit:
        raise ValueError(
            f"time_unit is {layout.time_unit!r}, but it is for dates only; "
            "times that are numbers keep the unit that they have"
        )
    else:
        if layout.date_order:
            remarks.unused("--date-order", "the times are numbers")
        times = numbers(clock, decimal)

    # Everything below has, or broadcasts to, the shape (rows, columns of levels).
    level = np.stack([numbers(column, decimal) for column in roles.levels], axis=1)
    present, line = ~np.isnan(level), roles.levels[0].lines[:, None]
    time = times[:, None] if roles.time else times[None, :]
    (unit, units), (component, names), conditions = _units_and_components(roles, layout, remarks)
    _require(~np.isnan(time), present, roles.time, "its time")
    _require(unit >= 0, present, roles.units.column, "its unit")
    _require(component >= 0, present, roles.component, "its component")
    if len(names) > MAX_FITTED_COMPONENTS:
        raise ValueError(
            f"the table has {len(names):,} components, and the limit is {MAX_FITTED_COMPONENTS}. "
            "If they are units of one component, say so with --unit-column or --columns-are units"
        )
    if not present.all():
        remarks.notes.append(
            f"{counted((~present).sum(), 'reading')} missing "
            f"({on_lines(line[~present.all(axis=1)])}); the readings on either side are used."
        )

    rows = np.bincount(roles.units.codes[roles.units.codes >= 0])
    if roles.time and np.median(rows) > 2 and (lone := rows[roles.units.codes] == 1).any():
        remarks.notes.append(
            f"The unit {shown(roles.units.names[roles.units.codes[lone][0]])} has only one row "
            f"({on_lines(line[lone][:1])}). Is its name mistyped?"
        )

    components, fields = [], np.broadcast_arrays(unit, time, level, line)
    for code, name in enumerate(names):
        where = np.nonzero(present & (component == code))
        own = Readings(name, *(values[where] for values in fields))
        components.append(own.take(np.lexsort((own.time, own.unit))))
    headings = FitRecord(
        time_unit=date_unit if dated else _heading(roles.time),
        dated=dated,
        unit_column=_heading(roles.units.column),
        time_column=_heading(roles.time),
        component_column=_heading(roles.component),
        level_columns=tuple(own.heading for own in roles.levels if own.titled and roles.time),
    )
    return Measurements(components, units, conditions, headings, len(line))


def _heading(column: Column | None) -> str | None:
    return column.heading if column and column.titled else None


def _units_and_components(
    roles: Roles, layout: Layout, remarks: Remarks
) -> tuple[Labels, Labels, list[Condition]]:
    """The unit and the component of each cell of readings, and the conditions of those units."""
    headings = [column.heading for column in roles.levels]
    units = (roles.units.codes[:, None].astype(np.int32), roles.units.names)
    name = (_heading(roles.levels[0]) if roles.time else None) or "level"
    conditions = roles.conditions
    if roles.time and len(headings) == 1 and layout.columns_are:
        remarks.unused("--columns-are", "one column holds all the readings")
    if roles.time and len(headings) > 1:
        across = np.arange(len(headings), dtype=np.int32)[None, :]
        if not _columns_are_units(roles, layout, remarks):
            return units, (across, headings), conditions
        spelt = [f"{group}, {heading}" for group in roles.units.names for heading in headings]
        names = spelt if roles.units.column else headings * len(roles.units.names)
        units = (units[0] * len(headings) + across, names)
        name = shared_name(headings)
        conditions = [own.repeated(len(headings)) for own in conditions]
    codes, names = roles.component.labels if roles.component else (np.zeros(1, int), [name])
    return units, (codes[:, None], names), conditions


def _columns_are_units(roles: Roles, layout: Layout, remarks: Remarks) -> bool:
    if layout.columns_are or roles.units.column:
        return layout.columns_are == "units"
    units = look_like_units([column.heading for column in roles.levels])
    taken, other = ("unit", "components") if units else ("component", "units")
    remarks.notes.append(
        f"Each column of readings is taken as one {taken}; if not, give --columns-are {other}."
    )
    return units


def _require(given: np.ndarray, present: np.ndarray, column: Column | None, what: str) -> None:
    lacking = (present & ~given).any(axis=1)
    if column and lacking.any():
        raise ValueError(f"{column.place(lacking.argmax())}; every reading needs {what}")
