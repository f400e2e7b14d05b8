"""The model, against its mathematics."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport.methods.least_squares.interpolated.interpolation import (
    Basis,
    InterpolationSet,
)
from pyport.methods.least_squares.interpolated.model import Model
from pyport.methods.protocol import Point

seeds = st.integers(0, 10**6)


def set_through(residuals, places):
    centre, *others = (Point.of(x, residuals(x)) for x in places)
    points = InterpolationSet(centre)
    for row, point in enumerate(others):
        offset, change = point.x - centre.x, point.residuals - centre.residuals
        if row < points.n:
            points.offsets[row], points.changes[row] = offset, change
        else:
            points.remember(offset, change)
    return points


@given(seeds)
def test_exchanges_keep_a_linear_model_exact(seed):
    rng = np.random.default_rng(seed)
    J, b = rng.normal(size=(5, 3)), rng.normal(size=5)
    points = set_through(lambda x: J @ x - b, np.eye(4, 3, -1))
    for x in rng.normal(size=(12, 3)):
        point, basis = Point.of(x, J @ x - b), Basis(points, np.ones(3))
        is_better = point.residual_norm < points.centre.residual_norm
        points.replace(basis.row_to_replace(x - points.centre.x, 1.0, is_better), point)
    model = Model(points, Basis(points, np.ones(3)))
    assert_allclose(model.Jt.T * points.centre.residual_norm, J, atol=1e-8)


def test_enough_near_points_give_the_second_derivatives():
    hessian = np.array([[2.0, -1.0], [-1.0, 6.0]])
    points = 1e-3 * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])
    points = set_through(lambda x: np.array([1 + x[0] + x @ hessian @ x / 2]), points)
    model = Model(points, Basis(points, np.ones(2)))
    assert_allclose(model.Jt.T, [[1, 0]], atol=1e-5)
    assert_allclose(model.second_order(np.ones(2)), hessian.sum() / 2, rtol=1e-2)
    assert_allclose(model.newton(np.eye(2)).S, hessian, rtol=1e-2)
