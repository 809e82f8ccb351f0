"""Find out what each column of a table holds."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbm_gym.fitting.remarks import Remarks, first_few
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.conditions import Condition, as_condition, rows_where
from cbm_gym.fitting.tables.guessing import with_times_found
from cbm_gym.fitting.tables.headings import Layout, folded, role_of, time_in
from cbm_gym.fitting.tables.table import Table, listed, named_column
from cbm_gym.fitting.tables.units import Known, Units, find_units
from cbm_gym.support.checks import shown


@dataclass(frozen=True)
class Roles:
    """`time` is None where the times are the headings of `levels`."""

    units: Units
    time: Column | None
    component: Column | None
    levels: list[Column]
    conditions: list[Condition]


def assign_roles(
    table: Table, layout: Layout, thresholds: Sequence[float], remarks: Remarks
) -> Roles:
    """The columns of the rows that `layout.where` selects, by their flags, headings or contents."""
    table, layout = with_times_found(table, layout, thresholds, remarks)
    table = table.numbered()
    for name, value in layout.where.items():
        table = table.take(rows_where(named_column(table.columns, name), value))

    # Each role takes its column out of `free`: first by the flags, and then by the headings.
    free = [column for column in table.columns if column.titled or column.cells.any()]
    unit, time, component = (
        None if name is None else _take_named(free, name)
        for name in (layout.unit_column, layout.time_column, layout.component_column)
    )
    levels = [_take_named(free, name) for name in layout.level_columns]
    unit = unit or _take_usual(free, "unit")
    if layout.columns_are != "times":
        time = time or _take_usual(free, "time")
    component = component or _take_usual(free, "component")
    known = Known(unit, time, component, levels)
    units = find_units(table, known, free, layout.date_order, remarks)
    free = [column for column in free if column is not units.column]

    # A column without a heading, beside others that have one, is a data frame's row index.
    free = [column for column in free if column.titled or not table.header.named]
    if time is None:
        levels = levels or [column for column in free if time_in(column.heading)]
        free = [column for column in free if not time_in(column.heading)]
    constant = {column.heading: as_condition(column, units.codes) for column in free}
    if time and not levels:
        changing = [own for own in free if not constant[own.heading]]
        if units.read_once:
            changing = _most_varied(free)
        levels = _readings(changing) or [own for own in free if role_of(own.heading) == "level"]
    _check_levels(table, layout, levels, bool(time and component))

    read = {column.heading for column in levels}
    conditions = [
        own for own in constant.values() if own and len(own.names) > 1 and own.heading not in read
    ]
    roles = Roles(units, time, component, levels, conditions)
    remarks.notes.append(_described(roles, free, layout))
    return roles


def _described(roles: Roles, free: list[Column], layout: Layout) -> str:
    found = {"unit": roles.units.column, "time": roles.time, "component": roles.component}
    used = [f"{role} {shown(column.heading)}" for role, column in found.items() if column]
    used.append(
        f"readings {listed(roles.levels)}" + ("" if roles.time else ", headed by their times")
    )
    if conditions := [own.heading for own in roles.conditions]:
        used.append(f"conditions (constant within each unit) {first_few(conditions)}")
    taken = [*(own.heading for own in roles.levels), *conditions, *layout.where]
    spoken_for = set(map(folded, taken))
    unused = [own for own in free if own.titled and folded(own.heading) not in spoken_for]
    return f"Columns: {'; '.join(used)}." + (f" Not used: {listed(unused)}." if unused else "")


def _most_varied(columns: list[Column]) -> list[Column]:
    """Where no unit has two rows, conditions are told from readings by their few values."""
    counts = [len(column.labels[1]) if column.holds_numbers() else 0 for column in columns]
    return [own for own, count in zip(columns, counts, strict=True) if 2 * count > max(counts)]


def _readings(columns: list[Column]) -> list[Column]:
    usual = [column for column in columns if role_of(column.heading) == "level"]
    if sum(len(column.heading) == 1 for column in columns) > 1:
        usual = [column for column in usual if len(column.heading) > 1]  # x, y and z
    if len(usual) == 1:
        return usual
    numeric = [own for own in columns if own.holds_numbers()]
    numeric = [own for own in numeric if folded(own.heading) not in ("id", "row", "index", "no")]
    # Neither a second clock nor the number of the row is a component.
    clocks = [own for own in numeric if len(own.heading) > 1 and role_of(own.heading) == "time"]
    return [own for own in numeric if own not in clocks and not own.counts_rows()] or numeric


def _check_levels(table: Table, layout: Layout, levels: list[Column], long: bool) -> None:
    if not levels:
        raise ValueError(
            f"no column holds readings that change; line {table.header.line} has "
            f"{shown(table.header.cells)}. Name it with --level-column"
        )
    if long and len(levels) > 1 and layout.columns_are != "units":
        raise ValueError(
            f"several columns could hold the readings: {listed(levels)}; "
            "name one with --level-column"
        )
    if len({folded(column.heading) for column in levels}) < len(levels):
        raise ValueError(f"line {table.header.line}: headings repeat in {listed(levels)}")


def _take_named(free: list[Column], name: str) -> Column:
    column = named_column(free, name)
    free.remove(column)
    return column


def _take_usual(free: list[Column], role: str) -> Column | None:
    matches = [column for column in free if role_of(column.heading) == role]
    # "S" or "D" beside "time" is a component, not seconds or days.
    matches = [column for column in matches if len(column.heading) > 1] or matches
    if len(matches) > 1:
        raise ValueError(
            f"several columns could hold the {role}: {listed(matches)}; "
            f"name one with --{role}-column"
        )
    return _take_named(free, matches[0].heading) if matches else None
