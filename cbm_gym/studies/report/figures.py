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


def subplots(rows: int, columns: int, height: float, width: float = WIDTH, **shared: Any) -> Any:
    figure = style.new_figure((width, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def policy_maps(rows: Sequence[Sequence[tuple[str, Case, bool]]], start: float) -> Figure:
    """A policy map for each (title, case, whether its components are swapped)."""
    columns = len(rows[0])
    side = min(WIDTH / columns, 1.9)
    figure, grid = subplots(
        len(rows), columns, len(rows) * (side + 0.2) + 0.6, max(side * columns + 0.1, 5)
    )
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
