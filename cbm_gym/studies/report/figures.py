"""Figures of several panels, with their file names and captions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from cbm_gym.plotting import style
from cbm_gym.studies.claims.findings import Case
from cbm_gym.studies.report import panels

WIDTH = 7.2  # inches: a journal's full width


class CaptionedFigure(NamedTuple):
    """A figure with its file name and caption."""

    name: str
    figure: Figure
    caption: str


class MapCell(NamedTuple):
    """One policy map of several. `mirrored` swaps its two components."""

    title: str
    case: Case
    mirrored: bool = False


def subplots(rows: int, columns: int, height: float, width: float = WIDTH, **shared: Any) -> Any:
    figure = style.new_figure((width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def policy_maps(rows: Sequence[Sequence[MapCell]], start: float) -> Figure:
    """A table of policy maps, each from the level `start` up."""
    columns = len(rows[0])
    side = min(WIDTH / columns, 1.9)
    height, width = len(rows) * (side + 0.2) + 0.6, max(side * columns + 0.1, 5)
    figure, grid = subplots(len(rows), columns, height, width)
    for row, line in zip(rows, grid, strict=True):
        for (title, case, mirrored), axes in zip(row, line, strict=False):
            panels.policy_map(axes, case, start=start, mirrored=mirrored)
            axes.set_title(f"{title}\nδ* = {case.interval.value:g}", fontsize=8.5)
            if start:  # then all have the same scales
                axes.label_outer()
        for spare in line[len(row) :]:
            spare.remove()
    panels.action_key(figure, max(case.scenario.n for row in rows for _, case, _ in row))
    return figure
