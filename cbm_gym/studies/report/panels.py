"""Single plots of a case's results, each drawn on the axes it is given."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cbm_gym.plotting import maps, style
from cbm_gym.plotting.action_maps import REPLACED
from cbm_gym.studies.claims.findings import Case
from cbm_gym.studies.shape import CM

INTERVAL, COST = "inspection interval δ", "total cost"
BEST_INTERVAL, BEST_COST = "best interval δ*", "total cost at δ*"
_COLOURS = (style.CORRECTIVE_COLOUR, *style.COUNT_COLOURS)  # by the number maintained, from CM
_ACTION_COLOURS, _ACTION_RANGE = ListedColormap(_COLOURS), Normalize(CM - 0.5, 3.5)


def cost_curves(axes: Axes, case: Case) -> None:
    """The total cost against the interval, with its two parts."""
    result = case.result
    intervals, total = result["intervals"], np.array(result["costs"])
    parts = {"total": total, "maintenance": total - result["inspection"]}
    for index, (name, costs) in enumerate((parts | {"inspection": result["inspection"]}).items()):
        (line,) = axes.plot(intervals, costs, label=name, **style.series(index))
        line.set_marker("")
    best = result["interval"], result["cost"]
    axes.plot(*best, "o", color=style.INK)
    axes.annotate(f"δ* = {best[0]:g}", best, (0, 7), textcoords="offset points", ha="center")
    axes.set(xlabel=INTERVAL, ylabel="discounted cost", xlim=0, ylim=0)
    axes.legend()


def value_map(axes: Axes, case: Case) -> None:
    """V at the nodes. The failed corner is far above the rest, so it is off the scale."""
    value = case.table("value")
    top = value[case.table("policy") != CM].max()
    image = maps.draw_levels(
        axes, value.T, vmax=top, thresholds=case.scenario.thresholds, at_nodes=True
    )
    axes.figure.colorbar(image, ax=axes, label="value V", extend="max", shrink=0.8)
    axes.set(xlabel="y₁", ylabel="y₂")


def policy_map(
    axes: Axes, case: Case, *, start: float = 0, mirrored: bool = False, third: int = 0
) -> None:
    """The number maintained, from the level `start` up; of three components, at node `third`."""
    policy = case.table("policy")
    policy = policy[..., third] if policy.ndim == 3 else policy
    marks = np.where(policy == CM, REPLACED, policy.astype(str))
    rows, key = marks if mirrored else marks.T, maps.map_key(case.scenario.n, "worst")
    limits = case.scenario.thresholds
    maps.draw_map(axes, rows, key, start=start / limits[0], thresholds=limits, at_nodes=True)
    axes.set(xlabel="y₁", ylabel="y₂")
    if start:
        axes.plot([0, 1], [0, 1], color=style.MUTED, linewidth=0.5, linestyle=":")


def action_key(figure: Figure, n: int) -> None:
    """The colours of the policy maps, under the figure. A study shows only how many get PM."""
    names = ["nothing", *(f"PM on {count}" for count in range(1, n + 1)), "CM"]
    key = zip(maps.map_key(n, "worst").items(), names, strict=True)
    maps.draw_key(figure, {mark: (name, colour) for (mark, (_, colour)), name in key}, n + 2)


def policy_cube(axes: Axes, case: Case, side: int, marked: Sequence[float] = ()) -> None:
    """The three faces seen from (1, side, 1), with a ring on each permutation of `marked`."""
    policy, threshold = case.table("policy"), case.scenario.thresholds[0]
    size = len(policy)
    across, down = np.sqrt(3) / 2, -0.5
    basis = np.array([[-side * across, down], [across, side * down], [0, 1]])  # each axis on paper
    near = (size, size if side > 0 else 0, size)
    for axis in range(3):
        corners = list(np.mgrid[: size + 1, : size + 1])
        corners.insert(axis, np.full_like(corners[0], near[axis]))
        x, y = np.moveaxis(np.stack(corners, axis=-1) @ basis, -1, 0)
        face = policy.take(min(near[axis], size - 1), axis)
        axes.pcolormesh(
            x, y, face, edgecolors="face", linewidth=0.2, cmap=_ACTION_COLOURS, norm=_ACTION_RANGE
        )
        ring = ([0, -1, -1, 0, 0], [0, 0, -1, -1, 0])
        axes.plot(x[ring], y[ring], color=style.INK, linewidth=0.7)
    for levels in permutations(marked) if marked else ():
        nodes = np.array(levels) / threshold * (size - 1)
        spot = np.where(nodes == size - 1, size, nodes + 0.5) @ basis
        axes.plot(*spot, "o", markerfacecolor="none", color=style.VERMILION, markersize=7)
    centre = np.full(3, size / 2) @ basis
    for corner in np.ndindex(2, 2, 2):
        outward = size * np.array(corner) @ basis - centre
        if np.hypot(*outward) > 1:  # not the nearest corner, nor the hidden one behind it
            text = ", ".join(f"{threshold * end:g}" for end in corner)
            left, up = centre + outward + np.sign(outward.round()) * (0.7, 2)
            align = {-1: "right", 0: "center", 1: "left"}[int(np.sign(outward[0].round()))]
            axes.text(left, up, f"({text})", ha=align, va="center", fontsize=7.5)
    axes.set(aspect=1, xlim=centre[0] + size * np.array([-1.5, 1.5]))
    axes.set_ylim(*(centre[1] + size * np.array([-1.15, 1.15])))
    axes.set_axis_off()


def optima(axes: Axes, cases: Mapping[str, Case]) -> None:
    """Each case's cost against its best interval; a bar spans the intervals tied with it."""
    for index, (label, case) in enumerate(cases.items()):
        look = style.series(index)
        look.update(linestyle="", markersize=6, elinewidth=1)
        at, cost = case.interval, case.cost
        tied = np.transpose([at.errors])
        axes.errorbar(at.value, cost.value, cost.errors[1], tied, label=label, **look)
    axes.set(xlabel=BEST_INTERVAL, ylabel=BEST_COST)
    axes.margins(0.12)
    axes.locator_params(axis="x", steps=[1, 5, 10], nbins=5)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, columnspacing=0.8)


def trend(pair: Sequence[Axes], positions: ArrayLike, cases: Sequence[Case], **look: Any) -> None:
    """The best interval on the first axes and its cost on the second, with their errors."""
    intervals, costs = [case.interval for case in cases], [case.cost for case in cases]
    for axes, figures, label in (pair[0], intervals, BEST_INTERVAL), (pair[1], costs, BEST_COST):
        values, errors = [each.value for each in figures], [each.errors for each in figures]
        axes.errorbar(positions, values, np.transpose(errors), elinewidth=0.8, **look)
        axes.set_ylabel(label)
    pair[0].locator_params(axis="y", steps=[1, 2, 5, 10], nbins=5)


def scatter(axes: Axes, case: Case, name: Literal["increments", "levels"]) -> None:
    """The two components' `increments` over one sub-step, or their `levels` at an inspection."""
    samples = case.stored["samples"]
    first, second = np.transpose(samples[name])
    axes.scatter(first, second, s=3, alpha=0.5, linewidths=0)
    tau = samples["substep_tau"] if name == "increments" else case.surviving_tau.value
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    label = axes.text(0.97, 0.97, f"τ = {tau:.2f}", transform=axes.transAxes)
    label.set(ha="right", va="top", bbox=backing, fontsize=8)
    axes.set_box_aspect(1)
    axes.grid(False)
    axes.locator_params(nbins=3)
