"""`cbm-gym train`: train one agent, save it, and score it."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from cbm_gym.commands.arguments import warn_if_given_twice
from cbm_gym.commands.output import Output
from cbm_gym.support.files import check_folder
from cbm_gym.support.formatting import percent_with_error, with_error

if TYPE_CHECKING:
    from cbm_gym.evaluation.result import Evaluation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a preset's name or a scenario file")
    parser.add_argument(
        "--agent",
        type=str.lower,
        default="ppo",
        help="mlp_ppo or mlp_dqn, which are model-free; ppo or dqn, the informed after-state "
        "agents; or stock_ppo or stock_dqn, the library's untuned defaults (default: ppo)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed of training (default: 0)")
    parser.add_argument("--steps", type=int, help="transitions to train on (default: tuned)")
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="replace a tuned setting, as in learning_rate=1e-3; can be repeated",
    )
    parser.add_argument("--tensorboard", metavar="DIR", help="write a TensorBoard log here")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the saved agent (default: results/SCENARIO-AGENT-seedSEED)",
    )


def run(args: argparse.Namespace) -> Output:
    from cbm_gym import agents, baselines, evaluate, load
    from cbm_gym.agents.settings import settings_for

    scenario = load(args.scenario)
    warn_if_given_twice([*args.set, ("steps", args.steps)])
    settings = settings_for(scenario, args.agent, args.steps, dict(args.set))
    source = args.scenario if Path(args.scenario).is_file() else scenario.name
    folder = args.out or Path(
        "results", f"{Path(source).name.removesuffix('.toml')}-{args.agent}-seed{args.seed}"
    )
    check_folder("--out", folder)
    agent = agents.train(
        scenario, args.agent, seed=args.seed, settings=settings, tensorboard=args.tensorboard
    )
    agent.save(folder)
    known = baselines.reference(scenario)
    result = evaluate(agent, scenario, reference=known, progress=True)
    document = {
        "scenario": scenario.name,
        "agent": agent.name,
        "label": agent.label,
        "track": agent.track,
        "seed": agent.seed,
        "steps": agent.steps,
        "seconds": agent.seconds,
        "folder": str(folder),
        "reference": {"cost": known.cost, "exact": known.exact},
    } | {key: getattr(result, key) for key in ("cost", "cost_error", "gap", "gap_error")}
    lines = [
        f"{agent.label}, {agent.track}, on {scenario.name}, seed {agent.seed}: "
        f"{agent.steps:,} steps in {agent.seconds:.0f} s",
        f"cost   {with_error(result.cost, result.cost_error)}",
        f"gap    {_gap_in_words(result, known.exact)}",
        f"saved  {folder}",
    ]
    return Output("\n".join(lines), document)


def _gap_in_words(result: "Evaluation", exact: bool) -> str:
    if result.gap is None or result.gap_error is None:
        return "none: this scenario has no usable reference"
    against = "the optimum" if exact else "the best policy known"
    return f"{percent_with_error(result.gap, result.gap_error)} against {against}"


def _setting(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    try:
        return name, value if value.isalpha() else json.loads(value)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} must be NAME=VALUE, with a number, a word or a list such as [64,64]"
        ) from None
