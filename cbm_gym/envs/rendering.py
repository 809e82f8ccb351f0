"""One system's levels, its threshold and its last action, as text or as a picture."""

from typing import NamedTuple

import numpy as np

from cbm_gym.model.actions import picked, system_failed
from cbm_gym.model.scenario import Scenario

_MOST_TICKS, _MOST_NAMES = 11, 12
_BAR = 30  # characters from new to failed
_WORKING, _FAILED, _MAINTAINED = "#0072B2", "#D55E00", "#009E73"  # Okabe and Ito's palette


class Scene(NamedTuple):
    """`maintained` marks the components that the last inspection repaired or replaced."""

    scenario: Scenario
    levels: np.ndarray
    readings: np.ndarray
    maintained: np.ndarray
    heading: str
    action: str


def scene(
    scenario: Scenario,
    period: int,
    levels: np.ndarray,
    readings: np.ndarray,
    last: tuple[np.ndarray, np.ndarray] | None,
) -> Scene:
    """`last` is the previous inspection's readings and action, if there was one."""
    if last is None:
        maintained, action = np.zeros(scenario.n, bool), "none yet"
    elif system_failed(scenario, last[0]):
        maintained, action = np.ones(scenario.n, bool), "CM, all replaced"
    else:
        maintained = picked(scenario, *last)
        action = f"PM on {maintained.sum()}" if maintained.any() else "nothing"
    if scenario.crew is not None:
        action += f" (crew of {scenario.crew})"
    status = "SYSTEM FAILED" if system_failed(scenario, levels) else "system works"
    working = f"{(levels < 1).sum()} of {scenario.n} working, {scenario.k} needed"
    return Scene(
        scenario, levels, readings, maintained, f"period {period}: {working}, {status}", action
    )


def text(scene: Scene) -> str:
    """A bar for each component. The closing | is its threshold."""
    names = _names(scene.scenario)
    width = max(map(len, names))
    lines = [scene.heading, f"last action: {scene.action}"]
    for index, (name, each) in enumerate(zip(names, scene.scenario.expanded, strict=True)):
        level = float(scene.levels[index])
        bar, amount = "#" * int(level * _BAR), f"{level * each.threshold:.4g} / {each.threshold:g}"
        if each.process.discrete:
            amount = f"{level * each.threshold:.0f} / {each.threshold:.0f} shocks"
        line = f"{name:>{width}} |{bar:<{_BAR}}| {amount}"
        if each.noise:
            line += f", reads {scene.readings[index] * each.threshold:.4g}"
        if level >= 1:
            line += " FAILED"
        if scene.maintained[index]:
            line += " maintained"
        lines.append(line)
    return "\n".join(lines) + "\n"


def picture(scene: Scene) -> np.ndarray:
    """An RGB array of shape (400, 640, 3)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4.0), dpi=100)
    axes = figure.add_axes((0.1, 0.2, 0.87, 0.65))
    n = scene.scenario.n
    places, failed = np.arange(1, n + 1), scene.levels >= 1
    axes.bar(places, scene.levels, color=np.where(failed, _FAILED, _WORKING))
    axes.axhline(1, color="black", linestyle="--", linewidth=1, label="threshold")
    marks = (
        (failed, 1.07, "X", _FAILED, "failed"),
        (scene.maintained, -0.06, "^", _MAINTAINED, "maintained at the last inspection"),
    )
    for chosen, height, marker, colour, label in marks:
        heights = np.full(chosen.sum(), height)
        axes.plot(places[chosen], heights, marker, color=colour, markersize=7, label=label)
    if scene.scenario.noisy:
        axes.plot(places, scene.readings, "o", mfc="white", mec="black", ms=6, label="reading")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if n <= _MOST_NAMES:
        axes.set_xticks(places, [name[:12] for name in _names(scene.scenario)], parse_math=False)
    axes.set(xlim=(0.3, n + 0.7), ylim=(-0.12, 1.14), xlabel="component")
    axes.set_ylabel("level / threshold")
    limits = scene.scenario.shock_limits
    if limits.min() == limits.max() > 0:
        shocks = np.unique(np.linspace(0, limits[0], _MOST_TICKS).round().astype(int))
        axes.set_yticks(shocks / limits[0], map(str, shocks))
        axes.set_ylabel("shocks")
    axes.set_title(f"{scene.heading}\nlast action: {scene.action}", fontsize=11, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="lower center", ncols=4, frameon=False, columnspacing=1, handletextpad=0.4)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _names(scenario: Scenario) -> list[str]:
    numbered = enumerate(scenario.expanded, start=1)
    names = (f"{index} {each.name or ''}".rstrip() for index, each in numbered)
    return ["".join(char if char.isprintable() else " " for char in name) for name in names]
