"""The trust-region subproblem, against its optimality conditions."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from pyport.methods.common import trust_region
from pyport.methods.common.trust_region import Planes, Quadratic, solve_subproblem
from pyport.methods.protocol import Box

# The driver runs every method with numpy's floating-point warnings off.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

generators = st.integers(0, 10_000).map(np.random.default_rng)


def symmetric(rng, n):
    a = rng.standard_normal((n, n))
    return a + a.T


@given(generators, st.integers(1, 6))
def test_no_point_of_the_ball_beats_the_step(rng, n):
    g, h = rng.standard_normal(n), symmetric(rng, n)
    step = solve_subproblem(Quadratic(g, h)).step
    rivals = rng.standard_normal((500, n))
    rivals /= np.maximum(np.linalg.norm(rivals, axis=1), 1)[:, None]
    least = (rivals @ g + 0.5 * np.vecdot(rivals @ h, rivals)).min()
    assert np.linalg.norm(step) <= 1.011
    assert g @ step + 0.5 * step @ h @ step <= least + 1e-12


def test_the_step_leaves_a_saddle():
    step = solve_subproblem(Quadratic(np.zeros(2), np.diag([1.0, -1.0]))).step
    assert_allclose(abs(step), [0, 1], atol=1e-12)


@given(generators, st.integers(2, 5), st.integers(1, 8), st.integers(0, 1))
def test_a_convex_step_under_planes_is_optimal(rng, n, count, equalities):
    root = rng.standard_normal((n, n))
    g, h = rng.standard_normal(n), root @ root.T + 5 * np.eye(n)
    normals = rng.standard_normal((count, n))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    levels = -0.1 * rng.integers(0, 3, count) * (np.arange(count) >= equalities)
    step, *_, multipliers = solve_subproblem(
        Quadratic(g, h), Planes(normals, levels, equalities)
    )
    slacks = normals @ step - levels
    assert slacks.min() >= -1e-10
    assert multipliers[equalities:].min(initial=0) >= -1e-9
    assert_allclose(multipliers * slacks, 0, atol=1e-9)
    assert_allclose(g + h @ step, multipliers @ normals, atol=1e-9)


@given(generators, st.floats(0.01, 10), st.booleans())
def test_no_point_of_its_ball_beats_a_least_squares_step(rng, radius, has_second_order):
    Jt, S = rng.normal(size=(4, 6)), symmetric(rng, 4) if has_second_order else None
    model = Quadratic(Jt @ rng.normal(size=6), S, Jt)
    s = solve_subproblem(model, radius=radius).step
    assert np.linalg.norm(s) <= 1.011 * radius
    rivals = s + 0.2 * np.linalg.norm(s) * rng.normal(size=(100, 4))
    inside = rivals[np.linalg.norm(rivals, axis=1) <= np.linalg.norm(s)]
    assert all(model.reduction(rival) <= model.reduction(s) + 1e-12 for rival in inside)


def test_a_jacobian_is_resolved_beyond_what_its_square_can_hold():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q
    J, expected = np.array([[1], [1e-4], [1e-10]]) * turn, 0.5 * turn[2]
    step = solve_subproblem(Quadratic(-0.5e-20 * turn[2], Jt=J.T)).step
    assert_allclose(step, expected, atol=1e-4)


@given(generators, st.integers(1, 60))
def test_a_box_takes_few_faces_however_many_bounds_hold(rng, n):
    J, r = rng.normal(size=(2 * n, n)), 3 * n**0.5 * rng.normal(size=2 * n)
    room = Box(-rng.choice([0, 0.1, 1], n), rng.choice([0.1, 1], n))
    planes = Planes.of_box(room, np.eye(n), radius=10)
    with mock.patch.object(
        trust_region, "_on_face", wraps=trust_region._on_face
    ) as spy:
        step = solve_subproblem(Quadratic(r @ J, Jt=J.T), planes, 10).step
    exact = lsq_linear(J, -r, (room.lower, room.upper), method="bvls").x
    assert_allclose(step, exact, atol=1e-9)
    assert spy.call_count <= 20


def test_many_planes_along_a_curve_take_few_faces():
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    normals = np.transpose([np.cos(angles), np.sin(angles)])
    planes = Planes(normals, np.full(angles.size, -0.5))  # a disc of radius ½
    with mock.patch.object(
        trust_region, "_on_face", wraps=trust_region._on_face
    ) as spy:
        found = solve_subproblem(
            Quadratic(np.array([3.0, 4.0]), np.eye(2)), planes, start=np.array([0.4, 0])
        )
    assert_allclose(found.step, [-0.3, -0.4], atol=1e-3)
    assert (normals @ found.step).min() >= -0.5 - 1e-10
    assert_allclose(found.multipliers @ normals, found.step + np.array([3, 4]))
    assert spy.call_count <= 100


@pytest.mark.parametrize("radius", [1e-3, 0.3, 1e3])
@pytest.mark.parametrize(
    "kind", ["convex", "indefinite", "squares", "ill-conditioned", "wide", "bounded"]
)
def test_a_large_problem_gets_the_step_that_the_spectrum_gives(kind, radius):
    rng, n = np.random.default_rng(0), 70
    Jt = rng.normal(size=(n, n // 2 if kind == "wide" else 2 * n))
    Jt[0] *= 1e-7 if kind == "ill-conditioned" else 1
    S = {"convex": np.eye(n), "indefinite": 20 * symmetric(rng, n)}.get(kind)
    model = Quadratic(Jt @ rng.normal(size=Jt.shape[1]), S, Jt)
    width = np.full(n, 0.05 if kind == "bounded" else np.inf)
    planes = Planes.of_box(Box(-width, width), np.eye(n), radius)
    expected = solve_subproblem(model, planes, radius)
    with mock.patch.object(trust_region, "_LARGE", n - 1):
        found = solve_subproblem(model, planes, radius)
    length = np.linalg.norm(expected.step)
    assert np.linalg.norm(found.step - expected.step) <= 0.02 * length
    assert_allclose(found.multipliers, expected.multipliers, atol=1e-9)
    v = model.gradient
    error = np.linalg.norm(found.solve(v) - expected.solve(v))
    assert error <= 0.02 * np.linalg.norm(expected.solve(v))
