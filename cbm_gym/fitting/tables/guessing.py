"""Find the times in a table whose headings do not name them, or that has no headings."""

import dataclasses
import itertools
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.remarks import Remarks
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.headings import Layout, folded, hints_at_time, role_of, tidy, time_in
from cbm_gym.fitting.tables.table import Table, listed, named_column
from cbm_gym.fitting.tables.times import rough_values
from cbm_gym.support.checks import shown

_ROWS_READ, _COLUMNS_READ = 3000, 50
_COLUMNS_TRIED = 8  # as the time or the unit
_LEAST_SCORE, _CLEAR_LEAD = 0.5, 0.15
_NEAREST_THRESHOLD, _FURTHEST_THRESHOLD = -0.25, 50  # past the readings' median, in their ranges


class Guess(NamedTuple):
    """Positions of columns. A `time` of None means that the times are in the first row.

    score = |the correlation of the readings with the times| + the evenness of the times / 2
    """

    score: float
    time: int | None
    unit: int | None


def with_times_found(
    table: Table, layout: Layout, thresholds: Sequence[float], remarks: Remarks
) -> tuple[Table, Layout]:
    """Where no heading is a usual name for time: the table, and a layout that says where it is."""
    header, headings = table.header, [column.heading for column in table.columns]
    missing = f"line {header.line} is data, so the header is missing"
    if layout.columns_are == "times":
        return _headed_by_times(table), layout
    if layout.time_column is not None and not header.named:
        try:
            named_column(table.numbered().columns, layout.time_column)
        except ValueError as error:
            raise ValueError(f"{missing}, and {error}") from None
        remarks.notes.append(f"{missing.capitalize()}.")
    if layout.time_column is not None or "time" in map(role_of, headings):
        return table, layout

    by_time = sum(time_in(heading) is not None for heading in headings) >= 3
    roles = set(map(role_of, headings)) & {"unit", "component"}
    if by_time and (roles or layout.unit_column or folded(headings[0]) == "id"):
        return table, layout
    guesses = _guesses(table.columns, header.cells)
    guess = _chosen(guesses, headings, layout, by_time)
    cause = (
        f"no heading on line {header.line} is a usual name for time" if header.named else missing
    )
    if guess is None:
        # Readings and times can look alike, so a hint needs a column that cannot be readings.
        safe = [own for own in guesses if not _could_be_readings(own, table, thresholds)]
        flags = _flag(safe[0], headings) if len(safe) == 1 else None
        raise ValueError(
            f"{cause}; the columns are {listed(table.numbered().columns)}. "
            f"Give {flags or '--time-column, with the one that holds the times'}"
        )
    if guess.time is None:
        remarks.notes.append(
            f"Line {header.line} is taken as the times, and each row below it as a unit; "
            "if the times are in a column, name it with --time-column."
        )
        return _headed_by_times(table), dataclasses.replace(layout, columns_are="times")
    columns = table.numbered().columns
    remarks.notes.append(
        ("" if header.named else f"{missing.capitalize()}. ")
        + f"{shown(columns[guess.time].heading)} is taken as the time; "
        "if it is not, name that with --time-column."
    )
    found = {"time_column": columns[guess.time].heading}
    if not (header.named or guess.unit is None or layout.unit_column or layout.component_column):
        found["unit_column"] = columns[guess.unit].heading
    return table, dataclasses.replace(layout, **found)  # type: ignore[arg-type]


def _chosen(
    guesses: list[Guess], headings: list[str], layout: Layout, by_time: bool
) -> Guess | None:
    """The one guess that headings and numbers leave. An unknown heading is not overruled."""
    named = (layout.unit_column, layout.component_column, *layout.level_columns)
    taken = {folded(name) for name in named if name}
    hinted = [
        position
        for position, heading in enumerate(headings)
        if hints_at_time(heading) and folded(heading) not in taken and not time_in(heading)
    ]
    agreed = [guess for guess in guesses if guess.time in hinted]
    if len(agreed) == 1:
        return agreed[0]
    if len(hinted) == 1 and not by_time:
        return Guess(1, hinted[0], None)
    if len(guesses) == 1 and (guesses[0].time is None or not headings[guesses[0].time]):
        return guesses[0]
    # Times beside a blank heading are a data frame, with the units in its index.
    return Guess(1, None, None) if by_time and not headings[0] else None


def _could_be_readings(guess: Guess, table: Table, thresholds: Sequence[float]) -> bool:
    """Whether a threshold lies in the later part of the guessed times, or not far beyond."""
    if guess.time is None:
        return False
    column = table.columns[guess.time]
    values = rough_values(column.take(slice(_ROWS_READ)))
    middle, reach = np.nanmedian(values), np.nanmax(values) - np.nanmin(values)
    direction = np.sign(middle - values[0]) or 1
    beyond = direction * (np.array(thresholds) - middle) / (reach or 1)
    within_reach = (beyond > _NEAREST_THRESHOLD) & (beyond < _FURTHEST_THRESHOLD)
    return column.holds_numbers() and bool(within_reach.any())


def _flag(guess: Guess, headings: list[str]) -> str:
    if guess.time is None:
        return "--columns-are times (if the first row holds them)"
    return f"--time-column {shlex.quote(headings[guess.time] or str(guess.time + 1))}"


def _headed_by_times(table: Table) -> Table:
    if table.header.named:
        return table
    columns = [
        dataclasses.replace(own, heading=tidy(cell))
        for own, cell in zip(table.take(slice(1, None)).columns, table.header.cells, strict=True)
    ]
    return Table(columns, table.header._replace(named=True))


def _guesses(columns: list[Column], first_row: list[str]) -> list[Guess]:
    """The best reading of the table, and any others that are about as good.

    Times never repeat within a unit, the readings follow them, and they tend to be evenly spaced.
    `first_row` is the header, or else the first row of data.
    """
    heads = [own.take(slice(_ROWS_READ)) for own in columns[:_COLUMNS_READ]]
    values = np.column_stack([rough_values(column) for column in heads])
    guesses = [_along_rows(values, first_row[:_COLUMNS_READ])]
    tried = range(min(len(heads), _COLUMNS_TRIED))
    for unit in (None, *tried):
        codes = np.zeros(len(values), int) if unit is None else heads[unit].labels[0]
        if codes.min() >= 0 and 2 * (codes.max() + 1) <= len(codes):
            guesses += [_down_column(values, codes, time, unit) for time in tried if time != unit]
    guesses.sort(key=lambda guess: -round(guess.score, 6))
    best_for_time: dict[int | None, Guess] = {}
    for guess in guesses:
        best_for_time.setdefault(guess.time, guess)
    least = max(_LEAST_SCORE, guesses[0].score - _CLEAR_LEAD)
    return [guess for guess in best_for_time.values() if guess.score > least]


def _down_column(values: np.ndarray, codes: np.ndarray, time: int, unit: int | None) -> Guess:
    times = values[:, time]
    order = np.lexsort((times, codes))
    gaps = np.diff(times[order])[np.diff(codes[order]) == 0]
    numbers_rows = unit is not None and (np.diff(times) == 1).all()
    if not np.isfinite(times).all() or numbers_rows or np.mean(gaps == 0) > 0.1:
        return Guess(0, time, unit)
    trends = [
        trend
        for other in set(range(values.shape[1])) - {time, unit}
        if (trend := _trend(times, values[:, other], codes)) is not None
    ]
    return Guess(np.mean(trends) + _evenness(gaps) / 2 if trends else 0, time, unit)


def _along_rows(values: np.ndarray, first_row: list[str]) -> Guess:
    cells = np.array([time_in(cell) or "" for cell in first_row], np.dtypes.StringDType())
    times = rough_values(Column("", cells, np.arange(len(cells))))
    if np.array_equal(times[1:], values[0, 1:], equal_nan=True):
        values = values[1:]
    filled = np.isfinite(times) | np.isfinite(values).any(axis=0)
    times, values = times[filled], values[:, filled]
    # The names of the units may come first.
    skipped = len(list(itertools.takewhile(np.isnan, times)))
    times, values = times[skipped:], values[:, skipped:]
    if len(times) < 3 or not len(values) or not (np.diff(times) > 0).all():
        return Guess(0, None, None)
    rows = np.repeat(np.arange(len(values)), len(times))
    trend = _trend(np.tile(times, len(values)), values.ravel(), rows)
    # Three columns can lie in order by accident.
    doubt = 0.3 if len(times) == 3 else 0
    return Guess((trend or 0) + _evenness(np.diff(times)) / 2 - doubt, None, None)


def _trend(times: np.ndarray, readings: np.ndarray, codes: np.ndarray) -> float | None:
    """The size of their correlation within units. None where the readings never change."""
    given = np.isfinite(readings)
    if given.sum() < 3:
        return None
    unit = np.unique(codes[given], return_inverse=True)[1]
    x, y = (
        own[given] - (np.bincount(unit, own[given]) / np.bincount(unit))[unit]
        for own in (times, readings)
    )
    if not x.any() or np.abs(y).max() <= 1e-12 * np.abs(readings[given]).max():
        return None
    return float(abs(x @ y) / np.sqrt((x @ x) * (y @ y)))


def _evenness(gaps: np.ndarray) -> float:
    """1 where all gaps are equal, and 0 where all differ."""
    distinct = len(np.unique(np.round(gaps / (gaps.max() or 1), 6)))
    return 1 - (distinct - 1) / max(len(gaps) - 1, 1)
