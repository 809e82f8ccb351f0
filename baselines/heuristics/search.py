"""Direct search for a policy's few parameters, on common random numbers.

The cross-entropy method is that of de Boer, Kroese, Mannor and Rubinstein (Annals of Operations
Research 134, 2005).
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.baselines.heuristics.rollouts import PathSample
from cbm_gym.support.progress import progress

P = TypeVar("P", bound=BaselinePolicy)

# An effort of 1 judges a policy on _WORK / (N + _OVERHEAD) periods: a large system is less noisy.
_WORK, _OVERHEAD = 500_000, 8
# Each generation is judged on more periods than the last, since its members differ by less.
_EFFORTS = 0.15 * 1.45 ** np.arange(7)
FINAL_EFFORT = 8
_JITTERS = 0.05 * 0.7 ** np.arange(7)  # keep a generation from collapsing onto its elite's span
_ELITE, _PARENTS, _CARRIED_OVER = 8, 3, 2
_DRAWS, _DRAWS_PER_PARAMETER = 16, 3
_SHRINKAGE = 0.9  # of a generation's spread, against that of the elite before it


def search(
    sample: PathSample,
    build: Callable[[np.ndarray], P],
    starts: np.ndarray,
    rng: np.random.Generator,
    show: bool,
) -> P:
    """The cheapest policy `build(point)` found in the unit cube, by the cross-entropy method.

    The first generation is `starts`. Each later one is drawn around the elite of the one before.
    """
    points, dimension, winners = starts, starts.shape[1], []
    count = _DRAWS + _DRAWS_PER_PARAMETER * dimension
    rank_weights = np.log((_ELITE + 1) / np.arange(1, _ELITE + 1))
    generations = list(zip(_EFFORTS, _JITTERS, strict=True))
    for effort, jitter in progress(generations, description="Tuning", enabled=show):
        costs = _costs(sample, [build(point) for point in points], effort, rng)
        elite = points[np.argsort(costs, kind="stable")[:_ELITE]]
        centre = np.average(elite, axis=0, weights=rank_weights)
        winners.append(elite[0])
        # Half of the draws stay by a parent, since the best points can lie in separate valleys.
        means = elite[rng.integers(_PARENTS, size=count)]
        means[1::2] = centre
        # Random sums of the elite's offsets have the elite's covariance.
        steps = rng.normal(size=(count, _ELITE)) @ (elite - centre) / np.sqrt(_ELITE)
        draws = means + _SHRINKAGE * steps + jitter * rng.normal(size=(count, dimension))
        points = np.clip(np.vstack([elite[:_CARRIED_OVER], draws]), 0, 1)
    finalists = centre, *elite[:_PARENTS], *winners[:-1:2]
    return cheapest(sample, [build(point) for point in finalists], FINAL_EFFORT, rng)


def cheapest(
    sample: PathSample, policies: Sequence[P], effort: float, rng: np.random.Generator
) -> P:
    """The policy with the least cost on common random numbers."""
    return policies[int(np.argmin(_costs(sample, policies, effort, rng)))]


def periods_for(sample: PathSample, effort: float) -> int:
    return int(effort * _WORK / (sample.scenario.n + _OVERHEAD))


def _costs(
    sample: PathSample, policies: Sequence[BaselinePolicy], effort: float, rng: np.random.Generator
) -> np.ndarray:
    return sample.costs(policies, periods_for(sample, effort), int(rng.integers(2**63)))
