"""Solve, train and score; write results.json and report.html."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cbm_gym.comparison.candidates import Candidate, Comparison
from cbm_gym.comparison.choosing import candidates_for
from cbm_gym.comparison.dispatch import carry_out
from cbm_gym.comparison.records import Arguments, Results
from cbm_gym.comparison.results import results_of
from cbm_gym.comparison.settings import Settings, zero_shot_context
from cbm_gym.comparison.storage import as_stored, warn_of_lost_rows, write_results
from cbm_gym.comparison.suites import SUITES
from cbm_gym.model.context import check_fits
from cbm_gym.model.loading import load
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.schedule import run_length
from cbm_gym.support.files import PathLike, check_folder

DEFAULT_SCENARIOS = ("1oo2", "2oo3")

Scenarios = Scenario | PathLike | Sequence[Scenario | PathLike]


def compare(
    scenarios: Scenarios | None = None,
    policies: Any = None,
    *,
    suite: str | None = None,
    seeds: int = 1,
    seed: int = 0,
    steps: int | None = None,
    episodes: int | None = None,
    pretrained: bool = False,
    published: bool = False,
    zero_shot: str | bool | None = None,
    redo: bool = False,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    tensorboard: PathLike | None = None,
) -> Results:
    """Score policies against each scenario's reference, on the same episodes.

    A run that fails is listed under its scenario's `failures`, with a warning, and the others
    finish.

    Args:
        scenarios: One or more of: a Scenario, a preset's name, a path. By default 1oo2 and 2oo3.
        policies: A list of what `--policy` takes, of policies and of Stable-Baselines3 models, or
            a dict that names them. A dict's value can also be a list, with a policy for each
            training seed, or a dict by scenario name. By default, the rules and the built-in
            agents of both tracks.
        suite: In place of `scenarios`, the name of a fixed list of them, such as exact or drawn.
        seeds: How many times to train each agent, with seeds `seed`, `seed + 1`, ...
        seed: The first training seed, and the seed of the scored episodes.
        steps: Training steps for each built-in agent, and for each function that takes `steps`.
        episodes: Episodes per score, in place of the default of `evaluate`.
        pretrained: Use the agents that ship with the package, and train none.
        published: Add the leaderboard's stored runs of the built-in agents, and train none of them.
        zero_shot: "full" (or True) or "structure". Each function and `mlp_ppo` is then trained once
            for each seed, and scored on every scenario through that context of `CBM-drawn-v0`.
            The default suite is then drawn.
        redo: Ignore the stored runs in `out`, and replace them.
        out: A folder for report.html, results.json and the stored runs, which a later call reuses.
        workers: The most local processes to use.
        scheduler: The address of a Dask scheduler, to run there.
        tensorboard: A folder for the built-in agents' training logs.

    Returns:
        The contents of results.json, as a dict.

    Raises:
        ValueError: If an argument is bad, or if every run fails. Nothing is then written.
    """
    context = zero_shot_context(zero_shot)
    settings = Settings(
        suite="drawn" if context and scenarios is None and suite is None else suite,
        seeds=seeds,
        seed=seed,
        steps=steps,
        episodes=episodes,
        pretrained=pretrained,
        published=published,
        zero_shot=context,
        redo=redo,
        out=out,
        workers=workers,
        scheduler=scheduler,
        tensorboard=tensorboard,
    )
    scenarios = _chosen(scenarios, settings.suite)
    systems = _distinct(scenarios)
    # All that can be refused is refused now, so that a mistake costs no training.
    for system in systems:
        run_length(system)
        if context:
            check_fits(system, context)
    candidates = candidates_for(systems, policies, settings)
    if out is not None:
        check_folder("out", out)
    comparisons = [Comparison(*pair, settings) for pair in zip(systems, candidates, strict=True)]
    if out is not None:
        kept = {each.scenario.name: {row.name for row in each.candidates} for each in comparisons}
        warn_of_lost_rows(Path(out), kept)
    carry_out(comparisons, settings)

    arguments = _arguments(scenarios, systems, policies, candidates[0], settings)
    results = as_stored(results_of(arguments, comparisons))
    _announce_trouble(results)
    if out is not None:
        write_results(results, Path(out))
    return results


def _chosen(scenarios: Scenarios | None, suite: str | None) -> Scenarios:
    if scenarios is None:
        return SUITES[suite] if suite else DEFAULT_SCENARIOS
    if suite is not None:
        raise ValueError(f"suite is {suite!r}, which fixes the scenarios; name no others")
    return scenarios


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


def _arguments(
    scenarios: Scenarios,
    systems: Sequence[Scenario],
    policies: Any,
    candidates: Sequence[Candidate],
    settings: Settings,
) -> Arguments:
    names, specs = _as_words(scenarios), _as_words([] if policies is None else policies)
    return {
        "scenarios": names or [system.name for system in systems],
        "policies": None if policies is None else specs or [each.name for each in candidates],
        "from_names": names is not None and specs is not None,
        "seed": settings.seed,
        "seeds": settings.seeds,
        "steps": settings.steps,
        "episodes": settings.episodes,
        "pretrained": settings.pretrained,
        "published": settings.published,
        "suite": settings.suite,
        "zero_shot": settings.zero_shot,
    }


def _as_words(given: Any) -> list[str] | None:
    """What a command line would hold in place of this argument, or None if it has objects."""
    items = given if isinstance(given, list | tuple) else [given]
    in_words = all(isinstance(item, str | os.PathLike) for item in items)
    return [os.fspath(item) for item in items] if in_words else None


def _announce_trouble(results: Results) -> None:
    scenarios = results["scenarios"]
    messages = [
        f"{failure['name']} failed on {scenario['name']}"
        + ("" if failure["seed"] is None else f" with seed {failure['seed']}")
        + f": {failure['error']}"
        for scenario in scenarios
        for failure in scenario["failures"]
    ]
    # Published rows do not count: alone, they are no reason to replace an earlier report.
    if 0 < results["work"]["failed"] == results["work"]["runs"]:
        raise ValueError(f"no policy could be scored. {messages[0]}")
    messages += dict.fromkeys(
        f"{row['name']} on {scenario['name']}: {doubt}"
        for scenario in scenarios
        for row in scenario["policies"]
        for run in row["runs"]
        for doubt in run.get("warnings", [])
    )
    for message in messages:
        warnings.warn(message, stacklevel=3)
