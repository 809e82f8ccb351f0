"""A solution on counts, read at a batch of observations."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.baselines.exact.counts.decisions import AfterRepairs, Choices, Decisions
from cbm_gym.baselines.exact.counts.sizing import decisions_for, table_size
from cbm_gym.baselines.exact.counts.states import CountStates
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.model.actions import (
    action_count,
    checked_actions,
    numbered_actions,
    picked,
    system_failed,
)
from cbm_gym.model.costs import periods_ahead
from cbm_gym.model.levels import checked_levels, shock_counts
from cbm_gym.model.scenario import Scenario

MAX_ACTION_COSTS = 2**26  # in one call: half a gigabyte
_QUANTA_PER_PERIOD = 20_000  # the table is rounded to this fraction of a period's mean cost
_TABLE_BITS = 50
_DIFFERENCES = 2  # the table is smooth, so its differences of this order compress well
_CHUNK = 2**16  # pairs of an observation and an action that are priced at a time
_WHOLE_WITHIN = 0.01  # of a shock, which covers the rounding of float32


class _Tables(NamedTuple):
    decisions: Decisions
    best: Choices
    after_repairs: AfterRepairs


class _Batch(NamedTuple):
    """Observations as the tables see them. A failed system stands as new, as CM will leave it."""

    failed: np.ndarray
    levels: np.ndarray
    classes: np.ndarray
    counts: np.ndarray
    entries: np.ndarray

    def at(self, rows: np.ndarray) -> "_Batch":
        return _Batch._make(field[rows] for field in self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountsSolution(Solution):
    """The solution for whole shocks. `error_parts` splits `error` by its source.

    `table` × `quantum` is the cost from each state after maintenance, less that from a new system.
    There is no grid, and `cells` is the highest threshold.
    """

    kind: ClassVar[str] = "counts"
    details = ("error_parts", "parts", "quantum")

    error_parts: dict[str, float]
    quantum: float
    table: np.ndarray

    @property
    def reliable_regret(self) -> bool:
        """Every state that the simulator can reach has its own entry."""
        return self.exact

    @property
    def doubtful_headroom(self) -> float:
        """Nothing is interpolated."""
        return 0.0

    @property
    def solved_on(self) -> str:
        states = self.table.size - len(CountStates(self.scenario).failed)
        return f"{states:,} states of counts"

    def __repr__(self) -> str:
        return super().__repr__().replace(f"{self.method} method, ", "")

    def policy(self, observations: ArrayLike) -> np.ndarray:
        batch, (decisions, best, _) = self._read(observations), self._tables
        if self.scenario.action_set.counted:
            return best.codes[batch.entries].astype(np.int64)
        picks = decisions.picks(best.codes[batch.entries], batch.counts)
        return _first_of_each_class(batch, picks).astype(np.int8)

    def value(self, observations: ArrayLike) -> np.ndarray:
        return self._value(self._read(observations))

    def regret(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        batch = self._read(observations)
        return self._regret(batch, checked_actions(self.scenario, actions, len(batch.failed)))

    def action_costs(self, observations: ArrayLike) -> np.ndarray:
        batch, actions = self._read(observations), action_count(self.scenario)
        pairs = len(batch.failed) * actions
        if pairs > MAX_ACTION_COSTS:
            raise ValueError(
                f"observations has {len(batch.failed):,} rows with {actions:,} actions each, past "
                f"the limit of {MAX_ACTION_COSTS:,} costs; value(observations) + "
                "regret(observations, actions) is the cost of any one action"
            )
        regrets = np.empty(pairs)
        for start in range(0, pairs, _CHUNK):
            rows, numbers = np.divmod(np.arange(start, min(start + _CHUNK, pairs)), actions)
            chosen = numbered_actions(self.scenario, numbers)
            regrets[start : start + _CHUNK] = self._regret(batch.at(rows), chosen)
        return self._value(batch)[:, None] + regrets.reshape(-1, actions)

    def to_arrays(self) -> dict[str, np.ndarray]:
        steps = np.diff(self.table, _DIFFERENCES, prepend=[0] * _DIFFERENCES)
        # With the sign in the lowest bit, a small step of either sign fills only one byte.
        folded = np.where(steps < 0, ~(2 * steps), 2 * steps).astype("<u8")
        return {"step_bytes": np.ascontiguousarray(folded.view(np.uint8).reshape(-1, 8).T)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], **fields: Any) -> Self:
        planes = arrays["step_bytes"]
        if planes.shape != (8, table_size(fields["scenario"])) or planes.dtype != np.uint8:
            raise ValueError("the saved solution is damaged: its table does not fit its scenario")
        folded = np.ascontiguousarray(planes.T).view("<i8").ravel()
        table = np.where(folded & 1, ~(folded >> 1), folded >> 1)
        for _ in range(_DIFFERENCES):
            table = np.cumsum(table)
        return cls(**fields, table=table)

    @cached_property
    def _tables(self) -> _Tables:
        decisions = decisions_for(self.scenario)
        return _Tables(decisions, *decisions.with_any_picks(self.table * self.quantum))

    def _read(self, observations: ArrayLike) -> _Batch:
        scenario, states = self.scenario, self._tables.decisions.states
        levels = checked_levels(scenario, observations)
        shocks = shock_counts(scenario, levels)
        if (stray := np.abs(levels * scenario.shock_limits - shocks) > _WHOLE_WITHIN).any():
            raise ValueError(
                f"observations holds {levels[stray][0]:g}; every level of {scenario.name} is a "
                "whole number of shocks over the component's threshold"
            )
        levels = shocks / scenario.shock_limits
        failed = system_failed(scenario, levels)
        shocks[failed] = 0
        classes = states.classes_of(shocks.astype(np.intp))
        counts = states.tally(classes)
        return _Batch(failed, levels.astype(np.float32), classes, counts, states.index_of(counts))

    def _value(self, batch: _Batch) -> np.ndarray:
        working = self._tables.best.least[batch.entries]
        return self.cost + np.where(batch.failed, self.scenario.costs.corrective, working)

    def _regret(self, batch: _Batch, actions: np.ndarray) -> np.ndarray:
        scenario, (decisions, best, after_repairs) = self.scenario, self._tables
        if scenario.action_set.counted:
            picks = decisions.picks(actions, batch.counts)
        else:
            picks = decisions.states.tally(batch.classes, picked(scenario, batch.levels, actions))
        best_picks = decisions.picks(best.codes[batch.entries], batch.counts)
        rows = np.flatnonzero((picks != best_picks).any(axis=1) & ~batch.failed)
        costs = decisions.pm_cost(picks[rows]) + after_repairs(batch.counts[rows], picks[rows])
        regrets = np.zeros(len(picks))
        regrets[rows] = np.maximum(costs - best.least[batch.entries[rows]], 0)
        return regrets


def stored_table(scenario: Scenario, table: np.ndarray, upkeep: float) -> tuple[float, np.ndarray]:
    """A quantum, and `table` in such quanta. `upkeep` is the cost without the inspections."""
    wanted = upkeep / periods_ahead(scenario) / _QUANTA_PER_PERIOD
    quantum = float(max(wanted, np.abs(table).max() / 2**_TABLE_BITS)) or 1.0
    return quantum, np.rint(table / quantum).astype(np.int64)


def _first_of_each_class(batch: _Batch, picks: np.ndarray) -> np.ndarray:
    """(B, N): whether a component is among the first `picks` of its class."""
    places = np.argsort(np.argsort(batch.classes, axis=1, kind="stable"), axis=1)
    class_starts = batch.counts.cumsum(axis=1) - batch.counts
    return places < np.take_along_axis(class_starts + picks, batch.classes, axis=1)
