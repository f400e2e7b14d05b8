"""The method behind least_squares. tests/promises covers what all methods share."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import pyport
from pyport.problems import mawatari
from tests.methods.papers.steepest_descent.systems import powell_singular

descend = partial(pyport.least_squares, method="steepest-descent")


@pytest.mark.parametrize("as_printed", [False, True])
def test_it_ends_at_the_unweighted_minimum(as_printed):
    result = descend(
        lambda x: [x[0] - 1, 10 * (x[0] - 2), x[1] - x[0]],
        [0, 0],
        options={"as_printed": as_printed, "finish": False},
    )
    assert_allclose(result.x, 201 / 101, rtol=1e-6)  # weighted, it would be 1.5


def test_an_ordinary_root_needs_no_other_method():
    result = descend(mawatari.first, mawatari.FIRST_START)
    assert result.success and result.methods == ("steepest-descent",)
    assert_allclose(result.x, 1, rtol=1e-7)


def test_fewer_equations_than_unknowns():
    result = descend(lambda x: [x @ x - 1], [1, 2, 3])
    assert result.success and result.cost < 1e-14


@pytest.mark.parametrize("solve", [descend, pyport.least_squares])
def test_a_singular_root(solve):
    for start in np.random.default_rng(0).normal([3, -1, 0, 1], 0.1, (2, 4)):
        result = solve(powell_singular, start)
        assert result.success
        assert_allclose(result.x, 0, atol=1e-4)


def test_a_crawl_is_finished_or_else_admitted():
    design = np.vander(np.linspace(1, 2, 12), 5)

    def residuals(x):
        return design @ (x - 3)

    alone = descend(residuals, np.arange(5), options={"finish": False})
    assert alone.status is pyport.Status.STALLED
    finished = descend(residuals, np.arange(5))
    assert finished.success
    assert finished.methods == ("steepest-descent", "gauss-newton")
    assert_allclose(finished.x, 3, rtol=1e-5)


def test_a_jacobian_that_is_not_finite_is_replaced_by_differences():
    result = descend(lambda x: x**2 - 4, [1.0], jac=lambda x: [[np.nan]])
    assert result.success and result.x == pytest.approx(2)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 3))
def test_bounded_linear_problems_match_scipy(seed, n, extra):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(n + extra, n)), 2 * rng.normal(size=n + extra)
    result = descend(
        lambda x: matrix @ x - target, rng.uniform(-1, 1, n), bounds=(-1, 1)
    )
    expected = lsq_linear(matrix, target, bounds=(-1, 1), method="bvls")
    assert result.success
    assert result.cost == pytest.approx(expected.cost, rel=1e-8, abs=1e-12)
