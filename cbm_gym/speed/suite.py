"""Run the groups of measurements, and lay their rows out as a table."""

import math
import os
import platform
from collections.abc import Sequence
from importlib import import_module, metadata
from pathlib import Path
from typing import TypedDict

from cbm_gym.speed.timing import Row, figure
from cbm_gym.support.checks import choice, whole
from cbm_gym.support.files import PathLike, write_json
from cbm_gym.support.formatting import markdown_table
from cbm_gym.support.progress import progress
from cbm_gym.support.version import VERSION

FORMAT = 2
# Each is a function from the number of rounds to rows, imported on use.
GROUPS = {
    "environments": "stepping.beside_peers",
    "laws": "stepping.across_distributions",
    "sizes": "stepping.across_sizes",
    "extensions": "stepping.with_crews_and_noise",
    "drawn": "drawn.speed_and_memory",
    "jax": "jax_stepping.beside_native",
    "start-up": "footprint.start_up",
    "memory": "footprint.memory",
    "iteration": "solvers.value_iteration",
    "search": "solvers.interval_search",
    "counts": "whole_shocks.beside_quantecon",
    "counts-sizes": "whole_shocks.across_sizes",
    "scoring": "scoring.shipped_agents",
    "learning": "learning.time_to_gap",
}
_LIBRARIES = (
    *("numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch"),
    *("pyvinecopulib", "quantecon", "mdpsolver", "jax"),
)


class Machine(TypedDict):
    cpu: str
    cores: int | None
    versions: dict[str, str]


class Speeds(TypedDict):
    """What `speed.json` holds."""

    kind: str
    format: int
    machine: Machine
    ratios: list[Row]


def measure(groups: Sequence[str], rounds: int, path: PathLike) -> Speeds:
    """Measure on one core, writing `path` anew after each group."""
    from threadpoolctl import threadpool_limits

    groups = [choice("--only", group, GROUPS) for group in groups]
    rounds = whole("--rounds", rounds, at_least=1)
    results = Speeds(kind="speed", format=FORMAT, machine=_machine(), ratios=[])
    for group in (bar := progress(groups, unit="group")):
        bar.set_description(group)
        module, function = GROUPS[group].split(".")
        run = getattr(import_module(f"{__package__}.{module}"), function)
        with threadpool_limits(1):
            results["ratios"] += [{"group": group} | row for row in run(rounds)]
        write_json(path, results)
    return results


def table(results: Speeds) -> str:
    """The results as Markdown, to paste into docs/methods/performance.md."""
    rows = [("What", "Median (range)", "Behind it"), *map(_cells, results["ratios"])]
    machine = results["machine"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    hardware = f"{machine['cpu']}, {machine['cores']} cores"
    return f"{markdown_table(rows, range(3))}\n\n{hardware}. {versions}."


def _cells(row: Row) -> tuple[str, ...]:
    median, low, high = row["median"], row["low"], row["high"]
    if median is None or low is None or high is None:
        value = "missing"
    elif row["lower_limit"]:
        value = f"more than {math.floor(low)}{row['unit']}"
    else:
        value = figure(median) + row["unit"]
        if len(row["samples"]) > 1:
            value += f" ({figure(low)} to {figure(high)})"
    return row["name"], value, row["detail"]


def _machine() -> Machine:
    from llvmlite.binding import get_host_cpu_name

    cpu = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        cpu = next(names, cpu).split(":")[-1].strip()
    versions = {"Python": platform.python_version(), "cbm-gym": VERSION}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "missing"
    return {"cpu": f"{cpu} ({get_host_cpu_name()})", "cores": os.cpu_count(), "versions": versions}
