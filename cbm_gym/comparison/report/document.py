"""The page: a summary, every gap, each scenario in depth, and how the numbers were made."""

from markupsafe import Markup

from cbm_gym.comparison.records import Failure, Results, ScenarioRecord, rows_with_gaps
from cbm_gym.comparison.report import charts, curves, summary, tables, words
from cbm_gym.comparison.report.in_depth import in_depth
from cbm_gym.comparison.report.latex import as_latex
from cbm_gym.comparison.report.method import method_section
from cbm_gym.comparison.report.tables import Table, chance_rows
from cbm_gym.comparison.report.tracks import first_rows, labels_of
from cbm_gym.comparison.report.zero_shot import zero_shot_section
from cbm_gym.plotting import page

_MOST_NAMED = 4  # scenarios, in the page's first sentence


def gap_report(results: Results) -> str:
    scenarios = results["scenarios"]
    parts = [
        ("Summary", _summary(results)),
        ("Zero-shot", zero_shot_section(results)),
        ("Gaps", _gaps(results)),
        ("Differences", _differences(results)),
    ]
    if not summary.is_brief(results):
        parts += [(each["name"], in_depth(each)) for each in scenarios if each["policies"]]
    parts.append(("Method", method_section(results)))
    sections = [page.Section(title, blocks) for title, blocks in parts if blocks]
    return page.page("Policy gaps", _lead(scenarios), sections)


def _lead(scenarios: list[ScenarioRecord]) -> str:
    names = [scenario["name"] for scenario in scenarios]
    where = words.listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} scenarios"
    rivals = dict.fromkeys(
        "the exact optimum" if scenario["reference"]["exact"] else "the best-known policy"
        for scenario in scenarios
    )
    return f"How much more each maintenance policy costs than {' or '.join(rivals)}, on {where}."


def _table(rows: Table) -> Markup:
    body = tables.with_true_minus(rows)[1:]
    return page.table(rows[0], body, text_columns=tables.text_columns(rows))


def _gap_table(scenario: ScenarioRecord) -> Markup:
    """The track and the training go under each name, so that the table fits beside its chart."""
    header, *rows = tables.with_true_minus(tables.gap_rows(scenario))
    small = [at for at, title in enumerate(header) if title in (tables.TRACK, tables.TRAINING)]
    large = [at for at in range(1, len(header)) if at not in small]
    named = Markup('{}<small class="training">{}</small>')
    body = [
        [
            named.format(cells[0], "; ".join(cells[at] for at in small if cells[at])),
            *(cells[at] for at in large),
        ]
        for cells in rows
    ]
    return page.table([header[0], *(header[at] for at in large)], body)


def _summary(results: Results) -> list[str]:
    scenarios, blocks = results["scenarios"], list[str]()
    if len(summary.overview(results)) > 1:
        blocks += map(_table, summary.overview_parts(results))
        blocks.append(page.aside(f"{summary.overview_caption(results)} {words.TRACKS}"))
    blocks += map(page.note, words.scored_with(results))
    blocks += map(page.aside, words.left_out(results))
    if results.get("summary"):
        profile = page.picture(
            charts.performance_profile(results),
            "performance-profile",
            "For each policy, the share of its runs whose gap is at most a given one",
            caption="Up and to the left is better. A curve that ends below 100% lacks scores.",
        )
        blocks += [
            page.heading(summary.title(results)),
            _table(summary.summary_rows(results)),
            page.aside(words.SUMMARY),
            page.gallery([*curves.pictures(scenarios, "learning-curves"), profile], columns=2),
        ]
    return blocks + _for_a_paper(results)


def _for_a_paper(results: Results) -> list[str]:
    latex = as_latex(results)
    offer = Markup("Save the tables as {} or every run as {}. Each figure has its own PDF.").format(
        page.download("LaTeX", "gaps.tex", latex.encode()),
        page.download("CSV", "gaps.csv", tables.as_csv(results).encode("utf-8-sig")),
    )
    return [
        page.heading("For your paper"),
        page.paragraph(offer),
        page.details("Show the LaTeX", page.code(latex)),
    ]


def _scenario_gaps(scenario: ScenarioRecord, *, chart: bool) -> list[str]:
    name, exact = scenario["name"], scenario["reference"]["exact"]
    reference = f"The {tables.reference_text(scenario['reference'])}."
    pair: list[str] = [_gap_table(scenario)] if scenario["policies"] else []
    if chart and rows_with_gaps(scenario):
        description = f"Each policy's gap on {name}, with its 95% interval"
        figure = charts.gap_chart(scenario)
        caption = "Markers hide the narrowest intervals. Ticks under a bar are single seeds."
        pair.insert(0, page.picture(figure, f"{name}-gaps", description, caption=caption))
    return [
        page.paragraph(reference) if exact else page.note(f"{reference} {words.BOUND}", "unsure"),
        page.beside(*pair),
        *map(page.note, words.gauge(scenario)),
    ]


def _gaps(results: Results) -> list[str]:
    brief = summary.is_brief(results)
    more = "For one scenario's pictures, run compare on it alone."
    blocks: list[str] = [page.aside(more)] if brief else []
    for scenario in results["scenarios"]:
        name, exact = scenario["name"], scenario["reference"]["exact"]
        kind = page.badge("exact optimum", "good") if exact else page.badge("best known", "unsure")
        title, own = Markup("{} {}").format(name, kind), _scenario_gaps(scenario, chart=not brief)
        if brief:
            blocks.append(page.details(title, page.paragraph(words.system(scenario)), *own))
        else:
            blocks += [page.heading(title), *own]
        blocks += [page.note(doubt, "unsure") for doubt in words.doubts(scenario)]
        blocks += [_failure(each, labels_of(results)) for each in scenario["failures"]]
    return blocks


def _failure(failure: Failure, labels: dict[str, str]) -> Markup:
    label = labels.get(failure["name"], failure["name"])
    seed = "" if failure["seed"] is None else f" with seed {failure['seed']}"
    message = page.note(f"{label} failed{seed}: {failure['error']}", "bad")
    if not failure["traceback"]:
        return message
    return message + page.details("Traceback", page.code(failure["traceback"]))


def _differences(results: Results) -> list[str]:
    """Differences and statistics over seeds: first over all scenarios, and then on each."""
    rows, scenarios, blocks = first_rows(results), results["scenarios"], list[str]()
    if results.get("summary"):
        blocks += _tables(summary.difference_rows(results), chance_rows(results["overall"], rows))
    for each in scenarios:
        differences = tables.difference_rows(each.get("differences", []), [each])
        own = _tables(differences, chance_rows(each["over_seeds"], rows))
        if each_seed := _tables(tables.run_rows(each["policies"])):
            own.append(page.details("Each seed", *each_seed))
        blocks += [page.details(each["name"], *own)] if own and len(scenarios) > 1 else own
    texts = [words.DIFFERENCES]
    if any(scenario["over_seeds"] for scenario in scenarios):
        texts += [words.SEEDS, words.IMPROVEMENT]
    return [*map(page.paragraph, texts), *blocks] if blocks else []


def _tables(*found: Table) -> list[str]:
    """Those that hold more than a header."""
    return [_table(table) for table in found if len(table) > 1]
