"""One picture of how the problem grows: solver time and each policy's gap against N."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cbm_gym.comparison.builtin import PAPER_COMPONENTS
from cbm_gym.comparison.report.charts import gap_axis, look
from cbm_gym.plotting import style

Record = Any

_SHOWN = ("threshold", "risk", "dqn", "ppo", "best_known")


@style.styled()
def scaling_figure(scenarios: Sequence[Record], seconds: Mapping[str, float]) -> Figure:
    """`scenarios` grow in N, and `seconds` holds the processor time behind each reference."""
    figure = style.new_figure((10.4, 3.7))
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.2), gridspec_kw={"wspace": 0.06})
    _draw_times(left, scenarios, seconds)
    _draw_gaps(right, scenarios)
    for axes in (left, right):
        _mark_sizes(axes, scenarios)
    return figure


def _draw_times(axes: Axes, scenarios: Sequence[Record], seconds: Mapping[str, float]) -> None:
    kinds = (
        (True, "Exact solve", "optimal", "-"),
        (False, "Best known\nand bound", "best_known", "--"),
    )
    for exact, label, name, dash in kinds:
        own = [scenario for scenario in scenarios if scenario["reference"]["exact"] == exact]
        times = [seconds[scenario["name"]] for scenario in own]
        axes.plot([s["n"] for s in own], times, label=label, linestyle=dash, ms=7, **look(name))
    axes.set(yscale="log", ylabel="Seconds on one core")
    axes.set_ylim(min(seconds.values()) / 2, max(seconds.values()) * 5)
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter("")
    axes.set_title("Time to find the reference")
    axes.legend(loc="lower right")


def _draw_gaps(axes: Axes, scenarios: Sequence[Record]) -> None:
    reach = [0.0]
    for name in _SHOWN:
        points = [(s["n"], p) for s in scenarios for p in s["policies"] if p["name"] == name]
        if points:
            gaps, errors = ([100 * p[key] for _, p in points] for key in ("gap", "gap_error"))
            label = points[0][1]["label"]
            axes.errorbar([n for n, _ in points], gaps, errors, label=label, **look(name))
            reach += gaps
    if bounded := [scenario for scenario in scenarios if not scenario["reference"]["exact"]]:
        floors = [
            100 * (s["reference"]["lower_bound"] / s["reference"]["cost"] - 1) for s in bounded
        ]
        sizes, label = [scenario["n"] for scenario in bounded], "Where the\noptimum lies"
        axes.fill_between(sizes, floors, 0, color=style.SKY, alpha=0.25, linewidth=0, label=label)
        axes.plot(sizes, floors, "_:", color=style.INK, linewidth=1, label="Lower bound")
        reach += floors
    gap_axis(axes, "y", [*reach, 2.5 * max(reach)], exact=False)
    axes.set_ylabel("Gap to the reference")
    axes.set_title("Each policy's gap")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _mark_sizes(axes: Axes, scenarios: Sequence[Record]) -> None:
    """Shade the sizes that the paper's grid reaches, and those that any grid does."""
    sizes = [scenario["n"] for scenario in scenarios]
    last_exact = max(scenario["n"] for scenario in scenarios if scenario["reference"]["exact"])
    ends = [sizes[0] / 1.25, 1.3 * PAPER_COMPONENTS, 1.4 * last_exact, 1.25 * sizes[-1]]
    zones = (
        ("the paper's\ngrid", "#e3e7ec"),
        ("grid of\nsorted states", "#f1f3f6"),
        ("no grid fits", "white"),
    )
    for start, end, (label, colour) in zip(ends, ends[1:], zones, strict=False):
        if start < end:
            axes.axvspan(start, end, color=colour, linewidth=0, zorder=0)
            place: Record = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
            axes.text(math.sqrt(start * end), 0.98, label, size=8, color=style.MUTED, **place)
    axes.set(xscale="log", xlabel="Components, N", xlim=(ends[0], max(ends[1], ends[-1])))
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.grid(visible=False, axis="x")
