"""The plot of a fit: readings against the fitted process, the back-test, and the dependence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.special import ndtri

from cbm_gym.fitting.checks.backtest import kaplan_meier
from cbm_gym.fitting.checks.diagnostics import Assessment
from cbm_gym.fitting.dependence.kendall import pairs_of
from cbm_gym.fitting.dependence.selection import Dependence
from cbm_gym.fitting.estimation.components import ComponentFit
from cbm_gym.fitting.estimation.likelihood import probability_transform
from cbm_gym.fitting.estimation.paths import paths_of
from cbm_gym.fitting.report.result import Fit
from cbm_gym.model.fit_record import names_a_unit
from cbm_gym.model.lifetimes import life_cdf
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.plotting import style

MAX_COMPONENTS_DRAWN = 8

_MAX_RUNS_DRAWN = 30
_MAX_STEPS_DRAWN = 20_000
_POINTS = 150


@style.styled()
def fit_figure(fit: Fit) -> Figure:
    """A row for each component, and one for the copulas and the most dependent pairs."""
    drawn = fit.components[:MAX_COMPONENTS_DRAWN]
    rows = len(drawn) + (1 if fit.dependence else 0)
    figure = style.new_figure((3.3 * style.PANEL[0], style.PANEL[1] * rows))
    grid = figure.subplots(rows, 3, squeeze=False)
    for component, found, (left, middle, right) in zip(drawn, fit.assessments, grid, strict=False):
        _draw_paths(left, component, fit.time_label)
        _draw_back_test(middle, component, found, fit.time_label)
        _draw_quantiles(right, component)
    if fit.dependence:
        names = [component.name or "" for component in fit.scenario.components]
        _draw_pairs(list(grid[-1]), fit.dependence, names)
    if len(drawn) < len(fit.components):
        figure.suptitle(f"The first {len(drawn)} of {len(fit.components)} components")
    return figure


def _draw_paths(axes: Axes, component: ComponentFit, time_label: str) -> None:
    """The readings over the fitted median and its band, in the gauge's own units."""
    process, scale = component.process, component.scale.scale
    paths = paths_of(component, component.history.renewed, smooth=False)
    count = len(paths.firsts)
    chosen = np.unique(np.linspace(0, count - 1, _MAX_RUNS_DRAWN).astype(int))
    lines = []
    for first, last in zip(paths.firsts[chosen], paths.lasts[chosen], strict=True):
        rows = slice(first, last + 1, (last - first) // 1000 + 1)
        lines.append(np.column_stack([paths.age[rows], component.history.reading[rows]]))
    label = "readings" if len(chosen) == count else f"{len(chosen)} of {count:,} records"
    axes.add_collection(
        LineCollection(lines, colors=style.MUTED, linewidths=0.6, alpha=0.7, label=label)
    )
    axes.axhline(component.scale.failed, color=style.VERMILION, ls="--", label="threshold")
    axes.update_datalim([(0, scale.new), (0, component.scale.failed)])
    axes.autoscale_view()
    limits = axes.get_ylim()
    times = max(line[-1, 0] for line in lines) * np.linspace(0, 1, 41) ** 1.5
    levels = [np.zeros(3), *(process.quantile([0.05, 0.5, 0.95], time) for time in times[1:])]
    # On a curved scale a level can be past any reading, so the band is cut outside the axes.
    height = limits[1] - limits[0]
    low, median, high = np.clip(scale.readings(levels), limits[0] - height, limits[1] + height).T
    median_label = "median, fitted to lives" if component.matched else "fitted median"
    axes.plot(times, median, color=style.BLUE, label=median_label)
    axes.fill_between(times, low, high, color=style.SKY, alpha=0.35, lw=0, label="90% band of wear")
    power = "" if scale.power == 1 else f", power {scale.power:g}"
    axes.set_title(f"{style.short(component.name, 18)}: {process.label}{power}")
    axes.set(xlabel=_age(time_label), ylabel="reading", ylim=limits)
    # The key keeps clear of the top and the bottom, where the threshold lies.
    axes.legend(bbox_to_anchor=(0, 0.08, 1, 0.84), frameon=True, edgecolor="none", framealpha=0.7)


def _draw_back_test(axes: Axes, component: ComponentFit, found: Assessment, label: str) -> None:
    seen = max(own.times.max(initial=0) for own in found.passages)
    end = max(seen, min(found.passages[-1].predicted["p90"] * 1.1, 3 * seen or np.inf))
    times = end * np.linspace(0, 1, 201)[1:]
    for index, passage in enumerate(found.passages):
        colour, level = style.series(index)["color"], component.scale.scale.levels(passage.reading)
        predicted = life_cdf(component.process, float(level), times)
        name = f"{passage.reading:g}" + (" (disagrees)" if passage.disagreement else "")
        axes.plot(times, predicted, "--", color=colour, linewidth=1.1)
        arrivals, share = (
            own[:: len(own) // 500 + 1] for own in kaplan_meier(passage.times, passage.arrived)
        )
        last = passage.times.max(initial=0)
        shares = [0, *share, share.max(initial=0)]
        axes.step([0, *arrivals, last], shares, where="post", color=colour, label=name)
    axes.plot([], [], "--", color=style.MUTED, linewidth=1.1, label="predicted")
    axes.set_title("Back-test of POOLED groups" if found.where else "Back-test: time to a reading")
    axes.set(xlabel=_age(label), ylabel="share of units that got there", xlim=(0, 1.03 * end))
    axes.set(ylim=(-0.03, 1.28), yticks=np.linspace(0, 1, 6))
    axes.legend(loc="upper left", ncols=2, handlelength=1.4, columnspacing=1)


def _age(time_label: str) -> str:
    return f"age ({style.short(time_label, 24)})" if names_a_unit(time_label) else "age"


def _draw_quantiles(axes: Axes, component: ComponentFit) -> None:
    """Steps of any length share this plot, as normal scores of the fitted cdf at each."""
    steps = component.steps.sample(_MAX_STEPS_DRAWN)
    expected = ndtri((np.arange(len(steps)) + 0.5) / len(steps))
    evenly = np.linspace(expected[0], expected[-1], _POINTS)
    shown = np.unique(np.minimum(np.searchsorted(expected, evenly), len(steps) - 1))
    axes.axline((0, 0), slope=1, color=style.MUTED, linewidth=0.8)
    for candidate in component.candidates:
        family, excess = candidate.process.family, candidate.aic - component.candidates[0].aic
        uniform = probability_transform(
            candidate, steps, component.resolution, np.random.default_rng(0)
        )
        look = style.series(list(PAPER_PROCESSES).index(family))
        axes.plot(
            expected[shown],
            ndtri(np.clip(np.sort(uniform), 1e-9, 1 - 1e-9))[shown],
            look["marker"],
            color=look["color"],
            markersize=2.6,
            zorder=3 if candidate is component.chosen else 2,
            label=f"{candidate.process.label} ({f'AIC +{excess:,.1f}' if excess else 'least AIC'})",
        )
    axes.set_title("Steps: a good fit follows the line")
    axes.set(xlabel="expected normal score", ylabel="observed normal score")
    axes.legend(loc="upper left")


def _draw_pairs(panels: list[Axes], dependence: Dependence, names: list[str]) -> None:
    pairs = pairs_of(len(names))
    for axes, index in zip(panels[1:], np.argsort(-np.abs(dependence.taus)), strict=False):
        first, second = pairs[index]
        ranks = dependence.ranks[:1500]
        axes.plot(ranks[:, first], ranks[:, second], ".", markersize=3, alpha=0.6)
        axes.set_title(f"Steps of {dependence.spacing:g}: tau {dependence.taus[index]:.2f}")
        axes.set(
            xlabel=f"rank, {style.short(names[first], 24)}",
            ylabel=f"rank, {style.short(names[second], 24)}",
        )
    fits = dependence.candidates[::-1]
    excess = [candidate.bic - fits[-1].bic for candidate in fits]
    bars = panels[0].barh([candidate.label for candidate in fits], excess, height=0.6)
    panels[0].bar_label(bars, fmt="{:,.0f}", padding=3)
    panels[0].set(title="Copulas: less is better", xlabel="BIC above the best")
    panels[0].margins(x=0.15)
    if len(pairs) == 1:
        panels[2].set_axis_off()
