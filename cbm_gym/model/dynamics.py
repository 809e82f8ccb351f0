"""A scenario as the plain arrays that the kernels read."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from cbm_gym.model.copulas import Copula
from cbm_gym.model.costs import component_pm_costs
from cbm_gym.model.lanes import WIDTH
from cbm_gym.model.latents import Recipe, Sharing, normal_quantile, recipe
from cbm_gym.model.levels import gauge_noise
from cbm_gym.model.processes import Process
from cbm_gym.model.quantile_tables import latent_table, quantile_table
from cbm_gym.model.scenario import Repair, Scenario

# Frank's frailty is a whole number. Beyond exp(this), rounding it changes nothing in a float32.
COUNT_REACH = 14.0
MOST_COUNTED = 2.0**21
# Added to a peak of whole shocks, so that rounding never keeps level + peak below 1 at a failure.
SHOCK_MARGIN = np.float32(2**-22)
# Increments are cut off at this probability in each tail.
_RAREST = 2.0**-36
_HALVINGS = 80  # take a bisection from the widest reach, 2^40, to far below a float32's last digit

# The fields of type i4 after `sharing` are the first rows of tables.
_SYSTEM = np.dtype(
    [
        *((name, "f8") for name in ("inspection", "corrective", "setup", "preventive")),
        *((name, "i8") for name in ("spares", "crew", "steps", "padded_steps", "words")),
        *((name, "i4") for name in ("sharing", "own", "first", "second", "exp", "log", "gauge")),
        ("reach", "f4"),  # of the tables of increments, on either side of a latent of 0
        ("direction", "f4"),  # 1 if a higher latent means more wear, and otherwise -1
        ("has_shocks", "?"),
        ("own_costs", "?"),
        ("noisy", "?"),
    ],
    align=True,
)
_COMPONENT = np.dtype(
    [
        *(("perfect", "u8"), ("pm_working", "f8"), ("pm_failed", "f8")),
        *(("increment", "i4"), ("repair", "i4"), ("noise", "f4"), ("monotone", "?")),
        *(("shock_limit", "f4"), ("cuts", "i4")),  # 0 for continuous wear; see `_shock_cuts`
    ],
    align=True,
)


class Dynamics(NamedTuple):
    """S is the number of sub-steps, padded to whole vectors."""

    system: np.ndarray  # one _SYSTEM record
    components: np.ndarray  # (N,) _COMPONENT records
    table: np.ndarray  # (rows, 2): all the tables, end to end
    shifts: np.ndarray  # (2 S,): rows from a component's table to that of each sub-step; then zeros
    mixing: np.ndarray  # (N, N) Cholesky factor, where the copula has a matrix
    downtime: np.ndarray  # (steps,) the cost of a system failure at each sub-step


@lru_cache(maxsize=16)
def dynamics_of(scenario: Scenario) -> Dynamics:
    """The arrays of a scenario. They are shared, so never write to them."""
    lengths = scenario.substep_lengths
    steps = len(lengths)
    padded = math.ceil(steps / WIDTH) * WIDTH
    copula = scenario.copula
    sharing, reach, copula_tables = _copula_tables(copula)
    tables: list[np.ndarray] = []

    def add(*new: np.ndarray) -> int:
        """Append tables, and return the row at which they begin."""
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
    system[["direction", "has_shocks"]] = _direction(recipe(copula)), scenario.has_shocks
    if scenario.noisy:
        system[["noisy", "gauge"]] = True, add(quantile_table(normal_quantile))
    # A period takes half a word for each sub-step of each own and shared draw, and a word per PM.
    system["words"] = (scenario.n + 2) * padded // 2 + scenario.n

    components = np.zeros(scenario.n, _COMPONENT)
    components["pm_working"], components["pm_failed"] = component_pm_costs(scenario)
    components["noise"] = np.minimum(gauge_noise(scenario), 1e30)
    components["shock_limit"] = scenario.shock_limits
    first_and_last = float(lengths[0]), float(lengths[-1])
    records: dict[tuple[float, Process, Repair], tuple[int, int, int, int, bool]] = {}
    rows_per_table = 0
    for index, each in enumerate(scenario.expanded):
        process, threshold, repair = each.process, each.threshold, each.repair
        if (key := (threshold, process, repair)) not in records:
            if process.discrete:
                cuts = _shock_cuts(copula, process, threshold, first_and_last)
                first_row, cut_count = add(cuts), len(cuts)
            else:
                full, last = (
                    _increment_table(copula, process, threshold, h) for h in first_and_last
                )
                # The third table gives the sub-steps that only pad a vector an increment of 0.
                first_row, cut_count = add(full, last, np.zeros_like(full)), 0
                rows_per_table = len(full)
            perfect, repair_row = round(repair.perfect * 2**32), add(_repair_table(repair))
            records[key] = (first_row, cut_count, perfect, repair_row, process.monotone)
        components[["increment", "cuts", "perfect", "repair", "monotone"]][index] = records[key]
    shifts = np.zeros(2 * padded, np.int32)
    shifts[steps - 1] = rows_per_table if lengths[-1] != lengths[0] else 0
    shifts[steps:padded] = 2 * rows_per_table

    mixing = np.zeros((1, 1))
    if sharing == Sharing.MATRIX:
        mixing = np.linalg.cholesky(copula.correlation_matrix(scenario.n))
    return Dynamics(
        system,
        components,
        np.concatenate(tables),
        shifts,
        np.ascontiguousarray(mixing, np.float32),
        scenario.downtime_cost(scenario.substep_ends),
    )


@lru_cache(maxsize=64)
def _copula_tables(copula: Copula) -> tuple[Sharing, float, dict[str, np.ndarray]]:
    sampler = recipe(copula)
    tables = {name: quantile_table(getattr(sampler, name)) for name in ("own", "first", "second")}
    if sampler.sharing == Sharing.COUNT:
        tables["exp"] = latent_table(np.exp, COUNT_REACH)
        tables["log"] = latent_table(lambda count: np.log1p(np.abs(count)), MOST_COUNTED)
    return sampler.sharing, _reach(sampler), tables


def _reach(sampler: Recipe) -> float:
    """A latent beyond which both tails are rarer than any that the tables keep."""
    sizes = 2 ** np.arange(2, 40, 0.25)
    rare = [np.minimum(*sampler.uniform(side * sizes)) < _RAREST for side in (1, -1)]
    return float(np.float32(sizes[np.argmax(rare[0] & rare[1])]))


@lru_cache(maxsize=256)
def _increment_table(
    copula: Copula, process: Process, threshold: float, length: float
) -> np.ndarray:
    """From a latent to the increment of y / L over a sub-step of this length."""
    sampler = recipe(copula)

    def increment(latent: np.ndarray) -> np.ndarray:
        u, rest = (np.clip(tail, _RAREST, 1 - _RAREST) for tail in sampler.uniform(latent))
        return process.quantile(u, length, rest) / threshold

    return latent_table(increment, _reach(sampler))


def _direction(sampler: Recipe) -> float:
    low, high = sampler.uniform(np.array([-1, 1]) * _reach(sampler))[0]
    return 1.0 if high > low else -1.0


@lru_cache(maxsize=256)
def _shock_cuts(
    copula: Copula, process: Process, threshold: float, lengths: tuple[float, float]
) -> np.ndarray:
    """The quantile function of whole shocks, with a column for each of two sub-steps' lengths.

    A sub-step has more than j shocks where direction × latent is above row j. Counting such rows
    gives a whole number, which interpolation would not. Shocks past the threshold change nothing.
    """
    sampler = recipe(copula)
    shocks = np.arange(threshold)
    shocks = shocks[process.sf(shocks, lengths[0]) > _RAREST, None]
    below, above = process.cdf(shocks, np.array(lengths)), process.sf(shocks, np.array(lengths))
    cuts, reach, direction = np.zeros_like(above), _reach(sampler), _direction(sampler)
    for halving in range(1, _HALVINGS):
        u, rest = sampler.uniform(direction * cuts)
        too_low = np.where(above < 0.5, rest > above, u < below)
        cuts += np.where(too_low, reach, -reach) / 2**halving
    return cuts.astype(np.float32)


@lru_cache(maxsize=256)
def _repair_table(repair: Repair) -> np.ndarray:
    """The share of its level that a component keeps after an imperfect repair: 1 − B."""
    return quantile_table(lambda u, _: betaincinv(repair.b, repair.a, u))
