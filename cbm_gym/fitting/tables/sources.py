"""The text of a table, from a text file, an Excel workbook or a pandas DataFrame."""

import contextlib
import csv
import datetime
import io
import itertools
import os
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from cbm_gym.fitting.remarks import Remarks
from cbm_gym.fitting.tables.headings import Layout, folded
from cbm_gym.support.checks import shown
from cbm_gym.support.files import PathLike
from cbm_gym.support.progress import progress
from cbm_gym.support.text import read_text_and_assumption

if TYPE_CHECKING:
    import pandas as pd

    Data: TypeAlias = PathLike | pd.DataFrame

MAX_FILE_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 12_000_000
MAX_COLUMNS = 10_000

_ROWS_SEARCHED = 100


def refuse_past(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"the table has more than {limit:,} {what}, which is the limit")


@contextlib.contextmanager
def errors_named(data: "Data") -> Iterator[str]:
    """Give the name of a file or a DataFrame, and start each error's message with it."""
    if "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame):
        name = "DataFrame"
    elif isinstance(data, str | os.PathLike) and Path(data).exists() and not Path(data).is_dir():
        name = str(Path(data))
    else:
        raise ValueError(
            f"data is {shown(os.fspath(data) if isinstance(data, os.PathLike) else data)}; it must "
            "be the path of an existing CSV file or Excel workbook, or a pandas DataFrame"
        )
    try:
        yield name
    except ValueError as error:
        prefix = "" if str(error).startswith(name) else f"{name}: "
        raise ValueError(f"{prefix}{error}") from None


def source_text(data: "Data", layout: Layout, remarks: Remarks) -> tuple[str, str | None]:
    """The text of a path or a DataFrame, and its separator if that is known."""
    data = Path(data) if isinstance(data, str | os.PathLike) else data
    workbook = isinstance(data, Path) and _is_workbook(data)
    if layout.sheet is not None and not workbook:
        raise ValueError(f"sheet is {shown(layout.sheet)}, but the data are no Excel workbook")
    if layout.encoding and (workbook or not isinstance(data, Path)):
        remarks.unused("--encoding", "the data are no text file")
    if workbook:
        return _workbook_text(data, layout.sheet, remarks), ","
    if not isinstance(data, Path):
        return _frame_text(data), ","
    text, assumption = read_text_and_assumption(
        data, max_bytes=MAX_FILE_BYTES, encoding=layout.encoding
    )
    if assumption:
        remarks.notes.append(f"{assumption} Or name its code page with --encoding.")
    return text, None


def _frame_text(frame: Any) -> str:
    """A DataFrame as CSV, with row i on line i + 2. Durations are counted in hours."""
    import pandas as pd

    refuse_past(len(frame), MAX_ROWS, "rows")
    refuse_past(frame.shape[1], MAX_COLUMNS, "columns")
    refuse_past(frame.size, MAX_CELLS, "cells")
    if frame.columns.nlevels > 1:
        raise ValueError("its columns have several levels; give it one row of headings")
    numbered = isinstance(frame.columns, pd.RangeIndex) or list(frame) == [*range(frame.shape[1])]
    index = frame.index
    # Row numbers, even with gaps that a filter left, say nothing. Evenly spaced times do.
    plain = index.names == [None] and index.dtype.kind == "i" and 1 in abs(index.diff())
    levels = [(name, index.get_level_values(i)) for i, name in enumerate(index.names) if not plain]
    headings, columns = [], {}
    for position, (name, values) in enumerate([*levels, *frame.items()]):
        heading, values = "" if name is None else str(name), pd.Series(values.array)
        if values.dtype.kind == "m":
            heading, values = f"{heading} (hours)", values / pd.Timedelta(hours=1)
        headings.append(" ".join(heading.split()))
        columns[position] = values
    header = False if numbered and plain else headings
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\n")


def _is_workbook(path: Path) -> bool:
    """Whether the file is a workbook. One that would unpack to too much is refused here."""
    if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
        return False  # the reader of text files says so
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        return False
    if not any(member.filename.startswith("xl/") for member in members):
        return False
    # No member is ever unpacked beyond the size that it declares.
    size = sum(member.file_size for member in members)
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"the workbook unpacks to {size:,} bytes; the limit is {MAX_FILE_BYTES:,} bytes. "
            "Save the sheet as CSV, which is smaller"
        )
    return True


def _workbook_text(path: Path, name: str | None, remarks: Remarks) -> str:
    """One sheet, with each row on the line of its number."""
    import openpyxl

    text = io.StringIO()
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # other programs often state them wrongly
            sheet = _chosen_sheet(book.worksheets, name)
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            _check_calculated(sheet, formulas[sheet.title])
            csv.writer(text, lineterminator="\n").writerows(_sheet_rows(sheet, text))
        except ValueError:
            raise
        except Exception as error:  # a damaged file fails in zip, XML or openpyxl, in many ways
            raise ValueError(f"the workbook cannot be read ({error}); save it again") from None
    if len(book.worksheets) > 1:
        remarks.notes.append(f"Read the sheet {shown(sheet.title)} (see --sheet).")
    return text.getvalue()


def _chosen_sheet(sheets: list[Any], name: str | None) -> Any:
    titles = shown([sheet.title for sheet in sheets])
    if name is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(name):
                return sheet
        raise ValueError(f"sheet is {shown(name)}; the sheets are {titles}")
    filled = [own for own in sheets if own.sheet_state == "visible" and _holds_a_table(own)]
    if len(filled) > 1:
        raise ValueError(
            f"several sheets could hold the readings: {shown([own.title for own in filled])}; "
            "name one with --sheet"
        )
    return (filled or sheets)[0]


def _holds_a_table(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_SEARCHED)
    cells = (str(cell) for row in rows for cell in row[:_ROWS_SEARCHED] if cell is not None)
    return sum(cell.lstrip("-+ ")[:1].isdigit() for cell in cells) >= 8


def _check_calculated(values: Any, formulas: Any) -> None:
    """A program that writes formulas leaves out their values, which would look like gaps."""
    formulas.reset_dimensions()
    rows = zip(
        values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=False
    )
    results = [
        value
        for pair in itertools.islice(rows, _ROWS_SEARCHED)
        for value, formula in zip(*pair, strict=False)
        if str(formula).startswith("=")
    ]
    # A formula that shows an empty text has no value either.
    if len(results) > 3 and all(value is None for value in results):
        raise ValueError("its formulas have no saved values; open it in a spreadsheet and save it")


def _sheet_rows(sheet: Any, text: io.StringIO) -> Iterator[list[str]]:
    cells, rows = 0, sheet.iter_rows(values_only=True)
    for number, row in enumerate(progress(rows, description="reading", unit="row"), start=1):
        texts = [_cell_text(value) for value in row]
        cells += len(texts)
        while texts and not texts[-1]:
            texts.pop()
        refuse_past(number, MAX_ROWS, "rows")
        refuse_past(len(texts), MAX_COLUMNS, "columns")
        refuse_past(cells, MAX_CELLS, "cells")
        # A workbook stores a repeated text once, so it can be larger as text than unpacked.
        refuse_past(text.tell() + sum(map(len, texts)), MAX_FILE_BYTES, "characters")
        yield texts


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(hours=1)
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else " ".join(str(value).split())
