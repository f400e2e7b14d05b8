"""Kinds of function on which a plain trust-region method fails, or wastes calls.

Most tests take many starts, so that luck evens out.
"""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from pyport import Status, minimize


def bowl(x):
    return float(((x - 1) ** 2).sum())


def generators(count):
    return map(np.random.default_rng, range(count))


def noisy(fun, rng, absolute=0.0, relative=0.0):
    return lambda x: (f := fun(x)) + (absolute + relative * f) * rng.standard_normal()


@pytest.mark.parametrize("offset", [1e4, 1e5, 1e6])
def test_a_well_much_narrower_than_the_first_step(offset):
    x0 = offset + np.array([0.5, 1.5, 1])
    result = minimize(lambda x: -np.exp(-bowl(x - offset)), x0)
    assert_allclose(result.x - offset, 1, atol=1e-2)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_start_high_on_an_exponential_wall():
    starts = [rng.uniform(50, 200, 3) for rng in generators(3)]
    results = [minimize(lambda x: np.cosh(x - 1).sum(), x0) for x0 in starts]
    assert_allclose([result.x for result in results], 1, atol=1e-4)
    assert sum(result.nfev for result in results) < 7500


def test_a_smooth_minimum_that_looks_like_a_kink_from_afar():
    for rng in generators(4):
        result = minimize(lambda x: np.sqrt(1 + bowl(x)), 1e10 * rng.standard_normal(2))
        assert_allclose(result.x, 1, atol=1e-4)


def test_an_unused_variable_is_not_sent_again_where_the_function_fails():
    def fun(x):
        failures.append(abs(x[0]) > 50)
        return np.nan if failures[-1] else bowl(x[1:])

    failures = []
    results = [minimize(fun, rng.standard_normal(3)) for rng in generators(6)]
    assert_allclose([result.x[1:] for result in results], 1, atol=1e-5)
    assert sum(failures) < 60


def test_a_fourth_power_is_modelled_by_its_square_root():
    def remaining(rng):
        a, x0 = rng.standard_normal((5, 5)) + 3 * np.eye(5), 5 * rng.standard_normal(5)
        result = minimize(lambda x: bowl(a @ x) ** 2, x0, max_evals=50)
        return result.fun / bowl(a @ x0) ** 2

    assert np.median([remaining(rng) for rng in generators(10)]) < 1e-7


def test_the_last_short_step_gives_more_digits_than_were_asked_for():
    def error(rng):
        solution = rng.uniform(1, 3, 3)
        result = minimize(lambda x: np.cosh(x - solution).sum(), [1, 1, 1], tol=1e-3)
        return abs(result.x - solution).max()

    assert sum(error(rng) < 1e-5 for rng in generators(12)) >= 9


def test_a_saddle_in_a_corner_of_the_box_is_left():
    def fun(x, stiffness):
        return stiffness * np.sum(np.diff(x) ** 2) - np.sum(x * np.roll(x, 1)) + 4 + 1

    for rng in generators(20):
        stiffness, x0 = rng.uniform(2, 30), rng.uniform(0, 0.2, 4)
        result = minimize(fun, x0, args=(stiffness,), bounds=[(0, 1)] * 4)
        assert result.fun == pytest.approx(1)


def test_the_search_slides_along_a_slanted_wall():
    def excess(rng):
        a = rng.standard_normal(3)
        result = minimize(
            lambda x: bowl(x - 2 * a + 1) if a @ x <= a @ a else np.nan, -a
        )
        return result.fun / (a @ a) - 1

    assert sum(excess(rng) < 0.01 for rng in generators(8)) >= 7


def test_a_valley_too_thin_for_the_arithmetic_is_no_minimum():
    def valley(x, slope):
        return (x[1] - slope * x[0]) ** 2 - x[0]

    for rng in generators(6):
        slope = rng.uniform(0.3, 3, 2)[1]
        result = minimize(valley, rng.standard_normal(2), args=(slope,), max_evals=3000)
        assert not result.success


def test_an_endless_ridge_is_soon_called_unbounded():
    for rng in generators(3):
        x0 = rng.standard_normal(2)
        result = minimize(lambda x: 100 * abs(x[0] - x[1]) - x[0], x0, max_evals=1200)
        assert result.status is Status.UNBOUNDED


def test_a_loose_tolerance_does_not_stop_on_a_ridge():
    def ridge(x, normal, solution):
        return 30 * abs(normal @ (x - solution)) + bowl(x - solution + 1)

    for seed, rng in enumerate(generators(24)):
        x0 = np.ones(2 + seed % 2)
        args = rng.standard_normal(x0.size), 3 * rng.standard_normal(x0.size)
        assert minimize(ridge, x0, args=args, tol=0.03).fun < 0.05 * ridge(x0, *args)


def test_a_kink_in_noise_is_followed_down_to_the_noise():
    for rng in generators(3):
        a = rng.standard_normal((6, 3))
        fun = noisy(lambda x, a=a: abs(a @ (x - 1)).sum(), rng, absolute=1e-7)
        assert_allclose(minimize(fun, np.zeros(3)).x, 1, atol=1e-5)


def test_noise_is_averaged_along_a_shallow_valley():
    def height(rng):
        fun = noisy(lambda x: 1 + rosen(x), rng, relative=0.01)
        return rosen(minimize(fun, [-1.2, 1]).x)

    assert np.mean([height(rng) for rng in generators(16)]) < 1


def test_many_coupled_variables_in_noise():
    rng = np.random.default_rng(0)
    turn, _ = np.linalg.qr(rng.standard_normal((70, 70)))

    def fun(x):
        return np.logspace(-2, 0, 70) @ (turn @ (x - 1)) ** 2

    result = minimize(noisy(fun, rng, absolute=1e-6), np.zeros(70))
    assert result.status is Status.NOISE_FLOOR
    assert fun(result.x) < 1e-4


def test_many_variables_with_a_minimum_beside_failed_trials():
    weights = np.linspace(1, 9, 70)
    result = minimize(
        lambda x: weights @ (x - 1) ** 2 if x[0] < 1.0001 else np.nan, np.zeros(70)
    )
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, 1, atol=1e-5)


def test_many_variables_far_down_a_straight_slope():
    result = minimize(lambda x: np.sqrt(1 + (x - 100) ** 2).sum(), np.zeros(70))
    assert_allclose(result.x, 100, atol=1e-4)
    assert result.nfev < 1950  # 2,160 unless the line search lengthens its steps


def test_many_variables_in_noise_that_start_small():
    rng = np.random.default_rng(3)
    solution, x0 = rng.uniform(0.5, 2, 62), 10 ** rng.uniform(-3, 1, 62)
    result = minimize(noisy(lambda x: bowl(x - solution + 1), rng, absolute=1e-3), x0)
    assert_allclose(result.x, solution, atol=0.2)


def test_scattered_failures_do_not_pass_for_a_wall():
    def fun(x, x0):
        fails = zlib.crc32(x.tobytes()) % 3 == 0 and (x != x0).any()
        return np.nan if fails else rosen(x)

    starts = [rng.uniform(-2, 2, 2) for rng in generators(60)]
    assert sum(minimize(fun, x0, args=(x0,)).success for x0 in starts) >= 58
