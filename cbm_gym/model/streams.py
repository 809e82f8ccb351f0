"""Seeds into random streams, and the latents of a vine, which no kernel can draw."""

import numpy as np

from cbm_gym.model.dynamics import Dynamics
from cbm_gym.model.scenario import Scenario
from cbm_gym.support.checks import whole

Seed = int | np.random.SeedSequence | None
NO_LATENTS = np.zeros((0, 0, 0), np.float32)
_UNIFORMS_AT_ONCE = 2**18


def named_seed(seed: int, name: str) -> np.random.SeedSequence:
    """The seed of one use of randomness, whose draws are independent of any other name's."""
    return np.random.SeedSequence(seed, spawn_key=(int.from_bytes(name.encode()),))


def new_streams(seed: Seed, count: int) -> np.ndarray:
    """Where `count` streams start on the generator's cycle of 2^64 words.

    The starts are hashed, so neighbouring seeds share none. Stream i does not depend on `count`.
    """
    if not isinstance(seed, np.random.SeedSequence):
        seed = np.random.SeedSequence(None if seed is None else whole("seed", seed))
    return np.random.PCG64(seed).random_raw(count)


def vine_latents(scenario: Scenario, model: Dynamics, streams: np.ndarray) -> np.ndarray:
    """For a vine, the normal latents (B, N, S) of the period that starts at each position."""
    if scenario.copula.vine is None:
        return NO_LATENTS
    from scipy.special import ndtri

    steps, padded = model.system[["steps", "padded_steps"]][0]
    vine = scenario.copula.vinecop()
    latents = np.zeros((len(streams), scenario.n, padded), np.float32)
    chunk = 1 + _UNIFORMS_AT_ONCE // (steps * scenario.n)
    for first in range(0, len(streams), chunk):
        starts = streams[first : first + chunk].tolist()
        uniforms = [np.random.default_rng(start).random((steps, scenario.n)) for start in starts]
        joined = ndtri(vine.inverse_rosenblatt(np.concatenate(uniforms)))
        joined = joined.reshape(len(starts), steps, scenario.n)
        latents[first : first + chunk, :, :steps] = joined.transpose(0, 2, 1)
    return latents
