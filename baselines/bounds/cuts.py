"""Lower bounds on the probability of system failure that are a sum over the components.

Let F count independent events of probabilities p_1..p_N. A *cut* is the inequality

    P(F > spares) >= intercept + Σ_i (linear·p_i + curved·bend(p_i))    for every p in [0, 1]^N.

Its slack is least where the p_i take only the values 0, 1 and one more, so the intercept is a
minimum over shifted binomial distributions. docs/methods/lower-bound.md proves that.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import NdBSpline
from scipy.special import bdtrc, gammaln, xlog1py, xlogy

from cbm_gym.support.jit import kernel

PROBABILITY_NODES = 400
MENU_SIDE = 25
# Past this N·(spares + 1) the search over binomials is too long, and cuts stay linear.
MAX_CURVED_SIZE = 12_000


@dataclass(frozen=True)
class Cuts:
    """The cuts of a system of `n` components. A `curvature` of 0 allows linear cuts only."""

    n: int
    spares: int
    curvature: float

    def bend(self, probability: np.ndarray) -> np.ndarray:
        """log(1 + cp) − cp/(1 + c), scaled to rise from 0 to 1. It is concave."""
        c = self.curvature
        if c == 0:
            return np.zeros_like(probability)
        return (np.log1p(c * probability) - c / (1 + c) * probability) / self._bend_scale

    @property
    def _bend_scale(self) -> float:
        return float(np.log1p(self.curvature) - self.curvature / (1 + self.curvature))

    def _table(self) -> np.ndarray:
        """Cuts (steepness, curved share, intercept or slopes)."""
        share = np.linspace(0, 0.99 if self.curvature else 0, MENU_SIDE)
        directions = np.column_stack([1 - share, share])
        steepness = np.linspace(0, 1, MENU_SIDE)[:, None] ** 2 * self._steepest(directions)
        slopes = steepness[..., None] * directions
        intercepts = self.intercepts(slopes.reshape(-1, 2)).reshape(MENU_SIDE, MENU_SIDE, 1)
        return np.concatenate([intercepts, slopes], axis=-1)

    def _steepest(self, directions: np.ndarray) -> np.ndarray:
        """About where the failure of all N sets the intercept, so that more slope gains nothing."""
        sure = np.arange(self.spares + 1)[:, None]
        p = np.linspace(0, 0.99, 100) if self.curvature else np.zeros(1)
        works = 1 - bdtrc(self.spares - sure, self.n - sure, p)
        room = directions @ [1 - p, 1 - self.bend(p)]
        return np.minimum((works / (self.n - sure) / room[:, None]).max(axis=(1, 2)), 2)

    def intercepts(self, slopes: np.ndarray) -> np.ndarray:
        """A valid intercept for each row (linear, curved) of `slopes` >= 0."""
        per_failure = slopes @ [1, self.bend(np.ones(1))[0]]
        least = np.minimum(-per_failure * self.spares, 1 - per_failure * self.n)
        if self.curvature == 0:
            return least  # The slack is then affine in each probability, so least at a corner.

        # Between nodes, a function lies within width²/8 × its second derivative of its chord.
        nodes = np.sin(np.linspace(0, np.pi / 2, PROBABILITY_NODES)) ** 2
        left, right = nodes[:-1], nodes[1:]
        sag = (right - left) ** 2 / 8
        steepest = (self.curvature / (1 + self.curvature * left)) ** 2 / self._bend_scale
        high_bend = self.bend(nodes) + _at_nodes(sag * steepest)

        counts = np.arange(self.spares + 1)[:, None]
        for free in range(1, self.n + 1):
            # Row k is P(more than k of the `free` fail), whose second derivative is at most
            # free·(free − 1)·P(exactly k − 1 of free − 2 fail).
            risks = 1 - _binomial(counts, free, nodes).cumsum(axis=0)
            if free > 1:
                likeliest = np.clip((counts - 1) / max(free - 2, 1), left, right)
                peaks = _binomial(counts - 1, free - 2, likeliest)
                risks -= _at_nodes(free * (free - 1) * sag * peaks)
            by_sure_failures = risks[::-1][: self.n - free + 1].copy()
            _lower(least, by_sure_failures, slopes, free * nodes, free * high_bend)
        return least


@lru_cache(maxsize=8)
def menu(cuts: Cuts, sizes: tuple[int, ...]) -> NdBSpline:
    """From (steepness, curved share) in [0, 1]² to a cut for each of `sizes` of the components.

    A B-spline is a weighted mean of its coefficients, and a weighted mean of cuts is a cut.
    """
    tables = {size: Cuts(size, cuts.spares, cuts.curvature)._table() for size in set(sizes)}
    knots = np.r_[0, 0, np.linspace(0, 1, MENU_SIDE - 1), 1, 1]
    return NdBSpline((knots, knots), np.stack([tables[size] for size in sizes], axis=2), 2)


def _binomial(count: np.ndarray, trials: int, probability: np.ndarray) -> np.ndarray:
    """The binomial probabilities. scipy.stats has them too, but takes a second to import."""
    hits = np.clip(count, 0, trials)
    misses = trials - hits
    ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(misses + 1)
    logs = ways + xlogy(hits, probability) + xlog1py(misses, -probability)
    return np.where(hits == count, np.exp(logs), 0)


def _at_nodes(between: np.ndarray) -> np.ndarray:
    """For each node, the larger value of the two intervals beside it."""
    padded = np.concatenate([between[..., :1], between, between[..., -1:]], axis=-1)
    return np.maximum(padded[..., :-1], padded[..., 1:])


@kernel(fastmath=True)
def _lower(
    least: np.ndarray, risks: np.ndarray, slopes: np.ndarray, total: np.ndarray, bent: np.ndarray
) -> None:
    """Lower each cut's `least` to its slack on each of `risks` (sure failures, node)."""
    best = np.empty(len(total))
    for cut in range(len(slopes)):
        linear, curved = slopes[cut, 0], slopes[cut, 1]
        best[:] = risks[0]
        for sure in range(1, len(risks)):
            paid = sure * (linear + curved)
            for node in range(len(total)):
                best[node] = min(best[node], risks[sure, node] - paid)
        lowest = least[cut]
        for node in range(len(total)):
            lowest = min(lowest, best[node] - linear * total[node] - curved * bent[node])
        least[cut] = lowest
