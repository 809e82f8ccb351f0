"""A solution held as a table of values, and read at any observation."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.baselines.exact.grid.decisions import after_repairs, failed_masks, mask_costs
from cbm_gym.baselines.exact.grid.nodes import Grid
from cbm_gym.baselines.exact.solution import Solution
from cbm_gym.model.actions import action_count, numbered_actions, picked_by, system_failed, urgency
from cbm_gym.model.levels import checked_levels
from cbm_gym.support.jit import kernel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GridSolution(Solution):
    """`excess` is the cost from each state after maintenance, above that from a new system.

    The paper's method reads it at the nearest node, the continuous one through cubics. Neither
    ever takes a working component for a failed one.
    """

    kind: ClassVar[str] = "grid"
    details = ("paths", "seed", "sampling_error", "parts")

    paths: int
    seed: int
    sampling_error: float
    excess: np.ndarray
    visits: np.ndarray | None  # kept by the paper's method, for `literal.paper_noise`

    @property
    def grid(self) -> Grid:
        return Grid(self.cells, self.method == "paper")

    def action_costs(self, observations: ArrayLike) -> np.ndarray:
        scenario, levels = self.scenario, checked_levels(self.scenario, observations)
        if self.grid.rounds:
            nearest = np.minimum(np.floor(levels * self.cells + 0.5), self.cells - 1)
            levels = np.where(levels < 1, nearest / self.cells, 1.0)
        order = np.argsort(-urgency(scenario, levels), axis=1, kind="stable")
        masks = self._masks[*order.T]
        costs = _read(self._tables, levels, masks, self.cells, self.grid.rounds)
        costs[system_failed(scenario, levels)] = scenario.costs.corrective
        costs += self.cost
        return costs

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"excess": self.excess} | ({} if self.visits is None else {"visits": self.visits})

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], **fields: Any) -> Self:
        solution = cls(**fields, excess=arrays["excess"], visits=arrays.get("visits"))
        expected = (solution.grid.size,) * solution.scenario.n
        fewest_cells = 2 if solution.grid.rounds else 3  # a cubic needs four working nodes
        if solution.excess.shape != expected or solution.cells < fewest_cells:
            raise ValueError(
                f"the saved table has shape {solution.excess.shape}, which does not fit "
                f"{solution.cells} cells and {solution.scenario.n} components"
            )
        return solution

    @cached_property
    def _masks(self) -> np.ndarray:
        """The mask of each action, indexed by the components in their order of urgency."""
        scenario, n = self.scenario, self.scenario.n
        actions = numbered_actions(scenario, np.arange(action_count(scenario)))
        masks = np.zeros([n] * n + [len(actions)], np.uint8)
        for order in itertools.permutations(range(n)):
            keys = np.tile(n - np.argsort(order), (len(actions), 1))
            masks[order] = picked_by(scenario, keys, actions) @ (1 << np.arange(n))
        return masks

    @cached_property
    def _tables(self) -> np.ndarray:
        """Q less `cost`, for each state and mask."""
        tables = after_repairs(self.scenario, self.grid, self.excess.ravel())
        costs = mask_costs(self.scenario)[failed_masks(self.scenario, self.grid)]
        return np.ascontiguousarray(tables.T + costs)


@kernel(fastmath=True)
def _read(
    tables: np.ndarray, levels: np.ndarray, masks: np.ndarray, cells: int, rounds: bool
) -> np.ndarray:
    """`tables[state, mask]` at `levels`, for each row's `masks`.

    Each component multiplies the list of states by four, the nodes of its Lagrange cubic, unless it
    has failed or is rounded.
    """
    n = levels.shape[1]
    size = cells + 1 if rounds else cells + 2
    states, weights = np.empty(4**n, dtype=np.int64), np.empty(4**n)
    out = np.empty(masks.shape)
    for row in range(len(levels)):
        states[0], weights[0], count = 0, 1.0, 1
        for i in range(n):
            position = levels[row, i] * cells
            failed = levels[row, i] >= 1
            if failed or rounds:
                node = size - 1 if failed else int(position + 0.5)
                for k in range(count):
                    states[k] = states[k] * size + node
                continue
            node = min(max(int(position) - 1, 0), cells - 3)
            x = position - node
            lagrange = (
                -(x - 1) * (x - 2) * (x - 3) / 6,
                x * (x - 2) * (x - 3) / 2,
                -x * (x - 1) * (x - 3) / 2,
                x * (x - 1) * (x - 2) / 6,
            )
            for j in range(3, -1, -1):
                for k in range(count):
                    states[j * count + k] = states[k] * size + node + j
                    weights[j * count + k] = weights[k] * lagrange[j]
            count *= 4
        for action in range(masks.shape[1]):
            mask = masks[row, action]
            total = 0.0
            for k in range(count):
                total += weights[k] * tables[states[k], mask]
            out[row, action] = total
    return out
