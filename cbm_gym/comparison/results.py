"""Put the finished runs together as the contents of results.json."""

from collections import Counter
from collections.abc import Sequence

from cbm_gym.baselines import Reference
from cbm_gym.comparison.aggregates import aggregate, mean_training
from cbm_gym.comparison.candidates import Candidate, Comparison, Run
from cbm_gym.comparison.published import restated
from cbm_gym.comparison.records import (
    Arguments,
    Failure,
    Range,
    ReferenceRecord,
    Results,
    Row,
    ScenarioRecord,
    all_rows,
    score_of,
)
from cbm_gym.comparison.scorer import Scorer
from cbm_gym.comparison.specs import Builtin, UserCode
from cbm_gym.comparison.storage import FORMAT, KIND
from cbm_gym.comparison.views import belief_trace, policy_views
from cbm_gym.model.policy import has_memory
from cbm_gym.support.version import versions

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch")


def results_of(arguments: Arguments, comparisons: Sequence[Comparison]) -> Results:
    runs = [run for each in comparisons for run in each.runs]
    results: Results = {
        "kind": KIND,
        "format": FORMAT,
        "settings": arguments,
        "versions": versions(*_LIBRARIES),
        "work": {
            "runs": len(runs),
            "reused": sum(run.reused for run in runs),
            "unchecked": sum(run.unchecked for run in runs),
            "failed": sum(run.scored is None for run in runs),
            "cpu_seconds": round(sum(run.seconds for run in runs), 1),
        },
        "summary": None,
        "differences": [],
        "overall": None,
        "scenarios": [_scenario(each) for each in comparisons],
    }
    tell_apart(results)
    aggregate(results)
    return results


def tell_apart(results: Results) -> None:
    """Rows that would look alike in a table, as two files named alike do, show their names."""
    rows = all_rows(results)
    looks = {row["name"]: (row["label"], row.get("context")) for row in rows}
    counts = Counter(looks.values())
    for row in rows:
        if counts[looks[row["name"]]] > 1:
            row["label"] = row["name"]


def row_of(candidate: Candidate, known: Range) -> Row | None:
    """The row of the median run, the worse of two. `aggregate` pools the figures of several."""
    if candidate.published:
        scores = restated(candidate.published, known)
    elif not (scores := [run.scored for run in candidate.runs if run.scored]):
        return None
    typical = sorted(scores, key=lambda each: each["run"]["cost"])[len(scores) // 2]
    run = typical["run"]
    row: Row = {
        "name": candidate.name,
        "label": candidate.label,
        "builtin": any(isinstance(each.spec, Builtin) for each in candidate.runs),
        **score_of(run),
        "pictured_seed": run["seed"],
        "runs": [each["run"] for each in scores],
        **typical["about"],
    }
    if candidate.source:
        row["source"] = candidate.source
    if trainings := [each["about"]["training"] for each in scores if "training" in each["about"]]:
        row["training"] = mean_training(trainings)
    return row


def _scenario(comparison: Comparison) -> ScenarioRecord:
    scenario, candidates = comparison.scenario, comparison.candidates
    known = _reference(comparison.scorer)
    return {
        "name": scenario.name,
        "fingerprint": scenario.fingerprint,
        "n": scenario.n,
        "episodes": comparison.scorer.episodes,
        "scenario": scenario.to_dict(),
        "reference": known,
        "policies": [row for each in candidates if (row := row_of(each, known))],
        "skipped": [{"name": each.name, "reason": each.unfit} for each in candidates if each.unfit],
        "failures": [_failure(each, run) for each in candidates for run in each.runs if run.error],
        "over_seeds": None,
    }


def _reference(scorer: Scorer) -> ReferenceRecord:
    known = scorer.reference
    views = policy_views(known.policy, scorer.scenario, scorer.seed)
    if has_memory(known.policy):  # it filters its readings
        views["beliefs"] = belief_trace(known.policy, scorer.scenario, scorer.seed)
    record: ReferenceRecord = {**_range(known), "views": views}
    if known.exact_sight:
        record["exact_sight"] = _range(known.exact_sight)
    if known.contradiction:
        record["contradiction"] = known.contradiction
    return record


def _range(known: Reference) -> Range:
    return {
        "cost": known.cost,
        "error": known.error,
        "exact": known.exact,
        "lower_bound": known.lower_bound,
        "method": known.method,
    }


def _failure(candidate: Candidate, run: Run) -> Failure:
    # A user's code that failed in its only run may not even take a seed.
    unknown = isinstance(run.spec, UserCode) and len(candidate.runs) == 1
    seed = None if unknown else run.spec.seed
    return {"name": candidate.name, "seed": seed, "error": run.error, "traceback": run.traceback}
