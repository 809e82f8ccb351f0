"""Section 4.1: the 1-out-of-2 and 2-out-of-3 systems."""

from itertools import pairwise, permutations

import numpy as np

from cbm_gym.studies.claims.comparisons import idle_below, in_every_case, interval_is
from cbm_gym.studies.claims.findings import Case, Cases, Criterion, claims, count, count_either_way
from cbm_gym.studies.claims.ranges import Check, Range, at_most, most, rising, within
from cbm_gym.studies.shape import CM

SLICES = (1, 3, 5, 7, 9)
PROBE = (10, 6.5, 0)
ROUNDING = 1e-6  # of a value, relative to the cost
NEAR = 0.21  # two steps of 0.1 between intervals, with room for rounding


def _unimodal(name: str, case: Case) -> Check:
    wrong_way = [
        after - before if end <= case.interval.value else before - after
        for (_, before), (end, after) in pairwise(case.excess.items())
    ]
    return at_most(name, most(wrong_way), 0)


def _flat(name: str, case: Case) -> Check:
    near = (rise for at, rise in case.excess.items() if abs(at - case.interval.value) < NEAR)
    return at_most(name, most(near).times(100 / case.cost.value), 1)


def _sharp_then_slow(name: str, case: Case) -> Check:
    (first, fall), *_, (last, rise) = case.excess.items()
    best = case.interval.value
    rise, fall = rise.times(1 / max(last - best, 0.1)), fall.times(1 / max(best - first, 0.1))
    return rising({f"{name} rise": rise, "fall": fall})


def _beyond_rounding(name: str, case: Case, largest: float) -> Check:
    """A departure of the value from a property could be sampling error, but not be hidden by it."""
    low = max(largest - case.result["error"], 0)
    return at_most(name, Range(largest, low, largest), ROUNDING * case.cost.value)


def _value_symmetric(cases: Cases) -> Check:
    value = cases["1oo2"].table("value")
    return _beyond_rounding("largest", cases["1oo2"], np.abs(value - value.T).max().round(6))


def _value_rises(cases: Cases) -> Check:
    value = cases["1oo2"].table("value")
    fall = max(0.0, *(-np.diff(value, axis=axis).min() for axis in (0, 1)))
    return _beyond_rounding("largest", cases["1oo2"], round(fall, 6))


def _policy_symmetric(case: Case) -> Check:
    policy = case.table("policy")
    orders = list(permutations(range(policy.ndim)))
    differs = np.any([policy != policy.transpose(order) for order in orders], axis=0)
    unsure = np.any([case.unsure.transpose(order) for order in orders], axis=0)
    return at_most("nodes", count(differs, unsure), 0)


def _maintains_more(policy: np.ndarray, unsure: np.ndarray) -> Check:
    """Whether a step up in y1 or y2, the first two axes, never lowers the number maintained."""
    policy, unsure = (np.stack([table, table.swapaxes(0, 1)]) for table in (policy, unsure))
    falls = (policy[:, 1:] < policy[:, :-1]) & (policy[:, 1:] != CM)
    return at_most("steps", count(falls, unsure[:, 1:] | unsure[:, :-1]), 0)


def _slices_maintain_more(cases: Cases) -> Check:
    case = cases["2oo3"]
    slices = [case.node(level) for level in SLICES]
    return _maintains_more(case.table("policy")[..., slices], case.unsure[..., slices])


def _region_grows(cases: Cases) -> Check:
    case = cases["2oo3"]
    region, unsure = case.table("policy") > 0, case.unsure
    sizes = [count_either_way(region[..., at], unsure[..., at]) for at in map(case.node, SLICES)]
    return rising({f"y3 = {level}": size for level, size in zip(SLICES, sizes, strict=True)})


def _probe(cases: Cases) -> Check:
    case = cases["2oo3"]
    nodes = tuple(np.transpose(list(permutations(map(case.node, PROBE)))))
    states = count_either_way(case.table("policy")[nodes] == 1, case.unsure[nodes])
    return within("states", states, 6, 6)


_UNIMODAL = Criterion("Largest step the wrong way; at most 0", in_every_case(_unimodal))

CLAIMS = claims("4.1.1", "base", {
    "The best interval of the 1-out-of-2 system is 1.2": interval_is("1oo2", 1.2),
    "The total cost of both base systems is unimodal in the interval": _UNIMODAL,
})  # fmt: skip

CLAIMS += claims("4.1.1", None, {
    "The total cost is unimodal in every later study too": _UNIMODAL,
    "The total cost is flat near the best interval, in every study": Criterion(
        "Largest rise within 0.2 of the best interval, in %; at most 1", in_every_case(_flat)
    ),
    "The total cost falls sharply and then rises slowly, in every study":
        Criterion("Mean slope on each side of the best interval", in_every_case(_sharp_then_slow)),
})  # fmt: skip

CLAIMS += claims("4.1.1", "base", {
    "The value is symmetric": Criterion("Difference of V(y1, y2) from V(y2, y1)", _value_symmetric),
    "The value does not decrease in either level":
        Criterion("Fall between neighbouring nodes", _value_rises),
    "The policy is symmetric": Criterion(
        "Nodes that differ from their mirror image", lambda c: _policy_symmetric(c["1oo2"])
    ),
    "Doing nothing is best while one component's level is low":
        Criterion("Nodes with PM and a level below 5", lambda c: idle_below("nodes", c["1oo2"], 5)),
    "As both levels grow, the action goes from nothing to PM1 to PM2": Criterion(
        "Steps up in a level that lower the number maintained",
        lambda c: _maintains_more(c["1oo2"].table("policy"), c["1oo2"].unsure),
    ),
})  # fmt: skip

CLAIMS += claims("4.1.2", "base", {
    "The best interval of the 2-out-of-3 system is 1.4": interval_is("2oo3", 1.4),
    "Its policy is the same under every permutation of the levels": Criterion(
        "Nodes that differ from a permutation of them", lambda c: _policy_symmetric(c["2oo3"])
    ),
    "The action at (10, 6.5, 0) and its permutations is PM1":
        Criterion("States of the six with PM1", _probe),
    "At a fixed y3, more components are maintained as y1 and y2 grow": Criterion(
        "Steps up in the five slices that lower the number maintained", _slices_maintain_more
    ),
    "The PM region grows with y3": Criterion("Nodes with PM in each slice", _region_grows),
})  # fmt: skip
