"""Statistics over training seeds, with intervals that hold from two seeds up.

Scores come as one list of runs per scenario, and scenarios weigh equally. An interval covers the
randomness of training and of the episodes on these scenarios, not the choice of scenarios. The
statistics are those of Agarwal et al. (2021), "Deep reinforcement learning at the edge of the
statistical precipice". Their percentile bootstrap is far too narrow for a few seeds, and is not
used. `scripts/maintainers/check_seed_intervals.py` measures the coverage.

A zero-shot method has one policy for each seed, at the same place in every scenario's list. Its
luck in training is the same on all scenarios, so more scenarios do not average that luck out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc

from cbm_gym.support.confidence import t_95

Scores = Sequence[Sequence[float]]

# Where scenarios lie far apart, the quartiles cut off the scores' short tails and keep their long
# ones. Student's interval is then too narrow, by about this factor for mildly skewed scores.
_POOLED_WIDENING = 1.25
# With tails of 2.5%, the mid-p interval covers as little as 91% at some counts of seeds.
_MID_P_TAIL = 0.02


class Interval(NamedTuple):
    """A statistic and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def reach(self) -> float:
        """The half-width that covers both ends."""
        return max(self.value - self.low, self.high - self.value)


class _Middle(NamedTuple):
    """The middle half of some scores."""

    order: np.ndarray  # sorts all the scores
    ranks: np.ndarray  # the places in that order that are kept
    weights: np.ndarray  # of those
    share: float  # their sum


def middle_half(count: int) -> slice:
    """Which of so many sorted scores the interquartile mean keeps."""
    return slice(count // 4, count - count // 4)


def run_weights(scores: Scores) -> np.ndarray:
    """Each run's share, in the order of the scenarios' lists."""
    return np.concatenate([np.full(len(runs), 1 / len(runs) / len(scores)) for runs in scores])


def interquartile_mean(
    scores: Scores, errors: Scores | None = None, *, zero_shot: bool = False
) -> Interval:
    """The mean of the middle half, which is infinite if an infinite score lies in it.

    `errors` are the runs' own, from their episodes. They are added in quadrature to the seeds'.
    """
    value = _trimmed_mean(scores, scores)
    if math.isinf(value):
        return Interval(value, value, value)
    # Runs share their episodes, so averaging does not shrink those errors.
    from_episodes = 0.0 if errors is None else _trimmed_mean(errors, scores)
    reach = math.hypot(_error_from_seeds(scores, zero_shot), from_episodes)
    return Interval(value, value - reach, value + reach)


def difference(
    first: Scores,
    second: Scores,
    errors: Scores,
    other_errors: Scores,
    *,
    zero_shot: tuple[bool, bool] = (False, False),
) -> Interval:
    """The interquartile mean of `first` less that of `second`. Both must be finite.

    Two methods' seeds are independent, so their half-widths add in quadrature, which covers unequal
    variances too (Banerjee, 1961). Their episodes are shared, with a correlation that may have
    either sign, so those errors are simply added.
    """
    value = _trimmed_mean(first, first) - _trimmed_mean(second, second)
    from_episodes = _trimmed_mean(errors, first) + _trimmed_mean(other_errors, second)
    reach = math.hypot(*map(_error_from_seeds, (first, second), zero_shot), from_episodes)
    return Interval(value, value - reach, value + reach)


def probability_of_improvement(
    first: Scores, second: Scores, errors: Sequence[float] | None = None, *, zero_shot: bool = False
) -> Interval:
    """How probably a run of `first` costs less than one of `second`, a tie counting half.

    Whatever the scores' distributions, this Mann–Whitney share varies no more than a binomial
    share of as many trials as the rival with fewer runs has. So it gets the binomial mid-p
    interval for that many. `errors` are those of each scenario's differences, from its episodes:
    a lead smaller than that counts as a loss at the low end, and likewise at the high end.
    Where either rival is `zero_shot`, more scenarios are not more trials.
    """

    def share(margins: np.ndarray) -> float:
        leads = [
            np.sign(np.subtract.outer(theirs, ours) + margin).mean()
            for ours, theirs, margin in zip(first, second, margins, strict=True)
        ]
        return float(1 + np.mean(leads)) / 2

    margins = np.zeros(len(first)) if errors is None else np.array(errors)
    seeds = min(map(len, [*first, *second]))
    trials = seeds if zero_shot else seeds * len(first)
    low = _least_probability(trials * share(-margins), trials)
    high = 1 - _least_probability(trials * (1 - share(margins)), trials)
    return Interval(share(np.zeros(len(first))), low, high)


def _least_probability(wins: float, trials: int) -> float:
    """The p at which P(more wins) + P(as many) / 2 is the tail: Lancaster's (1961) mid-p limit."""

    def excess(p: float) -> float:
        at_least = betainc(wins, trials - wins + 1, p)
        more = betainc(wins + 1, trials - wins, p) if wins < trials else 0.0
        return float(at_least + more) / 2 - _MID_P_TAIL

    return float(brentq(excess, 0, 1)) if wins > 0 else 0.0


def _middle(scores: Scores) -> _Middle:
    """Each score counts for the part of its weight that lies between the two quartiles."""
    order = np.argsort(np.concatenate(scores), kind="stable")
    cut = middle_half(len(order)).start / len(order)
    edges = np.clip(np.cumsum(run_weights(scores)[order]), cut, 1 - cut)
    weights = np.diff(edges, prepend=cut)
    ranks = np.flatnonzero(weights > 1e-12)
    return _Middle(order, ranks, weights[ranks], share=1 - 2 * cut)


def _trimmed_mean(figures: Scores, scores: Scores) -> float:
    """The mean of the figures of those runs whose scores are the middle half."""
    middle = _middle(scores)
    kept = np.concatenate(figures)[middle.order[middle.ranks]]
    return float(np.average(kept, weights=middle.weights))


def _error_from_seeds(scores: Scores, zero_shot: bool) -> float:
    """The half-width t · √(Σ s² / n) / (scenarios · share kept), with s² a winsorized variance.

    That is Student's interval for a trimmed mean, as in Tukey and McLaughlin (1963), but winsorized
    one rank further out: at the quartiles, a scenario of two runs can lose all its spread. The
    degrees of freedom are Welch and Satterthwaite's. The independent runs of a zero-shot method
    are its seeds, each with its sum over the scenarios.
    """
    middle, ranked = _middle(scores), np.sort(np.concatenate(scores))
    finite = ranked[np.isfinite(ranked)]
    lowest = finite[max(middle.ranks[0] - 1, 0)]
    highest = finite[min(middle.ranks[-1] + 1, len(finite) - 1)]
    several = [np.clip(runs, lowest, highest) for runs in scores if len(runs) > 1]
    if zero_shot and several:
        seeds = min(map(len, several))
        several = [np.sum([runs[:seeds] for runs in several], axis=0)]
    variances = np.array([runs.var(ddof=1) / len(runs) for runs in several])
    if not variances.any():
        return 0.0
    shares = variances / variances.sum()
    freedom = 1 / np.sum(shares**2 / [len(runs) - 1 for runs in several])
    reach = t_95(freedom) * math.sqrt(variances.sum()) / len(scores) / middle.share
    return reach * _POOLED_WIDENING if len(scores) > 1 else reach
