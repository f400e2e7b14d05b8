"""The model, the subproblem and the hull, against independent answers."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport.methods.hull import Hull
from pyport.methods.protocol import Box
from pyport.methods.quadratic.model import Model
from pyport.methods.quadratic.region import Region
from pyport.methods.quadratic.subproblem import Planes, minimise_in_ball

# The driver runs every method with numpy's floating-point warnings off.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

generators = st.integers(0, 10_000).map(np.random.default_rng)


def no_planes(n):
    return Planes(np.empty((0, n)), np.empty(0))


def symmetric(rng, n):
    a = rng.standard_normal((n, n))
    return a + a.T


@given(generators, st.integers(1, 6))
def test_no_point_of_the_ball_beats_the_step(rng, n):
    g, h = rng.standard_normal(n), symmetric(rng, n)
    step = minimise_in_ball(g, h, no_planes(n)).step
    rivals = rng.standard_normal((500, n))
    rivals /= np.maximum(np.linalg.norm(rivals, axis=1), 1)[:, None]
    least = (rivals @ g + 0.5 * np.vecdot(rivals @ h, rivals)).min()
    assert np.linalg.norm(step) <= 1.011
    assert g @ step + 0.5 * step @ h @ step <= least + 1e-12


def test_the_step_leaves_a_saddle():
    step = minimise_in_ball(np.zeros(2), np.diag([1.0, -1.0]), no_planes(2)).step
    assert_allclose(abs(step), [0, 1], atol=1e-12)


@given(generators, st.integers(2, 5), st.integers(1, 8), st.integers(0, 1))
def test_a_convex_step_under_planes_is_optimal(rng, n, count, equalities):
    root = rng.standard_normal((n, n))
    g, h = rng.standard_normal(n), root @ root.T + 5 * np.eye(n)
    normals = rng.standard_normal((count, n))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    levels = -0.1 * rng.integers(0, 3, count) * (np.arange(count) >= equalities)
    step, _, _, multipliers = minimise_in_ball(
        g, h, Planes(normals, levels, equalities)
    )
    slacks = normals @ step - levels
    assert slacks.min() >= -1e-10
    assert multipliers[equalities:].min(initial=0) >= -1e-9
    assert_allclose(multipliers * slacks, 0, atol=1e-9)
    assert_allclose(g + h @ step, multipliers @ normals, atol=1e-9)


@pytest.mark.parametrize("n", [1, 3, 10])  # the last is inverted by blocks
def test_the_model_recovers_quadratics(n):
    rng = np.random.default_rng(n)
    gradients = rng.standard_normal((2, n))
    hessians = np.array([symmetric(rng, n), symmetric(rng, n)])
    offsets = rng.standard_normal((n * n + 5, n)) / np.sqrt(n)
    offsets[0] = 0
    rises = gradients @ offsets.T + 0.5 * np.vecdot(offsets @ hessians, offsets)
    model = Model(2, n)
    for _ in range(10):
        model.refit(offsets, rises, np.array([1.0, 0.0]))
    assert_allclose(model.gradients, gradients, atol=1e-4)
    assert_allclose(model.hessians, hessians, atol=1e-4)


def test_the_model_finds_noise_rough_and_a_cubic_smooth():
    rng = np.random.default_rng(0)
    offsets = rng.standard_normal((30, 3))
    offsets[0] = 0
    found = []
    for rises in (rng.standard_normal(30), offsets[:, 0] ** 2 + offsets[:, 1] ** 3):
        model = Model(2, 3)
        for _ in range(20):
            model.refit(offsets, np.array([rises - rises[0]] * 2), np.ones(2))
        found.append(model.roughness)
    assert found[0] > 0.1 and found[1] < 0.01


def test_the_region_takes_the_shape_of_the_contours():
    hessian = symmetric(np.random.default_rng(0), 3) + np.diag([1e4, 100, 5])
    region = Region(
        np.zeros(3), np.ones(3), Box(np.full(3, -np.inf), np.full(3, np.inf))
    )
    for _ in range(100):
        curvatures, directions = np.linalg.eigh(region.axes.T @ hessian @ region.axes)
        region.reshape(directions, curvatures)
    assert curvatures.max() / curvatures.min() < 1.01
    assert np.linalg.det(region.axes) == pytest.approx(1)
    step = np.array([0.1, 0.2, 0.3])
    assert_allclose(region.offsets(region.point(step)), step)


@given(generators, st.integers(1, 4), st.sampled_from([0.0, 2.0]))
def test_the_hull_finds_its_nearest_point(rng, n, shift):
    corners = rng.standard_normal((12, n)) + shift
    hull = Hull(n)
    nearest = hull.add(corners[0])
    for _ in range(50):
        if (corners @ nearest).min() < nearest @ nearest - 1e-12:
            nearest = hull.add(corners[(corners @ nearest).argmin()])
    system = np.vstack([corners.T, np.full(12, 1e5)])
    shares, _ = scipy.optimize.nnls(system, np.append(np.zeros(n), 1e5))
    assert_allclose(nearest, shares @ corners, atol=1e-6)
