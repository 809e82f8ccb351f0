"""The figures of results.json that pool several runs. All follow from the runs that it lists."""

import itertools
import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cbm_gym.comparison.records import (
    ChanceOfBeating,
    Difference,
    Estimate,
    MeanOverSeeds,
    OverSeeds,
    Range,
    Results,
    Row,
    ScenarioRecord,
    Summary,
    Training,
    WorstCase,
    gap_of,
    is_reference,
    rows_by_name,
    rows_with_gaps,
)
from cbm_gym.comparison.seeds import (
    Interval,
    difference,
    interquartile_mean,
    middle_half,
    probability_of_improvement,
    run_weights,
)


class _Gaps(NamedTuple):
    """One policy's gaps and their errors, with a list of runs for each scenario."""

    values: list[list[float]]
    errors: list[list[float]]
    zero_shot: bool


def aggregate(results: Results) -> None:
    """Fill in the rows that have several runs, the differences and the summary."""
    scenarios = results["scenarios"]
    for scenario in scenarios:
        for row in scenario["policies"]:
            if len(row["runs"]) > 1:
                _pool(row, scenario["reference"])
        scenario["policies"].sort(key=lambda row: row["cost"])
        scenario["over_seeds"] = _over_seeds([scenario])
        gaps = {row["name"]: _gaps([row]) for row in rows_with_gaps(scenario)}
        scenario["differences"] = _differences(gaps)
    results["summary"], results["differences"], results["overall"] = None, [], None
    if len(scenarios) > 1:
        results["summary"] = entries = summary(scenarios)
        ranked = [entry["name"] for entry in entries if entry["interquartile_mean"]]
        results["differences"] = _differences({name: _all_gaps(name, scenarios) for name in ranked})
        results["overall"] = _over_seeds(scenarios)


def summary(scenarios: Sequence[ScenarioRecord]) -> list[Summary]:
    """One entry for each policy over all scenarios, best first. The reference's own has none."""

    def rank(entry: Summary) -> float:
        return entry["interquartile_mean"]["value"] if entry["interquartile_mean"] else math.inf

    labels = {
        row["name"]: row["label"]
        for scenario in scenarios
        for row in scenario["policies"]
        if not is_reference(row, scenario)
    }
    return sorted((_summarised(*each, scenarios) for each in labels.items()), key=rank)


def mean_training(trainings: Sequence[Training]) -> Training:
    """The mean steps and processor time of some runs; None for what one of them does not know."""
    steps = [each["steps"] for each in trainings if each["steps"] is not None]
    seconds = [each["cpu_seconds"] for each in trainings if each["cpu_seconds"] is not None]
    return {
        "steps": round(fmean(steps)) if len(steps) == len(trainings) else None,
        "cpu_seconds": round(fmean(seconds), 1) if len(seconds) == len(trainings) else None,
        "seeds": list(dict.fromkeys(seed for each in trainings for seed in each["seeds"])),
    }


def _least_gap(rows: Sequence[Row]) -> float:
    """A regret is never negative. A paired difference can be."""
    return 0.0 if all(row["estimator"] == "regret" for row in rows) else -math.inf


def _pool(row: Row, known: Range) -> None:
    """Give a row the interquartile mean of its runs, with errors over seeds and episodes."""
    runs = sorted(row["runs"], key=lambda run: run["cost"])
    middle = runs[middle_half(len(runs))]
    from_seeds = interquartile_mean([[run["cost"] for run in runs]]).reach
    row["cost"] = fmean(run["cost"] for run in middle)
    row["plain_cost"] = fmean(run["plain_cost"] for run in middle)
    plain_error = fmean(run["plain_cost_error"] for run in middle)
    row["plain_cost_error"] = math.hypot(from_seeds, plain_error)
    row["cost_parts"] = {
        part: fmean(run["cost_parts"][part] for run in middle) for part in row["cost_parts"]
    }
    if known["cost"] > 0:
        gap = fmean(gap_of(run)[0] for run in middle)
        from_episodes = fmean(gap_of(run)[1] for run in middle)
        error = math.hypot(from_seeds / known["cost"], from_episodes)
        row["gap"], row["gap_error"] = gap, error
        row["gap_interval"] = [max(gap - error, _least_gap([row])), gap + error]
        row["cost_error"] = known["error"] + error * known["cost"]
    else:
        row["gap"] = row["gap_error"] = row["gap_interval"] = None
        row["cost_error"] = math.hypot(from_seeds, fmean(run["cost_error"] for run in middle))
    if row["gap_at_most"] is not None:
        row["gap_at_most"] = (row["cost"] + row["cost_error"]) / known["lower_bound"] - 1


def _over_seeds(scenarios: Sequence[ScenarioRecord]) -> OverSeeds | None:
    """Statistics of the policies that have several runs in every one of these scenarios."""
    rows = rows_by_name(scenarios)
    gaps = {
        name: _gaps(own)
        for name, own in rows.items()
        if len(own) == len(scenarios) and all(len(row["runs"]) > 1 for row in own)
    }
    if not gaps:
        return None
    means: list[MeanOverSeeds] = [
        {
            "name": name,
            "label": rows[name][0]["label"],
            "runs": sum(map(len, own.values)),
            **_mean_gap(own, rows[name]),
        }
        for name, own in gaps.items()
    ]
    chances: list[ChanceOfBeating] = [
        {"name": name, "rival": rival, **_improvement(gaps[name], gaps[rival])}
        for name, rival in itertools.combinations(gaps, 2)
    ]
    return {"interquartile_means": means, "chances_of_beating": chances}


def _differences(gaps: dict[str, _Gaps]) -> list[Difference]:
    found: list[Difference] = []
    for (first, ours), (second, theirs) in itertools.combinations(gaps.items(), 2):
        figures = ours.values, theirs.values, ours.errors, theirs.errors
        interval = difference(*figures, zero_shot=(ours.zero_shot, theirs.zero_shot))
        found.append({"first": first, "second": second, **_estimate(interval)})
    return found


def _summarised(name: str, label: str, scenarios: Sequence[ScenarioRecord]) -> Summary:
    rows = {s["name"]: row for s in scenarios for row in rows_with_gaps(s) if row["name"] == name}
    gaps = _all_gaps(name, scenarios)
    pooled = np.concatenate(gaps.values)
    # The runs that have a gap, from the best to the worst. The others are infinite, and sort last.
    scored = np.argsort(pooled)[: np.isfinite(pooled).sum()]
    mean = _mean_gap(gaps, list(rows.values()))
    worst: WorstCase | None = None
    if len(scored) == len(pooled):
        where = max(rows, key=lambda scenario: gap_of(rows[scenario]))
        gap, error = gap_of(rows[where])
        worst = {"scenario": where, "gap": gap, "gap_error": error}
    shares = run_weights(gaps.values)[scored].cumsum().round(9)
    trainings = [row["training"] for row in rows.values() if "training" in row]
    return {
        "name": name,
        "label": label,
        "scenarios": len(rows),
        "missing": [scenario["name"] for scenario in scenarios if scenario["name"] not in rows],
        "runs": len(scored),
        "seeds": min((len(row["runs"]) for row in rows.values()), default=0),
        "interquartile_mean": mean if math.isfinite(mean["value"]) else None,
        "worst": worst,
        "profile": {"gaps": pooled[scored].tolist(), "shares": shares.tolist()},
        "training": mean_training(trainings) if trainings else None,
    }


def _gaps(rows: Sequence[Row]) -> _Gaps:
    pairs = [[gap_of(run) for run in row["runs"]] for row in rows]
    return _Gaps(
        values=[[gap for gap, _ in own] for own in pairs],
        errors=[[error for _, error in own] for own in pairs],
        zero_shot=any("context" in row for row in rows),
    )


def _all_gaps(name: str, scenarios: Sequence[ScenarioRecord]) -> _Gaps:
    """A policy's gaps on every scenario. A run that failed or is missing is worse than any."""
    values, errors, zero_shot = [], [], False
    for scenario in scenarios:
        own = _gaps([row for row in rows_with_gaps(scenario) if row["name"] == name])
        zero_shot |= own.zero_shot
        failed = sum(failure["name"] == name for failure in scenario["failures"])
        values.append([*itertools.chain(*own.values), *[math.inf] * failed])
        errors.append([*itertools.chain(*own.errors), *[0.0] * failed])
    seeds = max(1, *map(len, values))
    values = [own or [math.inf] * seeds for own in values]
    return _Gaps(values, [own or [0.0] * seeds for own in errors], zero_shot)


def _mean_gap(gaps: _Gaps, rows: Sequence[Row]) -> Estimate:
    found = interquartile_mean(gaps.values, gaps.errors, zero_shot=gaps.zero_shot)
    return _estimate(found._replace(low=max(found.low, _least_gap(rows))))


def _improvement(first: _Gaps, second: _Gaps) -> Estimate:
    pairs = zip(first.errors, second.errors, strict=True)
    errors = [math.hypot(fmean(ours), fmean(theirs)) for ours, theirs in pairs]
    zero_shot = first.zero_shot or second.zero_shot
    found = probability_of_improvement(first.values, second.values, errors, zero_shot=zero_shot)
    return _estimate(found)


def _estimate(interval: Interval) -> Estimate:
    return {"value": interval.value, "low": interval.low, "high": interval.high}
