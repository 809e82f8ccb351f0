"""How fine a grid and how many paths to use, and what they will take, known before any work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from cbm_gym.baselines.exact.grid.downtime import choose_knots
from cbm_gym.baselines.exact.grid.growth import Axis
from cbm_gym.baselines.exact.grid.nodes import Grid
from cbm_gym.baselines.exact.grid.path_sample import BATCHES
from cbm_gym.baselines.exact.solution import USE_REFERENCE, check_solvable, resolves
from cbm_gym.model.scenario import Component, Scenario
from cbm_gym.model.tails import has_dear_failures
from cbm_gym.support.checks import whole

MAX_COMPONENTS = 6
MAX_BYTES = 4e9
_FEWEST_CELLS = {"paper": 2, "continuous": 8}
# Default cells by the number of components. The paper's are its own for two and three.
_PAPER_CELLS = {1: 50, 2: 50, 3: 20, 4: 10}
_SOLVE_CELLS = {1: 256, 2: 128, 3: 48, 4: 16}
_SEARCH_CELLS = {1: 128, 2: 64, 3: 32, 4: 12}
_DEFAULT_TERMS = 2.7e7  # with its temporaries, a spectrum of this size stays under 1 GB
_DEFAULT_BYTES = 1e9
_FOUR_COMPONENTS_ROOM = 2.5  # times the default size: they are of no use on a smaller grid
_SOLVE_PATHS, _SEARCH_PATHS, _SEARCH_PATHS_IN_ALL = 1_000_000, 400_000, 12_000_000
_FEWEST_DEFAULT_PATHS = 20_000
_MOST_EXTRA_PATHS = 8  # times as many, in a second try
_DEFAULT_DRAWS = 1e9
_DRAWS_PER_TILTED_STEP = 5
_ITERATION_TABLES, _FOURIER_BYTES = 40, 90.0  # the second for each entry of an axis's matrices
_FEWEST_SWEEPS, _SWEEPS_PER_PERIOD, _MOST_SWEEPS = 60, 4, 1000  # to expect, by a life's periods
# Seconds of one core.
_START_SECONDS, _TILTS_SECONDS = 0.5, 2.0
_DRAW_SECONDS, _VINE_DRAW_SECONDS, _TERM_SECONDS = 6e-9, 3e-7, 6e-9


@dataclass(frozen=True)
class Plan:
    """The settings of one solve or search."""

    method: str
    cells: int
    paths: int

    @property
    def grids(self) -> list[Grid]:
        """Coarsest first. The continuous method extrapolates from three."""
        if self.method == "paper":
            return [Grid(self.cells, rounds=True)]
        return [Grid(self.cells // step, rounds=False) for step in (4, 2, 1)]


def plan_for(
    scenarios: Sequence[Scenario], method: str, cells: int | None, paths: int | None
) -> Plan:
    """Check `cells` and `paths`, or choose them. `scenarios` come shortest interval first."""
    longest, searching = scenarios[-1], len(scenarios) > 1
    check_solvable(longest, method)
    n = longest.n
    if paths is None:
        paths = _default_paths(scenarios)
    paths = whole("paths", paths, at_least=100 * BATCHES, at_most=10**12)
    if cells is not None:
        cells = whole("cells", cells, at_least=_FEWEST_CELLS[method], at_most=10**9)
    defaults = _PAPER_CELLS if method == "paper" else _SEARCH_CELLS if searching else _SOLVE_CELLS
    if n > MAX_COMPONENTS or (cells is None and n not in defaults):
        cells = cells or _PAPER_CELLS[4]
        raise ValueError(
            f"{longest.name} has {n} components, so {cells} cells make {cells + 1}^{n} states. The "
            f"full grid serves up to {max(defaults)} components, or {MAX_COMPONENTS} if you give "
            f"few cells. {USE_REFERENCE}"
        )
    plan = Plan(method, cells or defaults[n], paths)
    if cells is None and method == "continuous":
        # A single solve refines itself once it has seen its error; a search must decide now.
        if searching and n <= 2 and not resolves(scenarios[len(scenarios) // 2], plan.cells):
            plan = refined(longest, plan)
        plan = _within_default_size(longest, plan)
    if (needed := _bytes(scenarios, plan)) > MAX_BYTES:
        raise ValueError(
            f"{plan.cells:,} cells make {plan.grids[-1].size ** n:,} states, which with "
            f"{paths:,} paths need about {needed / 1e9:,.1f} GB; the limit is {MAX_BYTES / 1e9:g} "
            f"GB. Give fewer cells, paths or intervals. {USE_REFERENCE}"
        )
    return plan


def _default_paths(scenarios: Sequence[Scenario]) -> int:
    if len(scenarios) == 1:
        wanted = _SOLVE_PATHS
    else:
        wanted = min(_SEARCH_PATHS, _SEARCH_PATHS_IN_ALL // len(scenarios))
    # Only plain paths serve every interval at once.
    sampled = scenarios if any(map(has_dear_failures, scenarios)) else scenarios[-1:]
    affordable = int(_DEFAULT_DRAWS / sum(map(_draws_per_path, sampled)))
    return max(min(wanted, affordable), _FEWEST_DEFAULT_PATHS)


def _draws_per_path(scenario: Scenario) -> int:
    """The work of one path, in plain draws of one component's increment."""
    tilting = _DRAWS_PER_TILTED_STEP if has_dear_failures(scenario) else 0
    return (scenario.n + tilting) * len(scenario.substep_lengths)


def refined(scenario: Scenario, plan: Plan) -> Plan:
    """`plan` with up to four times the cells, as far as the default size allows."""
    finer = replace(plan, cells=plan.cells * (4 if scenario.n <= 2 else 2))
    return _within_default_size(scenario, finer)


def with_more_paths(scenario: Scenario, plan: Plan) -> Plan:
    """`plan` with several times the paths, or as it is where the default size forbids that."""
    room = int(_DEFAULT_DRAWS / (plan.paths * _draws_per_path(scenario)))
    larger = replace(plan, paths=plan.paths * min(max(room, 1), _MOST_EXTRA_PATHS))
    affordable = scenario.copula.vine is None and _bytes([scenario], larger) <= _DEFAULT_BYTES
    return larger if affordable else plan


def plan_seconds(scenario: Scenario, plan: Plan) -> float:
    """Roughly how long one solve takes on one core, from a count of its work."""
    dear = has_dear_failures(scenario)
    per_draw = _DRAW_SECONDS if dear or scenario.copula.vine is None else _VINE_DRAW_SECONDS
    sampling = per_draw * plan.paths * _draws_per_path(scenario) + (_TILTS_SECONDS if dear else 0)
    # A life of more periods takes more sweeps, until the acceleration makes up for it.
    life = scenario.lives.min() / scenario.interval
    sweeps = min(_FEWEST_SWEEPS + _SWEEPS_PER_PERIOD * life, _MOST_SWEEPS)
    return float(_START_SECONDS + sampling + _TERM_SECONDS * sweeps * _terms(scenario, plan))


def _within_default_size(scenario: Scenario, plan: Plan) -> Plan:
    room = 1 if scenario.n <= 3 else _FOUR_COMPONENTS_ROOM
    while plan.cells >= _FEWEST_CELLS[plan.method] + 4 and (
        _terms(scenario, plan) > room * _DEFAULT_TERMS
        or _bytes([scenario], plan) > room * _DEFAULT_BYTES
    ):
        plan = replace(plan, cells=plan.cells - 4)
    return plan


def _axes(scenario: Scenario, plan: Plan) -> list[Axis]:
    time, grid = scenario.interval, plan.grids[-1]
    axes = []
    for i, component in enumerate(scenario.expanded):
        low, high = _likely_range(component, time, plan.paths)
        high = 1.0 if has_dear_failures(scenario) else high  # tilted paths reach any level
        axes.append(Axis.covering(grid, component, time, low, high, halved=i == 0))
    return axes


@lru_cache(maxsize=64)
def _likely_range(component: Component, time: float, paths: int) -> tuple[float, float]:
    low, high = component.process.quantile([0.3 / paths, 1 - 0.3 / paths], time)
    return low / component.threshold, high / component.threshold


def _terms(scenario: Scenario, plan: Plan) -> float:
    """The size of the growth's spectrum, which rules the time of a sweep."""
    return math.prod(float(a.frequencies * (a.deepest + 1)) for a in _axes(scenario, plan))


def _bytes(scenarios: Sequence[Scenario], plan: Plan) -> float:
    longest, intervals = scenarios[-1], len(scenarios)
    n, knots = longest.n, len(choose_knots(scenarios))
    states = float(plan.cells + 2) ** n
    spectrum = 4 * _terms(longest, plan)  # in float64s: it is complex, and has a temporary
    # The tables of the iteration, the masks, the knots and each batch's downtime.
    tables = states * (_ITERATION_TABLES + 3 * 2**n + knots + (BATCHES + 4) * intervals)
    # The paths' ends with their weights, and one batch of paths at every knot.
    paths = plan.paths * (intervals * (n + 1) + knots * n / BATCHES)
    matrices = sum(_FOURIER_BYTES * axis.length * plan.cells for axis in _axes(longest, plan))
    return 8 * (spectrum + tables + paths) + matrices
