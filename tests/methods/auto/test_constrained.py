"""The default method under constraints."""

from statistics import median

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from benchmarks import constrained_problems
from benchmarks.suites import hock_schittkowski
from pyport import Status, minimize


def solve(problem, move=1):
    return minimize(
        problem.objective,
        np.clip(problem.x0 * move, problem.lower, problem.upper),
        **constrained_problems.scipy_arguments(problem),
    )


def in_disc(x):
    return 1 - x @ x


def test_hock_schittkowski_in_few_calls():
    results = {problem: solve(problem) for problem in hock_schittkowski.PROBLEMS}
    assert [p for p, r in results.items() if not (r.success and p.is_solved(r.x))] == []
    assert median(result.nfev for result in results.values()) <= 48


@pytest.mark.parametrize("problem", constrained_problems.PROBLEMS, ids=lambda p: p.name)
def test_further_problems(problem):
    result = solve(problem)
    assert result.status is Status.CONVERGED
    assert problem.is_solved(result.x)


@pytest.mark.parametrize(("name", "most"), [("HS71", 45), ("Maratos's circle", 25)])
def test_curved_constraints_are_met_in_few_calls_from_any_start(name, most):
    problems = [*hock_schittkowski.PROBLEMS, *constrained_problems.PROBLEMS]
    (problem,) = (each for each in problems if each.name == name)
    moves = np.random.default_rng(0).uniform(0.7, 1.3, (20, problem.n))
    results = [solve(problem, move) for move in moves]
    assert all(problem.is_solved(result.x) for result in results)
    assert median(result.nfev for result in results) <= most


def test_a_kink_on_a_constraint_is_finished_without_stages_of_penalties():
    def fun(x):
        return abs(x - 2).sum() + 5 * abs(x[0] - x[1])

    starts = np.random.default_rng(0).standard_normal((6, 3))
    results = [minimize(fun, x0, constraints=in_disc) for x0 in starts]
    assert_allclose([result.fun for result in results], 6 - np.sqrt(3), atol=1e-4)
    assert median(result.nfev for result in results) < 1100


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize(
    ("x_unit", "f_unit", "c_unit"), [(1e-12, 1, 1), (1e9, 1e-16, 1), (1, 1e20, 1e-9)]
)
def test_units_do_not_matter(kind, x_unit, f_unit, c_unit):
    result = minimize(
        lambda x: f_unit * (x / x_unit).sum(),
        [x_unit, -2 * x_unit],
        constraints={"type": kind, "fun": lambda x: c_unit * in_disc(x / x_unit)},
    )
    assert result.success
    assert_allclose(result.x / x_unit, -np.sqrt(0.5), atol=1e-3)


@pytest.mark.parametrize(
    ("constraints", "least"),
    [
        (lambda x: [x[0] - 2, 10 * (1 - x[0])], 10 / 11),
        (lambda x: [in_disc(x), in_disc(x - [4, 0])], 3),
        ({"type": "eq", "fun": lambda x: x @ x + 1}, 1),
    ],
)
def test_an_infeasible_problem_ends_at_the_least_violation(constraints, least):
    result = minimize(lambda x: x @ x, [3, 2], constraints=constraints)
    assert result.status is Status.INFEASIBLE
    assert result.maxcv == pytest.approx(least, abs=1e-5)
    assert result.nfev < 1000


def test_unbounded_along_a_constraint():
    result = minimize(lambda x: -x.sum(), [0, 0], constraints=lambda x: x[0] - x[1])
    assert result.status is Status.UNBOUNDED


def test_a_kinked_constraint():
    result = minimize(
        lambda x: ((x - [2, 0.1, 1.5]) ** 2).sum(),
        [0, 0, 0],
        constraints=lambda x: 1 - abs(x).sum(),
    )
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, [0.75, 0, 0.25], atol=1e-3)


def test_a_noisy_objective():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: x.sum() + 1e-5 * rng.standard_normal(), [1, 2], constraints=in_disc
    )
    assert result.status is Status.NOISE_FLOOR
    assert_allclose(result.x, -np.sqrt(0.5), atol=2e-2)


def test_the_gradient_is_used():
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, constraints=in_disc)
    assert result.success and result.njev > 0
    assert_allclose(result.x, [0.786415, 0.617698], atol=1e-4)


def test_many_variables():
    target = np.cos(np.arange(70))
    result = minimize(
        lambda x: (x - target) @ (x - target), 0 * target, constraints=in_disc
    )
    assert result.success
    assert_allclose(result.x, target / np.linalg.norm(target), atol=1e-4)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_noisy_objective_on_a_curved_constraint(kind):
    for rng in map(np.random.default_rng, range(6)):
        result = minimize(
            lambda x, rng=rng: (x - 2) @ (x - 2) + 1e-3 * rng.standard_normal(),
            rng.standard_normal(3),
            constraints={"type": kind, "fun": in_disc},
        )
        assert result.status is Status.NOISE_FLOOR
        assert_allclose(result.x, np.sqrt(1 / 3), atol=0.05)


def test_a_constraint_in_single_precision_is_seldom_left_to_the_penalties():
    sphere = {"type": "eq", "fun": lambda x: float(np.float32(x @ x)) - 1}

    def succeeds(seed):
        c, x0 = 2 * np.random.default_rng(seed).standard_normal((2, 3))
        result = minimize(
            lambda x: (x - c) @ (x - c), x0, constraints=sphere, max_evals=1500
        )
        return result.success

    assert sum(map(succeeds, range(24))) >= 22
