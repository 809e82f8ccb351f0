"""Measure how often the errors that `reproduce` shows cover the truth, on the paper's 1oo2."""

import argparse

import numpy as np

from cbm_gym import load
from cbm_gym.baselines import search_intervals
from cbm_gym.studies.shape import measure_shape
from cbm_gym.studies.sweep import MESH, OTHER_MESH, OTHER_SEEDS, PAPER_PATHS, SHAPE_WIDENING
from cbm_gym.support.progress import progress

TRUE_PATHS = 2_000_000
MEASURES = ("pm_area", "group_share", "squareness")  # like components have no lean


def figures(seed: int, paths: int) -> list[float]:
    """The cost, its difference from that of another interval, their errors, and two shapes."""
    found = search_intervals(
        load("1oo2"), [1.2, 1.5], "paper", seed=seed, paths=paths, progress=False
    )
    shapes = [measure_shape(found.solutions[0], mesh) for mesh in (MESH, OTHER_MESH)]
    errors = [found.errors[0], max(found.difference_errors)]
    measures = [shape[name] for shape in shapes for name in MEASURES]
    return [found.costs[0], found.costs[1] - found.costs[0], *errors, *measures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    count = parser.parse_args().seeds
    runs = np.array([figures(seed, PAPER_PATHS) for seed in progress(range(count), unit="seed")])
    misses = np.abs(runs - figures(count, TRUE_PATHS))
    shapes, remeshed = runs[:, 4:7], runs[:, 7:]
    # As in a sweep, but without the tied intervals, which can only widen an error.
    others = [remeshed, *(np.roll(shapes, shift + 1, axis=0) for shift in range(OTHER_SEEDS))]
    shape_errors = SHAPE_WIDENING * np.abs(others - shapes).max(axis=0)
    covered = np.hstack([misses[:, :2] <= runs[:, 2:4], misses[:, 4:7] <= shape_errors])
    for name, share in zip(("cost", "difference", *MEASURES), covered.mean(axis=0), strict=True):
        print(f"{name}: {share:.1%}")


if __name__ == "__main__":
    main()
