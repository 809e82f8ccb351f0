"""The scenarios `drawn-SEED`: random systems that are small enough to solve exactly.

Published results depend on this definition, so it must never change. Every choice is a hash of the
seed and the choice's name, and every number is rounded, so no library or platform can move it.
"""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cbm_gym.model.processes import PROCESSES
from cbm_gym.model.records import to_table
from cbm_gym.model.scenario import Scenario

# N, and whether the components are unlike. Any ten seeds in a row hold all of these.
_SIZES = [(n, True) for n in (2, 2, 3, 3)] + [(n, False) for n in (2, 3, 4, 4, 5, 6)]
# In rising order of how often large jumps come together. The solver for N > 3 is less accurate
# for the last ones, so larger systems draw from the first few only.
_COPULAS = ("independence", "clayton", "frank", "normal", "gumbel", "t")
_COPULAS_BY_SIZE = {2: _COPULAS, 3: _COPULAS, 4: _COPULAS[:4], 5: _COPULAS[:4], 6: _COPULAS[:3]}
# The least standard deviation of a period's growth over L, by N. A larger system is solved on a
# coarser grid, which cannot resolve steadier wear.
_LEAST_DEVIATION = {2: 0, 3: 0.065, 4: 0.065, 5: 0.09, 6: 0.1}
Option = TypeVar("Option")


@dataclass(frozen=True)
class _Draws:
    key: str

    def uniform(self, name: str, low: float = 0, high: float = 1) -> float:
        digest = hashlib.sha256(f"{self.key} {name}".encode()).digest()
        return low + (high - low) * int.from_bytes(digest[:6], "big") / 2**48

    def log_uniform(self, name: str, low: float, high: float) -> float:
        return low * (high / low) ** self.uniform(name)

    def one_of(self, name: str, options: Sequence[Option]) -> Option:
        return options[int(self.uniform(name) * len(options))]

    def happens(self, name: str, probability: float) -> bool:
        return self.uniform(f"whether {name}") < probability


def drawn(seed: int) -> Scenario:
    """The system of this seed. docs/reference/drawn.md lists the ranges that it draws from.

    Times are drawn in lives, and costs in units of one PM. `share` is the interval over a life.
    """
    draw = _Draws(f"drawn-{seed}")
    life, money = draw.log_uniform("life", 0.1, 1e4), draw.log_uniform("money", 0.1, 1e5)
    n, unlike = _SIZES[seed % len(_SIZES)]
    share = draw.log_uniform("interval", 0.03 if n <= 4 else 0.06, 0.3)
    # Wiener paths multiply a solver's work, so only the first few components may have one.
    wieners = {2: 2, 3: 1 if unlike else 0, 4: 4, 5: 0, 6: 0}[n]
    components = [
        _component(_Draws(f"{draw.key} {index}"), n, life, share, unlike, index < wieners)
        for index in range(n if unlike else 1)
    ]
    if not unlike:
        components[0]["count"] = n
    elif draw.happens("own costs", 0.4):
        for index, component in enumerate(components):
            component["costs"] = {"preventive": money * draw.log_uniform(f"own {index}", 0.6, 1.6)}

    setup = draw.log_uniform("setup", 0.3, 10) if draw.happens("setup", 0.8) else 0.0
    # Unless a failure costs well above PM on everything, there is little to gain by maintaining.
    corrective = draw.log_uniform("corrective", 2.5 * (setup + n), 100)
    costs = {
        "inspection": draw.log_uniform("inspection", 0.01, 0.3) * (setup + n) * share,
        "corrective": corrective,
        "downtime": draw.log_uniform("downtime", 0.5, 5) * corrective / life,
        "setup": setup,
        "preventive": 1,
        "failed": draw.log_uniform("failed", 0.5, 3) if draw.happens("failed", 0.2) else 0.0,
    }
    copula: dict[str, Any] = {"family": draw.one_of("copula", _COPULAS_BY_SIZE[n])}
    if copula["family"] != "independence":
        copula["tau"] = draw.uniform("tau", 0.1, 0.7 if n <= 3 else 0.5)
    if copula["family"] == "t":
        copula["df"] = draw.one_of("df", range(3, 11))
    # A crew can keep up with the wear, but cannot serve everything at once.
    crews = range(math.ceil(1.5 * n * share), n) if seed % 3 == 1 else ()
    actions = ("worst", "subset", "subset", "remaining_life") if unlike else ("worst", "subset")
    table = _rounded(
        {
            "k": draw.one_of("k", range(math.ceil(n / 2), n + 1)),
            "interval": share * life,
            "discount_rate": draw.log_uniform("discount", 0.05, 0.5) / life,
            "actions": draw.one_of("actions", actions),
            "crew": draw.one_of("crew", crews) if crews else None,
            "costs": {name: money * cost for name, cost in costs.items()},
            "copula": copula,
            "components": components,
        }
    )
    return Scenario(name=draw.key, substep=table["interval"] / 16, **table)


def seed_of(name: str) -> int | None:
    """The SEED of a name drawn-SEED, or None for any other name."""
    match = re.fullmatch(r"drawn-([0-9]{1,100})", name)
    return int(match[1]) if match else None


def _component(
    draw: _Draws, n: int, life: float, share: float, unlike: bool, may_fall: bool
) -> dict[str, Any]:
    threshold = draw.log_uniform("threshold", 0.1, 1e4)
    longer = draw.log_uniform("life", 0.7, 1.4) if unlike else 1
    life, share = life * longer, share / longer
    monotone = ("gamma", "inverse_gaussian")
    family = draw.one_of("family", (*monotone, "wiener") if may_fall else monotone)
    # A life's coefficient of variation.
    spread = draw.uniform("spread", 0.15, 0.3 if family == "wiener" else 0.4)
    spread = max(spread, _LEAST_DEVIATION[n] / math.sqrt(share))
    process = PROCESSES[family].from_moments(threshold / life, (spread * threshold) ** 2 / life)
    repair = {
        "perfect": draw.uniform("perfect", 0.3, 0.9),
        "a": draw.uniform("a", 1, 4),
        "b": draw.uniform("b", 1, 2),
    }
    return {
        "threshold": threshold,
        "process": to_table(process),
        "repair": repair if draw.happens("imperfect", 0.75) else {},
    }


def _rounded(value: Any) -> Any:
    """With every float cut to three digits."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value


# The test set, whose references ship. The seeds from 1,000 to 1,999 are kept for tuning.
TEST_SET = {scenario.name: scenario for scenario in map(drawn, range(20))}
TRAINING_SEEDS = range(2000, 2**31)
# No drawn system has a longer horizon: r·δ is at least 0.05 × 0.03, less 1% for rounding.
LONGEST_HORIZON = math.ceil(math.log(1000) / (0.05 * 0.03 * 0.99))
