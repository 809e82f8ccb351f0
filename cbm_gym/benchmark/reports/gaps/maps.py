"""Figures of behaviour: what a policy does in each state, and where that loses money."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from cbm_gym.benchmark.reports import style
from cbm_gym.benchmark.reports.gaps.charts import HALF_PAGE, look, short
from cbm_gym.benchmark.reports.gaps.tables import Record, percent

_FAILED_BAND = 0.07  # the width, as a share of the threshold, given to the level "failed"
_MAP_SIZE = (2.9, 2.95)
_SUBSET_COLOURS = (
    *(style.COUNT_COLOURS[0], style.COUNT_COLOURS[1], style.YELLOW, style.GREEN),
    *(style.PURPLE, style.BLUE, style.VERMILION, style.COUNT_COLOURS[3]),
)
_LOSS = LinearSegmentedColormap.from_list(
    "loss", ["#ffffff", "#f7c98f", style.VERMILION, "#4d1d00"]
)
_WEAR = LinearSegmentedColormap.from_list("wear", ["#ffffff", "#cfe6f5", style.SKY, style.BLUE])


def map_key(scenario: Record) -> dict[str, tuple[str, str]]:
    """The meaning and the colour of each character of a map."""
    n, key = scenario["n"], {"0": ("Do nothing", style.COUNT_COLOURS[0])}
    if scenario["scenario"]["actions"] == "subset":
        for mask in range(1, 2**n):
            members = " + ".join(str(i + 1) for i in range(n) if mask >> i & 1)
            key[str(mask)] = (f"Maintain {members}", _SUBSET_COLOURS[mask])
    else:
        order = "worst" if scenario["scenario"]["actions"] == "worst" else "most urgent"
        for count in range(1, n + 1):
            some = f"the {order}" if count == 1 else f"the {count} {order}"
            which = some if count < n else "both" if n == 2 else "all"
            key[str(count)] = (f"Maintain {which}", style.COUNT_COLOURS[count])
    return key | {"x": ("System failed: replace", style.CORRECTIVE_COLOUR)}


@style.styled()
def policy_map(scenario: Record, title: str, view: Record, index: int) -> Figure:
    figure, axes = style.new_axes(_MAP_SIZE)
    draw_map(axes, scenario, title, view, index)
    return figure


def draw_map(axes: Axes, scenario: Record, title: str, views: Record, index: int) -> None:
    """A policy's actions in colour, under the outline of the reference's."""
    key, marks = map_key(scenario), _characters(views["maps"][index]["rows"])
    colours = np.zeros((*marks.shape, 3))
    for mark, (_, colour) in key.items():
        colours[marks == mark] = to_rgb(colour)
    _draw_levels(axes, colours)
    outline = _borders(_characters(scenario["reference"]["views"]["maps"][index]["rows"]))
    axes.add_collection(LineCollection(outline, colors="white", lw=1.9, capstyle="projecting"))
    axes.add_collection(LineCollection(outline, colors="black", lw=0.8, capstyle="projecting"))
    axes.set(xlabel="Component 1", ylabel="Component 2")
    axes.set_title(title)


def titled(policy: Record) -> str:
    """The label, and the gap of the run that is pictured."""
    run = next(run for run in policy["runs"] if run["seed"] == policy["pictured_seed"])
    gap = f", {percent(run['gap'])}" if run["gap"] else ""
    return short(policy["label"], 18) + gap


def portraits(scenario: Record, rivals: list[Record]) -> list[tuple[str, str, Record]]:
    """The label, title and views of the reference and then of its rivals."""
    label = "Optimal" if scenario["reference"]["exact"] else "Best known"
    others = [(policy["label"], titled(policy), policy["views"]) for policy in rivals]
    return [(label, label, scenario["reference"]["views"]), *others]


@style.styled()
def loss_map(scenario: Record, policy: Record) -> Figure:
    figure, axes = style.new_axes((_MAP_SIZE[0], _MAP_SIZE[1] + 0.45))
    loss = np.array([row.split() for row in policy["views"]["loss"]], dtype=float).clip(0)
    shares = loss / (loss.sum() or 1)
    image = _draw_levels(axes, shares, cmap=_LOSS, vmin=0, vmax=shares.max() or 1)
    if scenario["n"] == 2:
        outline = _borders(_characters(scenario["reference"]["views"]["maps"][0]["rows"]))
        axes.add_collection(LineCollection(outline, colors=style.INK, lw=0.6))
        axes.set(xlabel="Component 1", ylabel="Component 2")
    else:
        axes.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.6, linestyle=":")
        axes.set(xlabel="Worst component", ylabel="Second worst")
    axes.set_title(titled(policy))
    bar = figure.colorbar(
        image, location="bottom", aspect=28, ticks=MaxNLocator(4), format=PercentFormatter(1)
    )
    bar.set_label("Share of the loss", fontsize=8.5)
    return figure


@style.styled()
def response_curves(scenario: Record, policies: Sequence[Record]) -> Figure:
    figure, axes = style.new_axes((HALF_PAGE, 3.3))
    for policy in policies:
        response = policy["views"]["response"]
        common = np.array(response["share"]) >= 1e-3  # a rarer count's mean is mostly noise
        near, maintained = (np.array(response[k])[common] for k in ("near_failure", "maintained"))
        axes.plot(
            near,
            maintained,
            label=short(policy["label"]),
            markevery=max(1, len(near) // 10),
            linewidth=1.3,
            **look(policy["name"], scenario["policies"]),
        )
    level = policies[0]["views"]["response"]["level"]
    axes.set(
        xlabel=f"Components past {level:.0%} of their threshold", ylabel="Mean number maintained"
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title("Response to wear")
    figure.legend(
        loc="outside lower center", ncols=3, columnspacing=1, handlelength=1.5, fontsize=8
    )
    return figure


@style.styled()
def timeline(title: str, views: Record) -> Figure:
    figure = style.new_figure((HALF_PAGE, 3.0))
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    episode = views["timeline"]
    marks, done = _characters(episode["levels"]).T, _characters(episode["maintained"]).T
    (n, columns), stride = marks.shape, episode["stride"]
    failed, times = marks == "f", np.arange(columns) * stride
    colours = _WEAR((np.where(failed, "9", marks).astype(int) + 0.5) / 10)
    colours[failed, :3] = to_rgb(style.VERMILION)
    extent = (-stride / 2, (columns - 0.5) * stride, n + 0.5, 0.5)
    above.imshow(colours, aspect="auto", extent=extent)
    rows, when = np.nonzero(done == "1")
    above.plot(times[when], rows + 1, ".", color="black", ms=np.clip(60 / n, 1.5, 5), mew=0)
    above.set(ylabel="Component")
    above.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    above.set_title(title)
    for mark, colour in (("1", style.INK), ("x", style.CORRECTIVE_COLOUR)):
        counts = (done == mark).sum(axis=0)
        below.bar(times[counts > 0], counts[counts > 0], 0.8 * stride, color=colour)
    below.set(xlabel="Inspection", ylabel="Maintained", ylim=(0, n), yticks=[0, n], xlim=extent[:2])
    above.grid(visible=False)
    below.grid(visible=False, axis="x")
    figure.align_ylabels()
    return figure


TIMELINE_KEY = (
    ("Nearly new", "#f1f8fc"),
    ("Near failure", style.BLUE),
    ("Failed", style.VERMILION),
    ("Maintained (dots and bars)", style.INK),
    ("System replaced", style.CORRECTIVE_COLOUR),
)


def _characters(rows: Sequence[str]) -> NDArray[np.str_]:
    return np.array([list(row) for row in rows])


def _edges(cells: int) -> NDArray[np.float64]:
    return np.append(np.linspace(0, 1, cells), 1 + _FAILED_BAND)


def _draw_levels(axes: Axes, cells: NDArray[Any], **colouring: Any) -> Any:
    """An image over two levels, whose last row and column are the band for "failed"."""
    end = 1 + _FAILED_BAND
    pixels = (np.arange(round(100 * end)) + 0.5) / 100
    index = np.searchsorted(_edges(len(cells)), pixels) - 1
    image = axes.imshow(
        cells[index][:, index], origin="lower", extent=(0, end, 0, end), **colouring
    )
    ticks, labels = (0, 0.25, 0.5, 0.75, 1 + _FAILED_BAND / 2), ("0", "", "50%", "", "failed")
    axes.set_xticks(ticks, labels)
    axes.set_yticks(ticks, labels, rotation=90, va="center")
    axes.axvline(1, color=style.MUTED, linewidth=0.4)
    axes.axhline(1, color=style.MUTED, linewidth=0.4)
    axes.spines[:].set_visible(True)
    axes.set(xlim=(0, end), ylim=(0, end))
    axes.grid(visible=False)
    return image


def _borders(marks: NDArray[np.str_]) -> list[NDArray[np.float64]]:
    """The edges between cells that hold different actions, as one broken line."""
    edges, gap = _edges(len(marks)), (np.nan, np.nan)
    points: list[tuple[float, float]] = []
    for row, column in np.argwhere(marks[:, 1:] != marks[:, :-1]):
        points += [(edges[column + 1], edges[row]), (edges[column + 1], edges[row + 1]), gap]
    for row, column in np.argwhere(marks[1:] != marks[:-1]):
        points += [(edges[column], edges[row + 1]), (edges[column + 1], edges[row + 1]), gap]
    return [np.array(points)] if points else []
