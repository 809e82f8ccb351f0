"""A comparison's numbers as rows and CSV, rounded no finer than their errors."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

from cbm_gym.comparison.records import (
    Difference,
    OverSeeds,
    Range,
    Results,
    Row,
    ScenarioRecord,
    Score,
    Training,
    gap_of,
    grouped,
    is_reference,
)
from cbm_gym.comparison.report.tracks import full_label, heading, is_users, track_of
from cbm_gym.support.files import csv_text
from cbm_gym.support.formatting import Rows, rounded, with_error

Table = list[list[str]]  # the header first
Naming = Callable[[Row], str]

TRAINING, TRACK, _VERDICT = "Training of one run", "Track", "The first is"
_WORDS = (TRAINING, TRACK, _VERDICT, "Worst gap")
_CSV_FIELDS = ("cost", "cost_error", "gap", "gap_error", "plain_cost", "plain_cost_error")


def label_of(row: Row) -> str:
    return row["label"]


def gap_text(row: Row) -> str:
    """The gap in percent, without the sign for it. Over seeds, its interval may be uneven."""
    if ends := row.get("gap_interval"):
        return interval_text(gap_of(row)[0], *ends)
    return gap_with_error(row)


def gap_with_error(score: Score) -> str:
    """The gap and its error in percent, without the sign for it."""
    if score["gap"] is None:
        return "n/a"
    return percent_text(*gap_of(score))


def percent_text(fraction: float, error: float) -> str:
    value, margin = rounded(100 * fraction, 100 * error, most_decimals=3)
    return f"{value} ± {margin}" if (value + margin).strip("0.") else "0"


def interval_text(gap: float, low: float, high: float) -> str:
    """A gap and the ends of its interval in percent, to the digit that a fifth of its width has."""
    precision = 100 * (high - low) / 5
    texts = (rounded(100 * each, precision, most_decimals=3)[0] for each in (gap, low, high))
    return "{} ({} to {})".format(*texts)


def training_text(
    steps: Sequence[int | None], seconds: Sequence[float | None], seeds: Sequence[int | None]
) -> str:
    """As in "1.2M steps, 35 s, seeds 0–4", with a span where the figures differ.

    None stands for what is not known, and is left out.
    """
    parts = [_span(steps, _short_count, " steps"), _span(seconds, _short_time, " s")]
    known = sorted({seed for seed in seeds if seed is not None})
    if len(known) == 1:
        parts.append(f"seed {known[0]}")
    elif known:
        in_a_row = known[-1] - known[0] == len(known) - 1
        parts.append("seeds " + (_span(known, str) if in_a_row else ", ".join(map(str, known))))
    return ", ".join(filter(None, parts))


def _span(values: Sequence[float | None], show: Callable[[float], str], unit: str = "") -> str:
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):
        return ""
    return "–".join(dict.fromkeys([show(min(known)), show(max(known))])) + unit


def _short_count(number: float) -> str:
    number = float(f"{number:.3g}")
    if number >= 1e6:
        return f"{number / 1e6:g}M"
    return f"{number / 1e3:g}k" if number >= 1e3 else f"{number:g}"


def _short_time(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.2g}"


def seeds_text(rows: Sequence[Row]) -> str:
    """The number of runs behind each of one policy's rows: "1 seed", "5 seeds" or "1–5 seeds"."""
    counts = [len(row["runs"]) for row in rows]
    return _span(counts, str, " seeds" if max(counts) > 1 else " seed")


def with_training(table: Table, trainings: Sequence[Training | None]) -> Table:
    """The table with a last column for the policies that learned, if any did."""
    texts = [
        training_text([own["steps"]], [own["cpu_seconds"]], own["seeds"]) if own else ""
        for own in trainings
    ]
    if not any(texts):
        return table
    return [[*cells, text] for cells, text in zip(table, [TRAINING, *texts], strict=True)]


def in_parts(table: Table, count: int) -> list[Table]:
    """At most so many tables of about equal width, which each repeat the first column."""
    columns = len(table[0])
    width = math.ceil((columns - 1) / count)
    starts = range(1, columns, width)
    return [[[cells[0], *cells[start : start + width]] for cells in table] for start in starts]


def text_columns(rows: Rows) -> list[int]:
    """The columns that hold words."""
    return [i for i, title in enumerate(rows[0]) if i == 0 or title in _WORDS]


def rounded_up(fraction: float) -> str:
    """In percent, without the sign for it, so that an upper bound is still one."""
    return f"{math.ceil(1000 * fraction) / 10:.1f}"


def lower_bound_text(reference: Range) -> str:
    """Rounded down, so that it is still a bound."""
    bound = reference["lower_bound"]
    decimals = max(0, 3 - math.floor(math.log10(bound))) if bound > 0 else 0
    return f"{math.floor(bound * 10**decimals) / 10**decimals:,.{decimals}f}"


def reference_text(reference: Range) -> str:
    cost = with_error(reference["cost"], reference["error"])
    if reference["exact"]:
        return f"gaps are to the exact optimum, {cost}"
    return (
        f"gaps are to the best-known policy, {cost}, not to the optimum; "
        f"no policy costs less than {lower_bound_text(reference)}"
    )


def gap_rows(scenario: ScenarioRecord, name: Naming = label_of) -> Table:
    """One scenario's table, cheapest first."""
    exact, rows = scenario["reference"]["exact"], scenario["policies"]
    bound = [] if exact else ["True gap at most (%)"]
    table = [["Policy", TRACK, "Gap (%)", *bound, "Cost", "Plain estimate"]]
    for row in rows:
        at_most = "n/a" if row["gap_at_most"] is None else rounded_up(row["gap_at_most"])
        table.append(
            [
                name(row) + _remark(row),
                track_of(row),
                gap_text(row),
                *([] if exact else [at_most]),
                with_error(row["cost"], row["cost_error"]),
                with_error(row["plain_cost"], row["plain_cost_error"]),
            ]
        )
    return with_training(table, [row.get("training") for row in rows])


def _remark(row: Row) -> str:
    remarks = [seeds_text([row])] if len(row["runs"]) > 1 else []
    if row.get("published") and "published" not in row["label"]:
        remarks.append("published")
    return f" ({', '.join(remarks)})" if remarks else ""


def difference_rows(
    differences: Sequence[Difference], scenarios: Sequence[ScenarioRecord]
) -> Table:
    """A group for each of the user's methods, with rivals of its own track first.

    Where there is no such method, the agents take its place. A difference from the reference is
    the gap itself, so it is left out.
    """
    scored = grouped(
        (row["name"], row)
        for each in scenarios
        for row in each["policies"]
        if not is_reference(row, each)
    )
    rows = {name: own[0] for name, own in scored.items()}
    labels = {name: _with_basis(own, len(scenarios)) for name, own in scored.items()}
    subjects = [name for name, row in rows.items() if is_users(row)]
    subjects = subjects or [name for name, row in rows.items() if not row["builtin"]]
    intervals = {}
    for each in differences:
        intervals[each["first"], each["second"]] = each["value"], each["low"], each["high"]
        intervals[each["second"], each["first"]] = -each["value"], -each["high"], -each["low"]
    table = [["Policy", TRACK, "Difference in gap (points)", _VERDICT]]
    for place, name in enumerate(subjects):
        own, earlier = rows[name], subjects[:place]
        rivals = [rows[key] for key in rows if (name, key) in intervals and key not in earlier]
        if rivals:
            table.append([f"{heading(track_of(own))}: {labels[name]} against"])
        for rival in sorted(rivals, key=lambda row: track_of(row) != track_of(own)):
            value, low, high = intervals[name, rival["name"]]
            verdict = "cheaper" if high < 0 else "dearer" if low > 0 else "cannot tell"
            table.append(
                [labels[rival["name"]], track_of(rival), interval_text(value, low, high), verdict]
            )
    return table


def _with_basis(rows: Sequence[Row], scenarios: int) -> str:
    """A policy's label, with its seeds and, where it lacks some scenarios, how many it has."""
    remarks = [] if rows[0]["builtin"] else [seeds_text(rows)]
    if len(rows) < scenarios:
        remarks.append(f"on {len(rows)} of {scenarios}")
    return rows[0]["label"] + (f" ({', '.join(remarks)})" if remarks else "")


def with_true_minus(rows: Rows) -> list[list[str]]:
    """For typesetting: in the numbers under the header, hyphens become minus signs."""
    return [list(rows[0])] + [
        [name, *(re.sub(r"(?<![^ (])-(?=\d)", "−", cell) for cell in cells)]
        for name, *cells in rows[1:]
    ]


def chance_rows(statistics: OverSeeds | None, rows: Mapping[str, Row]) -> Table:
    """The probability that one method's run beats another's."""
    table = [["Outcome", TRACK, "Probability (95% interval)"]]
    for win in statistics["chances_of_beating"] if statistics else []:
        ours, theirs = rows[win["name"]], rows[win["rival"]]
        tracks = " against ".join(dict.fromkeys([track_of(ours), track_of(theirs)]))
        chance = f"{win['value']:.2f} ({win['low']:.2f} to {win['high']:.2f})"
        table.append([f"{full_label(ours)} beats {full_label(theirs)}", tracks, chance])
    return table


def run_rows(rows: Sequence[Row]) -> Table:
    """Each seed of the policies that have several."""
    return [["Agent", TRACK, "Seed", "Gap (%)", "Cost"]] + [
        [
            row["label"],
            track_of(row),
            str(run["seed"]),
            gap_with_error(run),
            with_error(run["cost"], run["cost_error"]),
        ]
        for row in rows
        if len(row["runs"]) > 1
        for run in row["runs"]
    ]


def as_csv(results: Results) -> str:
    """A row for each run, unrounded, with gaps as fractions."""
    header = ["scenario", "exact_reference", "policy", "seed", *_CSV_FIELDS]
    lines: list[list[object]] = [[*header, "label", "track", "context", "steps"]]
    for scenario in results["scenarios"]:
        for row in scenario["policies"]:
            for run in row["runs"]:
                key = [scenario["name"], scenario["reference"]["exact"], row["name"], run["seed"]]
                about = [row["label"], row.get("track"), row.get("context"), run.get("steps")]
                lines.append([*key, *map(run.get, _CSV_FIELDS), *about])
    return csv_text(lines)
