"""What a claim is, and the results as a claim reads them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cbm_gym.model.scenario import Scenario
from cbm_gym.studies.claims.ranges import Check, Range
from cbm_gym.studies.records import CaseRecord, Method, Sweep
from cbm_gym.studies.sweep import TABLE_CELLS


@dataclass(frozen=True)
class Case:
    """One case's stored results, under one method."""

    stored: CaseRecord
    method: Method

    @property
    def result(self) -> Sweep:
        return self.stored[self.method]

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.from_dict(self.stored["scenario"])

    @property
    def cost(self) -> Range:
        """The total cost at the best interval."""
        return Range.around(self.result["cost"], self.result["error"])

    @property
    def interval(self) -> Range:
        """The best interval, ranging over those that cannot be told from it."""
        tied = self.result["tied"]
        return Range(self.result["interval"], min(tied), max(tied), discrete=True)

    @property
    def excess(self) -> dict[float, Range]:
        """By interval, the cost above that of the best one."""
        columns = self.result["intervals"], self.result["costs"], self.result["difference_errors"]
        return {
            interval: Range.around(cost - self.result["cost"], error)
            for interval, cost, error in zip(*columns, strict=True)
        }

    @property
    def surviving_tau(self) -> Range:
        """Kendall's tau of the levels at an inspection."""
        return Range.around(*self.stored["samples"]["inspection_tau"])

    def shape(self, measure: str) -> Range:
        """One of `SHAPE_MEASURES`, at the best interval."""
        return Range.around(*self.result["shape"][measure])

    def table(self, name: Literal["policy", "value"]) -> np.ndarray:
        """The `policy` or the `value` at the nodes, with an axis for each component."""
        n = self.scenario.n
        return np.reshape(self.result[name], (TABLE_CELLS[n] + 1,) * n)

    def node(self, level: float) -> int:
        """The index of a level in the tables."""
        return round(level / self.scenario.thresholds[0] * TABLE_CELLS[self.scenario.n])

    @property
    def unsure(self) -> np.ndarray:
        """The nodes at which another seed, grid or tied interval acts otherwise."""
        mask = np.zeros(self.table("policy").shape, dtype=bool)
        mask.flat[self.result["unsure"]] = True
        return mask


Cases = Mapping[str, Case]


class Criterion(NamedTuple):
    """How a claim is judged: the `measure` in words, and the `check` that gives the verdict.

    `from_optima` marks a check that reads only each case's best interval and its cost, so that
    it can be repeated on runs of the paper's sample size.
    """

    measure: str
    check: Callable[[Cases], Check]
    from_optima: bool = False


class Claim(NamedTuple):
    """A statement on the cases of `study`, or with None on those of all, named "study case"."""

    section: str
    study: str | None
    claim: str
    criterion: Criterion


def claims(section: str, study: str | None, criteria: Mapping[str, Criterion]) -> list[Claim]:
    """The claims on one study, from the criterion of each statement."""
    return [Claim(section, study, claim, criterion) for claim, criterion in criteria.items()]


def count(offends: np.ndarray, unsure: np.ndarray) -> Range:
    """The number of nodes that offend; those whose action is unsure may not."""
    found = int(offends.sum())
    return Range(found, int((offends & ~unsure).sum()), found)


def count_either_way(marked: np.ndarray, unsure: np.ndarray) -> Range:
    """The number of marked nodes, where any node whose action is unsure may be marked or not."""
    return Range(int(marked.sum()), int((marked & ~unsure).sum()), int((marked | unsure).sum()))
