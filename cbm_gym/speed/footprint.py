"""Start-up times and memory, each measured in a fresh interpreter."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np

from cbm_gym.speed.stepping import with_size
from cbm_gym.speed.timing import Row, interleaved, new_row, timer

_FIRST_STEP = (
    "import gymnasium, cbm_gym; env = gymnasium.make('CBM-1oo2-v0'); env.reset(); env.step(0)"
)


def start_up(rounds: int) -> list[Row]:
    def compile_afresh() -> None:
        with tempfile.TemporaryDirectory() as empty_cache:
            run_python("-c", _FIRST_STEP, NUMBA_CACHE_DIR=empty_cache)

    jobs: dict[str, Callable[[], object]] = {
        "Import and first step, kernels cached": lambda: run_python("-c", _FIRST_STEP),
        "cbm-gym --help": lambda: run_python("-m", "cbm_gym", "--help"),
        "Import, first compilation and first step": compile_afresh,
    }
    times = interleaved([timer(job) for job in jobs.values()], min(rounds, 5))
    return [new_row(name, samples, unit=" s") for name, samples in zip(jobs, times, strict=True)]


def memory(rounds: int) -> list[Row]:
    """Peak memory hardly varies, so each figure is measured once whatever `rounds` says."""
    if sys.platform != "linux":
        return [new_row("Memory", detail="measured on Linux only")]
    sizes = ((100, 10_000), (100, 100_000), (1000, 10_000))
    base, copies, components = (_growth(n, (1, 1), (count, 1)) for n, count in sizes)
    growth = _growth(2, (1000, 1000), (1000, 100_000))
    detail = f"over {base:.0f} MB for 10,000 copies at N = 100"
    return [
        new_row("Growth of peak memory from 10^6 to 10^8 steps", [growth], unit=" MB"),
        new_row("Memory at ten times the copies", [copies / base], detail=detail),
        new_row("Memory at ten times the components", [components / base], detail=detail),
    ]


def peak_megabytes(n: int, copies: int, steps: int) -> float:
    """This process's peak memory on Linux after a run."""
    envs = gymnasium.make_vec("CBM-v0", copies, scenario=with_size(n))
    envs.reset(seed=0)
    for step in range(1, steps + 1):
        envs.step(np.full(copies, step % 3))
    return own_peak_megabytes()


def own_peak_megabytes() -> float:
    """This process's peak memory on Linux. getrusage would count its parent's too."""
    status = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def _growth(n: int, *runs: tuple[int, int]) -> float:
    """What the second run, of (copies, steps), adds to the peak memory of the first."""
    script = f"from {__name__} import *\nfor run in {runs}: print(peak_megabytes({n}, *run))"
    before, after = map(float, run_python("-c", script).split())
    return after - before


def run_python(*arguments: str, **variables: str) -> str:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout
