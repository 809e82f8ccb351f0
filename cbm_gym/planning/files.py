"""The folder that `solve --out` writes."""

import warnings
from pathlib import Path

import numpy as np

from cbm_gym.baselines.exact.solution import save_solution
from cbm_gym.model.loading import dumps
from cbm_gym.model.reliability import Starts, reliability_curve
from cbm_gym.planning.advice_text import action_in_words
from cbm_gym.planning.answer import Answer, Reply
from cbm_gym.planning.plots import interval_figure, policy_figure, reliability_figure
from cbm_gym.plotting.style import render
from cbm_gym.support.files import csv_text, write_together

_FLEET_COLUMNS = (
    "unit",
    "action",
    "saving",
    "failure_probability",
    "remaining_life_p10",
    "remaining_life_median",
    "remaining_life_p90",
)


def write_plan(folder: Path, answer: Answer) -> list[str]:
    """Save the plan's scenario and pictures, and an exact policy. Returns the paths written."""
    plan, reply = answer.plan, answer.reply
    files: dict[str, str | bytes] = {
        "scenario.toml": dumps(plan.scenario),
        "policy.png": render(policy_figure(plan), "png"),
    }
    if plan.trials:
        files["intervals.png"] = render(interval_figure(plan), "png")
    try:
        files |= _reliability_files(answer)
    except ValueError as error:
        warnings.warn(f"no reliability curve is drawn: {error}", stacklevel=2)
    if reply and reply.question.units:
        files["fleet.csv"] = _fleet_csv(reply, reply.question.units)
    written = [folder / name for name in files]
    write_together(dict(zip(written, files.values(), strict=True)))
    if plan.solution:
        save_solution(plan.solution, folder / "policy")
        written.insert(0, folder / "policy")
    return [str(path) for path in written]


def _reliability_files(answer: Answer) -> dict[str, str | bytes]:
    """The curve from the last readings that were given by a flag, or else from new."""
    scenario, reply = answer.plan.scenario, answer.reply
    start, words = Starts.known(np.zeros((1, scenario.n))), "new"
    if reply and reply.question.units is None:
        starts = reply.conditions.starts
        start = starts._replace(levels=starts.levels[-1:])
        words = reply.question.in_words(-1, ".4g")
    curve = reliability_curve(scenario, start, answer.seed)
    rows = zip(curve.times, curve.survival, curve.error, strict=True)
    return {
        "reliability.png": render(reliability_figure(curve, words, answer.plan), "png"),
        "reliability.csv": csv_text(
            [("time", "survival", "error"), *([f"{value:.8g}" for value in row] for row in rows)]
        ),
    }


def _fleet_csv(reply: Reply, units: list[str]) -> str:
    rows: list[tuple[str, ...]] = [_FLEET_COLUMNS]
    for unit in reply.by_urgency:
        advice = reply.advice[unit]
        life = advice.outlook.remaining_life or (None, None, None)
        figures = (advice.saving, advice.outlook.failure_probability, *life)
        cells = ["" if figure is None else f"{figure:.6g}" for figure in figures]
        rows.append((units[unit], action_in_words(advice), *cells))
    return csv_text(rows)
