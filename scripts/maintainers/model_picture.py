"""Draw the README's picture of the model: one simulated episode of a 2-out-of-3 system."""

from typing import NamedTuple

import numpy as np
from docs_pages import DOCS
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cbm_gym
from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.paths import kept_fractions, sample_paths
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.transition import after_repair
from cbm_gym.plotting import style

_PERIODS = 12
# The rule is late on purpose, so that a short episode shows a failure too.
_LIMIT = 0.75
_CLEARLY_IMPERFECT = 0.25  # of the threshold, left after a repair


class Episode(NamedTuple):
    """Levels as y / L. A period's path begins with the levels after maintenance."""

    paths: np.ndarray  # (periods, sub-steps + 1, N)
    picks: np.ndarray  # (periods, N)
    replaced: np.ndarray  # (periods,)


def episode(scenario: Scenario, seed: int) -> Episode:
    """The rule maintains every component at or above the limit."""
    growth = sample_paths(scenario, _PERIODS, seed).growth
    levels, periods = np.zeros(scenario.n), []
    for own_growth, kept in zip(growth, kept_fractions(scenario, _PERIODS, seed), strict=True):
        replaced = system_failed(scenario, levels)
        picks = picked(scenario, levels, np.array(np.sum(levels >= _LIMIT))) & ~replaced
        start = np.where(replaced, 0, after_repair(scenario, levels, picks, kept))
        path = np.minimum(np.vstack([start, start + own_growth]), 1)
        periods.append((path, picks, replaced))
        levels = path[-1]
    return Episode(*map(np.array, zip(*periods, strict=True)))


def instructive_episode(scenario: Scenario) -> Episode:
    """That of the first seed with a clearly imperfect repair early, and one failure late."""
    for seed in range(1000):
        found = episode(scenario, seed)
        left_early = (found.paths[:, 0] * found.picks)[: _PERIODS // 2]
        fails_once_late = found.replaced.sum() == 1 and found.replaced[-3:-1].any()
        if left_early.max() > _CLEARLY_IMPERFECT and fails_once_late:
            return found
    raise ValueError("no seed shows both an imperfect repair and a system failure")


@style.styled()
def picture(scenario: Scenario, shown: Episode) -> Figure:
    figure, axes = style.new_axes((7.2, 2.9))
    inspections = scenario.interval * np.arange(_PERIODS + 1)
    times = inspections[:-1, None] + np.append(0, scenario.substep_ends)
    axes.vlines(inspections, 0, 1, color=style.FAINT, linewidth=1)
    axes.axhline(1, color=style.INK, linestyle="--", linewidth=1)
    axes.text(0.1, 1.03, "Threshold")
    for index in range(scenario.n):
        levels = shown.paths[..., index].ravel()
        axes.plot(times.ravel(), levels, linewidth=1.3, label=f"Component {index + 1}")
    axes.plot(
        inspections,
        np.zeros_like(inspections),
        "^",
        color=style.MUTED,
        clip_on=False,
        label="Inspection",
    )

    left = (shown.paths[:, 0] * shown.picks)[: _PERIODS // 2]
    period = left.max(axis=1).argmax()
    _note(axes, "Imperfect repair:\nsome wear is left", (inspections[period], left.max()), -0.75)
    down = times.ravel()[system_failed(scenario, shown.paths).ravel()]
    renewal = inspections[shown.replaced.argmax()]
    axes.axvspan(down[0], renewal, ymax=1 / 1.4, color=style.CORRECTIVE_COLOUR, alpha=0.35, lw=0)
    message = "Two have failed, so the system is down.\nThe next inspection renews all three."
    _note(axes, message, ((down[0] + renewal) / 2, 1), -1)

    axes.set(xlabel="Time", ylabel="Wear", xlim=(0, inspections[-1]), ylim=(0, 1.4))
    axes.set_yticks([0, 1], ["new", "failed"])
    axes.spines["left"].set_bounds(0, 1)
    axes.grid(visible=False)
    style.legend_below(figure, columns=4)
    return figure


def _note(axes: Axes, text: str, point: tuple[float, float], shift: float) -> None:
    arrow = {"arrowstyle": "->", "color": style.MUTED}
    axes.annotate(text, point, (point[0] + shift, 1.2), ha="center", arrowprops=arrow)


if __name__ == "__main__":
    system = cbm_gym.load("2oo3")
    style.save_figure(picture(system, instructive_episode(system)), DOCS / "images/model.png")
