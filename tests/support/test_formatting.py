import math

import pytest

from cbm_gym.support.formatting import (
    markdown_table,
    percent_with_error,
    significant,
    text_table,
    upper_limit,
    with_error,
)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (56.88123, 0.0421, "56.881 ± 0.043"),
        (2159.4, 13.2, "2,159 ± 14"),
        (5.68812e7, 4.21e4, "56,881,000 ± 43,000"),
        (5.68812e-5, 4.2e-8, "0.000056881 ± 0.000000042"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (0, 0, "0 ± 0"),
        (12.5, math.inf, "12.5 ± inf"),
        (math.nan, math.nan, "nan ± nan"),
    ],
)
def test_figures_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_a_small_error_of_a_percentage_does_not_show_as_zero():
    assert percent_with_error(0.0138412, 1e-7) == "1.384% ± 0.001%"


def test_tables_align_text_left_and_numbers_at_their_signs():
    rows = [["Policy", "Cost"], ["a", "1.5 ± 0.25"], ["longer name", "100 ± 2"]]
    assert text_table(rows).split("\n") == [
        "  Policy              Cost",
        "  a             1.5 ± 0.25",
        "  longer name   100 ± 2",
    ]
    assert markdown_table(rows).split("\n")[:2] == ["| Policy | Cost |", "| --- | --: |"]


def test_a_limit_is_rounded_up_and_a_level_has_no_exponent():
    assert [upper_limit(value) for value in (0.01, 0.0141, 1234)] == ["0.01", "0.015", "1300"]
    assert [significant(value) for value in (0.05812, 3076)] == ["0.0581", "3080"]
