"""What the global search finds, and what it says about that."""

import numpy as np
import pytest

import pyport
from pyport import Status
from pyport.methods.global_search.evolution import Strategy
from tests.methods.global_search.problems import (
    SQUARE,
    himmelblau,
    narrow_well,
    rastrigin,
    search,
)
from tests.promises.solvers import Spy


def test_it_spends_the_budget_and_verifies_the_lowest_minimum():
    spy = Spy(narrow_well)
    result = search(spy, SQUARE, 600)
    assert result.status is Status.CONVERGED
    assert result.nfev == len(spy.points) == 600
    assert result.fun == min(spy.values) < -2
    assert "lowest minimum found" in result.message
    assert "local searches reached it" in result.message
    assert result.methods[0] == "global"
    assert pyport.minimize(narrow_well, result.x).fun > result.fun - 1e-12


def test_variables_that_act_separately_are_solved_one_at_a_time():
    assert (
        search(rastrigin, [(-5, 5)] * 3, 4000, options={"f_target": 1e-6}).fun <= 1e-6
    )


def test_the_trend_under_steps_is_followed():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def terraces(x):
        return np.geomspace(1, 100, 6) @ np.round(3 * turn @ (x - 1)) ** 2

    assert search(terraces, [(-5, 5)] * 6, 5000, options={"f_target": 0}).fun == 0


def test_the_strategy_learns_an_ill_conditioned_ellipsoid():
    rng, weights = np.random.default_rng(0), np.geomspace(1, 1e6, 5)
    turn = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    strategy = Strategy(np.ones(5), 0.5, 8)
    for _ in range(250):
        normal = rng.normal(size=(8, 5))
        values = (strategy.sample(normal) @ turn) ** 2 @ weights
        strategy.update(normal[values.argsort()])
    assert values.min() < 1e-10


def test_a_given_start_is_tried_first_and_used_well():
    spy = Spy(lambda x: (x[0] - 1) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)
    result = search(spy, [(-1e6, 1e6)] * 2, 300, x0=[0.5, 0.4])
    assert spy.points[0].tolist() == [0.5, 0.4]
    assert result.x == pytest.approx([1, 1], abs=1e-5)


def test_a_seed_gives_another_run_and_the_default_repeats():
    def points(**keywords):
        given = {"bounds": SQUARE, "max_evals": 200, "history": True} | keywords
        return pyport.minimize(himmelblau, None, method="global", **given).history.x

    assert np.array_equal(points(), points())
    assert not np.array_equal(points(), points(options={"seed": 1}))


def test_a_budget_too_small_for_a_verdict_is_no_success():
    result = search(rastrigin, SQUARE, 12)
    assert (result.status, result.nfev) == (Status.MAX_EVALS, 12)
    assert [each.success for each in result.minima] == [False]


def test_the_last_calls_go_to_the_best_point():
    results = [search(rastrigin, SQUARE, 150 + 17 * k, seed=k) for k in range(8)]
    assert sum(result.success for result in results) >= 7


def test_a_root_ends_the_search():
    result = pyport.least_squares(
        lambda x: [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7],
        None,
        method="global",
        bounds=([-5, -5], [5, 5]),
        max_evals=5000,
    )
    assert result.success and result.cost < 1e-12 and result.nfev < 500


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_constraints_hold_at_the_lowest_minimum(kind):
    """On the circle, and outside it, the function has four minima."""

    def fun(x):
        return x[0] ** 2 * x[1] ** 2 + x @ x + 0.1 * x[0] + 0.05 * x[1] ** 2

    circle = {"type": kind, "fun": lambda x: x @ x - 4}
    result = search(fun, [(-3, 5), (-3, 4)], 600, constraints=circle)
    assert result.success and result.maxcv < 1e-7
    assert result.x == pytest.approx([-2, 0], abs=1e-4)


def test_contradictory_constraints_are_reported():
    result = search(himmelblau, SQUARE, 300, constraints=lambda x: -1 - x @ x)
    assert result.status is Status.INFEASIBLE


def test_a_gradient_is_used():
    def both(x):
        return rastrigin(x), 2 * (x - 1.3) + 20 * np.pi * np.sin(2 * np.pi * (x - 1.3))

    result = search(both, SQUARE, 500, jac=True)
    assert result.success and result.njev and result.nfev == 500


def test_rounds_are_full():
    optimizer = pyport.Optimizer(None, "global", bounds=SQUARE, max_evals=800, batch=8)
    rounds = 0
    while not optimizer.done:
        rounds += 1
        for x in optimizer.ask(8):
            optimizer.tell(narrow_well(x), x=x)
    assert optimizer.result.success and optimizer.result.fun < -2
    assert rounds < 1.15 * 800 / 8


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"bounds": SQUARE}, "max_evals"),
        ({"max_evals": 9}, "finite bounds"),
        ({"bounds": [(0, 1), (0, None)], "max_evals": 9}, "finite bounds.*variable 1"),
        ({"bounds": SQUARE, "max_evals": 9, "options": {"seed": -1}}, "seed"),
        ({"bounds": SQUARE, "max_evals": 9, "integrality": [1, 0, 1]}, "integrality"),
    ],
)
def test_what_is_missing_is_named(keywords, named):
    spy = Spy(himmelblau)
    with pytest.raises(ValueError, match=named):
        pyport.minimize(spy, None, method="global", **keywords)
    assert not spy.points


def test_local_methods_need_a_start_and_real_variables():
    with pytest.raises(TypeError, match=r"x0.*global"):
        pyport.minimize(himmelblau, None, bounds=SQUARE)
    with pytest.raises(ValueError, match=r"integrality.*global"):
        pyport.minimize(himmelblau, [1, 1], integrality=[True, False])


@pytest.mark.parametrize("beyond", [np.nan, 1e10])
def test_last_calls_that_fail_do_not_spoil_the_verdict(beyond):
    def ball(x):
        return np.sum((x - 0.7) ** 2) if x @ x < 9 else beyond

    assert all(search(ball, [(-5, 5)] * 3, 200, seed=k).success for k in range(4))


def test_nothing_runs_away_within_the_bounds():
    result = search(lambda x: (np.log(x[0]) - 140) ** 2, [(1, 1e70)], 100, x0=[1])
    assert result.success and np.log(result.x[0]) == pytest.approx(140)


def test_one_call_does_not_show_a_flat_function():
    assert search(himmelblau, SQUARE, 1).status is Status.MAX_EVALS


def test_a_range_from_zero_is_also_searched_over_its_decades():
    def small_well(x):
        return -1.0 * (1e-5 < x[0] < 3e-5) + (x[0] - 0.5) ** 2

    assert search(small_well, [(0, 1)], 600).fun < -0.7
