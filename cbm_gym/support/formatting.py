"""Figures with their errors, and tables, as text."""

import math
import textwrap
from collections.abc import Container, Sequence
from decimal import Decimal
from typing import SupportsInt

Rows = Sequence[Sequence[str]]  # the header first


def rounded(value: float, error: float, most_decimals: int = 15) -> tuple[str, str]:
    """Both to the error's second digit. The error is rounded up, so it never shows as zero."""
    if not math.isfinite(value + error):
        return f"{value:.6g}", f"{error:.2g}"
    scale = max(error, abs(value) * 1e-5)
    decimals = min(most_decimals, 1 - math.floor(math.log10(scale))) if scale else 0
    error = math.ceil(round(error * 10**decimals, 6)) / 10**decimals
    form = f"z,.{max(0, decimals)}f"
    return format(round(value, decimals), form), format(error, form)


def with_error(value: float, error: float) -> str:
    """As in 56.881 ± 0.043."""
    return " ± ".join(rounded(value, error))


def to_digits(value: float, digits: int) -> float:
    """`value` rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def significant(value: float, digits: int = 3) -> str:
    """As in 0.0581 or 3080, where the format "g" would write an exponent."""
    return f"{to_digits(value, digits):.12g}"


def upper_limit(value: float) -> str:
    """Two digits, rounded up so that the limit still holds."""
    return f"{float(rounded(0, value)[1].replace(',', '')):g}"


def percent_with_error(fraction: float, error: float) -> str:
    """As in 1.384% ± 0.009%."""
    return "{}% ± {}%".format(*rounded(100 * fraction, 100 * error, most_decimals=3))


def percent(fraction: float) -> str:
    """Short, for a headline or a label: 0%, 0.004%, 1.38%, 13.8% or 138%."""
    size = abs(100 * fraction)
    decimals_below = {5e-4: 0, 0.01: 3, 9.995: 2, 99.95: 1}
    decimals = next((count for limit, count in decimals_below.items() if size < limit), 0)
    return f"{100 * fraction:z,.{decimals}f}%"


def large_count(count: int) -> str:
    """As in 2,760,506 or 4.1e+70. The count may be past the range of a float."""
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}"


def counted(count: SupportsInt, noun: str) -> str:
    """A count with its noun: "1 step", "1,200 steps"."""
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def wrapped(text: str, start: str = "") -> str:
    """A paragraph for a terminal, after `start` and indented as far. Flags are never split."""
    indent = " " * len(start)
    return textwrap.fill(
        text, 100, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False
    )


def text_table(rows: Rows, text_columns: Container[int] = (0,)) -> str:
    """For a terminal, indented: text flush left, numbers flush right, their errors in line."""
    columns = []
    for index, (title, *cells) in enumerate(zip(*rows, strict=True)):
        if index not in text_columns:
            parts = [cell.partition(" ±" if " ±" in cell else " (") for cell in cells]
            after = max((len(sign + error) for _, sign, error in parts), default=0)
            cells = [value + (sign + error).ljust(after) for value, sign, error in parts]
        width = max(map(len, [title, *cells]))
        pad = str.ljust if index in text_columns else str.rjust
        columns.append([pad(cell, width) for cell in [title, *cells]])
    return "\n".join(("  " + "   ".join(row)).rstrip() for row in zip(*columns, strict=True))


def markdown_table(rows: Rows, text_columns: Container[int] = (0,)) -> str:
    rule = ["---" if index in text_columns else "--:" for index in range(len(rows[0]))]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], rule, *rows[1:]])
