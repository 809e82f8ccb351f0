"""Tell which rows of a table belong to the same unit."""

from typing import NamedTuple

import numpy as np

from cbm_gym.fitting.remarks import Remarks, on_lines
from cbm_gym.fitting.tables.cells import Column
from cbm_gym.fitting.tables.headings import look_like_units, time_in
from cbm_gym.fitting.tables.table import Table
from cbm_gym.fitting.tables.times import rough_values
from cbm_gym.support.checks import shown

# Shares of the rows. The readings have an identity where nearly every row has its own, and a
# column that tells units apart is missing where far fewer do.
_NEARLY_ALL, _FAR_FEWER = 0.9, 0.7
_MAX_NESTING_GROUPS = 50


class Known(NamedTuple):
    """The columns that flags or headings have named."""

    unit: Column | None
    time: Column | None
    component: Column | None
    levels: list[Column]


class Units(NamedTuple):
    """Each row's code, which indexes `names` and is −1 where the unit's cell is empty."""

    column: Column | None
    codes: np.ndarray
    names: list[str]

    @property
    def read_once(self) -> bool:
        return len(self.names) == len(self.codes)


def find_units(
    table: Table, known: Known, free: list[Column], date_order: str | None, remarks: Remarks
) -> Units:
    """The units by their `known` column, by one of the `free` columns, or else by the times."""
    if known.time is None:
        # Beside headings that are times, a name that most rows share is a condition.
        names = [own for own in free if not time_in(own.heading)]
        finest = max(names, key=lambda own: len(own.labels[1]), default=None)
        enough = finest and (known.component or 2 * len(finest.labels[1]) >= len(table.lines))
        return _named_by(known.unit or (finest if enough else None), table)
    rows = _Rows(table, known, free, rough_values(known.time, date_order), remarks)
    column = known.unit or rows.likely_column()
    if column is None:
        one = Units(None, np.zeros(rows.count, int), ["the unit"])
        return rows.restarted(one) or rows.read_once() or one
    units = _named_by(column, table)
    if units.codes.min() < 0:
        return units  # an empty cell is refused later, if its row has a reading
    return rows.nested(units) or rows.restarted(units) or units


class _Rows:
    """The evidence on which rows belong together. A moment is a component at a time."""

    def __init__(
        self, table: Table, known: Known, free: list[Column], times: np.ndarray, remarks: Remarks
    ):
        self.table, self.free, self.times, self.remarks = table, free, times, remarks
        self.count, self.contents = len(times), [*known.levels, *free]
        self.component = known.component.labels[0] if known.component else np.zeros(len(times), int)
        self.moment = _combined(self.component, np.unique(times, return_inverse=True)[1])

    def likely_column(self) -> Column | None:
        """A column of repeated names under an unusual heading, such as "pump"."""
        numeric = [own.heading for own in self.free if own.holds_numbers()]
        if len(self.contents) < 2 or (self._told_apart() == 1 and look_like_units(numeric)):
            return None
        # A unit's name is always given, is repeated, and has each time only once.
        possible = [
            own
            for own in sorted(self.free, key=Column.holds_numbers)
            if own.holds_names() and 2 * len(own.labels[1]) <= self.count
            if self._told_apart(own.labels[0]) > _NEARLY_ALL
        ]
        # Whole numbers may be readings, unless they come first or some column has to name units.
        doubtful = set(numeric) - {self.table.columns[0].heading}
        needed = self._told_apart() < _FAR_FEWER
        chosen = next((own for own in possible if needed or own.heading not in doubtful), None)
        if chosen is None:
            return None
        # A load or a site holds several units, so within it the time keeps starting again.
        for finer in possible:
            outer, inner = chosen.labels[0], finer.labels[0]
            before, after = (np.sum(self._gaps(codes)[1] <= 0) for codes in (outer, inner))
            if _combined(outer, inner).max() == inner.max() and after < before / 4:
                chosen = finer
        return chosen

    def nested(self, units: Units) -> Units | None:
        """The units told apart by a condition, where each of its groups numbers its own from 1."""
        if self._told_apart(units.codes) > _FAR_FEWER:
            return None
        for column in self.free:
            codes, names = column.labels
            few = codes.min() >= 0 and len(names) <= min(_MAX_NESTING_GROUPS, self.count / 6)
            if few and self._told_apart(units.codes, codes) > _NEARLY_ALL:
                self.remarks.notes.append(
                    f"The units' names repeat for each {shown(column.heading)}, so those are taken "
                    "as different units; if it names components, give it as --component-column."
                )
                nested, firsts = _divided(units, codes)
                spelt = [f"{units.names[units.codes[at]]} ({names[codes[at]]})" for at in firsts]
                return Units(units.column, nested, spelt)
        return None

    def restarted(self, units: Units) -> Units | None:
        """A further unit wherever the time starts again, if it runs forward everywhere else."""
        order, gaps = self._gaps(units.codes)
        times, lines = self.times[order], self.table.lines
        # The rows fall into stretches of rising time. `again` has those that follow another.
        opens = (gaps < 0) | np.isinf(gaps)
        firsts = np.flatnonzero(opens)
        lengths, again = np.diff(firsts, append=self.count), np.flatnonzero(gaps[firsts] < 0)
        # Stretches must be records of some length, in which few times repeat.
        orderly = np.median(lengths) >= 3 and np.mean(gaps == 0) <= 1 / 4
        if not len(again) or not orderly or lengths[again].min() < 2:
            return None
        # Each must start within the first quarter of the one before, and be no copy of it.
        begun, ended = times[firsts[again - 1]], times[firsts[again] - 1]
        from_the_start = np.all(times[firsts[again]] <= begun + (ended - begun) / 4)
        overlap = np.minimum(lengths[again - 1], lengths[again]).sum()
        if not from_the_start or self._copies(units.codes) > overlap / 2:
            return None
        self.remarks.notes.append(
            f"The time starts again on {on_lines(lines[order[firsts[again]]])}, so a new unit is "
            "taken to start there."
        )
        stretch, life = np.cumsum(opens), np.empty_like(order)
        life[order] = stretch - np.maximum.accumulate(np.where(np.isinf(gaps), stretch, 0))
        codes, rows = _divided(units, life)
        names = [
            units.names[units.codes[at]] if units.column else f"line {lines[at]}" for at in rows
        ]
        return Units(units.column, codes, names)

    def read_once(self) -> Units | None:
        """A unit for each row, where rows share their times or are a survey of named units."""
        first, gaps = self.table.columns[0], np.diff(self.times)
        shared = self._told_apart() <= 1 / 2
        shuffled = min(np.mean(gaps > 0), np.mean(gaps < 0)) > 1 / 4 if len(gaps) else False
        named = first.titled and first in self.free and first.holds_names()
        if named and (shared or shuffled) and len(first.labels[1]) == self.count:
            return _named_by(first, self.table)
        if not shared or self._copies() >= self.count / 2:
            return None
        self.remarks.warnings.append(
            "Several readings share each time, and no column tells their units apart, so each row "
            "is taken as a specimen that was read once. If not, give --unit-column."
        )
        return _named_by(None, self.table)

    def _told_apart(self, *codes: np.ndarray) -> float:
        """The share of the rows that the moment and `codes` tell apart: 1 if no two agree."""
        return float(_combined(self.moment, *codes).max() + 1) / self.count

    def _copies(self, *codes: np.ndarray) -> float:
        """How many rows repeat an earlier one, as where two exports overlap."""
        contents = (own.labels[0] for own in self.contents if not own.counts_rows())
        return round(self.count * (1 - self._told_apart(*codes, *contents)))

    def _gaps(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows by unit and component, and the time since the row before, or else infinity."""
        series = _combined(unit, self.component)
        order = np.argsort(series, kind="stable")
        gaps = np.where(np.diff(series[order]) == 0, np.diff(self.times[order]), np.inf)
        return order, np.append(np.inf, gaps)


def _named_by(column: Column | None, table: Table) -> Units:
    """Without a column, each row is a unit."""
    if column:
        return Units(column, *column.labels)
    return Units(None, np.arange(len(table.lines)), [f"line {line}" for line in table.lines])


def _divided(units: Units, by: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes of the units divided `by` further codes, and the first row of each."""
    codes = _combined(units.codes, by)
    return codes, np.unique(codes, return_index=True)[1]


def _combined(*codes: np.ndarray) -> np.ndarray:
    """One code, from 0 up, for each combination of `codes` that occurs."""
    combined = codes[0].astype(np.int64)
    for own in codes[1:]:
        combined = np.unique(combined * (own.max() + 2) + own + 1, return_inverse=True)[1]
    return combined
