"""Scenarios by name, and to and from TOML files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbm_gym.model import typed_toml
from cbm_gym.model.drawn import TEST_SET, drawn, seed_of
from cbm_gym.model.fit_record import read_with_comments, with_marks
from cbm_gym.model.paper_cases import PAPER_CASES
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.records import set_field, tidy_keys
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import shown, suggestion
from cbm_gym.support.files import PathLike, write_atomically
from cbm_gym.support.text import read_text

MAX_FILE_BYTES = 20_000_000

NAMED: dict[str, Scenario] = (
    PRESETS
    | TEST_SET
    | {scenario.name: scenario for cases in PAPER_CASES.values() for scenario in cases.values()}
)


def named(name: str) -> Scenario | None:
    """The preset, paper's case or drawn system of this name, if there is one."""
    name = name.strip().lower()
    seed = seed_of(name)
    return NAMED.get(name) if seed is None else drawn(seed)


def load(source: Scenario | PathLike | Mapping[str, Any]) -> Scenario:
    """Find or read a scenario.

    Args:
        source: A preset's name, the path of a TOML file, such a file's tables, or a `Scenario`.

    Returns:
        The scenario.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return Scenario.from_dict(source)
    if isinstance(source, str) and (scenario := named(source)):
        return scenario
    if not isinstance(source, str | os.PathLike) or not Path(source).is_file():
        name = os.fspath(source) if isinstance(source, os.PathLike) else source
        raise ValueError(
            f"scenario is {shown(name)}; it must be an existing TOML file, a paper-STUDY-CASE "
            f"name, drawn-SEED with a whole SEED from 0, or one of {', '.join(PRESETS)}"
            + suggestion(name, NAMED)
        )
    path = Path(source)
    text = read_text(path, max_bytes=MAX_FILE_BYTES)
    try:
        table = tidy_keys(typed_toml.parse(text), "the scenario")
        scenario = Scenario.from_dict({"name": path.stem} | table)
    except ValueError as error:
        raise ValueError(f"{path}: {typed_toml.located(str(error), text)}") from None
    set_field(scenario, "fit", read_with_comments(scenario.to_dict(), text))
    return scenario


def dumps(scenario: Scenario) -> str:
    """The scenario as the text of a TOML file."""
    import tomli_w

    return with_marks(tomli_w.dumps(scenario.to_dict()), scenario.fit)


def save(scenario: Scenario | PathLike, path: PathLike) -> None:
    """Write a TOML file that `load` reads back as an equal scenario.

    Args:
        scenario: A Scenario, a preset's name or a path.
        path: The file to write. It is replaced whole.
    """
    write_atomically(path, dumps(load(scenario)))
