"""What a scenario needs and readings cannot tell: the user's values, or marked stand-ins."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from statistics import median
from typing import Any

from cbm_gym.model.records import tidy_keys
from cbm_gym.model.scenario import Costs, Repair
from cbm_gym.support.checks import choice, number


@dataclass(frozen=True)
class Plant:
    """The user's values, under the keys of the scenario file ("k", "costs.setup", ...)."""

    given: dict[str, Any]

    @classmethod
    def of(cls, costs: Any, repair: Any, **scalars: Any) -> "Plant":
        """`costs` and `repair` are the model's records, or dicts of some of their fields."""
        given = dict(scalars)
        for table, values, record in (("costs", costs, Costs), ("repair", repair, Repair)):
            names = [field.name for field in fields(record)]
            values = vars(values) if isinstance(values, record) else values or {}
            for key, value in tidy_keys(values, table).items():
                given[f"{table}.{choice(f'a key of {table}', key, names)}"] = value
        given = {key: value for key, value in given.items() if value is not None}
        for key, value in given.items():
            number(key, value, at_least=0)
        return cls(given)

    def completed(self, n: int, life: float) -> tuple[dict[str, Any], tuple[str, ...]]:
        """Every value for `n` components of this mean life, and the keys of the placeholders.

        Placeholders keep the proportions of the paper's systems, whatever the units.
        """
        costs = {
            "costs.inspection": 0.05 * n,
            "costs.corrective": max(15, 5 * n),
            "costs.downtime": 8 * max(n, 2) / life,
            "costs.setup": 1,
            "costs.preventive": 1,
        }
        money = median(
            [self.given[key] / costs[key] for key in costs if self.given.get(key)] or [1]
        )
        usual = {"interval": 0.15 * life, "discount_rate": 0.08 / life}
        usual |= {key: money * cost for key, cost in costs.items()}
        values = {key: two_digits(value) for key, value in usual.items()}
        values |= {"k": n, "repair.perfect": 1.0, "repair.a": 1.0, "repair.b": 1.0}
        # One component leaves no choice of K, and a repair that is always perfect needs no a or b.
        settled = {"k"} if n == 1 else set()
        if self.given.get("repair.perfect", 1) == 1:
            settled |= {"repair.a", "repair.b"}
        return values | self.given, tuple(
            key for key in values if key not in self.given and key not in settled
        )


def table(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The values whose keys start with `name` and a dot, without that start."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}


def two_digits(value: float) -> float:
    """`value` rounded to two significant digits."""
    return float(f"{value:.2g}")
