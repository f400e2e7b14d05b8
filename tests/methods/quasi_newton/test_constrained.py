"""The default method above a dozen variables, under constraints."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks import mid_size_problems
from pyport import Status, minimize

N = 21
TARGET = np.linspace(1, 2, N)
NEAREST = TARGET / np.linalg.norm(TARGET)


def from_target(x):
    return (x - TARGET) @ (x - TARGET)


def in_ball(x):
    return 1 - x @ x


def equal(fun):
    return {"type": "eq", "fun": fun}


def test_a_control_problem_of_63_variables():
    fun, x0, limits = mid_size_problems.oscillator(63, None)
    result = minimize(fun, x0, **limits)
    assert result.status is Status.CONVERGED and result.nfev < 10 * 64
    assert result.fun == pytest.approx(15.142214, abs=1e-6)
    assert result.methods == ("quasi-newton-sqp",)


@pytest.mark.parametrize("family", mid_size_problems.CONSTRAINED)
def test_the_answer_of_slsqp_at_a_like_cost(family):
    fun, x0, limits = family(N, np.random.default_rng(0))
    result = minimize(fun, x0, **limits)
    options = {"ftol": 1e-10, "maxiter": 500}
    peer = scipy.optimize.minimize(fun, x0, method="SLSQP", options=options, **limits)
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(peer.fun, rel=1e-6)
    assert result.nfev <= (3 * peer.nfev if peer.nit > 10 else 20 * (N + 1))


def test_a_linear_objective_is_held_by_a_constraint_that_is_idle_at_the_start():
    result = minimize(lambda x: -TARGET @ x, np.zeros(N), constraints=in_ball)
    assert result.status is Status.CONVERGED and result.nfev < 20 * N
    assert_allclose(result.x, NEAREST, atol=1e-5)


def test_a_linear_programme():
    rng = np.random.default_rng(0)
    a, b = rng.random((10, N)), rng.uniform(1, 4, 10)
    limits = {"bounds": [(0, 1)] * N, "constraints": lambda x: b - a @ x}
    result = minimize(lambda x: -TARGET @ x, np.zeros(N), **limits)
    assert result.status is Status.CONVERGED and result.nfev < 20 * N
    assert_allclose(
        result.x, scipy.optimize.linprog(-TARGET, a, b, bounds=(0, 1)).x, atol=1e-6
    )


@pytest.mark.parametrize("seed", [0, 3])
def test_far_more_constraints_than_variables_and_no_curvature(seed):
    i, j = np.triu_indices(15, 1)

    def apart(z):
        points = z[:-1].reshape(15, 2)
        return np.sum((points[i] - points[j]) ** 2, axis=1) - z[-1]

    z0 = np.append(np.random.default_rng(seed).random(30), 0)
    result = minimize(lambda z: -z[-1], z0, bounds=[(0, 1)] * 31, constraints=apart)
    assert result.success and result.nfev < 100 * 31
    assert 0.09 < result.x[-1] < 0.117  # a local optimum; the best is 0.1163


def test_dependent_constraints():
    thrice = equal(lambda x: np.array([1, 2, -1]) * (x.sum() - 1))
    result = minimize(
        lambda x: x @ x, TARGET, constraints=[thrice, lambda x: x.sum() - 1]
    )
    assert result.status is Status.CONVERGED and result.nfev < 10 * N
    assert_allclose(result.x, 1 / N, atol=1e-7)


def test_a_start_where_the_broken_constraint_has_no_slope():
    result = minimize(
        lambda x: TARGET @ x**2, np.zeros(N), constraints=lambda x: x @ x - 1
    )
    assert result.status is Status.CONVERGED
    assert result.fun == pytest.approx(1, abs=1e-6)


def test_a_feasible_region_far_away():
    result = minimize(lambda x: x @ x, np.zeros(N), constraints=lambda x: x.sum() - 1e6)
    assert result.status is Status.CONVERGED and result.nfev < 30 * N
    assert_allclose(result.x, 1e6 / N, rtol=1e-6)


def test_an_infeasible_problem_ends_soon():
    result = minimize(
        from_target, np.ones(N), constraints=[in_ball, lambda x: x.sum() - N]
    )
    assert result.status is Status.INFEASIBLE and result.nfev < 40 * N


def test_any_units():
    units = np.logspace(-6, 6, N)
    result = minimize(
        lambda x: 1e9 * from_target(x / units),
        units,
        constraints=lambda x: 1e-9 * in_ball(x / units),
    )
    assert result.status is Status.CONVERGED
    assert_allclose(result.x / units, NEAREST, atol=1e-5)


@pytest.mark.parametrize(("in_f", "in_constraint"), [(1e-4, 0), (0, 1e-5)])
def test_noise(in_f, in_constraint):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: from_target(x) + in_f * rng.standard_normal(),
        np.zeros(N),
        constraints=lambda x: in_ball(x) + in_constraint * rng.standard_normal(),
    )
    assert result.status is Status.NOISE_FLOOR and result.nfev < 45 * N
    assert_allclose(result.x, NEAREST, atol=5e-3)


@pytest.mark.parametrize(("size", "noise"), [(0, 1e-3), (1e-10, 0)])
def test_a_start_where_the_multiplier_has_no_limit(size, noise):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((N, N))
    result = minimize(
        lambda x: x @ a @ x + noise * rng.standard_normal(),
        size * rng.standard_normal(N),
        constraints=equal(in_ball),
    )
    assert result.success
    assert result.fun == pytest.approx(np.linalg.eigvalsh(a + a.T)[0] / 2, abs=0.05)


def convex(seed, decades):
    """Return a problem whose least value is 0, at `units`, with all its slopes."""
    rng = np.random.default_rng(seed)
    units, rows = 10 ** rng.uniform(-decades, decades, N), rng.standard_normal((12, N))
    a = np.linalg.qr(rng.standard_normal((N, N)))[0] * np.logspace(0, -2.5, N)
    pull, h = rng.random(6) @ rows[:6], a @ a.T
    levels = rows.sum(axis=1) - np.repeat([0, 1], 6)
    return units, {
        "fun": lambda x: (pull + h @ (x / units - 1)) @ (x / units - 1),
        "jac": lambda x: (pull + 2 * h @ (x / units - 1)) / units,
        "constraints": scipy.optimize.LinearConstraint(rows / units, levels),
    }


def test_what_violation_buys_near_a_value_of_zero_refutes_nothing():
    aside = np.random.default_rng(0).normal(0, 0.02, N)
    result = minimize(
        lambda x: x.sum() - N + 1e-7 * np.arange(1, N + 1) @ (x - 1) ** 2,
        1 + aside - aside.mean(),
        constraints=lambda x: x.sum() - N,
        max_evals=50 * N,
    )
    assert result.success and result.methods == ("quasi-newton-sqp",)


@pytest.mark.parametrize("seed", range(4))
def test_given_slopes_that_differ_widely_have_their_scales_checked(seed):
    _, problem = convex(seed, 4)
    result = minimize(x0=np.zeros(N), max_evals=12 * N, **problem)
    assert result.success and result.fun < 1e-6


def test_many_curved_constraints():
    i, j = np.triu_indices(7, 1)

    def energy(x):
        charges = x.reshape(7, 3)
        return np.sum(1 / np.linalg.norm(charges[i] - charges[j], axis=1))

    on_sphere = equal(lambda x: np.sum(x.reshape(7, 3) ** 2, axis=1) - 1)
    x0 = np.random.default_rng(0).standard_normal(N)
    result = minimize(energy, x0, constraints=on_sphere, max_evals=120 * N)
    assert result.success
    assert result.fun == pytest.approx(14.452977, abs=1e-5)


@given(st.integers(0, 2**32), st.sampled_from([1, 9]))
def test_wild_functions_raise_nothing(seed, n):
    rng = np.random.default_rng(seed)

    def wild(x):
        return rng.choice([x[0], rng.normal(), 1e90, 1e-300, -1e300, np.inf])

    limits = [equal(wild), {"type": "ineq", "fun": wild, "jac": lambda x: x}]
    assert minimize(wild, np.ones(n), constraints=limits, max_evals=150).nfev <= 150
