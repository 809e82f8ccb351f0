"""The scenarios of the paper's sections 4.2 to 4.5, as changes to its 1-out-of-2 system.

Each keeps the base interval of 1.2, whatever its own best, so that its definition never moves.
"""

from typing import Any

from cbm_gym.model.presets import PRESETS
from cbm_gym.model.variation import Changes, changed

BASE = PRESETS["1oo2"]
COPULAS = ("clayton", "frank", "normal", "t", "gumbel")
TAUS = (0.1, 0.3, 0.5, 0.7, 0.9)
PERFECT_REPAIRS = (0, 0.25, 0.5, 0.75, 1)
COSTS = ("inspection", "corrective", "downtime", "setup", "preventive")

_Process = dict[str, Any]


def _gamma(shape: float, rate: float) -> _Process:
    return {"family": "gamma", "shape": shape, "rate": rate}


def _pairs(processes: dict[str, _Process], cases: str) -> dict[str, Changes]:
    """The case "a-b" gives component 1 process a, and component 2 process b."""
    component = BASE.to_dict()["components"][0]

    def components(first: str, second: str) -> list[dict[str, Any]]:
        if first == second:
            return [component | {"process": processes[first]}]
        return [component | {"process": processes[name], "count": 1} for name in (first, second)]

    return {case: {"components": components(*case.split("-"))} for case in cases.split()}


def _copula(family: str, tau: float) -> Changes:
    return {"copula": {"family": family, "tau": tau} | ({"df": 2} if family == "t" else {})}


_GAMMA = _gamma(25 / 9, 20 / 9)
_LEVELS = "low-low low-base low-high base-base base-high high-high"

_CHANGES: dict[str, dict[str, Changes]] = {
    "process": _pairs(  # Table 2
        {
            "wiener": {"family": "wiener", "drift": 1.25, "sigma": 0.75},
            "gamma": _GAMMA,
            "ig": {"family": "inverse_gaussian", "mean": 1.25, "shape": 125 / 36},
        },
        "wiener-wiener gamma-gamma ig-ig wiener-gamma wiener-ig gamma-ig",
    ),
    "mean": _pairs(  # Table 3
        {"low": _gamma(25 / 36, 10 / 9), "base": _GAMMA, "high": _gamma(25 / 4, 10 / 3)}, _LEVELS
    ),
    "variance": _pairs(  # Table 3
        {"low": _gamma(100 / 9, 80 / 9), "base": _GAMMA, "high": _gamma(100 / 81, 80 / 81)}, _LEVELS
    ),
    "copula": {f"{family}-{tau}": _copula(family, tau) for family in COPULAS for tau in TAUS}
    | {"independence": {"copula": {"family": "independence"}}},
    "repair": {f"{p}": {"components.repair.perfect": p} for p in PERFECT_REPAIRS},
    "cost": {  # Table 4
        f"{cost}-{level}": {f"costs.{cost}": round(factor * getattr(BASE.costs, cost), 12)}
        for cost in COSTS
        for level, factor in (("low", 0.5), ("high", 1.5))
    },
}

PAPER_CASES = {
    study: {
        case: changed(BASE, {**changes, "name": f"paper-{study}-{case}"})
        for case, changes in cases.items()
    }
    for study, cases in _CHANGES.items()
}
