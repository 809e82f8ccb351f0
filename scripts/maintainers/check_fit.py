"""How often `fit` takes each decision on simulated tables whose truth is known.

Each table has its own size, process family and scatter. The script prints a Markdown table.
With --speed, it times the command on large tables instead.
"""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import cbm_gym
from cbm_gym.commands.main import main
from cbm_gym.model.lifetimes import life_quantile
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.support.formatting import markdown_table
from cbm_gym.support.progress import progress


class Wear:
    """Steady wear from 0, which takes about `steps` steps of 1 to reach the threshold, 1."""

    def __init__(self, seed: list[int]) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.units, self.steps = 2 * int(rng.integers(2, 11)), int(rng.integers(8, 31))
        self.scatter = np.exp(rng.uniform(np.log(0.2), 0)) / self.steps  # of one step
        family = list(PAPER_PROCESSES.values())[rng.integers(len(PAPER_PROCESSES))]
        self.process = family.from_moments(1 / self.steps, self.scatter**2)
        self.life: float | None = life_quantile(self.process, 1, 0.5)
        self.growth = self.process.quantile(rng.random((self.units, self.steps)), 1)
        self.load = np.arange(self.units) % 2

    def levels(self, factor: Any = 1) -> np.ndarray:
        return np.pad((self.growth * factor).cumsum(axis=1), ((0, 0), (1, 0)))

    def noisy(self, size: float) -> np.ndarray:
        """With a gauge error of `size` times a step's standard deviation."""
        return self.levels() + self.rng.normal(0, size * self.scatter, (self.units, self.steps + 1))

    def with_own_rates(self) -> np.ndarray:
        """The median life is about that of the usual rate."""
        return self.levels(self.rng.lognormal(0, 0.3, (self.units, 1)))

    def mixed(self, factor: Any) -> np.ndarray:
        """With rates that differ by unit or by age, so that there is no one true life."""
        self.life = None
        return self.levels(factor)

    def crack(self, levels: np.ndarray) -> np.ndarray:
        """Paris's law: the reading to the power -1 falls steadily, and doubles by failure."""
        return 1 / (2 - np.minimum(levels, 1.9))

    def with_plateau(self) -> np.ndarray:
        levels = self.levels()
        levels[0, -3:] = levels[0, -4]
        return levels

    def with_recoveries(self) -> np.ndarray:
        """Every twelfth reading from the fifth step on falls back, and the gain soon fades."""
        since_first = np.arange(self.steps + 1) - 5
        gain = (6 / self.steps + 10 * self.scatter) * 0.4 ** (since_first % 12)
        return self.levels() - np.where(since_first >= 0, gain, 0)

    def with_repairs(self) -> np.ndarray:
        levels, at = self.levels(), 2 * self.steps // 3
        levels[:, at + 1 :] -= levels[:, at + 1, None]
        return levels


TRUTHS: dict[str, Callable[[Wear], np.ndarray]] = {
    "Steady": Wear.levels,
    "Steady, rounded to half a step": lambda w: np.round(w.levels() * 2 * w.steps) / 2 / w.steps,
    "Steady, with repairs": Wear.with_repairs,
    "Crack (power −1)": lambda w: w.crack(w.levels()),
    "Square-root wear (power 2)": lambda w: np.sign(w.levels()) * np.abs(w.levels()) ** 0.5,
    "Noise of half a step's scatter": lambda w: w.noisy(0.5),
    "Noise of twice a step's scatter": lambda w: w.noisy(2),
    "Crack, and such noise": lambda w: w.crack(w.levels()) + (w.noisy(2) - w.levels()) / 2,
    "Two loads, rates 1 and 1.5": lambda w: w.mixed(np.where(w.load, 1.5, 1)[:, None]),
    "Units' rates vary by 30%": Wear.with_own_rates,
    "Running in, then wearing out": lambda w: w.mixed(0.4 + 2 * np.linspace(-1, 1, w.steps) ** 2),
    "A plateau of three readings": Wear.with_plateau,
    "Recoveries": Wear.with_recoveries,
}
WARNINGS = {
    "Groups": "splits the units",
    "Units differ": "different rates",
    "Lives matched": "spread of the lives",
    "Does not fit": "does not fit",
    "Back-test": "back-test fails",
    "Plateau": "plateau",
    "Recovery": "recovery",
    "Any warning": "",
}


def trial(truth: str, seed: list[int]) -> tuple[list[bool], float]:
    """The decisions on one table, and the relative error of its median life."""
    wear = Wear(seed)
    readings = np.round(TRUTHS[truth](wear), 6)
    unit, time = np.indices(readings.shape).reshape(2, -1)
    table = {"unit": unit, "load": wear.load[unit], "time": time, "level": readings.ravel()}
    fit = cbm_gym.fit(pd.DataFrame(table), 1)
    (component,) = fit.components
    said = [any(words in warning for warning in fit.warnings) for words in WARNINGS.values()]
    error = abs(component.median_life / wear.life - 1) if wear.life else np.nan
    return [component.scale.power != 1, component.noise > 0, *said], error


def decisions_table(tables: int, seed: int) -> list[list[str]]:
    rows = [["Truth", "Curved", "Noise", *WARNINGS, "Error of the life"]]
    for index, truth in enumerate(progress(TRUTHS, unit="truth")):
        trials = [trial(truth, [seed, index, table]) for table in range(tables)]
        shares = np.mean([decisions for decisions, _ in trials], axis=0)
        error = f"{100 * np.median([error for _, error in trials]):.1f}".replace("nan", "")
        rows.append([truth, *(f"{100 * share:.3g}" for share in shares), error])
    return rows


def speed_table(count: int, seed: int) -> list[list[str]]:
    """The processor time of `cbm-gym fit`, plot included, on units with 50 readings each."""
    rng, units = np.random.default_rng(seed), count // 50
    wear = np.pad(rng.gamma(4, 1 / 200, (units, 49)).cumsum(axis=1), ((0, 0), (1, 0))).ravel()
    unit, time = np.indices((units, 50)).reshape(2, -1)
    steady = pd.DataFrame({"unit": unit, "load": unit % 3, "hours": time, "wear": wear.round(6)})
    curved = np.exp(wear * (1 + unit % 3) / 3 - 1) + rng.normal(0, 0.01, len(wear))
    rows = [["Table", "Rows", "Seconds"]]
    for label, name, table in (
        ("CSV, steady", "wear.csv", steady),
        ("CSV, curved, noisy and in groups", "wear.csv", steady.assign(wear=curved.round(6))),
        ("Workbook, steady", "wear.xlsx", steady[: count // 10]),
    ):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            path = Path(folder, name)
            (table.to_csv if path.suffix == ".csv" else table.to_excel)(path, index=False)
            start = process_time()
            if status := main(["fit", str(path), "--threshold", "1", "--out", f"{path}.toml"]):
                raise SystemExit(status)
            rows.append([label, f"{len(table):,}", f"{process_time() - start:.1f}"])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100, help="for each truth")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--speed", type=int, metavar="ROWS", help="time tables of so many rows")
    args = parser.parse_args()
    if args.speed:
        print(markdown_table(speed_table(args.speed, args.seed)))
    else:
        print(markdown_table(decisions_table(args.tables, args.seed)))
