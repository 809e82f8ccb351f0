"""Draw policy maps, and other images over two components' levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from cbm_gym.model.action_sets import ACTION_SETS
from cbm_gym.plotting import style
from cbm_gym.plotting.action_maps import REPLACED, characters

Key = dict[str, tuple[str, str]]  # the meaning and the colour of each character of a map

_FAILED_BAND = 0.05  # the width, as a share of the threshold, given to the level "failed"
_PIXELS = 200  # from new to the threshold
_MOST_SHOCK_TICKS = 7
_LAST_TICK = 0.92  # a later one would run into the label "failed"
_SUBSET_COLOURS = (
    *(style.COUNT_COLOURS[0], style.COUNT_COLOURS[1], style.YELLOW, style.GREEN),
    *(style.PURPLE, style.BLUE, style.VERMILION, style.COUNT_COLOURS[3]),
)


def map_key(n: int, actions: str, crew: int | None = None) -> Key:
    action_set, key = ACTION_SETS[actions], {"0": ("Do nothing", style.COUNT_COLOURS[0])}
    if action_set.counted:
        order = "worst" if action_set.worst_first else "most urgent"
        for count in range(1, (crew or n) + 1):
            which = f"the {order}" if count == 1 else f"the {count} {order}"
            if count == n:
                which = "both" if n == 2 else "all"
            key[str(count)] = (
                f"Maintain {which}",
                style.COUNT_COLOURS[count],
            )
    else:
        for mask in (mask for mask in range(1, 2**n) if mask.bit_count() <= (crew or n)):
            members = " + ".join(f"#{i + 1}" for i in range(n) if mask >> i & 1)
            key[str(mask)] = (f"Maintain {members}", _SUBSET_COLOURS[mask])
    return key | {REPLACED: ("System failed: replace", style.CORRECTIVE_COLOUR)}


def draw_key(figure: Figure | SubFigure, key: Key, columns: int) -> None:
    patches = [Patch(fc=c, ec=style.MUTED, lw=0.5, label=label) for label, c in key.values()]
    style.legend_below(figure, columns, handles=patches, handlelength=1, fontsize=8.5)


def draw_map(axes: Axes, rows: Any, key: Key, outline: Any = None, **layout: Any) -> None:
    """A map's actions in colour, under the borders of the map `outline`. See `draw_levels`."""
    marks = characters(rows)
    colours = np.zeros((*marks.shape, 3))
    for mark, (_, colour) in key.items():
        colours[marks == mark] = to_rgb(colour)
    draw_levels(axes, colours, **layout)
    if outline is not None:
        lines = borders(outline)
        axes.add_collection(LineCollection(lines, colors="white", lw=1.4, alpha=0.6))
        axes.add_collection(LineCollection(lines, colors="black", lw=0.7, capstyle="projecting"))


def draw_levels(
    axes: Axes,
    cells: np.ndarray,
    *,
    start: float = 0,
    thresholds: Sequence[float] | np.ndarray | None = None,
    at_nodes: bool = False,
    shocks: Sequence[int] = (0, 0),
    **colouring: Any,
) -> Any:
    """An image from the share `start` of each threshold up, with a last band for "failed".

    Ticks are in the units of `thresholds`, or else in percent. With `at_nodes` the cells hold
    values at evenly spaced levels from new to failed, and a working level takes the nearest.
    An axis with a threshold of so many `shocks` has a band for each, and is marked in them.
    """
    end, edges = 1 + _FAILED_BAND, _edges(len(cells))
    if at_nodes:
        edges[1:-2] -= edges[1] / 2
    pixels = (np.arange(round(_PIXELS * start), round(_PIXELS * end)) + 0.5) / _PIXELS
    index = np.searchsorted(edges, pixels) - 1
    extent = (start, end, start, end)
    image = axes.imshow(cells[index][:, index], origin="lower", extent=extent, **colouring)
    shares = [share for share in _tick_shares(start, small=at_nodes) if share > start]
    across, up = (
        _shock_ticks(shocks[i], start)
        or {s: f"{s:.0%}" if thresholds is None else f"{s * thresholds[i]:.3g}" for s in shares}
        for i in range(2)
    )
    failed = 1 + _FAILED_BAND / 2
    axes.set_xticks([*across, failed], [*across.values(), "failed"])
    axes.set_yticks([*up, failed], [*up.values(), "failed"], rotation=90, va="center")
    axes.axvline(1, color=style.MUTED, linewidth=0.4)
    axes.axhline(1, color=style.MUTED, linewidth=0.4)
    axes.spines[:].set_visible(True)
    axes.set(xlim=(start, end), ylim=(start, end), xlabel="Component 1", ylabel="Component 2")
    axes.grid(visible=False)
    return image


def borders(rows: Any) -> list[np.ndarray]:
    """The edges between a map's cells that hold different actions, as one broken line."""
    marks = characters(rows)
    edges, gap = _edges(len(marks)), (np.nan, np.nan)
    points: list[tuple[float, float]] = []
    for row, column in np.argwhere(marks[:, 1:] != marks[:, :-1]):
        points += [(edges[column + 1], edges[row]), (edges[column + 1], edges[row + 1]), gap]
    for row, column in np.argwhere(marks[1:] != marks[:-1]):
        points += [(edges[column], edges[row + 1]), (edges[column + 1], edges[row + 1]), gap]
    return [np.array(points)] if points else []


def _tick_shares(start: float, *, small: bool) -> tuple[float, ...]:
    """Where to mark an axis that begins at `start`. A `small` panel has room for fewer marks."""
    if start < 0.3:
        return (0.3, 0.6) if small else (0.25, 0.5, 0.75)
    return (0.4, 0.6, 0.8) if start < 0.6 else (0.7, 0.85)


def _shock_ticks(threshold: int, start: float) -> dict[float, str]:
    """Labels by their place, in the middle of some bands. Without whole shocks there are none."""
    numbers = range(0, threshold, 1 + threshold // _MOST_SHOCK_TICKS)
    middles = {(number + 0.5) / threshold: str(number) for number in numbers}
    return {place: label for place, label in middles.items() if start < place < _LAST_TICK}


def _edges(cells: int) -> np.ndarray:
    return np.append(np.linspace(0, 1, cells), 1 + _FAILED_BAND)
