"""A constraint's `jac`, and the matrix of a `LinearConstraint`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pyport import Optimizer, Status, minimize
from pyport.run.constraints import jacobian, read_constraints

INF, NAN = np.inf, np.nan


def solve(n, constraints, **keywords):
    target = np.linspace(1, 2, n)
    result = minimize(
        lambda x: (x - target) @ (x - target),
        np.zeros(n),
        jac=lambda x: 2 * (x - target),
        constraints=constraints,
        **keywords,
    )
    assert result.status is Status.CONVERGED
    return result, target


def ball(jac):
    return {"type": "ineq", "fun": lambda x, r: r - x @ x, "jac": jac, "args": (1,)}


@pytest.mark.parametrize("n", [1, 5, 150])
@pytest.mark.parametrize(
    "constraint",
    [
        ball(lambda x, r: -2 * x),
        NonlinearConstraint(
            lambda x: x @ x, -1, 1, lambda x: sparse.csr_array([2 * x])
        ),
    ],
)
def test_with_every_slope_given_nothing_is_differenced(n, constraint):
    result, target = solve(n, constraint)
    assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-6)
    assert result.nfev < 70


def test_a_linear_constraint_is_exact_and_fixed_variables_are_left_out():
    bounds = [(0, 0)] + [(None, None)] * 149
    result, target = solve(150, LinearConstraint(np.ones(150), 1, 1), bounds=bounds)
    assert_allclose(result.x[1:], target[1:] - target[1:].mean() + 1 / 149, atol=1e-7)
    assert result.nfev < 70


@pytest.mark.parametrize("n", [5, 20])
@pytest.mark.parametrize(
    "jac",
    [
        "2-point",
        lambda x, r: 2 * x,
        lambda x, r: -2 * x * np.linspace(1, 1.5, x.size),
        lambda x, r: NAN * x,
        lambda x, r: [x, x],
    ],
)
def test_a_jac_that_is_of_no_use_does_no_harm(n, jac):
    result, target = solve(n, ball(jac))
    assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-5)


@pytest.mark.parametrize("jac", [lambda x, r: x[1:], lambda x, r: None, lambda x: x])
def test_a_malformed_jac_is_named(jac):
    with pytest.warns(UserWarning, match=r"the jac of constraints\[0\].*differences"):
        solve(20, [ball(jac)])


def test_rows_go_where_the_values_do():
    sides = LinearConstraint([[1, 2], [3, 4], [5, 6]], [0, -INF, 1], [1, 2, 1])
    given = [sides, lambda x: x, LinearConstraint([7, 8], 0, INF)]
    constraints, x = read_constraints(given, 2), np.zeros(2)
    inequalities, equalities = jacobian(constraints, x, (6, 1))
    rows = [[1, 2], [-1, -2], [-3, -4], [NAN, NAN], [NAN, NAN], [7, 8]]
    assert_array_equal(inequalities, rows)
    assert_array_equal(equalities, [[5, 6]])


def test_a_resumed_run_repeats_no_call(tmp_path):
    given = [lambda x: x[:2] + 1, LinearConstraint(np.ones(20), 1, 1)]
    first, _ = solve(20, given, journal=tmp_path / "run.jsonl")
    size = (tmp_path / "run.jsonl").stat().st_size
    again, _ = solve(20, given, journal=tmp_path / "run.jsonl")
    assert_array_equal(again.x, first.x)
    assert (tmp_path / "run.jsonl").stat().st_size == size


def test_ask_and_tell_with_linear_and_told_constraints():
    optimizer = Optimizer(np.zeros(20), constraints=LinearConstraint(np.ones(20), 1, 1))
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x @ x, inequalities=[x[0] - 0.24])
    assert optimizer.result.status is Status.CONVERGED
    assert_allclose(optimizer.result.x, [0.24] + [0.04] * 19, atol=1e-6)


def test_ask_and_tell_asks_for_the_points_of_minimize():
    given = [lambda x: 4 - x @ x, LinearConstraint(np.arange(14), 1, 1)]
    expected = minimize(sum, np.zeros(14), constraints=given, history=True).history.x
    optimizer = Optimizer(np.zeros(14), constraints=given, history=True)
    while not optimizer.done:
        optimizer.tell(sum(optimizer.ask()))
    assert_array_equal(optimizer.result.history.x, expected)


@pytest.mark.parametrize("entry", [35, 42, 58])
def test_one_entry_that_is_a_tenth_out_is_noticed(entry):
    result, target = solve(60, ball(lambda x, r: -2 * x * (1 + np.eye(60)[entry] / 10)))
    assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-5)


@pytest.mark.parametrize(("n", "unit"), [(8, 1e8), (20, 1e9), (20, 1e-9)])
def test_given_slopes_in_mixed_units(n, unit):
    rng, units = np.random.default_rng(2), np.resize([unit, 1], n)
    target, a = rng.standard_normal(n), rng.standard_normal((3, n))
    result = minimize(
        lambda x: np.sum((x / units - target) ** 2),
        np.zeros(n),
        jac=lambda x: 2 * (x / units - target) / units,
        constraints=LinearConstraint(a / units, 1, 1),
    )
    nearest = target + np.linalg.lstsq(a, 1 - a @ target)[0]
    assert result.status is Status.CONVERGED
    assert_allclose(result.x / units, nearest, atol=1e-5)


def test_any_other_exception_of_a_jac_passes_through():
    with pytest.raises(ZeroDivisionError) as caught:
        solve(20, ball(lambda x, r: 1 / 0))
    assert caught.value.result.nfev == 1


def test_an_infinite_value_of_a_constraint_is_a_quiet_failure():
    result, _ = solve(3, lambda x: 1 - x @ x if x @ x < 1.5 else INF)
    assert result.x @ result.x == pytest.approx(1)
