"""What every exact solver returns, and how it is stored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.baselines.exact.substep import dating_advice, dating_bias
from cbm_gym.model.actions import action_numbers, checked_actions, numbered_actions
from cbm_gym.model.costs import inspections_cost
from cbm_gym.model.scenario import COST_PARTS, Scenario
from cbm_gym.support.bundles import load_bundle, save_bundle
from cbm_gym.support.checks import choice, shown
from cbm_gym.support.files import PathLike
from cbm_gym.support.formatting import with_error

FORMAT = 1
_EXACT_ERROR = 0.01  # the largest relative error of a solve that counts as the optimum
# How a solver ends its refusal of a system that is too large for it.
USE_REFERENCE = "reference(scenario) gives the best-known policy with a lower bound at any size"
SUPPORTED = ("crew", "costs")  # by the grid and the sorted solver
_COMMON = ("method", "cost", "error", "converged", "cells")
_CLASSES = {
    "grid": ("cbm_gym.baselines.exact.grid.solution", "GridSolution"),
    "symmetric": ("cbm_gym.baselines.exact.symmetric", "SymmetricSolution"),
    "counts": ("cbm_gym.baselines.exact.counts", "CountsSolution"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(ABC):
    """The optimal policy of a scenario, with the cost of every action.

    The methods take the environment's observations: y / L of shape (B, N), with exactly 1 for a
    failed component.

    Attributes:
        scenario: The scenario that was solved.
        method: "continuous" or "paper".
        cost: The expected discounted cost from a new system, inspections included.
        error: The half-width of the cost's 95% interval.
        converged: Whether the iteration finished. If not, neither cost nor policy can be trusted.
        cells: The number of intervals into which each component's range was divided.
        parts: What `cost_parts` returns.
        failures: The expected discounted number of system failures, or None if it was not kept.
    """

    kind: ClassVar[str]
    details: ClassVar[tuple[str, ...]]  # the subclass's fields that are stored as JSON

    scenario: Scenario
    method: str
    cost: float
    error: float
    converged: bool
    cells: int
    parts: dict[str, float]
    failures: float | None = None

    @abstractmethod
    def action_costs(self, observations: ArrayLike) -> np.ndarray:
        """Q, the cost of each action followed by optimal ones.

        It includes this period's inspection. With subset actions, bit i of a column's index
        picks component i, and a subset too large for the crew costs what its capped form does.
        In a failed system every column is the cost of CM.

        Args:
            observations: Levels y / L, of shape (B, N).

        Returns:
            An array of shape (B, A), with a column for each action.
        """

    @abstractmethod
    def to_arrays(self) -> dict[str, np.ndarray]:
        """The subclass's other fields, as plain arrays."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray], **stored: Any) -> Self:
        """The inverse of `to_arrays`, given all the fields that are stored as JSON."""

    @property
    def exact(self) -> bool:
        """Whether the solve converged with an error of at most 1%, so that it counts as exact."""
        return bool(self.converged and self.error <= _EXACT_ERROR * self.cost)

    @property
    def substep_bias(self) -> float:
        """About how much the cost would rise if failures were dated exactly, not by sub-step."""
        failures, corrective = self.failures, self.scenario.costs.corrective
        if failures is None:
            failures = self.parts["corrective"] / corrective if corrective else 0.0
        return dating_bias(self.scenario, failures)

    @property
    def substep_advice(self) -> str:
        """Where `substep_bias` exceeds `error` and 0.01% of `cost`, advice on the `substep`."""
        return dating_advice(self.scenario, self.substep_bias, self.cost, self.error)

    @property
    def reliable_regret(self) -> bool:
        """Whether Q is close enough to the continuous model's to measure gaps by regret."""
        optimal = self.method == "continuous" and self.exact
        return optimal and resolves(self.scenario, self.cells)

    @property
    def doubtful_headroom(self) -> float:
        """How near its threshold a component must be for Q to misjudge leaving it there."""
        return 2 / self.cells

    @property
    def solved_on(self) -> str:
        """The states behind the solution, in words, such as "20 cells"."""
        return f"{self.cells} cells"

    def cost_parts(self) -> dict[str, float]:
        """The cost, split by what it pays for.

        Returns:
            The parts "inspection", "preventive", "corrective" and "downtime", which sum to `cost`.
        """
        return dict(self.parts)

    def policy(self, observations: ArrayLike) -> np.ndarray:
        """The cheapest action for each observation.

        Args:
            observations: Levels y / L, of shape (B, N).

        Returns:
            Counts of shape (B,), or with subset actions 0s and 1s of shape (B, N).
        """
        return numbered_actions(self.scenario, self.action_costs(observations).argmin(axis=1))

    def value(self, observations: ArrayLike) -> np.ndarray:
        """V, the least cost from each observation, its inspection included.

        Args:
            observations: Levels y / L, of shape (B, N).

        Returns:
            An array of shape (B,).
        """
        return self.action_costs(observations).min(axis=1)

    def regret(self, observations: ArrayLike, actions: ArrayLike) -> np.ndarray:
        """Q − V, what each action costs beyond the best one.

        Args:
            observations: Levels y / L, of shape (B, N).
            actions: One action for each observation, as `policy` gives them.

        Returns:
            An array of shape (B,).
        """
        costs = self.action_costs(observations)
        columns = action_numbers(self.scenario, checked_actions(self.scenario, actions, len(costs)))
        return costs[np.arange(len(costs)), columns] - costs.min(axis=1)

    def __getstate__(self) -> dict[str, object]:
        """The fields without the cached tables, which are far larger and quick to make again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        state = "" if self.exact else ", not exact" if self.converged else ", NOT converged"
        return (
            f"<Solution of {self.scenario.name}: cost {with_error(self.cost, self.error)}, "
            f"{self.method} method, {self.solved_on}{state}>"
        )


def split_cost(
    scenario: Scenario, upkeep: float, preventive: float, failures: float, downtime: float
) -> tuple[dict[str, float], float]:
    """A solution's `parts` and `failures`, from rough figures for the cost `upkeep`.

    `upkeep` leaves out the inspections. The rough figures are scaled so that they add up to it.
    """
    rough = np.maximum([preventive, scenario.costs.corrective * failures, downtime], 0)
    scale = upkeep / (rough.sum() or 1)
    parts = [inspections_cost(scenario), *(scale * rough).tolist()]
    return dict(zip(COST_PARTS, parts, strict=True)), float(scale * max(failures, 0))


def check_has_optimum(scenario: Scenario) -> None:
    """Refuse what no exact solver takes."""
    advice = (
        "its best policy needs memory, so no grid gives the optimum. reference(scenario) gives the "
        "range that holds it, and solve(scenario.exact_sight()) the optimum with perfect gauges"
    )
    scenario.check_supported("an exact solve", (*SUPPORTED, "poisson"), {"noise": advice})


def check_solvable(scenario: Scenario, method: str = "continuous") -> None:
    """Refuse what the method would have to ignore on a grid."""
    check_has_optimum(scenario)
    if method == "paper":
        scenario.check_supported("the paper's method", (), "use the method 'continuous'")
    shocks = f"whole shocks are solved only where all components have them. {USE_REFERENCE}"
    scenario.check_supported("an exact solve of continuous wear", SUPPORTED, shocks)


def resolves(scenario: Scenario, cells: int) -> bool:
    """Whether randomness spreads each component's growth in a period over at least half a cell.

    Steadier wear gives the value cliffs narrower than a cell, which coarser grids miss alike.
    """
    return all(
        np.sqrt(part.process.variance_rate * scenario.interval) >= 0.5 * part.threshold / cells
        for part in scenario.components
    )


def save_solution(solution: Solution, folder: PathLike) -> None:
    """Write a solution as JSON and plain arrays.

    Args:
        solution: What `solve` returned, or an exact reference's `solution`.
        folder: Where to write. The folder is made if it does not exist.
    """
    if not isinstance(solution, Solution):
        raise ValueError(
            f"solution is {shown(solution)}; it must be a Solution, from solve() or an exact "
            "reference's .solution"
        )
    meta = {"solver": solution.kind, "scenario": solution.scenario.to_dict()}
    meta |= {name: getattr(solution, name) for name in (*_COMMON, "failures")}
    meta["details"] = {name: getattr(solution, name) for name in solution.details}
    save_bundle(folder, "solution", FORMAT, meta, solution.to_arrays())


def load_solution(folder: PathLike) -> Solution:
    """Read a solution that `save_solution` wrote.

    Args:
        folder: The folder that was given to `save_solution`.

    Returns:
        The solution, with its scenario.
    """
    meta, arrays = load_bundle(folder, "solution", FORMAT)
    module, name = _CLASSES[choice("the saved solution's solver", meta.get("solver"), _CLASSES)]
    solution_class: type[Solution] = getattr(import_module(module), name)
    try:
        stored = {name: meta[name] for name in _COMMON} | {"failures": meta.get("failures")}
        stored |= {name: meta["details"][name] for name in solution_class.details}
        scenario = Scenario.from_dict(meta["scenario"])
        return solution_class.from_arrays(arrays, scenario=scenario, **stored)
    except (KeyError, TypeError) as error:
        raise ValueError(f"the solution in {folder} is damaged: {error!r}") from None
