"""Noise is measured and reported, and a run that has stopped gaining ends."""

import zlib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import rosen

from benchmarks.suites import more_wild
from pyport import Status, fit, least_squares, minimize
from pyport.methods.protocol import Task
from pyport.methods.verify import verified
from pyport.run.problem import Problem
from pyport.run.session import Session, default_budget
from tests.promises.solvers import every_solver, rosenbrock


@every_solver
@pytest.mark.parametrize("level", [1e-6, 1e-3])
def test_the_scatter_is_reported_within_a_factor_of_two(solve, level):
    rng = np.random.default_rng(0)

    def smooth(x):
        return np.append(x - [1, 2], 0.5)

    result = solve(
        lambda x: smooth(x) + level * rng.normal(size=3), [3, 3], smooth=smooth
    )
    # At the minimum the sum of squares has the scatter of one residual.
    assert level / 2 < result.noise < 2 * level
    assert f"noise: {result.noise:.2g}" in repr(result)


@every_solver
def test_rounding_is_not_reported_as_noise(solve):
    result = solve(lambda x: np.append(rosenbrock(x), 3), [-1.2, 1])
    assert result.noise is None and "noise" not in repr(result)


def test_the_noise_outlasts_a_budget_that_ends_the_run():
    def solve(**limit):
        rng = np.random.default_rng(0)
        return minimize(
            lambda x: x @ x + 1e-3 * rng.normal(), [1, 2], (), "rotax", **limit
        )

    result = solve(max_evals=solve().nfev - 5)
    assert result.status is Status.MAX_EVALS and 5e-4 < result.noise < 2e-3


def test_a_fit_shows_the_noise_of_its_model():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    result = fit(
        lambda t, a, b: a + b * t + 1e-4 * rng.normal(size=30), t, t**2, [1, 1]
    )
    assert 5e-5 < result.noise < 2e-4
    assert f"noise = {result.noise:.2g}" in repr(result)


def predators(p):
    def rates(_, y):
        return p[0] * y[0] - p[1] * y[0] * y[1], p[3] * y[0] * y[1] - p[2] * y[1]

    solution = solve_ivp(rates, (0, 15), [1, 1], t_eval=np.linspace(0, 15, 31))
    return solution.y.ravel() if solution.success else np.nan


def test_the_jitter_of_an_inner_solver_is_noise():
    y = predators([1.5, 1, 3, 1]) + 0.1 * np.random.default_rng(0).normal(size=62)
    starts = ([1.4 + move, 1.1, 3.1, 0.9] for move in np.arange(6, 12) / 100)
    # A run may also end between two jumps of the solver, where the residuals are
    # smooth.
    for x0 in starts:
        result = least_squares(lambda p: predators(p) - y, x0, max_evals=1000)
        if result.status is Status.NOISE_FLOOR and result.cost < 0.9:
            break
    assert result.status is Status.NOISE_FLOOR and result.cost < 0.9


def test_dips_between_the_jumps_of_a_scalar_seldom_pass_for_minima():
    def jittery(x):
        cell = np.floor(300 * x) @ [1.0, 7.3]
        return (
            rosen(x)
            + 0.01 * np.sin(1e3 * cell**2)
            + 3 * abs(300 * x % 1 - 0.5).sum() / 300
        )

    starts = np.random.default_rng(0).uniform(-1.5, 0, (20, 2))
    results = [minimize(jittery, x0) for x0 in starts]
    assert sum(result.status is Status.NOISE_FLOOR for result in results) > 10
    assert sum(rosen(result.x) < 0.2 for result in results) > 10


@pytest.mark.parametrize("method", ["rotax", "powell"])
def test_the_default_follows_a_noisy_valley_where_a_papers_method_stops(method):
    for rng in map(np.random.default_rng, range(6)):
        result = minimize(
            lambda x, rng=rng: rosen(x) + 1e-3 * rng.normal(), [-1.2, 1], method=method
        )
        assert result.status is Status.NOISE_FLOOR and rosen(result.x) < 0.02


@pytest.mark.parametrize("step", [0, 1e-9, 1e-5])
def test_a_method_that_crawls_is_ended(step):
    def crawl(task: Task):
        x = task.x0
        yield x / 2
        while True:
            yield (x := x * (1 - step)) / 2

    problem = Problem.scalar(lambda x: 1 + x @ x, [1, 2])
    result = Session(problem, lambda task: verified(crawl, task)).run()
    assert result.status is Status.STALLED and "stopped gaining" in result.message
    assert result.nfev < default_budget(2) / 3


def test_noise_in_an_active_constraint_counts_as_noise():
    for rng in map(np.random.default_rng, range(5)):
        result = minimize(
            lambda x: (x - 1) @ (x - 1),
            [0, -0.5],
            constraints=lambda x, rng=rng: 1 - x @ x + 1e-5 * rng.normal(),
        )
        assert result.status is Status.NOISE_FLOOR and 1e-6 < result.noise < 3e-5
        assert result.fun == pytest.approx((2**0.5 - 1) ** 2, abs=1e-4)


def test_a_stray_huge_value_is_not_counted_as_noise():
    rng = np.random.default_rng(22)
    x0 = rng.normal(size=4)

    def fun(x):
        fails = zlib.crc32(x.tobytes()) % 23 == 0 and (x != x0).any()
        return 1e10 if fails else (x - 1) @ (x - 1) + 1e-4 * rng.normal()

    assert 5e-5 < minimize(fun, x0).noise < 2e-4


def test_rounding_that_cancellation_has_amplified_costs_no_restarts():
    (watson,) = (p for p in more_wild.PROBLEMS if p.name == "watson_n6_x1")
    starts = watson.x0 * np.random.default_rng(0).uniform(0.5, 1.5, (4, 6))
    assert np.mean([minimize(watson.smooth, x0).nfev for x0 in starts]) < 300


def test_a_search_that_keeps_sinking_is_soon_called_unbounded():
    for x0 in np.random.default_rng(0).normal(size=(4, 2)):
        result = minimize(lambda x: x[0] ** 2 - x[1], x0, max_evals=300)
        assert result.status is Status.UNBOUNDED
