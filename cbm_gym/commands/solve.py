"""`cbm-gym solve`: the optimal policy, the best interval, and what to do with each unit today."""

import argparse
import shlex
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cbm_gym.commands.arguments import parse_intervals, parse_numbers
from cbm_gym.commands.output import PARTLY_FAILED, Output
from cbm_gym.commands.table_flags import (
    add_table_arguments,
    given_table_flags,
    layout_of,
    table_path,
)
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, number, whole
from cbm_gym.support.files import check_folder

if TYPE_CHECKING:
    from cbm_gym.planning.inspections import Question
    from cbm_gym.planning.plan import Plan

_GRID_FLAGS = ("--cells", "--paths", "--max-sweeps")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a preset's name or a TOML file")
    add(
        "--intervals",
        metavar="FROM:TO:STEP",
        help="find the best of these inspection intervals; a list such as 1,2,4 works too",
    )
    now = parser.add_mutually_exclusive_group().add_argument
    now(
        "--fleet",
        metavar="TABLE",
        help="advise on every unit in this table of readings, which is read as fit reads one",
    )
    now(
        "--readings",
        action="append",
        help="advise at these readings, in the gauges' own units: 9.4,12.1. If repeated, each is "
        "answered; with a noisy gauge they are one unit's inspections, the oldest first",
    )
    now(
        "--at",
        metavar="LEVELS",
        action="append",
        help="like --readings, but with the model's levels, which are 0 when new: 10,6.5,0",
    )
    add(
        "--out",
        metavar="DIR",
        type=Path,
        help="save the policy, its map, the reliability curve and any work list in this folder",
    )
    add("--method", default="continuous", help="continuous (the default), or paper for its grid")
    add("--cells", type=int, metavar="N", help="the grid's cells for each component")
    add("--paths", type=int, metavar="N", help="the sampled periods behind the transitions")
    add("--max-sweeps", type=int, metavar="N", help="the most sweeps of value iteration")
    add(
        "--budget",
        type=float,
        default=60,
        metavar="SECONDS",
        help="with a noisy gauge, about how long each search for a policy takes (default: 60)",
    )
    add("--seed", type=int, default=0, help="the seed of all random draws (default: 0)")
    add_table_arguments(parser)


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.planning.answer import answer_for
    from cbm_gym.planning.document import plan_document
    from cbm_gym.planning.text import solution_text

    # Every argument is checked before the work starts.
    scenario, seed = load(args.scenario), whole("seed", args.seed)
    question = _question(args, scenario)
    intervals = None if args.intervals is None else parse_intervals(args.intervals)
    if args.out:
        check_folder("--out", args.out)
    _warn_of_unused_flags(args, scenario)

    plan = _plan(args, scenario, intervals)
    answer = answer_for(plan, partial(_plan, args), question, seed)
    files = []
    if args.out:
        from cbm_gym.planning.files import write_plan

        files = write_plan(args.out, answer)
    status = 0 if plan.converged else PARTLY_FAILED
    return Output(solution_text(answer, files), plan_document(answer, files), status)


def _warn_of_unused_flags(args: argparse.Namespace, scenario: Scenario) -> None:
    if scenario.noisy and (unused := [flag for flag in _GRID_FLAGS if flag in args.given]):
        warnings.warn(
            f"a noisy scenario has no grid, so {', '.join(unused)} is not used", stacklevel=1
        )
    if not scenario.noisy and "--budget" in args.given:
        warnings.warn("--budget is for a noisy gauge only, and is not used", stacklevel=1)


def _plan(
    args: argparse.Namespace, scenario: Scenario, intervals: Sequence[float] | None = None
) -> "Plan":
    from cbm_gym.baselines.exact.solution import USE_REFERENCE
    from cbm_gym.baselines.exact.solving import METHODS
    from cbm_gym.baselines.references import ContradictionWarning
    from cbm_gym.planning.plan import exact_plan, noisy_plan

    if scenario.noisy:
        if choice("method", args.method, METHODS) == "paper":
            scenario.check_supported("the paper's method", (), advice="leave out --method")
        budget = number("--budget", args.budget, above=0)
        with warnings.catch_warnings(action="ignore", category=ContradictionWarning):
            return noisy_plan(scenario, intervals, budget, args.seed)  # the answer reports it
    options = {name: getattr(args, name) for name in ("cells", "paths", "max_sweeps", "seed")}
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return exact_plan(scenario, intervals, args.method, **given)
    except ValueError as error:
        if not str(error).endswith(USE_REFERENCE):
            raise
        raise ValueError(
            f"{error}. From the command line, that is: "
            f"cbm-gym compare {shlex.quote(args.scenario)} --policy best_known"
        ) from None


def _question(args: argparse.Namespace, scenario: Scenario) -> "Question | None":
    from cbm_gym.planning.fleet_table import read_fleet
    from cbm_gym.planning.gauges import has_scales
    from cbm_gym.planning.inspections import from_fleet, from_levels, from_readings

    if args.fleet is None and (unused := given_table_flags(args)):
        raise ValueError(f"{unused[0]} says how to read the table of --fleet, which is not given")
    if args.at:
        rows = [parse_numbers("--at", text, "10,6.5,0") for text in args.at]
        try:
            return from_levels(scenario, rows)
        except ValueError as error:
            if has_scales(scenario):
                raise ValueError(f"{error}. For the gauges' own numbers, use --readings") from None
            raise
    if args.fleet is None and args.readings is None:
        return None
    if scenario.fit and (formulas := scenario.fit.level_formulas) and not has_scales(scenario):
        raise ValueError(
            f"readings need the scenario's `scale`, and this file has it only as a comment "
            f"({formulas[0]}); fit again, or give levels with --at"
        )
    if args.readings:
        rows = [parse_numbers("--readings", text, "9.4,12.1") for text in args.readings]
        return from_readings(scenario, rows)
    return from_fleet(scenario, read_fleet(table_path(args.fleet), scenario, layout_of(args)))
