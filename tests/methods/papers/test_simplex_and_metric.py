import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, rosen, rosen_der, rosen_hess

import pyport
from pyport.methods.papers import simplex
from pyport.methods.papers.gradient import Gradient
from pyport.methods.papers.line_search import Point, armijo_line_search
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.papers.variable_metric import switched_update, variable_metric
from pyport.problems import suzuki
from tests.methods.papers.support import evaluations_to_solve, random_hessian, run

STANDARD = pytest.mark.parametrize(
    ("fun", "start", "simplex_ceiling", "metric_ceiling"),
    [
        (suzuki.rosenbrock, [-1.2, 1], 400, 100),
        (suzuki.powell, [3.0, -1, 0, 1], 700, 150),
        (suzuki.wood, [-3.0, -1, -3, -1], 1700, 250),
    ],
)


@STANDARD
def test_the_standard_problems(fun, start, simplex_ceiling, metric_ceiling):
    notes = simplex.simplex(np.array(start), StepSizes(step=1), simplex.Settings(False))
    assert evaluations_to_solve(run(notes, fun)) <= simplex_ceiling

    def jac(x):
        return (approx_fprime(x, fun, 1e-6) + approx_fprime(x, fun, -1e-6)) / 2

    metric = variable_metric(np.array(start), StepSizes(has_derivative=True))
    assert evaluations_to_solve(run(metric, fun, jac)) <= metric_ceiling


def test_the_notes_coefficients_are_available():
    assert simplex.Settings(adaptive=False).coefficients(30) == (2, 0.5, 0.5)
    assert simplex.Settings().coefficients(2) == (2, 0.5, 0.5)


def test_the_default_simplex_holds_up_at_thirty_variables():
    q = random_hessian(np.random.default_rng(0), 30)

    def lowest(adaptive):
        search = simplex.simplex(np.ones(30), StepSizes(), simplex.Settings(adaptive))
        return min(run(search, lambda x: x @ q @ x).values)

    assert lowest(True) < 1e-10 < lowest(False)


@pytest.mark.parametrize("size", [1e-3, 1e3], ids=["BFGS", "DFP"])
def test_the_update_switches_and_meets_the_secant_condition(size):
    rng = np.random.default_rng(0)
    h, delta = size * random_hessian(rng, 5, 3), rng.normal(size=5)
    gamma = random_hessian(rng, 5, 3) @ delta
    a, b = delta @ gamma, gamma @ h @ gamma
    v = np.eye(5) - np.outer(delta, gamma) / a
    bfgs = v @ h @ v.T + np.outer(delta, delta) / a
    dfp = h + np.outer(delta, delta) / a - np.outer(h @ gamma, h @ gamma) / b
    updated = switched_update(h, delta, gamma)
    assert_allclose(updated, bfgs if size < 1 else dfp, rtol=1e-10)
    assert_allclose(updated @ gamma, delta, rtol=1e-10)
    assert switched_update(h, delta, -gamma) is h


def test_n_exact_searches_give_the_inverse_hessian():
    rng = np.random.default_rng(0)
    q, x, h = random_hessian(rng, 6, 10), rng.normal(size=6), np.eye(6)
    for _ in range(6):
        d = -h @ q @ x
        delta = -d * (x @ q @ d) / (d @ q @ d)
        x, h = x + delta, switched_update(h, delta, q @ delta)
    assert_allclose(h, np.linalg.inv(q), atol=1e-10)


def test_the_cubic_search_lands_on_the_minimum_of_a_cubic():
    start, g, d = Point(np.zeros(1), 0.0), np.array([-3.0]), np.array([4.0])
    search = armijo_line_search(
        start, g, d, Gradient(1e-7, is_given=True), shortest=1e-9
    )
    point, _ = run(
        search, lambda x: x[0] ** 3 - 3 * x[0], lambda x: 3 * x**2 - 3
    ).status
    assert point.x[0] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_the_result_has_the_inverse_hessian_in_the_users_units(jac):
    units = np.array([1e-3, 1e3])
    result = pyport.minimize(
        lambda x: rosen(x / units),
        [-1.2, 1] * units,
        method="variable-metric",
        jac=jac and (lambda x: jac(x / units) / units),
    )
    exact = np.linalg.inv(rosen_hess(np.ones(2))) * np.outer(units, units)
    assert_allclose(result.hess_inv, exact, rtol=0.1)
    assert (result.njev > 0) == (jac is not None)


def test_wide_differences_take_over_where_noise_swamps_the_fine_ones():
    def reached(seed):
        rng = np.random.default_rng(seed)
        result = pyport.minimize(
            lambda x: (x - 1) @ (x - 1) * (1 + 1e-4 * rng.standard_normal()),
            [3, -2, 5],
            method="variable-metric",
            max_evals=500,
        )
        return result.fun

    assert np.median([reached(seed) for seed in range(8)]) < 1e-6
