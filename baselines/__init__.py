"""Exact solvers, tuned rules, best-known policies and lower bounds."""

from typing import TYPE_CHECKING

from cbm_gym.support.lazy import lazy_exports

if TYPE_CHECKING:
    from cbm_gym.baselines.bounds import LowerBound, lower_bound
    from cbm_gym.baselines.intervals import search_intervals
    from cbm_gym.baselines.references import Reference, best_known_policy, reference
    from cbm_gym.baselines.rules import failed_only, never, tune_risk, tune_threshold
    from cbm_gym.baselines.solution import Solution, load_solution, save_solution
    from cbm_gym.baselines.solving import solve

__all__ = [
    "LowerBound",
    "Reference",
    "Solution",
    "best_known_policy",
    "failed_only",
    "load_solution",
    "lower_bound",
    "never",
    "reference",
    "save_solution",
    "search_intervals",
    "solve",
    "tune_risk",
    "tune_threshold",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "LowerBound": ".bounds",
        "Reference": ".references",
        "Solution": ".solution",
        "best_known_policy": ".references",
        "failed_only": ".rules",
        "load_solution": ".solution",
        "lower_bound": ".bounds",
        "never": ".rules",
        "reference": ".references",
        "save_solution": ".solution",
        "search_intervals": ".intervals",
        "solve": ".solving",
        "tune_risk": ".rules",
        "tune_threshold": ".rules",
    },
)
