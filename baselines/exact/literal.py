"""Algorithms 1 and 2 of Xu et al. (2021), as they are printed: to read beside the paper.

Fresh paths for every start state, explicit matrices, and the sup-norm stop. They are the fast
solver's test oracle and the baseline for its speed; `solve(method="paper")` gives the same values.
A state is a row of `grid_states`: each component's level in cells, where `cells` means failed.
"""

import itertools
from functools import reduce

import numpy as np

from cbm_gym.baselines.exact.grid.solution import GridSolution
from cbm_gym.baselines.exact.solution import Solution, check_solvable
from cbm_gym.model.actions import action_count, numbered_actions, picked
from cbm_gym.model.costs import inspections_cost, pm_cost
from cbm_gym.model.paths import sample_paths
from cbm_gym.model.scenario import Repair, Scenario
from cbm_gym.model.simulator import Simulator

CM = -1
MAX_STATES = 10_000


def grid_states(scenario: Scenario, cells: int) -> np.ndarray:
    """S^Δ, of shape (states, N). The new system comes first."""
    check_solvable(scenario, "paper")
    if (count := (cells + 1) ** scenario.n) > MAX_STATES:
        raise ValueError(
            f"cells is {cells}, which makes {count:,} states; explicit matrices allow "
            f"{MAX_STATES:,}. Use solve(scenario, method='paper')"
        )
    return np.array(list(itertools.product(range(cells + 1), repeat=scenario.n)))


def algorithm_1(
    scenario: Scenario, cells: int, start: np.ndarray, paths: int, seed: np.random.SeedSequence
) -> tuple[np.ndarray, float]:
    """P_δ(· | start) over all states, and the expected downtime cost D_δ(start)."""
    levels = start + cells * sample_paths(scenario, paths, seed).growth  # (path, time, component)
    has_failed = np.logical_or.accumulate(levels >= cells, axis=1) | (start == cells)
    system_down = has_failed.sum(axis=2) > scenario.spares
    first_down = scenario.substep_ends[system_down.argmax(axis=1)]
    failure_time = np.where(system_down[:, -1], first_down, np.inf)
    final = np.where(has_failed[:, -1], cells, levels[:, -1])
    rounded = np.maximum(np.floor(final + 0.5), 0).astype(int)
    shape = [cells + 1] * scenario.n
    counts = np.bincount(np.ravel_multi_index(tuple(rounded.T), shape), minlength=np.prod(shape))
    return counts / paths, float(scenario.downtime_cost(failure_time).mean())


def estimate_transitions(
    scenario: Scenario, cells: int, paths: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """P_δ (states, states) and D_δ (states,): Algorithm 1 from every state."""
    states = grid_states(scenario, cells)
    seeds = np.random.SeedSequence(seed).spawn(len(states))
    rows = [algorithm_1(scenario, cells, y, paths, s) for y, s in zip(states, seeds, strict=True)]
    return np.array([row for row, _ in rows]), np.array([downtime for _, downtime in rows])


def maintenance(scenario: Scenario, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """P_A (actions, states, states) by equation 3-24, and each action's cost (actions, states)."""
    states = grid_states(scenario, cells)
    actions = numbered_actions(scenario, np.arange(action_count(scenario)))
    stay = np.eye(cells + 1)
    repair = [_repair_rows(component.repair, cells) for component in scenario.expanded]
    matrices = np.zeros((len(actions), len(states), len(states)))
    costs = np.zeros((len(actions), len(states)))
    for a, action in enumerate(actions):
        chosen = picked(scenario, states / cells, np.repeat([action], len(states), axis=0))
        for s, y in enumerate(states):
            if (y == cells).sum() > scenario.spares:
                matrices[a, s, 0], costs[a, s] = 1, scenario.costs.corrective
                continue
            rows = [(repair[i] if chosen[s, i] else stay)[y[i]] for i in range(scenario.n)]
            matrices[a, s] = reduce(np.multiply.outer, rows).ravel()
            costs[a, s] = pm_cost(scenario, chosen[s], y / cells)
    return matrices, costs


def _repair_rows(repair: Repair, cells: int) -> np.ndarray:
    after = np.arange(cells + 1)
    rows = [
        repair.remaining_cdf((after + 0.5) / y) - repair.remaining_cdf((after - 0.5) / y)
        for y in range(1, cells + 1)
    ]
    return np.array([after == 0, *rows])


def algorithm_2(
    scenario: Scenario,
    cells: int,
    transitions: np.ndarray,
    downtime: np.ndarray,
    epsilon: float = 1e-6,
) -> tuple[np.ndarray, np.ndarray]:
    """V_δ and π_δ for every state. The total cost is `total_cost(scenario, V)`."""
    matrices, costs = maintenance(scenario, cells)
    values, updated = np.zeros(len(downtime)), np.full(len(downtime), epsilon)
    while np.abs(updated - values).max() >= epsilon:
        values = updated
        q = costs + matrices @ (downtime + scenario.discount * transitions @ values)
        updated = q.min(axis=0)
    system_failed = (grid_states(scenario, cells) == cells).sum(axis=1) > scenario.spares
    return updated, np.where(system_failed, CM, q.argmin(axis=0))


def total_cost(scenario: Scenario, values: np.ndarray) -> float:
    """I_δ + V_δ(0)."""
    return inspections_cost(scenario) + float(values[0])


def paper_noise(solution: Solution, *, paths: int = 10_000, seed: int = 0) -> float:
    """The standard deviation from seed to seed of the cost that the two algorithms give.

    `solution` is from `method="paper"`. Every start state has its own `paths`, so to first order
    the variance is the sum over states of visits² × Var(one path's cost to go) / paths.
    """
    if not isinstance(solution, GridSolution) or solution.visits is None:
        raise ValueError(f"the solution's method is {solution.method!r}; it must be 'paper'")
    scenario, cells, samples = solution.scenario, solution.cells, 20_000
    squares = solution.visits.ravel().astype(float) ** 2
    starts = np.random.default_rng(seed).choice(squares.size, samples, p=squares / squares.sum())
    simulator = Simulator(scenario, samples, seed)
    simulator.levels[:] = np.transpose(np.unravel_index(starts, solution.visits.shape)) / cells
    nothing = numbered_actions(scenario, np.zeros(samples, int))
    to_go = simulator.step(nothing).sum(axis=1)
    to_go += scenario.discount * solution.value(np.floor(simulator.levels * cells + 0.5) / cells)
    deviations = to_go - solution.cost - solution.excess.ravel()[starts]
    return float(np.sqrt(squares.sum() * np.mean(deviations**2) / paths))
