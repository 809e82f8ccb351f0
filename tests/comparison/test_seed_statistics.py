import numpy as np
import pytest
from check_seed_intervals import CASES, LEAST_COVERAGE, coverage
from scipy import stats

from cbm_gym.comparison.seeds import difference, interquartile_mean, probability_of_improvement


@pytest.mark.parametrize("count", [2, 3, 4, 7, 10])
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    scores = np.random.default_rng(count).lognormal(size=(2, count))
    assert interquartile_mean(scores).value == pytest.approx(stats.trim_mean(scores.ravel(), 0.25))


@pytest.mark.parametrize("scores", [[3.0, 4.5], [1.0, 2.0, 6.0]])
def test_with_nothing_to_trim_its_interval_is_students(scores):
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert interquartile_mean([scores])[1:] == pytest.approx(tuple(expected))


def test_more_runs_on_an_easy_scenario_do_not_improve_it():
    others = [[10.0] * 2, [20.0] * 2, [30.0] * 2]
    assert interquartile_mean([[0.0] * 2, *others]).value == pytest.approx(15)
    assert interquartile_mean([[0.0] * 10, *others]).value == pytest.approx(15)


def test_seeds_do_not_average_away_the_error_of_the_episodes_they_share():
    assert interquartile_mean([[1.0] * 20], [[0.5] * 20]) == pytest.approx((1, 0.5, 1.5))


@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth(case):
    found = [coverage(case, skewed, seeds, 400) for skewed, seeds in [(False, 2), (True, 5)]]
    assert min(found) >= LEAST_COVERAGE


def test_a_clean_sweep_is_no_certainty():
    ours, theirs = [[1.0, 1.1, 1.2]], [[2.0, 2.1, 2.2]]
    # At the lower end, half the probability of three wins in three is 2%.
    assert probability_of_improvement(ours, theirs) == pytest.approx((1, 0.04 ** (1 / 3), 1))
    assert probability_of_improvement(ours, theirs, errors=[2.0]) == (1, 0, 1)


@pytest.mark.parametrize("seeds", [2, 3, 4, 5, 6, 7, 8, 10, 15, 20])
def test_against_a_steady_rival_the_exact_coverage_holds_for_every_probability(seeds):
    wins, truths = np.arange(seeds + 1), np.linspace(0, 1, 2001)[:, None]
    found = [probability_of_improvement([[0] * w + [2] * (seeds - w)], [[1] * seeds]) for w in wins]
    _, low, high = np.transpose(found)
    covered = stats.binom.pmf(wins, seeds, truths) * ((low <= truths) & (truths <= high))
    assert covered.sum(axis=1).min() >= LEAST_COVERAGE


def test_the_difference_from_a_rule_is_students_with_the_episodes_errors_added():
    scores, none = [1.0, 2.0, 6.0], [[0.0] * 3]
    low, high = stats.ttest_1samp(scores, 0).confidence_interval()
    assert difference([scores], [[5.0]], none, [[0.0]]) == pytest.approx((-2, low - 5, high - 5))
    assert difference([[1.0]], [[5.0]], [[0.5]], [[0.25]]) == (-4, -4.75, -3.25)


def test_the_probability_of_improvement_is_mann_whitneys_with_lower_being_better():
    first, second = [[1, 2, 2, 5], [1, 1]], [[2, 3, 4], [7, 8]]
    share = stats.mannwhitneyu(second[0], first[0]).statistic / 12
    found = probability_of_improvement(first, second)
    assert found.value == pytest.approx((share + 1) / 2)
    assert 0 < found.low < found.value < found.high <= 1
