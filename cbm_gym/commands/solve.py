"""`cbm-gym solve`: the optimal policy, the best interval, and the action at given levels."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbm_gym.commands.arguments import parse_intervals, parse_numbers
from cbm_gym.commands.output import PARTLY_FAILED, Output
from cbm_gym.fitting.placeholders import reminders
from cbm_gym.model.levels import relative_levels
from cbm_gym.model.loading import MAX_FILE_BYTES, NAMED, load
from cbm_gym.support.files import check_folder
from cbm_gym.support.text import read_text_and_assumption

if TYPE_CHECKING:
    from cbm_gym.baselines.intervals import IntervalSearch
    from cbm_gym.baselines.solution import Solution

FORMAT = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a preset's name or a TOML file")
    add("--intervals", metavar="FROM:TO:STEP", help="search these intervals, or a list: 1,2,4")
    add("--at", metavar="LEVELS", help="advise at these levels, in the scenario's units: 10,6.5,0")
    add("--out", metavar="DIR", type=Path, help="save the policy, its map and the reliability")
    add("--method", default="continuous", help="continuous (the default), or paper for its grid")
    add("--cells", type=int, metavar="N", help="grid cells for each component")
    add("--paths", type=int, metavar="N", help="sampled periods behind the transitions")
    add("--max-sweeps", type=int, metavar="N", help="the limit on value iteration")
    add("--seed", type=int, default=0)


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.baselines.intervals import search_intervals
    from cbm_gym.baselines.solution import USE_REFERENCE
    from cbm_gym.baselines.solving import solve
    from cbm_gym.benchmark.advice import choices_at
    from cbm_gym.benchmark.reports.solution_text import solution_text

    # Every argument is checked before the work starts.
    scenario = load(args.scenario)
    at = None if args.at is None else parse_numbers("--at", args.at, "10,6.5,0")
    levels = None if at is None else relative_levels(scenario, at)
    intervals = None if args.intervals is None else parse_intervals(args.intervals)
    if args.out:
        check_folder("--out", args.out)

    options = {name: getattr(args, name) for name in ("cells", "paths", "max_sweeps", "seed")}
    options = {name: value for name, value in options.items() if value is not None}
    try:
        search = None
        if intervals:
            search = search_intervals(scenario, intervals, args.method, **options)
        solution = search.best if search else solve(scenario, args.method, **options)
    except ValueError as error:
        if not str(error).endswith(USE_REFERENCE):
            raise
        raise ValueError(
            f"{error}. From the command line, that is: "
            f"cbm-gym compare {shlex.quote(args.scenario)} --policy best_known"
        ) from None

    document = _document(solution, search) | {"seed": args.seed}
    document["warnings"] = _warnings(args.scenario, document)
    if levels is not None:
        choices = choices_at(solution, levels)
        document |= {"at": at, "action": choices[0].action, "maintain": choices[0].maintain}
        document["choices"] = [choice._asdict() for choice in choices]
    if args.out:
        from cbm_gym.benchmark.reports.solution_files import write_solution

        document["files"] = write_solution(args.out, solution, search, at, args.seed)
    return Output(solution_text(document), document, 0 if document["converged"] else PARTLY_FAILED)


def _document(solution: Solution, search: IntervalSearch | None) -> dict[str, Any]:
    from cbm_gym.benchmark.advice import component_names, joint_trigger, triggers

    scenario = solution.scenario
    columns = (component_names(scenario), scenario.thresholds.tolist(), triggers(solution))
    document = {
        "kind": "solve",
        "format": FORMAT,
        "name": scenario.name,
        "k": scenario.k,
        "method": solution.method,
        "cells": solution.cells,
        "converged": bool((search or solution).converged),
        "interval": scenario.interval,
        "cost": solution.cost,
        "error": solution.error,
        "cost_parts": solution.cost_parts(),
        "maintain_from_share": joint_trigger(solution),
        "components": [
            {"name": name, "threshold": threshold, "maintain_from": trigger}
            for name, threshold, trigger in zip(*columns, strict=True)
        ],
    }
    if search:
        document["indistinguishable"] = search.indistinguishable.tolist()
        document["intervals"] = [
            {
                "interval": own.scenario.interval,
                "cost": own.cost,
                "error": own.error,
                "difference_error": float(difference_error),
                "converged": bool(own.converged),
            }
            for own, difference_error in zip(
                search.solutions, search.difference_errors, strict=True
            )
        ]
    return document


def _warnings(source: str, document: dict[str, Any]) -> list[str]:
    found = []
    if not document["converged"]:
        found.append(
            "the solve has NOT CONVERGED, so neither the cost nor the policy can be trusted. "
            "Allow more sweeps with --max-sweeps."
        )
    if source.strip().lower() not in NAMED:
        text, _ = read_text_and_assumption(source, max_bytes=MAX_FILE_BYTES)
        found += reminders(text)
    tried = [row["interval"] for row in document.get("intervals", [])]
    if len(tried) > 1 and document["interval"] in (tried[0], tried[-1]):
        end = "shortest" if document["interval"] == tried[0] else "longest"
        found.append(f"the best interval is the {end} one tried, so a better one may lie beyond.")
    return found
