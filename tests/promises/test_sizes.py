"""Promise 10: many variables or constraints take only the memory that it states."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from pyport import minimize


def with_peak_floats(fun, x0, **keywords):
    tracemalloc.start()
    try:
        result = minimize(fun, x0, **keywords)
        return result, tracemalloc.get_traced_memory()[1] / 8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("least_sum", [-np.inf, 6000], ids=["inequality", "equality"])
def test_a_constraint_and_bounds_on_5000_variables_need_no_square_matrix(least_sum):
    n = 5000
    centre, weights = np.linspace(1, 2, n), np.linspace(1, 3, n)
    centre[:20] = -1
    result, floats = with_peak_floats(
        lambda x: weights @ (x - centre) ** 2,
        np.ones(n),
        jac=lambda x: 2 * weights * (x - centre),
        bounds=[(0, 5)] * n,
        constraints=LinearConstraint(np.ones(n), least_sum, 6000),
    )
    multiplier = (centre[20:].sum() - 6000) / np.sum(1 / weights[20:])
    assert result.success
    assert_allclose(result.x, np.maximum(centre - multiplier / weights, 0), atol=1e-5)
    assert floats < n * n / 5


@pytest.mark.parametrize("kind", ["ineq", "eq"])
@pytest.mark.parametrize("n", [2, 8], ids=["on models", "on slopes"])
def test_nor_do_many_constraints_that_are_all_active(n, kind):
    m = 3000
    factors, centre = np.linspace(1, 2, m), np.linspace(1, 3, n)
    result, floats = with_peak_floats(
        lambda x: np.sum((x - centre) ** 2),
        np.full(n, 0.5),
        constraints={"type": kind, "fun": lambda x: factors * (n - x.sum())},
    )
    assert result.success
    assert_allclose(result.x, centre - 1, atol=1e-5)
    assert floats < m * m / 5
