"""Run the groups of measurements, and lay their rows out as a table."""

import math
import os
import platform
from collections.abc import Mapping, Sequence
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from cbm_gym.speed.timing import figure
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


def measure(groups: Sequence[str], rounds: int, path: PathLike) -> dict[str, Any]:
    """Measure on one core, writing `path` anew after each group."""
    from threadpoolctl import threadpool_limits

    groups = [choice("--only", group, GROUPS) for group in groups]
    rounds = whole("--rounds", rounds, at_least=1)
    results = {"kind": "speed", "format": FORMAT, "machine": _machine(), "ratios": []}
    rows: list[dict[str, Any]] = []
    for group in (bar := progress(groups, unit="group")):
        bar.set_description(group)
        module, function = GROUPS[group].split(".")
        run = getattr(import_module(f"{__package__}.{module}"), function)
        with threadpool_limits(1):
            rows += [{"group": group} | row.to_dict() for row in run(rounds)]
        results["ratios"] = rows
        write_json(path, results)
    return results


def table(results: Mapping[str, Any]) -> str:
    """The results as Markdown, to paste into docs/methods/performance.md."""
    rows = [("What", "Median (range)", "Behind it"), *map(_cells, results["ratios"])]
    machine = results["machine"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    hardware = f"{machine['cpu']}, {machine['cores']} cores"
    return f"{markdown_table(rows, range(3))}\n\n{hardware}. {versions}."


def _cells(row: Mapping[str, Any]) -> tuple[str, ...]:
    value = "missing" if row["median"] is None else figure(row["median"]) + row["unit"]
    if row["lower_limit"]:
        value = f"more than {math.floor(row['low'])}{row['unit']}"
    elif len(row["samples"]) > 1:
        value += f" ({figure(row['low'])} to {figure(row['high'])})"
    return row["name"], value, row["detail"]


def _machine() -> dict[str, Any]:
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
