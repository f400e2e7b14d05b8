"""Promise 6: no absolute scale is assumed, in x or in f."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pyport
from tests.promises.solvers import every_minimiser, every_solver, rosenbrock


@every_solver
@pytest.mark.parametrize(
    ("units", "size"),
    [((1e-12, 1e-12), 1e10), ((1e9, 1e9), 1e-8), ((1e-12, 1e9), 1e-8)],
)
def test_rosenbrock_in_other_units(solve, units, size):
    result = solve(
        lambda x: size * rosenbrock(x / units), np.multiply([-1.2, 1], units)
    )
    assert result.success
    assert_allclose(result.x, units, rtol=1e-4)


@every_solver
@pytest.mark.parametrize(
    ("start", "solution"),
    [(1e-12, 7), (0, 7), (0, 3e-12), (0, 2e9), (1e-12, 2e9), (1e9, 7), (1e-6, 7)],
)
def test_a_start_that_says_nothing_about_the_scale(solve, start, solution):
    result = solve(lambda x: np.array([x[0] / solution - 1, x[1] - 2]), [start, 1])
    assert result.success
    assert_allclose(result.x, [solution, 2], rtol=1e-4)


@every_solver
def test_a_large_offset_is_not_a_scale(solve):
    result = solve(lambda x: rosenbrock(x - 1e6), [1e6 - 1.2, 1e6 + 1])
    assert result.success
    assert_allclose(result.x - 1e6, 1, atol=0.02)


@every_solver
def test_a_single_precision_model(solve):
    def residuals(x):
        return rosenbrock(x.astype(np.float32))

    result = solve(residuals, [-1.2, 1], smooth=rosenbrock)
    assert result.success
    assert_allclose(result.x, 1, atol=2e-3)


@every_solver
def test_a_single_precision_fit_with_residuals_left_over(solve):
    t = np.linspace(0, 4, 15, dtype=np.float32)
    y = 3 * np.exp(-0.7 * t) + np.cos(9 * t) / 50

    def smooth(x):
        return x[0] * np.exp(-x[1] * t) - y

    reference = pyport.least_squares(smooth, [1, 1])
    result = solve(lambda x: smooth(x.astype(np.float32)), [1, 1], smooth=smooth)
    assert result.success
    assert_allclose(result.x, reference.x, rtol=2e-3)


@every_minimiser
def test_a_large_constant_in_f(method):
    result = pyport.minimize(
        lambda x: 1e6 + np.sum((x - [1, 2]) ** 2), [0, 0], method=method
    )
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-3)


@every_solver
@settings(max_examples=4)
@given(exponents=st.lists(st.integers(-12, 9), min_size=4, max_size=4))
def test_random_scales(solve, exponents):
    *units, size = 10.0 ** np.array(exponents)
    mixing = np.array([[2, 1, 0], [1, 3, 1], [0, 1, 2], [1, 1, 1]])
    result = solve(
        lambda x: size * mixing @ (x / units - 1), np.multiply([2, 3, -1], units)
    )
    assert result.success
    assert_allclose(result.x, units, rtol=1e-5)


@pytest.mark.parametrize(
    ("size", "status"),
    [(1e-200, pyport.Status.BREAKDOWN), (1e200, pyport.Status.NOT_FINITE)],
)
def test_residuals_whose_squares_leave_the_floats_are_no_success(size, status):
    result = pyport.least_squares(lambda x: size * (x - 1), [3, 4])
    assert not result.success and result.status is status


@every_minimiser
def test_a_narrow_well_beside_a_start_of_zero(method):
    result = pyport.minimize(
        lambda x: -np.exp(-((x / 1e-12 - 1) ** 2)), [0], method=method
    )
    assert result.success
    assert_allclose(result.x, 1e-12, rtol=1e-4)


@pytest.mark.parametrize("method", ["rotax", "simplex", "variable-metric", "powell"])
def test_a_faint_slope_is_followed_to_a_distant_minimum(method):
    result = pyport.minimize(
        lambda x: ((x / 1e15 - 1) ** 2).sum(), [0, 1], method=method
    )
    assert_allclose(result.x, 1e15, rtol=1e-3)
