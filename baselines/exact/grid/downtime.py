"""D, the expected downtime cost of a period, from every node at once.

D is a sum over sub-steps of the probability that the system has failed by then. That probability is
measured at a few sub-steps, the knots, and interpolated between them.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cbm_gym.baselines.exact.grid.nodes import Grid
from cbm_gym.baselines.exact.splines import spline_weights
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import deepest_score, has_dear_failures
from cbm_gym.support.jit import kernel

_LONGEST_GAP = 0.4  # between two knots, as a share of the time up to the first
_MOST_KNOTS = 50


def whole_substeps(scenario: Scenario) -> int:
    """The number of sub-steps of full length in a period."""
    return int((scenario.substep_lengths == scenario.substep).sum())


def choose_knots(scenarios: Sequence[Scenario]) -> list[int]:
    """Sub-steps that include each period's last whole one, and resolve the time to failure."""
    first, ends = scenarios[0], sorted(whole_substeps(scenario) for scenario in scenarios)
    if first.costs.downtime == 0:
        return sorted({1, *ends} - {0})
    # After k sub-steps, a passage time is spread over about √(k × this) of them.
    spread = min(c.process.variance_rate / c.process.mean_rate**2 for c in first.components)
    spread /= first.substep
    # A probability at the normal score z rises about z times as fast as a common one.
    steepness = deepest_score(first) if has_dear_failures(first) else 1
    knots = [1]
    for end in ends:
        while knots[-1] < end:
            last = knots[-1]
            gap = min(_LONGEST_GAP * last, math.sqrt(last * spread)) / steepness
            gap = max(gap, end / _MOST_KNOTS / math.sqrt(steepness), 1)
            knots.append(last + math.ceil((end - last) / math.ceil((end - last) / gap)))
    return knots


def knot_weights(scenario: Scenario, knots: Sequence[int]) -> np.ndarray:
    """What D gains per unit of the probability that the system has failed by each knot."""
    gains = -np.diff(scenario.downtime_cost(scenario.substep_ends))
    used = [knot for knot in knots if knot <= whole_substeps(scenario)]
    weights = np.zeros(len(knots))
    if used:
        weights[: len(used)] = gains @ spline_weights(used, np.arange(1, len(gains) + 1))
    return weights


@kernel
def count_first_failing_nodes(
    peak: np.ndarray, weights: np.ndarray, monotone: np.ndarray, cells: int, out: np.ndarray
) -> None:
    """Add each path's weight to `out`, at the lowest node from which each component fails.

    Node `cells` lies just below the threshold, and the one after it has failed already.
    """
    paths, n = peak.shape
    index = np.zeros(paths, dtype=np.int64)
    for i in range(n):
        lowest = 0.0 if monotone[i] else -1.0
        for path in range(paths):
            climbed = np.ceil(np.float64(peak[path, i]) * cells) - 1
            index[path] = index[path] * (cells + 2) + cells - int(min(max(climbed, lowest), cells))
    for path in range(paths):
        out[index[path]] += weights[path]


def downtime_tables(scenario: Scenario, grid: Grid, counts: np.ndarray) -> np.ndarray:
    """D on the flattened grid, for each row of counts that `knot_weights` has summed."""
    n, needed = scenario.n, scenario.spares + 1
    all_failed = counts.reshape(-1, *[grid.cells + 2] * n)
    for axis in range(1, n + 1):
        all_failed = all_failed.cumsum(axis)
    # P(m or more fail) = Σ over sets S of (−1)^(|S| − m)·C(|S| − 1, m − 1)·P(all of S fail).
    # The last node of an axis leaves that component free.
    tables = np.zeros_like(all_failed)
    for chosen in itertools.product((False, True), repeat=n):
        if (size := sum(chosen)) >= needed:
            view = (slice(None), *(slice(None) if on else slice(-1, None) for on in chosen))
            tables += (-1) ** (size - needed) * math.comb(size - 1, needed - 1) * all_failed[view]
    if grid.rounds:
        for axis in range(1, n + 1):
            tables = np.delete(tables, grid.cells, axis)
    return tables.reshape(len(tables), -1)
