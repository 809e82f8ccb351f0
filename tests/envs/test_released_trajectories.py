"""A seed gives the trajectory that it gave in release 1.1, bit for bit."""

import hashlib

import gymnasium as gym
import numpy as np
import pytest

import cbm_gym
from cbm_gym import Copula

MIXED = cbm_gym.load("mixed-2oo3")
CASES = {
    **{name: {"scenario": name} for name in ("1oo2", "80oo100", "crew-40oo50", "noisy-8oo10")},
    "pooled": {"scenario": "mixed-8oo10", "pool": 256},
    "remaining-life": {"scenario": MIXED.replace(actions="remaining_life", interval=1.234)},
    "frank": {"scenario": MIXED.replace(copula=Copula("frank", tau=0.5))},
    "t": {"scenario": MIXED.replace(copula=Copula("t", tau=0.5, df=4))},
    "matrix": {"scenario": MIXED.replace(copula=Copula("normal", tau=-0.2))},
    "independence": {"scenario": MIXED.replace(copula=Copula())},
}
DIGESTS = {
    "1oo2": "bc3f978f050d2728",
    "80oo100": "72ba3e70df330cb7",
    "crew-40oo50": "ebf8e6af2feb5e0f",
    "noisy-8oo10": "4d370d3a249c6070",
    "pooled": "8af0081d2c4e9190",
    "remaining-life": "8d9fc11aa8500fd8",
    "frank": "ebe7f6deb2b06b1b",
    "t": "7fe003f53245a780",
    "matrix": "d7aca42c05a707d7",
    "independence": "c6c03355dbb39b90",
}


def digest(name):
    envs = gym.make_vec("CBM-v0", 32, horizon=25, **CASES[name])
    found = hashlib.sha256(envs.reset(seed=7)[0].tobytes())
    space, bits = envs.single_action_space, np.random.PCG64(0)
    for _ in range(60):
        words = bits.random_raw((32, *space.shape))
        # Many copies do nothing, so that some systems fail.
        actions = words % (2 if space.shape else int(space.n))
        actions[bits.random_raw(32) % 4 > 0] = 0
        observations, _, _, _, info = envs.step(actions)
        costs = [info[part] for part in ("inspection", "preventive", "corrective", "downtime")]
        found.update(observations.tobytes() + np.float32(costs).tobytes())
    return found.hexdigest()[:16]


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_released_trajectory(name):
    assert digest(name) == DIGESTS[name]
