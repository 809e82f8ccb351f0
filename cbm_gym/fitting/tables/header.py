"""Find a table's separator and its header, among titles and comments."""

import contextlib
import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from cbm_gym.fitting.tables.cells import is_missing, number_in
from cbm_gym.fitting.tables.headings import Layout, folded, role_of, time_in
from cbm_gym.support.checks import shown

HEADER_SEARCH_ROWS = 100

_SEPARATORS = (",", ";", "\t", "|", " ")
_START_OF_DATE = re.compile(r"\s*\d{1,4}[-/. ]\w{1,9}[-/. ]\d")

Row = tuple[int, list[str]]


class Header(NamedTuple):
    """The table's first row. If it is not `named`, it is data or times, and holds no words."""

    separator: str
    line: int
    cells: list[str]
    named: bool = True


def find_header(text: str, separator: str | None, layout: Layout) -> Header:
    """The fullest early row that names a time, or else the first row of the table's body."""
    head = text[:2_000_000]
    declared = re.match(r'"?sep=(.)"?\n', head, re.IGNORECASE)
    separator = declared[1] if declared else separator
    best, width = None, 1
    early: dict[str, list[Row]] = {}
    for trial in (separator,) if separator else _SEPARATORS:
        # Titles are full of spaces, so a space separates only where nothing else does.
        if trial == " " and any(_usual_width(rows) > 1 for rows in early.values()):
            break
        rows = early[trial] = _early_rows(head, trial)
        for position, (line, cells) in enumerate(rows):
            cells = _with_row_names(cells, rows[position + 1 :], trial, head)
            # A blank first heading counts, or a unit called "D" would outdo it as "days".
            filled = 1 + sum(bool(cell.strip()) for cell in cells[1:])
            if filled > width and _is_header(cells, layout) and not _amid_data(rows, position):
                best, width = Header(trial, line, cells), filled
    return best or _first_of_body(early, head)


def _first_of_body(early: dict[str, list[Row]], head: str) -> Header:
    """The row of words above the first row of numbers, or else that row itself."""

    def merit(separator: str) -> float:
        # Decimal commas cut a table into about as many numbers as its true separator does.
        if _usual_width(early[separator]) <= 1:
            return 0
        values = sum(_count_values(cells) for _, cells in early[separator])
        return values / 2 if separator == "," else values

    separator = max(early, key=merit)
    rows = early[separator]
    width = _usual_width(rows)
    body = [i for i, (_, row) in enumerate(rows) if _count_values(row) >= max(2, width / 2)]
    body = body or [i for i, (_, row) in enumerate(rows) if len(row) > 1 and _count_values(row)]
    if not body:
        line, cells = max(rows, key=lambda row: len(row[1]), default=(1, []))
        raise ValueError(
            f"there is no table of times and readings; line {line} has {shown(cells)}. It needs a "
            "column of each, with commas, semicolons, tabs or spaces between the cells"
        )
    # A header may lack its first heading, and a row of units may lie under it.
    filled = {i: sum(map(bool, rows[i][1])) for i in range(max(body[0] - 2, 0), body[0])}
    above = [i for i in filled if max(width - 1, 2) <= filled[i] <= width]
    position = max(above, key=filled.__getitem__, default=body[0])
    line, cells = rows[position]
    whole = _with_row_names(cells, rows[position + 1 :], separator, head)
    named = bool(above) or whole != cells or _heads_with_words(rows[position:])
    return Header(separator, line, whole, named)


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """Each row, with the line on which it starts."""
    lines = itertools.chain.from_iterable(_pieces(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _check_quotes(line, cells, separator)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}; is a quotation mark left open?") from None


def _check_quotes(line: int, cells: list[str], separator: str) -> None:
    """A cell may run over several lines, but a stray quotation mark must not swallow rows."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            if inner.count(separator) >= max(len(cells) - 2, 1) and re.search(r"\d", inner):
                raise ValueError(f"line {line}: a quotation mark is left open in {shown(cell)}")


def _pieces(text: str) -> Iterator[io.StringIO]:
    # Piece by piece, because StringIO keeps four bytes for each character.
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        piece = text[start:end]
        if "# " in piece:
            # A comment must not open a quotation. "#N/A" and "#3" are data.
            piece = re.sub(r"(?m)^# .*", lambda comment: comment[0].replace('"', ""), piece)
        yield io.StringIO(piece)
        start = end


def _early_rows(head: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    filled = (row for row in split_rows(head, separator) if "".join(row[1]).strip())
    # At a fault, either the separator is the wrong one or the full reading will report it.
    with contextlib.suppress(ValueError):
        for row in itertools.islice(filled, HEADER_SEARCH_ROWS):
            rows.append(row)
    return [(line, cells) for line, cells in rows if not cells[0].startswith("# ")]


def _usual_width(rows: list[Row]) -> int:
    return sorted(len(cells) for _, cells in rows)[len(rows) // 2] if rows else 0


def _is_value(cell: str) -> bool:
    """Whether the cell is a number or a date."""
    return math.isfinite(number_in(cell)) or bool(_START_OF_DATE.match(cell))


def _is_word(cell: str) -> bool:
    return not (_is_value(cell) or is_missing(cell))


def _count_values(cells: list[str]) -> int:
    """In a very wide row, the later cells are taken for values unseen."""
    return sum(map(_is_value, cells[:HEADER_SEARCH_ROWS])) + max(len(cells) - HEADER_SEARCH_ROWS, 0)


def _is_header(cells: list[str], layout: Layout) -> bool:
    if (name := layout.time_column) is not None:
        # A column's number must not be taken for a reading that happens to spell it.
        return not _is_value(name) and folded(name) in map(folded, cells)
    roles = [role_of(cell) for cell in cells]
    times = sum(time_in(cell) is not None for cell in cells)
    if "time" in roles:
        # A name with one value, such as "Date, 2024-01-05" above the table, is no header.
        return times != 1 or len(cells) > 2
    first = folded(cells[0])
    names_units = "unit" in roles or "component" in roles or first in ("", "id")
    return times >= 3 and (names_units or first == folded(layout.unit_column or ""))


def _amid_data(rows: list[Row], position: int) -> bool:
    """Whether the row is a name and numbers, under or over another such: "D" is then a unit."""
    cells = rows[position][1]

    def alike(other: list[str]) -> bool:
        return len(other) == len(cells) and not any(map(_is_word, other[1:]))

    if not alike(cells) or not cells[0].strip():
        return False
    above = rows[position - 1][1] if position else []
    below = rows[position + 1][1] if position + 1 < len(rows) else []
    lettered = role_of(cells[0]) == "time" and alike(below) and not _is_value(below[0])
    return lettered or (alike(above) and _count_values(above) > 1)


def _heads_with_words(rows: list[Row]) -> bool:
    """Whether the first row has words where those below have numbers. One may be a bad reading."""
    first, *others = (cells for _, cells in rows[:4])
    words = [
        position
        for position, cell in enumerate(first)
        if _is_word(cell)
        and all(position < len(other) and _is_value(other[position]) for other in others)
    ]
    return bool(others) and (len(words) > 1 or words == [0])


def _with_row_names(cells: list[str], below: list[Row], separator: str, head: str) -> list[str]:
    """The header, led by a blank heading where R has saved the rows' names without one."""
    if len(below) < 2 or any(len(row) != len(cells) + 1 for _, row in below):
        return cells
    names = [row[0] for _, row in below]
    # A decimal comma makes one cell more too, and so does a separator at the end of a line.
    quoted = separator != "," or f'\n"{names[0]}",' in head
    distinct = len(set(names)) == len(names)
    return ["", *cells] if quoted and distinct and any(row[-1] for _, row in below) else cells
