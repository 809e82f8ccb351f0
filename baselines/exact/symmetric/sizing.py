"""Which grids a solve uses, how much work they are, and what is refused."""

from functools import lru_cache

import numpy as np

from cbm_gym.baselines.exact.detail import USUAL
from cbm_gym.baselines.exact.solution import USE_REFERENCE, check_solvable
from cbm_gym.baselines.exact.symmetric.bellman import expected_sweeps
from cbm_gym.baselines.exact.symmetric.choices import count_choices
from cbm_gym.baselines.exact.symmetric.period import fit_mixture
from cbm_gym.baselines.exact.symmetric.states import count_states
from cbm_gym.model.actions import action_count
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import whole
from cbm_gym.support.formatting import large_count

MAX_STATES = 10_000_000
MAX_ACTION_COSTS = 50_000_000  # states × actions, on the grid that holds the policy
MAX_ACTIONS = 2**14  # a crew lessens the choices, but `action_costs` still has every subset
MAX_SECONDS = 1800

_FEWEST_CELLS = 8
FEWEST_USEFUL_CELLS = 10
_DEFAULT_CELLS = range(12, 41, 2)
_GRID_SHARES = (0.6, 0.7, 0.8, 0.9, 1.0)  # of the cells
_DEFAULT_SECONDS = 12
_REFINED_SECONDS = 40
_POLICY_ACTION_COSTS = 16_000_000  # more would slow every use and hardly improve the policy
_BYTES_PER_STATE = 360
_TERMS_PER_SECOND = 1.0e9
_FITTING_SECONDS = 0.2  # for each distribution of the mixture
_CHECKING_SOLVES = 8  # what the checks and the split of the cost are worth, on the second grid


def serves(scenario: Scenario) -> bool:
    """Whether the components are identical, and independent given factors that they all share."""
    return scenario.exchangeable and scenario.copula.one_factor


def estimated_seconds(scenario: Scenario, cells: int | None = None) -> float:
    """A solve's time on one core, from a count of its work. It refuses what a solve would."""
    return _seconds(scenario, chosen_cells(scenario, cells))


def chosen_cells(scenario: Scenario, cells: int | None) -> int:
    """The cells of the finest grid, or a ValueError if the solve is past a limit."""
    check_solvable(scenario)
    if not serves(scenario):
        raise ValueError(
            "sorted states need identical components and a copula with one tau, of at least 0, "
            f"for every pair; {USE_REFERENCE}"
        )
    asked = _DEFAULT_CELLS[0] if cells is None else cells
    asked = whole("cells", asked, at_least=_FEWEST_CELLS, at_most=250)
    if excess := _excess(scenario, asked):
        fits = [size for size in range(FEWEST_USEFUL_CELLS, asked) if not _excess(scenario, size)]
        advice = f"use at most {fits[-1]} cells" if fits else USE_REFERENCE
        raise ValueError(f"{scenario.n} components on {asked} cells are {excess}; {advice}")
    if cells is not None:
        return asked
    quick = [size for size in _DEFAULT_CELLS if _seconds(scenario, size) < _DEFAULT_SECONDS]
    return max(quick, default=asked)


def refined_cells(scenario: Scenario, cells: int) -> int:
    """The finest grid that a default solve can afford for a second try."""
    sizes = [size for size in _DEFAULT_CELLS if not _excess(scenario, size)]
    return max([cells, *(size for size in sizes if _seconds(scenario, size) < _REFINED_SECONDS)])


def grid_sizes(scenario: Scenario, cells: int) -> list[int]:
    """The grids that are solved, rising to `cells`."""
    sizes = {round(cells * share) for share in _GRID_SHARES}
    return sorted(sizes | {policy_cells(scenario, cells)})


def policy_cells(scenario: Scenario, cells: int) -> int:
    """The grid that the solution keeps: even, and small enough for all its actions' costs."""
    even = range(_FEWEST_CELLS, cells + 1, 2)
    most = _POLICY_ACTION_COSTS // count_choices(scenario)
    small = [size for size in even if _states(scenario, size) <= most]
    return max(small, default=_FEWEST_CELLS)


def _excess(scenario: Scenario, cells: int) -> str:
    """In words, how a solve passes a limit. Empty if it does not."""
    states = _states(scenario, cells)
    size = f"{large_count(states)} sorted states"
    if states > MAX_STATES:
        gigabytes = large_count(states * _BYTES_PER_STATE // 10**9)
        return f"{size} ({gigabytes} GB), past the limit of {MAX_STATES:,}"
    choices = count_choices(scenario)
    if _states(scenario, policy_cells(scenario, cells)) * choices > MAX_ACTION_COSTS:
        return f"{size} with {choices:,} actions each, past the limit of {MAX_ACTION_COSTS:,} pairs"
    if action_count(scenario) > MAX_ACTIONS:
        return f"{size} with {action_count(scenario):,} subsets, past the limit of {MAX_ACTIONS:,}"
    minutes = _seconds(scenario, cells) / 60
    if minutes > MAX_SECONDS / 60:
        return f"{size} and about {minutes:,.0f} minutes, past the limit of {MAX_SECONDS // 60}"
    return ""


def _seconds(scenario: Scenario, cells: int) -> float:
    passes = _mixture_size(scenario) * (1 if scenario.components[0].process.monotone else 2)
    stages = passes * scenario.n + count_choices(scenario)
    sizes = grid_sizes(scenario, cells)
    sizes += [sizes[1]] * _CHECKING_SOLVES
    fitting = _FITTING_SECONDS * (_mixture_size(scenario) - 1)
    # A triangular matrix reads about half of a position's nodes.
    terms = sum(_states(scenario, size) * (size + 4) / 2 for size in sizes)
    return fitting + expected_sweeps(scenario) * stages * terms / _TERMS_PER_SECOND


@lru_cache(maxsize=64)
def _mixture_size(scenario: Scenario) -> int:
    steps, rng = len(scenario.substep_lengths), np.random.default_rng(0)
    return len(fit_mixture(scenario, steps, USUAL.size, USUAL.tolerance, rng).weights)


def _states(scenario: Scenario, cells: int) -> int:
    return count_states(scenario.n, scenario.spares, cells)
