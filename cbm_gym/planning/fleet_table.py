"""The readings of units in service, matched to a scenario's components, for `solve --fleet`."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cbm_gym.fitting.estimation.falls import REPAIR_SHARE, lasting_falls
from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.headings import SECONDS, Layout, folded, hints_at_time, role_of, time_in
from cbm_gym.fitting.tables.readings import Measurements, Readings, read_measurements, starts
from cbm_gym.fitting.tables.sources import errors_named
from cbm_gym.fitting.tables.table import Table, read_table
from cbm_gym.model.fit_record import FitRecord
from cbm_gym.model.scenario import Scenario
from cbm_gym.planning.gauges import NOISE_DEVIATIONS, new_and_failed
from cbm_gym.support.checks import shown
from cbm_gym.support.files import PathLike


@dataclass(frozen=True)
class Fleet:
    """One row for each inspection of a unit, in order of unit and then of time.

    Attributes:
        units: The units' names, as they were typed.
        unit: Each row's position in `units`.
        time: Each row's time, in the scenario's unit. It is 0 where the table has no times.
        readings: The gauges' own numbers, of shape (rows, N), with NaN where one was not read.
        maintained: Whether a fall just before each reading is taken for maintenance.
        line: Each row's line in the file.
        notes: How the table was read.
        warnings: Where it may have been misread.
    """

    units: list[str]
    unit: np.ndarray
    time: np.ndarray
    readings: np.ndarray
    maintained: np.ndarray
    line: np.ndarray
    notes: list[str]
    warnings: list[str]


def read_fleet(data: PathLike, scenario: Scenario, layout: Layout) -> Fleet:
    """Read a table as `fit` does. It may also have one reading of each unit, or no times."""
    remarks, record = Remarks(), scenario.fit or FitRecord()
    failed = [new_and_failed(scenario, index)[1] for index in range(scenario.n)]
    with errors_named(data):
        table, layout = _as_fitted(read_table(data, layout, remarks), layout, scenario, record)
        date_unit = record.time_unit if record.dated and record.time_unit in SECONDS else "days"
        found = read_measurements(table, layout, failed, remarks, date_unit)
        if found.headings.dated and not (record.dated or layout.time_unit):
            remarks.warnings.append(
                "The dates are counted in days. If the scenario has another unit of time, give "
                "--time-unit."
            )
        parts = _in_scenario_order(found, scenario, remarks)
        # Where a unit's time started again, it was replaced, and only its last life counts.
        latest = np.array([*{name: code for code, name in enumerate(found.units)}.values()])
        parts = [own.take(np.isin(own.unit, latest)) for own in parts]
        keys = np.concatenate(
            [np.column_stack([own.unit, own.time, _second_readings(own)]) for own in parts]
        )
    inspections, first, row = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    column = np.repeat(np.arange(scenario.n), [len(own.unit) for own in parts])
    readings = np.full((len(inspections), scenario.n), np.nan)
    readings[row, column] = np.concatenate([own.reading for own in parts])
    maintained = np.zeros(readings.shape, bool)
    maintained[row, column] = np.concatenate(
        [_maintained(own, scenario, index) for index, own in enumerate(parts)]
    )
    codes, unit = np.unique(inspections[:, 0].astype(int), return_inverse=True)
    line = np.concatenate([own.line for own in parts])[first]
    names, time = [found.units[code] for code in codes], inspections[:, 1]
    return Fleet(names, unit, time, readings, maintained, line, remarks.notes, remarks.warnings)


def _as_fitted(
    table: Table, layout: Layout, scenario: Scenario, record: FitRecord
) -> tuple[Table, Layout]:
    """The table with a column of times, and the layout completed by what the fit's table had."""
    columns = {folded(column.heading): column for column in table.columns}
    for role in ("unit_column", "time_column", "component_column"):
        if getattr(layout, role) is None and folded(getattr(record, role) or "?") in columns:
            layout = dataclasses.replace(layout, **{role: getattr(record, role)})
    names = [component.name or "?" for component in scenario.expanded]
    for levels in (record.level_columns, names):
        present = set(map(folded, levels)) & set(columns)
        if len(present) == len(levels) and len(levels) in (1, scenario.n):
            layout = dataclasses.replace(layout, level_columns=layout.level_columns or levels)

    others = [own for own in table.columns if own.heading not in layout.level_columns]
    clocks = [own for own in others if _is_clock(own.heading) or own.heading == layout.time_column]
    if layout.unit_column is None and "unit" not in map(role_of, columns):
        named = [own for own in others if own.heading and own not in clocks]
        layout = dataclasses.replace(layout, unit_column=_names_of_single_rows(named, table))
    if table.header.named and not (clocks or layout.time_column or layout.columns_are == "times"):
        zeros = Column("(none)", np.full_like(table.columns[0].cells, "0"), table.lines)
        table = Table([*table.columns, zeros], table.header)
        layout = dataclasses.replace(layout, time_column=zeros.heading)
    return table, layout


def _is_clock(heading: str) -> bool:
    return role_of(heading) == "time" or hints_at_time(heading) or time_in(heading) is not None


def _names_of_single_rows(columns: list[Column], table: Table) -> str | None:
    """The heading over names that never repeat. Numbers count only in the first column."""
    texts = [column for column in columns if not column.holds_numbers()]
    for column in texts or [own for own in columns[:-1] if own is table.columns[0]]:
        if column.holds_names() and len(column.labels[1]) == len(column.cells):
            return column.heading
    return None


def _in_scenario_order(found: Measurements, scenario: Scenario, remarks: Remarks) -> list[Readings]:
    by_name = {folded(own.name): own for own in found.components}
    names = [component.name or "component" for component in scenario.expanded]
    wanted = list(map(folded, names))
    if len(set(wanted)) == scenario.n and set(wanted) <= set(by_name):
        if spare := [own.name for key, own in by_name.items() if key not in wanted]:
            remarks.notes.append(f"Not in the scenario, and so not used: {shown(spare)}.")
        return [by_name[name] for name in wanted]
    given = [own.name for own in found.components]
    # Order alone cannot match unlike components that have names of their own.
    if len(given) != scenario.n or len(set(wanted) - {"component"}) > 1:
        raise ValueError(
            f"the table has readings of {shown(given)}, and the scenario's components are "
            f"{shown(names)}. Head a column with each name, or give --level-column or "
            "--component-column"
        )
    remarks.notes.append(f"The scenario's components are taken to be {shown(given)}, in order.")
    return found.components


def _second_readings(readings: Readings) -> np.ndarray:
    """The readings that differ from the one before at the same time, as after maintenance."""
    return ~starts(readings.unit) & ~starts(readings.time) & starts(readings.reading)


def _maintained(readings: Readings, scenario: Scenario, index: int) -> np.ndarray:
    component, scale = scenario.expanded[index], scenario.scales[index]
    ends = scale.readings([0, component.threshold])
    level = scale.levels(np.clip(readings.reading, ends.min(), ends.max()))
    depth = lasting_falls(readings.unit, readings.time, level, component.process.mean_rate)
    least = np.maximum(REPAIR_SHARE * np.roll(level, 1), NOISE_DEVIATIONS * component.noise)
    maintained = depth > least
    if (clash := _second_readings(readings) & ~maintained).any():
        row = clash.argmax()
        raise ValueError(
            f"{on_lines(readings.line[row - 1 : row + 1])} give {shown(readings.name)} different "
            "readings for the same unit and time. Name the columns that tell them apart with "
            "--unit-column, --time-column or --component-column"
        )
    return maintained
