"""`cbm-gym compare`: solve, train and score; write the policy-gap report."""

import argparse
import warnings
from pathlib import Path

from cbm_gym.commands.output import PARTLY_FAILED, Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenarios", nargs="*", metavar="SCENARIO", help="a preset or a file (default: 1oo2 2oo3)")
    add(
        "--suite",
        metavar="NAME",
        help="in place of scenarios: exact, large, hard, poisson, drawn or validation",
    )
    add(
        "--policy",
        action="append",
        metavar="[NAME=]SPEC",
        help="a row of the report, in place of the default ones; repeat it for several. SPEC is "
        "a model-free agent (mlp_ppo, mlp_dqn, stock_ppo, stock_dqn), an informed agent (ppo, "
        "dqn), a baseline (optimal, best_known, memoryless, paper, risk, threshold, "
        "threshold_per_kind, context_rule, failed_only, never), a folder that train wrote, or your "
        "own function as file.py:name or module:name. A function or an agent may be followed by "
        "keyword arguments, as in 'mine.py:make(sort=False)'",
    )
    add("--seeds", type=int, default=1, metavar="N", help="train each agent N times (default: 1)")
    add(
        "--seed",
        type=int,
        default=0,
        metavar="S",
        help="the first training seed, and the seed of the scored episodes (default: 0)",
    )
    add(
        "--steps",
        type=int,
        metavar="N",
        help="training steps for each agent and each function that takes steps (default: its own)",
    )
    add("--episodes", type=int, metavar="N", help="episodes per score (default: by size)")
    add("--pretrained", action="store_true", help="use the shipped agents and train none")
    add(
        "--published",
        action="store_true",
        help="add the leaderboard's stored runs of the built-in agents, and train none of them",
    )
    add(
        "--zero-shot",
        nargs="?",
        const="full",
        metavar="CONTEXT",
        help="call each function as make(seed), once for each seed, and score that one policy on "
        "every system; mlp_ppo does the same. CONTEXT is full (the default) or structure",
    )
    add(
        "--out",
        type=Path,
        default=Path("results", "compare"),
        metavar="DIR",
        help="for the report and the stored runs, which are reused (default: %(default)s)",
    )
    add("--redo", action="store_true", help="ignore the stored runs, and replace them")
    add("--workers", type=int, metavar="N", help="the most local processes to use")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--tensorboard", type=Path, metavar="DIR", help="log the built-in agents' training there")
    add(
        "--rebuild",
        type=Path,
        nargs="+",
        action="extend",
        metavar="RESULTS",
        help="run nothing, and make one report from these results.json files or their folders",
    )


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.comparison.comparing import compare
    from cbm_gym.comparison.merging import rebuild
    from cbm_gym.comparison.report.terminal import as_text, reuse_text

    if args.rebuild:
        _warn_of_idle_arguments(args)
        results = rebuild(args.rebuild, args.out, published=args.published)
        blocks = [as_text(results)]
    else:
        options = {name: getattr(args, name) for name in compare.__kwdefaults__ or ()}
        results = compare(args.scenarios or None, args.policy, **options)
        blocks = [as_text(results), reuse_text(results["work"])]
    blocks.append(f"Report:  {args.out / 'report.html'}\nNumbers: {args.out / 'results.json'}")
    status = PARTLY_FAILED if results["work"]["failed"] else 0
    return Output("\n\n".join(filter(None, blocks)), results, status)


def _warn_of_idle_arguments(args: argparse.Namespace) -> None:
    idle = [*args.scenarios, *(flag for flag in args.given if flag != "--out")]
    idle += [f"--{name}" for name in ("policy", "pretrained", "redo") if getattr(args, name)]
    if idle:
        warnings.warn(
            f"--rebuild runs nothing, so {', '.join(idle)} will have no effect; it takes only "
            "--out, --published and --json",
            stacklevel=1,
        )
