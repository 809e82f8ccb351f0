"""What the solver needs of an action set, and the expectation over the repairs of given picks.

`after` is a table of the cost from each state once its maintenance is done. `picks` (B, classes)
is the number of components of each class that get PM.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.counts.states import CountStates
from cbm_gym.support.jit import kernel

# From `counts` and `picks`, to the mean of a table at the state that the repairs leave.
AfterRepairs = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Choices(NamedTuple):
    """By state: the `least` of PM's cost plus the mean of `after`, and a code for that action."""

    least: np.ndarray
    codes: np.ndarray


class Decisions(ABC):
    """The choice of PM in every state at once. Each subclass has codes of its own."""

    def __init__(self, states: CountStates) -> None:
        self.states = states
        repairs = [group.component.repair.shock_matrix(group.threshold) for group in states.groups]
        # outcomes[c, l] is the probability that PM takes a component of class c to the level l.
        self.outcomes = np.zeros((len(states.class_level), max(map(len, repairs))))
        for axis, matrix in enumerate(repairs):
            self.outcomes[states.class_group == axis, : len(matrix)] = matrix

    @abstractmethod
    def choose(self, after: np.ndarray) -> Choices:
        """The best action in every state."""

    @abstractmethod
    def picks(self, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The picks that `codes` stand for, in the states with these `counts`."""

    @abstractmethod
    def spread(self, codes: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Where `masses` on the states go, when each state gets the PM of its code."""

    def with_any_picks(self, after: np.ndarray) -> tuple[Choices, AfterRepairs]:
        """`choose`, and the mean of `after` as a function of any counts and picks."""
        return self.choose(after), partial(self._mean, after)

    def pm_cost(self, picks: np.ndarray) -> np.ndarray:
        """The cost of `picks` (..., classes), set-up included."""
        setup = np.where(picks.any(axis=-1), self.states.scenario.costs.setup, 0.0)
        return setup + picks @ self.states.class_price

    def _mean(self, table: np.ndarray, counts: np.ndarray, picks: np.ndarray) -> np.ndarray:
        states = self.states
        worn_picks = np.where(states.class_level > 0, picks, 0)
        position = states.index_of(counts), counts.cumsum(axis=1), np.diff(states.terms)
        return _mean_over_repairs(table, *position, worn_picks, states.class_level, self.outcomes)


@kernel
def _mean_over_repairs(
    table: np.ndarray,
    entries: np.ndarray,
    at_most: np.ndarray,
    steps: np.ndarray,
    picks: np.ndarray,
    class_level: np.ndarray,
    outcomes: np.ndarray,
) -> np.ndarray:
    """A depth-first sum over the class in which each picked component lands.

    A component that falls into class c adds one to `at_most[c]`, and so `steps[c, at_most[c]]` to
    the entry. The picks of one class land in falling order, and the multinomial coefficient of
    such an outcome is the product of each pick's place in its class over its place among its ties.
    """
    means = np.empty(len(entries))
    source, target, place, ties, entry = np.empty((5, steps.shape[1]), np.int64)
    reaching = np.empty(steps.shape[1])  # the probability of the earlier picks' outcomes
    for row in range(len(entries)):
        picked = 0
        for index in range(len(class_level)):
            for earlier in range(picks[row, index]):
                source[picked], place[picked] = index, earlier + 1
                picked += 1
        if picked == 0:
            means[row] = table[entries[row]]
            continue
        total, depth = 0.0, 0
        target[0], entry[0], reaching[0] = source[0], entries[row], 1.0
        while depth >= 0:
            if class_level[target[depth]] == 0:
                for index in range(target[depth], source[depth]):
                    at_most[row, index] -= 1
                depth -= 1
                continue
            target[depth] = landing = target[depth] - 1
            entry[depth] += steps[landing, at_most[row, landing]]
            at_most[row, landing] += 1
            ties[depth] = 1
            if place[depth] > 1 and landing >= target[depth - 1]:
                if landing > target[depth - 1]:
                    continue
                ties[depth] += ties[depth - 1]
            chance = outcomes[source[depth], class_level[landing]]
            probability = reaching[depth] * chance * place[depth] / ties[depth]
            if depth == picked - 1:
                total += probability * table[entry[depth]]
            elif probability > 0:
                depth += 1
                target[depth], entry[depth] = source[depth], entry[depth - 1]
                reaching[depth] = probability
        means[row] = total
    return means
