"""A local search for the subset of components whose after-state has the least value.

It tries one subset at a time, so it has its own form of the network in `values`, and its gradient.
The gradient proposes moves, and the network itself decides on them. Arrays over the components
have a last entry N that stands for none, so that adding a pick is a swap that drops none.
"""

from typing import NamedTuple

import numpy as np

from cbm_gym.networks.afterstates import ROW
from cbm_gym.support.jit import kernel

_SHORTLIST = 4  # none, and three components that might join the picks, or leave them
_LONGEST_TRADE = 8
_BARRED = np.finfo(np.float32).max
_ZERO, _HALF, _ONE, _THREE, _SIXTH = np.array([0, 0.5, 1, 3, 1 / 6], np.float32)


class Network(NamedTuple):
    """A `ValueNetwork`, as the kernels take it."""

    table: np.ndarray  # (slots, units): what a component in each slot adds to the first layer
    bias: np.ndarray  # (units,)
    layers: tuple[np.ndarray, ...]  # those after the first
    failure: float  # the cost of a system failure


class _Subset(NamedTuple):
    """One system's search."""

    picks: np.ndarray  # (N + 1,): 1 for a component that gets PM
    effects: np.ndarray  # (N + 1,): what picking each adds to the value, to first order
    groups: np.ndarray  # (N,): 2 × its kind, plus 1 if it has failed
    most: int  # picks


class _Work(NamedTuple):
    """Scratch space, which the systems use in turn."""

    signals: np.ndarray  # (layers, units): each layer's sums in the latest subset tried
    slopes: np.ndarray  # the value's derivatives by those
    changes: np.ndarray  # (N + 1, units): what picking each component adds to the first layer
    total: np.ndarray  # (units,): the first layer's sums at the present picks
    trial: np.ndarray  # the same, part of the way through a trade
    traded: np.ndarray  # the components that a trade has flipped so far
    leaders: np.ndarray  # (2, groups): each group's best to add, and its best to drop
    shortlist: np.ndarray  # (2, _SHORTLIST): the best to add, and the best to drop
    swaps: np.ndarray  # (_SHORTLIST²,): the first-order change by each pair of those


def ranking(positions: np.ndarray, counts: np.ndarray, most: int, network: Network) -> np.ndarray:
    """An order (B, N) with the best 1 to `most` picks first, and each side by what a pick saves.

    Each row's search starts from its first `counts` components.
    """
    n, units = positions.shape[1], len(network.bias)
    by_layer = len(network.layers) + 1, max(units, *(layer.shape[1] for layer in network.layers))
    work = _Work(
        signals=np.zeros(by_layer, np.float32),
        slopes=np.zeros(by_layer, np.float32),
        changes=np.zeros((n + 1, units), np.float32),
        total=np.empty(units, np.float32),
        trial=np.empty(units, np.float32),
        traded=np.empty(_LONGEST_TRADE, np.int64),
        leaders=np.empty((2, len(network.table) // ROW), np.int64),
        shortlist=np.full((2, _SHORTLIST), n),
        swaps=np.empty(_SHORTLIST**2, np.float32),
    )
    picks = (np.arange(n + 1) < counts[:, None]).astype(np.int64)
    effects = np.zeros(picks.shape, np.float32)
    groups = (positions.astype(np.int64) + 1) // ROW
    _search(positions, picks, effects, groups, most, network, work)
    # The fraction lies within ±1, so every pick comes before every other component.
    keys = effects / (1 + np.abs(effects)) - 2 * picks
    return np.argsort(keys[:, :n], axis=1, kind="stable")


@kernel(_nrt=False, fastmath=True)
def _search(
    positions: np.ndarray,
    picks: np.ndarray,
    effects: np.ndarray,
    groups: np.ndarray,
    most: int,
    network: Network,
    work: _Work,
) -> None:
    """Make a swap or else a trade in each row's picks, for as long as one lowers the value."""
    for row in range(len(positions)):
        subset = _Subset(picks[row], effects[row], groups[row], most)
        value = _start(positions[row], subset.picks, network, work)
        for _ in range(2 * positions.shape[1]):  # Rounding must not make it cycle.
            _copy(work.signals[0], work.total)
            _linearise(network, work, subset.effects)
            lower = _swap(value, subset, network, work)
            if lower >= value:
                lower = _trade(1, value, subset, network, work)
            if lower >= value:
                lower = _trade(0, value, subset, network, work)
            if lower >= value:
                break
            value = lower


@kernel(_nrt=False, fastmath=True)
def _swap(value: float, subset: _Subset, network: Network, work: _Work) -> float:
    """Add a pick, drop one or do both, trying the most promising first. Return the new value."""
    _list_swaps(subset, work)
    while True:
        swap = 0
        for other in range(len(work.swaps)):
            if work.swaps[other] < work.swaps[swap]:
                swap = other
        if work.swaps[swap] == _BARRED:
            return value
        added, dropped = work.shortlist[0, swap // _SHORTLIST], work.shortlist[1, swap % _SHORTLIST]
        more, less = work.changes[added], work.changes[dropped]
        lower = _value(work.total, more, less, network, work.signals)
        if lower < value:
            subset.picks[added], subset.picks[dropped] = 1, 0
            return lower
        work.swaps[swap] = _BARRED


@kernel(_nrt=False)
def _list_swaps(subset: _Subset, work: _Work) -> None:
    """Shortlist at most one component of each group to add and to drop, and pair them up."""
    picks, effects, groups, most = subset
    none, leaders, shortlist = len(groups), work.leaders, work.shortlist
    leaders[:] = none
    for i in range(none):
        if _flips_better(i, leaders[picks[i], groups[i]], picks, effects):
            leaders[picks[i], groups[i]] = i
    for side in range(2):
        for place in range(1, _SHORTLIST):
            best = none
            for i in leaders[side]:
                if i < none and _flips_better(i, best, picks, effects):
                    best = i
            shortlist[side, place] = best
            if best < none:
                leaders[side, groups[best]] = none
    count = picks[:none].sum()
    for swap in range(_SHORTLIST**2):
        add, drop = divmod(swap, _SHORTLIST)
        added, dropped = shortlist[0, add], shortlist[1, drop]
        listed = (add == 0 or added < none) and (drop == 0 or dropped < none)
        allowed = listed and swap > 0 and (add > 0 or count > 1) and (drop > 0 or count < most)
        work.swaps[swap] = effects[added] - effects[dropped] if allowed else _BARRED


@kernel(_nrt=False)
def _flips_better(i: int, rival: int, picks: np.ndarray, effects: np.ndarray) -> bool:
    """Whether dropping or adding `i` promises more than doing the same to `rival`, or to none."""
    if rival == len(picks) - 1:
        return True
    return effects[i] > effects[rival] if picks[i] else effects[i] <= effects[rival]


@kernel(_nrt=False, fastmath=True)
def _trade(side: int, value: float, subset: _Subset, network: Network, work: _Work) -> float:
    """Move a failed component off `side` (1 is the picks), and working ones onto it in its place.

    A failure weighs as much as several risks of one, so no single swap can show what leaving it
    failed would save. The trade is kept only if it lowers the value, which is returned.
    """
    picks, changes, none = subset.picks, work.changes, len(subset.groups)
    length, lower, count = 0, value, picks[:none].sum()
    while length < _LONGEST_TRADE:
        source, failed = (side, 1) if length == 0 else (1 - side, 0)
        chosen = none
        for i in range(none):
            eligible = picks[i] == source and subset.groups[i] % 2 == failed
            if eligible and _flips_better(i, chosen, picks, subset.effects):
                chosen = i
        count += -1 if source == 1 else 1
        if chosen == none or not 1 <= count <= subset.most:
            break
        added, dropped = (none, chosen) if source == 1 else (chosen, none)
        sums = work.total if length == 0 else work.trial
        after = _value(sums, changes[added], changes[dropped], network, work.signals)
        if length > 0 and after >= lower:
            break
        lower, work.traded[length], picks[chosen] = after, chosen, 1 - source
        length += 1
        _copy(work.signals[0], work.trial)
    if lower < value:  # The latest subset tried may be one step past the trade.
        return _value(work.trial, changes[none], changes[none], network, work.signals)
    for i in work.traded[:length]:
        picks[i] = 1 - picks[i]
    return value


@kernel(_nrt=False, fastmath=True)
def _start(positions: np.ndarray, picks: np.ndarray, network: Network, work: _Work) -> float:
    """Fill in `work.changes`, and return the value of the first picks."""
    table, total = network.table, work.total
    _copy(network.bias, total)
    for i in range(len(positions)):
        slot = int(positions[i])
        share, picked = positions[i] - np.float32(slot), picks[i] == 1
        above = slot + 1 if share > 0 else slot
        low, high, change = table[slot], table[above], work.changes[i]
        new_low, new_high = table[slot + ROW], table[above + ROW]
        for unit in range(len(total)):
            alone = low[unit] + share * (high[unit] - low[unit])
            maintained = new_low[unit] + share * (new_high[unit] - new_low[unit])
            change[unit] = maintained - alone
            total[unit] += maintained if picked else alone
    return _value(total, work.changes[-1], work.changes[-1], network, work.signals)


@kernel(_nrt=False, fastmath=True)
def _value(
    sums: np.ndarray, more: np.ndarray, less: np.ndarray, network: Network, signals: np.ndarray
) -> float:
    """The value at first-layer sums of `sums` + `more` − `less`. It fills in `signals`."""
    for unit in range(len(sums)):
        signals[0, unit] = sums[unit] + more[unit] - less[unit]
    for depth, layer in enumerate(network.layers):
        outputs = signals[depth + 1]
        for output in range(layer.shape[1]):
            outputs[output] = layer[-1, output]
        for unit in range(len(layer) - 1):
            x, weights = signals[depth, unit], layer[unit]
            if x > -_THREE:  # Hard swish: x clip(x / 6 + 1 / 2, 0, 1).
                x *= min(x * _SIXTH + _HALF, _ONE)
                for output in range(len(weights)):
                    outputs[output] += x * weights[output]
    # value = output 0 + failure × σ(output 1), and the first layer's last two units skip to those.
    signals[-1, 1] = 1 / (1 + np.exp(-signals[-1, 1] - signals[0, len(sums) - 1]))
    return signals[-1, 0] + signals[0, len(sums) - 2] + network.failure * signals[-1, 1]


@kernel(_nrt=False, fastmath=True)
def _linearise(network: Network, work: _Work, effects: np.ndarray) -> None:
    """Backpropagate from the latest `_value`: effects[i] = ∂value / ∂(first layer) · changes[i]."""
    signals, slopes, units = work.signals, work.slopes, len(work.total)
    share = signals[-1, 1]
    slopes[-1, 0] = slopes[0, units - 2] = 1
    slopes[-1, 1] = slopes[0, units - 1] = network.failure * share * (1 - share)
    for depth in range(len(network.layers) - 1, -1, -1):
        layer, later = network.layers[depth], slopes[depth + 1]
        for unit in range(len(layer) - 1):
            slope, x, weights = _ZERO, signals[depth, unit], layer[unit]
            if x > -_THREE:
                for output in range(len(weights)):
                    slope += weights[output] * later[output]
            slopes[depth, unit] = slope * (x / _THREE + _HALF if x < _THREE else _ONE)
    first = slopes[0]
    for i in range(len(effects)):
        slope, change = _ZERO, work.changes[i]
        for unit in range(units):
            slope += first[unit] * change[unit]
        effects[i] = slope


@kernel(_nrt=False)
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """A slice assignment would need numba's allocator, which these kernels do without."""
    for unit in range(len(target)):
        target[unit] = source[unit]
