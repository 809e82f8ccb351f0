"""The leaderboard's stored runs of the built-in agents, which ship with the package.

Each scenario has one file. A run keeps the reference that it was scored against, so that its gap
can be restated when the reference changes. It keeps no pictures.
"""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict, cast

from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.baselines.store import shipped_at
from cbm_gym.comparison.built import agent_description
from cbm_gym.comparison.records import About, Range, Results, Row, RunRecord, gap_of
from cbm_gym.comparison.scorer import Scored
from cbm_gym.model.context import Context
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import json_text, read_json, write_atomically

FOLDER = Path(__file__).with_name("leaderboard")
KIND, FORMAT = "published-runs", 1


class NotPublishedError(ValueError):
    """Says why there are no published runs to use."""


class OldReference(TypedDict):
    cost: float
    error: float
    exact: bool


class PublishedRun(TypedDict):
    run: RunRecord
    reference: OldReference
    estimator: str
    episodes: int
    cpu_seconds: float | None


class PublishedRow(TypedDict):
    name: str
    context: Context | None
    settings: dict[str, object]
    runs: list[PublishedRun]


class _File(TypedDict):
    kind: str
    format: int
    fingerprint: str
    rows: list[PublishedRow]


def stored_row(scenario: Scenario, agent: str, context: Context | None = None) -> PublishedRow:
    """The published runs of one agent on exactly this scenario, whatever the scenario's name."""
    stored = _read(scenario)
    if stored and stored["fingerprint"] != scenario.fingerprint:
        raise NotPublishedError(
            f"the published runs of {scenario.name} are refused, because they were made on a "
            "scenario of that name that differs from this one"
        )
    for row in stored["rows"] if stored else []:
        if (row["name"], row["context"]) == (agent, context):
            return row
    unfit = "" if context else ALGORITHMS[agent].why_unfit(scenario)
    raise NotPublishedError(unfit or "no run has been published for this scenario")


def restated(row: PublishedRow, known: Range) -> list[Scored]:
    """The row's runs, with their gaps to today's reference."""
    algorithm, scores = ALGORITHMS[row["name"]], []
    for stored in row["runs"]:
        run, estimator = _against(stored, known)
        about: About = {
            "track": algorithm.track,
            "description": agent_description(row["name"], run["steps"], row["context"]),
            "settings": row["settings"],
            "estimator": estimator,
            "published": True,
            "training": {
                "steps": run["steps"],
                "cpu_seconds": stored["cpu_seconds"],
                "seeds": [run["seed"]],
            },
        }
        if row["context"]:
            about["context"] = row["context"]
        scores.append(Scored(run=run, about=about))
    return scores


def publish(results: Results) -> None:
    """Store the rows of these results that are named after a built-in agent. It is for maintainers.

    A run replaces the stored one of its seed. Stored runs with other settings, or of a scenario
    that has changed, are dropped.
    """
    for record in results["scenarios"]:
        scenario = Scenario.from_dict(record["scenario"])
        stored = _read(scenario)
        old = stored["rows"] if stored and stored["fingerprint"] == scenario.fingerprint else []
        rows = {(row["name"], row["context"]): row for row in old}
        for row in record["policies"]:
            if row["name"] in ALGORITHMS and not row.get("published"):
                key = (row["name"], row.get("context"))
                new = _as_published(row, record["reference"], record["episodes"])
                rows[key] = _joined(rows[key], new) if key in rows else new
        if rows:
            file = _File(
                kind=KIND,
                format=FORMAT,
                fingerprint=scenario.fingerprint,
                rows=[rows[key] for key in sorted(rows, key=str)],
            )
            write_atomically(_path(scenario), json_text(file, indent=None) + "\n")


def _path(scenario: Scenario) -> Path:
    """A renamed copy of a preset has the preset's runs."""
    preset = shipped_at(scenario)
    return FOLDER / f"{preset.name if preset else scenario.name}.json"


def _read(scenario: Scenario) -> _File | None:
    path = _path(scenario)  # a user's name may be no file's, so only listed files are opened
    return cast(_File, read_json(path, KIND, FORMAT)) if path in FOLDER.glob("*.json") else None


def warn_of_missing(scenarios: Sequence[Scenario]) -> None:
    """Name the scenarios that have no published runs, or have changed since those were made."""
    missing, changed = [], []
    for scenario in scenarios:
        if (stored := _read(scenario)) is None:
            missing.append(scenario.name)
        elif stored["fingerprint"] != scenario.fingerprint:
            changed.append(scenario.name)
    if missing:
        warnings.warn(f"no runs have been published for {', '.join(missing)}", stacklevel=2)
    if changed:
        warnings.warn(
            f"the published runs of {', '.join(changed)} are refused, because the scenario has "
            "changed since they were made",
            stacklevel=2,
        )


def _as_published(row: Row, known: Range, episodes: int) -> PublishedRow:
    runs: list[PublishedRun] = [
        {
            "run": run,
            "reference": {"cost": known["cost"], "error": known["error"], "exact": known["exact"]},
            "estimator": row["estimator"],
            "episodes": episodes,
            "cpu_seconds": row["training"]["cpu_seconds"],  # only the mean over the row is known
        }
        for run in row["runs"]
    ]
    context = row.get("context")
    return {"name": row["name"], "context": context, "settings": row["settings"], "runs": runs}


def _joined(old: PublishedRow, new: PublishedRow) -> PublishedRow:
    if old["settings"] != new["settings"]:
        return new
    by_seed = {each["run"]["seed"] or 0: each for each in old["runs"] + new["runs"]}
    return {**new, "runs": [by_seed[seed] for seed in sorted(by_seed)]}


def _against(stored: PublishedRun, known: Range) -> tuple[RunRecord, str]:
    """A run against the reference `known`, and the estimator that its figures then come from.

    A regret is measured as a gap, so it stands while the optimum moves within its errors. Any
    other run was measured as a cost, and its gap becomes cost / reference - 1.
    """
    run, old, estimator = stored["run"].copy(), stored["reference"], stored["estimator"]
    moved = abs(known["cost"] - old["cost"])
    regret_stands = known["exact"] and moved <= known["error"] + old["error"]
    if math.isclose(known["cost"], old["cost"]) or (estimator == "regret" and regret_stands):
        gap, error = gap_of(run)
        run["cost"] = known["cost"] * (1 + gap)
        run["cost_error"] = known["error"] + known["cost"] * error
    else:
        if estimator == "regret":  # it rests on action values that have been withdrawn
            run["cost"], run["cost_error"] = run["plain_cost"], run["plain_cost_error"]
            estimator = "plain"
        ratio = run["cost"] / known["cost"]
        run["gap"] = ratio - 1
        run["gap_error"] = (run["cost_error"] + ratio * known["error"]) / known["cost"]
        if curve := run.get("curve"):
            scale = old["cost"] / known["cost"]
            gaps = [None if gap is None else scale * (1 + gap) - 1 for gap in curve["gaps"]]
            run["curve"] = {"steps": curve["steps"], "gaps": gaps}
    bounded = not known["exact"] and known["lower_bound"] > 0
    top = run["cost"] + run["cost_error"]
    run["gap_at_most"] = top / known["lower_bound"] - 1 if bounded else None
    return run, estimator
