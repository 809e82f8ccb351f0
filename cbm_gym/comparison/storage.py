"""Read results.json, and write it together with its report."""

import contextlib
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import msgspec

from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.comparison.records import Results, Row, ScenarioRecord, all_rows
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.files import PathLike, json_text, read_json, write_together

KIND, FORMAT = "comparison", 1
RESULTS, REPORT = "results.json", "report.html"


def as_stored(results: Results) -> Results:
    """A copy with plain numbers and valid text, as a reader of the file would get it.

    A file's name that is not UTF-8 reaches Python with surrogates, which no encoding can write.
    """
    text = json.dumps(json.loads(json_text(results)), ensure_ascii=False)
    return cast(Results, json.loads(re.sub("[\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)))


def read_results(path: PathLike) -> Results:
    """The results in a file, or in a folder's results.json, checked against their types."""
    path = Path(path, RESULTS) if Path(path).is_dir() else path
    results = cast(Results, read_json(path, KIND, FORMAT))
    try:
        results = as_stored(results)
        msgspec.convert(results, Results)
        for scenario in results["scenarios"]:
            with warnings.catch_warnings(action="ignore"):
                Scenario.from_dict(scenario["scenario"])
            for row in scenario["policies"]:
                _check_row(row)
    except ValueError as error:
        raise ValueError(f"the results in {path} are damaged: {error}") from None
    for row in all_rows(results):
        _name_old_agent(row)
    return results


def write_results(results: Results, folder: Path) -> None:
    from cbm_gym.comparison.report.document import gap_report

    report = gap_report(results)
    write_together({folder / RESULTS: json_text(results) + "\n", folder / REPORT: report})


def warn_of_lost_rows(folder: Path, kept: Mapping[str, set[str]]) -> None:
    """Say which rows of the folder's results the next ones lack. `kept` is by scenario name."""
    old: list[ScenarioRecord] = []
    with contextlib.suppress(OSError, ValueError):  # there are none, or they cannot be read
        old = read_results(folder / RESULTS)["scenarios"]
    lost: dict[str, list[str]] = {}
    for scenario in old:
        for row in scenario["policies"]:
            if row["name"] not in kept.get(scenario["name"], ()):
                lost.setdefault(row["name"], []).append(scenario["name"])
    if lost:
        listing = "; ".join(f"{name} on {_few(places)}" for name, places in lost.items())
        warnings.warn(
            f"the new results in {folder} leave out these rows of the old ones: {listing}. To keep "
            "them, name them again, which reuses their stored runs, or use another folder and "
            "merge the two with --rebuild",
            stacklevel=3,
        )


def _few(scenarios: list[str]) -> str:
    return ", ".join(scenarios) if len(scenarios) <= 3 else f"{len(scenarios)} scenarios"


def _check_row(row: Row) -> None:
    """Check what types cannot say."""
    curves = [run["curve"] for run in row["runs"] if "curve" in run]
    if (
        "estimator" not in row
        or row["pictured_seed"] not in [run["seed"] for run in row["runs"]]
        or any(len(curve["steps"]) != len(curve["gaps"]) for curve in curves)
        or any((each["gap"] is None) != (each["gap_error"] is None) for each in [row, *row["runs"]])
        or any(set(each["cost_parts"]) != set(COST_PARTS) for each in [row, *row["runs"]])
    ):
        raise ValueError(f"the figures of {row['name']} do not fit together")


def _name_old_agent(row: Row) -> None:
    """Before release 1.2, rows had no track, and the informed agents were called PPO and DQN."""
    if "track" not in row and "settings" in row and (algorithm := ALGORITHMS.get(row["name"])):
        row["label"], row["track"] = algorithm.label, algorithm.track
        row["description"] = algorithm.description
