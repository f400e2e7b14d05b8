"""What Levenberg-Marquardt proves by itself, and what it must leave to the default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import least_squares
from tests.promises.solvers import complex_step, rosenbrock

ALONE = ("levenberg-marquardt",)
T = np.linspace(0, 4, 20)


def brown_and_dennis(x):
    t = T + 0.2
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (
        x[2] + x[3] * np.sin(t) - np.cos(t)
    ) ** 2


@pytest.mark.parametrize("jac", [None, complex_step(rosenbrock)])
@pytest.mark.parametrize(
    ("bounds", "best"), [(None, [1, 1]), ((-2, [0.5, 2]), [0.5, 0.25])]
)
def test_a_smooth_problem_needs_no_other_method(jac, bounds, best):
    result = least_squares(rosenbrock, [-1.2, 1], method="lm", jac=jac, bounds=bounds)
    assert (result.success, result.methods) == (True, ALONE)
    assert_allclose(result.x, best, rtol=1e-7)


def test_large_residuals_converge_by_the_second_order():
    result = least_squares(brown_and_dennis, [25, 5, -5, -1], method="lm")
    assert (result.success, result.methods) == (True, ALONE)
    assert result.nfev < 200
    best = least_squares(brown_and_dennis, result.x)
    assert_allclose(result.x, best.x, rtol=1e-5)


def test_a_start_on_a_saddle_is_not_a_minimum():
    result = least_squares(
        lambda x: [x[0] - 3, x[1], 2 - x[1] ** 2], [1, 0], method="lm"
    )
    assert_allclose(abs(result.x), [3, 1.5**0.5], rtol=1e-6)


def test_a_plateau_is_not_a_minimum():
    y = 2 * np.exp(-T)
    result = least_squares(
        lambda x: x[0] * np.exp(-x[1] * T) - y, [1, 300], method="lm"
    )
    assert_allclose(result.x, [2, 1], rtol=1e-6)
