"""Figures of behaviour: what a policy does in each state, and where that loses money."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from cbm_gym.comparison.records import Row, ScenarioRecord, Views
from cbm_gym.comparison.report.tracks import heading, track_of
from cbm_gym.comparison.report.words import observed
from cbm_gym.plotting import style
from cbm_gym.plotting.action_maps import characters
from cbm_gym.plotting.maps import Key, borders, draw_key, draw_levels, draw_map, map_key
from cbm_gym.support.formatting import percent

_MAP_SIZE, _MAPS_PER_ROW = (2.3, 2.5), 5
LOSS_COLOURS = LinearSegmentedColormap.from_list(
    "loss", ["#ffffff", "#f7c98f", style.VERMILION, "#4d1d00"]
)


class Portrait(NamedTuple):
    """What a picture of one policy's behaviour is drawn from."""

    label: str
    title: str
    views: Views


def key_of(scenario: ScenarioRecord) -> Key:
    table = scenario["scenario"]
    return map_key(scenario["n"], table["actions"], table.get("crew"))


@style.styled()
def policy_map(scenario: ScenarioRecord, portrait: Portrait, index: int, start: float) -> Figure:
    figure, axes = style.new_axes(_MAP_SIZE)
    _draw(axes, scenario, portrait, index, start)
    return figure


@style.styled()
def map_sheet(scenario: ScenarioRecord, shown: Sequence[Portrait], index: int) -> Figure:
    """All the maps in one figure with their key, for print."""
    rows = math.ceil(len(shown) / _MAPS_PER_ROW)
    width = max(5.5, 2.1 * min(len(shown), _MAPS_PER_ROW))
    figure = style.new_figure((width, 2.35 * rows + 0.55))
    draw_maps(figure, scenario, shown, index)
    return figure


def draw_maps(
    figure: Figure | SubFigure, scenario: ScenarioRecord, shown: Sequence[Portrait], index: int
) -> None:
    start, columns = map_start(shown, index), min(len(shown), _MAPS_PER_ROW)
    for place, portrait in enumerate(shown):
        axes = figure.add_subplot(math.ceil(len(shown) / columns), columns, place + 1)
        _draw(axes, scenario, portrait, index, start)
        if place % columns:
            axes.set(ylabel="", yticklabels=[])
    key = key_of(scenario)
    draw_key(figure, key, min(len(key), 4 if len(key) != 5 or columns < 4 else 5))


def map_start(shown: Sequence[Portrait], index: int) -> float:
    """The level from which to draw: below it, none of the maps changes any more."""
    grids = [characters(each.views["maps"][index]["rows"]) for each in shown]
    changed = np.any(
        [(g != g[:1]).any(axis=1) | (g != g[:, :1]).any(axis=0) for g in grids], axis=0
    )
    return _start(changed)


def loss_start(policies: Sequence[Row]) -> float:
    """The level from which to draw: below it lies under 1% of each policy's loss."""
    shares = [_loss_shares(policy) for policy in policies]
    return _start(np.any([(s.sum(axis=0) + s.sum(axis=1)).cumsum() > 0.01 for s in shares], axis=0))


def _start(matters: NDArray[np.bool_]) -> float:
    level = int(np.argmax(matters)) / (len(matters) - 1)
    return min(0.6, max(0, math.floor(10 * level - 0.5) / 10))


def _loss_shares(policy: Row) -> NDArray[np.float64]:
    loss = np.array([row.split() for row in policy["views"]["loss"]], dtype=float).clip(0)
    return loss / (loss.sum() or 1)


def _draw(
    axes: Axes, scenario: ScenarioRecord, portrait: Portrait, index: int, start: float
) -> None:
    known = scenario["reference"]["views"].get("maps")  # none if it has memory
    view, outline = portrait.views["maps"][index], known[index]["rows"] if known else None
    shocks = view.get("shocks", (0, 0))
    draw_map(axes, view["rows"], key_of(scenario), outline, start=start, shocks=shocks)
    if observed(scenario) == "readings":
        axes.set(xlabel="Reading 1", ylabel="Reading 2")
    axes.set_title(portrait.title, fontsize=8.5)


def titled(policy: Row) -> str:
    """The label, the gap of the run that is pictured, and under them the track."""
    run = next(run for run in policy["runs"] if run["seed"] == policy["pictured_seed"])
    gap = f", {percent(run['gap'])}" if run["gap"] else ""
    return f"{style.short(policy['label'], 18)}{gap}\n{heading(track_of(policy))}"


def portraits(scenario: ScenarioRecord, rivals: list[Row]) -> list[Portrait]:
    """The reference's, and then those of its rivals."""
    label = "Optimal" if scenario["reference"]["exact"] else "Best known"
    others = [Portrait(policy["label"], titled(policy), policy["views"]) for policy in rivals]
    return [Portrait(label, f"{label}\nInformed", scenario["reference"]["views"]), *others]


@style.styled()
def loss_map(scenario: ScenarioRecord, policy: Row, start: float) -> Figure:
    figure, axes = style.new_axes((_MAP_SIZE[0], _MAP_SIZE[1] + 0.5))
    shares = _loss_shares(policy)
    scale = PowerNorm(0.5, 0, shares.max() or 1)  # or the band for "failed" would outshine the rest
    image = draw_levels(axes, shares, start=start, cmap=LOSS_COLOURS, norm=scale)
    axes.set_title(titled(policy), fontsize=8.5)
    if scenario["n"] == 2:
        outline = borders(scenario["reference"]["views"]["maps"][0]["rows"])
        axes.add_collection(LineCollection(outline, colors=style.INK, lw=0.6))
    else:
        axes.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.6, linestyle=":")
        axes.set(xlabel="Worst component", ylabel="Second worst")
    ticks = [0, *(float(f"{0.9 * part * shares.max():.1g}") for part in (0.25, 0.7))]
    bar = figure.colorbar(
        image, location="bottom", aspect=24, ticks=ticks, format=lambda x, _: f"{100 * x:g}%"
    )
    bar.set_label("Share of the loss", fontsize=8.5)
    return figure
