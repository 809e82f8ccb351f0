"""`benchmark`: speed beside the peers."""

import argparse
import warnings
from pathlib import Path

from cbm_gym.commands.output import Output
from cbm_gym.speed.suite import GROUPS, measure, table

_MEASURED_ONCE = {"memory", "counts-sizes"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        metavar="GROUP",
        help=f"measure only these: {', '.join(GROUPS)}",
    )
    parser.add_argument(
        "--rounds", type=int, default=9, help="timings of each; slow peers get fewer (default: 9)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/benchmark"),
        metavar="DIR",
        help="where speed.json goes (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> Output:
    if "--rounds" in args.given and args.only and set(args.only) <= _MEASURED_ONCE:
        warnings.warn("--rounds has no effect, since these are measured once", stacklevel=1)
    results = measure(args.only or list(GROUPS), args.rounds, args.out / "speed.json")
    return Output(table(results), results)
