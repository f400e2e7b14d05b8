"""Promises 2 to 5: a true count, the best point, an honest verdict, failed trials."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pyport
from pyport import Status
from pyport.solve.catalogue import MINIMISERS
from tests.promises.solvers import (
    BLIND_IN_NOISE,
    Spy,
    every_minimiser,
    every_solver,
    rosenbrock,
    self_stopping,
    sum_of_squares,
)


@every_solver
def test_every_call_is_counted(solve):
    spy = Spy(rosenbrock)
    result = solve(spy, [-1.2, 1])
    assert result.success and result.status is Status.CONVERGED
    assert_allclose(result.x, 1, atol=1e-5)
    assert result.nfev == len(spy.points)
    assert result.nit > 0 and result.methods


@every_solver
def test_a_run_cut_short_returns_its_best_point(solve):
    for budget in [1, 2, 3, *range(5, 15)]:
        spy = Spy(rosenbrock)
        result = solve(spy, [-1.2, 1], max_evals=budget)
        assert result.nfev == len(spy.points) == budget
        assert not result.success and result.status is Status.MAX_EVALS
        assert "max_evals" in result.message
        values = [sum_of_squares(residuals) for residuals in spy.values]
        assert solve.value(result) == pytest.approx(min(values), rel=1e-14)
        assert solve.value(result) == pytest.approx(
            sum_of_squares(rosenbrock(result.x))
        )


@every_solver
@pytest.mark.parametrize("keywords", [{"max_evals": 2}, {"options": {"max_nfev": 2}}])
def test_start_up_respects_the_budget(solve, keywords):
    spy = Spy(lambda x: np.exp(x) - 2)
    assert solve(spy, np.full(6, 3.0), **keywords).nfev == len(spy.points) == 2


@every_solver
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_start_is_reported(solve, bad):
    result = solve(lambda x: np.full(2, bad), [1, 1])
    assert not result.success and result.status is Status.NOT_FINITE
    assert result.x.tolist() == [1, 1] and not np.isfinite(solve.value(result))


@every_solver
def test_a_flat_function_says_so(solve):
    result = solve(lambda x: np.ones(3), [1, 2])
    assert not result.success and result.status is Status.NO_CHANGE
    assert result.x.tolist() == [1, 2]


@every_solver
def test_a_function_defined_only_at_the_start_is_no_success(solve):
    def residuals(x):
        return x if x.tolist() == [1, 2] else x * np.nan

    result = solve(residuals, [1, 2], smooth=lambda x: x)
    assert not result.success and result.status is Status.NO_CHANGE
    assert result.x.tolist() == [1, 2]


@every_solver
@pytest.mark.parametrize("floor", [0, 1])
def test_starting_at_the_solution_is_a_success(solve, floor):
    result = solve(lambda x: np.append(x - 1, floor), [1, 1, 1])
    assert result.success and result.x.tolist() == [1, 1, 1]


@every_minimiser
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x[0] + x[1],
        lambda x: x[0] + (x[1] - 1) ** 2,
        lambda x: -x @ x,
        lambda x: -math.exp(x[0] ** 2) if abs(x[0]) < 26.6 else -math.inf,
    ],
    ids=["plane", "trough", "dome", "overflow"],
)
def test_an_unbounded_problem_says_so(method, fun):
    result = pyport.minimize(fun, [1, 2], method=method)
    assert not result.success and result.status is Status.UNBOUNDED
    assert np.isfinite(result.x).all() and math.isfinite(result.fun)


@every_minimiser
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_the_search_backs_off_from_failed_trials(method, bad):
    result = pyport.minimize(
        lambda x: x[0] - math.log(x[0]) if x[0] > 0 else bad, [8], method=method
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


@every_solver
@settings(max_examples=6)
@given(
    angle=st.floats(0, 2 * math.pi),
    margin=st.floats(0.01, 1),
    bad=st.sampled_from([np.nan, np.inf]),
)
def test_a_failing_half_plane_beside_the_solution(solve, angle, margin, bad):
    normal, solution = np.array([math.cos(angle), math.sin(angle)]), np.array([1, 2])

    def smooth(x):
        return np.sinh(x - solution)

    def residuals(x):
        is_defined = normal @ (x - solution) < margin and np.abs(x).max() < 50
        return smooth(x) if is_defined else np.full(2, bad)

    result = solve(residuals, solution - 2 * normal, smooth=smooth)
    assert result.success
    assert_allclose(result.x, solution, atol=1e-5)


@every_solver
def test_noise_ends_the_run_and_is_not_called_convergence(solve):
    rng = np.random.default_rng(0)

    def smooth(x):
        return np.append(x - [1, 2], 1.0)

    result = solve(
        lambda x: smooth(x) + 1e-4 * rng.normal(size=3), [3, 3], smooth=smooth
    )
    is_blind = solve.method in BLIND_IN_NOISE
    assert result.status is (Status.STALLED if is_blind else Status.NOISE_FLOOR)
    assert_allclose(result.x, [1, 2], atol=0.1)


@every_minimiser
def test_a_loose_tolerance_does_not_stop_half_way_down_a_valley(method):
    result = pyport.minimize(
        lambda x: sum_of_squares(rosenbrock(x)), [-1.2, 1], method=method, tol=1e-2
    )
    assert result.success
    assert_allclose(result.x, 1, atol=0.05)


def rippled(x):
    return sum_of_squares(rosenbrock(x)) + 1e-3 * math.sin(1e9 * x @ [1, 2.3])


def terraced(x):
    return math.floor(x @ x)


@pytest.mark.parametrize(
    "method", [m for m in self_stopping(MINIMISERS) if m not in BLIND_IN_NOISE]
)
@pytest.mark.parametrize(
    ("fun", "status"), [(rippled, Status.NOISE_FLOOR), (terraced, Status.CONVERGED)]
)
def test_the_bottom_of_a_rough_surface_is_found(method, fun, status):
    result = pyport.minimize(fun, [3, 4], method=method)
    assert result.status is status
    assert result.fun < 0.1


def test_differences_stall_on_a_ripple_and_say_so():
    result = pyport.minimize(rippled, [3, 4], method="variable-metric")
    assert result.status is Status.STALLED


def test_wide_steps_go_on_where_differences_stop_on_a_terrace():
    result = pyport.minimize(terraced, [3, 4], method="variable-metric")
    assert result.success and result.fun == 0


@every_minimiser
@pytest.mark.parametrize("norm", [1, np.inf])
def test_a_ridge_between_the_axes_is_not_taken_for_a_minimum(method, norm):
    rng = np.random.default_rng(0)
    for n in 2, 3, 5:
        a, x0 = rng.normal(size=(n + 1, n)), 2 * rng.normal(size=n)
        result = pyport.minimize(
            lambda x, a=a: 1 + np.linalg.norm(a @ (x - 1), norm), x0, method=method
        )
        assert result.success
        assert result.fun == pytest.approx(1, abs=1e-4)
