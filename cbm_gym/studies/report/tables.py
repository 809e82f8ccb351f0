"""The paper's Tables 1 to 4, and the results as rows for people and for CSV."""

import math
from typing import Any, NamedTuple

from cbm_gym.model.records import to_table
from cbm_gym.model.scenario import COST_PARTS
from cbm_gym.studies.claims.findings import Case, Cases
from cbm_gym.studies.moments import skewness_and_kurtosis, tail_dependence
from cbm_gym.studies.paper_runs import usual_range
from cbm_gym.studies.records import METHODS, Results, StudyRecord, Sweep
from cbm_gym.studies.report.names import SYMBOLS, pretty
from cbm_gym.studies.shape import SHAPE_MEASURES, SHAPE_TITLES

Rows = list[list[Any]]  # of text and numbers


class Table(NamedTuple):
    """`rows` starts with the header. `name` is that of its CSV file."""

    name: str
    caption: str
    rows: Rows


def copulas(cases: Cases) -> Table:
    rows: Rows = [["Copula", "τ", "Parameter", "Lower tail", "Upper tail", "τ at time 1.2", "±"]]
    for case in cases.values():
        copula, kept = case.scenario.copula, case.surviving_tau
        exact = [copula.kendall_tau, copula.parameter, *tail_dependence(copula)]
        measured = round(kept.value, 3) + 0, round(kept.errors[1], 3)  # adding 0 turns −0 into 0
        rows.append([pretty(copula.family), *exact, *measured])
    caption = "Table 1. Each copula's parameter and tail dependence, and the τ that survives."
    return Table("table-1", caption, rows)


def processes(cases: Cases) -> Table:
    rows: Rows = [["Process", "Parameters", "Mean", "Variance", "Skewness", "Excess kurtosis"]]
    for name in ("wiener", "gamma", "ig"):
        process = cases[f"{name}-{name}"].scenario.components[0].process
        values = ", ".join(f"{k} {v:.4g}" for k, v in to_table(process).items() if k != "family")
        moments = [process.mean_rate, process.variance_rate, *skewness_and_kurtosis(process)]
        rows.append([pretty(name), values, *moments])
    return Table("table-2", "Table 2. The increment of each process over t = 1.", rows)


def levels(cases: Cases, what: str) -> Table:
    rows: Rows = [["Level", "Shape α", "Rate β", "Mean", "Standard deviation", "Variance"]]
    for name in ("low", "base", "high"):
        process = cases[f"{name}-{name}"].scenario.components[0].process
        values, variance = to_table(process), process.variance_rate
        spread = [math.sqrt(variance), variance]
        rows.append([name, values["shape"], values["rate"], process.mean_rate, *spread])
    return Table(f"table-3-{what}", f"Table 3. The levels of the {what}, over t = 1.", rows)


def costs(cases: Cases) -> Table:
    rows: Rows = [["Level", *(f"{name} ({symbol})" for name, symbol in SYMBOLS.items())]]
    for level in ("low", "base", "high"):
        chosen = {name: cases.get(f"{name}-{level}", cases["base"]) for name in SYMBOLS}
        rows.append([level, *(getattr(c.scenario.costs, name) for name, c in chosen.items())])
    return Table("table-4", "Table 4. The levels of the five costs.", rows)


def optima(study: StudyRecord) -> Rows:
    """Each case's best interval and cost, in words; for the paper's, under both methods."""
    rows: Rows = [["Case", "Best interval", "Total cost"]]
    if study["from_paper"]:
        rows = [["Case", "δ*, grid", "Cost, grid", "δ*, continuous", "Cost, continuous"]]
        rows[0] += ["Grid above", "δ* at 10,000 paths"]
    for label, stored in study["cases"].items():
        row = [label]
        for case in (Case(stored, method) for method in METHODS if method in stored):
            row += [str(case.interval) + ("†" if at_edge(case.result) else ""), str(case.cost)]
        if study["from_paper"]:
            above = stored["paper"]["cost"] / stored["continuous"]["cost"] - 1
            row += [f"{above:.1%}", "{:g} to {:g}".format(*usual_range(stored["paper"]))]
        rows.append(row)
    return rows


def at_edge(result: Sweep) -> bool:
    """Whether a better interval may lie outside those tried."""
    tried = result["intervals"]
    return len(tried) > 1 and result["interval"] in (tried[0], tried[-1])


EDGE_NOTE = "† The shortest or longest interval tried, so a better one may lie beyond."


def shapes(cases: Cases) -> Rows:
    return [["Case", *SHAPE_TITLES.values()]] + [
        [label, *(str(case.shape(name)) for name in SHAPE_MEASURES)]
        for label, case in cases.items()
        if "shape" in case.result
    ]


def _solves(results: Results) -> list[tuple[list[str], Sweep]]:
    return [
        ([name, label, method], stored[method])
        for name, study in results["studies"].items()
        for label, stored in study["cases"].items()
        for method in METHODS
        if method in stored
    ]


def optima_csv(results: Results) -> Rows:
    measures = [f"{name}{end}" for name in SHAPE_MEASURES for end in ("", "_error")]
    header = ["study", "case", "method", "interval", "tied_from", "tied_to", "cost", "error"]
    rows: Rows = [[*header, *COST_PARTS, *measures]]
    for key, found in _solves(results):
        tied, shape = found["tied"], found.get("shape", {})
        rows.append(
            [*key, found["interval"], min(tied), max(tied), found["cost"], found["error"]]
            + [found["parts"][part] for part in COST_PARTS]
            + [figure for name in SHAPE_MEASURES for figure in shape.get(name, (None, None))]
        )
    return rows


def curves_csv(results: Results) -> Rows:
    header = ["study", "case", "method", "interval", "cost", "error", "error_against_best"]
    rows: Rows = [[*header, "inspection", "deviation_at_10000_paths", "share_best_at_10000_paths"]]
    for key, found in _solves(results):
        blank = [None] * len(found["intervals"])
        solved = found["intervals"], found["costs"], found["errors"], found["difference_errors"]
        imitated = found.get("noise", blank), found.get("best_interval_shares", blank)
        rows += [
            [*key, *line] for line in zip(*solved, found["inspection"], *imitated, strict=True)
        ]
    return rows


def claims_csv(results: Results) -> Rows:
    claims = results["claims"]
    return [list(claims[0]), *(list(claim.values()) for claim in claims)]
