import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyport import Status, minimize_integer
from pyport.methods.integer.stages import comb
from tests.promises.solvers import Spy

NOT_NEGATIVE = [(0, None)]


def bowl(x):
    return (x[0] - 2.6) ** 2 + (x[1] - 3.3) ** 2


def at_most_five(x):
    return 5 - x.sum()


def test_the_comb():
    assert comb(np.array(0.5)) == pytest.approx(0.9865695, abs=1e-7)
    assert not comb(np.arange(-3.0, 4.0)).any()


@pytest.mark.parametrize(
    ("fun", "constraints", "optimum"),
    [
        (bowl, at_most_five, (2, 3)),
        (lambda x: 50 - x @ [5, 8], lambda x: [6 - x.sum(), 45 - x @ [5, 9]], (0, 5)),
        (
            lambda x: 10 * (x[1] - x[0] ** 2 / 2) ** 2 + (x[0] - 3.4) ** 2,
            lambda x: 10 - x,
            (4, 8),
        ),
        (
            lambda x: (x - [4.3, 3.6, 2.2]) ** 2 @ [1, 2, 3] + x[0] * x[1],
            lambda x: 16 - x @ x,
            (2, 2, 2),
        ),
        (
            lambda x: x @ [3, 4, 5, 7],
            lambda x: [x[0] * x[1] + x[2] * x[3] - 11, x[0] + x[2] - 3],
            (4, 3, 0, 0),
        ),
    ],
    ids=["bowl", "knapsack", "valley", "ball", "products"],
)
def test_known_optima(fun, constraints, optimum):
    start = np.ones(len(optimum))
    result = minimize_integer(fun, start, bounds=NOT_NEGATIVE, constraints=constraints)
    assert result.success and result.maxcv == 0
    assert_array_equal(result.x, optimum)
    assert "local" in result.message and "between the integers" in result.message


def matches_brute_force(seed):
    """A convex, linear, indefinite or wavy objective, under two linear constraints."""
    rng = np.random.default_rng(seed)
    n = 1 + seed // 4 % 4
    shape, centre = rng.normal(size=(n, n)), rng.uniform(-6, 6, n)
    normals = rng.normal(size=(n, 2))
    limits = rng.integers(-5, 6, n) @ normals + rng.uniform(0, 3, 2)
    fun = [
        lambda x: (((x - centre) @ shape) ** 2).sum(-1) - 20,
        lambda x: x @ shape[0],
        lambda x: (((x - centre) @ shape) * (x - centre)).sum(-1),
        lambda x: (0.1 * (x - centre) ** 2 + 2 * np.sin(x @ shape)).sum(-1),
    ][seed % 4]
    grid = np.array(list(itertools.product(range(-6, 7), repeat=n)))
    least = fun(grid[(grid @ normals <= limits).all(axis=1)]).min()
    result = minimize_integer(
        fun,
        rng.uniform(-6, 6, n),
        bounds=[(-6, 6)],
        constraints=lambda x: limits - x @ normals,
    )
    assert result.success and (result.x @ normals <= limits).all()
    return result.fun == pytest.approx(least)


def test_random_problems_match_brute_force():
    assert sum(map(matches_brute_force, range(16))) >= 15


@pytest.mark.parametrize("offset", [0, -100])
def test_the_stages_alone(offset):
    result = minimize_integer(lambda x: bowl(x) + offset, [9, -4], method="stages")
    assert result.success
    assert_array_equal(result.x, [3, 3])


def test_the_stages_alone_admit_a_miss():
    def ball(x):
        return (x - [4.3, 3.6, 2.2]) ** 2 @ [1, 2, 3] + x[0] * x[1]

    def inside(x):
        return 16 - x @ x

    result = minimize_integer(ball, [5, 5, 5], method="stages", constraints=inside)
    assert inside(result.x) < 0
    assert not result.success and result.status is Status.INFEASIBLE


def test_neighbours_evaluates_each_point_whole_and_once():
    table = np.random.default_rng(0).normal(size=(4, 4))
    spy = Spy(lambda x: table[int(x[0]), int(x[1])])
    result = minimize_integer(spy, [0.4, 1], method="neighbours", bounds=[(-0.5, 3.7)])
    assert result.fun == table.min() and "between" not in result.message
    assert not np.mod(spy.points, 1).any()
    assert result.nfev == len(spy.points) <= table.size + 1


@pytest.mark.parametrize("method", ["auto", "neighbours"])
def test_some_variables_are_continuous(method):
    def fun(x):
        return (x[0] - 2.6) ** 2 + (x[1] - 1) ** 2

    result = minimize_integer(fun, [0, 0.3], method=method, integrality=[True, False])
    assert result.success and result.x[0] == 3
    assert result.x[1] == pytest.approx(1, abs=1e-6)


def test_mixed_variables_with_a_constraint_and_a_fixed_one():
    result = minimize_integer(
        lambda x: bowl(x[1:]),
        [0.5, 0, 0],
        integrality=[0, 1, 0],
        bounds=[(0.5, 0.5), (0, 6), (0, 6)],
        constraints=lambda x: 5.5 - x.sum(),
        starts=2,
    )
    assert result.success
    assert_allclose(result.x, [0.5, 2, 3], atol=1e-6)


def test_a_far_and_negative_optimum():
    result = minimize_integer(lambda x: ((x - [-12345.3, 678.8]) ** 2).sum(), [0, 0])
    assert_array_equal(result.x, [-12345, 679])
    assert result.nfev < 2000


def test_an_equality():
    constraint = {"type": "eq", "fun": lambda x: 3 * x[0] + 5 * x[1] - 31}
    result = minimize_integer(bowl, [0, 0], constraints=constraint)
    assert result.success
    assert_array_equal(result.x, [2, 5])


def test_an_equality_whose_whole_points_lie_far_apart():
    constraint = {"type": "eq", "fun": lambda x: x @ [7, 11, 13] - 1000}
    result = minimize_integer(lambda x: x @ x, [0, 0, 0], constraints=constraint)
    assert_array_equal(result.x, [22, 32, 38])


def test_a_knapsack_of_ten_items():
    rng = np.random.default_rng(1)
    weights = rng.integers(5, 60, 10)
    values, limit = weights + rng.integers(0, 20, 10), weights.sum() // 2
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    result = minimize_integer(
        lambda x: -values @ x,
        np.zeros(10),
        bounds=[(0, 1)],
        constraints=lambda x: limit - weights @ x,
    )
    assert -result.fun == (choices[choices @ weights <= limit] @ values).max()


@pytest.mark.parametrize("method", ["auto", "neighbours", "stages"])
def test_feasible_only_between_the_integers(method):
    result = minimize_integer(
        lambda x: (x[0] - 2.5) ** 2,
        [0],
        method=method,
        constraints=lambda x: [x[0] - 2.2, 2.7 - x[0]],
    )
    assert result.status is Status.INFEASIBLE
    assert result.x[0] % 1 == 0 and result.maxcv > 0.1


def test_verdicts_on_hopeless_problems():
    assert minimize_integer(lambda x: x[0], [0]).status is Status.UNBOUNDED
    assert minimize_integer(lambda x: np.nan, [0]).status is Status.NOT_FINITE
    assert minimize_integer(lambda x: 1.0, [0]).status is Status.NO_CHANGE


def test_failed_trials_are_avoided():
    result = minimize_integer(lambda x: np.nan if x[0] > 2.5 else bowl(x), [0, 0])
    assert result.success
    assert_array_equal(result.x, [2, 3])


@pytest.mark.parametrize("budget", [1, 2, 30, 150])
def test_a_spent_budget_gives_the_best_whole_point(budget):
    spy = Spy(bowl)
    result = minimize_integer(spy, [9.2, -4], max_evals=budget)
    assert result.status is Status.MAX_EVALS
    assert result.nfev == len(spy.points) == budget
    whole = [bowl(x) for x in spy.points if not (x % 1).any()]
    assert result.fun == min(whole) == bowl(result.x)


def test_exceptions_and_callbacks_get_whole_points():
    def interrupt(x):
        assert not (x % 1).any()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize_integer(bowl, [9, -4], callback=interrupt)
    assert_array_equal(caught.value.result.x, [3, 3])


def test_a_journal_resumes(tmp_path):
    journal, spy = tmp_path / "run.jsonl", Spy(bowl)
    minimize_integer(spy, [0, 0], journal=journal, max_evals=50)
    result = minimize_integer(spy, [0, 0], journal=journal)
    assert result.nfev == len(spy.points) == minimize_integer(bowl, [0, 0]).nfev


@pytest.mark.parametrize(
    "bad",
    [
        {"method": "neighbors"},
        {"integrality": [1, 0, 1]},
        {"integrality": [2, 0]},
        {"bounds": [(0.2, 0.8)]},
        {"radius": 0},
        {"starts": 1.5},
    ],
)
def test_bad_arguments(bad):
    spy = Spy(bowl)
    with pytest.raises(ValueError, match=next(iter(bad))):
        minimize_integer(spy, [0.5, 0.5], **bad)
    assert not spy.points


def test_a_narrow_valley_needs_moves_in_three_variables():
    rng = np.random.default_rng(1)
    axes = np.linalg.qr(rng.standard_normal((6, 6)))[0] * np.logspace(0, 1.5, 6)
    solution = rng.integers(-20, 20, 6)
    result = minimize_integer(lambda x: np.sum(((x - solution) @ axes) ** 2), [0] * 6)
    assert result.x.tolist() == solution.tolist()
