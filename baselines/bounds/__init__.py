"""A lower bound on the optimal cost of any scenario; see docs/methods/lower-bound.md."""

from cbm_gym.baselines.bounds.bound import VERSION, LowerBound, lower_bound

__all__ = ["VERSION", "LowerBound", "lower_bound"]
