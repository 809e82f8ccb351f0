"""A scenario as the plain arrays that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from cbm_gym.model.copulas import Copula
from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.lanes import WIDTH
from cbm_gym.model.levels import gauge_noise
from cbm_gym.model.processes import Process
from cbm_gym.model.scenario import Repair, Scenario
from cbm_gym.model.scores import Recipe, Sharing, normal_quantile, recipe
from cbm_gym.model.tables import quantile_table, score_table

# Frank's frailty is a whole number. Beyond exp(this), rounding it changes nothing in a float32.
COUNT_REACH = 14.0
MOST_COUNTED = 2.0**21
# Increments are cut off at this probability in each tail.
_RAREST = 2.0**-36

# The fields of type i4 after `sharing` are the first rows of tables.
_SYSTEM = np.dtype(
    [
        *((name, "f8") for name in ("inspection", "corrective", "setup", "preventive")),
        *((name, "i8") for name in ("spares", "crew", "steps", "padded_steps", "words")),
        *((name, "i4") for name in ("sharing", "own", "first", "second", "exp", "log", "gauge")),
        ("reach", "f4"),
        ("own_costs", "?"),
        ("noisy", "?"),
    ],
    align=True,
)
_PART = np.dtype(
    [
        *(("perfect", "u8"), ("pm_working", "f8"), ("pm_failed", "f8")),
        *(("increment", "i4"), ("repair", "i4"), ("noise", "f4"), ("monotone", "?")),
    ],
    align=True,
)


class Dynamics(NamedTuple):
    """S is the number of sub-steps, padded to whole vectors."""

    system: np.ndarray  # one _SYSTEM record
    parts: np.ndarray  # (N,) _PART records
    table: np.ndarray  # (rows, 2): all the tables, end to end
    shifts: np.ndarray  # (2 S,): rows from a part's table to that of each sub-step; then zeros
    mixing: np.ndarray  # (N, N) Cholesky factor, where the copula has a matrix
    downtime: np.ndarray  # (steps,) the cost of a system failure at each sub-step


@lru_cache(maxsize=16)
def dynamics_of(scenario: Scenario) -> Dynamics:
    """The arrays of a scenario. They are shared, so never write to them."""
    lengths = scenario.substep_lengths
    steps = len(lengths)
    padded = -(-steps // WIDTH) * WIDTH
    copula = scenario.copula
    sharing, reach, copula_tables = _copula_tables(copula)
    tables: list[np.ndarray] = []

    def add(*new: np.ndarray) -> int:
        first_row = sum(map(len, tables))
        tables.extend(new)
        return first_row

    system = np.zeros(1, _SYSTEM)
    for name, table in copula_tables.items():
        system[name] = add(table)
    for name in ("inspection", "corrective", "setup", "preventive"):
        system[name] = getattr(scenario.costs, name)
    system[["spares", "steps", "padded_steps"]] = scenario.spares, steps, padded
    system[["sharing", "reach"]] = sharing, reach
    system[["crew", "own_costs"]] = scenario.max_picks, "costs" in scenario.features
    if scenario.noisy:
        system[["noisy", "gauge"]] = True, add(quantile_table(normal_quantile))
    # A period takes half a word for each sub-step of each own and shared draw, and a word per PM.
    system["words"] = (scenario.n + 2) * padded // 2 + scenario.n

    parts = np.zeros(scenario.n, _PART)
    parts["pm_working"], parts["pm_failed"] = component_pm_costs(scenario)
    parts["noise"] = np.minimum(gauge_noise(scenario), 1e30)
    records: dict[tuple[float, Process, Repair], tuple[int, int, int, bool]] = {}
    for index, part in enumerate(scenario.expanded):
        if (wear := (part.threshold, part.process, part.repair)) not in records:
            full, final = (
                _increment_table(copula, part.process, part.threshold, float(length))
                for length in (lengths[0], lengths[-1])
            )
            records[wear] = (
                round(part.repair.perfect * 2**32),
                add(full, final, np.zeros_like(full)),
                add(_repair_table(part.repair)),
                part.process.monotone,
            )
        parts[["perfect", "increment", "repair", "monotone"]][index] = records[wear]
    shifts = np.zeros(2 * padded, np.int32)
    shifts[steps - 1] = len(full) if lengths[-1] != lengths[0] else 0
    shifts[steps:padded] = 2 * len(full)

    mixing = np.zeros((1, 1))
    if sharing == Sharing.MATRIX:
        mixing = np.linalg.cholesky(copula.correlation_matrix(scenario.n))
    return Dynamics(
        system,
        parts,
        np.concatenate(tables),
        shifts,
        np.ascontiguousarray(mixing, np.float32),
        scenario.downtime_cost(np.append(np.cumsum(lengths[:-1]), scenario.interval)),
    )


@lru_cache(maxsize=64)
def _copula_tables(copula: Copula) -> tuple[Sharing, float, dict[str, np.ndarray]]:
    parts = recipe(copula)
    tables = {name: quantile_table(getattr(parts, name)) for name in ("own", "first", "second")}
    if parts.sharing == Sharing.COUNT:
        tables["exp"] = score_table(np.exp, COUNT_REACH)
        tables["log"] = score_table(lambda count: np.log1p(np.abs(count)), MOST_COUNTED)
    return parts.sharing, _reach(parts), tables


def _reach(parts: Recipe) -> float:
    """A score beyond which both tails are rarer than any that the tables keep."""
    sizes = 2 ** np.arange(2, 40, 0.25)
    rare = [np.minimum(*parts.uniform(side * sizes)) < _RAREST for side in (1, -1)]
    return float(np.float32(sizes[np.argmax(rare[0] & rare[1])]))


@lru_cache(maxsize=256)
def _increment_table(
    copula: Copula, process: Process, threshold: float, length: float
) -> np.ndarray:
    """From a score to the increment of y / L over a sub-step of this length."""
    parts = recipe(copula)

    def increment(score: np.ndarray) -> np.ndarray:
        u, rest = (np.clip(tail, _RAREST, 1 - _RAREST) for tail in parts.uniform(score))
        return process.quantile(u, length, rest) / threshold

    return score_table(increment, _reach(parts))


@lru_cache(maxsize=256)
def _repair_table(repair: Repair) -> np.ndarray:
    """The share of its level that a component keeps after an imperfect repair: 1 − B."""
    return quantile_table(lambda u, _: betaincinv(repair.b, repair.a, u))
