"""A policy's discounted sums, and the estimates of cost that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cbm_gym.model.costs import failure_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.simulation.estimates import Estimate

# Regret and the trials see a failure's risk long before they would see the failure.
FORESIGHT = 32


class Interval(NamedTuple):
    """A mean, and the half-width of its 95% interval."""

    mean: float
    error: float


@dataclass(frozen=True)
class Totals:
    """What `simulate` found for one policy.

    Attributes:
        scenario: The scenario that was simulated.
        parts: The cost of inspections, PM, CM and downtime.
        regret: The sum of the regrets, or 0 where they were not measured.
        controls: Control variates, of which the first counts system failures. All are 0 where
            they were not measured.
        largest_share: The most that one period of one episode counts in a mean.
        failures: The system failures met, each counted by its share over the largest.
    """

    scenario: Scenario
    parts: dict[str, Estimate]
    regret: Estimate
    controls: list[Estimate]
    largest_share: float
    failures: float

    @property
    def cost(self) -> Estimate:
        first, *others = self.parts.values()
        return sum(others, start=first)

    def plain_cost(self) -> Interval:
        """The mean of the simulated costs."""
        return Interval(self.cost.mean, self.cost.half_width(self._failure / (1 + self.failures)))

    def controlled_cost(self) -> Interval:
        """The cost, with the control variates."""
        return self._interval(self._controlled(self.cost, self.controls))

    def controlled_part(self, name: str) -> Interval:
        """One of the `parts` of the cost, with the control variates."""
        estimate = self.parts[name].regressed(self.controls, ridge=0)
        return Interval(estimate.mean, estimate.error)

    def excess_over(self, baseline: Totals) -> Interval:
        """The paired difference of two policies' costs, with the control variates."""
        controls = [own - its for own, its in zip(self.controls, baseline.controls, strict=True)]
        return self._interval(self._controlled(self.cost - baseline.cost, controls))

    def regret_over(self, baseline: Totals | None = None) -> Interval:
        """The excess over the optimum or, as a difference of regrets, over another policy."""
        return self._interval(self.regret - baseline.regret if baseline else self.regret)

    @property
    def _failure(self) -> float:
        """The most that one more system failure would add to the cost."""
        return self.largest_share * failure_cost(self.scenario)

    def _controlled(self, estimate: Estimate, controls: Sequence[Estimate]) -> Estimate:
        # Failures can be too rare to fit a slope to. So the fit starts from a failure's known
        # cost, which counts for as much as one observed failure.
        estimate -= failure_cost(self.scenario) * controls[0]
        return estimate.regressed(controls, ridge=self.largest_share)

    def _interval(self, estimate: Estimate) -> Interval:
        episodes = len(estimate.deviations)
        # Two policies that never part in many episodes are taken to be the same.
        if episodes >= FORESIGHT and not estimate.deviations.any():
            return Interval(estimate.mean, 0.0)
        unseen = self._failure / min(episodes, FORESIGHT)
        return Interval(estimate.mean, estimate.half_width(unseen))
