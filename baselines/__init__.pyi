from .bounds import LowerBound as LowerBound, lower_bound as lower_bound
from .exact.intervals import search_intervals as search_intervals
from .exact.solution import (
    Solution as Solution,
    load_solution as load_solution,
    save_solution as save_solution,
)
from .exact.solving import solve as solve
from .exact.substep import SubstepWarning as SubstepWarning
from .heuristics.rules.context import context_rule as context_rule
from .heuristics.rules.threshold import failed_only as failed_only, never as never
from .heuristics.rules.tuning import tune_risk as tune_risk, tune_threshold as tune_threshold
from .references import (
    Reference as Reference,
    best_known_policy as best_known_policy,
    memoryless_policy as memoryless_policy,
    reference as reference,
)
