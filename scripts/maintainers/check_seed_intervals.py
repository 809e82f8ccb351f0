"""Measure how often the 95% intervals over training seeds cover the truth, in simulation."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from cbm_gym.comparison.seeds import (
    Interval,
    difference,
    interquartile_mean,
    probability_of_improvement,
)
from cbm_gym.support.confidence import Z_95
from cbm_gym.support.formatting import markdown_table

Draw = Callable[[tuple[int, ...]], np.ndarray]
Trials = tuple[float, list[Interval]]  # the truth, and the intervals that should hold it

LEAST_COVERAGE = 0.92
SEEDS = (2, 3, 4, 5, 10, 20)
_POPULATION = 200_000


def mean_trials(
    centres: np.ndarray, spreads: np.ndarray, draw: Draw, seeds: int, trials: int
) -> Trials:
    def scores(*shape: int) -> np.ndarray:
        return np.c_[centres] + np.c_[spreads] * draw(shape)

    truth = stats.trim_mean(scores(len(centres), _POPULATION).ravel(), 0.25)
    return truth, [
        interquartile_mean(each.tolist()) for each in scores(trials, len(centres), seeds)
    ]


def zero_shot_trials(
    centres: np.ndarray, spreads: np.ndarray, draw: Draw, seeds: int, trials: int
) -> Trials:
    """Half of a score's variance is its seed's luck, which is the same on every scenario."""

    def scores(count: int) -> np.ndarray:
        luck = (draw((count,)) + draw((len(centres), count))) / np.sqrt(2)
        return np.c_[centres] + np.c_[spreads] * luck

    truth = stats.trim_mean(scores(_POPULATION).ravel(), 0.25)
    return truth, [
        interquartile_mean(scores(seeds).tolist(), zero_shot=True) for _ in range(trials)
    ]


def episode_trials(draw: Draw, seeds: int, trials: int) -> Trials:
    """The episodes shift all of a trial's runs alike, by as much as the seeds differ."""
    shifts = np.random.default_rng(seeds).normal(size=(trials, 1))
    errors = [[Z_95] * seeds]
    intervals = [interquartile_mean([each], errors) for each in draw((trials, seeds)) + shifts]
    return stats.trim_mean(draw((_POPULATION,)), 0.25), intervals


def improvement_trials(
    scenarios: int, lead: float, spread: float, draw: Draw, seeds: int, trials: int
) -> Trials:
    def rivals(*shape: int) -> tuple[np.ndarray, np.ndarray]:
        return draw(shape), lead + spread * draw(shape)

    truth = float(np.less(*rivals(_POPULATION)).mean())
    return truth, list(map(probability_of_improvement, *rivals(trials, scenarios, seeds)))


def difference_trials(
    centres: np.ndarray,
    rival_spread: float | None,
    correlation: float | None,
    draw: Draw,
    seeds: int,
    trials: int,
) -> Trials:
    """A method of spread 1 against another, or without `rival_spread` against a rule.

    With a `correlation`, the episodes shift each one's runs by as much as the method's seeds
    differ, and the two shifts are so correlated.
    """
    rival_seeds = 1 if rival_spread is None else seeds

    def rivals(count: int, rival_count: int) -> tuple[np.ndarray, np.ndarray]:
        ours = np.c_[centres] + draw((len(centres), count))
        return ours, np.c_[centres] + 1 + (rival_spread or 0) * draw((len(centres), rival_count))

    ours, theirs = (stats.trim_mean(each.ravel(), 0.25) for each in rivals(*[_POPULATION] * 2))
    shifts, error = np.zeros((trials, 2)), 0.0
    if correlation is not None:
        covariance = [[1, correlation], [correlation, 1]]
        shifts = np.random.default_rng(seeds).multivariate_normal([0, 0], covariance, trials)
        error = Z_95
    errors = [np.full((len(centres), count), error).tolist() for count in (seeds, rival_seeds)]
    intervals = []
    for our_shift, their_shift in shifts:
        first, second = rivals(seeds, rival_seeds)
        shifted = (first + our_shift).tolist(), (second + their_shift).tolist()
        intervals.append(difference(*shifted, *errors))
    return ours - theirs, intervals


_GROWING = 1.25 ** np.arange(20)
CASES: dict[str, Callable[[Draw, int, int], Trials]] = {
    "A row": partial(mean_trials, np.zeros(1), np.ones(1)),
    "A row, with the episodes' error": episode_trials,
    "2 like scenarios": partial(mean_trials, np.zeros(2), np.ones(2)),
    "2 scenarios far apart": partial(mean_trials, np.array([0, 30]), np.array([1, 5])),
    "3 scenarios far apart": partial(mean_trials, np.array([0, 30, 60]), np.array([3, 1, 3])),
    "20 scenarios": partial(mean_trials, 2 * _GROWING, _GROWING),
    "Improvement, equal rivals": partial(improvement_trials, 1, 0, 1),
    "Improvement, a steady rival": partial(improvement_trials, 1, 1, 0.01),
    "Improvement, 3 scenarios": partial(improvement_trials, 3, 2, 1),
    "Difference, equal spreads": partial(difference_trials, np.zeros(1), 1, None),
    "Difference, unequal spreads": partial(difference_trials, np.zeros(1), 10, None),
    "Difference from a rule": partial(difference_trials, np.zeros(1), None, None),
    "Difference, episodes opposed": partial(difference_trials, np.zeros(1), None, -1),
    "Difference, 5 scenarios": partial(difference_trials, 3.0 * np.arange(5), 2, None),
    "Zero-shot, 20 scenarios": partial(zero_shot_trials, 2 * _GROWING, _GROWING),
}


def coverage(case: str, skewed: bool, seeds: int, trials: int, seed: int = 0) -> float:
    """Skewed scores are log-normal with σ = 0.5, whose skewness is 1.75."""
    rng = np.random.default_rng([seed, seeds, list(CASES).index(case)])

    def draw(shape: tuple[int, ...]) -> np.ndarray:
        normal = rng.normal(size=shape)
        return 2 * np.expm1(normal / 2) if skewed else normal

    truth, intervals = CASES[case](draw, seeds, trials)
    return float(np.mean([each.low <= truth <= each.high for each in intervals]))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rows, least = [["Normal / skewed, %", *(f"{count} seeds" for count in SEEDS)]], 1.0
    for case in CASES:
        found = [
            [coverage(case, skewed, count, args.trials, args.seed) for skewed in (False, True)]
            for count in SEEDS
        ]
        rows.append([case, *(f"{100 * normal:.0f} / {100 * other:.0f}" for normal, other in found)])
        least = min(least, *map(min, found))
    print(f"{markdown_table(rows, (0,))}\n\nThe least coverage is {least:.1%}.")
    return int(least < LEAST_COVERAGE)


if __name__ == "__main__":
    sys.exit(main())
