"""Make a report again from stored results: one file's, or those of several that are comparable."""

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

from cbm_gym.comparison.aggregates import aggregate
from cbm_gym.comparison.candidates import Candidate
from cbm_gym.comparison.choosing import add_published
from cbm_gym.comparison.records import (
    Arguments,
    Results,
    Row,
    ScenarioRecord,
    all_rows,
    grouped,
    qualified,
)
from cbm_gym.comparison.results import row_of, tell_apart
from cbm_gym.comparison.storage import read_results, warn_of_lost_rows, write_results
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import PathLike, check_folder


def rebuild(paths: Sequence[PathLike], out: PathLike, *, published: bool = False) -> Results:
    """Write one report of these results into `out`, and return its contents.

    Figures over seeds are worked out again from the runs: older files' intervals are too narrow.
    """
    parts = {str(path): read_results(path) for path in paths}
    check_folder("out", out)
    if published:  # today's runs replace those that the files hold
        for record in (each for part in parts.values() for each in part["scenarios"]):
            record["policies"] = [row for row in record["policies"] if not row.get("published")]
    results = merged(parts) if len(parts) > 1 else next(iter(parts.values()))
    if published:
        _add_published(results)
    if len(parts) > 1 or not all(row["builtin"] for row in all_rows(results)):
        aggregate(results)
    kept = {each["name"]: _row_names(each) for each in results["scenarios"]}
    warn_of_lost_rows(Path(out), kept)
    write_results(results, Path(out))
    return results


def merged(parts: dict[str, Results]) -> Results:
    """All the rows of these results, which are keyed by their paths and are changed in place."""
    _separate_contexts(list(parts.values()))
    for one, other in itertools.combinations(parts, 2):
        if reason := _why_not_comparable(parts[one], parts[other]):
            raise ValueError(f"{one} and {other} cannot be merged: {reason}")
    scenarios: dict[str, ScenarioRecord] = {}
    for scenario in (each for part in parts.values() for each in part["scenarios"]):
        name = scenario["name"]
        scenarios[name] = _joined(scenarios[name], scenario) if name in scenarios else scenario
    first = next(iter(parts.values()))
    versions = [part["versions"] for part in parts.values()]
    results: Results = {
        **first,
        "settings": _arguments([part["settings"] for part in parts.values()], scenarios),
        "versions": {
            name: " and ".join(dict.fromkeys(each.get(name, "unknown") for each in versions))
            for name in first["versions"]
        },
        "work": {
            "runs": sum(part["work"]["runs"] for part in parts.values()),
            "reused": sum(part["work"]["reused"] for part in parts.values()),
            "failed": sum(len(each["failures"]) for each in scenarios.values()),
            "cpu_seconds": round(sum(part["work"]["cpu_seconds"] for part in parts.values()), 1),
        },
        "scenarios": list(scenarios.values()),
    }
    tell_apart(results)
    return results


def _row_names(scenario: ScenarioRecord) -> set[str]:
    return {row["name"] for row in scenario["policies"]}


def _separate_contexts(parts: Sequence[Results]) -> None:
    """Rename the rows that share a name, although one is zero-shot and the other is not."""
    contexts = [{row["name"]: row.get("context") for row in all_rows(part)} for part in parts]
    for part, own in zip(parts, contexts, strict=True):
        names = {
            name: qualified(name, context)
            for name, context in own.items()
            if any(other.get(name, context) != context for other in contexts)
        }
        for scenario in part["scenarios"]:
            for entry in (*scenario["policies"], *scenario["failures"], *scenario["skipped"]):
                entry["name"] = names.get(entry["name"], entry["name"])


def _why_not_comparable(first: Results, second: Results) -> str:
    seeds = first["settings"]["seed"], second["settings"]["seed"]
    if seeds[0] != seeds[1]:
        return (
            "they were scored on different episodes, with --seed {} and {}. Give both the same; "
            "to add training seeds, raise --seeds, which reuses the stored runs".format(*seeds)
        )
    repeated: set[str] = set()  # rows that give the same results on a scenario that both have
    namesakes = {scenario["name"]: scenario for scenario in second["scenarios"]}
    for own in first["scenarios"]:
        if other := namesakes.get(own["name"]):
            if reason := _why_unlike(own, other):
                return reason
            repeated |= _row_names(own) & _row_names(other)
    ours, theirs = (grouped((r["name"], r) for r in all_rows(each)) for each in (first, second))
    steps = first["settings"]["steps"], second["settings"]["steps"]
    for name in (name for name in ours if name in theirs and name not in repeated):
        if what := _what_differs(ours[name], theirs[name], steps):
            return _two_rows(name, what)
    return ""


def _what_differs(ours: list[Row], theirs: list[Row], steps: tuple[int | None, int | None]) -> str:
    """What shows that rows of one name, on different scenarios, stand for two methods.

    Their `settings` cannot show it, because one method may derive those from the scenario.
    """
    sides = ours, theirs
    if ours[0].get("arguments") != theirs[0].get("arguments"):
        return "arguments"
    for key in ("source", "track"):
        one, other = ({str(row.get(key)) for row in rows if row.get(key)} for rows in sides)
        if one and other and one.isdisjoint(other):
            return f"{key}s: {min(one)}, and {min(other)}"
    asked, other_asked = (
        None if rows[0].get("published") else own  # `--steps` does not reach a published run
        for rows, own in zip(sides, steps, strict=True)
    )
    lengths, other_lengths = map(_training_lengths, sides)
    if asked != other_asked and lengths and other_lengths and lengths.isdisjoint(other_lengths):
        return "--steps"
    known = all("source" in row for row in ours + theirs)
    if not known and all(row.get("settings") != theirs[0].get("settings") for row in ours):
        warnings.warn(
            f"the rows named {ours[0]['name']} have different settings, and are merged as one "
            "method that derives them from the scenario. If they are two, rename one",
            stacklevel=1,
        )
    return ""


def _training_lengths(rows: list[Row]) -> set[int]:
    return {run["steps"] for row in rows for run in row["runs"] if "steps" in run}


def _why_unlike(first: ScenarioRecord, second: ScenarioRecord) -> str:
    name = first["name"]
    if first["fingerprint"] != second["fingerprint"]:
        ours, theirs = (Scenario.from_dict(each["scenario"]) for each in (first, second))
        fields = ", ".join(ours.differences(theirs))
        return f"their scenarios named {name} differ in {fields}; give each its own name"
    costs = first["reference"]["cost"], second["reference"]["cost"]
    if not math.isclose(*costs) or first["reference"]["exact"] != second["reference"]["exact"]:
        return (
            f"their gaps on {name} are to different references, which cost {costs[0]:.7g} and "
            f"{costs[1]:.7g}; run the older comparison again"
        )
    if first["episodes"] != second["episodes"]:
        return (
            f"{name} was scored on {first['episodes']:,} episodes in one and on "
            f"{second['episodes']:,} in the other; give both the same --episodes"
        )
    rows = {row["name"]: row for row in first["policies"]}
    for row in second["policies"]:
        if row["name"] in rows and not _same_method(rows[row["name"]], row):
            return _two_rows(row["name"], f"runs on {name}")
    return ""


def _two_rows(name: str, what: str) -> str:
    return (
        f"each has a row named {name}, with different {what}; "
        "give one another name, as in --policy NAME=SPEC, or make both with one command"
    )


def _same_method(first: Row, second: Row) -> bool:
    """Whether one row only repeats runs of the other."""
    fewer, more = sorted([first["runs"], second["runs"]], key=len)
    costs = {run["seed"]: run["cost"] for run in more}
    return first.get("settings") == second.get("settings") and all(
        math.isclose(run["cost"], costs.get(run["seed"], math.inf)) for run in fewer
    )


def _joined(first: ScenarioRecord, second: ScenarioRecord) -> ScenarioRecord:
    """Of two rows with one name, the one with more runs. A later success clears a failure."""
    by_runs = sorted(second["policies"] + first["policies"], key=lambda row: len(row["runs"]))
    rows = {row["name"]: row for row in by_runs}
    scored = {(name, run["seed"]) for name, row in rows.items() for run in row["runs"]}
    scored |= {(name, None) for name in rows}
    failures = {
        (each["name"], each["seed"]): each for each in first["failures"] + second["failures"]
    }
    skipped = {each["name"]: each for each in first["skipped"] + second["skipped"]}
    return {
        **first,
        "policies": list(rows.values()),
        "failures": [each for key, each in failures.items() if key not in scored],
        "skipped": [each for name, each in skipped.items() if name not in rows],
    }


def _arguments(parts: Sequence[Arguments], scenarios: dict[str, ScenarioRecord]) -> Arguments:
    suites = {part.get("suite") for part in parts}
    names = [row["name"] for scenario in scenarios.values() for row in scenario["policies"]]
    return {
        **parts[0],
        "scenarios": list(scenarios),
        "policies": list(dict.fromkeys(names)),
        "from_names": False,
        "suite": suites.pop() if len(suites) == 1 else None,
        "merged": [each for part in parts for each in part.get("merged", [part])],
    }


def _add_published(results: Results) -> None:
    records = results["scenarios"]
    scenarios = [Scenario.from_dict(record["scenario"]) for record in records]
    asked = results["settings"].get("merged", [results["settings"]])
    contexts = [context for each in asked if (context := each.get("zero_shot"))]
    own = [Candidate(row["name"], row["label"]) for row in all_rows(results)]
    columns = [list(own) for _ in records]
    add_published(scenarios, columns, list(dict.fromkeys(contexts)))
    for record, column in zip(records, columns, strict=True):
        for added in column[len(own) :]:
            record["skipped"] = [each for each in record["skipped"] if each["name"] != added.name]
            if row := row_of(added, record["reference"]):
                record["policies"].append(row)
            else:
                record["skipped"].append({"name": added.name, "reason": added.unfit})
    results["settings"]["published"] = True
