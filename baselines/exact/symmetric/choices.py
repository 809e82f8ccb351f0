"""The cost of each choice of components for PM, at every sorted state.

A choice is a number of the worst components, which in identical ones have the least remaining life
too. With subset actions it is a set of positions in the sorted state, no larger than the crew.
"""

import math
from collections.abc import Iterator

import numpy as np

from cbm_gym.baselines.exact.symmetric.states import SortedStates
from cbm_gym.model.actions import numbered_actions, picked
from cbm_gym.model.costs import component_pm_costs, pm_cost_of_count
from cbm_gym.model.scenario import Scenario

Costed = tuple[int, float | np.ndarray, np.ndarray]


def count_choices(scenario: Scenario) -> int:
    """The number of actions that the crew can carry out in full."""
    sizes = range(scenario.max_picks + 1)
    if scenario.action_set.counted:
        return len(sizes)
    return sum(math.comb(scenario.n, size) for size in sizes)


def choice_masks(scenario: Scenario) -> np.ndarray:
    """Which positions each choice picks, as 0 or 1, (choices, N). Position 0 is the lowest."""
    return _codes(scenario)[:, None] >> np.arange(scenario.n) & 1


def subset_choices(scenario: Scenario) -> np.ndarray:
    """The choice that each of the 2^N sets of positions comes to, once the crew has capped it."""
    positions = np.arange(scenario.n)
    picks = picked(scenario, positions, numbered_actions(scenario, np.arange(2**scenario.n)))
    return np.searchsorted(_codes(scenario), picks @ (1 << positions))


def choice_values(
    scenario: Scenario, states: SortedStates, repair: np.ndarray, after: np.ndarray
) -> Iterator[Costed]:
    """Each choice, its cost, and the expectation of the table `after` once it is carried out.

    The cost is a table too, where it depends on which components have failed.
    A repair leaves the positions above it in place, so each choice extends an earlier one by one.
    """
    codes, subset = _codes(scenario), not scenario.action_set.counted
    if_working, if_failed = component_pm_costs(scenario)[:, 0]

    def extend(
        code: int, lowest: int, failed: int | np.ndarray, values: np.ndarray
    ) -> Iterator[Costed]:
        size = code.bit_count()
        cost = pm_cost_of_count(scenario, size, failed)
        yield int(np.searchsorted(codes, code)), cost, values
        if size == scenario.max_picks:
            return
        for position in range(0 if subset else lowest - 1, lowest):
            now_failed = failed
            if if_failed > if_working:
                has_failed = np.append(states.nodes[:, position] == len(repair) - 1, False)
                now_failed = failed + has_failed
            repaired = states.at_position(repair, position, values, upper=False)
            yield from extend(code | 1 << position, position, now_failed, repaired)

    return extend(0, scenario.n, 0, after)


def _codes(scenario: Scenario) -> np.ndarray:
    """The choices in rising order, each with bit i set if it picks position i."""
    n = scenario.n
    if scenario.action_set.counted:
        return 2**n - 2 ** (n - np.arange(scenario.max_picks + 1))  # the highest positions
    codes = np.arange(2**n)
    return codes[np.bitwise_count(codes) <= scenario.max_picks]
