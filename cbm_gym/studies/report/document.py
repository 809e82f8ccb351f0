"""Write a run's report, figures and tables. All come from the results document alone."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import groupby
from pathlib import Path

from markupsafe import Markup
from matplotlib.collections import PathCollection

from cbm_gym.model.loading import dumps
from cbm_gym.plotting import page, style
from cbm_gym.studies.claims.findings import Case, Cases
from cbm_gym.studies.claims.ranges import CLOSE, FAILS, HOLDS
from cbm_gym.studies.paper_runs import RUNS
from cbm_gym.studies.records import ClaimRecord, Failure, Method, Results, StudyRecord
from cbm_gym.studies.report import paper_figures, tables
from cbm_gym.studies.report.figures import CaptionedFigure
from cbm_gym.studies.report.own_figures import own_study
from cbm_gym.studies.report.tables import Rows, Table
from cbm_gym.studies.shape import SHAPE_MEASURES
from cbm_gym.support.files import csv_text, json_text, write_together
from cbm_gym.support.progress import progress

Files = dict[str, bytes | str]  # by their path in the output folder

_FIGURES: dict[str, Callable[[Cases], Iterable[CaptionedFigure]]] = {
    "base": paper_figures.base,
    "process": paper_figures.process,
    "mean": partial(paper_figures.levels, what="means", part="a"),
    "variance": partial(paper_figures.levels, what="variances", part="b"),
    "copula": paper_figures.copula,
    "repair": paper_figures.repair,
    "cost": paper_figures.cost,
}
_SETTINGS: dict[str, Callable[[Cases], Table]] = {
    "process": tables.processes,
    "mean": partial(tables.levels, what="mean"),
    "variance": partial(tables.levels, what="variance"),
    "copula": tables.copulas,
    "cost": tables.costs,
}
_TONES: dict[str, page.Tone] = {HOLDS: "good", FAILS: "bad", CLOSE: "unsure"}
_STATEMENT = Markup('<div style="min-width:14rem"><b>{}</b><br><small><i>{}.</i> {}</small></div>')


def write_outputs(results: Results, folder: Path) -> None:
    """Nothing is written until all is drawn, so an interruption leaves an earlier report whole."""
    files: Files = {
        "results.json": json_text(results, indent=None),
        "optima.csv": csv_text(tables.optima_csv(results)),
        "curves.csv": csv_text(tables.curves_csv(results)),
    }
    sections = [_failures(results["failures"])] if results["failures"] else []
    if results["claims"]:
        files["claims.csv"] = csv_text(tables.claims_csv(results))
        sections.append(_claims(results["claims"]))
    with style.styled():
        names = progress(results["studies"], description="figures", unit="study")
        sections += [_study(results, name, files) for name in names]
        sections += _sample_size(results["studies"], files)
    sections.append(_method(results))
    title, lead = "Sensitivity study", "The best interval, its cost and its policy, case by case."
    if any(study["from_paper"] for study in results["studies"].values()):
        title = "The paper, reproduced"
        lead = "The studies of Xu et al. (2021) solved afresh, and a verdict on each claim."
    files["report.html"] = page.page(title, lead, sections)
    write_together({folder / name: contents for name, contents in files.items()})


def _cases(study: StudyRecord) -> Cases:
    method: Method = "paper" if study["from_paper"] else "continuous"
    return {label: Case(stored, method) for label, stored in study["cases"].items()}


def _table(rows: Rows, caption: str = "") -> str:
    lines = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in rows[1:]]
    return page.table(rows[0], lines, caption=caption)


def _picture(drawn: CaptionedFigure, files: Files) -> str:
    for suffix in ("pdf", "png"):
        files[f"figures/{drawn.name}.{suffix}"] = style.render(drawn.figure, suffix)
    for dots in drawn.figure.findobj(PathCollection):  # as vectors they would swell the page
        dots.set_rasterized(True)
    return page.picture(drawn.figure, drawn.name, drawn.caption, caption=drawn.caption, pdf=False)


def _failures(failures: list[Failure]) -> page.Section:
    rows = [[each["study"], each["case"], each["error"]] for each in failures]
    note = "These cases failed. A study of the paper that lacks one has no figures or verdicts."
    table = page.table(["Study", "Case", "Error"], rows, text_columns=(0, 1, 2))
    return page.Section("Failures", [page.note(note, "bad"), table])


def _claims(claims: list[ClaimRecord]) -> page.Section:
    counts = Counter(claim["verdict"] for claim in claims)
    blocks = [
        page.cards((v.capitalize(), str(counts[v]), f"of {len(claims)} claims") for v in _TONES),
        page.paragraph(
            "A claim holds if it is true wherever within their errors the figures lie, and fails "
            "if it is false wherever they lie. The verdict and its evidence are on the paper's "
            "own grid; beside it is the verdict in the continuous model. The last column is the "
            "share of runs at the paper's sample size that would show the claim."
        ),
    ]
    header = ["Claim, measure and evidence", "Verdict", "Continuous", "At 10,000 paths"]
    for section, own in groupby(claims, lambda claim: claim["section"]):
        rows = [_claim_row(claim) for claim in own]
        blocks += [page.heading(f"Section {section}"), page.table(header, rows)]
    return page.Section("Claims", blocks)


def _claim_row(claim: ClaimRecord) -> list[str]:
    statement = _STATEMENT.format(claim["claim"], claim["measure"], claim["evidence"])
    verdicts, share = (claim["verdict"], claim["continuous_verdict"]), claim["share_of_paper_runs"]
    badges = [page.badge(verdict, _TONES[verdict]) for verdict in verdicts]
    return [statement, *badges, "" if share is None else f"{share:.0%}"]


def _study(results: Results, name: str, files: Files) -> page.Section:
    study = results["studies"][name]
    cases, optima = _cases(study), tables.optima(study)
    caption = "Brackets span the intervals whose cost cannot be told from the best."
    if any(tables.at_edge(case.result) for case in cases.values()):
        caption += " " + tables.EDGE_NOTE
    blocks = [_table(optima, caption)]
    if not study["from_paper"] and cases:
        position = list(results["studies"]).index(name) + 1
        blocks += [_picture(drawn, files) for drawn in own_study(cases, position, name)]
        label, first = next(iter(cases.items()))
        blocks.append(page.details(f"The scenario at {label}", page.code(dumps(first.scenario))))
    elif not any(failure["study"] == name for failure in results["failures"]):
        blocks += [_picture(drawn, files) for drawn in _FIGURES[name](cases)]
        if name in _SETTINGS:
            table = _SETTINGS[name](cases)
            files[f"tables/{table.name}.csv"] = csv_text(table.rows)
            blocks.append(_table(table.rows, table.caption))
        blocks.append(page.details("The shape of each policy", _table(tables.shapes(cases))))
    return page.Section(study["title"], blocks)


def _sample_size(studies: Mapping[str, StudyRecord], files: Files) -> list[page.Section]:
    shown = [studies[name] for name in ("base", "process") if name in studies]
    cases = {label: case for study in shown for label, case in _cases(study).items()}
    if not cases:
        return []
    text = (
        "The paper estimates its transitions from 10,000 paths for each start state and interval. "
        "The cost is so flat near its minimum that this noise decides which interval comes out "
        "best. Our solver shares one far larger sample of paths among all states and intervals, "
        f"so the {RUNS:,} runs below are not solved again. Each adds to our cost at every interval "
        "an independent normal error, with the deviation that the paper's sampling has to first "
        "order: the root of the sum over states of (discounted visits)² × the variance of one "
        "path's cost to go ÷ 10,000."
    )
    picture = _picture(paper_figures.best_interval_by_seed(cases), files)
    return [page.Section("Sample size", [page.paragraph(text), picture])]


def _method(results: Results) -> page.Section:
    versions = ", ".join(f"{name} {number}" for name, number in results["versions"].items())
    texts = [
        "A cost is the expected discounted cost from a new system, inspections included, and ± is "
        "the half-width of its 95% interval. A bar in a figure shows that error, or the intervals "
        "tied with the best."
    ]
    if any(study["from_paper"] for study in results["studies"].values()):
        measures = " ".join(f"“{n.replace('_', ' ')}” is {t}." for n, t in SHAPE_MEASURES.items())
        texts += [
            "Figures and verdicts use the paper's grid, and their errors cover sampling. That "
            "grid counts a level within half a cell of the threshold as failed, which overstates "
            "the cost. The continuous optimum does not, and its error covers its own grid too.",
            f"Four measures describe a policy's shape. {measures} The error of each is 1.25 times "
            "its largest change over three other seeds, the tied intervals and another mesh.",
            "For like components the solver symmetrises the sampled distribution, so the claims "
            "of symmetry check its arithmetic and not the sampling.",
        ]
    texts += [
        "Beside this page, figures/ holds each figure as PDF and PNG, and results.json and the CSV "
        "files hold the numbers.",
        f"Seed {results['seed']}. Made with {versions}.",
    ]
    return page.Section("Method", [page.paragraph(text) for text in texts])
