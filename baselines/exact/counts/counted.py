"""Counted actions: PM on the n most urgent components, for every n and every state at once.

The action n picks some classes whole, and k components of the next, the *marginal* class. Let T be
the table after PM on all the classes that are more urgent than the class c, of level g. Then

    T_0 = T,    T_k(y) = Σ_l P(PM takes g to l) · T_(k−1)(y with one component moved from g to l)

is the mean after k picks from c too, whose outcomes were not known when they were chosen. T_k is
needed only where c has k components or more, so it can overwrite T_(k−1). What is left at the end
is the next class's T.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.counts.decisions import AfterRepairs, Choices, Decisions
from cbm_gym.baselines.exact.counts.states import CountStates
from cbm_gym.model.actions import urgency
from cbm_gym.support.jit import kernel


class _Slabs(NamedTuple):
    """One class's states, in slabs: those that differ only in its group's levels up to its own.

    A slab's state of rank r is the entry `ends[slab]` − r·`stride`. The ranks from `first_rank` to
    below `extents[sizes[slab] − k]` have k or more components in the class.
    """

    ends: np.ndarray
    sizes: np.ndarray  # the number of components at those levels
    urgent: np.ndarray  # the number in the more urgent classes
    paid: np.ndarray  # the set-up, and the PM of those
    extents: np.ndarray
    lowered: np.ndarray  # (rank − first_rank, outcome): stride × the rank after one repair
    outcomes: np.ndarray  # the probability of each
    first_rank: int
    stride: int
    price: float
    crew: int


class CountedDecisions(Decisions):
    """A code is the action itself."""

    def __init__(self, states: CountStates) -> None:
        super().__init__(states)
        self._order = _most_urgent_first(states)
        self._slabs: dict[int, _Slabs] = {}
        urgent = np.zeros(states.shape, dtype=np.int16)
        paid = np.full(states.shape, states.scenario.costs.setup)
        for index in self._order.tolist():
            axis, level = states.class_group[index], states.class_level[index]
            if level > 0:
                self._slabs[index] = self._cut_into_slabs(index, urgent.ravel(), paid.ravel())
            counts = states.along(axis, states.groups[axis].counts[level])
            urgent += counts
            paid += states.class_price[index] * counts

    def choose(self, after: np.ndarray) -> Choices:
        return self._choose(after, lambda index, table: None)

    def picks(self, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        ordered = counts[:, self._order]
        more_urgent = ordered.cumsum(axis=1) - ordered
        picks = np.empty_like(counts)
        picks[:, self._order] = np.clip(codes[:, None] - more_urgent, 0, ordered)
        return picks

    def spread(self, codes: np.ndarray, masses: np.ndarray) -> np.ndarray:
        moved = np.zeros_like(masses)
        for slabs in reversed(self._slabs.values()):
            _spread_picks(slabs, codes, masses, moved)
        return moved + np.where(codes == 0, masses, 0)

    def with_any_picks(self, after: np.ndarray) -> tuple[Choices, AfterRepairs]:
        """Keeps each class's T, so that only the marginal class's outcomes need summing."""
        tables: dict[int, np.ndarray] = {}
        choices = self._choose(after, lambda index, table: tables.update({index: table.copy()}))

        def mean(counts: np.ndarray, picks: np.ndarray) -> np.ndarray:
            marginal = np.full(len(picks), next(iter(tables)))
            for index in tables:
                marginal[picks[:, index] > 0] = index
            means = np.empty(len(picks))
            for index in np.unique(marginal).tolist():
                rows = marginal == index
                own_picks = np.where(np.arange(picks.shape[1]) == index, picks[rows], 0)
                means[rows] = self._mean(tables[index], counts[rows], own_picks)
            return means

        return choices, mean

    def _choose(self, after: np.ndarray, watch: Callable[[int, np.ndarray], None]) -> Choices:
        table, choices = after.copy(), Choices(after.copy(), np.zeros(len(after), dtype=np.int16))
        for index, slabs in self._slabs.items():
            watch(index, table)
            _try_picks(slabs, table, *choices)
        return choices

    def _cut_into_slabs(self, index: int, urgent: np.ndarray, paid: np.ndarray) -> _Slabs:
        states = self.states
        axis, level = int(states.class_group[index]), int(states.class_level[index])
        group, stride = states.groups[axis], states.strides[axis]
        extents = np.array([math.comb(size + level, level) for size in range(group.size + 1)])

        # A slab starts where all its components are new, which is its highest rank.
        new = group.counts[0]
        ranges = [np.arange(count) for count in states.shape]
        ranges[axis] = np.flatnonzero((new == group.at_most[level]) & (new > 0))
        starts = states.entries(ranges).ravel()
        sizes = new[starts // stride % group.count]

        # Ranks move alike in all slabs, so the first, which holds the whole group, serves for all.
        top_rank = extents[-1] - 1
        first_rank = max(extents[-1] - group.count, 0)
        repairable = top_rank - np.arange(first_rank, extents[-2])
        possible = np.flatnonzero(self.outcomes[index])
        lowered = top_rank - group.lowered(repairable, level)[possible]
        return _Slabs(
            ends=starts + stride * (extents[sizes] - 1),
            sizes=sizes,
            urgent=urgent[starts],
            paid=paid[starts],
            extents=extents,
            lowered=np.ascontiguousarray(stride * lowered.T, dtype=np.uint32),
            outcomes=self.outcomes[index, possible],
            first_rank=int(first_rank),
            stride=stride,
            price=float(states.class_price[index]),
            crew=states.scenario.max_picks,
        )


def _most_urgent_first(states: CountStates) -> np.ndarray:
    """The classes in the order in which a counted action picks them."""
    scenario = states.scenario
    shocks = np.arange(states.class_level.max() + 1)[:, None]
    levels = np.minimum(shocks / scenario.thresholds, 1).astype(np.float32)
    keys = urgency(scenario, levels)[states.class_level, states.class_example]
    return np.argsort(-keys, kind="stable")


@kernel(fastmath=True)
def _try_picks(slabs: _Slabs, table: np.ndarray, least: np.ndarray, codes: np.ndarray) -> None:
    """Turn `table` from this class's T into the next one's, and keep any cheaper action."""
    # Unsigned indices spare these kernels numba's test for negative ones.
    outcomes, lowered, stride = slabs.outcomes, slabs.lowered, np.uint64(slabs.stride)
    for slab in range(len(slabs.ends)):
        end, size, urgent = np.uint64(slabs.ends[slab]), slabs.sizes[slab], slabs.urgent[slab]
        first = end - stride * np.uint64(slabs.first_rank)
        for picks in range(1, min(size, slabs.crew - urgent) + 1):
            cost = slabs.paid[slab] + slabs.price * picks
            for row in range(np.uint64(max(slabs.extents[size - picks] - slabs.first_rank, 0))):
                mean = 0.0
                for outcome in range(len(outcomes)):
                    mean += outcomes[outcome] * table[end - lowered[row, outcome]]
                entry = first - stride * row
                table[entry] = mean
                if cost + mean < least[entry]:
                    least[entry], codes[entry] = cost + mean, urgent + picks


@kernel(fastmath=True)
def _spread_picks(slabs: _Slabs, codes: np.ndarray, masses: np.ndarray, moved: np.ndarray) -> None:
    """The transpose of `_try_picks`.

    `moved` is the mass for which a less urgent class was marginal, so that this one is picked
    whole. It is joined by the `masses` for which this one is marginal.
    """
    outcomes, lowered = slabs.outcomes, slabs.lowered
    for slab in range(len(slabs.ends)):
        end, size, urgent = slabs.ends[slab], slabs.sizes[slab], slabs.urgent[slab]
        for picks in range(min(size, slabs.crew - urgent), 0, -1):
            for row in range(slabs.extents[size - picks] - slabs.first_rank - 1, -1, -1):
                entry = np.uint64(end - slabs.stride * (slabs.first_rank + row))
                mass = moved[entry]
                if codes[entry] == urgent + picks:
                    mass += masses[entry]
                if mass != 0:
                    moved[entry] = 0
                    for outcome in range(len(outcomes)):
                        moved[np.uint64(end - lowered[row, outcome])] += outcomes[outcome] * mass
