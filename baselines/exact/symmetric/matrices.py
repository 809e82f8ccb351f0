"""One component on the grid: its nodes, and how growth and repair move it between them.

Row a of a matrix integrates a cubic spline through the nodes against the distribution of the
next level from node a. Unlike rounding, that keeps its first three moments. A few weights are
negative.
"""

import math

import numpy as np
from scipy.special import ndtri

from cbm_gym.baselines.exact.splines import spline_weights
from cbm_gym.model.factors import Distributions
from cbm_gym.model.processes import OVERSHOOT
from cbm_gym.model.scenario import Repair, Scenario

_GRADING = 0.3  # cells narrow from 1 + _GRADING to 1 − _GRADING times their mean width


def grid_levels(cells: int) -> np.ndarray:
    """y / L at the working nodes. The last is a component that is about to fail."""
    even = np.linspace(0, 1, cells + 1)
    return even + _GRADING * even * (1 - even)


def grid_positions(levels: np.ndarray, cells: int) -> np.ndarray:
    """The inverse of `grid_levels`: each y / L as a fractional node."""
    slope = 1 + _GRADING
    return cells * 2 * levels / (slope + np.sqrt(slope**2 - 4 * _GRADING * levels))


def remaining_shares(repair: Repair) -> tuple[np.ndarray, np.ndarray]:
    """Values of the share of its level that a component keeps in PM, and their probabilities."""
    edges = np.linspace(0, 1, 1001)
    shares = np.append(0, (edges[1:] + edges[:-1]) / 2)
    return shares, np.diff(repair.remaining_cdf(edges), prepend=0)


def repair_matrix(repair: Repair, levels: np.ndarray) -> np.ndarray:
    """Lower triangular, with the failed node last."""
    shares, masses = remaining_shares(repair)
    matrix = np.zeros((len(levels) + 1,) * 2)
    for node, level in enumerate(levels):
        matrix[node, : node + 1] = masses @ spline_weights(levels[: node + 1], level * shares)
    matrix[-1] = matrix[-2]
    return matrix


def growth_matrices(
    scenario: Scenario, distributions: Distributions, survival: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """One matrix for each distribution, upper triangular where the process is monotone."""
    component = scenario.components[0]
    matrices = np.zeros((len(distributions.masses), len(levels) + 1, len(levels) + 1))
    for node, level in enumerate(levels):
        first = node if component.process.monotone else 0
        reached = np.clip(level + distributions.points / component.threshold, 0, 1)
        surviving = distributions.masses * survival[node]
        matrices[:, node, first:-1] = surviving @ spline_weights(levels[first:], reached)
    matrices[:, :, -1] = 1 - matrices.sum(axis=2)
    return matrices


def survival_probabilities(
    scenario: Scenario,
    distributions: Distributions,
    steps: int,
    levels: np.ndarray,
    shift: float = 0.0,
) -> np.ndarray:
    """P(not failed | starting node, increment over `steps` sub-steps), (nodes, lattice points).

    A Wiener path may reach the threshold and fall back. That has the probability of a Brownian
    bridge, with the threshold raised because the path is seen at sub-steps only (Broadie,
    Glasserman and Kou, 1997), and the last of them left out. `shift` lowers that probability's
    normal score, to first order, in every component alike.
    """
    component = scenario.components[0]
    headroom = component.threshold * (1 - levels[:, None])
    top = distributions.points + distributions.spacing / 2
    bottom = distributions.points - distributions.spacing / 2
    if component.process.monotone:
        bottom = np.maximum(bottom, 0)
    ends_below = np.clip((headroom - bottom) / (top - bottom), 0, 1)
    if component.process.monotone:
        return ends_below
    variances = scenario.substep_lengths[:steps] * component.process.variance_rate
    barrier = headroom + OVERSHOOT * math.sqrt(variances[0])
    # A bridge from 0 to x, of variance v, reaches b with the probability exp(−2·b·(b − x) / v).
    short_by = np.maximum(barrier - distributions.points, 0)
    touched = np.exp(-2 * barrier * short_by / variances.sum()) * (1 - 1 / steps)
    density = np.exp(-(ndtri(touched) ** 2) / 2) / math.sqrt(2 * math.pi)
    return ends_below * (1 - touched + shift * density)
