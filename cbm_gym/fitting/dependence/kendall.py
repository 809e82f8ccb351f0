"""Kendall's tau of a sample, and the correlation matrix that gives a normal or t copula it."""

import itertools

import numpy as np
from scipy.stats import kendalltau

from cbm_gym.model.copulas import MAX_TAU

MAX_MATRIX_COMPONENTS = 30


def pairs_of(n: int) -> list[tuple[int, int]]:
    """Every pair of components, or in a large system each component with the next."""
    if n <= MAX_MATRIX_COMPONENTS:
        return list(itertools.combinations(range(n), 2))
    return [(i, (i + 1) % n) for i in range(n)]


def pair_taus(sample: np.ndarray) -> np.ndarray:
    """Kendall's tau of each of `pairs_of` the sample's columns."""
    pairs = pairs_of(sample.shape[1])
    return np.nan_to_num([kendalltau(sample[:, i], sample[:, j]).statistic for i, j in pairs])


def mean_tau_error(sample: np.ndarray) -> float:
    """The standard error of the mean tau: 2·sd(each row's mean concordance) / √rows."""
    rows, n = sample.shape
    concordance = []
    for row in sample[:: max(rows // 400, 1)]:
        signs = np.sign(sample - row)
        concordance.append(np.mean(signs.sum(axis=1) ** 2 - np.abs(signs).sum(axis=1)))
    return float(2 * np.std(concordance, ddof=1) / (n * (n - 1)) / np.sqrt(rows))


def taus_for(correlation: np.ndarray) -> np.ndarray:
    """The tau of each pair under a normal or t copula: τ = 2/π · arcsin ρ."""
    return 2 / np.pi * np.arcsin(correlation[np.triu_indices_from(correlation, 1)])


def correlation_for(taus: np.ndarray, n: int) -> np.ndarray:
    """A positive definite matrix whose pairs have these taus, or nearly so."""
    matrix = np.zeros((n, n))
    matrix[np.triu_indices(n, 1)] = np.sin(np.pi / 2 * np.clip(taus, -MAX_TAU, MAX_TAU))
    values, vectors = np.linalg.eigh(matrix + matrix.T + np.eye(n))
    matrix = (vectors * np.maximum(values, 1e-3)) @ vectors.T
    scale = np.sqrt(np.diag(matrix))
    return np.round(matrix / np.outer(scale, scale), 6)
