"""Learning curves with a band over seeds, on one scenario or over many."""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator

from cbm_gym.comparison.records import Curve, Row, RunRecord, ScenarioRecord, gap_of, rows_by_name
from cbm_gym.comparison.report import charts
from cbm_gym.comparison.report.tables import seeds_text
from cbm_gym.comparison.report.tracks import label_with_track
from cbm_gym.comparison.seeds import interquartile_mean
from cbm_gym.plotting import page, style

_RULES = {"threshold": "--", "paper": ":", "risk": ":", "context_rule": "-."}
_CAPTION = (
    "A line is the interquartile mean of the runs. Its band spans the seeds that every scenario "
    "has, from best to worst, so a single seed has none. Earlier checkpoints were scored on fewer "
    "episodes than the last. A policy that lacks a scenario has no line."
)


class Band(NamedTuple):
    """A policy's gap against training steps, with the lowest and the highest of its seeds."""

    steps: np.ndarray
    gaps: np.ndarray
    low: np.ndarray
    high: np.ndarray


def pictures(scenarios: Sequence[ScenarioRecord], name: str) -> list[str]:
    """The curves of the policies that have one on each of these scenarios, if any has."""
    complete = [rows for rows in rows_by_name(scenarios).values() if len(rows) == len(scenarios)]
    if not any(map(has_curve, complete)):
        return []
    figure = learning_curves(scenarios, complete)
    return [page.picture(figure, name, "Gap against training steps", caption=_CAPTION)]


def has_curve(rows: Sequence[Row]) -> bool:
    return all(len(_points(run)) > 1 for row in rows for run in row["runs"])


def band(rows: Sequence[Row]) -> Band:
    """Pool one policy's curves, from its row on each scenario.

    Runs may differ in length and in their checkpoints. So each is interpolated at the same shares
    of its training, those of the run that begins latest, and the steps are the runs' mean.
    """
    curves = [{run["seed"]: np.array(_points(run)).T for run in row["runs"]} for row in rows]
    all_steps = [steps for by_seed in curves for steps, _ in by_seed.values()]
    shares = max((steps / steps[-1] for steps in all_steps), key=lambda each: each[0])

    def pooled(seeds: Container[int | None]) -> list[float]:
        tables = []  # for each scenario, with a row for each seed and a column for each share
        for by_seed in curves:
            chosen = [curve for seed, curve in by_seed.items() if seed in seeds]
            tables.append([np.interp(shares, steps / steps[-1], gaps) for steps, gaps in chosen])
        points = zip(*map(np.transpose, tables), strict=True)
        return [interquartile_mean(point).value for point in points]

    line = np.array(pooled({seed for by_seed in curves for seed in by_seed}))
    everywhere = [seed for seed in curves[0] if all(seed in by_seed for by_seed in curves)]
    lines = [line, *(np.array(pooled({seed})) for seed in everywhere)]
    length = np.mean([steps[-1] for steps in all_steps])
    return Band(shares * length, line, np.min(lines, axis=0), np.max(lines, axis=0))


@style.styled()
def learning_curves(scenarios: Sequence[ScenarioRecord], policies: Sequence[list[Row]]) -> Figure:
    learners = [rows for rows in policies if has_curve(rows)]
    rules = [rows for rows in policies if rows[0]["builtin"] and rows[0]["name"] in _RULES]
    figure, axes = charts.new_with_key(len(learners) + len(rules))
    names, reach = [name for each in scenarios for name in charts.names_in(each)], [0.0]
    for rows in learners:
        steps, gaps, low, high = band(rows)
        own = charts.look(rows[0]["name"], names)
        if rows[0].get("context") == "structure":  # The same method may be there with "full" too.
            own |= {"linestyle": "--", "marker": "x"}
        label = f"{label_with_track(rows[0])}, {seeds_text(rows)}"
        axes.plot(steps, 100 * gaps, label=label, markersize=3.5, **own)
        axes.fill_between(steps, 100 * low, 100 * high, color=own["color"], alpha=0.16, lw=0)
        reach += [100 * low.min(), 100 * high.max()]
    for rows in rules:
        gap = 100 * interquartile_mean([[gap_of(row)[0]] for row in rows]).value
        name, label = rows[0]["name"], label_with_track(rows[0])
        axes.axhline(gap, color=charts.look(name)["color"], ls=_RULES[name], lw=1.3, label=label)
        reach.append(gap)
    charts.gap_axis(axes, "y", reach, all(each["reference"]["exact"] for each in scenarios))
    axes.set(xlabel="Training steps", xscale="log")
    first, last = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if last > 500 * first else (1, 3)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter("")
    over = f", over {len(scenarios)} scenarios" if len(scenarios) > 1 else ""
    axes.set_title(f"Learning curves{over}")
    charts.add_key(figure, axes)
    return figure


def _points(run: RunRecord) -> list[tuple[int, float]]:
    """The run's checkpoints and its result. A logarithmic axis has no place for step 0."""
    curve = run.get("curve", Curve(steps=[], gaps=[]))
    points = [*zip(curve["steps"], curve["gaps"], strict=True), (run.get("steps", 0), run["gap"])]
    return [(steps, gap) for steps, gap in points if steps > 0 and gap is not None]
