"""Two twins can share a mistake, so the port is also held to the mathematics."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv
from numpy.testing import assert_allclose

from pyport.methods.papers.fltsq import Settings
from pyport.methods.papers.fltsq.directions import (
    Dfp,
    XSpaceDfp,
    dfp_update,
    gauss_newton,
)
from pyport.methods.papers.fltsq.jacobian import gr0
from pyport.methods.papers.fltsq.kairyo import choose_axis, kairyo1, kairyo2
from pyport.methods.papers.fltsq.line_search import Line, miline
from pyport.problems.yoshida import PROBLEMS, quadratic
from tests.methods.papers.fltsq.support import (
    finish,
    random_basis,
    random_positive,
    random_step,
    rngs,
    sizes,
    started,
    states,
)


def textbook_dfp(h, s, y):
    return h + np.outer(s, s) / (s @ y) - h @ np.outer(y, y) @ h / (y @ h @ y)


@given(rngs, sizes, st.booleans())
def test_both_updates_equal_dfp_in_x_with_explicit_inverses(rng, n, frozen):
    step, h_x = random_step(rng, n, frozen), random_positive(rng, n)
    old, new = inv(step.before.basis), inv(step.after.basis)
    s = step.distance * step.direction.d
    y = new.T @ step.after.gradient - old.T @ step.before.gradient
    expected = textbook_dfp(h_x, s, y)

    in_t, in_x = Dfp(step.before, False), XSpaceDfp(step.before, False)
    in_t.h, in_x.h, in_x.inverse = old @ h_x @ old.T, h_x, old
    in_t.learn(step)
    in_x.learn(step)

    basis = step.after.basis
    assert_allclose(basis @ in_t.h @ basis.T, expected, rtol=0, atol=1e-12)
    assert_allclose(in_x.h, expected, rtol=0, atol=1e-12)
    assert_allclose(in_x.inverse, new, rtol=0, atol=1e-12)
    assert_allclose(in_t.h @ basis.T @ y, new @ s, rtol=0, atol=1e-12)  # Hy = s
    assert_allclose(in_x.h @ y, s, rtol=0, atol=1e-12)


def test_guarded_dfp_skips_negative_curvature():
    h, s = np.eye(2), np.array([1.0, 0.0])
    assert np.linalg.eigvalsh(dfp_update(h, s, -s, guarded=False)).min() < 0
    assert np.array_equal(dfp_update(h, s, -s, guarded=True), h)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "Enzyme 1"])
def test_t_space_and_x_space_dfp_take_the_same_first_steps(name):
    in_t, in_x = (states(PROBLEMS[name], v)[:5] for v in ("fltsq", "fltsq1"))
    assert len(in_t) == 5
    for a, b in zip(in_t, in_x, strict=True):
        assert_allclose(a.x, b.x, rtol=0, atol=1e-9 * np.abs(b.x).max())


def test_on_a_quadratic_a_stays_exact_and_h_becomes_the_inverse_hessian():
    problem = quadratic(6)
    matrix = problem.jacobian(None)
    seen = states(problem, "fltsq", diff_step=0.1, target=0.0, stall=0.0)
    for state in seen[:5]:
        assert_allclose(state.jacobian, matrix @ state.basis, atol=1e-9)
        assert_allclose(np.linalg.norm(state.basis, axis=0), 1)
    # After k steps H inverts the Hessian on the span of those steps.
    fifth, first_step = seen[4], seen[0].x - problem.x0
    h_x = fifth.basis @ fifth.inverse_hessian @ fifth.basis.T
    assert_allclose(h_x @ (2 * matrix.T @ matrix) @ first_step, first_step, rtol=1e-6)


def test_the_printed_chord_is_the_formula_of_section_3_2_3():
    problem = PROBLEMS["Rosenbrock"]
    seen = states(problem, "fltsq", chord="printed")[:8]
    for before, after in pairwise(seen):
        (axis,) = np.flatnonzero((before.basis != after.basis).any(axis=0))
        distance = (after.x - before.x) @ after.basis[:, axis]
        f = problem.residuals(after.x)
        quotient = (f - problem.residuals(before.x)) / distance
        expected = quotient - (f @ quotient) / (f @ f) * f
        assert_allclose(after.jacobian[:, axis], expected, rtol=1e-9)
    assert len(seen) == 8


@given(rngs, sizes, st.integers(0, 10))
def test_gauss_newton_is_the_least_squares_solution(rng, n, extra):
    a = np.vstack([random_basis(rng, n), rng.normal(size=(extra, n))])
    f = rng.normal(size=n + extra)
    t, rank = gauss_newton(a, f, guarded=False)
    assert rank == n
    assert_allclose(t, np.linalg.lstsq(a, -f)[0], atol=1e-11)


@given(rngs, st.integers(1, 5))
def test_gauss_newton_finds_the_rank_and_still_reaches_the_least_residual(rng, rank):
    a, f = rng.normal(size=(12, rank)) @ rng.normal(size=(rank, 7)), rng.normal(size=12)
    t, found = gauss_newton(a, f, guarded=True)
    assert found == rank
    assert_allclose(a.T @ (a @ t + f), 0, atol=1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
def test_gr0_and_the_analytic_jacobians_agree(name):
    problem, rng = PROBLEMS[name], np.random.default_rng(1)
    x = problem.x0 + rng.uniform(0.1, 0.5, len(problem.x0))
    basis, point = random_basis(rng, x.size), started(problem.residuals, x).best
    found, points = finish(gr0(point, basis, Settings()), problem.residuals)
    expected = problem.jacobian(x) @ basis
    assert len(points) == x.size
    assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("minimum", [1e-3, 0.07, 50.0, -0.02, -3e4])
def test_miline_finds_a_minimum_near_or_far_ahead_or_behind(minimum):
    def residuals(x):
        return np.array([np.arcsinh(x[0] / minimum - 1), 0.5])

    line = Line(started(residuals, np.zeros(1)), np.ones(1))
    finish(miline(line, 0.1, guarded=False), residuals)
    assert line.best.distance == pytest.approx(minimum, rel=0.03)
    assert line.best.value <= line.second.value < np.inf
    assert line.second.distance != line.best.distance


def test_the_axis_with_most_of_the_fall_is_replaced_but_not_twice_running():
    gradient, t = np.array([9.0, 1.0, -2.0]), np.array([0.1, -1.0, 1.0])
    assert choose_axis(gradient, t, last=None) == 2
    assert choose_axis(gradient, t, last=2) == 0


def test_the_kairyo_rules():
    assert kairyo1([0.0, 1.0, 1e-9])
    assert not kairyo1([0.0, 1.0, 1e-7])
    t = [0.8, 0.6]
    assert kairyo2(t, -2.0, axis=0, threshold=1.0)
    assert not kairyo2(t, 1.5, axis=0, threshold=1.0)
