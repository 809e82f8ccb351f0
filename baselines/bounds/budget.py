"""How an effort is spent. Work is counted, not timed, so a bound is the same on any machine.

The amounts below are those at an effort of 1. They bear on how tight the bound is and on how long
it takes, never on whether it holds.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cbm_gym.baselines.bounds.relaxation import Relaxation
from cbm_gym.baselines.bounds.search import MAX_REPRESENTATIVES, Round

# The sampled tables of probabilities.
SECTIONS = 16
FEWEST_PERIODS = 200  # in a section: fewer would make the margin's normal approximation doubtful
_MOST_PERIODS = 10_000
_SECTION_WORK = 6e7  # simulated increments
_TABULATED_PERIODS, _FEWEST_TABULATED = 1200, 40  # of a class, shared by groups and checkpoints
_MOST_CELLS, _FEWEST_TABLE_CELLS, _MOST_TABLE_CELLS = 8192, 64, 512

# Without a shared plan.
_CELLS_IN_ALL, _FEWEST_CELLS = 60_000, 256  # shared by the groups' problems
_SECTIONS_PER_PROBLEM = 4  # a later section starts from the last one's values, so it costs less
_CELLS_PER_TABLE_CELL = 8
_STEPS, _EFFORT_FOR_MOST_STEPS = 300, 4
_SAMPLED_EVALUATIONS = 240  # each class of a sample has its own cuts, which settle no sooner
_STAGE_WORK, _MOST_STAGES = 120, 24  # stages × (groups + checkpoints)
_MOST_SWEEPS = 1000

# With a shared plan.
_LEAST_PLANNED_EFFORT = 0.05
_LONGEST_PLANNED_LIFE = 60  # in periods: a window of a few says little about a longer life
_WINDOWS = ((3, 5), (2, 5), (2, 4), (2, 3), (1, 3), (1, 2))  # periods back and ahead
_MOST_PROBLEMS, _PROBLEMS_AT_FULL_STEPS = 100, 128  # groups × windows
_PLAN_WORK = 6e7  # values that the certificate computes
_ROUNDING_PER_LIFE = 1.5  # the loss from rounding beside that from a short chain
_FEWEST_CELLS_PER_PERIOD = 40  # of a life
_PLANNED_CELLS_PER_TABLE_CELL = 4
_BACKUPS_PER_STAGE, _MOST_PLANNED_STAGES = 3, 20  # so the first stages take a third of the work
_SHORTEST_CHAIN, _LONGEST_CHAIN = 4, 100  # in periods, for each section
_PLANNED_STEPS, _PERIODS_PER_STEP = 160, 12
_PILOT_DRAWS_IN_ALL, _PILOT_DRAWS = 1200, (50, 1000)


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
        """The budget without a shared plan. A round on one stage comes before one on all."""
        groups = len(relaxation.groups)
        problems = groups * max(sections // _SECTIONS_PER_PROBLEM, 1)
        cells = _power_of_two(effort * _CELLS_IN_ALL / problems, _FEWEST_CELLS, _MOST_CELLS)
        table_cells = _power_of_two(
            cells / _CELLS_PER_TABLE_CELL, _FEWEST_TABLE_CELLS, _MOST_TABLE_CELLS
        )
        cells, table_cells = (int(min(c, relaxation.lossless_cells)) for c in (cells, table_cells))

        steps = int(_STEPS * min(effort, _EFFORT_FOR_MOST_STEPS) ** 0.25)
        evaluations = steps // 2 if sections == 1 else max(steps // 2, _SAMPLED_EVALUATIONS)
        rounds = [Round(1, 1, steps // 3, rate=0.1, temperature=0.1, evaluations=evaluations)]
        size = min(groups, MAX_REPRESENTATIVES) + len(relaxation.steps)
        if (stages := int(min(_STAGE_WORK * effort / size, _MOST_STAGES))) > 1:
            rounds.append(Round(stages, 1, 2 * steps // 3, rate=0.1, temperature=0.06))
        return cls(relaxation, rounds, 0, cells, table_cells, _MOST_SWEEPS)

    @classmethod
    def with_plan(
        cls, relaxation: Relaxation, effort: float, table_cells: int | None = None
    ) -> list["Budget"]:
        """The budget of the largest affordable window, or none where a plan could gain nothing."""
        scenario, groups, life = relaxation.scenario, len(relaxation.groups), relaxation.life
        nothing_to_share = scenario.n == 1 or scenario.costs.setup == 0
        if nothing_to_share or life > _LONGEST_PLANNED_LIFE or effort < _LEAST_PLANNED_EFFORT:
            return []
        most_windows = _MOST_PROBLEMS * effort**0.5 / groups
        past, ahead = next((w for w in _WINDOWS if 2 ** sum(w) <= most_windows), _WINDOWS[-1])
        windows = 2 ** (past + ahead)

        # The grid loses in proportion to life / cells, and the chain to 1 / backups. With
        # cells × backups = work, their sum is least where cells is proportional to √(work × life).
        work = effort * _PLAN_WORK / (groups * windows)
        balanced = np.sqrt(work * life / _ROUNDING_PER_LIFE)
        cells = _power_of_two(balanced, table_cells or _FEWEST_TABLE_CELLS, _MOST_CELLS)
        cells = int(min(cells, relaxation.lossless_cells))
        backups = work / cells / SECTIONS
        stages = int(np.clip(backups / _BACKUPS_PER_STAGE, 1, _MOST_PLANNED_STAGES))
        periods = int(min(backups - stages, _LONGEST_CHAIN))
        fewest_cells = min(_FEWEST_CELLS_PER_PERIOD * life, relaxation.lossless_cells)
        if cells < fewest_cells or periods < _SHORTEST_CHAIN:
            return []
        if scenario.copula.independent:
            periods *= SECTIONS  # nothing is drawn, so one iteration gets the work of all sections
        if table_cells is None:
            lossless = cells == relaxation.lossless_cells
            coarser = cells if lossless else cells // _PLANNED_CELLS_PER_TABLE_CELL
            table_cells = min(coarser, _MOST_TABLE_CELLS)

        searched = min(groups, MAX_REPRESENTATIVES)
        size = max(searched * windows / _PROBLEMS_AT_FULL_STEPS, 1)
        steps = int(_PLANNED_STEPS * (effort / size) ** 0.5)
        rounds = [
            Round(1, _PERIODS_PER_STEP, steps, rate=0.07, temperature=0.06),
            Round(stages, _PERIODS_PER_STEP, steps, rate=0.04, temperature=0.04),
        ]
        draws = int(np.clip(_PILOT_DRAWS_IN_ALL * effort**0.5 / searched, *_PILOT_DRAWS))
        relaxation = dataclasses.replace(relaxation, past=past, ahead=ahead)
        return [cls(relaxation, rounds, draws, cells, table_cells, periods)]


def table_sample(relaxation: Relaxation, work: int, effort: float) -> tuple[int, int]:
    """The periods that a section simulates, at `work` each, and how many per class it tabulates."""
    periods = int(effort * min(_SECTION_WORK / work, _MOST_PERIODS))
    tabulated = int(effort * _TABULATED_PERIODS / len(relaxation.groups) / len(relaxation.steps))
    return periods, max(tabulated, _FEWEST_TABULATED)


def _power_of_two(most: float, low: int, high: int) -> int:
    return int(np.clip(2 ** int(np.log2(max(most, 1))), low, high))
