"""The pictures that `solve --out` draws, in the gauges' own units."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cbm_gym.model.actions import numbered_actions, picked
from cbm_gym.model.levels import rounded_down_to_shocks
from cbm_gym.model.reliability import Reliability
from cbm_gym.planning.gauges import component_names, has_scales, reading_at, reading_label
from cbm_gym.planning.plan import Plan
from cbm_gym.plotting import style
from cbm_gym.plotting.action_maps import REPLACED, action_maps
from cbm_gym.plotting.maps import draw_key, draw_map, map_key

_POINTS = 100


@style.styled()
def policy_figure(plan: Plan) -> Figure:
    """What the policy does at which readings."""
    n = plan.scenario.n
    if n == 1:
        figure = _lone_component(plan)
    elif n <= 3:
        figure = _maps(plan)
    else:
        figure = _worst_against_the_rest(plan)
    doubt = "\nThe best rule found on one noisy reading"
    if plan.solution:
        doubt = "" if plan.solution.converged else " (NOT converged)"
    figure.suptitle(f"{style.short(plan.scenario.name, 28)}{doubt}", fontweight="bold")
    return figure


@style.styled()
def interval_figure(plan: Plan) -> Figure:
    """The cost at each interval, with those that cannot be told from the best marked."""
    figure, axes = style.new_axes(style.WIDE)
    intervals, costs, errors = np.array([trial[:3] for trial in plan.trials]).T
    axes.errorbar(intervals, costs, errors, marker="o", markersize=3)
    close = np.isin(intervals, plan.indistinguishable)
    label = "best, or too close to tell"
    axes.plot(intervals[close], costs[close], "s", color=style.VERMILION, zorder=3, label=label)
    axes.set(xlabel=_time_axis(plan, "Inspection interval"), ylabel="Expected discounted cost")
    best = "best interval" if plan.solution else "best interval found"
    axes.set_title(f"The {best} is {plan.duration(plan.scenario.interval)}")
    style.legend_below(figure, 1)
    return figure


@style.styled()
def reliability_figure(curve: Reliability, start: str, plan: Plan) -> Figure:
    """The curve with its 95% band. `start` says in words where it starts."""
    figure, axes = style.new_axes(style.WIDE)
    shown = slice(max(np.sum(curve.survival > 1e-3) + 2, 10))
    times, survival, error = curve.times[shown], curve.survival[shown], curve.error[shown]
    axes.plot(times, survival)
    axes.fill_between(times, survival - error, survival + error, alpha=0.3, linewidth=0)
    axes.axvline(plan.scenario.interval, color=style.MUTED, linestyle=":", label="next inspection")
    axes.set(xlabel=_time_axis(plan, "Time"), xlim=(0, None))
    axes.set(ylabel="Probability that the system works", ylim=(0, 1.02))
    axes.set_title(textwrap.fill(f"Without maintenance, from {style.short(start, 70)}", 52))
    axes.legend()
    return figure


def _time_axis(plan: Plan, heading: str) -> str:
    return style.short(plan.timed(heading), 50)


def _lone_component(plan: Plan) -> Figure:
    scenario, trials = plan.scenario, np.linspace(0, 1, _POINTS, endpoint=False)
    shares = np.unique(rounded_down_to_shocks(scenario, trials[:, None]))
    (limit,) = plan.limits.alone
    ends = [reading_at(scenario, 0, share) for share in (0, 1)]
    figure, axes = style.new_axes(style.WIDE if plan.solution else (style.WIDE[0], 1.9))
    if plan.solution:
        readings = [reading_at(scenario, 0, share) for share in shares]
        costs = plan.solution.action_costs(shares[:, None])
        axes.plot(readings, costs[:, 0], label="Do nothing")
        axes.plot(readings, costs[:, 1], "--", label="Maintain")
        axes.set_ylabel("Expected discounted cost")
    else:
        axes.set_yticks([])
    if limit is not None and limit < 1:
        label = f"Maintain from {reading_label(scenario, 0, limit)}"
        start = reading_at(scenario, 0, limit)
        axes.axvspan(start, ends[1], color=style.COUNT_COLOURS[1], alpha=0.5, label=label)
    elif not plan.solution:
        axes.plot([], [], " ", label="Do nothing until it fails")
    axes.set(xlabel=style.short(component_names(scenario)[0], 40), xlim=ends)
    axes.set_title(f"Inspecting {plan.every}")
    axes.legend(loc="upper left")
    return figure


def _maps(plan: Plan) -> Figure:
    scenario, maps = plan.scenario, action_maps(plan.policy, plan.scenario)
    # The key speaks of components by their numbers.
    names = [style.short(name, 24) for name in component_names(scenario)]
    names = [own if own.endswith(f" {i}") else f"{i}: {own}" for i, own in enumerate(names, 1)]
    key = map_key(scenario.n, scenario.actions)
    for mark in set(key) - {REPLACED}:
        if numbered_actions(scenario, np.array(int(mark))).sum() > scenario.max_picks:
            del key[mark]
    height = 4.5 if plan.solution else 4.9  # without a solution, the title has a second line
    figure = style.new_figure((1 + 3.2 * len(maps), height))
    for view, axes in zip(maps, figure.subplots(1, len(maps), squeeze=False)[0], strict=True):
        title = f"Inspecting {plan.every}"
        if view["third"] is not None:
            title = f"{style.short(names[2], 18)} at {reading_label(scenario, 2, view['third'])}"
        draw_map(axes, view["rows"], key, view["rows"], shocks=view.get("shocks", (0, 0)))
        for component, axis in enumerate((axes.xaxis, axes.yaxis)):
            if scenario.shock_limits[component]:
                continue
            ticks = axis.get_ticklocs()
            axis.set_ticklabels(
                [reading_label(scenario, component, s) if s < 1 else "failed" for s in ticks]
            )
        axes.set(xlabel=names[0], ylabel=names[1], title=title)
    draw_key(figure, key, scenario.n)
    return figure


def _worst_against_the_rest(plan: Plan) -> Figure:
    """A slice on which as many components as would fail the system share one level."""
    scenario, axis = plan.scenario, (np.arange(_POINTS // 2) + 0.5) / (_POINTS // 2)
    worn = min(scenario.spares + 1, scenario.n - 1)
    first, rest = (grid.reshape(-1, 1) for grid in np.meshgrid(axis, axis))
    levels = np.where(np.arange(scenario.n) < worn, first, rest)
    levels = rounded_down_to_shocks(scenario, levels).astype(np.float32)
    counts = picked(scenario, levels, plan.policy(levels)).sum(axis=1)
    figure, axes = style.new_axes((4.6, 4.0))
    image = axes.imshow(
        counts.reshape(len(axis), -1),
        origin="lower",
        extent=(0, 100, 0, 100),
        cmap="Blues",
        vmin=0,
        vmax=scenario.max_picks,
    )
    figure.colorbar(image, ticks=MaxNLocator(integer=True), label="Components maintained")
    which = f"Components 1 to {worn}" if worn > 1 else "Component 1"
    axes.set(xlabel=f"{which}, % of threshold", ylabel="All others, % of threshold")
    one_gauge = len(set(zip(scenario.scales, scenario.thresholds, strict=True))) == 1
    if one_gauge and has_scales(scenario):
        shares = np.linspace(0, 1, 5)
        for side, name in ((axes.xaxis, which), (axes.yaxis, "All others")):
            side.set_ticks(100 * shares, [reading_label(scenario, 0, share) for share in shares])
            side.set_label_text(f"{name}, reading")
    axes.set_title(f"Inspecting {plan.every}")
    axes.grid(visible=False)
    return figure
