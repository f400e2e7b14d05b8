import math

import numpy as np
import pytest

from pyport import fit, linear_fit
from pyport.fitting.display import rounded
from tests.fitting.test_linear import LINE, X, Y


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1.065455, 0.09803, ("1.065", "0.098")),
        (1.065455, 0.0999, ("1.07", "0.10")),
        (-1e-17, 0.25, ("0.00", "0.25")),
        (1234.56, 12.3, ("1235", "12")),
        (123456.0, 789.0, ("1.2346e+05", "0.0079e+05")),
        (5.50156e-12, 7.3e-14, ("5.502e-12", "0.073e-12")),
        (2.0, 3e7, ("2", "3.0e+07")),
        (2.5, 1e-20, ("2.5", "1.0e-20")),
        (1.23456789, math.inf, ("1.23457", "inf")),
        (1.23456789, math.nan, ("1.23457", "nan")),
        (1.23456789, 0.0, ("1.23456789", "0")),
    ],
)
def test_a_value_is_rounded_to_suit_its_error(value, error, shown):
    assert rounded(value, error) == shown


def test_the_table():
    assert str(linear_fit(LINE, Y, names=["offset", "slope"])).splitlines() == [
        "Solved by Householder least squares.",
        "  parameter  value  error",
        "  offset     1.065  0.098",
        "  slope      1.985  0.018",
        "chi2 = 0.222545, dof = 8, chi2/dof = 0.02782",
        "The errors are scaled by sqrt(chi2/dof) = 0.167.",
        "Strong correlations:",
        "  -0.843  offset, slope",
    ]


def test_errors_that_stand_come_with_a_p_value_and_weak_correlations_are_left_out():
    centred = LINE - [0, LINE[:, 1].mean()]
    assert str(linear_fit(centred, Y, sigma=0.2, absolute_sigma=True)).endswith(
        "p = 0.7\nThe errors are not scaled by chi2/dof."
    )


def test_only_the_strongest_correlations_are_listed():
    design = np.vander(np.linspace(1, 2, 20), 6)
    lines = str(linear_fit(design, np.sin(np.arange(20)))).splitlines()
    assert lines[-10] == "Strong correlations:"
    assert (lines[-9][3:8], lines[-1]) == ("0.999", "  and 7 more")


def test_bad_news_is_in_capitals_in_text_and_html():
    def model(x, a, unused, b, c):
        return a + b * x + c

    bounds = (-np.inf, [np.inf, np.inf, 1, np.inf])
    result = fit(model, X, Y, [0, 1, 0, 0], bounds=bounds, fixed="c")
    spent = fit(model, X, Y, [0, 1, 0, 0], max_evals=2)
    for show in str, lambda result: result._repr_html_():
        assert all(
            word in show(result) for word in ("UNDETERMINED", "AT BOUND", "fixed")
        )
        assert "NOT CONVERGED" not in show(result)
        assert "NOT CONVERGED" in show(spent)


def test_names_are_escaped_in_the_rows_and_in_the_message():
    page = linear_fit(np.ones((3, 2)), [1, 2, 3], names=["<b>", "a&b"])._repr_html_()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == page.count("a&amp;b") == 2


def test_a_long_table_is_cut():
    text = str(linear_fit(np.ones((2, 300)), [1, 2]))
    assert len(text.splitlines()) < 50
    assert "260 more" in text
