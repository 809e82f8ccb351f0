"""Split a table into columns of text, accounting for every line that is not a data row."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbm_gym.fitting.remarks import Remarks, first_few, on_lines
from cbm_gym.fitting.tables import sources
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.header import HEADER_SEARCH_ROWS, Header, Row, find_header, split_rows
from cbm_gym.fitting.tables.headings import Layout, folded, tidy
from cbm_gym.support.checks import shown

_CELLS_AT_A_TIME = 200_000
_SUMMARY_LABELS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


@dataclass(frozen=True)
class Table:
    """Columns of text. Without a `named` header they have no headings, and its row is in them."""

    columns: list[Column]
    header: Header

    @property
    def lines(self) -> np.ndarray:
        return self.columns[0].lines

    def take(self, rows: np.ndarray | slice) -> "Table":
        return Table([column.take(rows) for column in self.columns], self.header)

    def numbered(self) -> "Table":
        """The table with "column 1" and so on where there is no heading."""
        columns = [
            own if own.heading else Column(f"column {position}", own.cells, own.lines, titled=False)
            for position, own in enumerate(self.columns, start=1)
        ]
        return Table(columns, self.header)


def named_column(columns: list[Column], name: str) -> Column:
    """The column with this heading. One without a heading goes by its number, from 1."""
    for spelling in (name, f"column {name}"):
        for column in columns:
            if folded(column.heading) == folded(spelling):
                return column
    raise ValueError(f"there is no column {shown(name)}; choose from {listed(columns)}")


def listed(columns: Sequence[Column]) -> str:
    """The first few headings, for a message."""
    return first_few([column.heading for column in columns])


def read_table(data: "sources.Data", layout: Layout, remarks: Remarks) -> Table:
    """The table in a file or a DataFrame, whatever its separator and surrounding lines."""
    text, separator = sources.source_text(data, layout, remarks)
    if not text or text.isspace():
        raise ValueError("the file is empty")
    sources.refuse_past(text.count("\n") - HEADER_SEARCH_ROWS, sources.MAX_ROWS, "rows")
    header = find_header(text, separator, layout)
    width = len(header.cells)
    sources.refuse_past(width, sources.MAX_COLUMNS, "columns")
    sources.refuse_past(text.count("\n") * width, sources.MAX_CELLS, "cells")

    sorter = _RowSorter(header)
    blocks = list(sorter.blocks(split_rows(text, header.separator)))
    del text
    if not sorter.lines:
        raise ValueError(f"there are no rows of data under the header on line {header.line}")
    for what, numbers in sorter.skipped.items():
        remarks.notes.append(f"Skipped {what}: {on_lines(numbers)}.")
    lines = np.array(sorter.lines, np.int32)
    headings = [tidy(cell) if header.named else "" for cell in header.cells]
    columns = [
        Column(heading, np.concatenate([block[:, position] for block in blocks]), lines)
        for position, heading in enumerate(headings)
    ]
    return Table(columns, header)


class _RowSorter:
    """Tells data from the rest, and keeps the line numbers of both."""

    def __init__(self, header: Header) -> None:
        self._separator, self._header_line, self._header, self._named = header
        self.lines: list[int] = []
        self.skipped: dict[str, list[int]] = defaultdict(list)

    def blocks(self, rows: Iterator[Row]) -> Iterator[np.ndarray]:
        """The rows of data, in arrays as wide as the header."""
        width, lines, last_start = len(self._header), self.lines, None
        flat: list[str] = []
        for line, cells in rows:
            # Most rows start like the one before, or with a number, and need no closer look.
            usual = len(cells) == width and (cells[0] == last_start or cells[0][:1].isdigit())
            if not (usual and lines):
                if not self._is_data(line, cells):
                    continue
                if line == self._header_line:
                    cells = self._header
                cells, last_start = self._padded(line, cells), cells[0].strip() or None
            lines.append(line)
            flat += cells
            if len(flat) >= _CELLS_AT_A_TIME:
                yield np.array(flat, np.dtypes.StringDType()).reshape(-1, width)
                flat = []
        yield np.array(flat, np.dtypes.StringDType()).reshape(-1, width)

    def _is_data(self, line: int, cells: list[str]) -> bool:
        if line == self._header_line:
            return not self._named
        if not "".join(cells).strip():
            return False
        first = cells[0].strip().casefold()
        if line < self._header_line:
            what = "the text above the header"
        elif first.startswith(("# ", "```")) and not _has_number(cells[1:]):
            what = "comments"
        elif cells == self._header and self._named:
            what = "repeats of the header"
        elif first in _SUMMARY_LABELS:
            what = "rows of totals or means"
        elif not self.lines and not _has_number(cells):
            what = "a row without numbers under the header"
        else:
            return True
        self.skipped[what].append(line)
        return False

    def _padded(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._header)
        if "".join(cells[width:]).strip():
            hint = ". A decimal comma needs quotes, or ; between cells"
            raise ValueError(
                f"line {line} has {len(cells)} cells and line {self._header_line} has {width}: "
                + shown(cells)
                + (hint if self._separator == "," else "")
            )
        return cells[:width] + [""] * (width - len(cells))


def _has_number(cells: list[str]) -> bool:
    return any(re.search(r"^\s*[-+.,]?\d|\d{4}", cell) for cell in cells)
