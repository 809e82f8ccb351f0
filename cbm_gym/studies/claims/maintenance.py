"""Sections 4.4 and 4.5: imperfect maintenance, and the five costs."""

from collections.abc import Callable
from operator import attrgetter

from cbm_gym.model.paper_cases import COSTS, PERFECT_REPAIRS
from cbm_gym.studies.claims.comparisons import (
    cost_rises,
    interval_rises,
    shape_rises,
    uncropped,
)
from cbm_gym.studies.claims.findings import Case, Cases, Claim, count_either_way
from cbm_gym.studies.claims.ranges import Check, Range, all_of, at_most, rising

WORSENING = tuple(f"p = {p}" for p in reversed(PERFECT_REPAIRS))
SWING = "from the low to the high level of each cost"


def _by_p(cases: Cases) -> Cases:
    return {f"p = {label}": case for label, case in cases.items()}


def _swing(cases: Cases, cost: str, figure: Callable[[Case], Range]) -> Range:
    return abs(figure(cases[f"{cost}-high"]) - figure(cases[f"{cost}-low"]))


def _ranked(cases: Cases, figure: str, slight: tuple[str, str], high: tuple[str, str]) -> Check:
    """Whether downtime moves the figure least, the `slight` costs more and the `high` most."""
    swings = {cost: _swing(cases, cost, attrgetter(figure)) for cost in COSTS}
    orders = [("downtime", middle, top) for middle in slight for top in high]
    verdict = all_of(rising({cost: swings[cost] for cost in order}) for order in orders).verdict
    return Check(verdict, "; ".join(f"{c}: {swings[c]}" for c in ("downtime", *slight, *high)))


def _downtime_maps_alike(cases: Cases) -> Check:
    low, high = cases["downtime-low"], cases["downtime-high"]
    nodes = count_either_way(low.table("policy") != high.table("policy"), low.unsure | high.unsure)
    return at_most("share", nodes.times(100 / (cases["base"].table("policy") > 0).sum()), 10)


def _effects(cost: str, symbol: str, *, longer: bool, lower: bool) -> list[Claim]:
    """What a rise in one cost does to the interval, the thresholds and group maintenance."""
    up = (f"{cost}-low", f"{cost}-high")
    by_interval, by_shape = (up if rises else up[::-1] for rises in (longer, lower))
    opening = f"A higher {cost} cost ({symbol})"
    return [
        Claim(
            "4.5", "cost", f"{opening} {'lengthens' if longer else 'shortens'} the best interval",
            "Best interval", lambda c: interval_rises(c, *by_interval), from_optima=True,
        ),
        Claim(
            "4.5", "cost", f"{opening} {'lowers' if lower else 'raises'} the thresholds", "PM area",
            lambda c: shape_rises(c, "pm_area", *by_shape),
        ),
        Claim(
            "4.5", "cost", f"{opening} favours {'group' if lower else 'individual'} maintenance",
            "Group share", lambda c: shape_rises(c, "group_share", *by_shape),
        ),
    ]  # fmt: skip


CLAIMS = [
    Claim(
        "4.4", "repair", "The best interval tends to fall as repair gets worse",
        "Best interval at p = 0 and 1",
        lambda c: interval_rises(_by_p(c), WORSENING[-1], WORSENING[0]), from_optima=True,
    ),
    Claim(
        "4.4", "repair", "The cost rises as repair gets worse", "Total cost",
        lambda c: cost_rises(_by_p(c), *WORSENING), from_optima=True,
    ),
    Claim(
        "4.4", "repair", "Group maintenance grows as repair gets worse", "Group share",
        lambda c: shape_rises(_by_p(c), "group_share", *WORSENING),
    ),
    Claim(
        "4.4", "repair", "Worse repair gives higher thresholds", "PM area at p = 0 and 1",
        lambda c: shape_rises(_by_p(c), "pm_area", WORSENING[-1], WORSENING[0]),
    ),
    uncropped("4.4", "repair", "13", 6),
    Claim(
        "4.5", "cost",
        "The best interval is most sensitive to c_i and c_p, less to c_c and c_s, least to c_d",
        f"Change in the best interval {SWING}",
        lambda c: _ranked(c, "interval", ("corrective", "setup"), ("inspection", "preventive")),
        from_optima=True,
    ),
    Claim(
        "4.5", "cost",
        "The total cost is most sensitive to c_s and c_p, less to c_i and c_c, least to c_d",
        f"Change in the total cost {SWING}",
        lambda c: _ranked(c, "cost", ("inspection", "corrective"), ("setup", "preventive")),
        from_optima=True,
    ),
    Claim(
        "4.5", "cost", "Each cost's high level raises the total and its low level lowers it",
        "Total cost",
        lambda c: all_of(cost_rises(c, f"{cost}-low", "base", f"{cost}-high") for cost in COSTS),
        from_optima=True,
    ),
    *_effects("inspection", "c_i", longer=True, lower=True),
    *_effects("setup", "c_s", longer=True, lower=True),
    *_effects("corrective", "c_c", longer=False, lower=True),
    *_effects("preventive", "c_p", longer=False, lower=False),
    Claim(
        "4.5", "cost", "The total cost is insensitive to the downtime cost (c_d)",
        "Change from low to high, in %; at most 1",
        lambda c: at_most(
            "change", _swing(c, "downtime", attrgetter("cost")).times(100 / c["base"].cost.value), 1
        ),
        from_optima=True,
    ),
    Claim(
        "4.5", "cost", "The policy maps at the three downtime costs are very similar",
        "Nodes that differ from low to high, in % of the PM region; at most 10",
        _downtime_maps_alike,
    ),
    uncropped("4.5", "cost", "15", 6),
]  # fmt: skip
