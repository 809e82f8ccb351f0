"""Write the tables of docs/reference/leaderboard.md and docs/images/scaling.png.

It scores what ships, and trains nothing: other learned rows come from docs/leaderboard-runs.json.
An interrupted run resumes.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from docs_pages import DOCS, rewrite
from scaling_picture import Record, scaling_figure
from score_agents import stored_runs

from cbm_gym import baselines
from cbm_gym.agents.algorithms import ALGORITHMS
from cbm_gym.comparison.comparing import compare
from cbm_gym.comparison.report import tables, words
from cbm_gym.comparison.seeds import interquartile_mean
from cbm_gym.comparison.storage import read_results
from cbm_gym.comparison.suites import SUITES
from cbm_gym.model.loading import load
from cbm_gym.model.presets import PRESETS
from cbm_gym.plotting.style import save_figure
from cbm_gym.support.formatting import markdown_table, percent, with_error

_SCORED = ("exact", "large", "hard")
_RULES = ("memoryless", "risk", "threshold", "threshold_per_kind", "paper", "never")
_POLICIES = ("best_known", "ppo", "dqn", *_RULES)


def score(
    out: Path, presets: Sequence[str], episodes: int | None = None, workers: int | None = None
) -> Record:
    """Score the shipped policies, keeping the runs and a report in `out`."""
    noisy = any(PRESETS[name].noisy for name in presets)
    policies = [name for name in _POLICIES if noisy or name != "memoryless"]
    return compare(presets, policies, episodes=episodes, pretrained=True, out=out, workers=workers)


def write_leaderboard(document: Record, trained: Sequence[Record], docs: Path) -> None:
    """From the results of `score`, and the runs of agents that do not ship."""
    if document["work"]["failed"]:
        raise ValueError("some runs failed, so the page stays as it is; see their report.html")
    for name, cost in {(run["scenario"], run["reference"]) for run in trained}:
        known = baselines.reference(load(name))
        if abs(cost - known.cost) > known.error:
            raise ValueError(
                f"runs on {name} have gaps to an older reference; "
                "run scripts/maintainers/score_agents.py"
            )
    scenarios = document["scenarios"]
    seconds = {each["name"]: _reference_seconds(each["name"]) for each in scenarios}
    alike = [
        each
        for each in scenarios
        if PRESETS[each["name"]].exchangeable and not PRESETS[each["name"]].features
    ]
    figure = scaling_figure(sorted(alike, key=lambda scenario: scenario["n"]), seconds)
    save_figure(figure, docs / "images" / "scaling.png")
    parts = {
        suite: _suite_table([each for each in scenarios if each["name"] in SUITES[suite]], trained)
        for suite in _SCORED
    }
    parts["hard"] += "".join(
        f"\n\n`{each['name']}`: {' '.join(text)}"
        for each in scenarios
        if (text := words.gauge(each))
    )
    parts["drawn"] = _drawn_tables([run for run in trained if run["scenario"] in SUITES["drawn"]])
    rewrite(
        "reference/leaderboard.md",
        parts | {"references": _reference_table(scenarios, seconds)},
        docs,
    )


def _reference_seconds(name: str) -> float:
    provenance = baselines.reference(PRESETS[name]).provenance
    return float(provenance["cpu_seconds"] + provenance.get("bound", {}).get("cpu_seconds", 0))


def _suite_table(scenarios: Sequence[Record], trained: Sequence[Record]) -> str:
    """A column for each preset, and a row for each policy."""
    names = [scenario["name"] for scenario in scenarios]
    rows = [["Gap (%)", *(f"`{name}`" for name in names), "Training of one run"]]
    rows.append(["*Range of the optimum*", *(_range(s["reference"]) for s in scenarios), ""])
    for name in _POLICIES:
        found = [next((p for p in s["policies"] if p["name"] == name), None) for s in scenarios]
        if own := [policy for policy in found if policy]:
            learned = [policy["training"] for policy in own if "training" in policy]
            training = tables.training_text(
                [each["steps"] for each in learned],
                [each["cpu_seconds"] for each in learned],
                [seed for each in learned for seed in each["seeds"]],
            )
            rows.append([own[0]["label"], *map(_gap_cell, found, scenarios), training])
    stock = [run for run in trained if run["scenario"] in names and run["agent"] not in _POLICIES]
    for label, runs in _by_agent(stock).items():
        rows.append([label, *(_seeds_cell(runs, name) for name in names), _training(runs)])
    return markdown_table(rows, (0, len(names) + 1))


def _gap_cell(policy: Record | None, scenario: Record) -> str:
    if policy is None:
        return "–"
    best, text = scenario["policies"][0], _unbroken(tables.gap_text(policy))
    leads = policy["gap"] - policy["gap_error"] <= best["gap"] + best["gap_error"]
    return f"**{text}**" if leads else text


def _seeds_cell(runs: Sequence[Record], scenario: str) -> str:
    """One run's gap with its error, or the median of several with the lowest and the highest."""
    own = [run for run in runs if run["scenario"] == scenario]
    if len(own) < 2:
        return _unbroken(tables.gap_text(own[0])) if own else "–"
    gaps = [run["gap"] for run in own]
    middle, low, high = (percent(pick(gaps))[:-1] for pick in (median, min, max))
    return f"{middle} {_unbroken(f'[{low}, {high}]')}"


def _drawn_tables(trained: Sequence[Record]) -> str:
    if not (agents := _by_agent(trained)):
        return "No agent has been scored on these systems."
    systems = SUITES["drawn"]
    rows = [["Gap", "Systems", "Interquartile mean", "Median", "Worst", "Training of one run"]]
    for label, runs in agents.items():
        gaps: dict[str, list[float]] = {}
        for run in runs:
            gaps.setdefault(run["scenario"], []).append(run["gap"])
        typical = {name: median(own) for name, own in gaps.items()}
        worst = max(typical, key=typical.__getitem__)
        figures = [
            percent(interquartile_mean(list(gaps.values())).value),
            percent(median(typical.values())),
            f"{percent(typical[worst])} on `{worst}`",
        ]
        rows.append([label, f"{len(gaps)} of {len(systems)}", *figures, _training(runs)])
    each = [[f"`{name}`", *(_seeds_cell(r, name) for r in agents.values())] for name in systems]
    return (
        f"{markdown_table(rows, (0, 5))}\n\n<details><summary>Each system</summary>\n\n"
        f"{markdown_table([['Gap (%)', *agents], *each])}\n\n</details>"
    )


def _by_agent(runs: Sequence[Record]) -> dict[str, list[Record]]:
    names = sorted({run["agent"] for run in runs}, key=list(ALGORITHMS).index)
    return {ALGORITHMS[name].label: [r for r in runs if r["agent"] == name] for name in names}


def _training(runs: Sequence[Record]) -> str:
    return tables.training_text(
        *([run[key] for run in runs] for key in ("steps", "seconds", "seed"))
    )


def _range(known: Record) -> str:
    if known["exact"]:
        return "exact"
    return f"{tables.rounded_up(known['cost'] / known['lower_bound'] - 1)}%"


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _reference_table(scenarios: Sequence[Record], seconds: dict[str, float]) -> str:
    rows = []
    for scenario in scenarios:
        known, bound = scenario["reference"], ["–", "–"]
        if not known["exact"]:
            bound = [tables.lower_bound_text(known), _range(known)]
        rows.append(
            [
                f"`{scenario['name']}`",
                "optimum" if known["exact"] else "best known",
                with_error(known["cost"], known["error"]),
                *bound,
                f"{seconds[scenario['name']]:,.1f}",
                f"{scenario['episodes']:,}",
            ]
        )
    header = ["Preset", "Reference", "Cost", "Lower bound", "Range", "Seconds", "Episodes per gap"]
    return markdown_table([header, *rows], (0, 1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", type=Path, default=DOCS)
    parser.add_argument("--out", type=Path, default=Path("results/leaderboard"))
    parser.add_argument("--episodes", type=int, help="per score (default: by size)")
    parser.add_argument("--workers", type=int, help="the most local processes to use")
    parser.add_argument(
        "--reuse", action="store_true", help="take the last run's scores as they are"
    )
    args = parser.parse_args()
    if args.reuse:
        results = read_results(args.out / "results.json")
    else:
        presets = [name for suite in _SCORED for name in SUITES[suite]]
        results = score(args.out, presets, args.episodes, args.workers)
    write_leaderboard(results, stored_runs(), args.docs)
