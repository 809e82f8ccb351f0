"""The tasks of a comparison: come by some policies, and score them on the same episodes."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from cbm_gym import agents
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.baselines import Reference
from cbm_gym.comparison import user_code
from cbm_gym.comparison.builtin import Built, build_builtin
from cbm_gym.comparison.candidates import PolicySpec
from cbm_gym.comparison.file_reads import Reads, record_reads
from cbm_gym.comparison.provenance import Provenance, callers_cache, callers_reference
from cbm_gym.comparison.views import Observer, portrait
from cbm_gym.evaluation.evaluate import evaluate_all
from cbm_gym.evaluation.policies import as_policy
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import cache_at, cache_folder

_LOAD_WRAPPED = "in compare, load the model with them on: PPO.load(path, env=wrapped_env)"
_CURVE_POINTS = 10
_CURVE_SHARE, _FEWEST_CURVE_EPISODES = 1 / 32, 128


def run_task(
    scenario: dict[str, Any],
    provenance: Provenance,
    specs: Sequence[PolicySpec],
    seed: int,
    episodes: int,
    files: str | None = None,
) -> dict[str, Any]:
    """The scores, and the files that a user's code read for them. Such code comes alone."""
    with warnings.catch_warnings(action="ignore"):  # the caller has shown them once
        system = Scenario.from_dict(scenario)
    with cache_at(callers_cache(files)):
        known = callers_reference(system, provenance)
        if code := specs[0].get("code"):
            with _running_user_code(code, files) as reads:
                built = [_from_code(code, system, specs[0]["seed"], files)]
                return {"runs": score(built, system, known, seed, episodes), "reads": dict(reads)}
        built = [_build(spec, system, known, seed, episodes, files) for spec in specs]
        return {"runs": score(built, system, known, seed, episodes), "reads": {}}


def seed_task(code: user_code.Code, files: str | None = None) -> dict[str, Any]:
    """Whether a user's function or class takes a seed. It is imported, but not called."""
    with _running_user_code(code, files) as reads:
        return {"seeded": user_code.takes_seed(user_code.load(code, files)), "reads": dict(reads)}


def score(
    built: Sequence[Built], scenario: Scenario, known: Reference, seed: int, episodes: int
) -> list[dict[str, Any]]:
    built = [_as_trained(*each, scenario) for each in built]
    observers = [Observer(scenario) for _ in built]
    policies = [policy for policy, _ in built]
    results = evaluate_all(
        policies, scenario, seed, episodes=episodes, reference=known, watchers=observers
    )
    return [
        {k: v for k, v in dataclasses.asdict(result).items() if k not in ("seed", "episodes")}
        | facts
        | {"views": observer.views() | portrait(policy, scenario, seed)}
        for (policy, facts), result, observer in zip(built, results, observers, strict=True)
    ]


def training_facts(policy: Any) -> dict[str, Any]:
    """What a finished policy knows of its own training, if it had any."""
    if isinstance(policy, agents.Agent):
        return {"training": {"steps": policy.steps, "cpu_seconds": policy.seconds}}
    steps = getattr(policy, "num_timesteps", None)  # Stable-Baselines3's name
    if isinstance(steps, Integral) and int(steps) > 0:
        return {"training": {"steps": int(steps), "cpu_seconds": None}}
    return {}


def _as_trained(policy: Any, facts: dict[str, Any], scenario: Scenario) -> Built:
    """Any doubt about a model's wrappers is kept with its score: a worker's warning is not seen."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = as_policy(policy, scenario)
    except ValueError as refusal:
        if "wrap" in str(refusal):
            refusal.add_note(_LOAD_WRAPPED)
        raise
    doubts = [str(each.message) for each in caught if each.category is UserWarning]
    return policy, facts | ({"warnings": doubts} if doubts else {})


@contextlib.contextmanager
def _running_user_code(code: user_code.Code, files: str | None) -> Iterator[Reads]:
    try:
        yield record_reads(cache_folder(), *([Path(files)] if files else []))
    except (Exception, SystemExit) as error:
        user_code.note_origin(error, code.get("module", ""))
        raise


def _from_code(code: user_code.Code, scenario: Scenario, seed: int, files: str | None) -> Built:
    """A factory that takes a seed, or trains a model, is timed as that policy's training."""
    factory = user_code.load(code, files)
    seeded, began, clock = user_code.takes_seed(factory), time.time_ns(), time.process_time()
    policy = user_code.build(factory, scenario, seed)
    seconds, facts = time.process_time() - clock, training_facts(policy)
    loaded = facts and getattr(policy, "start_time", began) < began  # its training began earlier
    if (seeded or facts) and not loaded and not isinstance(policy, agents.Agent):
        facts["training"] = facts.get("training", {"steps": None}) | {"cpu_seconds": seconds}
    return policy, facts | {"seed": seed if seeded else None}


def _build(
    spec: PolicySpec,
    scenario: Scenario,
    known: Reference,
    seed: int,
    episodes: int,
    files: str | None,
) -> Built:
    if spec["kind"] == "builtin":
        return build_builtin(spec["name"], scenario, known)
    if spec["kind"] == "train":
        options = {key: spec[key] for key in ("seed", "steps", "tensorboard")}
        agent = agents.train(scenario, spec["agent"], progress=False, **options)
    elif spec["kind"] == "saved":
        agent = agents.load_agent(Path(files or "", spec["digest"]), scenario=scenario)
    else:
        shipped = agents.pretrained(scenario, spec["agent"])
        assert shipped  # the caller's copy of cbm-gym has it, and is the same
        agent = shipped
    label = ALGORITHMS[agent.name].label
    facts = {
        "description": f"{label} from Stable-Baselines3, after {agent.steps:,} steps",
        "command": agent.command,
        "steps": agent.steps,
        "settings": dict(agent.settings),
        "curve": _learning_curve(agent, scenario, known, seed, episodes),
    }
    return agent, facts | training_facts(agent)


def _learning_curve(
    agent: agents.Agent, scenario: Scenario, known: Reference, seed: int, episodes: int
) -> dict[str, list[Any]]:
    """The gaps of the checkpoints before the last, scored roughly once training is over."""
    earlier = agent.checkpoints[:-1]
    earlier = earlier[:: max(1, math.ceil(len(earlier) / _CURVE_POINTS))]
    if not earlier:
        return {"steps": [], "gaps": []}
    count = min(episodes, max(_FEWEST_CURVE_EPISODES, int(episodes * _CURVE_SHARE)))
    policies = [point.policy for point in earlier]
    results = evaluate_all(policies, scenario, seed, episodes=count, reference=known)
    return {"steps": [point.steps for point in earlier], "gaps": [each.gap for each in results]}
