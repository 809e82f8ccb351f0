"""The simulator's compiled loops. They stay in one file because numba caches by file.

Every random number is a hash of its position in a stream, so a period is fixed by the position at
which it starts. Its sub-steps are never stored: the rare period in which the system fails is drawn
again from that position to find the time. With S padded sub-steps, a period's words are S / 2 for
each component, S / 2 for each of two shared draws, and then one for each component's repair.
The gauges' noise is a stream of its own, half the generator's cycle ahead of the repairs.

`advance` is the fast form of `transition.transition`, which says in plain words what it does.

The kernels take the arrays of a `Dynamics`. Those that run at every step take them one by one,
because numba is slow to unpack a tuple. `i` numbers the components, and the other arrays are:
  vine   (B, N, S) latents from a vine, and otherwise unused
  work   a flat scratch array of rows of S numbers, in the order below
"""

import numpy as np

from cbm_gym.model import lanes
from cbm_gym.model.actions import ALMOST_FAILED
from cbm_gym.model.dynamics import COUNT_REACH, MOST_COUNTED, SHOCK_MARGIN, Dynamics
from cbm_gym.model.lanes import WIDTH
from cbm_gym.model.latents import Sharing
from cbm_gym.support.jit import kernel

Array = np.ndarray
Periods = tuple[Array, Array, Array]  # positions, growth and peak, as `draw` fills them
_PATH, _PEAK, _SHIFT, _SCALE, _CROSSINGS, _NORMALS = range(6)
_TO_NOISE = np.uint64(2**63)
_FEW = 32  # up to this many components, comparing every pair is the quickest way to rank them

# Nothing here allocates, and counting references to arrays would cost more than the arithmetic.
_entry = kernel(_nrt=False)
_inner = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def scratch(model: Dynamics) -> Array:
    """A `work` array. Each thread needs its own."""
    rows = _NORMALS + len(model.mixing)
    size = rows * int(model.system["padded_steps"][0])
    return np.zeros(max(size, len(model.components) + WIDTH), np.float32)


def empty_periods(copies: int, n: int) -> Periods:
    growth, peak = np.empty((2, copies, n), np.float32)
    return np.empty((copies, 2), np.uint64), growth, peak


@_inner
def _sample(table: Array, first_row: int, position: int, index: int) -> Array:
    """Sixteen draws, from the period's `index`th 32 bits on."""
    return lanes.sample(table, first_row, lanes.skip(position, index >> 1))


@_inner
def _share(model: Dynamics, position: int, work: Array) -> None:
    """Draw what the components share at each sub-step."""
    system, table = model.system[0], model.table
    size, sharing, n = system.padded_steps, system.sharing, len(model.components)
    shift, scale = _SHIFT * size, _SCALE * size
    if sharing == Sharing.NONE or sharing == Sharing.GIVEN:
        return
    for step in range(0, size, WIDTH):
        lanes.store(work, shift + step, _sample(table, system.first, position, n * size + step))
    if sharing == Sharing.SHIFT:
        return
    for step in range(0, size, WIDTH):
        second = _sample(table, system.second, position, (n + 1) * size + step)
        lanes.store(work, scale + step, second)
    if sharing == Sharing.MATRIX:
        for index in range(0, n * size, WIDTH):
            lanes.store(work, _NORMALS * size + index, _sample(table, system.own, position, index))
    elif sharing != Sharing.SCALE:
        for step in range(0, size, WIDTH):
            total = lanes.load(work, shift + step) + lanes.load(work, scale + step)
            if sharing == Sharing.COUNT:
                zero = lanes.splat(0)
                count = lanes.look_up(table, system.exp, model.shifts, size, total, COUNT_REACH)
                count = lanes.truncate(count)
                log = lanes.look_up(table, system.log, model.shifts, size, count, MOST_COUNTED)
                total = zero - log - lanes.maximum(total - lanes.splat(COUNT_REACH), zero)
            lanes.store(work, shift + step, total)


@_inner
def _count_shocks(model: Dynamics, i: int, work: Array) -> None:
    """Turn the latents in _PATH into numbers of shocks. The last sub-step has cuts of its own."""
    system, first_row, cuts = (
        model.system[0],
        model.components[i].increment,
        model.components[i].cuts,
    )
    last_latent, last_shocks = system.direction * work[system.steps - 1], 0
    for row in range(first_row, first_row + cuts):
        last_shocks += last_latent > model.table[row, 1]
    work[system.steps - 1 : system.padded_steps] = -system.direction * np.inf
    for step in range(0, system.padded_steps, WIDTH):
        latent, shocks = lanes.splat(system.direction) * lanes.load(work, step), lanes.splat(0)
        for row in range(first_row, first_row + cuts):
            shocks = shocks + lanes.exceeds(latent, lanes.splat(model.table[row, 0]))
        lanes.store(work, step, shocks)
    work[system.steps - 1] = last_shocks


@_inner
def _growth_and_peak(shocks: np.float32, limit: np.float32) -> tuple[np.float32, np.float32]:
    growth = shocks / limit
    return growth, growth + SHOCK_MARGIN if shocks > 0 else growth


@_inner
def _increments(
    model: Dynamics, position: int, vine: Array, copy: int, i: int, work: Array
) -> None:
    """Fill the row _PATH with one component's increments, or its shocks, after `_share`."""
    system, table = model.system[0], model.table
    size, sharing = system.padded_steps, system.sharing
    for step in range(0, size, WIDTH):
        if sharing < Sharing.MATRIX:
            latent = _sample(table, system.own, position, i * size + step)
            latent = latent + lanes.load(work, _SHIFT * size + step)
        elif sharing == Sharing.MATRIX:
            latent = lanes.splat(0)
            for other in range(i + 1):
                normal = lanes.load(work, (_NORMALS + other) * size + step)
                latent = latent + lanes.splat(model.mixing[i, other]) * normal
        else:
            latent = lanes.load(vine, (copy * len(model.components) + i) * size + step)
        if sharing == Sharing.SCALE or sharing == Sharing.MATRIX:
            latent = latent * lanes.load(work, _SCALE * size + step)
        lanes.store(work, step, latent)
    if model.components[i].shock_limit > 0:
        _count_shocks(model, i, work)
        return
    first_row, reach = model.components[i].increment, system.reach
    for step in range(0, size, WIDTH):
        latent = lanes.load(work, step)
        lanes.store(work, step, lanes.look_up(table, first_row, model.shifts, step, latent, reach))


@_inner
def _accumulate(model: Dynamics, i: int, work: Array) -> None:
    """Turn the increments in _PATH into their running sum, and put its running maximum in _PEAK."""
    size, limit = model.system[0].padded_steps, model.components[i].shock_limit
    total = peak = lanes.splat(0)
    for step in range(0, size, WIDTH):
        path = total + lanes.running_sum(lanes.load(work, step))
        peaks = lanes.maximum(peak, lanes.running_peak(path))
        lanes.store(work, step, path)
        lanes.store(work, _PEAK * size + step, peaks)
        total, peak = lanes.splat(lanes.last(path)), lanes.splat(lanes.last(peaks))
    if limit > 0:
        for step in range(size):
            work[step], work[_PEAK * size + step] = _growth_and_peak(work[step], limit)


@_entry
def draw(
    system: Array,
    components: Array,
    table: Array,
    shifts: Array,
    mixing: Array,
    downtime: Array,
    work: Array,
    vine: Array,
    streams: Array,
    positions: Array,
    growth: Array,
    peak: Array,
) -> None:
    """Draw a period from each stream: `growth` and `peak` (B, N), and `positions` (B, 2), which
    are where its sub-steps and its repairs start."""
    model = Dynamics(system, components, table, shifts, mixing, downtime)
    size = system[0].padded_steps
    for copy in range(len(streams)):
        position = streams[copy]
        streams[copy] = lanes.skip(position, system[0].words)
        positions[copy, 0] = position
        positions[copy, 1] = lanes.skip(position, system[0].words - len(components))
        _share(model, position, work)
        for i in range(len(components)):
            _increments(model, position, vine, copy, i, work)
            if components[i].monotone:
                total = lanes.splat(0)
                for step in range(0, size, WIDTH):
                    total = total + lanes.load(work, step)
                wear, limit = lanes.last(lanes.running_sum(total)), components[i].shock_limit
                growth[copy, i], peak[copy, i] = (
                    _growth_and_peak(wear, limit) if limit > 0 else (wear, wear)
                )
            else:
                _accumulate(model, i, work)
                growth[copy, i], peak[copy, i] = work[size - 1], work[2 * size - 1]


@_entry
def trace(
    model: Dynamics,
    work: Array,
    vine: Array,
    streams: Array,
    steps: Array,
    growth: Array,
    peak: Array,
) -> None:
    """Like `draw`, but record each path after the given numbers of sub-steps: (B, steps, N)."""
    size = model.system[0].padded_steps
    for copy in range(len(streams)):
        _share(model, streams[copy], work)
        for i in range(len(model.components)):
            _increments(model, streams[copy], vine, copy, i, work)
            _accumulate(model, i, work)
            # Rounding in the running sum must not let a monotone path dip.
            component = model.components[i]
            row = _PEAK * size if component.monotone and component.shock_limit == 0 else _PATH
            for index in range(len(steps)):
                growth[copy, index, i] = work[row + steps[index] - 1]
                peak[copy, index, i] = work[size + steps[index] - 1]


@_entry
def draw_from_pool(streams: Array, stock: Periods, out: Periods) -> None:
    """Like `draw`, but copy a random period of the pool. Repairs are still drawn afresh."""
    (pool_positions, pool_growth, pool_peak), (positions, growth, peak) = stock, out
    n, half = growth.shape[1], np.uint64(32)
    for copy in range(len(streams)):
        position = streams[copy]
        streams[copy] = lanes.skip(position, n + 1)
        entry = ((lanes.random_word(position) >> half) * np.uint64(len(pool_growth))) >> half
        positions[copy, 0] = pool_positions[entry, 0]
        positions[copy, 1] = lanes.skip(position, 1)
        for i in range(n):
            growth[copy, i] = pool_growth[entry, i]
            peak[copy, i] = pool_peak[entry, i]


@_inner
def _pick_worst_of_few(levels: Array, count: int, picks: Array) -> None:
    n = len(levels)
    for i in range(n):
        level, ahead = levels[i], np.int32(0)
        if count < n:
            for other in range(n):
                rival = levels[other]
                ahead = np.int32(ahead + ((rival > level) | ((rival == level) & (other < i))))
        picks[i] = ahead < count


@_inner
def _pick_worst_of_many(levels: Array, count: int, picks: Array) -> None:
    """Find the `count`th highest level bit by bit: floats sort as their bits do."""
    n = len(levels)
    bits = above = 0
    for place in range(29, -1, -1):
        trial, reached = np.int32(bits | 1 << place).view(np.float32), np.int32(0)
        for i in range(n):
            reached = np.int32(reached + (levels[i] >= trial))
        if reached == count:
            for i in range(n):
                picks[i] = levels[i] >= trial
            return
        if reached > count:
            bits |= 1 << place
        else:
            above = int(reached)
    cut, ties_left = np.int32(bits).view(np.float32), count - above
    for i in range(n):
        tied = levels[i] == cut
        picks[i] = (levels[i] > cut) | (tied & (ties_left > 0))
        ties_left -= tied


@_inner
def _pick_worst(levels: Array, count: int, picks: Array) -> None:
    if len(levels) <= _FEW:
        _pick_worst_of_few(levels, count, picks)
    else:
        _pick_worst_of_many(levels, count, picks)


@_inner
def _limit_to_crew(observations: Array, crew: int, picks: Array, work: Array) -> None:
    n, wanted = len(picks), 0
    for i in range(n):
        wanted += picks[i]
    if wanted > crew:
        for i in range(n):
            reading = observations[i]
            work[i] = reading if picks[i] else np.float32(-1)
        _pick_worst(work[:n], crew, picks)


@_inner
def _own_costs(components: Array, levels: Array, picks: Array) -> float:
    total = 0.0
    for i in range(len(components)):
        working, failed = components[i].pm_working, components[i].pm_failed
        total += picks[i] * (failed if levels[i] >= 1 else working)
    return total


@_inner
def _read(model: Dynamics, position: int, levels: Array, observations: Array, work: Array) -> None:
    n, gauge = len(levels), model.system[0].gauge
    for first in range(0, n, WIDTH):
        lanes.store(work, first, _sample(model.table, gauge, position, first))
    for i in range(n):
        level = levels[i]
        reading = level + model.components[i].noise * work[i]
        reading = min(max(reading, np.float32(0)), ALMOST_FAILED)
        observations[i] = reading if level < 1 else level


@_entry
def read(model: Dynamics, work: Array, streams: Array, levels: Array, out: Array) -> None:
    """Put readings of `levels` (B, N) in `out`, with the next noise of `streams` (B,)."""
    for copy in range(len(levels)):
        _read(model, streams[copy], levels[copy], out[copy], work)
        streams[copy] = lanes.skip(streams[copy], len(model.components))


@_inner
def _kept(model: Dynamics, i: int, position: int) -> float:
    """The share that PM leaves. A word's low half draws it, and its high half a perfect repair."""
    word = lanes.random_word(lanes.skip(position, i))
    kept = lanes.sample_one(model.table, model.components[i].repair, word)
    imperfect = (word >> np.uint64(32)) >= model.components[i].perfect
    # A product is quicker than a branch that goes either way at random.
    return kept * np.float32(imperfect)


@_inner
def _repair(model: Dynamics, position: int, picks: Array, levels: Array) -> None:
    """PM on one system. Whole shocks have a loop of their own, which keeps the other one fast."""
    if not model.system[0].has_shocks:
        for i in range(len(levels)):
            level = levels[i]
            repaired = min(level * _kept(model, i, position), level, ALMOST_FAILED)
            levels[i] = repaired if picks[i] else level
        return
    for i in range(len(levels)):
        if picks[i]:
            kept = min(_kept(model, i, position), ALMOST_FAILED)
            limit = model.components[i].shock_limit
            if limit > 0:
                levels[i] = np.floor(np.rint(levels[i] * limit) * kept) / limit
            else:
                levels[i] = levels[i] * kept


@_entry
def kept_fractions(model: Dynamics, positions: Array, out: Array) -> None:
    for copy in range(len(out)):
        for i in range(len(model.components)):
            out[copy, i] = min(_kept(model, i, positions[copy, 1]), ALMOST_FAILED)


@_inner
def _failure_step(
    model: Dynamics, position: int, vine: Array, copy: int, levels: Array, peak: Array, work: Array
) -> int:
    """The sub-step at which a system that starts at `levels` fails, given that it does."""
    size, steps = model.system[0].padded_steps, model.system[0].steps
    crossings = _CROSSINGS * size
    for step in range(0, size, WIDTH):
        lanes.store(work, crossings + step, lanes.splat(0))
    _share(model, position, work)
    for i in range(len(model.components)):
        level, crossing = levels[copy, i], 0
        if level + peak[copy, i] >= 1:
            if level < 1:
                _increments(model, position, vine, copy, i, work)
                _accumulate(model, i, work)
                for step in range(steps - 1):
                    crossing += level + work[_PEAK * size + step] < 1
            work[crossings + crossing] += 1
    step, failed = 0, work[crossings]
    while failed <= model.system[0].spares:
        step += 1
        failed += work[crossings + step]
    return step


@_entry
def advance(
    system: Array,
    components: Array,
    table: Array,
    shifts: Array,
    mixing: Array,
    downtime: Array,
    work: Array,
    vine: Array,
    positions: Array,
    growth: Array,
    peak: Array,
    counts: Array,
    picks: Array,
    levels: Array,
    observations: Array,
    costs: Array,
) -> None:
    """Take `levels` (B, N) through one drawn period, and write the parts of its `costs` (B, 4).

    PM goes to the `counts` (B,) worst components or, where that array is empty, to `picks` (B, N)
    as far as the crew allows. Both rank by `observations`, which without noise is `levels` itself.
    """
    model = Dynamics(system, components, table, shifts, mixing, downtime)
    record, n = system[0], len(components)
    zero, one = np.float32(0), np.float32(1)
    for copy in range(len(levels)):
        failed = maintained = 0
        own_costs = 0.0
        for i in range(n):
            failed += levels[copy, i] >= one
        corrective = failed > record.spares
        if corrective:
            for i in range(n):
                levels[copy, i] = zero
        elif len(counts) == 0 or counts[copy] > 0:
            if len(counts) > 0:
                _pick_worst(observations[copy], counts[copy], picks[copy])
            elif record.crew < n:
                _limit_to_crew(observations[copy], record.crew, picks[copy], work)
            if record.own_costs:
                own_costs = _own_costs(components, levels[copy], picks[copy])
            _repair(model, positions[copy, 1], picks[copy], levels[copy])
            for i in range(n):
                maintained += picks[copy, i]
        costs[copy, 0] = record.inspection
        preventive = own_costs if record.own_costs else record.preventive * maintained
        costs[copy, 1] = record.setup + preventive if maintained > 0 else 0.0
        costs[copy, 2] = record.corrective if corrective else 0.0
        costs[copy, 3] = 0

        failed = 0
        for i in range(n):
            failed += levels[copy, i] + peak[copy, i] >= one
        if failed > record.spares:
            step = _failure_step(model, positions[copy, 0], vine, copy, levels, peak, work)
            costs[copy, 3] = downtime[step]
        for i in range(n):
            level = levels[copy, i]
            grown = min(max(level + growth[copy, i], zero), ALMOST_FAILED)
            levels[copy, i] = one if level + peak[copy, i] >= one else grown
        if record.has_shocks:
            for i in range(n):
                limit = components[i].shock_limit
                if limit > 0:
                    levels[copy, i] = np.rint(levels[copy, i] * limit) / limit
        if record.noisy:
            position = lanes.skip(positions[copy, 1], _TO_NOISE)
            _read(model, position, levels[copy], observations[copy], work)
