"""Draws for solvers: whole paths, which serve every starting level, and repairs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbm_gym.model import kernels
from cbm_gym.model.dynamics import dynamics_of
from cbm_gym.model.lanes import GOLDEN
from cbm_gym.model.scenario import Scenario
from cbm_gym.model.streams import Seed, new_streams, vine_latents

_CHUNK = 2**22  # component sub-steps between two moments to interrupt


class Paths(NamedTuple):
    """Growth of y / L since the period began, and its running maximum: (count, steps, N) each."""

    growth: np.ndarray
    peak: np.ndarray


def sample_paths(
    scenario: Scenario, count: int, seed: Seed, steps: ArrayLike | None = None
) -> Paths:
    """`count` periods, recorded after each of the given numbers of sub-steps (by default, all).

    They are the first periods of a `Simulator` with the same seed.
    """
    model = dynamics_of(scenario)
    total = len(model.downtime)
    steps = np.arange(1, total + 1) if steps is None else np.array(steps, np.int64, ndmin=1)
    if steps.min() < 1 or steps.max() > total:
        raise ValueError(f"steps run from {steps.min()} to {steps.max()}; a period has {total}")
    growth, peak = np.empty((2, count, len(steps), scenario.n), np.float32)
    streams, work = new_streams(seed, count), kernels.scratch(model)
    chunk = 1 + _CHUNK // (total * scenario.n)
    for first in range(0, count, chunk):
        rows = slice(first, first + chunk)
        vine = vine_latents(scenario, model, streams[rows])
        kernels.trace(model, work, vine, streams[rows], steps, growth[rows], peak[rows])
    return Paths(growth, peak)


def kept_fractions(scenario: Scenario, count: int, seed: Seed) -> np.ndarray:
    """(count, N): the share of its level that PM leaves each component, in the same periods."""
    model = dynamics_of(scenario)
    words_before = int(model.system["words"][0]) - scenario.n
    starts = new_streams(seed, count)
    repairs = starts + np.uint64(words_before * GOLDEN % 2**64)
    kept = np.empty((count, scenario.n), np.float32)
    kernels.kept_fractions(model, np.column_stack([starts, repairs]), kept)
    return kept
