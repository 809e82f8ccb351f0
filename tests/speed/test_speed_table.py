"""The benchmark's bookkeeping. Speed itself is shown by the command, not tested."""

import json

from cbm_gym.speed import stepping, suite, whole_shocks
from cbm_gym.speed.timing import interleaved, ratio


def test_timers_take_turns_and_the_warm_up_is_dropped():
    clock = iter(range(100))
    assert interleaved([clock.__next__, clock.__next__], rounds=3) == [[2, 4, 6], [3, 5, 7]]


def test_a_row_holds_the_median_and_range_of_paired_ratios():
    row = ratio("x", [10, 40, 300], [1, 2, 3])
    assert (row["low"], row["median"], row["high"]) == (10, 20, 100)


def test_a_ratio_whose_slower_side_was_stopped_is_shown_as_a_lower_limit():
    row = ratio("x", [25.5, 51.4], [1, 2], lower_limit=True)
    machine = {"cpu": "any", "cores": 1, "versions": {}}
    assert "| more than 25× |" in suite.table({"ratios": [row], "machine": machine})


def test_a_missing_peer_is_shown_as_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(stepping, "find_spec", lambda name: None)
    results = suite.measure(["environments"], 1, tmp_path / "speed.json")
    assert json.loads((tmp_path / "speed.json").read_text()) == results
    assert [row["median"] is None for row in results["ratios"]] == [False, True, False, False]
    assert "pyvinecopulib is not installed" in suite.table(results)


def test_quantecon_is_timed_on_the_problem_that_the_solver_on_counts_solves():
    [row] = whole_shocks.beside_quantecon(rounds=1, n=10)  # which raises if the values differ
    assert len(row["samples"]) == 1 and "all 671 states agree" in row["detail"]
