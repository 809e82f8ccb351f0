"""States as counts: how many components of each group stand at each level.

A *group* is a set of interchangeable components, and a *class* is those of one group at one level.
With u_h of a group's components at the levels 0 to h, its counts have the rank

    Σ_h C(u_h + h, h + 1).

The group's states are numbered from the highest rank down. So the first is all new, a repair
always leads to an earlier state, and those with too many failed come last and are left out.

A table of values has one entry for each combination of the groups' states, flattened in C order.
"""

import math
from functools import cached_property

import numpy as np

from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.scenario import Component, Scenario


def group_labels(scenario: Scenario) -> np.ndarray:
    """The group of each of the N components, numbered from 0.

    A counted action breaks ties by index, so like components are interchangeable under it only
    where no unlike one stands between them.
    """
    kinds = np.array(scenario.kinds)
    if scenario.action_set.counted:
        return np.cumsum(np.diff(kinds, prepend=0) != 0)
    return kinds


def groups_of(scenario: Scenario) -> list["Group"]:
    """The groups in the order of their labels. Each lists its states only when asked for them."""
    _, examples, sizes = np.unique(group_labels(scenario), return_index=True, return_counts=True)
    pairs = zip(examples.tolist(), sizes.tolist(), strict=True)
    return [Group(scenario.expanded[example], size, scenario.spares) for example, size in pairs]


class Group:
    """The `count` states of `size` interchangeable components, at most `spares` of them failed."""

    def __init__(self, component: Component, size: int, spares: int) -> None:
        self.component, self.size, self.spares = component, size, spares
        self.threshold = top = int(component.threshold)
        self.highest_rank = math.comb(size + top, top) - 1
        lowest_rank = math.comb(max(size - spares, 0) + top - 1, top)
        self.count = self.highest_rank - lowest_rank + 1

    @cached_property
    def terms(self) -> np.ndarray:
        """[h, u] is what u components at the levels 0 to h add to a rank."""
        numbers = range(self.size + 2)
        return np.array([[math.comb(u + h, h + 1) for u in numbers] for h in range(self.threshold)])

    @cached_property
    def at_most(self) -> np.ndarray:
        """(level, state): the number of components at that level or below."""
        at_most = np.full((self.threshold + 1, self.count), self.size, dtype=np.int16)
        rest = self.highest_rank - np.arange(self.count)
        for level in reversed(range(self.threshold)):
            found = np.searchsorted(self.terms[level], rest, side="right") - 1
            rest -= self.terms[level, found]
            at_most[level] = found
        return at_most

    @cached_property
    def counts(self) -> np.ndarray:
        """(level, state): the number of components at that level."""
        return np.diff(self.at_most, axis=0, prepend=np.int16(0))

    def raised(self, states: np.ndarray, level: int, to: int, number: np.ndarray) -> np.ndarray:
        """The `states` once `number` of their components have risen from `level`."""
        result = states
        for passed in range(level, to):
            before = self.at_most[passed, states]
            result = result + self.terms[passed, before] - self.terms[passed, before - number]
        return result

    def lowered(self, states: np.ndarray, level: int) -> np.ndarray:
        """(lower level, state): the `states` once one component has fallen there from `level`."""
        steps = np.take_along_axis(np.diff(self.terms[:level]), self.at_most[:level, states], 1)
        return states - np.cumsum(steps[::-1], axis=0)[::-1]


class CountStates:
    """The states of a whole system. Classes run through the first group's levels, and so on."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.groups = groups_of(scenario)
        self.shape = tuple(group.count for group in self.groups)
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]

        thresholds = np.array([group.threshold for group in self.groups])
        self.class_group = np.repeat(np.arange(len(self.groups)), thresholds + 1)
        self.class_level = np.concatenate([np.arange(top + 1) for top in thresholds])
        labels = group_labels(scenario)
        # The index of one component of the class's group.
        self.class_example = np.unique(labels, return_index=True)[1][self.class_group]
        if_working, if_failed = component_pm_costs(scenario)[:, self.class_example]
        has_failed = self.class_level == thresholds[self.class_group]
        self.class_price = np.where(has_failed, if_failed, if_working)
        self._class_when_new = np.flatnonzero(self.class_level == 0)[labels]

    @cached_property
    def terms(self) -> np.ndarray:
        """A state's index is Σ_c terms[c, the number of components in the classes 0 to c]."""
        terms = np.zeros((len(self.class_level), self.scenario.n + 2), dtype=np.int64)
        first_class = earlier = 0
        for group, stride in zip(self.groups, self.strides, strict=True):
            failed_class = first_class + group.threshold
            numbers = slice(earlier, earlier + group.size + 2)
            terms[first_class:failed_class, numbers] = -stride * group.terms
            terms[failed_class] = stride * group.highest_rank
            first_class, earlier = failed_class + 1, earlier + group.size
        return terms

    @cached_property
    def failed(self) -> np.ndarray:
        """The entries of a table at which the groups together have too many failed components."""
        if len(self.groups) == 1:
            return np.zeros(0, dtype=np.intp)
        failed = np.zeros(self.shape, dtype=np.int16)
        for axis, group in enumerate(self.groups):
            failed += self.along(axis, group.counts[-1])
        return np.flatnonzero(failed > self.scenario.spares)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """`values` of one group's states, shaped to broadcast against the other groups'."""
        return values.reshape(-1, *[1] * (len(self.shape) - 1 - axis))

    def entries(self, states: list[np.ndarray]) -> np.ndarray:
        """The index of every combination of these `states` of each group, with an axis for each."""
        entries = np.zeros((), dtype=np.intp)
        for own, stride in zip(states, self.strides, strict=True):
            entries = np.add.outer(entries, stride * own)
        return entries

    def classes_of(self, shocks: np.ndarray) -> np.ndarray:
        """The class of each component, from its number of `shocks`, (B, N)."""
        return self._class_when_new + shocks

    def tally(self, classes: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """(B, classes): how many of all the components, or of those `among`, are in each class."""
        rows, width = len(classes), len(self.class_level)
        cells = classes + width * np.arange(rows)[:, None]
        counted = cells.ravel() if among is None else cells[among]
        return np.bincount(counted, minlength=rows * width).reshape(rows, width)

    def index_of(self, counts: np.ndarray) -> np.ndarray:
        """The entry of each working system's `counts`, (B, classes)."""
        return self.terms[np.arange(counts.shape[1]), counts.cumsum(axis=1)].sum(axis=1)

    def counts_at(self, entries: np.ndarray) -> np.ndarray:
        """The inverse of `index_of`."""
        states = np.unravel_index(entries, self.shape)
        return np.vstack([g.counts[:, own] for g, own in zip(self.groups, states, strict=True)]).T
