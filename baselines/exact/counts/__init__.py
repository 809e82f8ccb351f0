"""The exact solver for whole shocks, which works on the number of components at each level."""

from cbm_gym.baselines.exact.counts.sizing import estimated_seconds, serves
from cbm_gym.baselines.exact.counts.solution import CountsSolution
from cbm_gym.baselines.exact.counts.solving import solve_counts

__all__ = ["CountsSolution", "estimated_seconds", "serves", "solve_counts"]
