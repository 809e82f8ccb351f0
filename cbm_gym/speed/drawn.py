"""The speed and memory of `CBM-drawn-v0`, the drawing of new systems included."""

import itertools
import sys

import numpy as np

from cbm_gym.envs import DrawnEnv, DrawnVectorEnv
from cbm_gym.model.context import SLOTS
from cbm_gym.model.loading import load
from cbm_gym.speed.footprint import own_peak_megabytes, run_python
from cbm_gym.speed.stepping import COPIES, vector_timer
from cbm_gym.speed.timing import Row, interleaved, new_row, ratio, timer

_STEPS = 2000  # in one timed run, which is nearly three episodes on average
_SYSTEMS = (400, 1200)  # By the first of these, the bounded caches of quantile tables are full.


def speed_and_memory(rounds: int) -> list[Row]:
    """Each timed run begins with a reset, and meets only systems that are new to the process."""
    envs = DrawnVectorEnv(COPIES)
    actions = np.random.default_rng(0).integers(2, size=(100, COPIES, SLOTS), dtype=np.int8)
    seeds = itertools.count()

    def run() -> None:
        envs.reset(seed=next(seeds))
        for action in itertools.islice(itertools.cycle(actions), _STEPS):
            envs.step(action)

    drawn, preset = interleaved([timer(run, _STEPS * COPIES), vector_timer(load("2oo3"))], rounds)
    sharing = f"{COPIES:,} copies, of which {envs.copies_per_system} share each system"
    rows = [ratio("Vector CBM-drawn-v0, speed over vector 2oo3", preset, drawn, detail=sharing)]
    name = "Growth of peak memory from {:,} to {:,} drawn systems".format(*_SYSTEMS)
    if sys.platform != "linux":
        return [*rows, new_row(name, detail="measured on Linux only")]
    growth = run_python("-c", f"from {__name__} import memory_growth; print(memory_growth())")
    return [*rows, new_row(name, [float(growth)], unit=" MB")]


def memory_growth() -> float:
    """What the later systems add to this process's peak memory, in megabytes."""
    env, peaks = DrawnEnv(), []
    for met in range(1, max(_SYSTEMS) + 1):
        env.reset(seed=met)
        env.step(np.ones(SLOTS))
        if met in _SYSTEMS:
            peaks.append(own_peak_megabytes())
    return peaks[-1] - peaks[0]
