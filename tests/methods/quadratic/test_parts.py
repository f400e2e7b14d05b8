"""The model and the region, against independent answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyport.methods.protocol import Box
from pyport.methods.quadratic.ellipsoid import Ellipsoid
from pyport.methods.quadratic.model import Model

# The driver runs every method with numpy's floating-point warnings off.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def symmetric(rng, n):
    a = rng.standard_normal((n, n))
    return a + a.T


@pytest.mark.parametrize("n", [1, 3, 10])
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
    region = Ellipsoid(
        np.zeros(3), np.ones(3), Box(np.full(3, -np.inf), np.full(3, np.inf))
    )
    for _ in range(100):
        curvatures, directions = np.linalg.eigh(region.axes.T @ hessian @ region.axes)
        region.reshape(directions, curvatures)
    assert curvatures.max() / curvatures.min() < 1.01
    assert np.linalg.det(region.axes) == pytest.approx(1)
    step = np.array([0.1, 0.2, 0.3])
    assert_allclose(region.offsets(region.point(step)), step)
