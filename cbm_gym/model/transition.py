"""One period of the model, as a plain function of its random outcome.

This is the specification. A test holds the simulator's kernel to it, and the JAX environment runs
it as it stands, so it uses only what NumPy and JAX share: `xp` is the arrays' own namespace.
Levels are y / L in float32, of shape (..., N), and exactly 1 is failed.
"""

from typing import Any, NamedTuple

import numpy as np

from cbm_gym.model.actions import ALMOST_FAILED, picked, system_failed
from cbm_gym.model.costs import pm_cost
from cbm_gym.model.levels import gauge_noise, shock_counts
from cbm_gym.model.scenario import Scenario

Array = Any  # of NumPy or JAX


class State(NamedTuple):
    """All that the future of a system depends on, as it stands at an inspection."""

    levels: Array
    observations: Array  # what a policy sees: the readings, or without noise the levels


class Outcome(NamedTuple):
    """All the randomness of one period. None of it depends on the state or the action."""

    kept: Array  # (..., N): the share of its level, below 1, that PM leaves each component
    growth: Array  # (..., N): of the levels, over the whole period
    peaks: Array  # (..., T, N): the highest growth so far, at each of T `checkpoints`
    noise: Array  # (..., N): standard normal, for the readings at the next inspection


def transition(
    scenario: Scenario, state: State, actions: Array, outcome: Outcome
) -> tuple[State, Array]:
    """The state at the next inspection, and the period's costs (..., 4) as in `COST_PARTS`.

    The numbers are those of the table in docs/reference/model.md.
    """
    xp, costs = state.levels.__array_namespace__(), scenario.costs

    # 1. The system is inspected.
    inspection = xp.full(state.levels.shape[:-1], costs.inspection)

    # 2. A failed system gets CM, whatever the action.
    replaced = system_failed(scenario, state.levels)
    corrective = xp.where(replaced, costs.corrective, 0.0)
    levels = xp.where(replaced[..., None], 0, state.levels)

    # 3. Otherwise the action picks components for PM, by what was observed.
    picks = picked(scenario, state.observations, actions) & ~replaced[..., None]
    preventive = pm_cost(scenario, picks, levels)

    # 4. Each repair leaves a share of the level.
    maintained = after_repair(scenario, levels, picks, outcome.kept)

    # 5 and 6. The levels grow, and a component that reaches its threshold stays there.
    levels = after_wear(scenario, maintained, outcome.growth, outcome.peaks[..., -1, :])

    # 7. The system is down from the first checkpoint at which too many components have failed.
    down = system_failed(scenario, maintained[..., None, :] + outcome.peaks)
    downtime = xp.where(down, downtime_costs(scenario, down.shape[-1]), 0).max(axis=-1)

    following = State(levels, readings(scenario, levels, outcome.noise))
    return following, xp.stack([inspection, preventive, corrective, downtime], axis=-1)


def after_repair(scenario: Scenario, levels: Array, picks: Array, kept: Array) -> Array:
    """The levels after PM on the `picks`: y·kept, rounded down where wear is in whole shocks."""
    xp, repaired = levels.__array_namespace__(), levels * kept
    if scenario.has_shocks:
        whole = xp.floor(shock_counts(scenario, levels) * kept)
        repaired = _with_shocks(scenario, whole, repaired)
    return xp.where(picks, repaired, levels)


def after_wear(scenario: Scenario, levels: Array, growth: Array, peak: Array) -> Array:
    """The levels after a period's `growth`. A path whose `peak` reaches 1 has failed for good."""
    xp = levels.__array_namespace__()
    grown = xp.clip(levels + growth, 0, ALMOST_FAILED)
    if scenario.has_shocks:
        grown = _with_shocks(scenario, shock_counts(scenario, grown), grown)
    return xp.where(levels + peak >= 1, 1, grown)


def readings(scenario: Scenario, levels: Array, noise: Array) -> Array:
    """What the gauges show: y + σ·ε, kept below the threshold while the component works."""
    if not scenario.noisy:
        return levels
    xp = levels.__array_namespace__()
    blurred = xp.clip(levels + gauge_noise(scenario).astype(np.float32) * noise, 0, ALMOST_FAILED)
    return xp.where(levels < 1, blurred, 1).astype(np.float32)


def checkpoints(scenario: Scenario, count: int) -> np.ndarray:
    """The numbers of sub-steps that cut a period into `count` even slices, or one for each."""
    steps = len(scenario.substep_lengths)
    count = min(count, steps)
    return np.ceil(np.arange(1, count + 1) * steps / count).astype(int)


def downtime_costs(scenario: Scenario, count: int) -> np.ndarray:
    """The cost of a system failure in each slice of `checkpoints`: the mean over its sub-steps."""
    by_step = scenario.downtime_cost(scenario.substep_ends)
    bounds = np.append(0, checkpoints(scenario, count))
    return np.add.reduceat(by_step, bounds[:-1]) / np.diff(bounds)


def _with_shocks(scenario: Scenario, shocks: Array, levels: Array) -> Array:
    """`levels`, with shocks / L in the place of each component that wears by whole shocks."""
    xp, limits = levels.__array_namespace__(), scenario.shock_limits
    # The divisor is L. Written as a constant, JAX would multiply by a rounded 1 / L.
    divisor = xp.maximum(np.maximum(limits, 1), shocks)
    return xp.where(limits > 0, shocks / divisor, levels)
