"""The tasks of a comparison, which run in workers: come by some policies, and score them."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from cbm_gym import agents
from cbm_gym.comparison import user_code
from cbm_gym.comparison.built import Built, described
from cbm_gym.comparison.builtin import build_builtin
from cbm_gym.comparison.file_reads import Reads, record_reads
from cbm_gym.comparison.provenance import Provenance, callers_cache, callers_reference
from cbm_gym.comparison.scorer import Scored, Scorer, behaviour
from cbm_gym.comparison.specs import (
    Builtin,
    Pretrained,
    Saved,
    Sendable,
    Trained,
    UserCode,
    from_json,
)
from cbm_gym.comparison.user_training import UserTraining, score_training
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.files import cache_at, cache_folder

QUICK_SECONDS = 10.0  # a user's function that took no longer is called again before any reuse


class Target(TypedDict):
    """A `Scorer` on its way to a worker."""

    scenario: dict[str, Any]
    provenance: Provenance
    seed: int
    episodes: int


class TaskResult(TypedDict):
    """What `run_task` stores."""

    scores: list[list[Scored]]  # by target, and then by policy
    reads: Reads
    behaviour: NotRequired[list[str]]  # on each target, where the user's function was quick


def run_task(
    targets: Sequence[Target], specs: Sequence[Mapping[str, object]], files: str | None = None
) -> TaskResult:
    """Build each policy once, and score it on every target. A user's code comes alone."""
    wanted = [from_json(spec) for spec in specs]
    with cache_at(callers_cache(files)):
        scorers = [_scorer(target) for target in targets]
        if isinstance(wanted[0], UserCode):
            return _run_user_code(wanted[0], scorers, files)
        built = [_build(spec, scorers[0], files) for spec in wanted]
        return {"scores": [scorer.score(built) for scorer in scorers], "reads": {}}


def behaviour_task(
    targets: Sequence[Target], specs: Sequence[Mapping[str, object]], files: str | None = None
) -> list[str]:
    """The `behaviour` that `run_task` would give for a user's code, without the scores."""
    spec, scenarios = from_json(specs[0]), [_scenario(target) for target in targets]
    assert isinstance(spec, UserCode)
    with cache_at(callers_cache(files)):
        *_, last = UserTraining(spec, scenarios[0], files)
        return [behaviour(last, scenario) for scenario in scenarios]


def parameters_task(spec: Mapping[str, object], files: str | None = None) -> dict[str, object]:
    """The parameters that a user's function leaves open. It is imported, but not called."""
    wanted = from_json(spec)
    assert isinstance(wanted, UserCode)
    with _running_user_code(wanted, files) as reads:
        factory = user_code.with_arguments(user_code.load(wanted.code, files), wanted.code)
        return {"parameters": user_code.open_parameters(factory), "reads": dict(reads)}


def _run_user_code(spec: UserCode, scorers: Sequence[Scorer], files: str | None) -> TaskResult:
    with _running_user_code(spec, files) as reads:
        training = UserTraining(spec, scorers[0].scenario, files)
        last, scores = score_training(training, scorers)
        result: TaskResult = {"scores": [[each] for each in scores], "reads": dict(reads)}
        if training.waited <= QUICK_SECONDS:
            result["behaviour"] = [behaviour(last, scorer.scenario) for scorer in scorers]
        return result


@contextlib.contextmanager
def _running_user_code(spec: UserCode, files: str | None) -> Iterator[Reads]:
    try:
        yield record_reads(cache_folder(), *([Path(files)] if files else []))
    except (Exception, SystemExit) as error:
        user_code.note_origin(error, spec.code.module)
        raise


def _scenario(target: Target) -> Scenario:
    with warnings.catch_warnings(action="ignore"):  # the caller has shown them once
        return Scenario.from_dict(target["scenario"])


def _scorer(target: Target) -> Scorer:
    scenario = _scenario(target)
    known = callers_reference(scenario, target["provenance"])
    return Scorer(scenario, known, target["seed"], target["episodes"])


def _build(spec: Sendable, scorer: Scorer, files: str | None) -> Built:
    scenario, seed = scorer.scenario, spec.seed or 0
    agent: agents.Agent | None = None
    match spec:
        case Builtin():
            return build_builtin(spec.name, scenario, scorer.reference)
        case Trained() if spec.context:
            agent = agents.train_zero_shot(
                seed=seed, context=spec.context, progress=False, **spec.settings
            )
        case Trained():
            agent = agents.train(
                scenario,
                spec.agent,
                seed=seed,
                settings=spec.settings,
                tensorboard=spec.tensorboard,
                progress=False,
            )
        case Saved():
            agent = agents.load_agent(Path(files or "", spec.digest))
        case Pretrained():
            agent = agents.pretrained(scenario, spec.agent)
    assert agent  # the caller's copy of cbm-gym has it, and is the same
    return described(agent, spec.seed, spec.context)
