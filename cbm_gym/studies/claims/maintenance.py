"""Sections 4.4 and 4.5: imperfect maintenance, and the five costs."""

from typing import Literal

from cbm_gym.model.paper_cases import COSTS, PERFECT_REPAIRS
from cbm_gym.studies.claims.comparisons import (
    cost_rises,
    interval_rises,
    shape_rises,
    together,
    uncropped,
)
from cbm_gym.studies.claims.findings import Cases, Criterion, claims, count_either_way
from cbm_gym.studies.claims.ranges import Check, Range, all_of, at_most, rising

WORSENING = tuple(f"p = {p}" for p in reversed(PERFECT_REPAIRS))
Optimum = Literal["interval", "cost"]  # the two figures of a case


def _by_p(criterion: Criterion, where: str = "") -> Criterion:
    """`criterion` on cases that are named as in "p = 0.5". `where` adds words to its measure."""
    return criterion._replace(
        measure=criterion.measure + where,
        check=lambda cases: criterion.check({f"p = {p}": case for p, case in cases.items()}),
    )


def _swing(cases: Cases, cost: str, figure: Optimum) -> Range:
    return abs(getattr(cases[f"{cost}-high"], figure) - getattr(cases[f"{cost}-low"], figure))


def _ranked(figure: Optimum, slight: tuple[str, str], high: tuple[str, str]) -> Criterion:
    """Whether downtime moves the figure least, the `slight` costs more and the `high` most."""

    def check(cases: Cases) -> Check:
        swings = {cost: _swing(cases, cost, figure) for cost in ("downtime", *slight, *high)}
        orders = [("downtime", middle, top) for middle in slight for top in high]
        verdict = all_of(rising({cost: swings[cost] for cost in order}) for order in orders).verdict
        return Check(verdict, "; ".join(f"{cost}: {swing}" for cost, swing in swings.items()))

    name = "best interval" if figure == "interval" else "total cost"
    measure = f"Change in the {name} from the low to the high level of each cost"
    return Criterion(measure, check, from_optima=True)


def _downtime_matters_little(cases: Cases) -> Check:
    change = _swing(cases, "downtime", "cost").times(100 / cases["base"].cost.value)
    return at_most("change", change, 1)


def _downtime_maps_alike(cases: Cases) -> Check:
    low, high = cases["downtime-low"], cases["downtime-high"]
    nodes = count_either_way(low.table("policy") != high.table("policy"), low.unsure | high.unsure)
    return at_most("share", nodes.times(100 / (cases["base"].table("policy") > 0).sum()), 10)


def _effects(cost: str, symbol: str, *, longer: bool, lower: bool) -> dict[str, Criterion]:
    """What a rise in one cost does to the interval, the thresholds and group maintenance."""
    up = (f"{cost}-low", f"{cost}-high")
    by_interval, by_shape = (up if rises else up[::-1] for rises in (longer, lower))
    opening = f"A higher {cost} cost ({symbol})"
    return {
        f"{opening} {'lengthens' if longer else 'shortens'} the best interval":
            interval_rises(*by_interval),
        f"{opening} {'lowers' if lower else 'raises'} the thresholds":
            shape_rises("pm_area", *by_shape),
        f"{opening} favours {'group' if lower else 'individual'} maintenance":
            shape_rises("group_share", *by_shape),
    }  # fmt: skip


CLAIMS = claims("4.4", "repair", {
    "The best interval tends to fall as repair gets worse":
        _by_p(interval_rises("p = 0", "p = 1"), " at p = 0 and 1"),
    "The cost rises as repair gets worse": _by_p(cost_rises(*WORSENING)),
    "Group maintenance grows as repair gets worse": _by_p(shape_rises("group_share", *WORSENING)),
    "Worse repair gives higher thresholds":
        _by_p(shape_rises("pm_area", "p = 0", "p = 1"), " at p = 0 and 1"),
    **uncropped("13", 6),
})  # fmt: skip

CLAIMS += claims("4.5", "cost", {
    "The best interval is most sensitive to c_i and c_p, less to c_c and c_s, least to c_d":
        _ranked("interval", ("corrective", "setup"), ("inspection", "preventive")),
    "The total cost is most sensitive to c_s and c_p, less to c_i and c_c, least to c_d":
        _ranked("cost", ("inspection", "corrective"), ("setup", "preventive")),
    "Each cost's high level raises the total and its low level lowers it":
        together(cost_rises(f"{cost}-low", "base", f"{cost}-high") for cost in COSTS),
    **_effects("inspection", "c_i", longer=True, lower=True),
    **_effects("setup", "c_s", longer=True, lower=True),
    **_effects("corrective", "c_c", longer=False, lower=True),
    **_effects("preventive", "c_p", longer=False, lower=False),
    "The total cost is insensitive to the downtime cost (c_d)": Criterion(
        "Change from low to high, in %; at most 1", _downtime_matters_little, from_optima=True
    ),
    "The policy maps at the three downtime costs are very similar": Criterion(
        "Nodes that differ from low to high, in % of the PM region; at most 10",
        _downtime_maps_alike,
    ),
    **uncropped("15", 6),
})  # fmt: skip
