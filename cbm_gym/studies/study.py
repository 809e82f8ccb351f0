"""A study as data: some cases of a scenario, and the intervals to try in each."""

import math
import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbm_gym.baselines.exact.intervals import checked_intervals
from cbm_gym.baselines.exact.solving import estimated_seconds, on_sorted_states
from cbm_gym.model.loading import MAX_FILE_BYTES, load
from cbm_gym.model.paper_cases import BASE, PAPER_CASES
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.records import from_table
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.variation import changed
from cbm_gym.support.checks import choice, shown
from cbm_gym.support.files import PathLike, check_format
from cbm_gym.support.text import read_text

FORMAT = 1
SUPPORTED = ("crew", "costs")
MAX_VALUES = 50
LONG_MINUTES = 15
_USE_COMPARE = "`compare` gives the range in which the optimum lies"
PAPER_INTERVALS = tuple(tenths / 10 for tenths in range(1, 31))
PAPER_TITLES = {
    "base": "Base systems",
    "process": "Processes",
    "mean": "Means",
    "variance": "Variances",
    "copula": "Copulas",
    "repair": "Imperfect maintenance",
    "cost": "Costs",
}


@dataclass(frozen=True)
class Study:
    """`intervals` of None keeps each case's own. Only the paper's studies use its grid too."""

    name: str
    title: str
    cases: Mapping[str, Scenario]
    intervals: tuple[float, ...] | None
    from_paper: bool = False


def paper_studies() -> list[Study]:
    """The studies of the paper's sections 4.1 to 4.5."""
    cases = {"base": {name: PRESETS[name] for name in ("1oo2", "2oo3")}} | PAPER_CASES
    cases["cost"] = {"base": BASE} | cases["cost"]
    return [
        Study(name, title, cases[name], PAPER_INTERVALS, from_paper=True)
        for name, title in PAPER_TITLES.items()
    ]


def vary(
    scenario: Scenario,
    field: str,
    values: Sequence[object],
    intervals: Iterable[float] | None = None,
) -> Study:
    """A study of one field, named by its dotted path. Every case is checked here, before any work.

    By default each case tries 0.2, 0.3, ..., 2.5 times the scenario's interval.
    """
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= MAX_VALUES:
        raise ValueError(
            f"{field} has the values {shown(values)}; give 1 to {MAX_VALUES} in a list"
        )
    if intervals is None:
        intervals = [scenario.interval * tenths / 10 for tenths in range(2, 26)]
    swept = None if field.strip().lower() == "interval" else tuple(checked_intervals(intervals))
    cases = {}
    for value in values:
        label = _label(value)
        if label in cases:
            raise ValueError(f"{field} has the value {label} twice; give each once")
        try:
            cases[label] = case = changed(scenario, {field: value})
            case.check_supported("a study of exact optima", SUPPORTED, _USE_COMPARE)
            longest = case.replace(interval=max(swept)) if swept else case
            if math.isinf(estimated_seconds(longest)):
                raise ValueError(
                    f"a study needs the exact optimum, and {case.n} such components are past "
                    "the solver's limit; `compare` gives the best-known policy at any size"
                )
        except ValueError as error:
            raise ValueError(f"cannot study {field} = {shown(value)}: {error}") from None
    if len(cases) > 1 and len({case.fingerprint for case in cases.values()}) == 1:
        raise ValueError(f"cannot study {field}: going through {shown(values)} changes nothing")
    # The solver for many identical components shares no work between intervals.
    large = [case for case in cases.values() if on_sorted_states(case, "continuous")]
    solves = len(swept) if swept else 1
    minutes = solves * sum(map(estimated_seconds, large)) / 60
    if minutes > LONG_MINUTES:
        warnings.warn(
            f"the study of {field} needs about {minutes:.0f} minutes of one core; "
            "fewer intervals would shorten it",
            stacklevel=2,
        )
    return Study(field, field, cases, swept)


@dataclass(frozen=True)
class _StudyFile:
    scenario: str
    vary: Mapping[str, object]
    intervals: Sequence[float] | None = None
    format: int = FORMAT


def load_studies(path: PathLike) -> list[Study]:
    """One study for each field in the `[vary]` table of a TOML file."""
    text = read_text(Path(path), max_bytes=MAX_FILE_BYTES)
    try:
        table = tomllib.loads(text)
        check_format("the study", table.get("format", FORMAT), FORMAT)
        file = from_table(_StudyFile, table, "the study")
        beside = Path(path).parent / str(file.scenario)
        scenario = load(beside if beside.is_file() else file.scenario)
        if not isinstance(file.vary, Mapping) or not file.vary:
            raise ValueError(f"vary is {shown(file.vary)}; it must be a table of fields and values")
        return [vary(scenario, *entry, file.intervals) for entry in _dotted(file.vary)]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def parse_variation(text: str) -> tuple[str, list[object]]:
    """The field and values of "FIELD=V1,V2,...". Values are TOML, or bare words."""
    field, equals, values = text.partition("=")
    if not (field.strip() and equals):
        raise ValueError(f"vary is {shown(text)}; it must look like costs.setup=0.5,1,2")
    try:
        return field.strip(), tomllib.loads(f"values = [{values}]")["values"]
    except tomllib.TOMLDecodeError:
        return field.strip(), [_bare(word.strip()) for word in values.split(",")]


def select(studies: Sequence[Study], names: Iterable[str]) -> list[Study]:
    """The named studies, in their own order."""
    chosen = {choice("only", name, [study.name for study in studies]) for name in names}
    return [study for study in studies if study.name in chosen]


def _dotted(table: Mapping[str, object], prefix: str = "") -> Iterable[tuple[str, Any]]:
    """TOML reads an unquoted costs.setup as a table in a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _bare(word: str) -> float | str:
    try:
        return float(word)  # such as .5, which TOML refuses
    except ValueError:
        return word


def _label(value: object) -> str:
    if isinstance(value, Mapping):
        return " ".join(_label(item) for item in value.values())
    if isinstance(value, list | tuple):
        return "(" + ", ".join(_label(item) for item in value) + ")"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
