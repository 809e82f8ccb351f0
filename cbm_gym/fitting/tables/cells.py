"""Numbers and names from columns of text."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.fitting.tables.headings import folded, role_of, tidy
from cbm_gym.support.checks import shown

_MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}

_BLOCK = 1000
LARGEST = 1e30  # so that no power of a rate overflows
_THOUSANDS = r"[-+]?[1-9]\d{0,2}"
_MARKS = (("point", r"\.", ","), ("comma", ",", "."))  # a decimal mark's name, pattern and opposite
# A mark is surely decimal unless it could be a thousands mark: 1,234 tells nothing; 0,234 does.
_SURELY_DECIMAL = {
    name: re.compile(
        rf"^(?!{_THOUSANDS}(?:{mark}\d{{3}})+ *%? *$)[-+−]?[\d{other}' \xa0\u202f]*{mark}\d+"
        r"(?:[eE][-+]?\d+)? *%? *$",
        re.MULTILINE,
    )
    for name, mark, other in _MARKS
}
_GROUPED = {
    name: re.compile(rf"{_THOUSANDS}(?:[{other}' ]\d{{3}})+(?:{mark}\d*)?")
    for name, mark, other in _MARKS
}

Labels = tuple[np.ndarray, list[str]]  # codes, and the names that they stand for


@dataclass(frozen=True, eq=False)
class Column:
    """The text under one heading, and the line of each cell.

    A column that is not `titled` has no heading in the table, and goes by its number.
    """

    heading: str
    cells: np.ndarray
    lines: np.ndarray
    titled: bool = True

    @cached_property
    def labels(self) -> Labels:
        return labels_of(self.cells.tolist())

    def take(self, rows: np.ndarray | slice) -> "Column":
        return Column(self.heading, self.cells[rows], self.lines[rows], self.titled)

    def place(self, row: int | np.integer) -> str:
        """The start of a message about one cell."""
        return f"line {self.lines[row]}: {shown(self.heading)} is {shown(str(self.cells[row]))}"

    def sample(self) -> list[str]:
        """Up to 200 cells that hold something, from all over the column."""
        filled = np.flatnonzero(self.cells.astype(bool))
        spread = self.cells[filled[:: max(len(filled) // 200, 1)]].tolist()
        return [cell for cell in spread if not is_missing(cell)]

    def holds_numbers(self) -> bool:
        """Whether most cells are numbers, so that the others are faults, not remarks."""
        cells = self.sample()
        return sum(number_in(cell) < math.inf for cell in cells) > len(cells) / 2

    def holds_names(self) -> bool:
        """Whether every cell could name a unit: it is text, or a whole number."""
        whole = all(re.fullmatch(r"\s*\d+(\.0*)?\s*", cell) for cell in self.sample())
        spelt = not self.holds_numbers() or (whole and role_of(self.heading) is None)
        return spelt and self.labels[0].min() >= 0

    def counts_rows(self) -> bool:
        cells = self.cells[:100].tolist()
        return all(map(str.isdecimal, cells)) and set(np.diff([*map(float, cells)])) == {1}


def labels_of(cells: list[str]) -> Labels:
    """A code for each cell (−1 if it is empty), and the first spelling of each code's name."""
    codes = {"": -1}
    names: list[str] = []
    code_of_cell = {}
    for cell in dict.fromkeys(cells):
        code_of_cell[cell] = codes.setdefault(folded(cell), len(names))
        if code_of_cell[cell] == len(names):
            names.append(tidy(cell))
    return np.array([code_of_cell[cell] for cell in cells], int), names


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def number_in(cell: str) -> float:
    """The cell's value with either decimal mark: NaN if it is missing, infinity if no number."""
    value = _number(cell, "point")
    return _number(cell, "comma") if math.isinf(value) else value


def decimal_mark(columns: Iterable[Column], separator: str) -> str:
    """The decimal mark, "point" or "comma", from the numbers that can be read in only one way."""
    doubtful = None
    for column in columns:
        text = "\n".join(column.cells.tolist())
        marks = [(name, mark) for name, mark in (("point", "."), ("comma", ",")) if mark in text]
        sure = {name: _SURELY_DECIMAL[name].search(text) for name, _ in marks}
        if places := {name: match.start() for name, match in sure.items() if match}:
            return min(places, key=places.__getitem__)
        for _, mark in marks:
            # Spreadsheets use semicolons where the decimal mark is a comma.
            if doubtful is None and (mark == "," or separator == ";"):
                match = re.search(rf"^{_THOUSANDS}\{mark}\d{{3}} *$", text, re.MULTILINE)
                doubtful = column.place(text.count("\n", 0, match.start())) if match else None
    if doubtful:
        raise ValueError(
            f"{doubtful}, whose mark could be a decimal or a thousands mark; "
            "say which mark is decimal with --decimal point or --decimal comma"
        )
    return "point"


def numbers(column: Column, decimal: str) -> np.ndarray:
    """The column's numbers, with NaN where a cell is marked as missing."""
    blocks = np.array_split(column.cells, len(column.cells) // _BLOCK + 1)
    values = np.concatenate([_numbers(block.tolist(), decimal) for block in blocks])
    if np.isinf(values).any():
        raise ValueError(
            f"{column.place(np.isinf(values).argmax())}; it must be a finite number with a "
            f"decimal {decimal}, or be empty or NA for a missing reading"
        )
    too_large = np.abs(values) > LARGEST
    if too_large.any():
        raise ValueError(f"{column.place(too_large.argmax())}; the limit is {LARGEST:g}")
    return np.where(np.abs(values) < 1 / LARGEST, 0, values)


def _numbers(cells: list[str], decimal: str) -> np.ndarray:
    """`_number` of each cell, several times faster where all are plain numbers."""
    text = "\0".join(cells)
    if "_" not in text and ("." if decimal == "comma" else ",") not in text:
        with contextlib.suppress(ValueError):
            return np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\0")])
    return np.array([_number(cell, decimal) for cell in cells])


def _number(cell: str, decimal: str) -> float:
    """The cell's value: NaN where it is missing, and infinity where it is no number."""
    if not cell:
        return math.nan
    if "_" in cell:
        return math.inf
    if decimal == "point" or "." not in cell:
        try:
            value = float(cell if decimal == "point" else cell.replace(",", "."))
            return math.inf if math.isinf(value) else value
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if is_missing(text):
        return math.nan
    text = text.removesuffix("%").rstrip()
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub("[,' ]" if decimal == "point" else "[.' ]", "", text)
    return _number(text, decimal) if text and text != cell else math.inf
