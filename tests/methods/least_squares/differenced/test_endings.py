"""What Levenberg-Marquardt proves by itself, and what it must leave to the default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport import least_squares
from pyport.methods.least_squares.region import Region, is_acceptable, median_effect
from pyport.methods.protocol import Point, Task
from tests.methods.common.test_compose import OPEN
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
    def residuals(x):
        return [x[0] - 3, x[1] - 1, 2 - (x[1] - 1) ** 2]

    result = least_squares(residuals, [1, 1], method="lm")
    assert_allclose(abs(result.x - [0, 1]), [3, 1.5**0.5], rtol=1e-6)


def test_a_curved_valley_is_followed_by_bent_steps():
    def valley(x):
        return [1e3 * (x[1] - x[0] ** 2), 1 - x[0]]

    assert least_squares(valley, [-1.2, 1.44], method="lm").nfev < 160


def test_a_step_that_gains_but_misses_the_residuals_is_not_taken():
    region = Region(Task(Point.of(np.ones(2), np.ones(1)), OPEN, 1e-8), median_effect)
    assert not is_acceptable(ratio=0.9, mismatch=3.0)
    region.update_radius(0.45, 0.5, length=0.3, is_fresh=True, mismatch=3.0)
    assert region.radius < 0.3


def test_a_minimum_in_one_tooth_of_jitter_is_not_proved():
    def teeth(x):
        return [x[0] % 8e-4 - 4e-4, 1e-3 * (x[0] - 3)]

    assert least_squares(teeth, [1.0001], method="lm", max_evals=50).methods != ALONE


def test_a_plateau_is_not_a_minimum():
    y = 2 * np.exp(-T)
    result = least_squares(
        lambda x: x[0] * np.exp(-x[1] * T) - y, [1, 300], method="lm"
    )
    assert_allclose(result.x, [2, 1], rtol=1e-6)
