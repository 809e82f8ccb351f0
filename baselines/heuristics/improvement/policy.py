"""The policy that is greedy for a fitted value after maintenance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbm_gym.baselines.heuristics.failure_probabilities import (
    CELLS,
    costs_by_kind,
    costs_by_row,
    groups,
    table_rows,
)
from cbm_gym.baselines.heuristics.improvement import kernels, subset_search
from cbm_gym.baselines.heuristics.improvement.features import moment_table, spline_table, summaries
from cbm_gym.baselines.heuristics.policy import BaselinePolicy
from cbm_gym.model.actions import first_of, urgency
from cbm_gym.model.policy import has_memory
from cbm_gym.model.ranks import ranked

_CANDIDATES_AT_ONCE = 12_000  # their sums stay in the processor's cache
_SOUND, _DOOMED, _FAILED = _STATES = range(3)
_DOOMED_FROM = 0.2  # the probability of failing by the next inspection


@dataclass(frozen=True, eq=False, repr=False)
class ValuePolicy(BaselinePolicy):
    """Picks the components that minimise the cost of maintenance plus the value that follows.

    The value is a spline of each component's level (`splines`) plus basis functions (`directions`,
    `heights`) of summaries of the failures to come. `setup` and `preventive` are the costs of
    maintenance, the second as one number or by (working or failed, kind). All are in a unit of
    money of the policy's own. `slopes` is the mean gradient of the basis functions' sum in the
    moments, from which the search over subsets starts.
    """

    setup: float
    preventive: float | Sequence[Sequence[float]]
    splines: Sequence[float]
    directions: Sequence[Sequence[float]]
    heights: Sequence[float]
    slopes: Sequence[float] = ()

    def decide(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        if self.scenario.action_set.counted:
            order, costs = self.candidates(levels, readings)
            return first_of(order, costs.argmin(axis=1))
        rows = table_rows(levels, self._kinds)
        _, picks, values = self._search(rows)
        idle = self._value(kernels.sums(rows, np.zeros_like(picks), self._table).T)
        return picks & (values + self.setup < idle)[:, None]

    def candidates(self, levels: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An order of the components (B, N), and the cost of maintaining its first 0, 1, ..."""
        scenario, rows = self.scenario, table_rows(levels, self._kinds)
        if scenario.action_set.counted:
            order = ranked(urgency(scenario, readings))
        else:
            order, picks, _ = self._search(rows)
            picked_first = ranked(np.take_along_axis(picks, order, 1))
            order = np.take_along_axis(order, picked_first, 1)
        most = scenario.max_picks
        costs = np.empty((len(levels), most + 1), np.float32)
        size = _CANDIDATES_AT_ONCE // (most + 1)
        for start in range(0, len(levels), size):
            part = slice(start, start + size)
            allowed = np.ascontiguousarray(order[part, :most])
            costs[part] = self._value(kernels.prefix_sums(rows[part], allowed, self._table))
        costs[:, 1:] += self.setup
        return order, costs

    def savings(self, levels: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """What the best candidate saves against doing nothing (B,), in the scenario's money."""
        _, costs = self.candidates(levels, readings)
        own = self.setup + np.max(self.preventive)
        unit = (self.scenario.costs.setup + costs_by_kind(self.scenario).max()) / (own or 1)
        return unit * (costs[:, 0] - costs.min(axis=1))

    def __str__(self) -> str:
        return "greedy for a value after maintenance, fitted by approximate policy iteration"

    def _search(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The order of the linearised value, the best picks other than none, and their value."""
        linear, *tables = self._search_tables
        spares, most = self.scenario.spares, self.scenario.max_picks
        changes = linear[rows]
        order = ranked(-changes)
        picks = first_of(order, np.clip((changes < 0).sum(axis=1), 1, most))
        totals = kernels.sums(rows, picks, self._table)
        values = subset_search.local_search(totals, picks, rows, order, *tables, spares, most)
        return order, picks, values

    def _value(self, sums: np.ndarray) -> np.ndarray:
        inputs = summaries(sums, self.scenario.spares)
        pooled = kernels.basis_sum(inputs.reshape(len(inputs), -1), *self._basis)
        return sums[-1] + pooled.reshape(sums.shape[1:])

    @cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.directions, np.float32), np.array(self.heights, np.float32)

    @cached_property
    def _group_of_kind(self) -> np.ndarray:
        return groups(self.scenario)[np.unique(self._kinds, return_index=True)[1]]

    @cached_property
    def _table(self) -> np.ndarray:
        """The moments, and as the last column each component's own value and cost."""
        own = spline_table(self.scenario) @ np.array(self.splines)
        own = own.reshape(-1, CELLS + 1, 2)[self._group_of_kind].reshape(-1, 2)
        own[:, 1] += costs_by_row(np.broadcast_to(self.preventive, (2, len(self._group_of_kind))))
        columns = [moment_table(self.scenario), own[..., None]]
        return np.concatenate(columns, axis=-1, dtype=np.float32)

    @cached_property
    def _search_tables(self) -> tuple[np.ndarray, ...]:
        """What a pick adds to the linearised value, and the last three tables of `local_search`."""
        changes = np.pad(self._table[:, 1] - self._table[:, 0], [(0, 1), (0, 0)])
        # It can pay to leave a failed or doomed component alone, and pick a sounder one.
        failing = self._table[:, 0, 1].reshape(-1, CELLS + 1)  # by the next inspection, left alone
        states = np.where(failing > _DOOMED_FROM, _DOOMED, _SOUND)
        states[:, CELLS] = _FAILED
        labels = (len(_STATES) * self._group_of_kind[:, None] + states).ravel()
        linear = changes @ np.array([*self.slopes, 1], np.float32)
        return linear, labels, changes, subset_search.packed_basis(*self._basis)


@dataclass(frozen=True, eq=False, repr=False)
class FilteringPolicy(ValuePolicy):
    """A value policy that, behind a noisy gauge, acts on a filter's estimates of the levels."""

    filters = True

    def __str__(self) -> str:
        return f"on filtered levels, {super().__str__()}" if has_memory(self) else super().__str__()
