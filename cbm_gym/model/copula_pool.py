"""Weighted samples of one sub-step's copula that reach far into its joint upper tails.

Every copula is a function of independent normal draws. They are sampled around centres that a few
rounds of resampling have moved into the tails, so that each power of ten of rarity is as well
covered as the next.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp, ndtr, ndtri

from cbm_gym.model.copulas import ELLIPTICAL, Copula
from cbm_gym.model.latents import Sharing, recipe
from cbm_gym.model.quantile_tables import Quantile

_SIZE = 2**15
_CENTRES = 128
_CENTRES_AT_ORIGIN = 48  # they keep every weight below _CENTRES / this
_FIRST_SPREAD = 3.0  # of the centres, in standard deviations
_ROUNDS = 3


class Pool(NamedTuple):
    """The logit of each component's uniform (N, size), and log weights whose weights sum to 1."""

    logits: np.ndarray
    log_weights: np.ndarray


def subsets_of(n: int) -> np.ndarray:
    """Every subset of `n` components but the empty one, as rows of booleans."""
    return np.array(list(itertools.product((False, True), repeat=n))[1:])


class CopulaPools:
    """Draws pools that cover the events of probability `rarest` and above."""

    def __init__(self, copula: Copula, n: int, rarest: float, rng: np.random.Generator) -> None:
        self._copula, self._n = copula, n
        self._centres = np.zeros((_CENTRES, n + 2))  # each component's own draw, and two shared
        moved = self._centres[_CENTRES_AT_ORIGIN:]
        moved[:] = _FIRST_SPREAD * rng.normal(size=moved.shape)
        for _ in range(_ROUNDS):
            normals, pool = self._sample(rng)
            weights, wanted = np.exp(pool.log_weights), np.zeros(_SIZE)
            for subset in subsets_of(n):
                # Weights over their own tail probability are even in that probability's log.
                rarity = expit(-rank_logits(pool.logits[subset].min(axis=0), weights))
                wanted += weights / np.maximum(rarity, rarest)
            moved[:] = rng.choice(normals, len(moved), p=wanted / wanted.sum())

    def draw(self, rng: np.random.Generator) -> Pool:
        """A new pool. Each uniform is set by its weighted rank, so that the margins are exact."""
        return self._sample(rng)[1]

    def _sample(self, rng: np.random.Generator) -> tuple[np.ndarray, Pool]:
        from scipy.stats import qmc  # takes a second to import

        # A tilt magnifies the error of the pool's correlations, which Sobol points keep small.
        points = qmc.Sobol(self._n + 3, bits=52, seed=rng).random(_SIZE)
        centres = self._centres
        normals = centres[(points[:, 0] * _CENTRES).astype(int)] + ndtri(points[:, 1:])
        # The density around the centre c is exp(c·z − |c|² / 2) times the standard normal one.
        density = np.exp(normals @ centres.T - (centres**2).sum(axis=1) / 2).sum(axis=1)
        log_weights = -np.log(density) - logsumexp(-np.log(density))
        latents = _latents(self._copula, normals)
        logits = np.array([rank_logits(latent, np.exp(log_weights)) for latent in latents.T])
        return normals, Pool(logits, log_weights)


def rank_logits(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The logit of the weight below each value and half its own, accurate in the upper tail."""
    order = np.argsort(-values)
    above = np.empty_like(weights)
    above[order] = weights[order].cumsum()
    return -logit(np.clip(above - weights / 2, np.finfo(float).tiny, 1 - np.finfo(float).eps))


def _latents(copula: Copula, normals: np.ndarray) -> np.ndarray:
    """From independent normal draws (size, N + 2), values (size, N) that rise with the uniforms."""
    parts, n = recipe(copula), normals.shape[1] - 2
    if parts.sharing == Sharing.GIVEN:
        return copula.vinecop().inverse_rosenblatt(ndtr(normals[:, :n]))
    own = _drawn(parts.own, normals[:, :n])
    first, second = _drawn(parts.first, normals[:, [n]]), _drawn(parts.second, normals[:, [n + 1]])
    if parts.sharing == Sharing.MATRIX:
        return own @ np.linalg.cholesky(copula.correlation_matrix(n)).T * second
    if copula.independent or copula.family in ELLIPTICAL:
        return (own + first) * second
    # The uniforms of an Archimedean copula fall as own − log(frailty) rises.
    if parts.sharing == Sharing.COUNT:
        return np.log1p(np.floor(np.exp(first + second))) - own
    return -(own + first + second)


def _drawn(quantile: Quantile, normals: np.ndarray) -> np.ndarray:
    """A recipe's quantile function takes one side of the median at a time."""
    values = np.empty_like(normals)
    for side in (normals < 0, normals >= 0):
        with np.errstate(divide="ignore"):  # in the branch for the other side
            values[side] = quantile(ndtr(normals[side]), ndtr(-normals[side]))
    return values
