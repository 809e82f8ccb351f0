"""What `evaluate` returns."""

from dataclasses import dataclass, field
from typing import Literal

Estimator = Literal["regret", "paired", "plain"]


@dataclass(frozen=True)
class Evaluation:
    """A policy's expected discounted cost from a new system, over an infinite horizon.

    Every error is the half-width of a 95% interval, in the units of its figure.

    Attributes:
        cost: The reference's cost plus the policy's estimated excess; else the plain cost.
        cost_error: The sampling error of the excess plus the reference's own error.
        gap: The excess as a fraction of the reference's cost; None without a usable reference.
        gap_error: The sampling error of the gap.
        plain_cost: The mean of the simulated costs, which owes nothing to the reference.
        plain_cost_error: Its sampling error.
        cost_parts: The plain cost, split into inspection, preventive, corrective and downtime.
        gap_at_most: Against a best-known policy, the most that the true gap could be: the top of
            the cost's interval over the lower bound. None otherwise.
        estimator: How the excess was found: as "regret" against the optimal action values, as a
            "paired" difference from the reference's policy, or not at all ("plain").
        episodes: How many episodes were started.
        seed: Their seed.
        scored_with: What stood between the simulator and the policy, in words: a context,
            wrappers, action masks or sampling. It is empty for nothing, and `==` ignores it.
    """

    cost: float
    cost_error: float
    gap: float | None
    gap_error: float | None
    plain_cost: float
    plain_cost_error: float
    cost_parts: dict[str, float]
    gap_at_most: float | None
    estimator: Estimator
    episodes: int
    seed: int
    scored_with: str = field(default="", compare=False)
