"""The task that solves one case at every interval."""

import warnings

import numpy as np

from cbm_gym.baselines.exact.intervals import IntervalSearch, search_quietly
from cbm_gym.baselines.exact.literal import paper_noise
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.exact.solving import solve_quietly
from cbm_gym.model.scenario import Scenario
from cbm_gym.studies.records import Method, ScenarioTable, Sweep
from cbm_gym.studies.shape import lattice, maintained, measure_shape

PAPER_PATHS = 10_000
TABLE_CELLS = {1: 50, 2: 50, 3: 20}  # by the number of components; the paper's own
OTHER_SEEDS = 3
MESH, OTHER_MESH = 320, 293
SHAPE_WIDENING = 1.25  # the largest change over so few seeds covers the truth only 91% of the time
WITHIN_NOISE = 0.02  # an interval that costs this much more than the best cannot win by noise


def sweep(
    scenario: ScenarioTable,
    intervals: list[float],
    method: Method,
    seed: int,
    paths: int | None,
    for_claims: bool,
) -> Sweep:
    """The cost at each interval and the policy at the best one. `for_claims` adds its errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the caller showed them when it made the case
        system = Scenario.from_dict(scenario)
        search = search_quietly(system, intervals, method, seed=seed, paths=paths, progress=False)
    if not search.converged:
        raise RuntimeError("the solve has not converged, so it has no cost to report")
    best = search.best
    result: Sweep = {
        "cells": best.cells,
        "paths": getattr(best, "paths", None),
        "interval": best.scenario.interval,
        "tied": search.indistinguishable.tolist(),
        "cost": best.cost,
        "error": best.error,
        "parts": best.cost_parts(),
        "intervals": search.intervals.tolist(),
        "costs": search.costs.tolist(),
        "errors": search.errors.tolist(),
        "difference_errors": search.difference_errors.tolist(),
        "inspection": [solution.cost_parts()["inspection"] for solution in search.solutions],
    }
    if system.n in TABLE_CELLS:
        nodes = lattice(np.linspace(0, 1, TABLE_CELLS[system.n] + 1), system.n)
        result["policy"] = (policy := maintained(best, nodes)).tolist()
        if for_claims:
            alternatives = _alternatives(search, seed, result["paths"])
            differs = [maintained(other, nodes) != policy for other in alternatives]
            result["unsure"] = np.flatnonzero(np.any(differs, axis=0)).tolist()
            if system.n == 2:
                result["shape"] = _shape(best, alternatives)
            result["value"] = (best.value(nodes) - best.parts["inspection"]).round(8).tolist()
    if method == "paper":
        result["noise"] = [
            paper_noise(solution, paths=PAPER_PATHS, seed=seed)
            if solution.cost <= (1 + WITHIN_NOISE) * best.cost
            else None
            for solution in search.solutions
        ]
    return result


def _shape(best: Solution, alternatives: list[Solution]) -> dict[str, list[float]]:
    """Each measure of the policy's shape, with its error."""
    others = [measure_shape(best, OTHER_MESH), *(measure_shape(s, MESH) for s in alternatives)]
    return {
        name: [value, SHAPE_WIDENING * max(abs(other[name] - value) for other in others)]
        for name, value in measure_shape(best, MESH).items()
    }


def _alternatives(search: IntervalSearch, seed: int, paths: int | None) -> list[Solution]:
    """Solutions with as good a claim to be the best: tied intervals, other seeds, another grid."""
    best, tied = search.best, search.indistinguishable
    found = [s for s in search.solutions if s.scenario.interval in tied and s is not best]
    for other in range(1, OTHER_SEEDS + 1):
        coarser = best.method == "continuous" and other == OTHER_SEEDS
        cells = best.cells * 3 // 4 if coarser else best.cells
        found.append(
            solve_quietly(best.scenario, best.method, cells, seed + other, paths, progress=False)
        )
    return found
