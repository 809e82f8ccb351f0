"""Section 4.3: the copula's family and Kendall's tau."""

from collections.abc import Callable

from cbm_gym.model.paper_cases import COPULAS, TAUS
from cbm_gym.studies.claims.comparisons import (
    cost_rises,
    in_every_case,
    on_intervals,
    shape_rises,
    together,
    uncropped,
)
from cbm_gym.studies.claims.findings import Case, Cases, Criterion, claims
from cbm_gym.studies.claims.ranges import (
    Check,
    Range,
    all_of,
    at_least,
    least,
    mean,
    most,
    positive,
    rising,
    within,
)
from cbm_gym.studies.moments import tail_dependence

LIGHT, HEAVY = ("clayton", "frank"), ("gumbel", "normal", "t")  # the paper's two groups
TAU_ENDS = [(f"{family}-{TAUS[0]}", f"{family}-{TAUS[-1]}") for family in COPULAS]
AT_ENDS = f" at tau {TAUS[0]} and {TAUS[-1]}"


def _heavy_above_light(measure: str, figure: Callable[[Case], Range]) -> Criterion:
    def at_tau(cases: Cases, tau: float) -> Check:
        light = most(figure(cases[f"{name}-{tau}"]) for name in LIGHT)
        heavy = least(figure(cases[f"{name}-{tau}"]) for name in HEAVY)
        return rising({f"tau {tau}, the two": light, "the three": heavy})

    measure += ": highest of the two, lowest of the three"
    return Criterion(measure, lambda cases: all_of(at_tau(cases, tau) for tau in TAUS))


def _mean_cost_rises(*names: str) -> Criterion:
    def check(cases: Cases) -> Check:
        return rising({name: mean(cases[f"{name}-{tau}"].cost for tau in TAUS) for name in names})

    return Criterion("Total cost, averaged over tau", check, from_optima=True)


def _cost_follows_dependence(cases: Cases) -> Check:
    ranked = sorted(cases.values(), key=lambda case: case.surviving_tau.value)
    halves = {"lower half": ranked[: len(ranked) // 2], "upper half": ranked[len(ranked) // 2 :]}
    return rising({name: mean(case.cost for case in half) for name, half in halves.items()})


def _upper_tails(cases: Cases) -> Check:
    return all_of(
        positive(name, Range.around(tail_dependence(cases[f"{name}-0.5"].scenario.copula)[1]))
        for name in HEAVY
    )


def _like_a_square(cases: Cases) -> Check:
    labels = "gumbel-0.9", "t-0.9"
    return all_of(at_least(label, cases[label].shape("squareness"), 90) for label in labels)


CLAIMS = claims("4.3", "copula", {
    "Gumbel, normal and t keep more dependence than Clayton and Frank": _heavy_above_light(
        "Kendall's tau of the levels at time 1.2", lambda case: case.surviving_tau
    ),
    "Gumbel, normal and t have upper tail dependence":
        Criterion("Upper coefficient at tau 0.5; above 0", _upper_tails),
    "The best interval stays between 0.9 and 1.2 for every copula and tau":
        on_intervals(in_every_case(lambda label, case: within(label, case.interval, 0.9, 1.2))),
    "For every copula the cost tends to rise with tau":
        together((cost_rises(*ends) for ends in TAU_ENDS), AT_ENDS),
    "On average the cost rises in the order Clayton, Frank, normal, t":
        _mean_cost_rises("clayton", "frank", "normal", "t"),
    "On average Gumbel costs more than t": _mean_cost_rises("t", "gumbel"),
    "The cost is higher where more dependence survives": Criterion(
        "Mean total cost of the cases, ranked by tau at time 1.2", _cost_follows_dependence,
        from_optima=True,
    ),
    "For every copula the thresholds get squarer with tau":
        together((shape_rises("squareness", *ends) for ends in TAU_ENDS), AT_ENDS),
    "The thresholds of Gumbel-0.9 and t-0.9 are like a square":
        Criterion("Squareness; at least 90", _like_a_square),
    "At each tau, Gumbel, normal and t give squarer thresholds than Clayton and Frank":
        _heavy_above_light("Squareness", lambda case: case.shape("squareness")),
    **uncropped("11", 6),
})  # fmt: skip
