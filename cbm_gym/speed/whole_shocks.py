"""The solver on counts beside QuantEcon, and how its time grows with the number of components."""

import math
from functools import partial
from importlib.util import find_spec

import numpy as np
import psutil
from scipy import sparse, stats

from cbm_gym.baselines.exact.counts.solving import TOLERANCE
from cbm_gym.baselines.exact.counts.states import Group, groups_of
from cbm_gym.baselines.exact.solving import solve
from cbm_gym.model.costs import pm_cost_of_count
from cbm_gym.model.presets import poisson_system
from cbm_gym.model.scenario import Scenario
from cbm_gym.speed.solvers import Explicit, check_agreement, quantecon_solver
from cbm_gym.speed.timing import Row, interleaved, new_row, ratio, timer

_SIZES = (20, 50, 100)
_SIZE_STEP = 5  # K is then exactly four fifths of N
_MEMORY_SHARE = 0.6  # of what is free, for QuantEcon's transition matrix
_NEGLIGIBLE = 1e-13  # the probability of more shocks in a period than are summed


def beside_quantecon(rounds: int, n: int | None = None) -> list[Row]:
    """Time at the largest N that fits: QuantEcon's on a ready matrix, and all of our `solve`."""
    name = "Solving whole shocks: QuantEcon over ours"
    if not find_spec("quantecon"):
        return [new_row(name, detail="QuantEcon is not installed")]
    n = n or _largest_that_fits()
    scenario = _system(n)
    ours = partial(solve, scenario, progress=False)
    solution, mdp = ours(), written_out(scenario)
    theirs = quantecon_solver(mdp, 2 * TOLERANCE * solution.cost)

    [group] = groups_of(scenario)
    levels = [np.arange(group.threshold + 1).repeat(own) for own in group.counts.T]
    values = solution.value(np.array(levels) / group.threshold)
    difference = check_agreement(theirs()[:-1], values, TOLERANCE)
    detail = (
        f"N = {n}, where its matrix takes {_matrix_bytes(n) / 1e9:.1f} GB, against "
        f"{_matrix_bytes(n + _SIZE_STEP) / 1e9:.1f} GB at N = {n + _SIZE_STEP}; the values of all "
        f"{group.count:,} states agree within {difference:.0e}"
    )
    times = interleaved([timer(theirs), timer(ours)], min(rounds, 3), warm=False)
    return [ratio(name, *times, detail=detail)]


def across_sizes(rounds: int) -> list[Row]:
    """The independent presets, once each. The last row is the power of N that the time follows."""
    solve(_system(_SIZE_STEP), progress=False)  # compiles
    rows = []
    for scenario in map(_system, _SIZES):
        seconds = timer(partial(solve, scenario, progress=False))()
        detail = f"{groups_of(scenario)[0].count:,} states"
        rows.append(new_row(f"solve on {scenario.name}", [seconds], unit=" s", detail=detail))
    *_, before, last = (row["samples"][0] for row in rows)
    power = math.log(last / before) / math.log(_SIZES[-1] / _SIZES[-2])
    span = f"from N = {_SIZES[-2]} to {_SIZES[-1]}"
    return [*rows, new_row("The power of N that its time follows", [power], unit="", detail=span)]


def written_out(scenario: Scenario) -> Explicit:
    """The MDP of one independent kind with counted actions. Its last state is the failed system.

    The transitions owe nothing to the solver's. More picks than worn components are left out.
    """
    [group] = groups_of(scenario)
    worn = group.size - group.counts[0]
    states, actions = np.nonzero(np.arange(group.size + 1) <= np.append(worn, 0)[:, None])
    idle = np.flatnonzero(actions == 0)  # each state's first row
    transitions, downtime = np.zeros((len(states), group.count + 1)), np.zeros(len(states))
    transitions[idle[:-1]], downtime[idle[:-1]] = _a_period_later(scenario, group)
    transitions[-1], downtime[-1] = transitions[0], downtime[0]

    # The n-th worst component lands at a lower level, and leaves the n − 1 worst to repair.
    repair = group.component.repair.shock_matrix(group.threshold)
    for picks in range(1, group.size + 1):
        nth_worst = (group.at_most <= group.size - picks).sum(axis=0)
        for state in np.flatnonzero(nth_worst):
            level = nth_worst[state]
            landed = group.lowered(np.array([state]), level)[:, 0]
            for rows in (transitions, downtime):
                rows[idle[state] + picks] = repair[level, :level] @ rows[idle[landed] + picks - 1]

    costs = scenario.costs.inspection + pm_cost_of_count(scenario, actions) + downtime
    costs[-1] += scenario.costs.corrective
    return Explicit(states, actions, -costs, transitions, scenario.discount)


def _a_period_later(scenario: Scenario, group: Group) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the probability of each next one and of failure, and the downtime's cost.

    By uniformisation: shocks reach the system at N times the rate, each at a random component.
    """
    count = group.count
    one_shock = sparse.lil_array((count, count))
    one_shock.setdiag(group.counts[-1] / group.size)
    for level in range(group.threshold):
        before = np.flatnonzero(group.counts[level])
        after = group.raised(before, level, level + 1, np.array(1))
        before, after = before[after < count], after[after < count]
        one_shock[before, after] = group.counts[level, before] / group.size
    one_shock = one_shock.tocsr()

    means = group.size * group.component.process.mean_rate * scenario.substep_ends
    shocks = np.arange(stats.poisson.isf(_NEGLIGIBLE, means[-1]))
    growth, power, failed = np.zeros((count, count)), np.eye(count), np.zeros((count, len(means)))
    for by_time in stats.poisson.pmf(shocks[:, None], means):
        growth += by_time[-1] * power
        failed += np.outer(1 - power.sum(axis=1), by_time)
        power = one_shock @ power
    downtime = np.diff(failed, prepend=0) @ scenario.downtime_cost(scenario.substep_ends)
    return np.column_stack([growth, failed[:, -1]]), downtime


def _system(n: int) -> Scenario:
    return poisson_system(n - n // _SIZE_STEP, n)


def _matrix_bytes(n: int) -> int:
    [group] = groups_of(_system(n))
    return 8 * group.count * int((n + 1 - group.counts[0]).sum())


def _largest_that_fits() -> int:
    n, room = _SIZE_STEP, _MEMORY_SHARE * psutil.virtual_memory().available
    while _matrix_bytes(n + _SIZE_STEP) <= room:
        n += _SIZE_STEP
    return n
