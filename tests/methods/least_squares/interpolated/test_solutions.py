"""The default method reaches the right point, whatever the shape and the scale."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pyport import Status, least_squares
from tests.methods.least_squares.interpolated.problems import (
    DECAY,
    T,
    decay,
    rosenbrock,
    rosenbrock_jacobian,
)


def converged(residuals, x0, budget=60, **settings):
    """Return a result that converged by itself within budget·(n + 1) calls."""
    result = least_squares(residuals, x0, max_evals=budget * (len(x0) + 1), **settings)
    assert result.status is Status.CONVERGED
    return result


def test_a_fit_is_accurate_and_repeats_exactly():
    first, second = (converged(decay, [1, 1, 0], 25) for _ in range(2))
    assert_allclose(first.x, DECAY, rtol=1e-7)
    assert_array_equal(first.x, second.x)
    assert first.methods == ("gauss-newton",)
    assert 0 < first.nit < first.nfev


def test_a_looser_tolerance_costs_less():
    loose, tight = (converged(decay, [1, 1, 0], tol=tol) for tol in (1e-2, 1e-12))
    assert loose.nfev < tight.nfev
    assert_allclose(loose.x, DECAY, rtol=1e-2)


@pytest.mark.parametrize("start", [0, 1e-12, 1])
@pytest.mark.parametrize("solution", [7, 1e-12, 1e9])
@pytest.mark.parametrize(
    "shape",
    [
        lambda u: u - 1,
        lambda u: u**3 + u - 2,
        lambda u: np.exp(-abs(u) * T) - np.exp(-T),
    ],
    ids=["linear", "cubic", "saturating"],
)
def test_the_start_says_nothing_of_the_scale(shape, solution, start):
    result = converged(lambda x: shape(x / solution), [start], 120)
    assert_allclose(abs(result.x), solution, rtol=1e-6)


@pytest.mark.parametrize("units", [(1e-12, 1e9), (1e9, 1e-12), (1e9, 1e9), (1, 1e-12)])
@pytest.mark.parametrize("from_zero", [False, True])
@pytest.mark.parametrize("height", [1e-8, 1e10])
def test_units_of_variables_and_residuals_do_not_matter(units, from_zero, height):
    x0 = np.zeros(2) if from_zero else np.multiply(units, [-1.2, 1])
    result = converged(
        lambda x: height * np.append(rosenbrock(x / units), 0.5), x0, 120
    )
    assert_allclose(result.x, units, rtol=1e-5)


def test_a_variable_that_is_mostly_offset():
    times = 1.7e9 + 10 * T

    def pulse(p):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2))

    truth = np.array([3, 1.7e9 + 50, 10])
    result = converged(lambda p: pulse(p) - pulse(truth), [1, 1.7e9 + 42, 15])
    assert_allclose(result.x, truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize("solution", [[1.0, 1.0], [0.0, 0.0]])
def test_a_start_at_the_solution_stays(solution):
    result = converged(lambda x: np.append(x - solution, 1), solution, 8)
    assert_array_equal(result.x, solution)


def test_fewer_residuals_than_variables():
    assert converged(lambda x: [x @ x - 1, x[0] - x[1]], [1, 2, 3, 4]).cost < 1e-20


def test_redundant_and_unused_variables_do_not_wander():
    y = 2 * T + 0.01 * T**2
    starts = [[1, second, 5] for second in np.linspace(0.3, 0.7, 9)]
    ends = np.array([converged(lambda x: (x[0] + x[1]) * T - y, x0).x for x0 in starts])
    assert_allclose(ends[:, 0] + ends[:, 1], T @ y / (T @ T), rtol=1e-8)
    assert np.median(abs(ends[:, :2]).max(axis=1)) < 10
    assert (ends[:, 2] == 5).all()


@given(st.lists(st.floats(0.1, 5), min_size=3, max_size=3))
def test_an_unused_variable_keeps_its_value_from_any_start(x0):
    result = converged(lambda x: (x[0] + x[1] - 2 - T / 100) * T, x0)
    assert result.x[2] == x0[2]


@pytest.mark.parametrize("centre", [0, 3])
def test_a_minimum_where_the_jacobian_vanishes(centre):
    assert_allclose(
        converged(lambda x: (x - centre) ** 2 + 1, [1]).x, centre, atol=1e-6
    )


def test_an_ill_conditioned_polynomial():
    design = np.vander(T + 5, 9)
    exact = np.linalg.lstsq(design / design[-1], np.sin(T))[0] / design[-1]
    result = converged(
        lambda x: design @ x - np.sin(T), np.ones(9), jac=lambda x: design
    )
    assert_allclose(result.x, exact, rtol=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9))
def test_bounded_linear_problems_match_an_exact_solver(seed, n, m):
    rng = np.random.default_rng(seed)
    A, b, x0 = rng.normal(size=(m, n)), 3 * rng.normal(size=m), rng.normal(size=n)
    lower = x0 - rng.choice([0, 1e-9, 0.5, np.inf], n)
    upper = x0 + rng.choice([1e-9, 0.5, np.inf], n)
    exact = scipy.optimize.lsq_linear(A, b, (lower, upper), method="bvls")
    result = converged(lambda x: A @ x - b, x0, bounds=(lower, upper))
    assert result.cost <= exact.cost * (1 + 1e-7) + 1e-18


def test_a_corner_is_reached_exactly():
    result = converged(lambda x: x - [5, -5], [0.3, 0.3], 8, bounds=(0.1, 0.7))
    assert_array_equal(result.x, [0.7, 0.1])


@pytest.mark.parametrize("lower", [-2, 0.5 - 1e-12, np.nextafter(0.5, 0)])
def test_a_curved_valley_against_a_bound(lower):
    result = converged(rosenbrock, [0.5, 2], bounds=([lower, -2], [0.5, 2]))
    assert_allclose(result.x, [0.5, 0.25], rtol=1e-7)


def test_a_jacobian_saves_evaluations():
    result = converged(rosenbrock, [-1.2, 1], jac=rosenbrock_jacobian)
    assert_allclose(result.x, 1)
    assert result.njev > 0
    assert (
        converged(decay, [1, 1, 0]).nfev
        > converged(
            decay,
            [1, 1, 0],
            jac=lambda p: np.column_stack(
                [np.exp(-p[1] * T), -p[0] * T * np.exp(-p[1] * T), np.ones_like(T)]
            ),
        ).nfev
    )


def test_a_jacobian_that_is_not_finite_is_differenced():
    result = converged(rosenbrock, [-1.2, 1], jac=lambda x: np.full((2, 2), np.nan))
    assert_allclose(result.x, 1)


def test_many_variables_hand_over_to_whole_jacobians():
    def pairs(x):
        return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])

    result = converged(pairs, np.resize([-1.2, 1], 160), 40)
    assert_allclose(result.x, 1)
    assert result.methods == ("gauss-newton", "levenberg-marquardt")


def test_memory_is_a_few_jacobians():
    t = np.linspace(0, 10, 20_000)
    y = 5 * np.exp(-0.7 * t) + 1
    tracemalloc.start()
    try:
        result = converged(lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y, [1, 1, 0])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(result.x, DECAY)
    assert peak < 25 * 3 * t.nbytes


def test_starts_high_on_exponential_walls():
    found = 0
    for rng in map(np.random.default_rng, range(40)):
        n = rng.integers(2, 6)
        a, solution = rng.normal(size=(n + 3, n)), rng.normal(size=n) / 2

        def residuals(x, a=a, solution=solution):
            with np.errstate(over="ignore"):
                return np.exp(a @ x) - np.exp(a @ solution)

        result = least_squares(residuals, solution + 10 * rng.normal(size=n))
        found += np.allclose(result.x, solution, atol=1e-5)
    assert found >= 38  # about one start in 200 is lost; which depends on the CPU


def test_a_power_law_in_single_precision():
    t = np.geomspace(1, 1e3, 25)

    def curve(p):
        a, b, c = p.astype(np.float32).astype(float)
        return (a * t**b + c).astype(np.float32)

    for rng in map(np.random.default_rng, range(20)):
        truth = rng.uniform([0.5, 0.5, 1], [5, 2, 9])
        y = curve(truth) + 0.005 * curve(truth).std() * rng.normal(size=t.size)
        x0 = truth * 2 ** rng.uniform(-1, 1, 3)
        assert least_squares(lambda p, y=y: curve(p) - y, x0).success
