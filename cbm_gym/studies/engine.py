"""Run studies: every distinct case once, as stored tasks, gathered into one document."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from cbm_gym.model.scenario import Scenario
from cbm_gym.studies.claims.checking import check_claims
from cbm_gym.studies.paper_runs import best_interval_shares
from cbm_gym.studies.records import METHODS, CaseRecord, Failure, Part, Results, StudyRecord
from cbm_gym.studies.samples import sample
from cbm_gym.studies.study import Study
from cbm_gym.studies.sweep import sweep
from cbm_gym.support.checks import whole
from cbm_gym.support.version import versions
from cbm_gym.tasks import Task, run_tasks

KIND, FORMAT = "studies", 1
SAMPLED_STUDIES = ("process", "copula")


def run_studies(
    studies: Sequence[Study],
    *,
    seed: int = 0,
    paths: int | None = None,
    store: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """The document that `results.json` holds. A case that fails is listed, and the others finish.

    `paths` is the number of sampled periods behind each solve; by default the solver chooses.
    """
    seed = whole("seed", seed)
    paths = None if paths is None else whole("paths", paths, at_least=5_000, at_most=10**7)
    for name, times in Counter(study.name for study in studies).items():
        if times > 1:
            raise ValueError(f"{name} is studied twice; give all its values in one list")
    tasks = {
        (study.name, label, part): task
        for study in studies
        for label, scenario in study.cases.items()
        for part, task in _tasks(study, scenario, seed, paths).items()
    }
    outcomes = run_tasks(
        tasks.values(), store=store, workers=workers, scheduler=scheduler, description="studies"
    )
    found = {study.name: _outline(study) for study in studies}
    failures: list[Failure] = []
    for (name, label, part), outcome in zip(tasks, outcomes, strict=True):
        cases = found[name]["cases"]
        if outcome.error:
            failures.append({"study": name, "case": label, "error": f"{part}: {outcome.error}"})
            cases.pop(label, None)
        elif label in cases:
            cases[label][part] = result = outcome.result.copy()
            if name != "base":
                result.pop("value", None)  # large, and needed for the base systems only
            if part == "paper":
                result["best_interval_shares"] = best_interval_shares(result, seed)
    distinct = {outcome.task.fingerprint: outcome.seconds for outcome in outcomes}
    return {
        "kind": KIND,
        "format": FORMAT,
        "seed": seed,
        "versions": versions("numpy", "scipy", "numba"),
        "processor_seconds": sum(distinct.values()),
        "claims": check_claims(found, seed),
        "failures": failures,
        "studies": found,
    }


def _outline(study: Study) -> StudyRecord:
    cases = {label: CaseRecord(scenario=case.to_dict()) for label, case in study.cases.items()}
    return {"title": study.title, "from_paper": study.from_paper, "cases": cases}


def _tasks(study: Study, scenario: Scenario, seed: int, paths: int | None) -> dict[Part, Task]:
    # Without its name, the base system is one task in the six studies that include it.
    common = {"scenario": scenario.to_dict() | {"name": "case"}, "seed": seed}
    settings = common | {
        "intervals": study.intervals or [scenario.interval],
        "paths": paths,
        "for_claims": study.from_paper,
    }
    methods = METHODS if study.from_paper else METHODS[1:]
    tasks: dict[Part, Task] = {
        method: Task(sweep, settings | {"method": method}) for method in methods
    }
    if study.from_paper and study.name in SAMPLED_STUDIES:
        tasks["samples"] = Task(sample, common)
    return tasks
