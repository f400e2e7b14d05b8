"""`method="stochastic"`, as a user meets it."""

import pickle

import numpy as np
import pytest

from benchmarks.suites import loud_noise, varied_noise
from pyport import Optimizer, Status, least_squares, minimize
from pyport.methods.protocol import Point
from pyport.methods.stochastic.sites import grouped, last_centre

PROBLEMS = loud_noise.PROBLEMS | varied_noise.PROBLEMS


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] + x[0]) ** 2


def noisy(function, noise, seed=0):
    rng = np.random.default_rng(seed)

    def sample(x):
        value = function(x)
        return value + noise * rng.standard_normal(np.shape(value))

    return sample


def solve(fun, x0=(3.0, 1.0), max_evals=300, **keywords):
    return minimize(fun, x0, method="stochastic", max_evals=max_evals, **keywords)


@pytest.mark.parametrize(
    "name",
    [
        "bowl 5, 3%",
        "valley, 1%",
        "skewed noise",
        "heavy tails",
        "noise in proportion",
        "on two bounds",
        "mixed units, no bounds",
        "far start, linear",
        "lopsided 3",
        "a fifth fail",
        "a wall nearby",
    ],
)
def test_it_ends_far_nearer_the_minimum_than_single_values_can_show(name):
    def search(f, x0, bounds, budget, seed):
        result = solve(f, x0, budget, bounds=bounds)
        assert result.nfev == budget
        return result.x

    regrets = [loud_noise.regret(search, PROBLEMS[name], 80, seed) for seed in range(3)]
    assert np.median(regrets) < 0.008


@pytest.mark.parametrize("options", [{}, {"maxiter": 6}], ids=["at the end", "stopped"])
def test_fun_is_free_of_luck_and_fun_error_is_its_standard_error(options):
    runs = [
        solve(noisy(lambda x: x[0] ** 2, 2.0, seed), [3.0], 80, options=options)
        for seed in range(60)
    ]
    scores = np.array([(run.fun - run.x[0] ** 2) / run.fun_error for run in runs])
    assert abs(scores.mean()) < 0.5 and 0.7 < scores.std() < 1.6
    assert np.median([run.noise for run in runs]) == pytest.approx(2.0, rel=0.25)


def test_a_minimum_is_a_success_and_a_descent_is_not():
    settled = solve(noisy(bowl, 1.0))
    assert settled.status is Status.NOISE_FLOOR and settled.methods == ("stochastic",)
    assert "fun_error" in repr(settled)
    falling = solve(noisy(lambda x: x[0] + x[1] ** 2, 1.0), max_evals=100)
    assert falling.status is Status.MAX_EVALS and "still falling" in falling.message


def test_noise_alone_is_seldom_taken_for_a_minimum():
    runs = [solve(noisy(lambda x: 0.0, 1.0, seed), max_evals=100) for seed in range(10)]
    assert sum(run.success for run in runs) <= 3


def test_without_noise_it_finds_the_minimum_and_points_to_auto():
    result = solve(lambda x: np.cosh(x[0] - 1) + 100 * (x[1] - x[0] ** 2) ** 2)
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert "method='auto'" in result.message
    assert (result.noise, result.fun_error, result.nfev) == (None, 0, 300)


def test_values_whose_squares_underflow_are_no_success():
    fun = noisy(bowl, 1.0)
    assert not solve(lambda x: 1e-200 * fun(x), max_evals=100).success


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 8])
def test_a_tiny_budget_is_no_success(budget):
    result = solve(bowl, max_evals=budget)
    assert (result.status, result.nfev) == (Status.MAX_EVALS, budget)


def test_a_minimum_on_a_bound_is_exactly_there_and_fixed_variables_stay():
    fun = noisy(lambda x: 2 * x[0] + (x[2] - 1) ** 2, 0.3)
    result = solve(fun, [2, 5, 3], bounds=[(0.1, 4), (5, 5), (None, None)])
    assert result.x[:2].tolist() == [0.1, 5] and abs(result.x[2] - 1) < 0.2


@pytest.mark.parametrize(("start", "unit"), [(1e-8, 1.0), (0.0, 1e6)])
def test_a_variable_whose_scale_is_guessed_far_too_small_is_found(start, unit):
    fun = noisy(lambda x: (x[0] - 1) ** 2 + (x[1] / unit - 1) ** 2, 0.1)
    assert solve(fun, [3.0, start], 400).x == pytest.approx([1, unit], rel=0.3)


def test_logarithms_cross_decades():
    fun = noisy(lambda x: np.sum(np.log10(x / [1e-5, 1e3]) ** 2), 0.5)
    result = solve(fun, [1, 1], bounds=[(1e-9, 1e9)] * 2, log=True)
    assert np.log10(result.x) == pytest.approx([-5, 3], abs=0.2)


@pytest.mark.parametrize("failure", [np.nan, 1e30])
def test_it_slides_along_a_wall_that_lies_across_its_way(failure):
    for seed in range(3):
        fun = noisy(bowl, 0.5, seed)
        walled = lambda x, fun=fun: failure if x[0] < 0.3 else fun(x)  # noqa: E731
        assert bowl(solve(walled, options={"seed": seed}).x) < 0.2


def test_a_lucky_draw_does_not_reach_the_target():
    unreachable = solve(noisy(bowl, 1.0), options={"f_target": -2.0}, max_evals=600)
    assert unreachable.status is not Status.TARGET_REACHED
    reached = solve(noisy(bowl, 1.0), options={"f_target": 5.0})
    assert reached.status is Status.TARGET_REACHED and reached.fun <= 5


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_exact_constraints_hold_at_the_result(kind):
    circle = {"type": kind, "fun": lambda x: 2 - x @ x}
    result = solve(noisy(np.sum, 0.2), [2.0, 0.0], 600, constraints=circle)
    assert result.success and result.maxcv < 1e-7
    assert result.x == pytest.approx([-1, -1], abs=0.1)


@pytest.mark.parametrize("x0", [[0.0, 0.0], [5.0, 5.0]])
def test_noisy_constraints_end_the_run_at_once(x0):
    result = solve(noisy(bowl, 1.0), x0, constraints=noisy(lambda x: 4 - x @ x, 0.1))
    assert not result.success and result.nfev == 2 and "needs exact" in result.message


def test_a_start_at_which_the_violation_has_no_slope_is_left():
    circle = {"type": "eq", "fun": lambda x: 2 - x @ x}
    assert solve(noisy(np.sum, 0.2), [0.0, 0.0], 100, constraints=circle).maxcv < 1e-7


def test_constraints_that_contradict_each_other_are_infeasible():
    constraints = [lambda x: x[0] - 2, lambda x: 1 - x[0]]
    assert solve(noisy(bowl, 1.0), constraints=constraints).status is Status.INFEASIBLE


def test_residuals_are_averaged_before_they_are_squared():
    """The mean of the square, (x − 2)² + x², has its minimum at 1."""
    rng = np.random.default_rng(0)
    result = least_squares(
        lambda x: x - 2 + x * rng.standard_normal(2),
        [0.5],
        method="stochastic",
        max_evals=1000,
    )
    assert result.x == pytest.approx([2], abs=0.3)
    assert result.fun.shape == result.fun_error.shape == (2,)
    assert result.cost == pytest.approx(result.fun @ result.fun / 2)


def test_with_a_loss_fun_holds_the_plain_residuals():
    data = np.array([1.0, 1.1, 0.9, 30.0])
    result = least_squares(
        noisy(lambda x: x - data, 0.05),
        [3.0],
        method="stochastic",
        loss="soft_l1",
        max_evals=200,
    )
    assert result.x < 2 and result.fun == pytest.approx(result.x - data, abs=0.08)
    assert result.fun_error == pytest.approx(0.05 / 4, rel=0.6)


def test_the_seed_chooses_the_path():
    first, again, other = (
        solve(noisy(bowl, 1.0), max_evals=60, options={"seed": seed}).x
        for seed in (0, 0, 1)
    )
    assert first.tolist() == again.tolist() != other.tolist()


def test_ask_and_tell_fills_its_rounds_and_ends_as_minimize_does():
    fun, sizes = noisy(bowl, 1.0), []
    optimizer = Optimizer([3.0, 1.0], "stochastic", batch=8, max_evals=201)
    while not optimizer.done:
        sizes.append(len(points := optimizer.ask(8)))
        for x in points:
            optimizer.tell(fun(x), x=x)
    assert set(sizes[1:-3]) == {8}
    expected = solve(noisy(bowl, 1.0), max_evals=201, batch=8)
    assert optimizer.result.x.tolist() == expected.x.tolist()
    assert optimizer.result.fun_error == expected.fun_error


class Interrupted:
    def __init__(self, calls):
        self.fun, self.calls, self.limit = noisy(bowl, 1.0), 0, calls

    def __call__(self, x):
        if self.calls == self.limit:
            self.limit = None
            raise KeyboardInterrupt
        self.calls += 1
        return self.fun(x)


def interrupted(tmp_path, calls, **keywords):
    """Return a function for a journal, after a run that it has interrupted."""
    state = Interrupted(calls)

    def fun(x):
        return state(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(fun, journal=tmp_path / "journal", **keywords)
    return fun, state, caught.value.result


@pytest.mark.parametrize(("calls", "batch"), [(150, 1), (290, 1), (150, 4)])
def test_a_journal_resumes_as_if_nothing_had_happened(tmp_path, calls, batch):
    fun, state, so_far = interrupted(tmp_path, calls, batch=batch)
    assert bowl(so_far.x) < 0.5 and so_far.fun_error > 0
    resumed = solve(fun, journal=tmp_path / "journal", batch=batch)
    expected = solve(noisy(bowl, 1.0), batch=batch)
    assert (resumed.x.tolist(), resumed.fun) == (expected.x.tolist(), expected.fun)
    assert state.calls == 300


@pytest.mark.parametrize("change", [{"batch": 5}, {"max_evals": 500}], ids=str)
def test_a_journal_serves_a_run_with_other_settings(tmp_path, change):
    fun, state, _ = interrupted(tmp_path, 290)
    result = solve(fun, journal=tmp_path / "journal", **change)
    assert state.calls == result.nfev == change.get("max_evals", 300)
    assert bowl(result.x) < 0.3


def test_a_centre_that_has_stayed_for_many_stages_is_where_a_run_resumes():
    calls = [x for stage in range(1, 9) for x in (0, 0, 0, 0, stage, -stage)]
    sites = grouped(Point.of(np.array([float(x)]), 1.0) for x in calls)
    assert last_centre(sites, 1).x == 0


def test_it_needs_a_budget_and_not_too_many_variables():
    with pytest.raises(ValueError, match="max_evals"):
        solve(bowl, max_evals=None)
    with pytest.raises(ValueError, match="200 variables"):
        solve(np.sum, np.ones(201))


def test_a_result_from_before_fun_error_gets_none():
    result = minimize(bowl, [3, 1])
    del vars(result)["fun_error"]
    assert pickle.loads(pickle.dumps(result)).fun_error is None
