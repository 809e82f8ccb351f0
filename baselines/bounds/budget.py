"""How an effort is spent. Work is counted, not timed, so a bound is the same on any machine."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.bounds.relaxation import Relaxation
from cbm_gym.baselines.bounds.search import MAX_STAND_INS, Round

SECTIONS = 16
# Smaller sections would make the normal approximation behind the margin doubtful.
FEWEST_PERIODS = 200
# At an effort of 1: increments simulated for each section's tables, and values that the
# certificate of a shared plan computes.
SECTION_WORK = 6e7
PLAN_WORK = 6e7
# The periods that a plan looks back and ahead, from the largest window down.
WINDOWS = ((3, 5), (2, 5), (2, 4), (2, 3), (1, 3), (1, 2))
# A window of a few periods says little about a longer life.
LONGEST_PLANNED_LIFE = 60
LEAST_PLANNED_EFFORT = 0.05
# Each class of a sample has its own cuts, which L-BFGS needs this long to settle at any effort.
LEAST_SAMPLED_EVALUATIONS = 240


@dataclass(frozen=True)
class Budget:
    """A relaxation, the search's rounds and draws, and the certificate's grids and periods.

    `periods` is the most sweeps for each section, or the length of its part of a simulated chain.
    """

    relaxation: Relaxation
    rounds: list[Round]
    pilot_draws: int
    cells: int
    table_cells: int
    periods: int

    @classmethod
    def alone(cls, relaxation: Relaxation, effort: float, sections: int) -> "Budget":
        """Without a shared plan."""
        problems = len(relaxation.groups) * max(sections // 4, 1)
        cells = _power_of_two(effort * 60_000 / problems, 256, 8192)
        steps = int(300 * min(effort, 4) ** 0.25)
        evaluations = max(steps // 2, LEAST_SAMPLED_EVALUATIONS * (sections > 1))
        rounds = [Round(1, 1, steps // 3, 0.1, 0.1, evaluations)]
        size = min(len(relaxation.groups), MAX_STAND_INS) + len(relaxation.steps)
        if (stages := int(min(120 * effort / size, 24))) > 1:
            rounds.append(Round(stages, 1, 2 * steps // 3, 0.1, 0.06))
        table_cells = _power_of_two(cells / 8, 64, 512)
        return cls(relaxation, rounds, 0, cells, table_cells, 1000)._at_most_lossless()

    @classmethod
    def with_plan(
        cls, relaxation: Relaxation, effort: float, table_cells: int | None = None
    ) -> list["Budget"]:
        """With the largest window that is affordable, or none where a plan could gain nothing."""
        scenario, groups = relaxation.scenario, len(relaxation.groups)
        life = 1 / np.average(relaxation.wear, weights=relaxation.sizes)
        if scenario.n == 1 or scenario.costs.setup == 0 or life > LONGEST_PLANNED_LIFE:
            return []
        if effort < LEAST_PLANNED_EFFORT:
            return []
        affordable = (pair for pair in WINDOWS if groups * 2 ** sum(pair) <= 100 * effort**0.5)
        past, ahead = next(affordable, WINDOWS[-1])
        windows = 2 ** (past + ahead)

        # A finer grid and a longer chain each lose less, in inverse proportion.
        work = effort * PLAN_WORK / (groups * windows)
        cells = _power_of_two(np.sqrt(work * life / 1.5), table_cells or 64, 8192)
        cells = int(min(cells, relaxation.lossless_cells))
        stages = int(np.clip(work / cells / SECTIONS / 3, 1, 20))
        periods = int(min(work / cells / SECTIONS - stages, 100))
        if cells < min(40 * life, relaxation.lossless_cells) or periods < 4:
            return []
        if scenario.n == 1 or scenario.copula.independent:
            periods *= SECTIONS

        size = max(min(groups, MAX_STAND_INS) * windows / 128, 1)
        steps = int(160 * (effort / size) ** 0.5)
        rounds = [Round(1, 12, steps, 0.07, 0.06), Round(stages, 12, steps, 0.04, 0.04)]
        relaxation = dataclasses.replace(relaxation, past=past, ahead=ahead)
        draws = int(np.clip(1200 * effort**0.5 / min(groups, MAX_STAND_INS), 50, 1000))
        if cells == relaxation.lossless_cells:
            table_cells = table_cells or min(cells, 512)
        return [cls(relaxation, rounds, draws, cells, table_cells or min(cells // 4, 512), periods)]

    def _at_most_lossless(self) -> "Budget":
        most = self.relaxation.lossless_cells
        cells, table_cells = int(min(self.cells, most)), int(min(self.table_cells, most))
        return dataclasses.replace(self, cells=cells, table_cells=table_cells)


def table_sample(relaxation: Relaxation, work: int, effort: float) -> tuple[int, int]:
    """The periods that a section simulates, at `work` each, and how many per class it tabulates."""
    periods = int(effort * min(SECTION_WORK / work, 10_000))
    return periods, max(int(effort * 1200 / len(relaxation.groups) / len(relaxation.steps)), 40)


def _power_of_two(most: float, low: int, high: int) -> int:
    return int(np.clip(2 ** int(np.log2(max(most, 1))), low, high))
