"""With several calls at once, a run needs far fewer rounds, and ends as it should."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from benchmarks import mid_size_problems
from pyport import Status, minimize
from pyport.methods.protocol import Point, Task
from pyport.methods.quadratic.interpolation import InterpolationSet
from pyport.methods.quasi_newton.line_search import Trial, _steps_like
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.watch import _Watch
from tests.methods.common.test_compose import OPEN
from tests.promises.generated import TRAITS, Generated
from tests.promises.solvers import Solver


def solve(fun, x0, batch, **keywords):
    """Return the result, and how many points each round had."""
    sizes = []

    def each(call, points):
        points = list(points)
        sizes.append(len(points))
        return map(call, points)

    return minimize(fun, x0, workers=each, batch=batch, **keywords), sizes


def share_of_serial(cases, batch):
    """Return the rounds over the serial calls, for runs that must find the same."""
    rounds = calls = 0
    for fun, x0, *rest in cases:
        keywords = rest[0] if rest else {}
        serial = minimize(fun, x0, **keywords)
        result, sizes = solve(fun, x0, batch, **keywords)
        assert result.success and max(sizes) <= batch
        assert result.fun == pytest.approx(serial.fun, rel=1e-6, abs=1e-6)
        rounds, calls = rounds + len(sizes), calls + serial.nfev
    return rounds / calls


def drawn(families, n):
    return [family(n, np.random.default_rng(n)) for family in families]


@pytest.mark.parametrize(("batch", "most"), [(4, 0.45), (8, 0.3)])
def test_a_model_fills_its_rounds(batch, most):
    assert share_of_serial(drawn(mid_size_problems.SMOOTH, 5), batch) < most


def test_gradients_fill_their_rounds():
    assert share_of_serial(drawn(mid_size_problems.SMOOTH, 20), 8) < 0.23


def test_given_a_gradient_a_round_holds_several_step_lengths():
    weights = np.logspace(0, 2, 15)
    fun, x0 = lambda x: weights @ np.cosh(x - 1), np.linspace(2, 4, 15)
    given = {"jac": lambda x: weights * np.sinh(x - 1)}
    assert np.median(solve(fun, x0, 8, **given)[1]) > 4
    assert share_of_serial([(fun, x0, given)], 8) < 1


def test_large_rounds_let_a_model_take_more_variables():
    fun, x0, limits = mid_size_problems.pendulum(12, None)
    moves = np.random.default_rng(0).uniform(0, 0.01, (5, 12))
    shares = [share_of_serial([(fun, x0 + move, limits)], 12) for move in moves]
    assert np.median(shares) < 0.4
    assert solve(fun, x0, 12, max_evals=50, **limits)[0].methods == ("quadratic-model",)


@pytest.mark.parametrize("method", ["auto", "variable-metric", "simplex"])
def test_the_scales_take_one_round_if_it_has_room(method):
    _, sizes = solve(rosen, [0.5, 2, 0.7], 6, method=method, max_evals=20)
    assert sizes[:2] == [1, 6]


def test_no_point_is_tried_twice_in_a_corner():
    result, _ = solve(
        lambda x: x @ x, [1.5, 1.2], 9, bounds=[(1, 2)] * 2, history=True, max_evals=25
    )
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


def test_noise_is_noticed_within_few_rounds():
    def rounds(rng):
        result, sizes = solve(lambda x: x @ x + 1e-4 * rng.normal(), [5, -3], 8)
        assert result.status is Status.NOISE_FLOOR and 5e-5 < result.noise < 2e-4
        return len(sizes)

    assert np.mean([rounds(np.random.default_rng(seed)) for seed in range(6)]) < 55


@pytest.mark.parametrize(("batch", "budget", "count"), [(8, 80, 30), (9, 150, 50)])
def test_a_loose_tolerance_does_not_stop_on_a_ridge(batch, budget, count):
    def ridge(normal, solution, x):
        return 30 * abs(normal @ (x - solution)) + np.sum((x - solution) ** 2)

    for rng in map(np.random.default_rng, range(count)):
        fun = partial(ridge, rng.standard_normal(2), 3 * rng.standard_normal(2))
        result = minimize(fun, [1, 1], tol=0.03, batch=batch, max_evals=budget)
        assert not result.success or result.fun < 0.05 * fun(np.ones(2))
    # The budget was too small for most runs, so see that one can get there at all.
    result = minimize(fun, [1, 1], tol=0.03, batch=batch)
    assert result.success and result.fun < 0.05 * fun(np.ones(2))


def test_a_kink_is_finished_in_rounds():
    solution = np.array([0.3, 1.7, -2.2])
    case = lambda x: abs(x - solution).max(), [2, 0, 1]
    assert share_of_serial([case], 4) < 0.6
    assert_allclose(minimize(*case, batch=4).x, solution, atol=1e-5)


@pytest.mark.parametrize("seed", range(len(TRAITS)))
def test_every_trait_of_real_problems_is_met(seed):
    problem = Generated(seed, 3, {TRAITS[seed]})
    result = problem.solve(Solver("auto", False), batch=(2, 3, 8)[seed % 3])
    assert result.success and problem.excess(result.x) < 1e-6 + 50 * problem.noise


@pytest.mark.parametrize(
    ("n", "method"), [(32, "quadratic-model"), (33, "limited-memory-bfgs")]
)
def test_no_round_is_large_enough_for_a_huge_model(n, method):
    result, _ = solve(rosen, np.zeros(n), 100, max_evals=20)
    assert result.methods == (method,)


def test_a_few_variables_do_not_fill_a_huge_round():
    assert max(solve(rosen, [-1.2, 1], 200, max_evals=300)[1]) < 12


def test_a_line_search_tries_no_step_twice():
    steps = list(_steps_like(1.0, [Trial(t, 0.0, None) for t in (0, 0.5, 1.98)], 9.0))
    assert steps == [1.0, 1.4, 0.7, 4.0, 0.25, 0.1]


def test_the_points_of_a_whole_round_are_kept():
    points = [Point.of(x, 0.0) for x in np.arange(60.0).reshape(-1, 2)]
    sizes = []
    for width in 1, 9:
        kept = InterpolationSet(points[:1], width)
        for point in points[1:]:
            kept.replace_farthest([point], -kept.x[:, 0])
        sizes.append(len(kept.x))
    assert sizes[1] >= sizes[0] + 9


@pytest.mark.parametrize("n", [4, 6, 8])
def test_rounding_does_not_choose_among_equal_companions(n):
    def first_points(factor):
        settings = {"batch": 3, "max_evals": 2 * n + 7, "history": True}
        return minimize(lambda x: factor * np.sum((x - 2) ** 4), [1] * n, **settings)

    plain, *others = (first_points(f).history.x for f in (1, 1.7, 3.3, 0.77))
    assert_allclose(others, [plain] * 3, rtol=1e-3)


def test_a_search_in_rounds_is_given_more_calls_before_it_counts_as_crawling():
    def calls(batch):
        task = Task(Point.of(np.ones(2), 1.0), OPEN, 1e-8, batch=batch)
        return _Watch(Knowledge(task, None, None))._longest

    assert calls(16) == 4 * calls(1)
