"""Subset actions: any number of picks from each class, up to the crew."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.counts.decisions import Choices, Decisions
from cbm_gym.baselines.exact.counts.states import CountStates
from cbm_gym.support.jit import kernel


class RenewalDecisions(Decisions):
    """Where PM always renews. A code is the entry of the state that it leaves.

    A renewal has no outcome to wait for, so the picks can be made one after another:
    D_k(y) = min(D_(k−1)(y), min over classes c of price_c + D_(k−1)(y with one of c renewed)).
    """

    def __init__(self, states: CountStates) -> None:
        super().__init__(states)
        self._renewals = {}
        for index in np.flatnonzero(states.class_level).tolist():
            group, level = states.groups[states.class_group[index]], states.class_level[index]
            before = np.flatnonzero(group.counts[level])
            self._renewals[index] = before, group.lowered(before, level)[0]

    def choose(self, after: np.ndarray) -> Choices:
        scenario, unchanged = self.states.scenario, np.arange(len(after))
        best = Choices(after.copy(), unchanged.copy())
        if scenario.max_picks == scenario.n:
            # Renewals lead to earlier entries, so one pass in place allows any number of them.
            self._renew_one_more(best, best)
        else:
            for _ in range(scenario.max_picks):
                self._renew_one_more(Choices(best.least.copy(), best.codes.copy()), best)
        with_setup = best.least + scenario.costs.setup
        worthwhile = with_setup < after
        least = np.where(worthwhile, with_setup, after)
        return Choices(least, np.where(worthwhile, best.codes, unchanged))

    def picks(self, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.maximum(counts - self.states.counts_at(codes), 0)

    def spread(self, codes: np.ndarray, masses: np.ndarray) -> np.ndarray:
        return np.bincount(codes, masses, len(masses))

    def _renew_one_more(self, fewer: Choices, best: Choices) -> None:
        states = self.states
        for index, (before, renewed) in self._renewals.items():
            axis = states.class_group[index]
            shape = (-1, states.shape[axis], states.strides[axis])
            tables = (table.reshape(shape) for table in (*fewer, *best))
            _try_renewal(before, renewed, states.class_price[index], *tables)


@kernel
def _try_renewal(
    before: np.ndarray,
    renewed: np.ndarray,
    price: float,
    fewer_least: np.ndarray,
    fewer_codes: np.ndarray,
    least: np.ndarray,
    codes: np.ndarray,
) -> None:
    """The tables' middle axis is the group in which a renewal turns `before` into `renewed`."""
    for outer in range(least.shape[0]):
        for move in range(len(before)):
            state, left = before[move], renewed[move]
            for inner in range(least.shape[2]):
                cost = price + fewer_least[outer, left, inner]
                if cost < least[outer, state, inner]:
                    least[outer, state, inner] = cost
                    codes[outer, state, inner] = fewer_codes[outer, left, inner]


class _Action(NamedTuple):
    """Picks that add one from the class `added` to those of an earlier action, its parent."""

    picks: np.ndarray
    added: int
    open_in: list[np.ndarray]  # for each group, its states that have the components to pick
    lowered: np.ndarray  # (outcome, state): the place among the parent's states after that repair
    parent_shape: tuple[int, ...]


class RepairDecisions(Decisions):
    """Where PM can be imperfect. A code is a place in the list of all actions, after "nothing".

    All picks are made before any outcome is seen, so each action needs a table T of its own. With
    a pick from the level g added to its parent's, T(y) is Σ_l P(PM takes g to l) times the
    parent's T at y with one component moved from g to l. The list is in depth-first order, so only
    the tables of an action's ancestors are held.
    """

    def __init__(self, states: CountStates) -> None:
        super().__init__(states)
        everywhere = [np.arange(count) for count in states.shape]
        no_picks = np.zeros(len(states.class_level), dtype=int)
        self._actions: list[_Action] = []
        waiting = list(self._children(_Action(no_picks, 0, everywhere, np.empty(0), ())))
        while waiting:
            self._actions.append(waiting.pop())
            waiting += self._children(self._actions[-1])
        self._picks = np.array([no_picks, *(action.picks for action in self._actions)])

    def choose(self, after: np.ndarray) -> Choices:
        states = self.states
        least, codes = after.copy(), np.zeros(len(after), dtype=np.int32)
        ancestors = [after.reshape(states.shape)]
        for code, action in enumerate(self._actions, start=1):
            del ancestors[action.picks.sum() :]
            axis = states.class_group[action.added]
            outcomes = ancestors[-1].take(action.lowered, axis)
            table = np.tensordot(self._chances(action), outcomes, (0, axis))
            ancestors.append(table)
            costs = table + self.pm_cost(action.picks)
            entries = states.entries(action.open_in)
            cheaper = costs < least[entries]
            improved = entries[cheaper]
            least[improved], codes[improved] = costs[cheaper], code
        return Choices(least, codes)

    def picks(self, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return self._picks[codes]

    def spread(self, codes: np.ndarray, masses: np.ndarray) -> np.ndarray:
        states = self.states
        # By its number of picks, the mass that an action's descendants have handed up to it.
        handed = {0: np.where(codes == 0, masses, 0).reshape(states.shape)}
        for code, action in reversed(list(enumerate(self._actions, start=1))):
            entries, depth = states.entries(action.open_in), int(action.picks.sum())
            own = np.where(codes[entries] == code, masses[entries], 0) + handed.pop(depth, 0)
            if not own.any():
                continue
            axis = states.class_group[action.added]
            if depth - 1 not in handed:
                handed[depth - 1] = np.zeros(action.parent_shape)
            for chance, places in zip(self._chances(action), action.lowered, strict=True):
                handed[depth - 1].swapaxes(0, axis)[places] += chance * own.swapaxes(0, axis)
        return handed[0].ravel()

    def _chances(self, action: _Action) -> np.ndarray:
        return self.outcomes[action.added, : len(action.lowered)]

    def _children(self, parent: _Action) -> Iterator[_Action]:
        """Classes are added in rising order, which reaches each action once."""
        states = self.states
        if parent.picks.sum() == states.scenario.max_picks:
            return
        shape = tuple(map(len, parent.open_in))
        for added in range(parent.added, len(states.class_level)):
            axis, level = states.class_group[added], states.class_level[added]
            group, before = states.groups[axis], parent.open_in[axis]
            still_open = before[group.counts[level, before] > parent.picks[added]]
            if level > 0 and len(still_open):
                picks, open_in = parent.picks.copy(), parent.open_in.copy()
                picks[added] += 1
                open_in[axis] = still_open
                places = np.searchsorted(before, group.lowered(still_open, level))
                yield _Action(picks, added, open_in, places.astype(np.int32), shape)
