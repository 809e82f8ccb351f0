"""One picture of how the problem grows: solver time and each policy's gap against N."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from true_ranges import shipped_bound

from cbm_gym.comparison.builtin import PAPER_COMPONENTS
from cbm_gym.comparison.records import ScenarioRecord, gap_of
from cbm_gym.comparison.report.charts import gap_axis, look
from cbm_gym.model.presets import PRESETS
from cbm_gym.plotting import style

_CONTINUOUS = ("1oo2", "2oo3", "4oo5", "8oo10", "16oo20", "40oo50", "80oo100")
_WHOLE_SHOCKS = ("poisson-16oo20", "poisson-40oo50", "poisson-80oo100")
_SHOWN = ("threshold", "risk", "dqn", "ppo", "best_known")
_MARGIN = 1.25  # of N, beyond the first and the last size


@style.styled()
def scaling_figure(scenarios: Sequence[ScenarioRecord], seconds: Mapping[str, float]) -> Figure:
    """From the scored presets, and the processor time behind each one's reference."""
    scored = {scenario["name"]: scenario for scenario in scenarios}
    continuous, shocks = (
        [scored[name] for name in names if name in scored] for names in (_CONTINUOUS, _WHOLE_SHOCKS)
    )
    figure = style.new_figure((12, 3.7))
    times, gaps, true_gaps = figure.subplots(1, 3, width_ratios=(1, 1.1, 0.6))
    _draw_times(times, continuous, shocks, seconds)

    ranges = [scenario for scenario in continuous if not scenario["reference"]["exact"]]
    floors = _draw_bounds(gaps, ranges)
    label = "Where the\noptimum lies"
    gaps.fill_between(_sizes(ranges), floors, 0, color=style.SKY, alpha=0.25, lw=0, label=label)
    reach = [0.0, *floors, *_draw_gaps(gaps, continuous)]
    reach += [*_draw_bounds(true_gaps, shocks), *_draw_gaps(true_gaps, shocks)]
    for axes in (gaps, true_gaps):
        gap_axis(axes, "y", [*reach, 2.5 * max(reach)], exact=False)
    gaps.set(title="Continuous wear", ylabel="Gap to the reference")
    true_gaps.set(title="Whole shocks", ylabel="Gap to the true optimum")
    key = gaps.get_legend_handles_labels()
    true_gaps.legend(*key, title="Informed track", loc="center left", bbox_to_anchor=(1, 0.5))

    for axes in (times, gaps):
        _mark_sizes(axes, _sizes(continuous))
        _mark_grids(axes, continuous)
    _mark_sizes(true_gaps, [PRESETS[name].n for name in _WHOLE_SHOCKS])
    first, last = true_gaps.get_xlim()
    _name_zone(true_gaps, first, last, "exact on counts")
    return figure


def _sizes(scenarios: Sequence[ScenarioRecord]) -> list[int]:
    return [scenario["n"] for scenario in scenarios]


def _draw_times(
    axes: Axes,
    continuous: Sequence[ScenarioRecord],
    shocks: Sequence[ScenarioRecord],
    seconds: Mapping[str, float],
) -> None:
    solved = [scenario for scenario in continuous if scenario["reference"]["exact"]]
    bounded = [scenario for scenario in continuous if not scenario["reference"]["exact"]]
    lines = (
        (solved, "Exact on a grid", look("optimal")),
        (bounded, "Best known and bound", look("best_known") | {"linestyle": "--"}),
        (shocks, "Exact on counts", look("optimal") | {"color": style.GREEN}),
    )
    for own, label, appearance in lines:
        times = [seconds[scenario["name"]] for scenario in own]
        axes.plot(_sizes(own), times, label=label, ms=7, **appearance)
    drawn = [seconds[scenario["name"]] for scenario in (*continuous, *shocks)]
    axes.set(yscale="log", ylabel="Seconds on one core", ylim=(min(drawn) / 2, max(drawn) * 12))
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter("")
    axes.set_title("Time to find the reference")
    axes.legend(loc="upper left", bbox_to_anchor=(0, 0.88), fontsize=8)


def _draw_gaps(axes: Axes, scenarios: Sequence[ScenarioRecord]) -> list[float]:
    """Draw each policy's gaps, and return them all, in percent."""
    drawn: list[float] = []
    for name in _SHOWN:
        points = [(s["n"], row) for s in scenarios for row in s["policies"] if row["name"] == name]
        if points:
            gaps, errors = ([100 * gap_of(row)[part] for _, row in points] for part in (0, 1))
            label = points[0][1]["label"]
            axes.errorbar([n for n, _ in points], gaps, errors, label=label, **look(name))
            drawn += gaps
    return drawn


def _draw_bounds(axes: Axes, scenarios: Sequence[ScenarioRecord]) -> list[float]:
    """The same for the lower bounds."""
    gaps = [100 * (shipped_bound(s["name"]) / s["reference"]["cost"] - 1) for s in scenarios]
    axes.plot(_sizes(scenarios), gaps, "_:", color=style.INK, linewidth=1, label="Lower bound")
    return gaps


def _mark_sizes(axes: Axes, sizes: Sequence[int]) -> None:
    axes.set(xscale="log", xlabel="Components, N", xlim=(sizes[0] / _MARGIN, sizes[-1] * _MARGIN))
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.grid(visible=False, axis="x")


def _mark_grids(axes: Axes, scenarios: Sequence[ScenarioRecord]) -> None:
    """Shade the sizes that the paper's grid reaches, and those that any grid does."""
    last_exact = max(scenario["n"] for scenario in scenarios if scenario["reference"]["exact"])
    first, last = axes.get_xlim()
    ends = [first, min(1.3 * PAPER_COMPONENTS, last), min(1.4 * last_exact, last), last]
    zones = (
        ("paper's\ngrid", "#e3e7ec"),
        ("grid of\nsorted states", "#f1f3f6"),
        ("no grid fits", "white"),
    )
    for start, end, (label, colour) in zip(ends, ends[1:], zones, strict=False):
        if start < end:
            axes.axvspan(start, end, color=colour, linewidth=0, zorder=0)
            _name_zone(axes, start, end, label)


def _name_zone(axes: Axes, start: float, end: float, label: str) -> None:
    top = axes.get_xaxis_transform()
    middle = math.sqrt(start * end)
    axes.text(middle, 0.98, label, size=8, color=style.MUTED, transform=top, ha="center", va="top")
