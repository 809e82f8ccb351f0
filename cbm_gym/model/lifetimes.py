"""The distribution of the time that a process takes to grow by a given amount."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from cbm_gym.model.processes import InverseGaussian, Process


def life_cdf(process: Process, level: ArrayLike, times: ArrayLike) -> np.ndarray:
    """The probability of having reached `level` by each of `times`, which are above 0."""
    if process.monotone:
        return process.at_least(level, np.asarray(times))
    # The first passage times of a Brownian path form an inverse Gaussian process in the level.
    return InverseGaussian(1 / process.mean_rate, 1 / process.variance_rate).cdf(times, level)


def life_quantile(process: Process, level: float, probability: float) -> float:
    """The time by which `level` is reached with this probability."""
    usual = level / process.mean_rate

    def excess(log_ratio: float) -> float:
        return float(life_cdf(process, level, usual * np.exp(log_ratio))) - probability

    return float(usual * np.exp(brentq(excess, -60, 60, xtol=1e-10)))
