"""The model and the step, against their mathematics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport.methods.algebra import eigh, inverse
from pyport.methods.gauss_newton.model import Basis, Model, Stencil
from pyport.methods.gauss_newton.site import Point
from pyport.methods.gauss_newton.step import Quadratic, step_in_ball, step_in_box
from pyport.methods.protocol import Box

seeds = st.integers(0, 10**6)


def test_the_algebra_is_that_of_numpy():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    assert_allclose(inverse(matrix), np.linalg.inv(matrix))
    for ours, theirs in zip(eigh(matrix), np.linalg.eigh(matrix), strict=True):
        assert_allclose(ours, theirs)
    with np.errstate(all="ignore"), pytest.raises(np.linalg.LinAlgError):
        inverse(np.ones((2, 2)))


def random_cost(rng, n=4):
    slopes, S = rng.normal(size=(n, 6)), rng.normal(size=(n, n))
    gradient = slopes @ rng.normal(size=6)
    return Quadratic(gradient, slopes, S + S.T if rng.random() < 0.5 else None)


@given(seeds, st.floats(0.01, 10))
def test_no_point_of_its_ball_beats_the_step(seed, radius):
    rng = np.random.default_rng(seed)
    cost = random_cost(rng)
    s = step_in_ball(cost, radius).s
    assert np.linalg.norm(s) <= 1.11 * radius
    rivals = s + 0.2 * np.linalg.norm(s) * rng.normal(size=(100, 4))
    inside = rivals[np.linalg.norm(rivals, axis=1) <= np.linalg.norm(s)]
    assert all(cost.gain(rival) <= cost.gain(s) + 1e-12 for rival in inside)


@given(seeds)
def test_a_step_in_a_box_stays_inside_and_gains(seed):
    rng = np.random.default_rng(seed)
    cost = random_cost(rng)._replace(second_order=None)
    room = Box(-rng.choice([0, 0.1, 9], 4), np.append(rng.choice([0.1, 9], 3), 9))
    s = step_in_box(cost, 1.0, room).s
    assert (room.clip(s) == s).all()
    assert cost.gain(s) > 0 or not room.clip(-cost.gradient).any()


def stencil_on(residuals, points):
    centre, *others = (Point.of(x, residuals(x)) for x in points)
    stencil = Stencil(centre)
    for row, point in enumerate(others):
        offset, change = point.x - centre.x, point.r - centre.r
        if row < stencil.n:
            stencil.offsets[row], stencil.changes[row] = offset, change
        else:
            stencil.remember(offset, change)
    return stencil


@given(seeds)
def test_exchanges_keep_a_linear_model_exact(seed):
    rng = np.random.default_rng(seed)
    J, b = rng.normal(size=(5, 3)), rng.normal(size=5)
    stencil = stencil_on(lambda x: J @ x - b, np.eye(4, 3, -1))
    for x in rng.normal(size=(12, 3)):
        point, basis = Point.of(x, J @ x - b), Basis(stencil, np.ones(3))
        is_better = point.misfit < stencil.centre.misfit
        stencil.replace(
            basis.row_to_replace(x - stencil.centre.x, 1.0, is_better), point
        )
    model = Model(stencil, Basis(stencil, np.ones(3)))
    assert_allclose(model.slopes.T * stencil.centre.misfit, J, atol=1e-8)


def test_enough_near_points_give_the_second_derivatives():
    hessian = np.array([[2.0, -1.0], [-1.0, 6.0]])
    points = 1e-3 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])
    stencil = stencil_on(lambda x: np.array([1 + x[0] + x @ hessian @ x / 2]), points)
    model = Model(stencil, Basis(stencil, np.ones(2)))
    assert_allclose(model.slopes.T, [[1, 0]], atol=1e-5)
    assert_allclose(model.bend(np.ones(2)), hessian.sum() / 2, rtol=1e-2)
    assert_allclose(model.newton(np.eye(2)).second_order, hessian, rtol=1e-2)
