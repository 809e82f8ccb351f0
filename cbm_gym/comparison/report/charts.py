"""Figures of scores: gaps, performance profiles and the split of the cost."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_gym.comparison.records import Results, Row, ScenarioRecord, gap_of, rows_with_gaps
from cbm_gym.comparison.report import tracks
from cbm_gym.plotting import style
from cbm_gym.support.formatting import percent

# A policy looks the same in every figure.
_LOOKS = {
    "optimal": (style.INK, "*"),
    "best_known": (style.INK, "P"),
    "ppo": (style.BLUE, "o"),
    "dqn": (style.VERMILION, "s"),
    "mlp_ppo": (style.SKY, "o"),
    "mlp_dqn": (style.ORANGE, "s"),
    "stock_ppo": ("#7d93a8", "o"),
    "stock_dqn": ("#a8917d", "s"),
    "memoryless": ("#8c4a12", "P"),
    "paper": ("#8c4a12", "D"),
    "risk": ("#8a8a00", "v"),
    "threshold": (style.PURPLE, "^"),
    "threshold_per_kind": (style.PURPLE, ">"),
    "context_rule": ("#8c4a12", "<"),
    "failed_only": (style.MUTED, "X"),
    "never": (style.MUTED, "8"),
}
_OTHER_COLOURS = (style.GREEN, "#5b2a86", "#b2182b", style.INK, "#00727a")
_OTHER_MARKERS = ("h", "d", "p", "<", ">", "X")
HALF_PAGE = 4.4  # inches
_ROW_HEIGHT = 0.26


def look(name: str, names: Iterable[str] = ()) -> dict[str, Any]:
    """A policy's colour and marker, as keywords for `plot`. `names` are all those of the report."""
    if name in _LOOKS:
        colour, marker = _LOOKS[name]
    else:
        place = sorted({name, *names} - set(_LOOKS)).index(name)
        colour = _OTHER_COLOURS[place % len(_OTHER_COLOURS)]
        marker = _OTHER_MARKERS[place % len(_OTHER_MARKERS)]
    return {"color": colour, "marker": marker}


def names_in(scenario: ScenarioRecord) -> list[str]:
    """Failed rows count too, so that the others look the same on every scenario."""
    return [each["name"] for each in (*scenario["policies"], *scenario["failures"])]


def gap_axis(axes: Axes, which: Literal["x", "y"], gaps: Sequence[float], exact: bool) -> None:
    """A scale in percent that is logarithmic away from zero, since gaps span four decades."""
    # The linear part widens where its ticks would otherwise crowd.
    linear = 0.1 if exact and min(gaps) > -0.05 and max(gaps) < 600 else 1.0
    top = max(linear, 1.6 * max(gaps))
    bottom = min(-0.2 * linear, 1.6 * min(gaps))
    decades = linear * 10.0 ** np.arange(12)
    ticks = [tick for tick in (*-decades, 0, *decades) if bottom <= tick <= top]
    getattr(axes, f"set_{which}scale")("symlog", linthresh=linear, linscale=0.8)
    axis = getattr(axes, f"{which}axis")
    axis.set_ticks(ticks, [f"{tick:g}%".replace("-", "−") for tick in ticks])
    axis.set_ticks([], minor=True)
    axis.set_label_text("Gap to the optimum" if exact else "Gap to the best-known policy")
    getattr(axes, f"set_{which}lim")(bottom, top)
    (axes.axvline if which == "x" else axes.axhline)(0, color=style.INK, linewidth=0.8, zorder=1)


@style.styled()
def gap_chart(scenario: ScenarioRecord) -> Figure:
    figure, axes = _new_rows(scenario["policies"], extra_height=0.85)
    draw_gaps(axes, scenario)
    return figure


def draw_gaps(axes: Axes, scenario: ScenarioRecord) -> None:
    placed, reach = _label_rows(axes, rows_with_gaps(scenario)), [0.0]
    for place, row in placed.items():
        gap, error = 100 * np.array(gap_of(row))
        ends, own = row.get("gap_interval"), look(row["name"], names_in(scenario))
        low, high = 100 * np.array(ends) if ends else (gap - error, gap + error)
        runs = [100 * gap_of(run)[0] for run in row["runs"]]
        if len(runs) > 1:
            axes.plot(runs, [place + 0.3] * len(runs), "|", color=own["color"], markersize=4.5)
        axes.hlines(place, 0, gap, color=own["color"], alpha=0.18, linewidth=5)
        sides = [[max(gap - low, 0)], [high - gap]]
        axes.errorbar(gap, place, xerr=sides, markersize=6.5, capsize=3, elinewidth=1.2, **own)
        reach += [low, high, *runs]
    gap_axis(axes, "x", reach, scenario["reference"]["exact"])
    labels = [percent(gap_of(row)[0]).replace("-", "−") for row in placed.values()]
    values = axes.secondary_yaxis("right")
    values.set_yticks(list(placed), labels, ha="right", weight="bold", size=9)
    values.tick_params(length=0, pad=42)
    values.spines["right"].set_visible(False)
    axes.set_title(style.short(scenario["name"], 28))


@style.styled()
def performance_profile(results: Results) -> Figure:
    """The distribution of each policy's gaps, as in Agarwal et al. (2021)."""
    rows = tracks.first_rows(results)
    profiles = {e["name"]: e["profile"] for e in results["summary"] or [] if e["profile"]["gaps"]}
    figure, axes = new_with_key(len(profiles))
    reach = [0.0, *(100 * gap for profile in profiles.values() for gap in profile["gaps"])]
    gap_axis(axes, "x", reach, all(s["reference"]["exact"] for s in results["scenarios"]))
    left, right = axes.get_xlim()
    for name, profile in profiles.items():
        gaps, shares = 100 * np.array([profile["gaps"], profile["shares"]])
        axes.step(
            [left, *gaps, right],
            [0, *shares, shares[-1]],
            where="post",
            markevery=list(range(1, len(gaps) + 1, 1 + len(gaps) // 8)),
            label=tracks.label_with_track(rows[name]),
            **look(name, rows),
        )
    axes.set(xlabel="Gap to the reference", ylabel="Runs with at most that gap", ylim=(-3, 103))
    axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_title("Performance profile")
    add_key(figure, axes)
    return figure


def new_with_key(entries: int) -> tuple[Figure, Axes]:
    """A half-page figure with room for a key of so many policies."""
    return style.new_axes((HALF_PAGE, 2.9 + 0.1 * entries))


def add_key(figure: Figure, axes: Axes) -> None:
    """Labels with their tracks are long, so the key has two columns at most."""
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        two_fit = sum(sorted(map(len, labels))[-2:]) <= 66
        style.legend_below(figure, 2 if two_fit else 1, handles=handles, fontsize=7.5)


@style.styled()
def cost_split(scenario: ScenarioRecord) -> Figure:
    figure, axes = _new_rows(scenario["policies"], extra_height=1.2)
    placed = _label_rows(axes, scenario["policies"])
    left = np.zeros(len(placed))
    for part, colour in style.PART_COLOURS.items():
        costs = np.array([row["cost_parts"][part] for row in placed.values()])
        axes.barh(list(placed), costs, 0.66, left, color=colour, label=part.capitalize())
        left += costs
    axes.set(xlabel="Expected discounted cost", xlim=(0, 1.03 * left.max() or 1))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_title("Parts of the cost")
    style.legend_below(figure, 4, handlelength=1)
    return figure


def _new_rows(rows: Sequence[Row], extra_height: float) -> tuple[Figure, Axes]:
    lines = max(2, len(rows) + len(tracks.by_track(rows)))
    return style.new_axes((HALF_PAGE, extra_height + _ROW_HEIGHT * lines))


def _label_rows(axes: Axes, rows: Sequence[Row]) -> dict[int, Row]:
    """Name the rows down the axis, under their tracks, and return them by their places."""
    labels: list[str] = []
    placed = {}
    for track, own in tracks.by_track(rows).items():
        labels.append(tracks.heading(track).replace(", ", ",\n"))
        for row in own:
            placed[len(labels)] = row
            labels.append(style.short(row["label"]))
    axes.set_yticks(range(len(labels)), labels)
    for place, text in enumerate(axes.get_yticklabels()):
        if place not in placed:
            text.set(fontstyle="italic", color=style.MUTED, fontsize=7.5)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False, axis="y")
    return placed
