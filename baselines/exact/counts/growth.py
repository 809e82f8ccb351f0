"""A period's growth on counts, for components that grow independently.

The growth is split into *moves*: each component at one level rises to one higher level, with one
probability. A move keeps the sum of those two levels' counts and all the other counts, so the
states fall into lines, and on every line it is the same binomial matrix. A move is therefore a few
dense matrix products. Nothing is cut off or subtracted, so a rare failure keeps all its digits.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from cbm_gym.baselines.exact.counts.states import CountStates, Group

_NEGLIGIBLE = 1e-40  # a probability that no ratio of costs could make matter


class _Block(NamedTuple):
    """From `lines[a, line]`, the state `lines[b, line]` follows with probability `matrix[a, b]`.

    With probability `failing[a]`, if that is given, too many of the group's components fail.
    """

    lines: np.ndarray
    matrix: np.ndarray
    failing: np.ndarray | None


class Growth:
    """A linear map of tables, as each group's blocks. The last block in time is listed first."""

    def __init__(self, states: CountStates, blocks: list[list[_Block]]) -> None:
        self._states, self._blocks = states, blocks

    def expect(self, values: np.ndarray, if_failed: float) -> np.ndarray:
        """From each state, the mean of `values` at the next. A failed system has `if_failed`."""
        table = values.copy()
        table[self._states.failed] = if_failed
        for group, blocks in zip(self._states.groups, self._blocks, strict=True):
            table = _by_group(table, group)
            for lines, matrix, failing in blocks:
                before = table.take(lines, axis=0)
                after = matrix @ before.reshape(len(lines), -1)
                if failing is not None:
                    after += if_failed * failing[:, None]
                table[lines] = after.reshape(before.shape)
            table = table.T.ravel()
        return table

    def spread(self, masses: np.ndarray) -> np.ndarray:
        """The transpose of `expect`: where `masses` on the states go, less those that fail."""
        table = masses.copy()
        for group, blocks in zip(self._states.groups, self._blocks, strict=True):
            table = _by_group(table, group)
            for lines, matrix, _ in reversed(blocks):
                before = table.take(lines, axis=0)
                table[lines] = (matrix.T @ before.reshape(len(lines), -1)).reshape(before.shape)
            table = table.T.ravel()
        table[self._states.failed] = 0
        return table


class Moves:
    """Builds growths from one component's transition matrix for each group. They share lines."""

    def __init__(self, states: CountStates) -> None:
        self._states = states
        self._lines = cache(_lines)

    def growth(self, matrices: Sequence[np.ndarray]) -> Growth:
        """Every component grows by its group's matrix."""
        pairs = zip(self._states.groups, matrices, strict=True)
        return Growth(self._states, [list(self._blocks(*pair)) for pair in pairs])

    def failure_probability(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """P(system failure) from each state. Moves between working levels play no part in it."""
        failing_only = [np.diag(matrix[:, :-1].sum(axis=1)) for matrix in matrices]
        for reduced, matrix in zip(failing_only, matrices, strict=True):
            reduced[:, -1] = matrix[:, -1]
        return self.growth(failing_only).expect(np.zeros(self._states.size), 1.0)

    def _blocks(self, group: Group, matrix: np.ndarray) -> Iterator[_Block]:
        """One group's moves. In time the higher levels move first, so no component moves twice."""
        if group.size == 1:
            kept = group.count
            yield _Block(np.arange(kept), matrix[:kept, :kept], matrix[:kept, kept:].sum(axis=1))
            return
        for level, to in np.argwhere(np.triu(matrix, 1) > _NEGLIGIBLE).tolist():
            # The components that rise further have already left this level.
            staying = _binomials(group.size, matrix[level, :to].sum(), matrix[level, to])
            for total, lines in self._lines(group, level, to):
                fewest = total + 1 - len(lines)
                rows = staying[fewest : total + 1]
                failing = rows[:, :fewest].sum(axis=1) if fewest else None
                yield _Block(lines, rows[:, fewest : total + 1], failing)


def _by_group(table: np.ndarray, group: Group) -> np.ndarray:
    """A row for each state of the table's first group. Transposed, that group then comes last."""
    return table if table.size == group.count else table.reshape(group.count, -1)


def _lines(group: Group, level: int, to: int) -> list[tuple[int, np.ndarray]]:
    """For each total of the two levels' counts, its lines, (rising count at `level`, line)."""
    ends = np.flatnonzero((group.counts[to] == 0) & (group.counts[level] > 0))
    totals = group.counts[level, ends]
    lines = []
    for total in np.unique(totals).tolist():
        most = min(total, group.spares) if to == group.threshold else total
        risen = np.arange(most, -1, -1)[:, None]
        lines.append((total, group.raised(ends[totals == total], level, to, risen)))
    return lines


def _binomials(size: int, staying: float, rising: float) -> np.ndarray:
    """[a, b] is the probability that b of a components stay, at odds of `staying` to `rising`."""
    log_stay, log_rise = np.log(np.array([max(staying, _NEGLIGIBLE), rising]) / (staying + rising))
    numbers = np.arange(size + 1)
    risen = numbers[:, None] - numbers
    log_factorials = gammaln(numbers + 1)
    log_ways = log_factorials[:, None] - log_factorials - log_factorials[np.abs(risen)]
    logs = log_ways + numbers * log_stay + risen * log_rise
    probabilities = np.exp(np.where((risen >= 0) & (logs > np.log(_NEGLIGIBLE)), logs, -np.inf))
    return probabilities / probabilities.sum(axis=1, keepdims=True)
