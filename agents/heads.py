"""The action head, shared by the torch networks in training and by the saved NumPy agents.

From the summary of the system, a network gives a *gate* (is a set-up worth paying?) and, for
each kind of component, four weights. Those weights score every component of the kind from its
level, whether it has failed, and its rank. So the number of parameters does not grow with N.

- Counting actions: maintaining the first n components is worth the sum of their scores.
- Subset actions: each component is picked on its own score, once the gate has opened.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbm_gym.agents.features import Features

WEIGHTS_PER_KIND = 4
LEVEL_WEIGHT = 1  # Place of the level's weight among a kind's four.

Array = Any  # A NumPy array or a torch tensor: only what they have in common is used.


class Scores(NamedTuple):
    """The head's reading of a batch of systems."""

    gate: Array  # (B,)
    components: Array  # (B, N), by rank
    running: Array  # (B,), 0 where the system has failed and the action does not matter


def head_width(features: Features) -> int:
    """Return how many outputs the head takes from a network."""
    return 1 + WEIGHTS_PER_KIND * features.kind_count


def rank_term(features: Features) -> NDArray[np.float32]:
    """Return each rank as a number from 1 (picked first) to -1."""
    return np.linspace(1, -1, features.scenario.n, dtype=np.float32)


def score(
    features: Features,
    rows: Array,
    outputs: Array,
    ranks: Array,
    pick_by_kind: Callable[[Array, Array], Array],
) -> Scores:
    """Score the components of feature `rows`, given a network's `outputs` for their summaries.

    `ranks` is `rank_term` in the library of the arrays, and `pick_by_kind(weights, kinds)` that
    library's look-up of (B, 4, kinds) weights at (B, 1, N) kinds held as floats.
    """
    start, n = features.summary_width, features.scenario.n
    levels = rows[:, start : start + n]
    weights = outputs[:, 1:].reshape(-1, WEIGHTS_PER_KIND, features.kind_count)
    if features.kind_count > 1:
        weights = pick_by_kind(weights, rows[:, None, start + n : -1])
    constant, per_level, per_failure, per_rank = weights.swapaxes(0, 1)
    components = (
        constant + per_level * (4 * levels - 2) + per_failure * (levels >= 1) + per_rank * ranks
    )
    return Scores(outputs[:, 0], components, rows[:, -1])


def best_count(scores: Scores, *, additive_gate: bool) -> Array:
    """Return the number of components to maintain.

    PPO's gate is the log-odds of maintaining at all. DQN's is one term of an action's value,
    so it is added to the scores.
    """
    totals = scores.components.cumsum(1)
    count = totals.argmax(1) + 1
    if additive_gate:
        return count * ((totals + scores.gate[:, None] > 0).any(1) & (scores.running > 0))
    return count * ((scores.gate > 0) & (scores.running > 0))


def best_subset(scores: Scores) -> Array:
    """Return the likeliest pick of components by rank: at least one, if the gate is open."""
    components = scores.components
    top = components[range(len(components)), components.argmax(1)]
    opened = (scores.gate > 0) & (scores.running > 0)
    return ((components > 0) | (components == top[:, None])) & opened[:, None]
