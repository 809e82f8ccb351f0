"""Times from a column of numbers or of dates."""

import contextlib
import functools
import re
import unicodedata
from datetime import datetime, timedelta

import numpy as np

from cbm_gym.fitting.tables.cells import LARGEST, Column, is_missing, number_in, numbers
from cbm_gym.fitting.tables.headings import SECONDS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_HALVES_OF_DAY = {"am": 0, "pm": 12}
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})(?:[-/.](\d{1,2}))?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_DAY_AND_NAME = re.compile(r"(\d{1,2})\.?[- ]([A-Za-z]{3,9})\.?[- ](\d{4}|\d\d)")
_NAME_AND_DAY = re.compile(r"([A-Za-z]{3,9})\.? (\d{1,2}),? (\d{4})")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_EPOCH = datetime(1970, 1, 1)


def holds_dates(column: Column) -> bool:
    """Whether the times are dates. 20240131 counts as one, if all the others are like it."""
    return not column.holds_numbers() or all(
        _COMPACT.fullmatch(cell.strip()) for cell in column.sample()
    )


def rough_values(column: Column, order: str | None = None) -> np.ndarray:
    """The numbers or dates of a column whose format is not settled yet. Other cells are NaN."""
    if column.holds_numbers():
        with contextlib.suppress(ValueError):
            return numbers(column, "point")
        values = np.array([number_in(cell) for cell in column.cells.tolist()])
        return np.where(np.abs(values) < LARGEST, values, np.nan)
    for trial in (order or "dmy", "mdy"):
        with contextlib.suppress(ValueError):
            return dates(column, trial, "days")
    return np.full(len(column.cells), np.nan)


def dates(column: Column, order: str | None, time_unit: str) -> np.ndarray:
    """The time since the earliest date, in `time_unit`, with NaN where a cell is missing."""
    cells = column.cells.tolist()
    seconds = dict.fromkeys(cells, np.nan)
    # Days and times of day repeat, even where no two cells are the same.
    day = functools.cache(functools.partial(_day, order=order or _day_order(column, cells)))
    clock = functools.cache(_clock)
    zoned = None
    for cell in seconds:
        text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip()
        if is_missing(text):
            continue
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            cut = text.rfind(" ", 0, text.find(":")) if ":" in text else len(text)
            try:
                moment = day(text[:cut].rstrip(", ")) + clock(text[cut + 1 :])
            except ValueError:
                raise ValueError(
                    f"{column.place(cells.index(cell))}; times must all be numbers, or all be "
                    "dates such as 2024-01-31 or 2024-01-31 14:30"
                ) from None
        if zoned not in (None, moment.tzinfo is not None):
            raise ValueError(
                f"{column.place(cells.index(cell))}; give every time a time zone, or none"
            )
        zoned = moment.tzinfo is not None
        seconds[cell] = moment.timestamp() if zoned else (moment - _EPOCH).total_seconds()
    values = np.array([seconds[cell] for cell in cells])
    return (values - np.fmin.reduce(values)) / SECONDS[time_unit]


def _day_order(column: Column, cells: list[str]) -> str:
    doubtful = None
    for row, cell in enumerate(cells):
        match = _YEAR_LAST.match(cell.lstrip())
        if match is None:
            continue
        if int(match[1]) > 12 or match[2] == ".":
            return "dmy"
        if int(match[3]) > 12:
            return "mdy"
        if doubtful is None and int(match[1]) != int(match[3]):
            doubtful = row
    if doubtful is not None:
        raise ValueError(
            f"{column.place(doubtful)}, and no date shows whether the day or the month comes "
            "first; say so with --date-order dmy or --date-order mdy"
        )
    return "dmy"


def _day(text: str, order: str) -> datetime:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], match[2], match[3] or "1"
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.group(1, 3, 4) if order == "dmy" else match.group(3, 1, 4)
    elif match := _DAY_AND_NAME.fullmatch(text):
        day, month, year = match.groups()
    elif match := _NAME_AND_DAY.fullmatch(text):
        month, day, year = match.groups()
    else:
        raise ValueError(text)
    return datetime(
        int(year) if len(year) == 4 else datetime.strptime(year, "%y").year,
        int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1,
        int(day),
    )


def _clock(text: str) -> timedelta:
    match = _CLOCK.fullmatch(text or "0:00")
    if match is None or int(match[1]) > 24:
        raise ValueError(text)
    hours, minutes, seconds, half = match.groups()
    hour = int(hours) % 12 + _HALVES_OF_DAY[half.lower()] if half else int(hours)
    return timedelta(hours=hour, minutes=int(minutes), seconds=float(seconds or 0))
