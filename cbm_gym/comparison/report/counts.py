"""Figures for whole shocks: maps over the number failed and the number one shock from failing."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_gym.comparison.records import Row
from cbm_gym.comparison.report.maps import LOSS_COLOURS, titled
from cbm_gym.comparison.views import numbers_in
from cbm_gym.plotting import style

_SIZE = (2.3, 3.0)
_RARE = 1e-4  # the share of inspections below which a cell counts as not met
_UNMET_COLOUR = "#c4c4c4"


@style.styled()
def maintained_map(policy: Row, shown: Sequence[Row]) -> Figure:
    """The mean number maintained, on the axes and in the colours of all those `shown`."""
    most = max(_maintained(each).max() for each in shown)
    figure, bar = _draw(policy, shown, _maintained(policy), cmap="Blues", vmin=0, vmax=most or 1)
    bar.locator = MaxNLocator(4, integer=True)
    bar.set_label("Mean number maintained", fontsize=8.5)
    return figure


@style.styled()
def loss_map(policy: Row, shown: Sequence[Row]) -> Figure:
    loss = _grid(policy, "loss").clip(0)
    figure, bar = _draw(policy, shown, 100 * loss / (loss.sum() or 1), cmap=LOSS_COLOURS, vmin=0)
    bar.locator = MaxNLocator(3)
    bar.set_label("Share of the loss (%)", fontsize=8.5)
    return figure


def _grid(policy: Row, key: Literal["share", "maintained", "loss"]) -> np.ndarray:
    return numbers_in(policy["views"]["counts"][key])


def _maintained(policy: Row) -> np.ma.MaskedArray:
    return np.ma.masked_where(_grid(policy, "share") < _RARE, _grid(policy, "maintained"))


def _draw(policy: Row, shown: Sequence[Row], cells: np.ndarray, **colouring: Any) -> Any:
    """The figure and its colour bar."""
    figure, axes = style.new_axes(_SIZE)
    axes.set_facecolor(_UNMET_COLOUR)
    image = axes.imshow(cells.T, origin="lower", aspect="auto", **colouring)
    axes.set_title(titled(policy), fontsize=8.5)
    # The axes span the counts that any of the policies commonly meets.
    failed, nearly = np.nonzero(np.any([_grid(each, "share") >= _RARE for each in shown], axis=0))
    axes.set(xlim=(-0.5, failed.max() + 0.5), ylim=(-0.5, nearly.max() + 0.5))
    axes.set(xlabel="Failed", ylabel="One shock from failing")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.spines[:].set_visible(True)
    axes.grid(visible=False)
    return figure, figure.colorbar(image, location="bottom", aspect=24)
