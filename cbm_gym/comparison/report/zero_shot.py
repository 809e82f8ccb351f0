"""Figures of one policy for every system: its gap on each, and against what makes a system hard."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from cbm_gym.comparison.records import Results, Row, ScenarioRecord, gap_of, rows_with_gaps
from cbm_gym.comparison.report import charts, tracks, words
from cbm_gym.model.context import cost_scale
from cbm_gym.model.costs import failure_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.plotting import page, style

_SPREAD = 0.5  # of the space between two whole numbers, over which the policies are set apart
_CAPTION = "A point is one system, with the interquartile mean of the seeds."


def zero_shot_section(results: Results) -> list[str]:
    """Nothing, unless some row is zero-shot."""
    rows = tracks.first_rows(results).values()
    if not any(row.get("context") for row in rows):
        return []
    shown = tracks.in_track_order(row for row in rows if row.get("context") or not row["builtin"])
    blocks: list[str] = [page.paragraph(words.ZERO_SHOT)]
    if all(row.get("context") for row in shown):
        blocks.append(page.aside("--published adds the agents that were trained on each system."))
    pictures = [
        page.picture(
            _each_system(results, shown),
            "zero-shot-systems",
            "Each policy's gap on each system",
            caption="Bars are 95% intervals. Hollow markers were trained on that system alone.",
        )
    ]
    for name, label, measure in _MEASURES:
        figure = _against(results, shown, label, measure)
        description = f"Each policy's gap against: {label}"
        pictures.append(page.picture(figure, f"zero-shot-{name}", description, caption=_CAPTION))
    return [*blocks, page.gallery(pictures, columns=2)]


def _relative_failure_cost(scenario: Scenario) -> float:
    return failure_cost(scenario) / cost_scale(scenario)


_MEASURES: tuple[tuple[str, str, Callable[[Scenario], float]], ...] = (
    ("n", "Components, N", lambda scenario: scenario.n),
    ("k", "Components that must work, K", lambda scenario: scenario.k),
    ("failure-cost", "Cost of a failure, over that of PM on all", _relative_failure_cost),
)


@style.styled()
def _each_system(results: Results, shown: Sequence[Row]) -> Figure:
    scenarios = results["scenarios"]
    height = 1.2 + 0.17 * len(scenarios) + 0.16 * len(shown)
    figure, axes = style.new_axes((charts.HALF_PAGE, height))
    reach = [0.0]
    for row, offset in zip(shown, _offsets(len(shown)), strict=True):
        places, gaps, errors = _gaps(scenarios, row["name"])
        # An interval is cut at 0, below which no gap to an optimum lies.
        sides = [np.minimum(errors, np.abs(gaps)), errors]
        axes.errorbar(gaps, places + offset, xerr=sides, elinewidth=0.8, **_look(row, results))
        reach += [*gaps, *(gaps + errors)]
    charts.gap_axis(axes, "x", reach, all(each["reference"]["exact"] for each in scenarios))
    axes.set_yticks(range(len(scenarios)), [style.short(each["name"]) for each in scenarios])
    axes.set_ylim(len(scenarios) - 0.4, -0.6)
    axes.set_title("The gap on each system")
    charts.add_key(figure, axes)
    return figure


@style.styled()
def _against(
    results: Results, shown: Sequence[Row], label: str, measure: Callable[[Scenario], float]
) -> Figure:
    scenarios = results["scenarios"]
    values = np.array([measure(Scenario.from_dict(each["scenario"])) for each in scenarios])
    counted = np.issubdtype(values.dtype, np.integer)
    figure, axes = charts.new_with_key(len(shown))
    reach = [0.0]
    for row, offset in zip(shown, _offsets(len(shown)), strict=True):
        places, gaps, _ = _gaps(scenarios, row["name"])
        axes.plot(values[places] + (offset if counted else 0), gaps, **_look(row, results))
        reach += list(gaps)
    charts.gap_axis(axes, "y", reach, all(each["reference"]["exact"] for each in scenarios))
    if counted:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif values.min() > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    axes.set_xlabel(label)
    charts.add_key(figure, axes)
    return figure


def _gaps(scenarios: Sequence[ScenarioRecord], name: str) -> tuple[np.ndarray, ...]:
    """The places of the scenarios that have this policy, and its gaps and errors in percent."""
    found = {
        place: gap_of(row)
        for place, scenario in enumerate(scenarios)
        for row in rows_with_gaps(scenario)
        if row["name"] == name
    }
    gaps, errors = 100 * np.reshape(list(found.values()), (-1, 2)).T
    return np.array(list(found), int), gaps, errors


def _offsets(count: int) -> np.ndarray:
    return _SPREAD * (np.arange(count) - (count - 1) / 2) / count


def _look(row: Row, results: Results) -> dict[str, Any]:
    own = charts.look(row["name"], tracks.first_rows(results))
    face = own["color"] if row.get("context") else "white"
    label = tracks.label_with_track(row)
    return own | {"linestyle": "", "markersize": 4, "markerfacecolor": face, "label": label}
