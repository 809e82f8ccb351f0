"""What `compare` prints."""

import textwrap

from cbm_gym.comparison.records import Results, Row, ScenarioRecord, Work
from cbm_gym.comparison.report import summary, tables, words
from cbm_gym.comparison.report.tables import Table
from cbm_gym.comparison.report.tracks import first_rows, is_users, labels_of
from cbm_gym.support.formatting import text_table

_WIDTH = 100


def as_text(results: Results) -> str:
    blocks, rows = [], first_rows(results)
    if results.get("summary"):
        blocks.append(f"{summary.title(results)}\n{_table(summary.summary_rows(results, _name))}")
    if summary.is_brief(results):
        blocks += map(_table, summary.overview_parts(results, _name))
        blocks.append(_paragraph(summary.overview_caption(results)))
    blocks += [_scenario(each, results) for each in results["scenarios"]]
    only = None if results.get("summary") else results["scenarios"][0]
    if over_seeds := only["over_seeds"] if only else results["overall"]:
        fresh = [row for row in only["policies"] if not row.get("published")] if only else []
        blocks.append(_table(tables.run_rows(fresh)))
        blocks.append(_table(tables.chance_rows(over_seeds, rows)))
    if over_seeds or any(map(is_users, rows.values())):
        blocks.append(_table(summary.difference_rows(results)))
    notes = [*words.scored_with(results), *words.left_out(results)]
    blocks.append("\n".join(map(_paragraph, notes)))
    blocks.append("± is the half-width of a 95% interval; brackets hold its ends.")
    return "\n\n".join(filter(None, blocks))


def reuse_text(work: Work) -> str:
    """How many runs were taken from the store, if any were."""
    if not work["reused"]:
        return ""
    text = f"Reused {work['reused']} of {work['runs']} runs from the output folder."
    if unchecked := work.get("unchecked"):
        text += (
            f" For {unchecked} of them your function takes too long to call again, so only the "
            "files that it opened from Python were checked."
        )
    return textwrap.fill(f"{text} --redo runs all afresh.", _WIDTH, break_on_hyphens=False)


def _scenario(scenario: ScenarioRecord, results: Results) -> str:
    labels = labels_of(results)
    lines = [
        f"  {labels.get(each['name'], each['name'])} FAILED: {each['error']}"
        for each in scenario["failures"]
    ]
    lines += map(_paragraph, words.doubts(scenario))
    if summary.is_brief(results):
        return "\n".join([scenario["name"], *lines]) if lines else ""
    heading = f"{scenario['name']}: {tables.reference_text(scenario['reference'])}"
    lines += map(_paragraph, words.gauge(scenario))
    return "\n".join(filter(None, [heading, _table(tables.gap_rows(scenario, _name)), *lines]))


def _name(row: Row) -> str:
    """The label, and where that does not show it, the name to give `--policy`."""
    label, name = row["label"], row["name"]
    return label if is_users(row) or name == label.lower() else f"{label} [{name}]"


def _table(rows: Table) -> str:
    """Nothing, for a header alone. A row of one cell is the heading of a group."""
    header, *body = rows
    if not body:
        return ""
    indent = "  " if any(len(cells) == 1 for cells in body) else ""
    full = [[indent + cells[0], *cells[1:]] for cells in body if len(cells) > 1]
    lines = iter(text_table([header, *full], tables.text_columns(rows)).split("\n"))
    return "\n".join(f"  {cells[0]}:" if len(cells) == 1 else next(lines) for cells in rows)


def _paragraph(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, _WIDTH - 2), "  ")
