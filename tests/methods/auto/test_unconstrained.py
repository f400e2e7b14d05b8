"""What a user gets from the default method, by the kind of function."""

import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, nnls, rosen, rosen_der

from pyport import Status, minimize


def bowl(x):
    return float(((x - 1) ** 2).sum())


def with_noise(fun, absolute=0.0, relative=0.0):
    rng = np.random.default_rng(0)
    return lambda x: (f := fun(x)) + (absolute + relative * f) * rng.standard_normal()


@pytest.mark.parametrize(
    ("fun", "x0", "solution", "most_calls"),
    [
        (rosen, [-1.2, 1], 1, 250),
        (lambda x: rosen(x) + 1, [0] * 5, 1, 600),
        (bowl, [0] * 10, 1, 250),
        (bowl, [1, 1, 1], 1, 70),
        (lambda x: np.cos(x[0]), [1], np.pi, 40),
        (lambda x: ((x - 1) ** 4).sum(), [0, 2, 3], 1, 500),
        (lambda x: (x - np.log(x)).sum() if x.min() > 0 else np.nan, [8, 0.01], 1, 250),
    ],
)
def test_smooth_functions_stop_soon_at_the_minimum(fun, x0, solution, most_calls):
    result = minimize(fun, x0)
    assert result.status is Status.CONVERGED
    assert result.methods == ("quadratic-model",)
    assert_allclose(result.x, solution, atol=1e-6)
    assert result.nfev <= most_calls


def test_a_loose_tolerance_is_cheaper_and_is_met():
    loose, tight = (minimize(rosen, [0] * 4, tol=tol) for tol in (1e-3, 1e-12))
    assert loose.nfev < tight.nfev
    assert_allclose(loose.x, 1, atol=1e-2)
    assert_allclose(tight.x, 1, atol=1e-10)


def test_a_tilted_narrow_valley():
    turn, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))
    result = minimize(lambda x: np.logspace(0, 10, 5) @ (turn @ (x - 1)) ** 2, [0] * 5)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: x @ x - 3 * x[0] * x[1] + (x**4).sum(), -1 / 8),
        (lambda x: x[0] * x[1] + (x @ x) ** 2, -1 / 16),
        (lambda x: (x @ x - 1) ** 2, 0),
    ],
)
def test_a_stationary_start_is_left(fun, least):
    assert minimize(fun, [0, 0]).fun == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize("start", [0, 1e-12, 1])
@pytest.mark.parametrize("solution", [[7, 14], [1e9, 2e9], [1e-12, 7, 1e9]])
def test_the_start_need_not_show_the_scale(start, solution):
    result = minimize(lambda x: bowl(x / solution), [start] * len(solution))
    assert result.success
    assert_allclose(result.x, solution, rtol=1e-4)


@pytest.mark.parametrize(
    ("factor", "constant", "atol"),
    [(1e-200, 0, 1e-6), (1e200, 0, 1e-6), (1, 1e9, 1e-2)],
)
def test_the_size_of_the_values_does_not_matter(factor, constant, atol):
    result = minimize(lambda x: factor * rosen(x) + constant, [-1.2, 1])
    assert result.success
    assert_allclose(result.x, 1, atol=atol)


def test_a_narrow_well_far_from_the_origin():
    result = minimize(lambda x: -np.exp(-bowl(x - 1e3)), [1002, 1000])
    assert_allclose(result.x, 1001, atol=1e-4)


def test_solutions_lie_exactly_on_their_bounds():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((16, 8)) + 1, 3 * rng.standard_normal(16) + 2
    expected, _ = nnls(a, b)
    result = minimize(lambda x: bowl(a @ x - b + 1), [0] * 8, bounds=[(0, None)] * 8)
    assert result.status is Status.CONVERGED
    assert_array_equal(result.x == 0, expected == 0)
    assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("width", [3e-16, 1e-10])
def test_a_very_narrow_box(width):
    result = minimize(rosen, [0.5, 1], bounds=[(0.5, 0.5 + width), (None, None)])
    assert result.success
    assert_allclose(result.x, [0.5, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    "fails",
    [
        lambda x: x[0] > 1.0001,
        lambda x: x.min() < 0,
        lambda x: x.any() and zlib.crc32(x.tobytes()) % 8 == 0,
    ],
)
def test_failed_trials_are_got_round(fails):
    result = minimize(lambda x: np.inf if fails(x) else rosen(x), [0, 0])
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    "fun", [lambda x: x[0] ** 2 - x[1], lambda x: (x[0] - x[1]) ** 2 - x.sum()]
)
def test_an_endless_valley_is_unbounded(fun):
    result = minimize(fun, [1, 2], max_evals=1500)
    assert result.status is Status.UNBOUNDED
    assert result.fun < -1e12


def test_a_very_distant_minimum_is_not_called_unbounded():
    result = minimize(lambda x: x[0] * (x[0] - 2e20), [0])
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, 1e20, rtol=1e-6)


@pytest.mark.parametrize("x0", [[3] * 4, [1e-12] * 2, [3]])
def test_noise_ends_at_the_noise_floor(x0):
    result = minimize(with_noise(bowl, absolute=1e-4), x0)
    assert result.status is Status.NOISE_FLOOR
    assert bowl(result.x) < 2e-3
    assert result.nfev < 100 * (len(x0) + 1)


def test_single_precision():
    result = minimize(lambda x: rosen(x.astype(np.float32)) + np.float32(1), [-1.2, 1])
    assert result.success
    assert_allclose(result.x, 1, atol=1e-2)


@pytest.mark.parametrize(
    ("fun", "x0", "least", "bounds"),
    [
        (lambda x: 100 * abs(x[0] - x[1]) + abs(x.sum() - 7), [1, 1], 0, None),
        (lambda x: 20 * max(x @ x - 1, 0) - x[0], [0.8, 0.6], -1, None),
        (lambda x: abs(x - [0.3, 1.7, -2.2]).max(), [2, 0, 1], 0, None),
        (lambda x: 3 * abs(x[0] - x[1]) + abs(x[1] - 2), [0, 0], 1, [(0, 1), (0, 3)]),
    ],
)
def test_kinks_do_not_stop_the_search(fun, x0, least, bounds):
    result = minimize(fun, x0, bounds=bounds)
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("has_jac", [False, True])
def test_least_absolute_deviations_agree_with_linear_programming(has_jac):
    rng = np.random.default_rng(0)
    a, b, slack = rng.standard_normal((18, 6)), rng.standard_normal(18), np.eye(18)
    costs, rows = np.repeat([0, 1], [6, 18]), np.block([[a, -slack], [-a, -slack]])
    least = linprog(costs, rows, np.append(b, -b), bounds=(None, None)).fun
    jac = (lambda x: np.sign(a @ x - b) @ a) if has_jac else None
    result = minimize(lambda x: abs(a @ x - b).sum(), np.zeros(6), jac=jac)
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(least, abs=1e-5)


def test_a_gradient_saves_evaluations():
    given, without = (minimize(rosen, [0] * 8, jac=jac) for jac in (rosen_der, None))
    assert given.success and given.njev > 0
    assert_allclose(given.x, 1, atol=1e-6)
    assert given.nfev < without.nfev


def test_many_variables_with_many_bounds():
    target, weights = np.cos(np.arange(200)), np.linspace(1, 20, 200)
    result = minimize(
        lambda x: weights @ (x - target) ** 2, np.ones(200), bounds=[(0, None)] * 200
    )
    assert result.status is Status.CONVERGED
    assert result.methods == ("limited-memory-bfgs",)
    assert_allclose(result.x, np.maximum(target, 0), atol=1e-5)


def test_many_variables_in_noise():
    result = minimize(with_noise(bowl, absolute=1e-6), np.zeros(70))
    assert result.status is Status.NOISE_FLOOR
    assert bowl(result.x) < 1e-3
