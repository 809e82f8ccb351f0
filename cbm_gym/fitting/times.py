"""Times from a column of numbers or of dates."""

import re
import unicodedata
from datetime import UTC, datetime

import numpy as np

from cbm_gym.fitting.cells import MISSING, Column
from cbm_gym.fitting.headings import SECONDS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d{{1,2}})(?:[-/.](\d{{1,2}}))?{_CLOCK}", re.I)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2(\d{{4}}|\d\d){_CLOCK}", re.I)
_DAY_AND_NAME = re.compile(rf"(\d{{1,2}})\.?[- ]([a-z]{{3,9}})\.?[- ](\d{{4}}|\d\d){_CLOCK}", re.I)
_NAME_AND_DAY = re.compile(rf"([a-z]{{3,9}})\.? (\d{{1,2}}),? (\d{{4}}){_CLOCK}", re.I)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_EPOCH = datetime(1970, 1, 1)


def holds_dates(column: Column) -> bool:
    """Whether the times are dates. 20240131 counts as one, if all the others are like it."""
    return not column.holds_numbers() or all(
        _COMPACT.fullmatch(cell.strip()) for cell in column.sample()
    )


def dates(column: Column, order: str | None, time_unit: str) -> np.ndarray:
    """The time since the earliest date, in `time_unit`, with NaN where a cell is missing."""
    cells = column.cells.tolist()
    order = order or _order_of_day_and_month(column, cells)
    seconds: dict[str, float] = {}
    zoned = None
    for row, cell in enumerate(cells):
        if cell in seconds:
            continue
        text = unicodedata.normalize("NFKC", cell).strip()
        if text.casefold() in MISSING:
            seconds[cell] = np.nan
            continue
        try:
            moment = _moment(text, order)
        except ValueError:
            raise ValueError(
                f"{column.place(row)}; times must all be numbers, or all be dates such as "
                "2024-01-31 or 2024-01-31 14:30"
            ) from None
        if zoned not in (None, moment.tzinfo is not None):
            raise ValueError(f"{column.place(row)}; give every time a time zone, or none")
        zoned = moment.tzinfo is not None
        seconds[cell] = (moment - _EPOCH.replace(tzinfo=UTC if zoned else None)).total_seconds()
    values = np.array([seconds[cell] for cell in cells])
    return (values - np.fmin.reduce(values)) / SECONDS[time_unit]


def _order_of_day_and_month(column: Column, cells: list[str]) -> str:
    doubtful = None
    for cell in dict.fromkeys(cells):
        match = _YEAR_LAST.fullmatch(cell.strip())
        if match is None:
            continue
        if int(match[1]) > 12 or match[2] == ".":
            return "dmy"
        if int(match[3]) > 12:
            return "mdy"
        if doubtful is None and int(match[1]) != int(match[3]):
            doubtful = cell
    if doubtful:
        raise ValueError(
            f"{column.place(cells.index(doubtful))}, and no date shows whether the day or the "
            "month comes first; say so with --date-order dmy or --date-order mdy"
        )
    return "dmy"


def _moment(text: str, order: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match[1], match[2], match[3] or "1"
    elif match := _YEAR_LAST.fullmatch(text):
        year = match[4]
        day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
    elif match := _DAY_AND_NAME.fullmatch(text):
        day, month, year = match[1], match[2], match[3]
    elif match := _NAME_AND_DAY.fullmatch(text):
        month, day, year = match[1], match[2], match[3]
    else:
        raise ValueError(text)
    hours, minutes, seconds, half = match.groups()[-4:]
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    second, microsecond = divmod(round(float(seconds or 0) * 1e6), 1_000_000)
    return datetime(
        int(year) if len(year) == 4 else datetime.strptime(year, "%y").year,
        int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1,
        int(day),
        hour,
        int(minutes or 0),
        second,
        microsecond,
    )
