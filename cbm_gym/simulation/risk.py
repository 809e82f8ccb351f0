"""The expected cost of a system failure in the next period, where failures are too rare to meet.

A dear failure can rule the cost although no episode ever shows one. So the estimator charges each
period the risk of its action in place of the failure that it sampled, which has the same mean.
With D_s the downtime cost of a failure at sub-step s, and D_S = 0 at the last one,

    E downtime = Σ_s (D_s − D_(s+1))·P(failed by s) = D_1·P(failed by a random sub-step).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from cbm_gym.model.actions import ALMOST_FAILED
from cbm_gym.model.scenario import Repair, Scenario
from cbm_gym.model.tails import TailSampler, has_dear_failures
from cbm_gym.model.transition import after_repair
from cbm_gym.simulation.trials import in_blocks, try_on_draws

_MOST_SAMPLED = 6  # components, since the sampler has tilts for every subset of them
_SAMPLES, _BLOCKS, _WIDTH = 16, 32, 256  # independent samples, each of so many blocks of paths
_REPAIRS = 1024  # outcomes of a repair, in its table
_DATES = 16  # random sub-steps in one sample

# From levels (B, N) and picks to the probability of failure and the cost of downtime, (B,) each.
RiskOfPeriod = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Risk(ABC):
    """An unbiased estimate of the risk. Episodes share its errors only within a group."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._downtime = scenario.downtime_cost(scenario.substep_ends)
        self._repairs = np.stack([_poor_repairs(each.repair) for each in scenario.expanded], axis=2)

    def of_period(self, count: int, rng: np.random.Generator) -> RiskOfPeriod:
        """The risk of a batch of `count` systems, on draws that all policies share."""
        scenario, draws = self._scenario, self._draw(count, rng)
        strata = rng.integers(_REPAIRS, size=(count, scenario.n))
        kept, weights = self._repairs[:, strata, np.arange(scenario.n)]

        def costs(levels: np.ndarray, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            after = after_repair(scenario, levels, picks, kept), np.where(picks, weights, 1), draws
            probability = self._failed(*after, early=False)
            if self._downtime[0] == 0:
                return probability, np.zeros(count)
            return probability, self._downtime[0] * self._failed(*after, early=True)

        return costs

    def groups(self, sizes: Sequence[int]) -> np.ndarray | None:
        """The group of each episode in batches of these `sizes`, or None if all are independent."""
        return None

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def _failed(
        self, levels: np.ndarray, weights: np.ndarray, draws: np.ndarray, early: bool
    ) -> np.ndarray:
        """The probability of having failed by the period's end or, if `early`, a random date.

        The `levels` are those after repairs, whose likelihood ratios are the `weights`.
        """

    def _random_dates(self, uniforms: np.ndarray) -> np.ndarray:
        """Sub-steps from 0, each with a probability of (D_s − D_(s+1)) / D_1."""
        return np.searchsorted(-self._downtime[1:], -uniforms * self._downtime[0])


class ExactRisk(Risk):
    """For independent components that only ever wear: the number failed is Poisson-binomial."""

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._scenario.substep_ends[self._random_dates(rng.random(count))]

    def _failed(
        self, levels: np.ndarray, weights: np.ndarray, draws: np.ndarray, early: bool
    ) -> np.ndarray:
        scenario = self._scenario
        times = draws if early else scenario.interval
        # Row k holds the probability that k have failed, and the last row that of too many.
        failed = np.zeros((scenario.spares + 2, len(levels)))
        failed[0] = 1
        for component, level, weight in zip(scenario.expanded, levels.T, weights.T, strict=True):
            headroom = np.where(level < 1, 1 - level.astype(float), 1) * component.threshold
            failing = np.where(level < 1, component.process.at_least(headroom, times), 1)
            one_more = failed[:-1] * (weight * failing)
            failed[:-1] -= one_more
            failed[1:] += one_more
        return failed[-1]


class SampledRisk(Risk):
    """For any small system: importance sampling, by a block of weighted periods for each system."""

    def __init__(self, scenario: Scenario, stream: np.random.SeedSequence) -> None:
        super().__init__(scenario)
        ends, early, weights = zip(*map(self._sample, stream.spawn(_SAMPLES)), strict=True)
        self._ends, self._early = (in_blocks(np.concatenate(x), _WIDTH) for x in (ends, early))
        self._weights = np.concatenate(weights).reshape(-1, _WIDTH) / _WIDTH

    def groups(self, sizes: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.arange(size) % _SAMPLES for size in sizes])

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.groups([count]) * _BLOCKS + rng.integers(_BLOCKS, size=count)

    def _failed(
        self, levels: np.ndarray, weights: np.ndarray, draws: np.ndarray, early: bool
    ) -> np.ndarray:
        peaks, no_picks = self._early if early else self._ends, np.zeros(levels.shape, bool)
        [fails] = try_on_draws(levels, no_picks, draws, peaks, peaks, self._scenario.spares)
        weighted = np.einsum("bj,bj->b", fails, self._weights[draws])
        return weighted * weights.prod(axis=1, dtype=float)

    def _sample(self, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each path's peak at the period's end and at a random date, and its weight."""
        rng, count = np.random.default_rng(seed), _BLOCKS * _WIDTH
        dates = self._random_dates((np.arange(_DATES) + rng.random()) / _DATES)
        steps = np.unique([*dates + 1, len(self._downtime)])
        paths, weights = _tail_sampler(self._scenario).sample(count, seed.spawn(1)[0], steps)
        order, columns = rng.permutation(count), np.searchsorted(steps, np.resize(dates + 1, count))
        return paths.peak[order, -1], paths.peak[order, columns], weights[order].astype(np.float32)


def charges_risk(scenario: Scenario) -> bool:
    """Whether failures are dear, and their risk can be found."""
    can_sample = scenario.n <= _MOST_SAMPLED and not scenario.has_shocks
    return has_dear_failures(scenario) and (_is_exact(scenario) or can_sample)


def failure_risk(scenario: Scenario, stream: np.random.SeedSequence) -> Risk | None:
    """The risk to charge in place of sampled failures, or None where those must do."""
    if not charges_risk(scenario):
        return None
    return ExactRisk(scenario) if _is_exact(scenario) else SampledRisk(scenario, stream)


def _is_exact(scenario: Scenario) -> bool:
    return scenario.independent and scenario.monotone


@lru_cache(maxsize=64)
def _poor_repairs(repair: Repair) -> np.ndarray:
    """Shares that a repair leaves, and their likelihood ratios: (2, _REPAIRS), equally likely.

    Failures follow the poorest repairs, so the share that is exceeded with probability v³ is drawn
    for a uniform v.
    """
    edges = np.linspace(0, 1, _REPAIRS + 1) ** (3 if repair.perfect < 1 else 1)
    exceeded = (edges[1:] + edges[:-1]) / 2
    imperfect = exceeded < 1 - repair.perfect
    kept = np.zeros(_REPAIRS)
    kept[imperfect] = 1 - betaincinv(repair.a, repair.b, exceeded[imperfect] / (1 - repair.perfect))
    return np.array([np.minimum(kept, ALMOST_FAILED), _REPAIRS * np.diff(edges)], np.float32)


@lru_cache(maxsize=4)
def _tail_sampler(scenario: Scenario) -> TailSampler:
    """The seed chooses only the tilts, and any tilts give the right mean."""
    return TailSampler(scenario, np.random.SeedSequence(0))
