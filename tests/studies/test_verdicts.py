import numpy as np
import pytest
from scipy import stats

from cbm_gym import Copula
from cbm_gym.model.paper_cases import BASE, PAPER_CASES
from cbm_gym.studies.claims.checking import CLAIMS
from cbm_gym.studies.claims.findings import Case
from cbm_gym.studies.claims.ranges import (
    CLOSE,
    FAILS,
    HOLDS,
    Check,
    Range,
    all_of,
    negated,
    rising,
    within,
)
from cbm_gym.studies.moments import skewness_and_kurtosis, tail_dependence
from cbm_gym.studies.paper_runs import best_interval_shares
from cbm_gym.studies.samples import sample
from cbm_gym.studies.shape import lattice, region_measures


@pytest.mark.parametrize(("second", "verdict"), [(1.3, HOLDS), (1.15, CLOSE), (0.7, FAILS)])
def test_an_order_needs_more_than_both_errors(second, verdict):
    check = rising({"a": Range.around(1, 0.1), "b": Range.around(second, 0.1)})
    assert check.verdict == verdict
    assert negated(check).verdict == {HOLDS: FAILS, CLOSE: CLOSE, FAILS: HOLDS}[verdict]


def test_an_exact_tie_fails_only_a_strict_order():
    tie = {"a": Range.around(1.2 - 0.9), "b": Range.around(0.3)}
    assert (rising(tie).verdict, rising(tie, strictly=False).verdict) == (FAILS, HOLDS)


def test_one_failure_fails_a_conjunction_and_is_its_evidence():
    checks = [within(f"case {x}", Range.around(x), 0, 8) for x in range(10)]
    assert all_of(checks[:9]).verdict == HOLDS
    assert all_of(checks) == Check(FAILS, "false in 1 of 10, namely case 9: 9")
    assert all_of([checks[0], within("", Range(1, 1, 9), 0, 8)]).verdict == CLOSE


def verdict(words, **results):
    (claim,) = [claim for claim in CLAIMS if words in claim.claim]
    stored = {label: {"scenario": BASE.to_dict(), "paper": r} for label, r in results.items()}
    cases = {label: Case(case, "paper") for label, case in stored.items()}
    return claim.criterion.check(cases).verdict


@pytest.mark.parametrize(("tied", "expected"), [([1.2], HOLDS), ([1.1, 1.2], CLOSE), ([1], FAILS)])
def test_a_best_interval_is_judged_with_its_ties(tied, expected):
    result = {"interval": tied[0], "tied": tied}
    assert verdict("1-out-of-2 system is 1.2", **{"1oo2": result}) == expected


@pytest.mark.parametrize("words", ["The policy is symmetric", "from nothing to PM1", "is low"])
def test_a_stray_action_fails_the_claims_on_the_policy(words):
    policy = np.zeros((51, 51), int)
    policy[35:, 35:], policy[45:, 45:], policy[50, 50] = 1, 2, -1
    assert verdict(words, **{"1oo2": {"policy": policy, "unsure": []}}) == HOLDS
    policy[0, 7] = 1
    assert verdict(words, **{"1oo2": {"policy": policy, "unsure": []}}) == FAILS
    assert verdict(words, **{"1oo2": {"policy": policy, "unsure": [7]}}) == CLOSE


@pytest.mark.parametrize("words", ["value is symmetric", "value does not decrease"])
@pytest.mark.parametrize(("dent", "expected"), [(0, HOLDS), (0.05, CLOSE), (1, FAILS)])
def test_a_dent_fails_the_claims_on_the_value(words, dent, expected):
    value = 50 + np.add.outer(np.arange(51), np.arange(51)) / 1000
    value[3, 9] -= dent
    assert verdict(words, **{"1oo2": {"value": value, "cost": 50, "error": 0.1}}) == expected


def test_shape_measures_of_known_regions():
    y1, y2 = lattice((np.arange(400) + 0.5) / 400, 2).T.reshape(2, 400, 400)
    both = (y1 > 0.9) & (y2 > 0.9)
    rectangle = (y1 > 0.8) & (y2 > 0.6)  # below the diagonal lie 0.06 of its 0.08
    found = region_measures(rectangle & (y1 >= y2) | both, rectangle & (y1 < y2) | both)
    expected = {"pm_area": 8, "group_share": 12.5, "lean": 4, "squareness": 100}
    assert found == pytest.approx(expected, abs=1e-9)
    triangle = y1 + y2 > 1.5
    found = region_measures(triangle & (y1 >= y2), triangle & (y1 < y2))
    assert (found["squareness"], found["lean"]) == (pytest.approx(50, abs=0.5), 0)


def test_the_share_of_seeds_follows_the_normal_law():
    result = {"costs": [10.0, 10.05, 99.0], "noise": [0.03, 0.04, None]}
    first = stats.norm.cdf(0.05 / np.hypot(0.03, 0.04))
    assert best_interval_shares(result, seed=0) == pytest.approx([first, 1 - first, 0], abs=0.04)


def test_moments_agree_with_scipy():
    gamma, ig = (part.process for part in PAPER_CASES["process"]["gamma-ig"].components)
    assert skewness_and_kurtosis(gamma) == pytest.approx(stats.gamma(25 / 9).stats("sk"))
    assert skewness_and_kurtosis(ig) == pytest.approx(stats.invgauss(0.36).stats("sk"))


def test_tail_dependence_is_the_limit_of_the_copula():
    u = 1e-6
    assert tail_dependence(Copula("clayton", theta=2))[0] == pytest.approx(
        (2 / u**2 - 1) ** -0.5 / u
    )
    above = 1 - 2 * (1 - u) + (1 - u) ** 2**0.5
    assert tail_dependence(Copula("gumbel", theta=2))[1] == pytest.approx(above / u, rel=1e-3)
    far = stats.t.ppf(u, 2)
    given_far = stats.t.cdf(far, 3, loc=0.5 * far, scale=np.sqrt((2 + far**2) * 0.75 / 3))
    assert tail_dependence(Copula("t", theta=0.5, df=2))[0] == pytest.approx(2 * given_far, 1e-3)


def test_a_normal_copula_survives_whole_between_wiener_components():
    wiener = PAPER_CASES["process"]["wiener-wiener"]
    scenario = wiener.replace(copula=Copula("normal", tau=0.5))
    tau, error = sample(scenario.to_dict(), seed=0)["inspection_tau"]
    assert error < 0.01
    assert tau == pytest.approx(0.5, abs=0.012)  # levels raised to 0 make a few ties
