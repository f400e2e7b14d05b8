import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport import linear_fit

X = np.arange(10.0)
LINE = np.column_stack([np.ones(10), X])
Y = [1.1, 2.9, 5.2, 6.8, 9.1, 11.2, 12.8, 15.1, 17.0, 18.8]


def test_the_worked_line():
    result = linear_fit(LINE, Y)
    assert result.success
    assert (result.rank, result.dof, result.names) == (2, 8, ("a0", "a1"))
    assert_allclose(result.params, [1.065455, 1.985455], atol=1e-6)
    assert_allclose(result.chi2, 0.222545, atol=1e-6)
    assert_allclose(result.stderr, [0.098030, 0.018363], atol=1e-6)
    assert_allclose(result.covariance, np.linalg.inv(LINE.T @ LINE) * result.chi2 / 8)
    assert_allclose(result.correlation[0, 1], -4.5 / np.sqrt(28.5))


def test_the_errors_of_the_lecture_notes_are_twice_the_usual_ones_on_that_line():
    result = linear_fit(LINE, Y)
    assert_allclose(result.principal_axes.doubling_covariance, 4 * result.covariance)


@given(st.integers(1, 25), st.integers(1, 9), st.integers(1, 9), st.integers(0, 999))
def test_any_shape_and_rank_matches_the_pseudo_inverse(rows, columns, rank, seed):
    rng = np.random.default_rng(seed)
    rank = min(rows, columns, rank)
    design = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    y = rng.normal(size=rows)
    result = linear_fit(design, y)
    expected = np.linalg.pinv(design, rtol=1e-12) @ y
    assert result.rank == rank
    assert_allclose(result.params, expected, atol=1e-9 * abs(expected).max())
    assert len(result.undetermined) == (columns if rank < columns else 0)


def test_agrees_with_lapack_to_rounding():
    rng = np.random.default_rng(0)
    design, y = rng.normal(size=(20, 5)), rng.normal(size=20)
    expected = np.linalg.lstsq(design, y)[0]
    assert_allclose(linear_fit(design, y).params, expected, rtol=0, atol=1e-14)


def test_a_polynomial_that_defeats_the_normal_equations():
    design = np.vander(np.linspace(0, 1, 50), 10)
    assert_allclose(linear_fit(design, design.sum(axis=1)).params, 1, atol=3e-9)


def test_equal_columns_share_the_solution():
    result = linear_fit(np.ones((3, 2)), [1, 2, 3])
    assert_allclose(result.params, [1, 1])
    assert result.rank == 1
    assert np.isinf(result.stderr).all()


@pytest.mark.parametrize(
    "units", [[1, 1, 1], [1e-12, 1e9, 1e9], [1e150, 1e-150, 1e-150]]
)
def test_only_the_dependent_columns_are_undetermined_in_any_units(units):
    result = linear_fit(np.column_stack([LINE, 2 * X]) * units, Y)
    assert result.undetermined == ("a1", "a2")
    assert_allclose(result.params * units, [1.065455, 0.397091, 0.794182], atol=1e-6)
    assert_allclose(result.stderr * units, [0.098030, np.inf, np.inf], atol=1e-6)
    assert np.isnan(result.covariance[0, 1])


def test_a_small_part_in_a_dependence_is_enough_to_be_undetermined():
    design = np.column_stack([LINE, X**2, X**2 + 1e-6 * X])
    assert linear_fit(design, Y).undetermined == ("a1", "a2", "a3")


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
def test_columns_that_differ_only_by_single_precision_rounding_are_dependent(form):
    design = np.column_stack([LINE, 0.1 * X]).astype(np.float32)
    result = linear_fit(form(design), Y)
    assert_allclose(result.stderr, [0.098030, np.inf, np.inf], atol=1e-6)
    assert linear_fit(form(np.float32(np.vander(X + 2000, 2))), Y).rank == 2


def test_a_design_of_zeros():
    result = linear_fit(np.zeros((4, 2)), [1, 2, 3, 4])
    assert (result.rank, result.params.tolist(), result.chi2) == (0, [0, 0], 30)
    assert np.isinf(result.stderr).all()


def test_no_freedom_gives_errors_only_if_sigma_is_known():
    assert np.isinf(linear_fit(np.eye(2), [1, 2]).stderr).all()
    assert "No degree of freedom" in linear_fit(np.eye(2), [1, 2]).message
    known = linear_fit(np.eye(2), [1, 2], sigma=[0.1, 0.2], absolute_sigma=True)
    assert_allclose(known.stderr, [0.1, 0.2])


def test_correlated_errors_give_generalised_least_squares():
    covariance = 0.04 * 0.6 ** abs(X - X[:, None]) * np.outer(1 + X, 1 + X)
    result = linear_fit(LINE, Y, sigma=covariance, absolute_sigma=True)
    weighted = LINE.T @ np.linalg.inv(covariance)
    assert_allclose(result.covariance, np.linalg.inv(weighted @ LINE))
    assert_allclose(result.params, result.covariance @ weighted @ Y)


def test_names_come_from_a_table_or_from_the_caller():
    table = pd.DataFrame({"offset": 1.0, "slope": X})
    assert linear_fit(table, pd.Series(Y)).names == ("offset", "slope")
    assert linear_fit(X, Y, names=["gain"]).names == ("gain",)


def test_a_tall_design_is_neither_copied_nor_changed():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(100_000, 20))
    design.flags.writeable = False
    y = design @ np.arange(20.0) + rng.normal(size=len(design))
    tracemalloc.start()
    result = linear_fit(design, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < design.nbytes / 2
    assert_allclose(result.params, np.linalg.lstsq(design, y)[0], atol=1e-11)


@pytest.mark.parametrize(
    ("design", "y", "settings", "message"),
    [
        (np.where(LINE == 7, np.nan, LINE), Y, {}, "design is nan in row 7, column 1"),
        (LINE[:8], Y, {}, "design lacks row 8"),
        (LINE.T, Y, {}, "transpose it"),
        (np.ones((10, 2, 2)), Y, {}, "a row per point"),
        (LINE, LINE, {}, "one column"),
        (LINE, Y, {"sigma": 3 - X}, "in row 3"),
        (LINE, Y, {"names": ["a"]}, "1 entries for 2"),
        (LINE[:0], [], {}, "empty"),
    ],
)
def test_bad_input_is_named(design, y, settings, message):
    with pytest.raises(ValueError, match=message):
        linear_fit(design, y, **settings)
