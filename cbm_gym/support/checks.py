"""Checks of users' input. Each error names the field, the value and what is allowed."""

import math
import operator
import sys
from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


def number(
    field: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    bounds = [
        (words, compare, bound)
        for words, compare, bound in (
            ("above", operator.gt, above),
            ("at least", operator.ge, at_least),
            ("at most", operator.le, at_most),
        )
        if bound is not None
    ]
    if isinstance(value, Real) and not isinstance(value, bool):
        too_long = isinstance(value, int) and abs(value) > sys.float_info.max
        result = math.inf if too_long else float(value)
        if math.isfinite(result) and all(compare(result, bound) for _, compare, bound in bounds):
            return result
    allowed = " and ".join(f"{words} {bound:g}" for words, _, bound in bounds)
    raise ValueError(f"{field} is {shown(value)}; it must be a finite number {allowed}".rstrip())


def whole(field: str, value: Any, *, at_least: int = 0, at_most: int | None = None) -> int:
    """`value` as an int within the given bounds. 3.0 counts as 3."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if is_whole and not isinstance(value, bool):
        result = int(value)
        if result >= at_least and (at_most is None or result <= at_most):
            return result
    allowed = f"of at least {at_least:,}" if at_most is None else f"from {at_least} to {at_most:,}"
    raise ValueError(f"{field} is {shown(value)}; it must be a whole number {allowed}")


def choice(field: str, value: Any, allowed: Collection[str]) -> str:
    """The member of `allowed` that `value` spells, in any letter case and with - or space for _."""
    if isinstance(value, str):
        for option in allowed:
            if spelling(option) == spelling(value):
                return option
    raise ValueError(
        f"{field} is {shown(value)}; it must be one of {', '.join(allowed)}"
        + suggestion(value, allowed)
    )


def spelling(word: str) -> str:
    """`word` without the differences that people do not mean."""
    return word.strip().lower().replace("-", "_").replace(" ", "_")


def suggestion(value: Any, allowed: Collection[str]) -> str:
    """A hint to append to an error, or nothing where no option is close."""
    close = get_close_matches(str(value).lower(), list(allowed), n=1)
    return f". Did you mean {close[0]!r}?" if close else ""


def shown(value: Any) -> str:
    """`value` for an error message: short, and without NumPy's type names."""
    text = str(value) if isinstance(value, Real) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
