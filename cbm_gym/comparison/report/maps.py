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
from cbm_gym.comparison.views import numbers_in
from cbm_gym.plotting import style
from cbm_gym.plotting.action_maps import characters
from cbm_gym.plotting.maps import Key, borders, draw_key, draw_levels, draw_map, map_key
from cbm_gym.support.formatting import percent

_MAP_SIZE, _MAPS_PER_ROW = (2.3, 2.5), 5
_LATEST_START = 0.6  # of the threshold
LOSS_COLOURS = LinearSegmentedColormap.from_list(
    "loss", ["#ffffff", "#f7c98f", style.VERMILION, "#4d1d00"]
)


class Panel(NamedTuple):
    """One policy's place in a row of pictures, and the data that it is drawn from."""

    label: str
    title: str
    views: Views


def key_of(scenario: ScenarioRecord) -> Key:
    table = scenario["scenario"]
    return map_key(scenario["n"], table["actions"], table.get("crew"))


@style.styled()
def policy_map(scenario: ScenarioRecord, panel: Panel, index: int, start: float) -> Figure:
    figure, axes = style.new_axes(_MAP_SIZE)
    _draw(axes, scenario, panel, index, start)
    return figure


@style.styled()
def map_sheet(scenario: ScenarioRecord, shown: Sequence[Panel], index: int) -> Figure:
    """All the maps in one figure with their key, for print."""
    rows = math.ceil(len(shown) / _MAPS_PER_ROW)
    width = max(5.5, 2.1 * min(len(shown), _MAPS_PER_ROW))
    figure = style.new_figure((width, 2.35 * rows + 0.55))
    draw_maps(figure, scenario, shown, index)
    return figure


def draw_maps(
    figure: Figure | SubFigure, scenario: ScenarioRecord, shown: Sequence[Panel], index: int
) -> None:
    start, columns = map_start(shown, index), min(len(shown), _MAPS_PER_ROW)
    for place, panel in enumerate(shown):
        axes = figure.add_subplot(math.ceil(len(shown) / columns), columns, place + 1)
        _draw(axes, scenario, panel, index, start)
        if place % columns:
            axes.set(ylabel="", yticklabels=[])
    key = key_of(scenario)
    # A fifth entry would be alone on its line, so it joins the others where there is room.
    per_line = 5 if len(key) == 5 and columns >= 4 else 4
    draw_key(figure, key, min(len(key), per_line))


def map_start(shown: Sequence[Panel], index: int) -> float:
    """The level from which to draw: below it, none of the maps changes any more."""
    grids = [characters(each.views["maps"][index]["rows"]) for each in shown]
    rows_differ = [(grid != grid[:1]).any(axis=1) for grid in grids]  # from the first row
    columns_differ = [(grid != grid[:, :1]).any(axis=0) for grid in grids]
    return _start(np.any([*rows_differ, *columns_differ], axis=0))


def loss_start(policies: Sequence[Row]) -> float:
    """The level from which to draw: below it lies under 1% of each policy's loss."""
    shares = [_loss_shares(policy) for policy in policies]
    below = [(each.sum(axis=0) + each.sum(axis=1)).cumsum() for each in shares]
    return _start(np.max(below, axis=0) > 0.01)


def _start(matters: NDArray[np.bool_]) -> float:
    """The last tenth that lies half a tenth or more below the first level that matters."""
    level = int(np.argmax(matters)) / (len(matters) - 1)
    return min(_LATEST_START, max(0, math.floor(10 * level - 0.5) / 10))


def _loss_shares(policy: Row) -> NDArray[np.float64]:
    loss = numbers_in(policy["views"]["loss"]).clip(0)
    return loss / (loss.sum() or 1)


def _draw(axes: Axes, scenario: ScenarioRecord, panel: Panel, index: int, start: float) -> None:
    known = scenario["reference"]["views"].get("maps")  # none if it has memory
    view, outline = panel.views["maps"][index], known[index]["rows"] if known else None
    shocks = view.get("shocks", (0, 0))
    draw_map(axes, view["rows"], key_of(scenario), outline, start=start, shocks=shocks)
    if observed(scenario) == "readings":
        axes.set(xlabel="Reading 1", ylabel="Reading 2")
    axes.set_title(panel.title, fontsize=8.5)


def titled(policy: Row) -> str:
    """The label, the gap of the run that is pictured, and under them the track."""
    run = next(run for run in policy["runs"] if run["seed"] == policy["pictured_seed"])
    gap = f", {percent(run['gap'])}" if run["gap"] else ""
    # A map is too narrow for the whole track of a zero-shot policy.
    track = f"zero-shot ({policy['context']})" if policy.get("context") else track_of(policy)
    return f"{style.short(policy['label'], 18)}{gap}\n{heading(track)}"


def panels(scenario: ScenarioRecord, rivals: list[Row]) -> list[Panel]:
    """The reference's panel, and then those of its rivals."""
    label = "Optimal" if scenario["reference"]["exact"] else "Best known"
    others = [Panel(policy["label"], titled(policy), policy["views"]) for policy in rivals]
    return [Panel(label, f"{label}\nInformed", scenario["reference"]["views"]), *others]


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
