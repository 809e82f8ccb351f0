"""The true cost of the plan that `fit` and `solve` advise, where units wear at their own rates.

The truth is a Gamma process of shape 8 and mean 0.5·R per unit of time, where log R is
Normal(0, 0.45²) and is drawn anew at each renewal. tests/fitting/cases/rates.csv is a sample of it.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import cbm_gym
from cbm_gym.baselines import solve
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import markdown_table, percent, with_error

READINGS = Path(__file__).parents[2] / "tests" / "fitting" / "cases" / "rates.csv"
THRESHOLD, DISCOUNT_RATE = 10, 0.004
COSTS = cbm_gym.Costs(inspection=1, setup=0, preventive=10, corrective=200, downtime=10)
_LONGEST_LIFE, _TIME_STEP = 120, 0.25


def true_cost(interval: int, limit: float, lives: int, seed: int) -> tuple[float, float, float]:
    """The cost of maintaining from `limit` with its error, and the share of units that fail.

    Every cycle starts from new, so the cost is E[a cycle's cost] / (1 − E[its discount]).
    """
    rng, stride = np.random.default_rng(seed), round(interval / _TIME_STEP)
    steps = stride * (_LONGEST_LIFE // interval)
    rates = 0.5 * rng.lognormal(0, 0.45, (lives, 1))
    levels = (rng.gamma(8 * _TIME_STEP, 1 / 8, (lives, steps)) * rates).cumsum(axis=1)
    seen = levels[:, stride - 1 :: stride]
    periods = np.minimum((seen < limit).sum(axis=1) + 1, seen.shape[1])
    failed = seen[np.arange(lives), periods - 1] >= THRESHOLD
    discount, each = np.exp(-DISCOUNT_RATE * interval * periods), np.exp(-DISCOUNT_RATE * interval)
    at_failure = np.exp(-DISCOUNT_RATE * _TIME_STEP * ((levels < THRESHOLD).sum(axis=1) + 1))
    failure = COSTS.corrective * discount + COSTS.downtime * (at_failure - discount) / DISCOUNT_RATE
    cycle = COSTS.inspection * (1 - discount) / (1 - each)
    cycle += np.where(failed, failure, COSTS.preventive * discount)
    cost = cycle.mean() / (1 - discount.mean())
    error = Z_95 * np.std(cycle + cost * discount) / np.sqrt(lives) / (1 - discount.mean())
    return cost, error, failed.mean()


def advised(spread: str, intervals: Iterable[int] = range(1, 21)) -> tuple[int, float, float]:
    """The best interval, the level from which its policy maintains, and its cost."""
    fit = cbm_gym.fit(
        READINGS, THRESHOLD, spread=spread, interval=4, discount_rate=DISCOUNT_RATE, costs=COSTS
    )
    solutions = {own: solve(fit.scenario.replace(interval=own)) for own in intervals}
    interval = min(solutions, key=lambda own: solutions[own].cost)
    shares = np.linspace(0, 1, 1000, endpoint=False, dtype=np.float32)
    maintains = np.asarray(solutions[interval].policy(shares[:, None])).ravel() > 0
    return interval, THRESHOLD * float(shares[maintains.argmax()]), solutions[interval].cost


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=40_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rows = [
        ["`--spread`", "Interval", "Maintain from", "Stated cost", "True cost", "Units that fail"]
    ]
    for spread in ("steps", "lives"):
        interval, limit, stated = advised(spread)
        cost, error, failing = true_cost(interval, limit, args.lives, args.seed)
        plan = [spread, str(interval), f"{limit:.1f}", f"{stated:.0f}"]
        rows.append([*plan, with_error(cost, error), percent(failing)])
    print(markdown_table(rows))
