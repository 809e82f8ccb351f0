"""Columns that describe a unit, such as its load, and the choice of rows by them."""

from dataclasses import dataclass

import numpy as np

from cbm_gym.fitting.remarks import first_few
from cbm_gym.fitting.tables.cells import Column, Labels, labels_of, number_in
from cbm_gym.fitting.tables.headings import folded
from cbm_gym.support.checks import shown

_ROWS_TRIED_FIRST = 2000


@dataclass(frozen=True)
class Condition:
    """A column that is constant within each unit.

    `codes` has an entry for each unit's code, and indexes `names`.
    """

    heading: str
    codes: np.ndarray
    names: list[str]

    @property
    def values(self) -> np.ndarray:
        """The number that each name spells, or else NaN."""
        return np.nan_to_num([number_in(name) for name in self.names], nan=np.nan, posinf=np.nan)

    def repeated(self, times: int) -> "Condition":
        """The condition where each unit has become so many consecutive ones."""
        return Condition(self.heading, self.codes.repeat(times), self.names)


def as_condition(column: Column, unit: np.ndarray) -> Condition | None:
    """The column as a condition, if no `unit` has two values in it. Rows may leave it empty."""
    for rows in (_ROWS_TRIED_FIRST, None):
        codes, names = _categories(column.take(slice(rows)))
        given = (codes >= 0) & (unit[:rows] >= 0)
        of_unit = np.full(unit.max() + 1, len(names))
        of_unit[unit[:rows][given]] = codes[given]
        if (of_unit[unit[:rows][given]] != codes[given]).any():
            return None
    if (of_unit == len(names)).any():
        names = [*names, "(empty)"]
    return Condition(column.heading, of_unit, names)


def rows_where(column: Column, value: object) -> np.ndarray:
    """Which rows hold `value`, as the same number or the same text."""
    codes, names = _categories(column)
    keys, wanted = list(map(folded, names)), folded(_respelt(str(value)))
    if wanted not in keys:
        raise ValueError(
            f"where asks for {shown(column.heading)} = {shown(value)}, which no row has; "
            f"its values are {first_few(names)}"
        )
    return codes == keys.index(wanted)


def _categories(column: Column) -> Labels:
    """The column's labels, where 10, 10.0 and 10,0 are one name."""
    codes, names = column.labels
    merged, names = labels_of([_respelt(name) for name in names])
    return np.append(merged, -1)[codes], names  # an empty cell keeps its code of −1


def _respelt(name: str) -> str:
    value = number_in(name)
    return f"{value:z.12g}" if np.isfinite(value) else name
