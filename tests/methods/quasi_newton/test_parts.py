"""The metric, the line search and the quadratic programme, each against its theory."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyport.methods.protocol import Point
from pyport.methods.quasi_newton.line_search import Path, curvilinear_line_search
from pyport.methods.quasi_newton.low_rank import DiagonalPlusLowRank
from pyport.methods.quasi_newton.metric import Metric
from pyport.methods.quasi_newton.programme import Normals, Programme
from pyport.run.driver import Driver

generators = st.integers(0, 2**32).map(np.random.default_rng)


def positive_definite(rng, n):
    a = rng.standard_normal((n, n))
    return a @ a.T / n + 0.1 * np.eye(n)


def dense(h):
    return DiagonalPlusLowRank(np.zeros(len(h)), np.eye(len(h)), h)


@given(generators, st.sampled_from([1, 7, 130]))
def test_the_metric_is_bfgs_on_its_diagonal_and_the_last_hundred_steps(rng, count):
    hessian, steps = positive_definite(rng, 5), rng.standard_normal((count, 5))
    metric = Metric(np.ones(5))
    for s in steps:
        metric.update(s, hessian @ s)
    h = np.diag(metric.diagonal)
    for s in steps[-100:]:
        y = hessian @ s
        v = np.eye(5) - np.outer(y, s) / (s @ y)
        h = v.T @ h @ v + np.outer(s, s) / (s @ y)
    assert_allclose(metric.times(np.eye(5)), h, atol=1e-7)


@given(generators, st.sampled_from([5, 60]), st.sampled_from([0, 1, 12]))
def test_the_factors_give_the_entries_of_the_metric_in_any_units(rng, n, count):
    units, curvatures = 10 ** rng.uniform(-9, 9, n), rng.uniform(1, 9, n)
    metric = Metric(units**2)
    for s in rng.standard_normal((count, n)):
        metric.update(s * units, (curvatures * s + s.mean()) / units)
    factors, outer = metric.factors(), np.outer(units, units)
    h, axes = metric.times(np.eye(n)) / outer, np.array([3, 0, 3, 4])
    assert_allclose(factors.times(np.eye(n)) / outer, h, atol=1e-10)
    assert_allclose(factors.diagonal() / units**2, h.diagonal())
    chosen = np.ix_(axes, axes)
    assert_allclose(factors.submatrix(axes) / outer[chosen], h[chosen], atol=1e-10)
    v = rng.standard_normal(n)
    step = factors.regularised(curvatures / units**2).times(v / units) / units
    assert_allclose(step + h @ (curvatures * step), h @ v, atol=1e-10)


def test_a_step_that_curves_down_teaches_nothing():
    metric = Metric(np.ones(2))
    metric.update(np.ones(2), -np.ones(2))
    assert_allclose(metric.times(np.eye(2)), np.eye(2))


def search(fun, slope, longest=math.inf):
    found, tried = [], []

    def steps():
        path = Path(lambda t: np.array([t]), slope, 1.0, longest)
        start = Point.of(np.zeros(1), fun(0.0))
        found.append(
            (yield from curvilinear_line_search(path, lambda p: p.f, start, 1e-9, 0.01))
        )

    Driver(steps(), 100).run(lambda x: tried.append(x) or Point.of(x, fun(float(x[0]))))
    return found[0].t, len(tried)


@pytest.mark.parametrize(
    ("best", "calls"), [(1, 1), (0.3, 2), (3, 2), (0.003, 4), (50, 4)]
)
def test_the_line_search_is_exact_on_a_parabola(best, calls):
    assert search(lambda t: (t - best) ** 2, -2 * best) == (pytest.approx(best), calls)


def test_the_line_search_keeps_to_its_limits():
    assert search(lambda t: -t, -1, longest=7)[0] == 7
    assert search(lambda t: t, -1)[0] == 0
    assert 1.9 < search(lambda t: -t if t < 2 else math.inf, -1)[0] < 2


def assert_minimum(rng, normals, is_equality, has_guess):
    n = normals.gradients.shape[1]
    bounds = normals.sides[:, None] * np.eye(n)[normals.axes]
    a, h = np.vstack([normals.gradients, bounds]), positive_definite(rng, n)
    m = len(a)
    # Half of them pass through one feasible point, which makes it degenerate.
    slack = rng.exponential(size=m) * (rng.random(m) < 0.5) * ~is_equality
    gaps, g = slack - a @ rng.standard_normal(n), rng.standard_normal(n)
    programme = Programme(normals, is_equality, dense(h))
    near = programme.solve(g, gaps, has_guess * rng.exponential(size=m)).multipliers
    d, multipliers = programme.solve(g, gaps, near)
    left = gaps + a @ d
    assert left.min() > -1e-7 and abs(left[is_equality]).max(initial=0) < 1e-7
    assert (multipliers[~is_equality] >= 0).all()
    assert_allclose(multipliers * left, 0, atol=1e-6)
    assert_allclose(d, h @ (multipliers @ a - g), atol=1e-7)


@given(generators, st.integers(1, 30), st.integers(1, 90), st.booleans())
@np.errstate(all="ignore")  # as under the driver
def test_the_programme_meets_the_conditions_of_a_minimum(rng, n, m, has_guess):
    a = rng.standard_normal((m, n))
    a[-1] = 2 * a[0]  # a dependent one
    assert_minimum(rng, Normals(a), np.arange(m) < min(n // 3, m), has_guess)


@given(generators, st.integers(3, 30), st.sampled_from([0, 1, 50]), st.booleans())
@np.errstate(all="ignore")
def test_so_it_does_with_bounds_and_with_more_equalities_than_variables(
    rng, n, count, has_guess
):
    equalities = rng.standard_normal((count, 2)) @ rng.standard_normal((2, n))
    a = np.vstack([equalities, rng.standard_normal((3, n))])
    bounds = np.flatnonzero(rng.random(2 * n) < 0.7)
    normals = Normals(a, bounds % n, np.where(bounds < n, 1.0, -1.0))
    assert_minimum(rng, normals, np.arange(len(a) + bounds.size) < count, has_guess)
