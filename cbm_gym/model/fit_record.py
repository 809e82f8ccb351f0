"""What `fit` knew about a scenario beyond its numbers: the `[fit]` table of a scenario file."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cbm_gym.model.records import from_table, optional, set_field
from cbm_gym.support.checks import number, shown

MARK = "PLACEHOLDER"
# The warning that must be read first.
POOLS = "This fit pools them into a life that may be no unit's."

_MARKS_EXPLAINED = (
    f"# Values marked {MARK} are not from the data. Before acting on any result, replace each\n"
    "# with your own value, or delete its mark if it is right.\n"
)


@dataclass(frozen=True)
class Placeholder:
    """A `value` that `fit` made up for a `key` such as "costs.setup"."""

    key: str
    value: float

    def __post_init__(self) -> None:
        _check_text("key", self.key)
        number("the value of a placeholder", self.value)


@dataclass(frozen=True)
class LifeInterval:
    """The `mean` life of the `component` with this name, and the ends of its 95% interval."""

    component: str
    mean: float
    low: float
    high: float

    def __post_init__(self) -> None:
        _check_text("component", self.component)
        number("low", self.low, above=0, at_most=number("mean", self.mean, above=0))
        number("high", self.high, at_least=self.mean)


@dataclass(frozen=True, kw_only=True)
class FitRecord:
    """The doubts of a fit, and how its table was read. Nothing here changes a scenario's results.

    Attributes:
        warnings: Where the fit may mislead, the gravest first.
        placeholders: The values that came from neither the readings nor the user.
        lives: The mean life of each component, with its interval.
        time_unit: The unit in which dates were counted, or the heading of times that were numbers.
        dated: Whether the times were dates.
        unit_column: The heading over the units' names.
        time_column: The heading over the times.
        component_column: The heading over the components' names, in a long table.
        level_columns: The headings over the readings.
        level_formulas: How readings become levels, where a file says so only in a comment.
    """

    warnings: tuple[str, ...] = optional(())
    placeholders: tuple[Placeholder, ...] = optional(())
    lives: tuple[LifeInterval, ...] = optional(())
    time_unit: str | None = None
    dated: bool = optional(False)
    unit_column: str | None = None
    time_column: str | None = None
    component_column: str | None = None
    level_columns: tuple[str, ...] = optional(())
    level_formulas: tuple[str, ...] = optional(())

    def __post_init__(self) -> None:
        for name in ("time_unit", "unit_column", "time_column", "component_column"):
            if getattr(self, name) is not None:
                _check_text(name, getattr(self, name))
        for name in ("warnings", "level_columns", "level_formulas"):
            set_field(self, name, tuple(_check_text(name, text) for text in self._entries(name)))
        for name, record in (("placeholders", Placeholder), ("lives", LifeInterval)):
            entries = (from_table(record, entry, f"fit.{name}") for entry in self._entries(name))
            set_field(self, name, tuple(entries))
        set_field(self, "warnings", tuple(sorted(self.warnings, key=lambda own: POOLS not in own)))

    def _entries(self, name: str) -> Sequence[Any]:
        entries = getattr(self, name)
        if not isinstance(entries, list | tuple):
            raise ValueError(f"fit.{name} is {shown(entries)}; it must be a list")
        return entries


def names_a_unit(time_heading: str) -> bool:
    """Whether a table's heading says more about its times than that they are times."""
    return time_heading.casefold() not in ("time", "t")


def brought_up_to_date(record: FitRecord, table: Mapping[str, Any]) -> FitRecord:
    """The record without the placeholders whose values the scenario's `table` no longer holds."""
    held = set(_numbers(table))
    pending = tuple(own for own in record.placeholders if own in held)
    return dataclasses.replace(record, placeholders=pending)


def with_marks(text: str, record: FitRecord | None) -> str:
    """The `text` of a scenario file, with a comment at each placeholder."""
    if record is None or not record.placeholders:
        return text
    pending = {own.key for own in record.placeholders}
    lines = [line + f"  # {MARK}" if key in pending else line for key, line in _keyed_lines(text)]
    return _MARKS_EXPLAINED + "\n".join(lines)


def read_with_comments(table: Mapping[str, Any], text: str) -> FitRecord | None:
    """The record of a file that has this `text` and holds this scenario's `table`.

    A file without a `[fit]` table may have the same facts in its comments. In any file that
    still explains its marks, a placeholder whose mark was deleted counts as the user's own value.
    """
    marked = {key for key, line in _keyed_lines(text) if f"# {MARK}" in line.partition("=")[2]}
    if "fit" in table:
        record = from_table(FitRecord, table["fit"], "fit")
        if f"marked {MARK}" not in text:
            return record
        pending = tuple(own for own in record.placeholders if own.key in marked)
        return dataclasses.replace(record, placeholders=pending)

    warnings = re.findall(r"(?m)^# Warning: (.*(?:\n# (?!Warning: ).*)*)", text)
    formulas = re.findall(r"(?m)^# (.*: level = .*reading.*?)\.(?: |$)", text)
    scaled = any("scale" in component for component in table["components"])
    time_unit = re.search(r"(?m)^# Fitted by cbm-gym .* Unit of time: (.*)\.$", text)
    record = FitRecord(
        warnings=tuple(" ".join(own.replace("\n#", "").split()) for own in warnings),
        placeholders=tuple(own for own in dict.fromkeys(_numbers(table)) if own.key in marked),
        time_unit=time_unit[1] if time_unit and time_unit[1] != "the table's own" else None,
        level_formulas=() if scaled else tuple(formulas),
    )
    return None if record == FitRecord() else record


def _keyed_lines(text: str) -> Iterator[tuple[str, str]]:
    """Each line of a scenario file with its key, which is led by the innermost table's name."""
    prefix = ""
    for line in text.split("\n"):
        if header := re.match(r"\s*\[+(?:\w+\.)*(\w+)\]", line):
            prefix = f"{header[1]}."
        yield (prefix + line.partition("=")[0].strip()).lower(), line


def _numbers(table: Mapping[str, Any], prefix: str = "") -> Iterator[Placeholder]:
    """Every number of a scenario's table, under the key that `_keyed_lines` gives its line."""
    for name, value in table.items():
        for entry in value if name == "components" else [value]:
            if isinstance(entry, Mapping):
                yield from _numbers(entry, f"{name}.")
            elif type(entry) in (int, float):
                yield Placeholder(prefix + name, entry)


def _check_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"fit.{name} has {shown(value)}; it must be text in quotes")
    return value
