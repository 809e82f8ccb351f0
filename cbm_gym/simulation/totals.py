"""A policy's discounted sums, and the estimates of cost that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cbm_gym.model.costs import failure_cost
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.tails import dearest_failure, has_dear_failures
from cbm_gym.simulation.estimates import Estimate
from cbm_gym.simulation.risk import charges_risk

_ENOUGH_TO_MATCH = 32  # episodes, in which two policies that never part are taken to be the same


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
        groups: A label for each episode, where some share a sample of the tail.
    """

    scenario: Scenario
    parts: dict[str, Estimate]
    regret: Estimate
    controls: list[Estimate]
    largest_share: float
    failures: float
    groups: np.ndarray | None

    @property
    def cost(self) -> Estimate:
        first, *others = self.parts.values()
        return sum(others, start=first)

    def plain_cost(self) -> Interval:
        """The mean of the simulated costs."""
        return self._interval(self.cost, self._unseen())

    def controlled_cost(self) -> Interval:
        """The cost, with the control variates."""
        return self._interval(self._controlled(self.cost, self.controls), self._unseen())

    def controlled_part(self, name: str, per_failure: float) -> Interval:
        """One of the `parts`, to which a system failure adds `per_failure`, with the controls."""
        unseen = self._unseen() * per_failure / dearest_failure(self.scenario)
        return self._interval(self.parts[name].regressed(self.controls, ridge=0), unseen)

    def excess_over(self, baseline: Totals) -> Interval:
        """The paired difference of two policies' costs, with the control variates."""
        controls = [own - its for own, its in zip(self.controls, baseline.controls, strict=True)]
        return self._excess(self._controlled(self.cost - baseline.cost, controls), baseline)

    def regret_over(self, baseline: Totals | None = None) -> Interval:
        """The excess over the optimum or, as a difference of regrets, over another policy."""
        return self._excess(self.regret - baseline.regret if baseline else self.regret, baseline)

    def _controlled(self, estimate: Estimate, controls: Sequence[Estimate]) -> Estimate:
        # Failures can be too rare to fit a slope to. So the fit starts from what a sampled failure
        # is charged, which counts for as much as one observed failure.
        if not charges_risk(self.scenario):
            estimate -= failure_cost(self.scenario) * controls[0]
        return estimate.regressed(controls, ridge=self.largest_share)

    def _excess(self, estimate: Estimate, baseline: Totals | None) -> Interval:
        same = estimate.mean == 0 and not estimate.deviations.any()
        many = len(estimate.deviations) >= _ENOUGH_TO_MATCH
        if same and many and not has_dear_failures(self.scenario):
            return Interval(0.0, 0.0)
        return self._interval(estimate, max(self._unseen(), (baseline or self)._unseen()))

    def _interval(self, estimate: Estimate, unseen: float) -> Interval:
        return Interval(estimate.mean, estimate.grouped(self.groups).half_width(unseen))

    def _unseen(self) -> float:
        """What events too rare for any episode to have met could add to the cost."""
        dearest = dearest_failure(self.scenario)
        unseen = self.largest_share * dearest / (1 + self.failures)
        if not charges_risk(self.scenario):
            return unseen
        # The risk sees every failure from the states that were met, but not the rarer states.
        risk = self.parts["corrective"] + self.parts["downtime"]
        surcharge = self.largest_share * (dearest - failure_cost(self.scenario))
        return min(risk.beyond_the_largest(self.largest_share * dearest) + surcharge, unseen)
