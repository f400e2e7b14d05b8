"""Promise 1: user code sees only finite points inside the bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import pyport
from tests.promises.solvers import Spy, every_minimiser, every_solver, rosenbrock

INF = np.inf


def assert_inside(spy, box):
    points = np.array(spy.points)
    assert np.isfinite(points).all()
    assert (points >= box[0]).all() and (points <= box[1]).all()


@every_solver
@pytest.mark.parametrize(
    ("residuals", "x0", "box", "solution"),
    [
        (lambda x: x, [1, 30], ([0, 0], [1, 30]), [0, 0]),
        (lambda x: x - 1, [5], ([0], [5]), [1]),
        (lambda x: x - [3, -3], [0.5, 0.5], ([0, 0], [1, 1]), [1, 0]),
        (rosenbrock, [-1.2, 1], ([-2, -INF], [0.5, INF]), [0.5, 0.25]),
        (rosenbrock, [-2, 2], ([-2, -2], [2, 2]), [1, 1]),
        (lambda x: x - [2, 0.3], [1, 1], ([1, 0], [1 + 1e-9, 1]), [1, 0.3]),
        (lambda x: x - 0.9999, [0.1], ([0], [1]), [0.9999]),
    ],
    ids=["corner", "from bound", "far corner", "face", "inside", "narrow", "near"],
)
def test_the_solution_in_a_box_is_found_from_inside(
    solve, residuals, x0, box, solution
):
    spy = Spy(residuals)
    result = solve(spy, x0, box=box)
    assert_inside(spy, box)
    assert result.success
    assert_allclose(result.x, solution, atol=1e-5)


@every_solver
def test_a_start_outside_is_moved_in_with_a_warning(solve):
    spy, box = Spy(lambda x: x - 0.5), ([0, 0], [1, 1])
    with pytest.warns(UserWarning, match=r"outside the bounds at \[1\]") as caught:
        result = solve(spy, [0.2, 7], box=box)
    assert caught[0].filename.endswith("solvers.py")
    assert_inside(spy, box)
    assert_allclose(result.x, 0.5, atol=1e-6)


@every_solver
def test_equal_bounds_fix_a_variable(solve):
    spy = Spy(lambda x: x - [1, 2])
    result = solve(spy, [0, 5], box=([-INF, 5], [INF, 5]))
    assert {point[1] for point in spy.points} == {5}
    assert result.success
    assert_allclose(result.x, [1, 5], atol=1e-6)


@every_solver
def test_fixing_every_variable_costs_one_call(solve):
    result = solve(lambda x: x - 1, [2, 3], box=([2, 3], [2, 3]))
    assert (result.success, result.nfev, solve.value(result)) == (True, 1, 5)


@every_minimiser
def test_a_linear_objective_ends_exactly_in_its_corner(method):
    result = pyport.minimize(np.sum, [0.5, 0.5], method=method, bounds=[(0, 1)] * 2)
    assert result.success
    assert result.x.tolist() == [0, 0]


@every_solver
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 4), exponent=st.integers(-9, 9))
def test_random_boxes_at_random_scales(solve, seed, n, exponent):
    rng, unit = np.random.default_rng(seed), 10.0**exponent
    a = rng.normal(size=(n + 2, n)) + 2 * np.eye(n + 2, n)
    b = 3 * rng.normal(size=n + 2)
    lower = rng.uniform(-2, 1, n)
    upper = lower + rng.uniform(0.01, 3, n)
    x0 = np.clip(rng.uniform(-2, 3, n), lower, upper)
    spy, box = Spy(lambda x: a @ (x / unit) - b), (lower * unit, upper * unit)
    result = solve(spy, x0 * unit, box=box)
    assert_inside(spy, box)
    assert result.success
    best = lsq_linear(a, b, (lower, upper), method="bvls")
    assert solve.value(result) == pytest.approx(2 * best.cost, rel=1e-7)
