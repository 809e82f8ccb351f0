"""The usual names of columns, and the user's say on how a table is laid out."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cbm_gym.model.records import set_field
from cbm_gym.support.checks import choice, shown

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 7 * 86_400,
    "years": 365.25 * 86_400,
}
CHOICES = {
    "columns_are": ("components", "units", "times"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy"),
    "time_unit": tuple(SECONDS),
}

_DURATIONS = "second sec s minute min hour hr h kh day d week month year yr cycle km mile"
_NAMES = {
    "time": f"time t date datetime timestamp age mileage zeit datum fecha temps {_DURATIONS}",
    "unit": "unit asset serial sn machine system device specimen sample item equipment subject",
    "component": "component comp part subsystem channel",
    "level": "level value reading measurement degradation y",
}
_WORDS = {role: set(names.split()) for role, names in _NAMES.items()}
_FILLERS = "id no nr number name of in at inspection inspected operating elapsed test measured utc"
_MEASURES = "mm um μm cm inch inches micron microns mil pct percent db"
_FILLER_WORDS = set(_FILLERS.split()) | set(_MEASURES.split())
# Words that mark a time only where no heading is one of the usual names.
_USES = (
    "cut pass run shot stroke rev revolution rotation landing flight start lap hole charge "
    "discharge epoch period step distance odometer odo kilometer kilometre meter metre usage "
    "exposure duration runtime uptime lifetime life inspection stunde stunden zyklen tage heure "
    "jour hora tiempo tempo ciclo dia"
)
_TIME_WORD = re.compile(
    rf"(?:k|m|n|kilo|mega|milli|giga|betriebs|lauf|run|op)?"
    rf"(?:{'|'.join(word for word in (*_WORDS['time'], *_USES.split()) if len(word) > 1)})(?:e?s)?"
    r"|time(?:point|step|frame|span)s?"
)
_COMPONENT_STEMS = {"c", "flute", "tooth", "edge", "blade", "vane", "cylinder"}
_TIME_HEADING = re.compile(
    rf"(?:(?:t|time|{_DURATIONS.replace(' ', '|')})s?[ _=]*)?"
    rf"(\d[\d.,:/T -]*?(?:e[-+]?\d+)?) ?(?:(?:{_DURATIONS.replace(' ', '|')})s?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read a table. What is left as None is recognised from the table itself."""

    unit_column: str | None = None
    time_column: str | None = None
    component_column: str | None = None
    level_columns: Sequence[str] = ()
    columns_are: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    sheet: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A column's number, or a DataFrame's label, is compared as text.
        levels = self.level_columns
        levels = [levels] if isinstance(levels, str | int) else levels or ()
        set_field(self, "level_columns", tuple(map(str, levels)))
        for name in ("unit_column", "time_column", "component_column", "sheet"):
            if getattr(self, name) is not None:
                set_field(self, name, str(getattr(self, name)))
        if not isinstance(self.where, Mapping):
            raise ValueError(
                f"where is {shown(self.where)}; it must be a dict such as {{'load': 10}}"
            )
        set_field(self, "where", {str(name): own for name, own in self.where.items()})
        for name, allowed in CHOICES.items():
            if getattr(self, name) is not None:
                set_field(self, name, choice(name, getattr(self, name), allowed))


def tidy(text: str) -> str:
    """A name on one line, with one spelling of accents and spaces, and no control characters."""
    words = unicodedata.normalize("NFC", text).split()
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u200b\ufeff]", "", " ".join(words))


def folded(text: str) -> str:
    """A name as it is compared with others: letter case makes no difference."""
    return tidy(text).casefold()


def role_of(heading: str) -> str | None:
    """The role for which the heading is a usual name: "time", "unit", "component" or "level"."""
    words = set(_words(re.sub(r"\(.*?\)|\[.*?\]", " ", heading))) - _FILLER_WORDS
    for role, names in _WORDS.items():
        if words and all(word in names or word.removesuffix("s") in names for word in words):
            return role
    return None


def hints_at_time(heading: str) -> bool:
    """Whether a word of the heading measures time or use, as in "megacycles" or "Service (h)"."""
    words = _words(heading)
    in_hours = len(words) > 1 and words[-1] in ("h", "kh")
    rate = "/" in heading or "per" in words
    return not rate and (in_hours or any(map(_TIME_WORD.fullmatch, words)))


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W_]+", spaced.casefold())


def time_in(heading: str) -> str | None:
    """The time in a heading such as "250", "250 h", "t=250" or "2024-03-01"."""
    match = _TIME_HEADING.fullmatch(heading.strip())
    return match[1] if match else None


def look_like_units(headings: Sequence[str]) -> bool:
    """Whether headings number the units of a test, as in "laser 1", "laser 2", "laser 3"."""
    stems = {_stem(heading).casefold() for heading in headings}
    numbered = all(heading[-1:].isdigit() for heading in headings)
    if len(headings) < 2 or not numbered or len(stems) > 1:
        return {role_of(heading.rpartition(" ")[0]) for heading in headings} == {"unit"}
    stem = stems.pop()
    return stem not in _COMPONENT_STEMS and role_of(stem) not in ("component", "level")


def shared_name(headings: Sequence[str]) -> str:
    """The name of a component whose units have these headings: "laser" for "laser 1", ..."""
    stem = _stem(headings[0])
    shared = {_stem(heading).casefold() for heading in headings} == {stem.casefold()}
    telling = len(stem) > 1 and role_of(stem) != "unit" and stem != "column"
    return stem if shared and telling else "level"


def _stem(heading: str) -> str:
    return re.sub(r"[\W_]*\d+$", "", heading)
