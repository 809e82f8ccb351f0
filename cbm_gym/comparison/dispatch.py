"""Carry out the runs as stored tasks, so that one failure or interruption costs no others."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from cbm_gym.comparison.built import described
from cbm_gym.comparison.candidates import Comparison, Run
from cbm_gym.comparison.file_reads import unchanged
from cbm_gym.comparison.runs import behaviour_task, parameters_task, run_task
from cbm_gym.comparison.settings import Settings
from cbm_gym.comparison.specs import Given, Trained, UserCode, to_json
from cbm_gym.comparison.user_code import note_origin
from cbm_gym.support.progress import progress
from cbm_gym.tasks import Outcome, Task, run_tasks
from cbm_gym.tasks.task import failure


@dataclass
class _Job:
    """The runs of one task: several policies on one scenario, or one policy on several."""

    comparisons: list[Comparison]
    runs: list[list[Run]]  # for each comparison

    @property
    def is_users(self) -> bool:
        return isinstance(self.runs[0][0].spec, UserCode)

    def task(self, function: Callable[..., Any] = run_task) -> Task:
        arguments = {
            "targets": [each.target for each in self.comparisons],
            "specs": [to_json(run.spec) for run in self.runs[0]],
        }
        sent: list[Mapping[str, bytes]] = [each.reference_files for each in self.comparisons]
        sent += [run.files for run in self.runs[0]]
        files = {name: content for part in sent for name, content in part.items()}
        return Task(function, arguments, files, isolated=self.is_users)

    def record(self, outcome: Outcome) -> None:
        runs = [run for own in self.runs for run in own]
        if outcome.error:
            for run in runs:
                run.error, run.traceback = outcome.error, outcome.traceback
            return
        scores = [each for own in outcome.result["scores"] for each in own]
        for run, scored in zip(runs, scores, strict=True):
            run.scored, run.reused = scored, outcome.stored
            run.unchecked = run.reused and self.is_users and "behaviour" not in outcome.result
            run.seconds = outcome.seconds / len(runs)


def carry_out(comparisons: Sequence[Comparison], settings: Settings) -> None:
    """Give every run its score or its error."""
    if settings.scheduler is not None:
        _list_files(comparisons, settings.scheduler)
    _fit_to_parameters(comparisons, settings)
    jobs, reuse = _jobs(comparisons), not settings.redo
    while jobs:
        outcomes = _launch([job.task() for job in jobs], settings, "Comparing", reuse=reuse)
        outdated = _outdated(jobs, outcomes, settings)
        if any(outdated):
            reuse = False
        tried, jobs = jobs, []
        for job, outcome, is_outdated in zip(tried, outcomes, outdated, strict=True):
            if is_outdated:
                jobs.append(job)
            elif outcome.error and len(job.runs[0]) > 1:  # find out whose error it was
                jobs += [_Job(job.comparisons, [[run]]) for run in job.runs[0]]
            else:
                job.record(outcome)
    here = [(each, run) for each in comparisons for run in each.runs if isinstance(run.spec, Given)]
    for each, run in progress(here, total=len(here), description="Scoring", unit="policy"):
        _score_here(each, run)


def _launch(
    tasks: Sequence[Task], settings: Settings, description: str, *, reuse: bool, keep: bool = True
) -> list[Outcome]:
    return run_tasks(
        tasks,
        store=settings.store if keep else None,
        workers=settings.workers,
        scheduler=settings.scheduler,
        description=description,
        reusable=lambda result: reuse and unchanged(result["reads"]),
    )


def _jobs(comparisons: Sequence[Comparison]) -> list[_Job]:
    """Training comes first, being longest. A scenario's other policies share their draws."""
    training: dict[tuple[str, str, int | None], _Job] = {}
    others = []
    for each in sorted(comparisons, key=lambda each: -each.scenario.n):
        shared = []
        for candidate in each.candidates:
            for run in candidate.runs:
                if run.error or isinstance(run.spec, Given):
                    continue
                if not isinstance(run.spec, Trained | UserCode):
                    shared.append(run)
                    continue
                # A zero-shot policy is trained once for all scenarios.
                scope = "" if run.spec.context else each.scenario.name
                job = training.setdefault((scope, candidate.name, run.spec.seed), _Job([], []))
                job.comparisons.append(each)
                job.runs.append([run])
        if shared:
            others.append(_Job([each], [shared]))
    return [*training.values(), *others]


def _outdated(jobs: Sequence[_Job], outcomes: Sequence[Outcome], settings: Settings) -> list[bool]:
    """For each job, whether it was found in the store although its policy now acts otherwise.

    Weights can change in ways that no list of files shows, so a quick function is called again.
    """
    stored = {
        index: outcome.result["behaviour"]
        for index, outcome in enumerate(outcomes)
        if outcome.stored and "behaviour" in outcome.result
    }
    tasks = [jobs[index].task(behaviour_task) for index in stored]
    checks = _launch(tasks, settings, "Checking stored runs", reuse=False, keep=False)
    changed = {i for i, check in zip(stored, checks, strict=True) if check.result != stored[i]}
    return [index in changed for index in range(len(jobs))]


def _fit_to_parameters(comparisons: Sequence[Comparison], settings: Settings) -> None:
    """Say before any training where `seeds` or `steps` cannot reach a user's function."""
    if settings.seeds == 1 and settings.steps is None:
        return
    candidates, tasks = [], []
    for candidate in (each for comparison in comparisons for each in comparison.candidates):
        if candidate.runs and isinstance(spec := candidate.runs[0].spec, UserCode):
            arguments = {"spec": to_json(UserCode(code=spec.code))}
            tasks.append(Task(parameters_task, arguments, candidate.runs[0].files, isolated=True))
            candidates.append(candidate)
    outcomes = _launch(tasks, settings, "Importing", reuse=not settings.redo)
    messages = []
    for candidate, outcome in zip(candidates, outcomes, strict=True):
        first, lacks = candidate.runs[0], f"{candidate.name} has no open parameter named"
        if outcome.error:
            candidate.runs = [first]
            first.error, first.traceback = outcome.error, outcome.traceback
            continue
        if settings.seeds > 1 and "seed" not in outcome.result["parameters"]:
            candidate.runs = [first]
            messages.append(f"{lacks} seed, so it runs once")
        if settings.steps is not None and "steps" not in outcome.result["parameters"]:
            for run in candidate.runs:
                run.spec = replace(run.spec, steps=None)
            messages.append(f"{lacks} steps, so steps = {settings.steps:,} does not reach it")
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=4)


def _list_files(comparisons: Sequence[Comparison], scheduler: str) -> None:
    """Nothing leaves this machine unannounced."""
    sent: dict[str, Mapping[str, bytes]]
    sent = {f"the reference of {c.scenario.name}": c.reference_files for c in comparisons}
    for comparison in comparisons:
        sent |= {c.name: run.files for c in comparison.candidates for run in c.runs if run.files}
    lines = [
        f"  for {owner} ({sum(map(len, files.values())):,} bytes): "
        + ", ".join(name.partition("/")[2] for name in files)
        for owner, files in sent.items()
        if files
    ]
    if lines:
        print(f"These files go to the workers of {scheduler}:", *lines, sep="\n", file=sys.stderr)


def _score_here(comparison: Comparison, run: Run) -> None:
    """An object has no fingerprint and may not be copyable, so it is neither sent nor stored."""
    assert isinstance(run.spec, Given)
    try:
        built = described(run.spec.policy, run.spec.seed, run.spec.context)
        [run.scored] = comparison.scorer.score([built])
    except Exception as error:
        note_origin(error)
        reply = failure(error)
        run.error, run.traceback = reply["error"], reply["traceback"]
