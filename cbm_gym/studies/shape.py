"""A policy as a table, and measures of its shape for two components."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.model.actions import picked, system_failed

CM = -1
SHAPE_MEASURES = {
    "pm_area": "the PM region, in % of all levels; lower thresholds make it larger",
    "group_share": "the % of the PM region in which both components are maintained",
    "lean": "the area in which component 1 is maintained less that of component 2, in % of all",
    "squareness": "the % of its bounding box that the PM region fills: 100 for a square, "
    "50 for a triangle",
}
SHAPE_TITLES = {name: name.replace("_", " ").capitalize() for name in SHAPE_MEASURES}
SHAPE_TITLES["pm_area"] = "PM area"


def lattice(points: np.ndarray, n: int) -> np.ndarray:
    """Every combination of `points` for n components, of shape (points^n, n)."""
    return np.stack(np.meshgrid(*[points] * n, indexing="ij"), axis=-1).reshape(-1, n)


def maintained(solution: Solution, levels: np.ndarray) -> np.ndarray:
    """The number of components that the policy maintains, or CM."""
    scenario = solution.scenario
    counts = picked(scenario, levels, solution.policy(levels)).sum(axis=1)
    return np.where(system_failed(scenario, levels), CM, counts)


def measure_shape(solution: Solution, points: int) -> dict[str, float]:
    """`SHAPE_MEASURES` over the working levels, from a mesh of `points` a side."""
    levels = lattice((np.arange(points) + 0.5) / points, 2)
    actions = _interpolated_actions(solution, levels)
    chosen = picked(solution.scenario, levels, actions).reshape(points, points, 2)
    return region_measures(chosen[..., 0], chosen[..., 1])


def region_measures(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """`SHAPE_MEASURES` from square masks, by (y1, y2), of where each component is maintained."""
    region = first | second
    if not region.any():
        return dict.fromkeys(SHAPE_MEASURES, 0.0)
    width, height = (np.ptp(indices) + 1 for indices in region.nonzero())
    only_one = (first.astype(int) - second)[~np.eye(len(region), dtype=bool)]  # ties favour neither
    return {
        "pm_area": float(100 * region.mean()),
        "group_share": float(100 * (first & second).sum() / region.sum()),
        "lean": float(100 * only_one.sum() / region.size),
        "squareness": float(100 * region.sum() / (width * height)),
    }


def _interpolated_actions(solution: Solution, levels: np.ndarray) -> np.ndarray:
    """On the paper's grid a border is placed between nodes, where the actions' costs cross.

    The PM region is about fifteen nodes wide, so counting whole nodes would hide small changes.
    """
    if solution.method != "paper":
        return solution.policy(levels)
    nodes = np.linspace(0, 1, solution.cells + 1)
    costs = solution.action_costs(lattice(nodes, 2)).reshape(len(nodes), len(nodes), -1)
    return RegularGridInterpolator((nodes, nodes), costs)(levels).argmin(axis=1)
