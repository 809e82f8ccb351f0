"""Which `Decisions` a solve on counts uses, its work and memory, and what is refused."""

import math
from typing import NamedTuple

import numpy as np

from cbm_gym.baselines.exact.counts.counted import CountedDecisions
from cbm_gym.baselines.exact.counts.decisions import Decisions
from cbm_gym.baselines.exact.counts.period import descriptions
from cbm_gym.baselines.exact.counts.states import CountStates, Group, groups_of
from cbm_gym.baselines.exact.counts.subsets import RenewalDecisions, RepairDecisions
from cbm_gym.baselines.exact.solution import USE_REFERENCE
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.formatting import large_count

SUPPORTED = ("crew", "costs", "poisson")

MAX_GIGABYTES = 4
MAX_MINUTES = 30
MAX_GROUPS = 32  # a table has an axis for each

_TABLES = 32  # held at once, most of them by Anderson acceleration
# Measured on one core.
_SECONDS_PER_MOVED_STATE = 2e-8
_SECONDS_PER_PRODUCT = 1e-10  # a term of a matrix product
_SECONDS_PER_TERM = 1e-9  # of a sum in a kernel
_SECONDS_PER_ARRAY_TERM = 5e-9
_SECONDS_PER_PATH = 0.015  # of fitting a mixture
_SECONDS_PER_CALL = 1.5e-5  # of a few NumPy functions


class _Work(NamedTuple):
    seconds: float  # in each sweep
    bytes: float


def serves(scenario: Scenario) -> bool:
    """Whether all wear is in whole shocks."""
    return all(component.process.discrete for component in scenario.components)


def table_size(scenario: Scenario) -> int:
    """The number of entries in a table of values."""
    return math.prod(group.count for group in groups_of(scenario))


def decisions_for(scenario: Scenario) -> Decisions:
    """The quickest way to make the scenario's choices. `_choices` counts the work of each."""
    states = CountStates(scenario)
    if scenario.action_set.counted:
        return CountedDecisions(states)
    return RenewalDecisions(states) if _always_renews(scenario) else RepairDecisions(states)


def _always_renews(scenario: Scenario) -> bool:
    """Whether all PM leaves a new component. Any repair takes away a single shock."""
    return all(each.repair.perfect == 1 or each.threshold == 1 for each in scenario.components)


def estimated_seconds(scenario: Scenario) -> float:
    """A solve's time on one core, from a count of its work. It refuses what a solve would."""
    check_fits(scenario)
    return float(_whole_solve(scenario).seconds)


def check_fits(scenario: Scenario) -> None:
    """Refuse a scenario that the solver cannot take, before anything is built."""
    scenario.check_supported("the solver on counts", SUPPORTED, USE_REFERENCE)
    if scenario.n > 1 and not scenario.copula.one_factor:
        raise ValueError(
            "an exact solve of whole shocks needs a copula with one tau, of at least 0, for every "
            f"pair; {USE_REFERENCE}"
        )
    if excess := _excess(scenario):
        size = large_count(table_size(scenario))
        raise ValueError(f"{scenario.name} has {size} states of counts {excess}; {USE_REFERENCE}")


def _excess(scenario: Scenario) -> str:
    """In words, how a solve passes a limit. Empty if it does not."""
    if (groups := len(groups_of(scenario))) > MAX_GROUPS:
        return f"in {groups} groups of like components, past the limit of {MAX_GROUPS} groups"
    # The tables come first, since the rest is slow to count for a system that is far too large.
    gigabytes = 8 * _TABLES * table_size(scenario) // 10**9
    if gigabytes <= MAX_GIGABYTES:
        work = _whole_solve(scenario)
        gigabytes = math.ceil(work.bytes / 1e9)
    if gigabytes > MAX_GIGABYTES:
        return f"and needs {large_count(gigabytes)} GB, past the limit of {MAX_GIGABYTES} GB"
    if (minutes := math.ceil(work.seconds / 60)) > MAX_MINUTES:
        return f"and needs about {minutes:,} minutes, past the limit of {MAX_MINUTES}"
    return ""


def _whole_solve(scenario: Scenario) -> _Work:
    groups, size = groups_of(scenario), table_size(scenario)
    described = descriptions(scenario)
    paths = [each.growth.size for each in described]
    downtime_paths = sum(each.downtime.size * each.downtime.times for each in described)
    growing = [_moves(group, size, _growth_moves(scenario, group)) for group in groups]
    growth = sum(work.seconds for work in growing)
    failure = sum(_moves(group, size, group.threshold).seconds for group in groups)
    choosing = _choices(scenario, groups, size)

    # The values and the visits each take about one sweep for each period of a component's life.
    sweeps = 8 + 2 * min(scenario.lives.max() / scenario.interval, scenario.horizon)
    seconds = sweeps * (paths[0] * growth + choosing.seconds) + sum(paths) * growth
    seconds += downtime_paths * failure + (sum(paths) + downtime_paths) * _SECONDS_PER_PATH

    matrices = (sum(paths) + downtime_paths) * sum((group.threshold + 1) ** 2 for group in groups)
    binomials = sum(paths) * sum(_growth_moves(scenario, g) * g.size**2 for g in groups)
    numbers = _TABLES * size + matrices + binomials
    return _Work(seconds, 8 * numbers + sum(work.bytes for work in growing) + choosing.bytes)


def _growth_moves(scenario: Scenario, group: Group) -> float:
    """The pairs of a level and a higher one that a period's shocks can reach from it."""
    reach = group.threshold
    if scenario.independent:
        mean = group.component.process.mean_rate * scenario.interval
        reach = min(reach, math.ceil(mean + 14 * math.sqrt(mean) + 25))  # 1e-40 lies beyond
    return reach * (group.threshold - (reach - 1) / 2)


def _moves(group: Group, size: int, moves: float) -> _Work:
    """The work of applying so many of a group's moves to a table of this `size`."""
    if group.size == 1:
        per_state = _SECONDS_PER_MOVED_STATE + group.threshold * _SECONDS_PER_PRODUCT
        return _Work(size * per_state + 2 * _SECONDS_PER_CALL, 0)
    involved = moves * min(2 * group.size / (group.threshold + 1), 1)
    per_state = _SECONDS_PER_MOVED_STATE + group.size / 2 * _SECONDS_PER_PRODUCT
    overhead = moves * group.size * _SECONDS_PER_CALL
    counts = 4 * (group.threshold + 1) * group.count
    return _Work(involved * size * per_state + overhead, 8 * involved * group.count + counts)


def _choices(scenario: Scenario, groups: list[Group], size: int) -> _Work:
    """The work of choosing the best action in every state."""
    classes = sum(group.threshold for group in groups)
    if scenario.action_set.counted:
        terms = sum(group.size * (2 + group.threshold / 2) for group in groups)
        return _Work(size * terms * _SECONDS_PER_TERM, 12 * classes * size)
    if _always_renews(scenario):
        passes = 1 if scenario.max_picks == scenario.n else scenario.max_picks
        return _Work(passes * classes * size * 2 * _SECONDS_PER_TERM, 0)

    # By their number of picks, the actions and the pairs of an action and a state that allows it.
    actions = pairs = np.ones(1)
    for group in groups:
        own_actions, own_pairs = _subsets_by_picks(group, scenario.max_picks)
        actions = np.convolve(actions, own_actions)[: scenario.max_picks + 1]
        pairs = np.convolve(pairs, own_pairs)[: scenario.max_picks + 1]
    terms = 4 + max(group.threshold for group in groups)
    seconds = terms * (pairs.sum() * _SECONDS_PER_ARRAY_TERM + actions.sum() * _SECONDS_PER_CALL)
    open_states = min(pairs.sum(), actions.sum() * max(group.count for group in groups))
    return _Work(seconds, 4 * terms * open_states + 8 * (classes + 100) * actions.sum())


def _subsets_by_picks(group: Group, most: int) -> tuple[np.ndarray, np.ndarray]:
    """For 0, 1, ... picks of worn components: the ways, and the states that allow each, summed."""
    actions, pairs = np.zeros((2, min(group.size, most) + 1))
    worn_levels = group.threshold - 1
    for working in range(len(actions) if worn_levels else 1):
        ways = math.comb(working + worn_levels - 1, working) if working else 1
        for failed in range(min(len(actions) - working, group.spares + 1)):
            others = Group(group.component, group.size - working - failed, group.spares - failed)
            actions[working + failed] += ways
            pairs[working + failed] += ways * others.count
    return actions, pairs
