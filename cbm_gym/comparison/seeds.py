"""Statistics over training seeds, with intervals that hold from two seeds up.

Scores come as one list of runs per scenario, and scenarios weigh equally. An interval covers the
randomness of training and of the episodes on these scenarios, not the choice of scenarios. The
statistics are those of Agarwal et al. (2021), "Deep reinforcement learning at the edge of the
statistical precipice". Their percentile bootstrap is far too narrow for a few seeds, and is not
used. `scripts/maintainers/check_seed_intervals.py` measures the coverage.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from cbm_gym.support.confidence import t_95

Scores = Sequence[Sequence[float]]

# Where scenarios lie far apart, the quartiles cut off the scores' short tails and keep their long
# ones. Student's interval is then too narrow, by about this factor for mildly skewed scores.
_POOLED_WIDENING = 1.25


class Interval(NamedTuple):
    """A statistic and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def reach(self) -> float:
        """The half-width that covers both ends."""
        return max(self.value - self.low, self.high - self.value)


def middle_half(count: int) -> slice:
    """Which of so many sorted scores the interquartile mean keeps."""
    return slice(count // 4, count - count // 4)


def run_weights(scores: Scores) -> np.ndarray:
    """Each run's share, in the order of the scenarios' lists."""
    return np.concatenate([np.full(len(runs), 1 / len(runs) / len(scores)) for runs in scores])


def interquartile_mean(scores: Scores, errors: Scores | None = None) -> Interval:
    """The mean of the middle half, which is infinite if an infinite score lies in it.

    The interval is Student's, from the winsorized variance as in Tukey and McLaughlin (1963), but
    winsorized one rank further out: at the quartiles, a scenario of two runs can lose all its
    spread. Scenarios add their variances, with Welch and Satterthwaite's degrees of freedom.
    `errors` are the runs' own. Runs share their episodes, so averaging does not shrink those.
    """
    pooled = np.concatenate(scores)
    order = np.argsort(pooled, kind="stable")
    cut = middle_half(len(pooled)).start / len(pooled)
    edges = np.clip(np.cumsum(run_weights(scores)[order]), cut, 1 - cut)
    weights = np.diff(edges, prepend=cut)
    ranks = np.flatnonzero(weights > 1e-12)
    kept, weights = order[ranks], weights[ranks]
    value = float(np.average(pooled[kept], weights=weights))
    if math.isinf(value):
        return Interval(value, value, value)

    finite = pooled[order][: np.isfinite(pooled).sum()]
    lowest, highest = finite[max(ranks[0] - 1, 0)], finite[min(ranks[-1] + 1, len(finite) - 1)]
    several = [np.clip(runs, lowest, highest) for runs in scores if len(runs) > 1]
    variances = np.array([runs.var(ddof=1) / len(runs) for runs in several])
    reach = 0.0
    if variances.any():
        shares = variances / variances.sum()
        freedom = 1 / np.sum(shares**2 / [len(runs) - 1 for runs in several])
        reach = t_95(freedom) * math.sqrt(variances.sum()) / len(scores) / (1 - 2 * cut)
        reach *= _POOLED_WIDENING if len(scores) > 1 else 1
    if errors is not None:
        reach = math.hypot(reach, np.average(np.concatenate(errors)[kept], weights=weights))
    return Interval(value, value - reach, value + reach)


def probability_of_improvement(
    first: Scores, second: Scores, errors: Sequence[float] | None = None
) -> Interval:
    """How probably a run of `first` costs less than one of `second`, a tie counting half.

    Whatever the scores' distributions, this Mann–Whitney share varies no more than a binomial
    share of as many trials as the rival with fewer runs has. So it gets Clopper and Pearson's
    interval for that many. `errors` are those of each scenario's differences, from its episodes:
    a lead smaller than that counts as a loss at the low end, and likewise at the high end.
    """

    def share(side: int) -> float:
        margins = side * np.array([0.0] * len(first) if errors is None else errors)
        leads = [
            np.sign(np.subtract.outer(theirs, ours) + margin).mean()
            for ours, theirs, margin in zip(first, second, margins, strict=True)
        ]
        return float(1 + np.mean(leads)) / 2

    trials = len(first) * min(map(len, [*first, *second]))
    wins, losses = trials * share(-1), trials * (1 - share(+1))
    low = betaincinv(wins, trials - wins + 1, 0.025) if wins else 0
    high = 1 - betaincinv(losses, trials - losses + 1, 0.025) if losses else 1
    return Interval(share(0), float(low), float(high))
