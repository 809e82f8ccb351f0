"""The paper's Figures 2 to 15 and its supplementary scatter plots, study by study."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from cbm_gym.model.paper_cases import COPULAS, COSTS, TAUS
from cbm_gym.plotting import style
from cbm_gym.studies.claims.base_systems import PROBE, SLICES
from cbm_gym.studies.claims.findings import Cases
from cbm_gym.studies.report import panels
from cbm_gym.studies.report.figures import CaptionedFigure, MapCell, policy_maps, subplots
from cbm_gym.studies.report.names import SYMBOLS, pretty

PROCESSES, LEVELS = ("wiener", "gamma", "ig"), ("low", "base", "high")


def _numbered(number: int, figure: Figure, text: str, part: str = "") -> CaptionedFigure:
    """A figure under its number in the paper, such as 8, or 8 (a) with the `part` "a"."""
    title = f"Figure {number} ({part})" if part else f"Figure {number}"
    return CaptionedFigure(f"figure-{number:02}{part}", figure, f"{title}. {text}")


def _maps(number: int, rows: list[list[MapCell]], start: int, part: str = "") -> CaptionedFigure:
    text = f"The optimal action at each case's best interval δ*, for levels from {start} to 10."
    return _numbered(number, policy_maps(rows, start), text, part)


def _pairs(cases: Cases, kinds: Sequence[str]) -> list[list[MapCell]]:
    """Every ordered pair of `kinds`. A pair that was solved the other way round is mirrored."""

    def cell(first: str, second: str) -> MapCell:
        if (label := f"{first}-{second}") in cases:
            return MapCell(pretty(label), cases[label])
        return MapCell(pretty(label), cases[f"{second}-{first}"], mirrored=True)

    return [[cell(first, second) for first in kinds] for second in kinds[::-1]]


def _optima(number: int, cases: Cases, what: str, part: str = "") -> CaptionedFigure:
    figure, axes = style.new_axes((4.6, 3.6))
    panels.optima(axes, {pretty(label): case for label, case in cases.items()})
    return _numbered(number, figure, f"The optimum of each pair of {what}.", part)


def base(cases: Cases) -> Iterator[CaptionedFigure]:
    small, large = cases["1oo2"], cases["2oo3"]
    figure, [row] = subplots(1, 3, 2.8, 8.6)
    panels.cost_curves(row[0], small)
    panels.value_map(row[1], small)
    panels.policy_map(row[2], small)
    for axes, title in zip(row, ("(a) Cost", "(b) Value at δ*", "(c) Policy at δ*"), strict=True):
        axes.set_title(title)
    panels.action_key(figure, 2)
    note = "Maintenance includes downtime; the value V leaves out inspections."
    yield _numbered(2, figure, f"The 1-out-of-2 system. {note}")

    figure, [row] = subplots(1, 3, 3.0, 8.6, width_ratios=[0.8, 1, 1])
    panels.cost_curves(row[0], large)
    panels.policy_cube(row[1], large, -1)
    panels.policy_cube(row[2], large, 1, PROBE)
    titles = ("(a) Cost", "(b) Policy from (1, −1, 1)", "(c) Policy from (1, 1, 1)")
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title)
    panels.action_key(figure, 3)
    note = "Corners show (y₁, y₂, y₃), and rings mark the six permutations of (10, 6.5, 0)."
    yield _numbered(3, figure, f"The 2-out-of-3 system. {note}")

    figure, [row] = subplots(1, len(SLICES), 2.15, sharey=True)
    for axes, level in zip(row, SLICES, strict=True):
        panels.policy_map(axes, large, third=large.node(level))
        axes.set_title(f"y₃ = {level}")
        axes.label_outer()
    panels.action_key(figure, 3)
    yield _numbered(4, figure, "Five slices of the 2-out-of-3 policy.")


def process(cases: Cases) -> Iterator[CaptionedFigure]:
    figure, [row] = subplots(1, 3, 2.4, sharey=True)
    for axes, name in zip(row, PROCESSES, strict=True):
        case = cases[f"{name}-{name}"]
        times = [0, *case.scenario.substep_ends]
        for path in case.stored["samples"]["paths"]:
            axes.plot(times, [0, *path], linewidth=0.9)
        axes.set(title=pretty(name), xlabel="time")
    row[0].set_ylabel("level y₁")
    yield _numbered(5, figure, "Ten paths of each process.")
    yield _optima(6, cases, "processes")
    yield _maps(7, _pairs(cases, PROCESSES), start=6)

    figure, grid = subplots(2, len(cases), 3.3, 8.6)
    for (label, case), (top, bottom) in zip(cases.items(), grid.T, strict=True):
        panels.scatter(top, case, "increments")
        panels.scatter(bottom, case, "levels")
        top.set_title(pretty(label), fontsize=8.5)
    grid[0, 0].set_ylabel("one sub-step")
    grid[1, 0].set_ylabel("at time 1.2")
    yield CaptionedFigure(
        "dependence-processes",
        figure,
        "Component 2 against component 1: increments over one sub-step, and levels at the first "
        "inspection, with Kendall's τ.",
    )


def levels(cases: Cases, what: str, part: str) -> Iterator[CaptionedFigure]:
    yield _optima(8, cases, what, part)
    yield _maps(9, _pairs(cases, LEVELS), start=3, part=part)


def copula(cases: Cases) -> Iterator[CaptionedFigure]:
    figure, [pair] = subplots(1, 2, 3.3)
    for index, family in enumerate(COPULAS):
        shifted = np.add(TAUS, 0.012 * (index - 2))
        line = [cases[f"{family}-{tau}"] for tau in TAUS]
        panels.trend(pair, shifted, line, label=pretty(family), **style.series(index))
    alone = {"color": style.INK, "marker": "*", "markersize": 8, "linestyle": ""}
    panels.trend(pair, [0], [cases["independence"]], label="independence", **alone)
    for axes in pair:
        axes.set(xlabel="Kendall's τ", xticks=(0, *TAUS))
    figure.legend(*pair[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    note = "Points are shifted sideways so that all show."
    yield _numbered(10, figure, f"The optimum by copula. {note}")

    labels = [[f"{family}-{tau}" for tau in TAUS] for family in COPULAS]
    rows = [[MapCell(pretty(label), cases[label]) for label in row] for row in labels]
    yield _maps(11, rows, start=6)

    captions: dict[Literal["increments", "levels"], str] = {
        "increments": "Increments over one sub-step, component 2 against component 1.",
        "levels": "Levels at the first inspection, with the Kendall's τ that survives.",
    }
    for name, caption in captions.items():
        figure, grid = subplots(len(COPULAS), len(TAUS), 7.6, sharex=True, sharey=True)
        for label, axes in zip(np.ravel(labels), grid.flat, strict=True):
            panels.scatter(axes, cases[label], name)
            axes.set_title(pretty(label), fontsize=8.5)
        yield CaptionedFigure(f"dependence-copulas-{name}", figure, caption)


def repair(cases: Cases) -> Iterator[CaptionedFigure]:
    figure, [pair] = subplots(1, 2, 2.8)
    probabilities = [float(label) for label in cases]
    panels.trend(pair, probabilities, list(cases.values()), **style.series(0))
    for axes in pair:
        axes.set(xlabel="probability p of a perfect repair", xticks=probabilities)
    yield _numbered(12, figure, "The optimum by the quality of repair.")
    yield _maps(13, [[MapCell(f"p = {label}", case) for label, case in cases.items()]], start=6)


def cost(cases: Cases) -> Iterator[CaptionedFigure]:
    figure, [pair] = subplots(1, 2, 3.1)
    for level, marker, colour in (("high", "^", style.VERMILION), ("low", "v", style.BLUE)):
        line = [cases[f"{name}-{level}"] for name in COSTS]
        look = {"marker": marker, "color": colour, "linestyle": "", "markersize": 7}
        shifted = np.arange(len(COSTS)) + (0.1 if level == "high" else -0.1)
        panels.trend(pair, shifted, line, label=f"50% {level}er", **look)
    for axes, usual in zip(pair, (cases["base"].interval, cases["base"].cost), strict=True):
        axes.axhline(usual.value, color=style.INK, linestyle="--", lw=0.9, label="base")
        axes.set_xticks(range(len(COSTS)), [f"{SYMBOLS[n]}\n{n}" for n in COSTS], fontsize=7)
    figure.legend(*pair[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    yield _numbered(14, figure, "The optimum with each cost 50% up and down.")
    rows = [
        [MapCell(f"{name} {level}", cases.get(f"{name}-{level}", cases["base"])) for name in COSTS]
        for level in LEVELS
    ]
    yield _maps(15, rows, start=6)


def best_interval_by_seed(cases: Cases) -> CaptionedFigure:
    """One row for each case: how often each interval wins at the paper's sample size."""
    figure, axes = style.new_axes((5.4, 0.9 + 0.3 * len(cases)))
    width, height = 0.094, 0.88  # of a box, which nearly fills the step to its neighbours
    for row, case in enumerate(cases.values()):
        shares = zip(case.result["intervals"], case.result["best_interval_shares"], strict=True)
        for interval, share in shares:
            if share >= 0.005:  # a smaller one would show as 0%
                shade = (style.BLUE, 0.08 + 0.7 * share)
                axes.barh(row, width, height, interval - width / 2, facecolor=shade)
                axes.text(interval, row, f"{share:.0%}", ha="center", va="center", fontsize=8)
        best = case.interval.value
        axes.barh(row, width, height, best - width / 2, fill=False, edgecolor=style.INK)
    axes.set_yticks(range(len(cases)), [pretty(label) for label in cases])
    axes.set(xlabel=panels.BEST_INTERVAL, ylim=(len(cases) - 0.4, -0.6))
    axes.use_sticky_edges = False
    axes.locator_params(axis="x", steps=[1, 10], nbins=15)
    axes.grid(False)
    caption = "The share of seeds in which each interval is best. A frame marks the precise best."
    return CaptionedFigure("best-interval-by-seed", figure, caption)
