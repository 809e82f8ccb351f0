"""Many scenarios at once: the table of methods by scenarios, and one row for each policy."""

import math
from collections.abc import Collection

from cbm_gym.comparison.records import (
    Results,
    Row,
    ScenarioRecord,
    Summary,
    all_rows,
    grouped,
    is_reference,
)
from cbm_gym.comparison.report import tables, words
from cbm_gym.comparison.report.tables import TRACK, Naming, Table, label_of
from cbm_gym.comparison.report.tracks import (
    by_track,
    first_rows,
    full_label,
    heading,
    in_track_order,
    track_of,
)
from cbm_gym.support.formatting import percent

MOST_IN_DEPTH = 10  # with more scenarios, only the tables show each one
_ONE_RUN = "†"  # sets such a figure apart, where others have several seeds
_MOST_COLUMNS = 6  # of figures, on a page or in a terminal


def title(results: Results) -> str:
    suite, scenarios = results["settings"].get("suite"), results["scenarios"]
    if suite:
        return f"The suite {suite}, of {len(scenarios)} scenarios"
    return f"All {len(scenarios)} scenarios" if len(scenarios) > 1 else scenarios[0]["name"]


def overview(results: Results, name: Naming = label_of) -> Table:
    """Every gap, as methods by scenarios. A row of one cell names the track of those under it."""
    scenarios, rows = results["scenarios"], first_rows(results)
    entries = {entry["name"]: entry for entry in results.get("summary") or []}
    methods = list(entries) or [
        key for key, row in rows.items() if not is_reference(row, scenarios[0])
    ]
    header = [each["name"] + ("" if each["reference"]["exact"] else "*") for each in scenarios]
    marked = _has_seeds(results)
    table = [["Gap (%)", *(["All"] if entries else []), *header]]
    for track, group in by_track(rows[method] for method in methods).items():
        table.append([heading(track)])
        for row in group:
            cells = [_cell(each, row["name"], marked) for each in scenarios]
            if entries:
                cells.insert(0, _mean_text(entries[row["name"]], marked and not row["builtin"]))
            table.append([name(row), *cells])
    return table


def overview_parts(results: Results, name: Naming = label_of) -> list[Table]:
    """`overview` in parts of about equal width, each of which fits a page."""
    table = overview(results, name)
    return tables.in_parts(table, math.ceil((len(table[0]) - 1) / _MOST_COLUMNS))


def overview_caption(results: Results) -> str:
    scenarios = results["scenarios"]
    caption = f"{title(results)}: the gap to the optimum in percent, ± a 95% interval's half-width."
    if not all(each["reference"]["exact"] for each in scenarios):
        caption += " On a scenario marked *, the gap is to the best-known policy."
    if results.get("summary"):
        caption += " “All” is the interquartile mean over all runs and scenarios."
    methods = grouped((row["name"], row) for row in all_rows(results) if not row["builtin"])
    caption += _training_remarks(methods.values())
    if not _has_seeds(results):
        alone = " Each method has a single run, so its errors leave out the spread of seeds."
        return caption + alone if methods else caption
    by_seeds = grouped((tables.seeds_text(rows), full_label(rows[0])) for rows in methods.values())
    listing = "; ".join(f"{seeds} for {words.listed(own)}" for seeds, own in by_seeds.items())
    caption += f" A method's figure is the interquartile mean of its runs: {listing}."
    if any(len(row["runs"]) == 1 for rows in methods.values() for row in rows):
        caption += f" {_ONE_RUN} marks a figure with a single run on some scenario, so that its"
        caption += " error leaves out that spread of seeds."
    return caption


def summary_rows(results: Results, name: Naming = label_of) -> Table:
    """Each policy's interquartile mean and worst case, by track."""
    rows, count = first_rows(results), len(results["scenarios"])
    entries = {entry["name"]: entry for entry in results["summary"] or []}
    ordered = in_track_order(rows[key] for key in entries)
    table = [["Policy", TRACK, "Interquartile mean gap (%)", "Worst gap", "Scored on"]]
    for row in ordered:
        entry = entries[row["name"]]
        mean, worst = entry["interquartile_mean"], entry["worst"]
        table.append(
            [
                name(row),
                track_of(row),
                tables.interval_text(mean["value"], mean["low"], mean["high"]) if mean else "n/a",
                f"{percent(worst['gap'])} on {worst['scenario']}" if worst else "n/a",
                f"{entry['scenarios']} of {count}" + _uneven_seeds(results, row["name"]),
            ]
        )
    return tables.with_training(table, [entries[row["name"]]["training"] for row in ordered])


def difference_rows(results: Results) -> Table:
    """The differences over all scenarios, or those of the only one."""
    holder = results if results.get("summary") else results["scenarios"][0]
    return tables.difference_rows(holder.get("differences", []), results["scenarios"])


def is_brief(results: Results) -> bool:
    """Whether the scenarios are too many to show one by one."""
    return bool(results.get("summary")) and len(results["scenarios"]) > MOST_IN_DEPTH


def _training_remarks(methods: Collection[list[Row]]) -> str:
    """Unequal budgets and borrowed runs, which the table must disclose when it stands alone."""
    budgets = grouped((_steps_text(rows), full_label(rows[0])) for rows in methods)
    listing = [f"{steps} for {words.listed(own)}" for steps, own in budgets.items() if steps]
    text = f" Training took {'; '.join(listing)}." if len(listing) > 1 else ""
    published = [full_label(rows[0]) for rows in methods if all(r.get("published") for r in rows)]
    if published:
        text += f" The runs of {words.listed(published)} are those published with cbm-gym."
    return text


def _steps_text(rows: list[Row]) -> str:
    steps = [run.get("steps") for row in rows for run in row["runs"]]
    return tables.training_text(steps, [], [])


def _has_seeds(results: Results) -> bool:
    return any(len(row["runs"]) > 1 for row in all_rows(results))


def _uneven_seeds(results: Results, name: str) -> str:
    """The training's column lists every seed of a policy, although a scenario may lack some."""
    rows = [row for row in all_rows(results) if row["name"] == name]
    counts = {len(row["runs"]) for row in rows}
    return f", {tables.seeds_text(rows)}" if len(counts) > 1 else ""


def _mean_text(entry: Summary, marked: bool) -> str:
    if not (mean := entry["interquartile_mean"]):
        return "n/a"
    text = tables.percent_text(mean["value"], mean["high"] - mean["value"])
    return text + _ONE_RUN if marked and entry["seeds"] == 1 else text


def _cell(scenario: ScenarioRecord, name: str, marked: bool) -> str:
    """A cell whose figure lacks some seeds says so, since the failed ones may be the worst."""
    failed = sum(failure["name"] == name for failure in scenario["failures"])
    for row in scenario["policies"]:
        if row["name"] == name:
            mark = _ONE_RUN if marked and len(row["runs"]) == 1 and not row["builtin"] else ""
            return tables.gap_with_error(row) + mark + (f" ({failed} failed)" if failed else "")
    return "FAILED" if failed else "–"
