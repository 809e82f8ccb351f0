"""The choice at an inspection: from the values after maintenance to those before it.

A *mask* is a set of components to maintain, with bit i for component i.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.grid.nodes import Grid, repair_matrix
from cbm_gym.model.actions import urgency
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel

_RANKING_PROBES = 48
_KINK_PROBES = 29
_LATTICE = np.array([1, 12, 8, 5, 9, 13])  # steps that spread that many probes evenly in a cell


def mask_costs(scenario: Scenario) -> np.ndarray:
    """The cost of PM, for each mask of failed components and each mask of picked ones."""
    bits = np.arange(2**scenario.n)[:, None] >> np.arange(scenario.n) & 1
    failed, picks = np.broadcast_arrays(bits[:, None], bits)
    return pm_cost(scenario, picks, failed)


def failed_masks(scenario: Scenario, grid: Grid) -> np.ndarray:
    """The mask of the failed components in each state."""
    bits = [np.where(grid.levels == 1, 2**i, 0) for i in range(scenario.n)]
    return np.ravel(sum(np.ix_(*bits)))


def after_repairs(scenario: Scenario, grid: Grid, values: np.ndarray) -> np.ndarray:
    """E[values after PM] for each mask and state, of shape (2^N, states)."""
    tables = np.empty((2**scenario.n, values.size))
    tables[0] = values
    for i, component in enumerate(scenario.expanded):
        matrix = repair_matrix(component.repair, grid)
        tables[2**i : 2 ** (i + 1)] = _along(matrix, tables[: 2**i], scenario.n - 1 - i)
    return tables


class Entries(NamedTuple):
    """An *entry* is a working state with a ranking of the components, which fixes its actions.

    A node where the ranking changes has several entries, each with its share of the node.
    """

    states: np.ndarray
    shares: np.ndarray
    ranking: np.ndarray
    masks: np.ndarray  # (rankings, actions)


class Decisions:
    """The actions open in each state of the grid. They do not depend on the interval."""

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        self.scenario, self.grid = scenario, grid
        self._failed = failed_masks(scenario, grid)
        self.system_failed = np.bitwise_count(self._failed) > scenario.spares
        self._costs = mask_costs(scenario)
        working = np.flatnonzero(~self.system_failed)
        if scenario.action_set.counted:
            self._entries = _ranked_entries(scenario, grid, working)
        else:
            masks = np.arange(2**scenario.n)
            masks = masks[None, np.bitwise_count(masks) <= scenario.max_picks]
            self._entries = Entries(working, np.ones(len(working)), np.zeros_like(working), masks)

    def best(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least cost from each state before maintenance, and each entry's best mask."""
        tables = after_repairs(self.scenario, self.grid, values)
        before = np.where(self.system_failed, self.scenario.costs.corrective + values[0], 0.0)
        return before, _choose(tables, self._costs, self._failed, self._entries, before)

    def kinks(self, values: np.ndarray) -> np.ndarray:
        """What `best` gains, on average around each node, where another action takes over.

        Nodes alone miss the kink in the least cost by an amount that depends on where in a cell it
        lies, so their error swings from one grid to the next. With this added it falls smoothly,
        and can be extrapolated away.
        """
        tables = after_repairs(self.scenario, self.grid, values) + self._costs[self._failed].T
        # In each direction the probes are evenly spaced, and their mean is the node.
        lattice = np.arange(_KINK_PROBES) * _LATTICE[: self.scenario.n, None] % _KINK_PROBES
        probes = (lattice + 0.5) / _KINK_PROBES - 0.5
        gains = np.zeros(values.size)
        _probe_kinks(tables, self.grid.cells, probes, self._entries, gains)
        return gains

    def carry(self, mass: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Where `mass` on the states before maintenance lies after it."""
        n, (states, shares, _, _) = self.scenario.n, self._entries
        tables = np.bincount(chosen * mass.size + states, shares * mass[states], 2**n * mass.size)
        tables = tables.reshape(2**n, -1)
        for i in reversed(range(n)):
            matrix = repair_matrix(self.scenario.expanded[i].repair, self.grid)
            tables = tables[: 2**i] + _along(matrix.T, tables[2**i :], n - 1 - i)
        tables[0, 0] += mass @ self.system_failed
        return tables[0]

    def preventive_cost(self, mass: np.ndarray, chosen: np.ndarray) -> float:
        """What `mass` on the states before maintenance pays for PM."""
        states, shares, _, _ = self._entries
        return float(shares * mass[states] @ self._costs[self._failed[states], chosen])


def _along(matrix: np.ndarray, tables: np.ndarray, later_axes: int) -> np.ndarray:
    """`matrix` applied to the one axis of the flat `tables` that has so many after it."""
    size = len(matrix)
    if later_axes == 0:
        return (tables.reshape(-1, size) @ matrix.T).reshape(tables.shape)
    return (matrix @ tables.reshape(-1, size, size**later_axes)).reshape(tables.shape)


def _ranked_entries(scenario: Scenario, grid: Grid, working: np.ndarray) -> Entries:
    """The entries of the `working` states, where an action is a count of the most urgent.

    A ranking is coded as a number in base N, whose i-th digit is the place of component i.
    """
    n, offsets = scenario.n, _probe_offsets(scenario, grid)
    keys = []
    for offset in offsets:
        moved = np.abs(grid.levels[:, None] + offset / grid.cells)
        levels = np.minimum(moved, 2 - moved)  # reflected at both ends
        levels[-1] = 1
        urgent = np.ix_(*urgency(scenario, levels).T)
        code = np.zeros([grid.size] * n, dtype=np.int64)
        for i, j in itertools.combinations(range(n), 2):
            code += np.where(urgent[i] >= urgent[j], n**j, n**i)  # the less urgent drops a place
        keys.append(working * n**n + code.ravel()[working])
    entries, counts = np.unique(keys, return_counts=True)
    states, entry_codes = np.divmod(entries, n**n)
    codes, ranking = np.unique(entry_codes, return_inverse=True)
    places = codes[:, None, None] // n ** np.arange(n) % n
    picks = places < np.arange(scenario.max_picks + 1)[:, None]
    masks = np.where(picks, 2 ** np.arange(n), 0).sum(axis=-1)
    return Entries(states, counts / len(offsets), ranking, masks)


def _probe_offsets(scenario: Scenario, grid: Grid) -> np.ndarray:
    """Points around a node, in cells, whose rankings share the node among them.

    With unlike components the value jumps where the ranking changes, and a node that lay
    wholly on one side would leave an error of the first order.
    """
    n = scenario.n
    if grid.rounds or scenario.exchangeable:
        return np.zeros((1, n))
    by_level = scenario.action_set.worst_first
    count = 1 if by_level else math.ceil(_RANKING_PROBES / 2 / math.factorial(n))
    steps = np.sqrt([2, 3, 5, 7, 11, 13][:n])  # irrational steps fill a cell evenly
    points = np.arange(1, count + 1)[:, None] * steps % 1 - 0.5
    if not by_level:
        points = np.vstack([points, -points])
    return points[:, list(itertools.permutations(range(n)))].reshape(-1, n)


@kernel
def _choose(
    tables: np.ndarray, costs: np.ndarray, failed: np.ndarray, entries: Entries, out: np.ndarray
) -> np.ndarray:
    states, shares, ranking, masks = entries
    chosen = np.empty(len(states), dtype=np.int64)
    for entry in range(len(states)):
        state = states[entry]
        least, best = np.inf, 0
        for action in range(masks.shape[1]):
            mask = masks[ranking[entry], action]
            cost = costs[failed[state], mask] + tables[mask, state]
            if cost < least:
                least, best = cost, mask
        out[state] += shares[entry] * least
        chosen[entry] = best
    return chosen


@kernel(fastmath=True)
def _probe_kinks(
    tables: np.ndarray, cells: int, probes: np.ndarray, entries: Entries, out: np.ndarray
) -> None:
    """Add to `out` the mean over the probes of min(0, each action's cost less the best one's).

    That difference is taken as linear around a node. Where failures are dear it can rise tenfold in
    a cell, so its slope is the harmonic mean of the two sides' (van Leer's limiter), and it never
    falls below its value at every neighbour.
    """
    (n, count), (states, shares, ranking, masks) = probes.shape, entries
    gain, rival = np.empty(count), np.empty(count)
    nodes, slopes = np.empty(n, dtype=np.int64), np.empty(n)
    strides = (cells + 2) ** np.arange(n)
    for entry in range(len(states)):
        state, allowed = states[entry], masks[ranking[entry]]
        best = allowed[0]
        for mask in allowed:
            if tables[mask, state] < tables[best, state]:
                best = mask
        for i in range(n):
            nodes[i] = state // strides[i] % (cells + 2)
        gain[:] = 0
        for mask in allowed:
            behind = lowest = tables[mask, state] - tables[best, state]
            for i in range(n):
                above = state + strides[i] if nodes[i] < cells else state
                below = state - strides[i] if 0 < nodes[i] <= cells else state
                rise = tables[mask, above] - tables[best, above] - behind
                fall = tables[mask, below] - tables[best, below] - behind
                lowest = min(lowest, behind + rise, behind + fall)
                if above == state or below == state:
                    slopes[i] = rise - fall
                else:
                    slopes[i] = 2 * rise * fall / (fall - rise) if rise * fall < 0 else 0.0
            if lowest >= 0:
                continue
            rival[:] = behind
            for i in range(n):
                for k in range(count):
                    inward = abs(probes[i, k]) * (1 if nodes[i] == 0 else -1)
                    rival[k] += slopes[i] * (probes[i, k] if 0 < nodes[i] < cells else inward)
            for k in range(count):
                gain[k] = min(gain[k], max(rival[k], lowest))
        out[state] += shares[entry] * gain.sum() / count
