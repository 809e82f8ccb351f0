"""Write the tables and pictures of docs/reference/leaderboard.md. An interrupted run resumes.

It scores the rules, and trains nothing: the agents' rows are the runs that `run_leaderboard.py` has
published so far.
"""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import true_ranges
from docs_pages import DOCS, rewrite
from run_leaderboard import DRAWN_EPISODES
from scaling_picture import scaling_figure

from cbm_gym import baselines, compare
from cbm_gym.agents.settings import AGENTS
from cbm_gym.comparison.builtin import why_unfit
from cbm_gym.comparison.records import Range, Results, Row, ScenarioRecord, Summary, gap_of, grouped
from cbm_gym.comparison.report import curves, tables, tracks, words
from cbm_gym.comparison.suites import SUITES
from cbm_gym.model.presets import PRESETS
from cbm_gym.plotting.style import save_figure
from cbm_gym.support.formatting import markdown_table, percent, with_error

PRESET_SUITES = ("exact", "large", "hard", "poisson")
_RULES = ("memoryless", "risk", "threshold", "threshold_per_kind", "paper", "never")
_ORDER = ("mlp_ppo", "mlp_dqn", "ppo", "dqn", "best_known", *_RULES, "context_rule")
_SEEDS = "Seeds"


class Scores(NamedTuple):
    presets: Results
    full: Results  # the drawn systems, with every agent but the zero-shot one that sees less
    structure: Results  # the drawn systems, for that agent


class Entry(NamedTuple):
    """One policy's line in a table."""

    rows: dict[str, Row]  # by scenario
    summary: Summary | None

    @property
    def first(self) -> Row:
        return next(iter(self.rows.values()))


def score(
    out: Path | None,
    presets: Sequence[str],
    drawn: Sequence[str] = SUITES["drawn"],
    episodes: int | None = None,
    workers: int | None = None,
) -> Scores:
    """Score the rules beside the published runs, and keep the scores and reports in `out`."""

    def scored(scenarios: Sequence[str], policies: list[str], context: str | None) -> Results:
        return compare(
            scenarios,
            policies,
            episodes=episodes or (DRAWN_EPISODES if context else None),
            published=True,
            pretrained=context is None,
            zero_shot=context,
            out=out and out / ("drawn" if context else "presets"),
            workers=workers,
        )

    rules = [name for name in _RULES if not all(why_unfit(name, PRESETS[p]) for p in presets)]
    with warnings.catch_warnings():
        # The page shows which runs are missing.
        warnings.filterwarnings("ignore", "no runs have been published")
        return Scores(
            scored(presets, ["best_known", *AGENTS, *rules], None),
            scored(drawn, ["context_rule"], "full"),
            scored(drawn, ["context_rule"], "structure"),
        )


def write_leaderboard(scores: Scores, docs: Path) -> None:
    """Write the page and its pictures into `docs`."""
    if any(results["work"]["failed"] for results in scores):
        raise ValueError("some runs failed, so the page stays as it is; see their report.html")
    scenarios = scores.presets["scenarios"]
    seconds = {each["name"]: _reference_seconds(each["name"]) for each in scenarios}
    save_figure(scaling_figure(scenarios, seconds), docs / "images" / "scaling.png")
    parts = {
        suite: _suite_table([each for each in scenarios if each["name"] in SUITES[suite]])
        for suite in PRESET_SUITES
    }
    for each in scenarios:
        if sentences := words.gauge(each):
            parts["hard"] += f"\n\n`{each['name']}`: {' '.join(sentences)}"
    parts["drawn"] = _drawn_part(scores, docs)
    parts["ranges"] = true_ranges.table(scenarios)
    parts["references"] = _reference_table(scenarios, seconds)
    rewrite("reference/leaderboard.md", parts, docs)


def _entries(scenarios: Sequence[ScenarioRecord], summaries: Sequence[Summary] = ()) -> list[Entry]:
    rows: dict[str, dict[str, Row]] = {}
    for scenario in scenarios:
        for row in scenario["policies"]:
            rows.setdefault(row["name"], {})[scenario["name"]] = row
    by_name = {summary["name"]: summary for summary in summaries}
    # A name may be qualified, as in "mlp_ppo (per system)".
    names = sorted(rows, key=lambda name: _ORDER.index(name.split()[0]))
    return [Entry(rows[name], by_name.get(name)) for name in names]


def _by_track(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    groups = grouped((tracks.track_of(entry.first), entry) for entry in entries)
    return {track: groups[track] for track in sorted(groups, key=tracks.rank)}


def _suite_table(scenarios: Sequence[ScenarioRecord]) -> str:
    """A column for each preset, and a row for each policy."""
    names = [scenario["name"] for scenario in scenarios]
    table = [["Gap (%)", *(f"`{name}`" for name in names), _SEEDS, tables.TRAINING]]
    table.append(["*Range of the optimum*", *(_range(s["reference"]) for s in scenarios), "", ""])
    for track, entries in _by_track(_entries(scenarios)).items():
        table.append([f"**{tracks.heading(track)}**"] + [""] * (len(table[0]) - 1))
        for entry in entries:
            cells = [_gap_cell(entry, name, entries) for name in names]
            table.append([entry.first["label"], *cells, *_training(entry)])
    return markdown_table(table, (0, len(names) + 2))


def _gap_cell(entry: Entry, scenario: str, rivals: Sequence[Entry] = ()) -> str:
    """The gap, in bold if its interval overlaps that of the best of several `rivals`."""
    if scenario not in entry.rows:
        return "–"
    text = tables.gap_text(entry.rows[scenario]).replace(" ", "\N{NO-BREAK SPACE}")
    gaps = [gap_of(rival.rows[scenario]) for rival in rivals if scenario in rival.rows]
    gap, error = gap_of(entry.rows[scenario])
    return f"**{text}**" if len(gaps) > 1 and gap - error <= sum(min(gaps)) else text


def _training(entry: Entry) -> list[str]:
    """The number of seeds on each scenario, and what one run took. A rule has neither."""
    trainings = [row["training"] for row in entry.rows.values() if "training" in row]
    if not trainings:
        return ["", ""]
    counts = sorted({len(row["runs"]) for row in entry.rows.values()})
    steps, seconds = [t["steps"] for t in trainings], [t["cpu_seconds"] for t in trainings]
    seeds = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
    return [seeds, tables.training_text(steps, seconds, [])]


def _drawn_part(scores: Scores, docs: Path) -> str:
    scenarios, unseen = scores.full["scenarios"], scores.structure
    entries = _entries(scenarios, scores.full["summary"] or []) + [
        entry
        for entry in _entries(unseen["scenarios"], unseen["summary"] or [])
        if entry.first.get("context") == "structure"
    ]
    entries = [entry for group in _by_track(entries).values() for entry in group]
    header = ["Policy", tables.TRACK, "Interquartile mean gap (%)", "Worst gap", "Systems"]
    overall = [[*header, _SEEDS, tables.TRAINING]]
    for entry in entries:
        name = [entry.first["label"], tracks.track_of(entry.first)]
        systems = f"{len(entry.rows)} of {len(scenarios)}"
        overall.append([*name, *_over_systems(entry), systems, *_training(entry)])
    each = [["Gap (%)", *(tracks.label_with_track(entry.first) for entry in entries)]]
    each += [[f"`{s['name']}`", *(_gap_cell(e, s["name"]) for e in entries)] for s in scenarios]
    paragraphs = [markdown_table(overall, (0, 1, 3, 6))]
    complete = [list(entry.rows.values()) for entry in entries if len(entry.rows) == len(scenarios)]
    if any(map(curves.has_curve, complete)):
        save_figure(curves.learning_curves(scenarios, complete), docs / "images" / "curves.png")
        paragraphs.append("![The gap against the steps of training](../images/curves.png)")
    paragraphs += ["<details><summary>Each system</summary>", markdown_table(each), "</details>"]
    return "\n\n".join(paragraphs)


def _over_systems(entry: Entry) -> list[str]:
    """The interquartile mean and the worst gap. Part of the suite gives neither."""
    if not entry.summary or entry.summary["missing"]:
        return ["–", "–"]
    mean, worst = entry.summary["interquartile_mean"], entry.summary["worst"]
    assert mean and worst
    return [
        tables.interval_text(mean["value"], mean["low"], mean["high"]),
        f"{percent(worst['gap'])} on `{worst['scenario']}`",
    ]


def _reference_seconds(name: str) -> float:
    provenance = baselines.reference(PRESETS[name]).provenance
    return float(provenance["cpu_seconds"] + provenance.get("bound", {}).get("cpu_seconds", 0))


def _range(known: Range) -> str:
    if known["exact"]:
        return "exact"
    return f"{tables.rounded_up(known['cost'] / known['lower_bound'] - 1)}%"


def _reference_table(scenarios: Sequence[ScenarioRecord], seconds: dict[str, float]) -> str:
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
    parser.add_argument("--episodes", type=int, help="per score of a rule (default: by size)")
    parser.add_argument("--workers", type=int, help="the most local processes to use")
    args = parser.parse_args()
    presets = [name for suite in PRESET_SUITES for name in SUITES[suite]]
    write_leaderboard(
        score(args.out, presets, episodes=args.episodes, workers=args.workers), args.docs
    )
