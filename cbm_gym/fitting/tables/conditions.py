"""Columns that describe a unit, such as its load, and the choice of rows by them."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.fitting.tables.cells import Column, number_in
from cbm_gym.fitting.tables.headings import folded
from cbm_gym.support.checks import shown

_ROWS_TRIED_FIRST = 2000


@dataclass(frozen=True)
class Condition:
    """A column that is constant within each unit.

    `codes` has an entry for each unit's code. It indexes `names`, and `values`, which are NaN
    where a name is no number.
    """

    heading: str
    codes: np.ndarray
    names: list[str]
    values: np.ndarray

    def repeated(self, times: int) -> "Condition":
        """The condition where each unit has become so many consecutive ones."""
        return Condition(self.heading, self.codes.repeat(times), self.names, self.values)


def as_condition(column: Column, unit: np.ndarray) -> Condition | None:
    """The column as a condition, if no `unit` has two values in it. Rows may leave it empty."""
    for rows in (_ROWS_TRIED_FIRST, None):
        codes, names, values = _categories(column.take(slice(rows)))
        given = (codes >= 0) & (unit[:rows] >= 0)
        of_unit = np.full(unit.max() + 1, len(names))
        of_unit[unit[:rows][given]] = codes[given]
        if (of_unit[unit[:rows][given]] != codes[given]).any():
            return None
    if (of_unit == len(names)).any():
        names, values = [*names, "(empty)"], np.append(values, np.nan)
    return Condition(column.heading, of_unit, names, values)


def _categories(column: Column) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Like `Column.labels`, with each name's number. 10, 10.0 and 10,0 are one name."""
    codes, names = column.labels
    first: dict[float | str, int] = {}
    merged = np.array([first.setdefault(_key(name), len(first)) for name in names] + [-1])
    spelt = dict(zip(merged[-2::-1], names[::-1], strict=True))
    keys = list(first)
    return (
        merged[codes],
        [f"{key:.12g}" if isinstance(key, float) else spelt[i] for i, key in enumerate(keys)],
        np.array([key if isinstance(key, float) else np.nan for key in keys]),
    )


def rows_where(column: Column, value: object) -> np.ndarray:
    """Which rows hold `value`, as the same number or the same text."""
    codes, names, _ = _categories(column)
    keys = [_key(name) for name in names]
    if _key(str(value)) not in keys:
        more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
        raise ValueError(
            f"where asks for {shown(column.heading)} = {shown(value)}, which no row has; "
            f"its values are {', '.join(map(shown, names[:8])) or 'none'}{more}"
        )
    return codes == keys.index(_key(str(value)))


def _key(name: str) -> float | str:
    value = number_in(name)
    return float(f"{value:.12g}") if np.isfinite(value) else folded(name)
