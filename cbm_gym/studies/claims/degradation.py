"""Section 4.2: the kind of process, its mean and its variance."""

from cbm_gym.studies.claims.comparisons import (
    cost_rises,
    interval_rises,
    on_intervals,
    shape_rises,
    together,
    uncropped,
)
from cbm_gym.studies.claims.findings import Cases, Criterion, claims
from cbm_gym.studies.claims.ranges import (
    Check,
    Range,
    all_of,
    at_most,
    least,
    most,
    negated,
    positive,
    rising,
    within,
)
from cbm_gym.studies.moments import skewness_and_kurtosis

ORDER = ("low-low", "low-base", "low-high", "base-base", "base-high", "high-high")
ALIKE = ("low-low", "base-base", "high-high")
UNLIKE = ("low-base", "low-high", "base-high")
PRINTED_MOMENTS = {"wiener": (0, 0), "gamma": (1.20, 2.16), "ig": (2.01, 5.40)}
# The paper calls a best interval that moves between 0.9 and 1.2 insensitive.
INSENSITIVE_SPAN = 0.3


def _moments(cases: Cases, name: str) -> tuple[float, float]:
    return skewness_and_kurtosis(cases[f"{name}-{name}"].scenario.components[0].process)


def _table_2(cases: Cases) -> Check:
    return all_of(
        within(f"{name} {moment}", Range.around(found), printed - 0.005, printed + 0.005)
        for name, pair in PRINTED_MOMENTS.items()
        for moment, found, printed in zip(
            ("skewness", "kurtosis"), _moments(cases, name), pair, strict=True
        )
    )


def _wiener_keeps_dependence(cases: Cases) -> Check:
    others = [case.surviving_tau for label, case in cases.items() if label != "wiener-wiener"]
    wiener = cases["wiener-wiener"].surviving_tau
    return rising({"highest other": most(others), "wiener-wiener": wiener})


def _all_but_one(cases: Cases) -> Check:
    checks = {label: within(label, case.interval, 1.2, 1.2) for label, case in cases.items()}
    return all_of((checks | {"gamma-ig": negated(checks["gamma-ig"])}).values())


def _mixed_below_dearer(cases: Cases) -> Check:
    checks = []
    for label in ("wiener-gamma", "wiener-ig", "gamma-ig"):
        dearer = most(cases[f"{name}-{name}"].cost for name in label.split("-"))
        checks.append(rising({label: cases[label].cost, "dearer": dearer}))
    return all_of(checks)


def _first_is_critical(*labels: str) -> Criterion:
    def check(cases: Cases) -> Check:
        return all_of(positive(label, cases[label].shape("lean")) for label in labels)

    return Criterion("Lean towards component 1; above 0", check)


def _interval_insensitive() -> Criterion:
    def check(cases: Cases) -> Check:
        intervals = [case.interval for case in cases.values()]
        return at_most("span", most(intervals) - least(intervals), INSENSITIVE_SPAN)

    measure = f"Longest less shortest best interval; at most {INSENSITIVE_SPAN}"
    return Criterion(measure, check, from_optima=True)


CLAIMS = claims("4.2", "process", {
    "Table 2's skewness and kurtosis are 0 and 0, 1.20 and 2.16 (Gamma), 2.01 and 5.40 (IG)":
        Criterion("Closed forms at t = 1, to two decimals", _table_2),
    "Wiener-Wiener keeps the most dependence up to an inspection":
        Criterion("Kendall's tau of the levels at time 1.2", _wiener_keeps_dependence),
    "The best interval is 1.2 for all pairs but Gamma-IG": on_intervals(_all_but_one),
    "The best interval is insensitive to the kind of process": _interval_insensitive(),
    "The cost rises from Wiener-Wiener to Gamma-Gamma to IG-IG":
        cost_rises("wiener-wiener", "gamma-gamma", "ig-ig"),
    "A mixed pair is cheaper than the dearer of its two like pairs":
        Criterion("Total cost", _mixed_below_dearer, from_optima=True),
    "Wiener-IG is cheaper than Wiener-Wiener": cost_rises("wiener-ig", "wiener-wiener"),
    "Wiener-IG is cheaper than Gamma-Gamma": cost_rises("wiener-ig", "gamma-gamma"),
    "Wiener-Wiener has squarer thresholds than Gamma-Gamma and IG-IG": together(
        shape_rises("squareness", other, "wiener-wiener") for other in ("gamma-gamma", "ig-ig")
    ),
    "In a mixed pair the Wiener component is the more critical to maintain":
        _first_is_critical("wiener-gamma", "wiener-ig"),
    **uncropped("7", 6),
})  # fmt: skip

CLAIMS += claims("4.2", "mean", {
    f"With the mean, the cost rises in the order {', '.join(ORDER)}": cost_rises(*ORDER),
    "The best interval falls in that order of the means": interval_rises(*ORDER[::-1]),
    "Like components with a higher mean should be inspected more often":
        interval_rises(*ALIKE[::-1]),
    "A higher mean gives higher thresholds": shape_rises("pm_area", *ALIKE[::-1]),
    "A higher mean favours individual maintenance": shape_rises("group_share", *ALIKE[::-1]),
    "The slower component is the more critical to maintain": _first_is_critical(*UNLIKE),
    **uncropped("9 (a)", 3),
})  # fmt: skip

CLAIMS += claims("4.2", "variance", {
    "With the variance, the cost rises in the same order as with the mean": cost_rises(*ORDER),
    "The best interval is insensitive to the variance": _interval_insensitive(),
    "A higher variance gives lower thresholds": shape_rises("pm_area", *ALIKE),
    "Group maintenance grows with the variance": shape_rises("group_share", *ALIKE),
    "The steadier component is the more critical to maintain": _first_is_critical(*UNLIKE),
    **uncropped("9 (b)", 3),
})  # fmt: skip
