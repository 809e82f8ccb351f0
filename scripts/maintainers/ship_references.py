"""Make the references and tuned rules that ship in baselines/shipped/."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from cbm_gym import agents
from cbm_gym.agents.settings import AGENTS
from cbm_gym.baselines import references, store
from cbm_gym.baselines.heuristics.best_known import (
    BEST_KNOWN,
    MEMORYLESS,
    PolicyContent,
    find_policy,
    measured,
    policy_of,
)
from cbm_gym.baselines.heuristics.failure_probabilities import groups
from cbm_gym.baselines.heuristics.measuring import FEWEST_EPISODES, episode_seconds
from cbm_gym.baselines.heuristics.network import NetworkPolicy
from cbm_gym.baselines.heuristics.rules.tuning import KIND_THRESHOLD, RISK, THRESHOLD, TUNERS
from cbm_gym.baselines.store import Part
from cbm_gym.model.drawn import TEST_SET
from cbm_gym.model.presets import PRESETS
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.batches import evaluation_stream
from cbm_gym.simulation.estimator import Run, simulate
from cbm_gym.support.checks import choice
from cbm_gym.support.formatting import percent_with_error

_SEED = 0
_TRIAL_SEED = 1  # of the episodes that decide on a replacement; published gaps use seed 0
_BOUND_EFFORT = 7.0
_MOST_SOLVED = 10  # components
_PARTS: dict[str, tuple[Part, ...]] = {
    "rules": (THRESHOLD, KIND_THRESHOLD, RISK),
    "policy": (BEST_KNOWN, MEMORYLESS),
    "solution": (references.OPTIMUM,),
    "bound": (references.BOUND, references.INFORMED_BOUND),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Make every shipped record that is missing or stale. A stopped run loses only its last."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("presets", nargs="*", metavar="PRESET", help="default: all")
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=list(_PARTS))
    parser.add_argument(
        "--redo",
        action="store_true",
        help="replace current records too; a policy only by a cheaper one",
    )
    parser.add_argument("--cells", type=int, help="of a solution; default: the solver's")
    parser.add_argument("--paths", type=int, help="the same")
    parser.add_argument(
        "--budget", type=float, help="nominal seconds for a policy; default: by size"
    )
    parser.add_argument("--agent", choices=AGENTS, help="take the policy from this shipped agent")
    parser.add_argument("--effort", type=float, help=f"for a bound; default: {_BOUND_EFFORT:g}")
    args = parser.parse_args(arguments)
    try:
        known = PRESETS | TEST_SET
        for name in [choice("PRESET", name, known) for name in args.presets or known]:
            for group in (group for group in _PARTS if group in args.parts):
                for part in _PARTS[group]:
                    _ship(known[name], group, part, args)
    except ValueError as error:
        parser.error(str(error))
    return 0


def applies(part: Part, scenario: Scenario) -> bool:
    """Whether a preset ships a record of this part."""
    if scenario.name in TEST_SET:
        return part == references.OPTIMUM
    if part in (references.INFORMED_BOUND, MEMORYLESS):
        return scenario.noisy
    if scenario.noisy and part in (references.OPTIMUM, references.BOUND):
        return False
    if part == references.OPTIMUM:
        return scenario.has_shocks or scenario.n <= (_MOST_SOLVED if scenario.exchangeable else 3)
    if part == references.BOUND:
        return scenario.n >= _MOST_SOLVED
    return part != KIND_THRESHOLD or bool(groups(scenario).any())


def _budget(scenario: Scenario) -> float:
    """Less will do for a small system whose optimum is the reference.

    The large systems of whole shocks get what the continuous ones get, since they are the evidence
    of how good those references are.
    """
    small = scenario.n <= _MOST_SOLVED and applies(references.OPTIMUM, scenario)
    return 3 * scenario.n + 6 if small else 80


def _of_agent(scenario: Scenario, name: str) -> NetworkPolicy:
    agent = agents.pretrained(scenario, name)
    if agent is None:
        raise ValueError(f"no {name} agent ships for {scenario.name}")
    networks = agent.checkpoints[-1].policy.networks
    # Text gives the shortest decimals that are the same float32.
    values, actor = (
        [layer.astype(str).astype(float).tolist() for layer in networks.get(key, ())]
        for key in ("values", "actor")
    )
    return NetworkPolicy(scenario, values, actor)


def _policy(scenario: Scenario, part: Part, seconds: float, agent: str) -> PolicyContent | None:
    """A new policy's record, or None if it does not beat the shipped one."""
    policy = (
        _of_agent(scenario, agent)
        if agent
        else find_policy(scenario, _SEED, seconds, True, part, every_rule=True)
    )
    if shipped := store.read(store.SHIPPED / scenario.name, part, scenario):
        runs = [Run(policy), Run(policy_of(scenario, shipped))]
        episodes = max(int(seconds / 2 / episode_seconds(scenario)), FEWEST_EPISODES)
        stream = evaluation_stream(_TRIAL_SEED)
        new, old = simulate(runs, scenario, stream, episodes, controls=True, show=True)
        excess, error = new.excess_over(old)
        change = percent_with_error(excess / old.cost.mean, error / old.cost.mean)
        print(f"{scenario.name} {part.name}: {change} against the shipped one", file=sys.stderr)
        if excess + error >= 0:
            return None
    return measured(policy, _SEED, seconds, True)


def _informed_bound(scenario: Scenario, command: str) -> references.BoundContent:
    """A small system's bound rests on the optimum without noise, which therefore ships too."""
    observed = scenario.exact_sight()
    if scenario.n <= 3:
        references.keep_optimum(
            store.SHIPPED / observed.name, *references.solved(observed, _SEED, command)
        )
    known = references.exact_sight(scenario, 0, _SEED, True)
    return references.informed_bound(scenario, known, _SEED, _BOUND_EFFORT, True)


def _ship(scenario: Scenario, group: str, part: Part, args: argparse.Namespace) -> None:
    folder = store.SHIPPED / scenario.name
    if not applies(part, scenario) or (not args.redo and store.read(folder, part, scenario)):
        return
    command = (
        f"python scripts/maintainers/ship_references.py {scenario.name} --parts {group} --redo"
    )
    record: store.Record[Any]
    if group == "solution":
        given = {name: size for name in ("cells", "paths") if (size := getattr(args, name))}
        command += "".join(f" --{name} {size}" for name, size in given.items())
        solution, record = references.solved(scenario, _SEED, command, **given)
        if not solution.exact:
            raise ValueError(f"{solution} is not exact enough to ship; raise --cells")
        references.keep_optimum(folder, solution, record)
    else:
        compute: Callable[[], Any]
        if group == "policy":
            seconds = _budget(scenario) if args.budget is None else args.budget
            command += f" --budget {seconds:g}" + (f" --agent {args.agent}" if args.agent else "")
            compute = partial(_policy, scenario, part, seconds, args.agent)
        elif part == references.INFORMED_BOUND:
            compute = partial(_informed_bound, scenario, command)
        elif group == "bound":
            command += f" --effort {args.effort:g}" if args.effort else ""
            effort = args.effort or _BOUND_EFFORT
            compute = partial(references.bounded, scenario, _SEED, effort, True)
        else:
            compute = partial(TUNERS[part], scenario, _SEED, True)
        record = store.made(scenario, _SEED, compute, command)
        if not record.content:
            return
        store.write(folder, part, record)
    figures = {key: value for key, value in record.content.items() if isinstance(value, float)}
    spent = record.provenance["cpu_seconds"]
    print(f"{scenario.name} {part.name}: {figures} in {spent} s", file=sys.stderr)


if __name__ == "__main__":
    raise SystemExit(main())
