"""Figures of behaviour that no map can show: many components, a crew, and beliefs."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_gym.comparison.records import Beliefs, Row, ScenarioRecord, Views
from cbm_gym.comparison.report.charts import HALF_PAGE, add_key, look, names_in, new_with_key
from cbm_gym.comparison.report.tracks import label_with_track
from cbm_gym.comparison.views import TRACE_LINES, numbers_in
from cbm_gym.plotting import style
from cbm_gym.plotting.action_maps import characters

MOST_FOLLOWED = 20  # with more components, a timeline sorts them at each inspection
TIMELINE_KEY = (
    ("Nearly new", "#f1f8fc"),
    ("Near failure", style.BLUE),
    ("Failed", style.VERMILION),
    ("Maintained (dots and bars)", style.INK),
    ("System replaced", style.CORRECTIVE_COLOUR),
)
_RARE = 1e-3  # the share of inspections below which a count's mean is mostly noise
_WEAR = LinearSegmentedColormap.from_list("wear", ["#ffffff", "#cfe6f5", style.SKY, style.BLUE])


@style.styled()
def response_curves(scenario: ScenarioRecord, policies: Sequence[Row]) -> Figure:
    labels = [label_with_track(policy) for policy in policies]
    figure, axes = _against_wear(scenario, policies, "maintained", labels)
    _mark_crew(axes, scenario)
    axes.set(ylabel="Mean number maintained", title="Response to wear")
    return figure


@style.styled()
def crew_curves(scenario: ScenarioRecord, policies: Sequence[Row]) -> Figure:
    responses = [policy["views"]["response"] for policy in policies]
    labels = [
        f"{label_with_track(policy, 15)}: {np.dot(own['share'], own['crew_full']):.0%}"
        for policy, own in zip(policies, responses, strict=True)
    ]
    figure, axes = _against_wear(scenario, policies, "crew_full", labels)
    axes.set(ylabel="Inspections with the whole crew", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set_title(f"Where the crew of {scenario['scenario']['crew']} binds")
    return figure


def _against_wear(
    scenario: ScenarioRecord,
    policies: Sequence[Row],
    key: Literal["maintained", "crew_full"],
    labels: Sequence[str],
) -> tuple[Figure, Axes]:
    figure, axes = new_with_key(len(policies))
    for policy, label in zip(policies, labels, strict=True):
        response = policy["views"]["response"]
        common = np.array(response["share"]) >= _RARE
        near, values = np.array([response["near_failure"], response[key]])[:, common]
        own = look(policy["name"], names_in(scenario))
        axes.plot(near, values, label=label, markevery=max(1, len(near) // 10), lw=1.3, **own)
    axes.set_xlabel(f"Components past {response['level']:.0%} of their threshold")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_key(figure, axes)
    return figure, axes


def _mark_crew(axes: Axes, scenario: ScenarioRecord) -> None:
    if crew := scenario["scenario"].get("crew"):
        axes.axhline(crew, color=style.MUTED, linewidth=0.8, linestyle="--", zorder=1)
        edge = axes.get_yaxis_transform()
        axes.text(1.01, crew, "crew", color=style.MUTED, transform=edge, va="center", size=8)


@style.styled()
def belief_traces(beliefs: Beliefs) -> Figure:
    traces = beliefs["components"]
    figure = style.new_figure((8.2, 0.9 + 1.25 * len(traces)))
    rows = figure.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
    for axes, trace in zip(rows, traces, strict=True):
        lines = numbers_in(str(trace.get(key)) for key in TRACE_LINES)
        level, reading, mean, low, high, maintained = lines
        times, band = np.arange(len(level)), f"{beliefs['probability']:.0%} of the belief"
        axes.plot(times, level, color=style.INK, linewidth=1.3, label="True level", zorder=3)
        axes.plot(times, reading, "x", color=style.VERMILION, markersize=4, label="Reading")
        axes.plot(times, mean, "--", color=style.BLUE, linewidth=1.2, label="Belief's mean")
        axes.fill_between(times, low, high, color=style.SKY, alpha=0.35, linewidth=0, label=band)
        when = times[maintained > 0]
        axes.plot(when, np.full(len(when), 1.11), "v", color=style.GREEN, label="Maintained")
        axes.set(ylabel=f"Component {trace['component']}", ylim=(-0.05, 1.2))
        axes.set_yticks([0, 0.5, 1], ["new", "50%", "failed"])
        axes.margins(x=0.01)
    rows[-1].set_xlabel("Inspection")
    style.legend_below(figure, 5, handles=rows[0].get_legend_handles_labels()[0])
    return figure


@style.styled()
def timeline(title: str, views: Views, scenario: ScenarioRecord) -> Figure:
    figure = style.new_figure((HALF_PAGE, 3.0))
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    episode = views["timeline"]
    marks, done = characters(episode["levels"]).T, characters(episode["maintained"]).T
    (n, columns), stride = marks.shape, episode["stride"]
    ranked = n > MOST_FOLLOWED
    if ranked:
        order = np.lexsort((done, marks), axis=0)[::-1]  # "f" sorts after the digits
        marks, done = (np.take_along_axis(each, order, axis=0) for each in (marks, done))
        spares = n - scenario["scenario"]["k"]
        above.axhline(spares + 0.5, color=style.VERMILION, linewidth=0.9, linestyle="--")
    failed, times = marks == "f", np.arange(columns) * stride
    colours = _WEAR((np.where(failed, "9", marks).astype(int) + 0.5) / 10)
    colours[failed, :3] = to_rgb(style.VERMILION)
    extent = (-stride / 2, (columns - 0.5) * stride, n + 0.5, 0.5)
    above.imshow(colours, aspect="auto", extent=extent)
    rows, when = np.nonzero(done == "1")
    above.plot(times[when], rows + 1, ".", color="black", ms=np.clip(60 / n, 2, 5), mew=0)
    above.set(ylabel="Rank by wear" if ranked else "Component")
    above.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    above.set_title(title)
    for mark, colour in (("1", style.INK), ("x", style.CORRECTIVE_COLOUR)):
        counts = (done == mark).sum(axis=0)
        below.bar(times[counts > 0], counts[counts > 0], 0.8 * stride, color=colour)
    below.set(xlabel="Inspection", ylabel="Maintained", ylim=(0, n), yticks=[0, n], xlim=extent[:2])
    if stride == 1:  # a wider column adds up several inspections
        _mark_crew(below, scenario)
    above.grid(visible=False)
    below.grid(visible=False, axis="x")
    figure.align_ylabels()
    return figure
