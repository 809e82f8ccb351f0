"""Choices near the greedy one, so that policy iteration also learns the value of the others."""

import numpy as np

from cbm_gym.model.actions import first_of
from cbm_gym.model.scenario import Scenario

# Perturbed costs only ever select counts on the lower convex hull of the costs. So a share of the
# counts is also shifted, by a Laplace variable of scale _SHIFT + _SHIFT_GROWTH·√crew.
_SHIFTED, _SHIFT, _SHIFT_GROWTH = 0.5, 0.3, 0.2
_RANDOM = 0.02  # the share of counts that are uniformly random
# With subset actions, a share of the systems has the choice for one component reversed, twice over.
_FLIPS, _FLIPPED, _FLIP_REACH = 2, 0.1, 0.1


def explored(
    scenario: Scenario,
    order: np.ndarray,
    costs: np.ndarray,
    scales: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Picks (B, N), given the `costs` of maintaining the first 0, 1, ... components of `order`.

    The cost of each pick, and that of the set-up, are perturbed by Laplace noise of these `scales`.
    """
    crew, size = scenario.max_picks, len(order)
    each, setup = rng.laplace(scale=scales, size=(size, 1, 2)).transpose(2, 0, 1)
    perturbed = costs + each * np.arange(crew + 1)
    perturbed[:, 1:] += setup
    counts = perturbed.argmin(axis=1)

    shifts = rng.laplace(scale=_SHIFT + _SHIFT_GROWTH * crew**0.5, size=size).round().astype(int)
    shifted = (counts > 0) & (rng.random(size) < _SHIFTED)
    counts = np.where(shifted, np.clip(counts + shifts, 0, crew), counts)
    counts = np.where(rng.random(size) < _RANDOM, rng.integers(crew + 1, size=size), counts)
    picks = first_of(order, counts)
    if not scenario.action_set.counted:
        for _ in range(_FLIPS):
            _flip_near_the_cut(picks, order, counts, crew, rng)
    return picks


def _flip_near_the_cut(
    picks: np.ndarray, order: np.ndarray, counts: np.ndarray, crew: int, rng: np.random.Generator
) -> None:
    rows = np.flatnonzero(rng.random(len(picks)) < _FLIPPED)
    ranks = counts[rows] + rng.laplace(scale=1 + _FLIP_REACH * crew, size=len(rows))
    picks[rows, order[rows, np.clip(ranks, 0, order.shape[1] - 1).astype(int)]] ^= True
    # A full crew makes room by dropping the last but one of its picks.
    over = rows[picks[rows].sum(axis=1) > crew]
    in_order = np.take_along_axis(picks[over], order[over], axis=1)
    picks[over, order[over, (in_order.cumsum(axis=1) == crew).argmax(axis=1)]] = False
