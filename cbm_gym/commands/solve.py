"""`cbm-gym solve`: the optimal policy, the best interval, and the action at given levels."""

import argparse
import shlex
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from cbm_gym.commands.arguments import parse_intervals, parse_numbers
from cbm_gym.commands.output import PARTLY_FAILED, Output
from cbm_gym.model.levels import relative_levels
from cbm_gym.model.loading import MAX_FILE_BYTES, load, named
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import choice, number, whole
from cbm_gym.support.files import check_folder
from cbm_gym.support.text import read_text_and_assumption

if TYPE_CHECKING:
    from cbm_gym.planning.document import Inspections


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a preset's name or a TOML file")
    add("--intervals", metavar="FROM:TO:STEP", help="search these intervals, or a list: 1,2,4")
    now = parser.add_mutually_exclusive_group().add_argument
    now("--at", metavar="LEVELS", help="advise at these levels, in the scenario's units: 10,6.5,0")
    now(
        "--readings",
        action="append",
        help="advise at these readings, in the gauges' own units: 9.4,12.1. With a noisy gauge, "
        "repeat it for successive inspections, the oldest first",
    )
    add("--out", metavar="DIR", type=Path, help="save the policy, its map and the reliability")
    add("--method", default="continuous", help="continuous (the default), or paper for its grid")
    add("--cells", type=int, metavar="N", help="grid cells for each component")
    add("--paths", type=int, metavar="N", help="sampled periods behind the transitions")
    add("--max-sweeps", type=int, metavar="N", help="the limit on value iteration")
    add("--budget", type=float, default=60, metavar="S", help="with noise, seconds for each search")
    add("--seed", type=int, default=0)


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.baselines.exact.solution import USE_REFERENCE
    from cbm_gym.baselines.exact.solving import METHODS
    from cbm_gym.planning.document import plan_document
    from cbm_gym.planning.plan import exact_plan, noisy_plan
    from cbm_gym.planning.text import solution_text

    # Every argument is checked before the work starts.
    scenario, text = load(args.scenario), ""
    if not named(args.scenario):
        text, _ = read_text_and_assumption(args.scenario, max_bytes=MAX_FILE_BYTES)
    seen = _inspections(args, scenario, text)
    intervals = None if args.intervals is None else parse_intervals(args.intervals)
    if args.out:
        check_folder("--out", args.out)
    options = {name: getattr(args, name) for name in ("cells", "paths", "max_sweeps")}
    options = {name: value for name, value in options.items() if value is not None}

    if scenario.noisy:
        if choice("method", args.method, METHODS) == "paper":
            scenario.check_supported("the paper's method", (), "leave out --method")
        if options:
            unused = ", ".join(f"--{name.replace('_', '-')}" for name in options)
            warnings.warn(f"a noisy scenario has no grid, so {unused} is not used", stacklevel=1)
        budget, seed = number("--budget", args.budget, above=0), whole("seed", args.seed)
        plan = noisy_plan(scenario, intervals, budget, seed)
    else:
        try:
            plan = exact_plan(scenario, intervals, args.method, seed=args.seed, **options)
        except ValueError as error:
            if not str(error).endswith(USE_REFERENCE):
                raise
            raise ValueError(
                f"{error}. From the command line, that is: "
                f"cbm-gym compare {shlex.quote(args.scenario)} --policy best_known"
            ) from None

    document = plan_document(plan, seen, text, args.seed)
    if args.out:
        from cbm_gym.planning.files import write_plan

        document["files"] = write_plan(args.out, plan, document)
    return Output(solution_text(document), document, 0 if document["converged"] else PARTLY_FAILED)


def _inspections(args: argparse.Namespace, scenario: Scenario, text: str) -> "Inspections | None":
    from cbm_gym.fitting.placeholders import noted_scales
    from cbm_gym.planning.document import Inspections
    from cbm_gym.planning.gauges import has_scales, levels_of

    if args.at is not None:
        levels = parse_numbers("--at", args.at, "10,6.5,0")
        try:
            relative_levels(scenario, levels)
        except ValueError as error:
            hint = ". For the gauges' own numbers, use --readings" * has_scales(scenario)
            raise ValueError(f"{error}{hint}") from None
        return Inspections([levels], None)
    if args.readings is None:
        return None
    if not has_scales(scenario) and (shifts := noted_scales(text)):
        raise ValueError(
            f"--readings needs the scenario's `scale`, and this file has it only as a comment "
            f"({shifts[0]}); fit again, or give levels with --at"
        )
    readings = [parse_numbers("--readings", own, "9.4,12.1") for own in args.readings]
    return Inspections([levels_of(scenario, own) for own in readings], readings)
