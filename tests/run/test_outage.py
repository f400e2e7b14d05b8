"""A function that stops working is told from one that has a wall."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import pyport
from pyport import Status
from pyport.methods.protocol import Outcome, reasons
from pyport.run.journal.file import read_history
from pyport.run.problem import Problem
from pyport.run.session import Session
from tests.promises.solvers import SOLVERS, Spy, every_solver, rosenbrock
from tests.promises.stored.results import T, Y, decay

pytestmark = pytest.mark.usefixtures("no_waiting_for_the_disk")

START = [-1.2, 1.0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def breaking(fun, after, failure=math.nan):
    """Return a spy on a function that fails once it has been called so often."""
    spy = Spy(lambda x: fun(x) if len(spy.points) <= after else 0 * fun(x) + failure)
    return spy


def outcome(result):
    return result.x.tobytes(), result.nfev, result.status


@every_solver
def test_it_ends_the_run_and_the_journal_goes_on_from_before_it(solve, path):
    failure = (math.nan, 1e10)[SOLVERS.index(solve) % 2]
    whole = solve(rosenbrock, START, smooth=rosenbrock)
    broken = breaking(rosenbrock, after := whole.nfev // 3, failure)
    result = solve(broken, START, smooth=rosenbrock, journal=path, history=True)
    assert result.status is Status.OUTAGE and not result.success
    assert "outage" in result.message and "wall" not in result.message
    assert result.nfev == len(broken.points) == len(result.history.x) <= after + 21
    assert len(read_history(path).x) == after

    mended = Spy(rosenbrock)
    assert outcome(solve(mended, START, journal=path)) == outcome(whole)
    assert len(mended.points) == whole.nfev - after


@pytest.mark.parametrize("failure", [math.inf, 1e10, -1.0])
def test_no_moment_of_an_outage_gives_a_false_success(failure):
    for after in range(1, pyport.minimize(rosen, START).nfev - 5, 9):
        result = pyport.minimize(breaking(rosen, after, failure), START)
        assert result.status is Status.OUTAGE and result.nfev <= after + 21
        assert result.fun == rosen(result.x)


def run_a_plan_of(calls, fun):
    def plan(task):
        for k in range(1, calls + 1):
            yield task.x0 + k
        return Outcome(task.start, reasons.FINISHED)

    return Session(Problem.scalar(fun, START), plan).run()


def test_a_verdict_that_follows_a_few_failures_is_tested():
    assert run_a_plan_of(5, breaking(rosen, 3)).status is Status.OUTAGE
    result = run_a_plan_of(5, lambda x: rosen(x) if x[0] < 1 else math.nan)
    assert (result.status, result.nfev) == (Status.CONVERGED, 7)


def test_a_plateau_near_the_best_value_costs_no_call():
    assert run_a_plan_of(30, lambda x: 100 + (x[0] > 0)).nfev == 31


def test_a_resumed_run_keeps_its_mark_if_its_first_call_was_spoilt(path):
    def solve(fun, **running):
        return pyport.minimize(fun, START, batch=6, journal=path, **running)

    def is_first_or_late(x):
        return math.nan if len(spy.points) not in (2, 3) else rosen(x)

    pyport.minimize(rosen, START, method="simplex", max_evals=30, journal=path)
    before = path.read_text()
    whole = solve(rosen)
    path.write_text(before)
    spy = Spy(is_first_or_late)
    assert solve(spy).status is Status.OUTAGE
    assert path.read_text().count("resumed") == 1
    assert outcome(solve(rosen)) == outcome(whole)


def test_a_feasible_constant_is_no_minimum():
    """The constraint goes on working, and leads to points that rank above the start."""
    fun = breaking(rosen, 2, 1e10)
    result = pyport.minimize(fun, [30, 40], constraints=lambda x: 1 - x @ x)
    assert result.status is Status.OUTAGE and result.fun == rosen(result.x)


def test_a_constraint_may_be_down_by_itself(path):
    def solve(constraint):
        return pyport.minimize(rosen, START, constraints=constraint, journal=path)

    def disc(x):
        return 1 - x @ x

    result = solve(breaking(disc, 15, -1e10))
    assert result.status is Status.OUTAGE and result.nfev <= 15 + 21
    assert outcome(solve(disc)) == outcome(
        pyport.minimize(rosen, START, constraints=disc)
    )


def test_no_more_starts_begin_in_an_outage(path):
    starts = [START, [2, 2], [3, 3]]
    minima = pyport.multistart(breaking(rosen, 20, 1e10), starts, journal=path)
    assert [run.status for run in minima.runs.values()] == [Status.OUTAGE]
    minima = pyport.multistart(rosen, starts, journal=path)
    assert [run.success for run in minima.runs.values()] == [True] * 3


def test_it_may_spoil_any_part_of_a_round(path):
    def backwards(function, items):
        return [*map(function, items[::-1])][::-1]

    whole = pyport.minimize(rosen, START, batch=6)
    for after in range(20, 26):
        path.unlink(missing_ok=True)
        running = {"workers": backwards, "batch": 6, "journal": path}
        result = pyport.minimize(breaking(rosen, after), START, **running)
        assert result.status is Status.OUTAGE and result.nfev <= after + 31
        result = pyport.minimize(mended := Spy(rosen), START, **running)
        assert outcome(result) == outcome(whole)
        assert len(mended.points) == whole.nfev - after


def test_the_slopes_that_it_has_spoilt_are_not_kept(path):
    def jac(x):
        return rosen_der(x) * (len(fun.points) < 12 or math.nan)

    fun = breaking(rosen, 12)
    assert pyport.minimize(fun, START, jac=jac, journal=path).status is Status.OUTAGE
    assert "NaN" not in path.read_text()
    result = pyport.minimize(rosen, START, jac=rosen_der, journal=path)
    assert outcome(result) == outcome(pyport.minimize(rosen, START, jac=rosen_der))


def test_it_may_meet_a_run_that_has_just_left_its_journal(path):
    pyport.minimize(rosen, START, method="simplex", max_evals=30, journal=path)
    before = path.read_bytes()
    for _ in range(2):
        result = pyport.minimize(lambda x: math.nan, START, journal=path)
        assert result.status is Status.OUTAGE and path.read_bytes() == before
    assert pyport.minimize(rosen, START, journal=path).success


def test_a_wall_is_no_outage_even_if_calls_also_fail_at_random():
    def fun(x):
        return math.nan if x[0] > 0.5 or rng.random() < 0.3 else rosen(x)

    for seed in range(3):
        rng = np.random.default_rng([seed, 1])
        result = pyport.minimize(fun, START, method="simplex", max_evals=1500)
        assert result.status is not Status.OUTAGE


def test_a_best_value_that_was_a_rare_draw_is_no_outage():
    def fun(x):
        value = round(float(x @ x), 2) + 0.01
        return value - 0.01 * (value == 0.01 and bool(next(lucky, False)))

    lucky = iter([False, False, True])
    result = pyport.minimize(fun, [3, 2], method="simplex", history=True)
    assert result.fun == 0 and result.status is not Status.OUTAGE
    assert (result.history.x[1:] == [3, 2]).all(axis=1).any()


def test_the_calls_that_look_for_one_are_replayed(path):
    def fun(x):
        return math.nan if 5 < len(spy.points) <= 17 else rosen(x)

    first = pyport.minimize(spy := Spy(fun), START, journal=path)
    assert first.success and first.nfev == len(spy.points)
    assert outcome(pyport.minimize(pytest.fail, START, journal=path)) == outcome(first)


def test_the_intervals_of_a_fit_do_not_hide_it(path):
    def solve(model):
        return pyport.fit(model, T, Y, [1, 1, 0], intervals=0.95, journal=path)

    def failing(t, a, k, c):
        return decay(t, a, k, c) * (bool(next(calls, False)) or math.nan)

    calls = iter([True] * (pyport.fit(decay, T, Y, [1, 1, 0]).nfev + 3))
    assert solve(failing).status is Status.OUTAGE
    assert np.isfinite(solve(decay).intervals).all()


def test_ask_and_tell_in_a_new_process_for_each_measurement(path):
    for value in [*[rosen] * 5, *[lambda x: math.nan] * 20]:
        with pyport.Optimizer(START, journal=path) as search:
            search.tell(value(search.ask()))
    assert search.done and search.result.status is Status.OUTAGE
    with pyport.Optimizer(START, journal=path) as search:
        assert not search.done and search.result.nfev == 5


def test_the_failures_that_end_a_journal_of_0beec77_are_tried_again(path):
    pyport.minimize(rosen, START, journal=path, max_evals=40)
    with path.open("a") as file:
        for k in range(100):
            print(json.dumps({"x": [0.5**k, 0.0], "f": "NaN"}), file=file)
    assert len(read_history(path).x) == 140
    result = pyport.minimize(rosen, START, journal=path)
    assert outcome(result) == outcome(pyport.minimize(rosen, START))


@every_solver
def test_a_failed_start_is_tried_again(solve, path):
    for _ in range(2):
        broken = Spy(lambda x: math.nan)
        assert solve(broken, START, journal=path).status is Status.NOT_FINITE
        assert len(broken.points) == len(read_history(path).x) == 1
    result = solve(rosenbrock, START, journal=path, max_evals=9)
    assert outcome(result) == outcome(solve(rosenbrock, START, max_evals=9))
    assert len(read_history(path).x) == 9


def test_a_failed_start_can_be_measured_again_as_a_vector(path):
    for value in math.nan, rosenbrock(START):
        with pyport.Optimizer(START, journal=path) as search:
            assert search.ask().tolist() == START
            search.tell(value)
    assert not search.done and search.result.fun.size == 2


def test_a_failed_start_does_not_choose_the_solver_of_many_starts(path):
    pyport.multistart(lambda x: math.nan, [START], journal=path)
    assert pyport.multistart(rosenbrock, [START], journal=path)[0].cost < 1e-12
