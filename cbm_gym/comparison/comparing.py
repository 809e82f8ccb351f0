"""Solve, train and score; write results.json and report.html."""

import json
import os
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cbm_gym.comparison import results
from cbm_gym.comparison.aggregates import pool_seeds
from cbm_gym.comparison.candidates import Comparison, candidates_for
from cbm_gym.comparison.dispatch import carry_out
from cbm_gym.comparison.suites import SUITES
from cbm_gym.evaluation.evaluate import checked_episodes
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.schedule import run_length
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike, check_folder, json_text, read_json, write_together

DEFAULT_SCENARIOS = ("1oo2", "2oo3")
MOST_SEEDS = 200


def compare(
    scenarios: Scenario | PathLike | Sequence[Scenario | PathLike] | None = None,
    policies: Any = None,
    *,
    suite: str | None = None,
    seeds: int = 1,
    seed: int = 0,
    steps: int | None = None,
    episodes: int | None = None,
    pretrained: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    tensorboard: PathLike | None = None,
) -> dict[str, Any]:
    """Score policies against each scenario's reference, and return what results.json holds.

    A run that fails is listed under its scenario's `failures`, with a warning, and the others
    finish. If all fail, ValueError is raised and nothing is written.

    Args:
        scenarios: One or more of: a Scenario, a preset's name, a path. By default 1oo2 and 2oo3.
        policies: A list of what `--policy` takes, of policies and of Stable-Baselines3 models, or
            a dict that names them. A dict's value can also be a list, with a policy for each
            training seed, or a dict by scenario name. By default, the built-in ones and the agents.
        suite: In place of `scenarios`, a fixed list of them: exact, large, hard or drawn.
        seeds: How many times to train each agent, with seeds `seed`, `seed + 1`, ...
        seed: The first training seed, and the seed of the scored episodes.
        steps: Training steps per agent, in place of the tuned number.
        episodes: Episodes per score, in place of the default of `evaluate`.
        pretrained: Use the agents that ship with the package, and train none.
        out: A folder for report.html, results.json and the stored runs, which a later call reuses.
        workers: The most local processes to use.
        scheduler: The address of a Dask scheduler, to run there.
        tensorboard: A folder for training logs.
    """
    seeds = whole("seeds", seeds, at_least=1, at_most=MOST_SEEDS)
    seed = whole("seed", seed, at_most=2**32 - seeds)
    steps = None if steps is None else whole("steps", steps, at_least=1)
    episodes = None if episodes is None else checked_episodes(episodes)
    workers = None if workers is None else whole("workers", workers, at_least=1)
    if pretrained and steps is not None:
        raise ValueError(f"steps is {steps}, but pretrained agents are not trained; give only one")
    if tensorboard is not None and scheduler is None and find_spec("tensorboard") is None:
        raise ValueError(
            f"tensorboard is {os.fspath(tensorboard)!r}, but TensorBoard is not installed; "
            "install the extra named tensorboard"
        )
    if suite is not None:
        suite = choice("suite", suite, SUITES)
        if scenarios is not None:
            raise ValueError(f"suite is {suite!r}, which fixes the scenarios; name no others")
    if scenarios is None:
        scenarios = SUITES[suite] if suite else DEFAULT_SCENARIOS
    systems = _distinct(scenarios)
    for system in systems:
        run_length(system)
    logs = None if tensorboard is None else Path(tensorboard).resolve()
    sizes = {"seed": seed, "seeds": seeds, "steps": steps, "episodes": episodes}
    settings: dict[str, Any] = sizes | {"pretrained": pretrained, "suite": suite}
    where = {"tensorboard": logs, "scheduler": scheduler}
    candidates = candidates_for(systems, policies, settings | where)
    if seeds > 1 and all(len(each.runs) < 2 for column in candidates for each in column):
        warnings.warn(
            f"seeds is {seeds}, but no policy is trained or takes a seed, so each runs once",
            stacklevel=2,
        )
    if out is not None:  # now, so that a bad path costs no training
        check_folder("out", out)
    comparisons = [Comparison(*pair, settings) for pair in zip(systems, candidates, strict=True)]
    store = None if out is None else Path(out, "runs")
    carry_out(comparisons, store, workers, scheduler)

    names, specs = _as_words(scenarios), _as_words([] if policies is None else policies)
    asked = {
        "scenarios": names or [system.name for system in systems],
        "policies": None if policies is None else specs or [c.name for c in candidates[0]],
        "from_names": names is not None and specs is not None,
    }
    document: dict[str, Any] = json.loads(
        json_text(results.document(asked | settings, comparisons))
    )
    _announce_trouble(document)
    if out is not None:
        _write_report(document, Path(out))
    return document


def rebuild(path: PathLike, out: PathLike) -> dict[str, Any]:
    """Write the report of the results.json at `path` into `out`, and return its contents.

    Figures over seeds are worked out again from the runs: older files' intervals are too narrow.
    """
    document = read_results(path)
    check_folder("out", out)
    try:
        pool_seeds(document)
        _write_report(document, Path(out))
    except (LookupError, TypeError) as error:
        raise ValueError(f"the results in {path} are damaged: {error!r}") from None
    return document


def read_results(path: PathLike) -> dict[str, Any]:
    return read_json(path, results.KIND, results.FORMAT)


def _write_report(document: dict[str, Any], folder: Path) -> None:
    """Both files are made before either is replaced, and each is replaced whole."""
    from cbm_gym.comparison.report.document import gap_report

    contents = {"results.json": json_text(document) + "\n", "report.html": gap_report(document)}
    write_together({folder / name: text for name, text in contents.items()})


def _as_words(given: Any) -> list[str] | None:
    """What a command line would hold in place of this argument, or None if it has objects."""
    items = given if isinstance(given, list | tuple) else [given]
    in_words = all(isinstance(item, str | os.PathLike) for item in items)
    return [os.fspath(item) for item in items] if in_words else None


def _distinct(scenarios: Any) -> list[Scenario]:
    """The scenarios, once each and with names that tell them apart."""
    sources = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    if not sources:
        raise ValueError("scenarios is empty; name at least one")
    loaded = {(system.name, system.fingerprint): system for system in map(load, sources)}
    named: dict[str, Scenario] = {}
    for system in loaded.values():
        name = system.name or "scenario"
        while name in named:
            name += "′"
        named[name] = system if name == system.name else system.replace(name=name)
    return list(named.values())


def _announce_trouble(document: dict[str, Any]) -> None:
    messages = [
        f"{failure['name']} failed on {scenario['name']}"
        + ("" if failure["seed"] is None else f" with seed {failure['seed']}")
        + f": {failure['error']}"
        for scenario in document["scenarios"]
        for failure in scenario["failures"]
    ]
    if not any(scenario["policies"] for scenario in document["scenarios"]):
        raise ValueError(f"no policy could be scored. {messages[0]}")
    messages += dict.fromkeys(
        f"{policy['name']} on {scenario['name']}: {doubt}"
        for scenario in document["scenarios"]
        for policy in scenario["policies"]
        for run in policy["runs"]
        for doubt in run.get("warnings", [])
    )
    for message in messages:
        warnings.warn(message, stacklevel=3)
