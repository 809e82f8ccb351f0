"""Each copula as a recipe for the kernel: how to draw a latent variable, and its uniform.

A component's latent at a sub-step is (own + shift) × scale. `own` is its own draw, and the rest is
shared. For an Archimedean copula the latent is log(E / V), with E exponential and V the frailty of
Marshall and Olkin (1988); logs keep tau = 0.95 within a float32. For an elliptical copula
it is a normal or t variate.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from cbm_gym.model.copulas import Copula
from cbm_gym.model.quantile_tables import Quantile

Tails = tuple[np.ndarray, np.ndarray]  # u and 1 − u, each accurate where it is small


class Sharing(IntEnum):
    """What the kernel does with the draws from `first` and `second`."""

    NONE = 0
    SHIFT = 1  # shift = first
    SUM = 2  # shift = first + second
    COUNT = 3  # V = 1 + floor(exp(first + second)), and shift = −log V
    SCALE = 4  # shift = first, scale = second
    MATRIX = 5  # the own draws are mixed by a Cholesky factor, and scale = second
    GIVEN = 6  # the caller supplies normal latents


class Recipe(NamedTuple):
    """`own`, `first` and `second` are the quantile functions of independent draws."""

    sharing: Sharing
    uniform: Callable[[np.ndarray], Tails]
    own: Quantile
    first: Quantile = lambda u, _: np.zeros_like(u)
    second: Quantile = lambda u, _: np.ones_like(u)


def recipe(copula: Copula) -> Recipe:
    """How to sample `copula`."""
    if copula.family == "vine":
        return Recipe(Sharing.GIVEN, _normal_tails, normal_quantile)
    if copula.independent:
        return Recipe(Sharing.NONE, _normal_tails, normal_quantile)
    builders = {"clayton": _clayton, "gumbel": _gumbel, "frank": _frank}
    if copula.family in builders:
        return builders[copula.family](copula.parameter)
    return _elliptical(copula)


def _clayton(theta: float) -> Recipe:
    """V is Gamma(1/θ) with mean 1."""
    shape = 1 / theta

    def shift(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
        frailty = _gamma(shape, u, rest)
        # Where the quantile underflows, the first term of the cdf's series is exact.
        series = (np.log(u) + special.gammaln(shape + 1)) / shape
        return -np.log(theta) - np.where(frailty > 1e-100, np.log(frailty + 1e-300), series)

    def uniform(latent: np.ndarray) -> Tails:
        return _from_log(-np.logaddexp(0, latent + np.log(theta)) / theta)

    return Recipe(Sharing.SHIFT, uniform, _log_exponential, shift)


def _gumbel(theta: float) -> Recipe:
    """V is positive stable, drawn by Kanter's representation."""
    alpha = 1 / theta

    def angle_term(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return theta * (
            np.log(np.sin(np.pi * np.minimum(u, rest)))
            - alpha * np.log(np.sin(np.pi * alpha * u))
            - (1 - alpha) * np.log(np.sin(np.pi * (1 - alpha) * u))
        )

    return Recipe(
        Sharing.SUM,
        lambda latent: _from_log(-np.exp(np.minimum(latent / theta, 50))),
        _log_exponential,
        angle_term,
        lambda u, rest: (theta - 1) * _log_exponential(u, rest),
    )


def _frank(theta: float) -> Recipe:
    """V is logarithmic: geometric, given a uniform (Kemp). Latents are raised by θ, which puts the
    upper tail where the table is finest."""

    def uniform(latent: np.ndarray) -> Tails:
        t = np.exp(np.clip(latent - theta, -600, 600))
        rest = np.log1p(np.expm1(theta) * -np.expm1(-t)) / theta
        return -_log1mexp(t - _log1mexp(np.array(theta))) / theta, rest

    return Recipe(
        Sharing.COUNT,
        uniform,
        lambda u, rest: _log_exponential(u, rest) + theta,
        lambda u, _: -np.log(-_log1mexp(theta * u)),
        _log_exponential,
    )


def _elliptical(copula: Copula) -> Recipe:
    if copula.one_factor:
        rho = copula.parameter
        normal = Recipe(
            Sharing.SHIFT,
            _normal_tails,
            lambda u, rest: np.sqrt(1 - rho) * normal_quantile(u, rest),
            lambda u, rest: np.sqrt(rho) * normal_quantile(u, rest),
        )
    else:
        normal = Recipe(Sharing.MATRIX, _normal_tails, normal_quantile)
    df = copula.df
    if df is None:
        return normal
    return normal._replace(
        sharing=Sharing.SCALE if copula.one_factor else Sharing.MATRIX,
        uniform=lambda latent: (special.stdtr(df, latent), special.stdtr(df, -latent)),
        second=lambda u, rest: np.sqrt(df / 2 / _gamma(df / 2, u, rest)),
    )


def normal_quantile(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return np.where(u < 0.5, special.ndtri(u), -special.ndtri(rest))


def _normal_tails(latent: np.ndarray) -> Tails:
    return special.ndtr(latent), special.ndtr(-latent)


def _gamma(shape: float, u: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return special.gammaincinv(shape, u) if u[0] < 0.5 else special.gammainccinv(shape, rest)


def _log_exponential(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return np.log(np.where(u < 0.5, -np.log1p(-u), -np.log(rest)))


def _from_log(log_u: np.ndarray) -> Tails:
    return np.exp(log_u), -np.expm1(log_u)


def _log1mexp(x: np.ndarray) -> np.ndarray:
    """log(1 − exp(−x)), accurate for every x > 0."""
    return np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))
