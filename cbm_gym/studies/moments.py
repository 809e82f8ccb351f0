"""The closed forms of the paper's Tables 1 and 2."""

import math

from scipy import stats

from cbm_gym.model.copulas import Copula
from cbm_gym.model.processes import Gamma, InverseGaussian, Process


def skewness_and_kurtosis(process: Process) -> tuple[float, float]:
    """The skewness and excess kurtosis over t = 1. They fall as 1 / √t and 1 / t."""
    if isinstance(process, Gamma):
        return 2 / math.sqrt(process.shape), 6 / process.shape
    if isinstance(process, InverseGaussian):
        ratio = process.mean / process.shape
        return 3 * math.sqrt(ratio), 15 * ratio
    return 0.0, 0.0


def tail_dependence(copula: Copula) -> tuple[float, float]:
    """The lower and the upper coefficient."""
    theta = copula.parameter
    if copula.family == "clayton":
        return 2 ** (-1 / theta), 0.0
    if copula.family == "gumbel":
        return 0.0, 2 - 2 ** (1 / theta)
    if copula.df is not None:
        df = copula.df + 1
        both = 2 * float(stats.t.cdf(-math.sqrt(df * (1 - theta) / (1 + theta)), df))
        return both, both
    return 0.0, 0.0
