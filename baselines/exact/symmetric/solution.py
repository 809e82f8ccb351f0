"""A solution over sorted states, read at continuous levels."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.baselines.exact.symmetric.choices import choice_values, count_choices, subset_choices
from cbm_gym.baselines.exact.symmetric.matrices import grid_levels, grid_positions, repair_matrix
from cbm_gym.baselines.exact.symmetric.risk import Risk, RiskReader
from cbm_gym.baselines.exact.symmetric.sizing import FEWEST_USEFUL_CELLS
from cbm_gym.baselines.exact.symmetric.states import (
    SortedStates,
    count_states,
    list_states,
    rank_terms,
)
from cbm_gym.model.actions import system_failed
from cbm_gym.model.levels import checked_levels
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.jit import kernel


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SymmetricSolution(Solution):
    """The solution for identical components. `error_parts` splits `error` by its source.

    `table` × `quantum` is the cost from each sorted state after maintenance, less that from a new
    system and less `risk`, on a grid of `table_cells` cells.
    """

    kind: ClassVar[str] = "symmetric"
    details = ("error_parts", "parts", "table_cells", "quantum")

    error_parts: dict[str, float]
    table_cells: int
    quantum: float
    table: np.ndarray
    risk: Risk

    @property
    def reliable_regret(self) -> bool:
        """Regret inherits the error of Q, which on a coarse grid can rival a good policy's gap."""
        return super().reliable_regret and self.table_cells >= FEWEST_USEFUL_CELLS

    @property
    def doubtful_headroom(self) -> float:
        """The risk needs no grid, which is enough unless most periods add next to nothing."""
        process = self.scenario.components[0].process
        erratic = process.variance_rate > process.mean_rate**2 * self.scenario.interval
        return super().doubtful_headroom if erratic else 0.0

    def action_costs(self, observations: ArrayLike) -> np.ndarray:
        levels, scenario = checked_levels(self.scenario, observations), self.scenario
        ordered = np.sort(levels, axis=1)
        working = np.where(system_failed(scenario, levels), -1, (levels < 1).sum(axis=1))
        costs = _interpolate(grid_positions(ordered, self.table_cells), working, *self._on_grid)
        costs += self._risk_reader.after_choices(ordered)
        costs[working < 0] = scenario.costs.corrective
        costs += self.cost
        if scenario.action_set.counted:
            return costs
        # The grid's masks pick positions of the sorted state, and an action's mask components.
        places = np.argsort(np.argsort(levels, axis=1), axis=1)
        masks = np.zeros((len(levels), 1), dtype=int)
        for place in places.T:
            masks = np.hstack([masks, masks + (1 << place[:, None])])
        return np.take_along_axis(costs, self._subset_choices[masks], axis=1)

    def to_arrays(self) -> dict[str, np.ndarray]:
        # Neighbours differ little, so their differences compress well, a byte at a time.
        steps = np.diff(self.table, prepend=0).astype("<i4")
        planes = np.ascontiguousarray(steps.view(np.uint8).reshape(-1, 4).T)
        return {"step_bytes": planes, "prices": self.risk.weights, "failing": self.risk.failing}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], **fields: Any) -> Self:
        scenario, cells, planes = fields["scenario"], fields["table_cells"], arrays["step_bytes"]
        size = count_states(scenario.n, scenario.spares, cells) + 1
        if cells % 2 or planes.shape != (4, size) or planes.dtype != np.uint8:
            raise ValueError("the saved solution is damaged: its table does not fit its scenario")
        table = np.cumsum(np.ascontiguousarray(planes.T).view("<i4"), dtype=np.int32)
        return cls(**fields, table=table, risk=Risk(arrays["prices"], arrays["failing"]))

    @cached_property
    def _subset_choices(self) -> np.ndarray:
        return subset_choices(self.scenario)

    @cached_property
    def _risk_reader(self) -> RiskReader:
        return RiskReader(self.scenario, self.risk)

    @cached_property
    def _on_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Q less the cost from new and the risk, (states, choices), and the terms of ranks."""
        scenario, cells = self.scenario, self.table_cells
        states = SortedStates(scenario.n, scenario.spares, cells)
        repair = repair_matrix(scenario.components[0].repair, grid_levels(cells))
        costs = np.empty((states.count, count_choices(scenario)), dtype=np.float32)
        after = self.table * self.quantum
        for choice, pm_cost, values in choice_values(scenario, states, repair, after):
            costs[:, choice] = (values + pm_cost)[:-1]
        return costs, rank_terms(scenario.n, cells)


def stored_table(
    scenario: Scenario, cells: int, values: np.ndarray, risk: Risk, upkeep: float
) -> tuple[float, np.ndarray]:
    """A quantum, and `values` less `risk` in such quanta.

    The quantum is a two-thousandth of a period's share of the cost `upkeep`, if 30 bits allow it.
    """
    states = list_states(scenario.n, len(values) - 1)
    table = values - np.append(RiskReader(scenario, risk).on_grid(grid_levels(cells), states), 0)
    wanted = (1 - scenario.discount) * upkeep / 2000
    quantum = float(max(wanted, np.abs(table).max() / 2**29)) or 1.0
    return quantum, np.rint(table / quantum).astype(np.int32)


@kernel(fastmath=True)
def _interpolate(
    positions: np.ndarray, working: np.ndarray, table: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Quadratic interpolation of `table`'s rows on Kuhn's simplices, two cells wide.

    Each row of `positions` is sorted, and its first `working` entries are fractional nodes; the
    others have failed, and -1 skips the row. A simplex needs (N + 1)(N + 2) / 2 states where a box
    needs 3^N, and they are all sorted, so the kinks where two components change places stay sharp.

    With λ the barycentric coordinates, the vertex i has the weight λ_i·(2·λ_i − 1), and the middle
    of the edge from i to j has 4·λ_i·λ_j.
    """
    n, failed = positions.shape[1], terms.shape[1] - 1
    result = np.zeros((len(positions), table.shape[1]))
    fractions = np.empty(n + 2)  # 1, the components' fractions of their box in falling order, 0
    first_steps, second_steps = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    for row in range(len(positions)):
        count, corner = working[row], 0
        if count < 0:
            continue
        fractions[0], fractions[count + 1] = 1, 0
        for place in range(count):
            base = min(2 * int(positions[row, place] / 2), failed - 3)
            fraction, slot = min((positions[row, place] - base) / 2, 1.0), place + 1
            while slot > 1 and fractions[slot - 1] <= fraction:
                fractions[slot] = fractions[slot - 1]
                first_steps[slot] = first_steps[slot - 1]
                second_steps[slot] = second_steps[slot - 1]
                slot -= 1
            fractions[slot] = fraction
            first_steps[slot] = terms[place, base + 1] - terms[place, base]
            second_steps[slot] = terms[place, base + 2] - terms[place, base + 1]
            corner += terms[place, base]
        for place in range(count, n):
            corner += terms[place, failed]
        for vertex in range(count + 1):
            if vertex:
                corner += first_steps[vertex] + second_steps[vertex]
            share, rank = fractions[vertex] - fractions[vertex + 1], corner
            for other in range(vertex, count + 1):
                weight = share * (2 * share - 1)
                if other > vertex:
                    weight = 4 * share * (fractions[other] - fractions[other + 1])
                    rank += first_steps[other]
                for choice in range(table.shape[1]):
                    result[row, choice] += weight * table[np.uint64(rank), choice]
    return result
