"""Which periods to simulate, in how many episodes, to estimate an infinite-horizon cost.

The cost is Σ γ^t E[c_t] over all t. Two things make that affordable:

* Each time the weight of the remaining periods halves, so does the number of episodes. Every
  period's mean is still unbiased, and an episode lasts about two half-lives on average.
* The weight of all periods after the last, γ^T / (1 − γ), is not dropped but spread over the
  second half of the run, by when the system has forgotten its start. The weights then sum to
  exactly 1 / (1 − γ), however near 1 the discount is.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from cbm_gym.model.scenario import Scenario

_FEWEST_PERIODS, _MOST_PERIODS = 8, 200_000
# Where the discount is too near 1 to wait for, a run lasts this long before its tail is estimated.
_SETTLED_PERIODS, _SETTLED_LIVES = 1_500, 30
_FEWEST_SURVIVORS = 16
_MOST_HALVINGS = 6  # more would save next to nothing


class Segment(NamedTuple):
    """Consecutive periods that are simulated in the same number of episodes."""

    weights: np.ndarray
    halvings: int

    def survivors(self, episodes: int) -> int:
        return min(episodes, max(_FEWEST_SURVIVORS, episodes >> self.halvings))


def period_weights(scenario: Scenario, most: float = math.inf) -> np.ndarray:
    """The weight of each period of a run. Tuning cuts its runs short, to `most` periods."""
    periods = max(_FEWEST_PERIODS, math.ceil(min(run_length(scenario), most)))
    decay = scenario.discount_rate * scenario.interval
    weights = np.exp(-decay * np.arange(periods))
    tail = math.exp(-decay * periods) / -math.expm1(-decay)
    # The window is smooth, so that a system which cycles regularly is not caught in mid-cycle.
    window = np.hanning(periods // 2 + 2)[1:-1]
    weights[-len(window) :] += tail * window / window.sum()
    return weights


def segments(scenario: Scenario) -> list[Segment]:
    weights = period_weights(scenario)
    heaviest_to_come = np.maximum.accumulate(weights[::-1])[::-1] / weights.max()
    # Little happens before components wear out, so the count of halvings starts only then.
    wait = min(int(periods_per_life(scenario)), len(weights) // 2)
    delayed = np.append(np.ones(wait), heaviest_to_come)[: len(weights)]
    halvings = np.floor(-np.log2(np.maximum(delayed, 2.0**-_MOST_HALVINGS))).astype(int)
    return [Segment(weights[halvings == count], int(count)) for count in np.unique(halvings)]


def mean_length(scenario: Scenario) -> float:
    """The mean number of periods in an episode, where the episodes are many."""
    return sum(len(weights) / 2**halvings for weights, halvings in segments(scenario))


def periods_per_life(scenario: Scenario) -> float:
    """The life of the component that lasts longest, in periods."""
    return float(scenario.lives.max()) / scenario.interval


def run_length(scenario: Scenario) -> float:
    """The periods after which the rest is discounted away, or else the start is forgotten."""
    life = periods_per_life(scenario)
    # Under heavy discounting the first repairs may come after the horizon, and be the whole cost.
    discounted_away = scenario.horizon + 2 * min(life, scenario.horizon)
    needed = min(discounted_away, max(_SETTLED_PERIODS, _SETTLED_LIVES * life))
    if needed > _MOST_PERIODS:
        raise ValueError(
            f"interval = {scenario.interval:g} is too short to simulate: a component lasts "
            f"{life:,.0f} inspections, so an episode needs {needed:,.0f} periods and "
            f"at most {_MOST_PERIODS:,} are allowed; use a longer interval"
        )
    # Steady components stay in step for many lives, and share set-ups for as long as they do.
    wanted = max(needed, min(discounted_away, scenario.settling_lives * life))
    if wanted > _MOST_PERIODS:
        warnings.warn(
            f"wear is so steady and the discount so near 1 that the system may not forget its "
            f"start in the {_MOST_PERIODS:,} periods simulated; the stated error leaves that out",
            stacklevel=2,
        )
    return min(wanted, _MOST_PERIODS)
