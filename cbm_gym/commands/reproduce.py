"""`cbm-gym reproduce`: the paper's studies and claims, or a study of the user's own scenario."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from cbm_gym.commands.arguments import parse_intervals
from cbm_gym.commands.output import PARTLY_FAILED, Output
from cbm_gym.support.files import check_folder

if TYPE_CHECKING:
    from cbm_gym.studies.study import Study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", metavar="SCENARIO", help="a name or file to study with --vary")
    add(
        "--vary",
        action="append",
        metavar="FIELD=V1,V2,...",
        help="study one field of SCENARIO, as in costs.setup=0.5,1,2; may be repeated",
    )
    add("--intervals", metavar="FROM:TO:STEP", help="the intervals that --vary tries, or a list")
    add("--study", type=Path, metavar="FILE", help="run the studies in this TOML file")
    add(
        "--only",
        nargs="+",
        action="extend",
        metavar="STUDY",
        help="only these studies: base, process, mean, variance, copula, repair, cost",
    )
    add(
        "--out",
        type=Path,
        default=Path("results", "reproduce"),
        metavar="DIR",
        help="where to write, and to resume from (default: %(default)s)",
    )
    add("--seed", type=int, default=0, help="the seed of the sampled paths (default: 0)")
    add(
        "--paths",
        type=int,
        metavar="N",
        help="the number of sampled periods behind each solve (default: up to 400,000)",
    )
    add("--workers", type=int, metavar="N", help="the most local processes to use")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.studies.engine import run_studies
    from cbm_gym.studies.study import select

    studies = _studies(args)
    if args.only:
        studies = select(studies, ",".join(args.only).split(","))
    check_folder("--out", args.out)
    results = run_studies(
        studies,
        seed=args.seed,
        paths=args.paths,
        store=args.out / "runs",
        workers=args.workers,
        scheduler=args.scheduler,
    )

    # Only now, so that matplotlib's memory is not held beside the workers'.
    from cbm_gym.studies.report.document import write_outputs
    from cbm_gym.studies.report.text import summary

    write_outputs(results, args.out)
    written = f"Report:  {args.out / 'report.html'}\nNumbers: {args.out / 'results.json'}"
    status = PARTLY_FAILED if results["failures"] else 0
    return Output(f"{summary(results)}\n\n{written}", results, status)


def _studies(args: argparse.Namespace) -> list[Study]:
    from cbm_gym.model.loading import load
    from cbm_gym.studies.study import load_studies, paper_studies, parse_variation, vary

    if not (args.scenario or args.vary or args.intervals):
        return load_studies(args.study) if args.study else paper_studies()
    if args.study or not (args.scenario and args.vary):
        raise ValueError(
            "a study of your own needs either --study FILE alone, or SCENARIO and "
            "--vary FIELD=V1,V2,... with optional --intervals"
        )
    scenario = load(args.scenario)
    intervals = parse_intervals(args.intervals) if args.intervals else None
    studies = [vary(scenario, *parse_variation(text), intervals) for text in args.vary]
    if intervals and all(study.intervals is None for study in studies):
        warnings.warn("--intervals has no effect where --vary gives the intervals", stacklevel=1)
    return studies
