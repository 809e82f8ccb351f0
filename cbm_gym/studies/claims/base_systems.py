"""Section 4.1: the 1-out-of-2 and 2-out-of-3 systems."""

from itertools import pairwise, permutations

import numpy as np

from cbm_gym.studies.claims.findings import Case, Cases, Claim, count, count_either_way
from cbm_gym.studies.claims.ranges import (
    Check,
    Range,
    all_of,
    at_most,
    most,
    rising,
    within,
)
from cbm_gym.studies.shape import CM

SLICES = (1, 3, 5, 7, 9)
PROBE = (10, 6.5, 0)
ROUNDING = 1e-6  # of a value, relative to the cost


def node(case: Case, level: float) -> int:
    """The index of a level in the case's tables."""
    return round(level / case.scenario.thresholds[0] * (len(case.table("policy")) - 1))


def _unimodal(name: str, case: Case) -> Check:
    wrong_way = [
        after - before if end <= case.interval.value else before - after
        for (_, before), (end, after) in pairwise(case.excess.items())
    ]
    return at_most(name, most(wrong_way), 0)


def _flat(name: str, case: Case) -> Check:
    near = (rise for at, rise in case.excess.items() if abs(at - case.interval.value) < 0.21)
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
    policy, unsure = (
        np.stack([policy, policy.swapaxes(0, 1)]),
        np.stack([unsure, unsure.swapaxes(0, 1)]),
    )
    falls = (policy[:, 1:] < policy[:, :-1]) & (policy[:, 1:] != CM)
    return at_most("steps", count(falls, unsure[:, 1:] | unsure[:, :-1]), 0)


def _slices_maintain_more(cases: Cases) -> Check:
    case = cases["2oo3"]
    slices = [node(case, level) for level in SLICES]
    return _maintains_more(case.table("policy")[..., slices], case.unsure[..., slices])


def _region_grows(cases: Cases) -> Check:
    case = cases["2oo3"]
    region, nodes = case.table("policy") > 0, {f"y3 = {y}": node(case, y) for y in SLICES}
    return rising(
        {
            name: count_either_way(region[..., at], case.unsure[..., at])
            for name, at in nodes.items()
        }
    )


def _probe(cases: Cases) -> Check:
    case = cases["2oo3"]
    nodes = tuple(np.transpose(list(permutations(node(case, level) for level in PROBE))))
    states = count_either_way(case.table("policy")[nodes] == 1, case.unsure[nodes])
    return within("states", states, 6, 6)


def idle_below(name: str, case: Case, level: float) -> Check:
    """Whether a two-component policy does nothing while either level is below `level`."""
    outside = case.table("policy") != 0
    outside[node(case, level) :, node(case, level) :] = False
    return at_most(name, count(outside, case.unsure), 0)


CLAIMS = [
    Claim(
        "4.1.1", "base", "The best interval of the 1-out-of-2 system is 1.2", "Best interval",
        lambda c: within("δ*", c["1oo2"].interval, 1.2, 1.2), from_optima=True,
    ),
    Claim(
        "4.1.1", "base", "The total cost of both base systems is unimodal in the interval",
        "Largest step the wrong way; at most 0",
        lambda c: all_of(_unimodal(*case) for case in c.items()),
    ),
    Claim(
        "4.1.1", None, "The total cost is unimodal in every later study too",
        "Largest step the wrong way; at most 0",
        lambda c: all_of(_unimodal(*case) for case in c.items()),
    ),
    Claim(
        "4.1.1", None, "The total cost is flat near the best interval, in every study",
        "Largest rise within 0.2 of the best interval, in %; at most 1",
        lambda c: all_of(_flat(*case) for case in c.items()),
    ),
    Claim(
        "4.1.1", None, "The total cost falls sharply and then rises slowly, in every study",
        "Mean slope on each side of the best interval",
        lambda c: all_of(_sharp_then_slow(*case) for case in c.items()),
    ),
    Claim(
        "4.1.1", "base", "The value is symmetric", "Difference of V(y1, y2) from V(y2, y1)",
        _value_symmetric,
    ),
    Claim(
        "4.1.1", "base", "The value does not decrease in either level",
        "Fall between neighbouring nodes", _value_rises,
    ),
    Claim(
        "4.1.1", "base", "The policy is symmetric", "Nodes that differ from their mirror image",
        lambda c: _policy_symmetric(c["1oo2"]),
    ),
    Claim(
        "4.1.1", "base", "Doing nothing is best while one component's level is low",
        "Nodes with PM and a level below 5", lambda c: idle_below("nodes", c["1oo2"], 5),
    ),
    Claim(
        "4.1.1", "base", "As both levels grow, the action goes from nothing to PM1 to PM2",
        "Steps up in a level that lower the number maintained",
        lambda c: _maintains_more(c["1oo2"].table("policy"), c["1oo2"].unsure),
    ),
    Claim(
        "4.1.2", "base", "The best interval of the 2-out-of-3 system is 1.4", "Best interval",
        lambda c: within("δ*", c["2oo3"].interval, 1.4, 1.4), from_optima=True,
    ),
    Claim(
        "4.1.2", "base", "Its policy is the same under every permutation of the levels",
        "Nodes that differ from a permutation of them", lambda c: _policy_symmetric(c["2oo3"]),
    ),
    Claim(
        "4.1.2", "base", "The action at (10, 6.5, 0) and its permutations is PM1",
        "States of the six with PM1", _probe,
    ),
    Claim(
        "4.1.2", "base", "At a fixed y3, more components are maintained as y1 and y2 grow",
        "Steps up in the five slices that lower the number maintained", _slices_maintain_more,
    ),
    Claim(
        "4.1.2", "base", "The PM region grows with y3", "Nodes with PM in each slice", _region_grows
    ),
]  # fmt: skip
