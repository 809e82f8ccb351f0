"""What a scenario needs and readings cannot tell: the user's values, or else placeholders.

A value goes by its key in the scenario file, as in "k" or "costs.setup".
"""

from collections.abc import Mapping
from dataclasses import fields
from statistics import median

from cbm_gym.model.records import tidy_keys
from cbm_gym.model.scenario import Costs, Repair
from cbm_gym.support.checks import choice, number
from cbm_gym.support.formatting import to_digits

Values = dict[str, float]

# Placeholders keep about the proportions of the paper's systems, whatever the units.
_INTERVAL_IN_LIVES, _DISCOUNT_PER_LIFE = 0.15, 0.08


def given_values(costs: object, repair: object, **scalars: float | None) -> Values:
    """The user's values. `costs` and `repair` are the model's records, or dicts of some fields."""
    given = dict(scalars)
    for name, values, record in (("costs", costs, Costs), ("repair", repair, Repair)):
        keys = [field.name for field in fields(record)]
        values = vars(values) if isinstance(values, record) else values or {}
        for key, value in tidy_keys(values, name).items():
            given[f"{name}.{choice(f'a key of {name}', key, keys)}"] = value
    return {key: number(key, own, at_least=0) for key, own in given.items() if own is not None}


def placeholders_for(given: Values, n: int, life: float) -> Values:
    """The values that are still needed for `n` components of this mean life."""
    costs = {
        "costs.inspection": 0.05 * n,
        "costs.corrective": max(15, 5 * n),
        "costs.downtime": 8 * max(n, 2) / life,
        "costs.setup": 1,
        "costs.preventive": 1,
    }
    # Any costs that the user gave set the currency of the others.
    money = median([given[key] / costs[key] for key in costs if given.get(key)] or [1])
    usual = {"interval": _INTERVAL_IN_LIVES * life, "discount_rate": _DISCOUNT_PER_LIFE / life}
    usual |= {key: money * cost for key, cost in costs.items()}
    usual = {key: to_digits(value, 2) for key, value in usual.items()}
    # One component leaves no choice of K, and a repair that is always perfect needs no a or b.
    usual |= {"k": n, "repair.perfect": 1} if n > 1 else {"repair.perfect": 1}
    if given.get("repair.perfect", 1) < 1:
        usual |= {"repair.a": 1, "repair.b": 1}
    return {key: value for key, value in usual.items() if key not in given}


def section(values: Mapping[str, float], name: str) -> Values:
    """The values whose keys start with `name` and a dot, without that start."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}
