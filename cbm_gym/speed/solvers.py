"""The exact solver beside general MDP solvers, and beside the paper's algorithms as printed."""

import statistics
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy import sparse

from cbm_gym.baselines.exact import literal
from cbm_gym.baselines.exact.grid.decisions import Decisions, after_repairs, mask_costs
from cbm_gym.baselines.exact.grid.nodes import Grid
from cbm_gym.baselines.exact.grid.path_sample import sample_periods
from cbm_gym.baselines.exact.grid.problem import TOLERANCE, Problem
from cbm_gym.baselines.exact.intervals import search_intervals
from cbm_gym.model.actions import picked
from cbm_gym.model.loading import load
from cbm_gym.speed.timing import Row, duration, interleaved, new_row, ratio, timer
from cbm_gym.support.confidence import Z_95

_PAPER_PATHS = 10_000
_SEARCH_PATHS = 400_000
_MDPSOLVER_BYTES = 90  # per transition: Python lists, and its own copies of them


class Explicit(NamedTuple):
    """An MDP with a row for each pair of a state and an action open in it."""

    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    transitions: Any  # a sparse matrix, or an array where most entries are set
    discount: float


def value_iteration(rounds: int, cells: int = 20) -> list[Row]:
    """2oo3 on the paper's grid. Every solver gets the problem ready built."""
    name = "Value iteration on 2oo3: the faster of QuantEcon and mdpsolver over ours"
    peers = {peer: build for peer, build in _PEERS.items() if find_spec(peer.lower())}
    if not peers:
        return [new_row(name, detail="neither is installed")]
    scenario, grid = load("2oo3"), Grid(cells, rounds=True)
    [period] = sample_periods([scenario], [grid], 100_000, seed=0, show=False)
    problem = Problem(period, Decisions(scenario, grid))
    values = problem.solve()
    expected = problem.decisions.best(values.cost + values.table)[0]
    tracemalloc.start()
    Problem(period, Decisions(scenario, grid)).solve()
    our_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    mdp = _explicit(problem)
    notes = [f"{peer} is not installed" for peer in _PEERS if peer not in peers]
    too_large = mdp.transitions.nnz * _MDPSOLVER_BYTES > psutil.virtual_memory().free
    if "mdpsolver" in peers and too_large:
        del peers["mdpsolver"]
        notes.append("mdpsolver does not fit in memory")
    timings = []
    for peer, build in peers.items():
        solve = _checked(build(mdp, 2 * TOLERANCE * values.cost), expected)
        compiles = peer == "QuantEcon"  # mdpsolver needs no warming, and is too slow to repeat
        timers = [timer(solve), timer(problem.solve)]
        theirs, ours = interleaved(timers, min(rounds, 3) if compiles else 1, warm=compiles)
        timings.append((statistics.median(theirs), theirs, ours))
        notes.append(f"{peer} takes {duration(timings[-1][0])}")
    _, theirs, ours = min(timings, default=(0, [], []))
    detail = ", ".join(notes)
    their_bytes = mdp.transitions.data.nbytes + mdp.transitions.indices.nbytes
    sizes = f"{their_bytes / 1e6:,.0f} MB over {our_bytes / 1e6:.1f} MB"
    memory = "Its memory: their sparse matrix alone over our peak"
    return [
        ratio(name, theirs, ours, detail=detail) if timings else new_row(name, detail=detail),
        new_row(memory, [their_bytes / our_bytes], detail=sizes),
    ]


def interval_search(rounds: int) -> list[Row]:
    """1oo2 at 30 intervals, sampling included."""
    scenario, intervals = load("1oo2"), np.arange(1, 31) / 10
    search = partial(
        search_intervals, scenario, intervals, "paper", paths=_SEARCH_PATHS, progress=False
    )
    solutions = search().solutions
    cells, rng = solutions[0].cells, np.random.default_rng(0)
    states = literal.grid_states(scenario, cells)

    def one_start_state() -> None:
        start, seeds = rng.choice(states), np.random.SeedSequence(rng.integers(2**63)).spawn(30)
        for solution, seed in zip(solutions, seeds, strict=True):
            literal.algorithm_1(solution.scenario, cells, start, _PAPER_PATHS, seed)

    timers = [timer(one_start_state, 1 / len(states)), timer(search)]
    theirs, ours = interleaved(timers, min(rounds, 5), warm=False)
    their_errors = Z_95 * np.array([literal.paper_noise(s, paths=_PAPER_PATHS) for s in solutions])
    detail = (
        f"Algorithm 1 alone, on our own sampler, timed at one start state a round and scaled to "
        f"all {len(states):,}"
    )
    name = "Search of 30 intervals on 1oo2: the literal algorithms over ours"
    errors = ([solution.error for solution in solutions] / their_errors).tolist()
    paths = f"{_SEARCH_PATHS:,} paths in all, against {_PAPER_PATHS:,} for each state"
    return [
        ratio(name, theirs, ours, detail=detail),
        new_row("Its sampling error: ours over theirs, interval by interval", errors, detail=paths),
    ]


def check_agreement(theirs: np.ndarray, ours: np.ndarray, tolerance: float) -> float:
    """The largest relative difference of a peer's values from ours, if both solved one problem."""
    if (difference := float(np.abs(theirs / ours - 1).max())) > 10 * tolerance:
        raise RuntimeError(f"a peer's values differ from ours by {difference:.1e}")
    return difference


def _checked(solve: Callable[[], np.ndarray], expected: np.ndarray) -> Callable[[], float]:
    return lambda: check_agreement(solve(), expected, TOLERANCE)


def _explicit(problem: Problem) -> Explicit:
    scenario, grid = problem.scenario, problem.decisions.grid
    levels = literal.grid_states(scenario, grid.cells) / grid.cells
    failed = problem.decisions.system_failed
    states, actions = np.nonzero(~failed[:, None] | (np.arange(scenario.n + 1) == 0))
    masks = picked(scenario, levels[states], actions) @ (1 << np.arange(scenario.n))
    sources = np.where(failed[states], 0, states)

    def by_pair(table: np.ndarray) -> np.ndarray:
        return after_repairs(scenario, grid, table)[masks, sources]

    columns = []
    for state in range(len(levels)):
        column = by_pair(problem.growth.expect(np.eye(1, len(levels), state)[0]))
        rows = np.flatnonzero(column > 1e-13).astype(np.int32)  # the rest is rounding
        columns.append(sparse.csc_matrix((column[rows], rows, [0, len(rows)]), (len(states), 1)))
    transitions = sparse.hstack(columns, format="csc")
    del columns
    costs = np.where(failed[states], scenario.costs.corrective, mask_costs(scenario)[0, masks])
    rewards = -costs - by_pair(problem.downtime)
    return Explicit(states, actions, rewards, transitions.tocsr(), scenario.discount)


def quantecon_solver(mdp: Explicit, tolerance: float) -> Callable[[], np.ndarray]:
    """Modified policy iteration, its fastest method here, without building its Markov chain."""
    from quantecon.markov import DiscreteDP

    peer = DiscreteDP(mdp.rewards, mdp.transitions, mdp.discount, mdp.states, mdp.actions)
    peer.controlled_mc = lambda policy: None
    return lambda: -peer.solve("modified_policy_iteration", epsilon=tolerance, max_iter=10**4).v


def _mdpsolver(mdp: Explicit, tolerance: float) -> Callable[[], np.ndarray]:
    import mdpsolver

    matrix, count = mdp.transitions, mdp.transitions.shape[1]
    pairs = np.split(np.arange(len(mdp.states)), np.flatnonzero(np.diff(mdp.states)) + 1)
    numbers = np.arange(count).astype(object)  # shared, which saves an int for each transition
    spans = [[slice(*matrix.indptr[pair : pair + 2]) for pair in own] for own in pairs]
    peer = mdpsolver.model()
    peer.mdp(
        discount=mdp.discount,
        rewards=[mdp.rewards[own].tolist() for own in pairs],
        tranMatProbs=[[matrix.data[span].tolist() for span in own] for own in spans],
        tranMatColumns=[[numbers[matrix.indices[span]].tolist() for span in own] for own in spans],
    )

    def solve() -> np.ndarray:
        # Left to itself it would start from its last answer.
        start = {"initValueVector": [0.0] * count, "initPolicy": [0] * count}
        peer.solve(tolerance=tolerance, parallel=False, makeFinalCheck=False, **start)
        return -np.array(peer.getValueVector())

    return solve


_PEERS = {"QuantEcon": quantecon_solver, "mdpsolver": _mdpsolver}
