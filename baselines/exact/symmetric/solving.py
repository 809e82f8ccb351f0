"""Solve on several grids, extrapolate, and measure what each approximation is worth."""

import dataclasses
import math

import numpy as np

from cbm_gym.baselines.exact.detail import CLOSE, ROUGH, USUAL
from cbm_gym.baselines.exact.iteration import FixedPoint
from cbm_gym.baselines.exact.solution import split_cost
from cbm_gym.baselines.exact.symmetric import sizing
from cbm_gym.baselines.exact.symmetric.bellman import GridProblem
from cbm_gym.baselines.exact.symmetric.period import Period, beyond_lattice, describe_period
from cbm_gym.baselines.exact.symmetric.solution import SymmetricSolution, stored_table
from cbm_gym.model.costs import inspections_cost, periods_ahead
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import dearest_failure, deepest_score
from cbm_gym.support.checks import whole
from cbm_gym.support.progress import progress as progress_bar

_TOLERANCE = 1e-4
_SPLIT_TOLERANCE = 3e-3


def solve_symmetric(
    scenario: Scenario, *, cells: int | None = None, seed: int = 0, progress: bool = True
) -> SymmetricSolution:
    """The optimum of the continuous model for identical components.

    `cells` sets the finest grid. `seed` chooses the distributions that stand for the dependence.
    """
    cells = sizing.chosen_cells(scenario, cells)
    rng = np.random.default_rng(whole("seed", seed))
    period = describe_period(scenario, USUAL, rng)
    sizes = sizing.grid_sizes(scenario, cells)
    checked_on = sizes[1]  # the checks are differences, for which a coarse grid will do
    with progress_bar(description="solving", unit="sweep", enabled=progress) as bar:
        grids = {}
        for size in sizes:
            bar.set_description(f"solving on {size} cells of {cells}", refresh=False)
            grids[size] = GridProblem(period, size, bar.update).solve(_TOLERANCE)
        bar.set_description("checking the solve", refresh=False)
        base = grids[checked_on]

        def solve_again(other: Period) -> FixedPoint:
            return GridProblem(other, checked_on, bar.update).solve(_TOLERANCE, base.table)

        closer = [solve_again(describe_period(scenario, CLOSE, rng)) for _ in range(2)]
        bridged = [solve_again(other) for other in _with_other_bridges(period)]
        coarse = GridProblem(period, checked_on, bar.update)
        rough_parts = coarse.split(base.table, _SPLIT_TOLERANCE)

    limit, grid_error = extrapolate(sizes, [grid.cost for grid in grids.values()])
    shift = (closer[0].cost + closer[1].cost) / 2 - base.cost
    bridge_shifts = [other.cost - base.cost for other in bridged]
    solves = [*grids.values(), *closer, *bridged]
    upkeep = max(limit + shift + sum(bridge_shifts[:1]), 0.0)
    parts, failures = split_cost(scenario, upkeep, *rough_parts)
    lattice_error = _lattice_error(period, parts["corrective"] + parts["downtime"])
    errors = {
        "grid": grid_error,
        "mixture": abs(shift) + abs(closer[0].cost - closer[1].cost) + lattice_error,
        "bridge": sum(map(abs, bridge_shifts)),
        "iteration": max(solve.bound for solve in solves),
    }
    kept = sizing.policy_cells(scenario, cells)
    penalty = scenario.discount * coarse.failure_penalty(base.table)
    risk = describe_period(scenario, ROUGH, rng).risk(penalty)
    quantum, table = stored_table(scenario, kept, grids[kept].table, risk, upkeep)
    return SymmetricSolution(
        scenario=scenario,
        method="continuous",
        cost=float(inspections_cost(scenario) + upkeep),
        error=float(sum(errors.values())),
        converged=all(solve.converged for solve in solves),
        cells=cells,
        error_parts={name: float(error) for name, error in errors.items()},
        parts=parts,
        failures=failures,
        table_cells=kept,
        quantum=quantum,
        table=table,
        risk=risk,
    )


def extrapolate(cells: list[int], costs: list[float]) -> tuple[float, float]:
    """The cost on an endless grid, and its error: the distance to the furthest of the grids.

    The splines' error falls as the fourth power of a cell's width. The policy's boundaries add
    one that swings with their place between nodes, so the trend is fitted through every grid.
    """
    # cost = limit + c·width⁴, in which a coarse grid's residual counts for less.
    widths = max(cells) / np.array(cells)
    limit = np.polynomial.polynomial.polyfit(widths**4, costs, 1, w=widths**-3)[0]
    return float(limit), float(np.abs(np.array(costs) - limit).max())


def _lattice_error(period: Period, failure_costs: float) -> float:
    """What the even lattice that holds the distributions of growth may add to the cost.

    Growth beyond the lattice counts as a failure. Within it, a tail that falls as exp(−z·x / σ) is
    read along chords of the width Δ, which overstate it by up to (z·Δ / σ)² / 8.
    """
    scenario = period.scenario
    beyond = scenario.n * beyond_lattice(scenario) * dearest_failure(scenario)
    deviation = math.sqrt(scenario.components[0].process.variance_rate * scenario.interval)
    fall = deepest_score(scenario) * period.growth.distributions.spacing / deviation
    return beyond * periods_ahead(scenario) + failure_costs * fall**2 / 8


def _with_other_bridges(period: Period) -> list[Period]:
    """Two variations on how often a Wiener path reaches the threshold and falls back.

    The first links the components as the copula does, and corrects the cost. The second
    raises the probability by as much as the sub-steps leave in doubt.
    """
    scenario = period.scenario
    if scenario.components[0].process.monotone:
        return []
    correlation, df = math.sin(math.pi * scenario.copula.kendall_tau / 2), scenario.copula.df
    # A t copula links the paths' volatility even where tau is 0.
    link = math.sqrt(max(correlation, 1 / (1 + df) if df else 0))
    variants = [(-link, link), (-1 / len(scenario.substep_lengths),)]
    return [dataclasses.replace(period, bridge_shifts=bridge_shifts) for bridge_shifts in variants]
