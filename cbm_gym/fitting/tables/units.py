"""Tell which rows of a table belong to the same unit."""

from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.headings import look_like_units, time_in
from cbm_gym.fitting.tables.table import Table
from cbm_gym.fitting.tables.times import rough_values
from cbm_gym.support.checks import shown

# Shares of the rows. The readings have an identity where nearly every row has its own, and a
# column that tells units apart is missing where far fewer do.
_NEARLY_ALL, _FAR_FEWER = 0.9, 0.7
_MAX_NESTING_GROUPS = 50


class Units(NamedTuple):
    """Each row's code, which indexes `names` and is −1 where the unit's cell is empty."""

    column: Column | None
    codes: np.ndarray
    names: list[str]

    @property
    def read_once(self) -> bool:
        return len(self.names) == len(self.codes)


def find_units(
    unit: Column | None,
    time: Column | None,
    component: Column | None,
    levels: list[Column],
    free: list[Column],
    table: Table,
    date_order: str | None,
    remarks: Remarks,
) -> Units:
    """The units by the `unit` column, by one of the `free` columns, or else by the times."""
    rows = np.arange(len(table.lines))
    if time is None:
        unit = unit or _names_beside_times(free, component)
        return Units(unit, *unit.labels) if unit else _one_a_row(table)

    times = rough_values(time, date_order)
    parts = component.labels[0] if component else np.zeros_like(rows)
    moments = _combined(parts, np.unique(times, return_inverse=True)[1])
    if unit is None and len(free) + len(levels) > 1:
        unit = _likely_column(free, table.columns[0].heading, times, parts, moments)
    units = Units(unit, *unit.labels) if unit else Units(None, np.zeros_like(rows), ["the unit"])
    if units.codes.min() < 0:
        return units
    split = _nested(units, moments, free, remarks) if unit else None
    split = split or _restarted(units, times, parts, [*levels, *free], time.lines, remarks)
    if split or unit:
        return split or units

    # Ages in no order, beside names that never repeat, are a survey of units that were read once.
    first, gaps = table.columns[0], np.diff(times)
    named = any(first is own for own in free) and first.titled and first.holds_names()
    named = named and _distinct(first.labels[0], parts) == len(rows)
    shuffled = min(np.sum(gaps > 0), np.sum(gaps < 0)) > len(gaps) / 4
    shared_times = _distinct(moments) <= len(rows) / 2
    if named and (shuffled or shared_times):
        return Units(first, *first.labels)
    if shared_times and _copies(moments, [*levels, *free]) < len(rows) / 2:
        remarks.warnings.append(
            "Several readings share each time, and no column tells their units apart, so each row "
            "is taken as a specimen that was read once. If not, give --unit-column."
        )
        return _one_a_row(table)
    return units


def _one_a_row(table: Table) -> Units:
    return Units(None, np.arange(len(table.lines)), [f"line {line}" for line in table.lines])


def _names_beside_times(free: list[Column], component: Column | None) -> Column | None:
    """The column with the most names, where the other headings are times."""
    others = [column for column in free if not time_in(column.heading)]
    finest = max(others, key=lambda column: len(column.labels[1]), default=None)
    # A name that most rows share is a condition, and each row is then a unit.
    if finest and (component or 2 * len(finest.labels[1]) >= len(finest.cells)):
        return finest
    return None


def _likely_column(
    free: list[Column],
    first_heading: str,
    times: np.ndarray,
    parts: np.ndarray,
    moments: np.ndarray,
) -> Column | None:
    """A column of repeated names under an unusual heading, such as "pump"."""
    rows = len(times)
    numeric = [column.heading for column in free if column.holds_numbers()]
    if len(np.unique(times)) == rows and look_like_units(numeric):
        return None
    # A unit's name is always given, is repeated, and has each time only once.
    possible = [
        column
        for column in sorted(free, key=Column.holds_numbers)
        if column.holds_names()
        and len(column.labels[1]) <= rows / 2
        and _distinct(column.labels[0], moments) > _NEARLY_ALL * rows
    ]
    # Whole numbers may be readings, unless they come first or some column has to name units.
    needed = _distinct(moments) < _FAR_FEWER * rows
    likely = (
        own for own in possible if needed or own.heading == first_heading or not own.holds_numbers()
    )
    if (chosen := next(likely, None)) is None:
        return None
    # A load or a site holds several units, so within it the time keeps starting again.
    for finer in possible:
        outer, inner = chosen.labels[0], finer.labels[0]
        returns = [
            np.sum(_times_in_file(_combined(own, parts), times)[1] <= 0) for own in (outer, inner)
        ]
        if _distinct(outer, inner) == _distinct(inner) and 4 * returns[1] < returns[0]:
            chosen = finer
    return chosen


def _nested(
    units: Units, moments: np.ndarray, free: list[Column], remarks: Remarks
) -> Units | None:
    """The units told apart by a condition, where each of its groups numbers its own from 1."""
    rows = len(moments)
    if _distinct(units.codes, moments) > _FAR_FEWER * rows:
        return None
    for column in free:
        codes, names = column.labels
        few = codes.min() >= 0 and len(names) <= min(_MAX_NESTING_GROUPS, rows / 6)
        if few and _distinct(units.codes, moments, codes) > _NEARLY_ALL * rows:
            remarks.notes.append(
                f"The units' names repeat for each {shown(column.heading)}, so those are taken as "
                "different units; if it names components, give it as --component-column."
            )
            nested = _combined(units.codes, codes)
            firsts = np.unique(nested, return_index=True)[1]
            spelt = [f"{units.names[units.codes[row]]} ({names[codes[row]]})" for row in firsts]
            return Units(units.column, nested, spelt)
    return None


def _restarted(
    units: Units,
    times: np.ndarray,
    parts: np.ndarray,
    columns: list[Column],
    lines: np.ndarray,
    remarks: Remarks,
) -> Units | None:
    """A further unit wherever the time starts again, if it runs forward everywhere else."""
    order, gaps = _times_in_file(_combined(units.codes, parts), times)
    opens = (gaps < 0) | np.isinf(gaps)
    firsts = np.flatnonzero(opens)
    lengths = np.diff(firsts, append=len(order))
    again = np.flatnonzero(gaps[firsts] < 0)
    if (
        not len(again)
        or lengths[again].min() < 2
        or np.median(lengths) < 3
        or np.mean(gaps == 0) > 1 / 4
    ):
        return None
    begun, ended = times[order[firsts[again - 1]]], times[order[firsts[again] - 1]]
    from_the_start = times[order[firsts[again]]] <= begun + (ended - begun) / 4
    moments = _combined(units.codes, parts, np.unique(times, return_inverse=True)[1])
    overlap = np.minimum(lengths[again - 1], lengths[again]).sum()
    if not from_the_start.all() or _copies(moments, columns) > overlap / 2:
        return None
    remarks.notes.append(
        f"The time starts again on {on_lines(lines[order[firsts[again]]])}, so a new unit is taken "
        "to start there."
    )
    stretch, life = np.cumsum(opens), np.empty_like(order)
    life[order] = stretch - np.maximum.accumulate(np.where(np.isinf(gaps), stretch, 0))
    codes = _combined(units.codes, life)
    rows = np.unique(codes, return_index=True)[1]
    names = [units.names[units.codes[at]] if units.column else f"line {lines[at]}" for at in rows]
    return Units(units.column, codes, names)


def _copies(moments: np.ndarray, columns: list[Column]) -> int:
    """How many rows repeat an earlier one, as where two exports overlap."""
    contents = (column.labels[0] for column in columns if not column.counts_rows())
    return len(moments) - _distinct(moments, *contents)


def _times_in_file(groups: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows by group, and the time since the row before. A group's first has infinity."""
    order = np.argsort(groups, kind="stable")
    gaps = np.where(np.diff(groups[order]) == 0, np.diff(times[order]), np.inf)
    return order, np.append(np.inf, gaps)


def _combined(*codes: np.ndarray) -> np.ndarray:
    """One code, from 0 up, for each combination of `codes` that occurs."""
    combined = np.zeros(len(codes[0]), dtype=np.int64)
    for own in codes:
        combined = np.unique(combined * (own.max() + 2) + own + 1, return_inverse=True)[1]
    return combined


def _distinct(*codes: np.ndarray) -> int:
    return int(_combined(*codes).max()) + 1
