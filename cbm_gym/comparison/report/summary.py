"""Many scenarios at once: the table of methods by scenarios, and one row for each policy."""

import math

from cbm_gym.comparison.records import Results, ScenarioRecord, Summary, is_reference
from cbm_gym.comparison.report import tables, words
from cbm_gym.comparison.report.tables import TRACK, Naming, Table, label_of
from cbm_gym.comparison.report.tracks import by_track, first_rows, heading, in_track_order, track_of
from cbm_gym.support.formatting import percent

MOST_IN_DEPTH = 10  # with more scenarios, only the tables show each one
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
    table = [["Gap (%)", *(["All"] if entries else []), *header]]
    for track, group in by_track(rows[method] for method in methods).items():
        table.append([heading(track)])
        for row in group:
            overall = [_mean_text(entries[row["name"]])] if entries else []
            table.append([name(row), *overall, *(_cell(each, row["name"]) for each in scenarios)])
    return table


def overview_parts(results: Results, name: Naming = label_of) -> list[Table]:
    """`overview` in parts of about equal width, each of which fits a page."""
    table = overview(results, name)
    count = len(table[0]) - 1
    width = math.ceil(count / math.ceil(count / _MOST_COLUMNS))
    return [
        [[cells[0], *cells[start : start + width]] for cells in table]
        for start in range(1, count + 1, width)
    ]


def overview_caption(results: Results) -> str:
    scenarios = results["scenarios"]
    caption = f"{title(results)}: the gap to the optimum in percent, ± a 95% interval's half-width."
    if not all(each["reference"]["exact"] for each in scenarios):
        caption += " On a scenario marked *, the gap is to the best-known policy."
    if results.get("summary"):
        caption += " “All” is the interquartile mean over all runs and scenarios."
    seeds: dict[str, set[int]] = {}
    for row in (row for each in scenarios for row in each["policies"] if not row["builtin"]):
        seeds.setdefault(row["name"], set()).add(len(row["runs"]))
    if any(max(counts) > 1 for counts in seeds.values()):
        caption += " A method's figure is the interquartile mean of its seeds."
    if single := [
        first_rows(results)[key]["label"] for key, counts in seeds.items() if 1 in counts
    ]:
        caption += f" Figures from a single run, as for {words.listed(single)}, leave out the "
        caption += "spread of seeds."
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
                f"{entry['scenarios']} of {count}",
            ]
        )
    return tables.with_training(table, [entries[row["name"]]["training"] for row in ordered])


def difference_rows(results: Results) -> Table:
    """The differences over all scenarios, or those of the only one."""
    if results.get("summary"):
        return tables.difference_rows(results.get("differences", []), first_rows(results))
    return scenario_differences(results["scenarios"][0])


def scenario_differences(scenario: ScenarioRecord) -> Table:
    """A difference from the reference is the gap itself, so it is left out."""
    rows = {row["name"]: row for row in scenario["policies"] if not is_reference(row, scenario)}
    return tables.difference_rows(scenario.get("differences", []), rows)


def is_brief(results: Results) -> bool:
    """Whether the scenarios are too many to show one by one."""
    return bool(results.get("summary")) and len(results["scenarios"]) > MOST_IN_DEPTH


def _mean_text(entry: Summary) -> str:
    if mean := entry["interquartile_mean"]:
        return tables.percent_text(mean["value"], mean["high"] - mean["value"])
    return "n/a"


def _cell(scenario: ScenarioRecord, name: str) -> str:
    """A cell whose figure lacks some seeds says so, since the failed ones may be the worst."""
    failed = sum(failure["name"] == name for failure in scenario["failures"])
    for row in scenario["policies"]:
        if row["name"] == name:
            return tables.gap_with_error(row) + (f" ({failed} failed)" if failed else "")
    return "FAILED" if failed else "–"
