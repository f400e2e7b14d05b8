"""The promises, for the methods that spend a budget and need no start."""

import json

import numpy as np
import pytest

import pyport
from pyport import Status
from pyport.run.journal.file import read_history
from tests.promises.solvers import Solver, Spy

SOLVERS = Solver("global", False), Solver("global", True)
each_solver = pytest.mark.parametrize("solve", SOLVERS, ids=str)
BOX = np.array([[-3.0, -2.0], [4.0, 5.0]])


def bumpy(x):
    return np.array([x[0] - 2, x[1] - 3, 2 * np.sin(3 * (x[0] - 2)), 1])


def fails_on_the_left(x):
    """The centre of the box fails, with a single NaN."""
    return bumpy(x) if x[0] > 1.5 else np.nan


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


@each_solver
@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize("budget", [1, 2, 7, 45])
def test_calls_are_counted_and_inside_and_the_best_is_kept(solve, batch, budget):
    spy = Spy(bumpy)
    result = solve(spy, None, box=BOX, max_evals=budget, batch=batch)
    assert result.nfev == len(spy.points) == budget
    assert ((BOX[0] <= spy.points) & (spy.points <= BOX[1])).all()
    assert solve.value(result) == pytest.approx(min(r @ r for r in spy.values))


@each_solver
@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_no_scale_is_assumed(solve, unit):
    result = solve(
        lambda x: bumpy(x / unit) / unit, None, box=unit * BOX, max_evals=400
    )
    assert result.success and result.x / unit == pytest.approx([2, 3], abs=1e-5)


@each_solver
@pytest.mark.parametrize("batch", [1, 4])
def test_a_failed_start_is_only_a_bad_point(solve, batch, tmp_path):
    given = {"box": BOX, "max_evals": 400, "batch": batch, "journal": tmp_path / "j"}
    result = solve(fails_on_the_left, None, **given, history=True)
    assert result.success and result.x == pytest.approx([2, 3], abs=1e-5)
    assert np.isnan(result.history.fun[0]) and len(result.history.fun) == 400
    assert len(read_history(tmp_path / "j").fun) == 400
    spy = Spy(fails_on_the_left)
    assert np.array_equal(solve(spy, None, **given).x, result.x) and not spy.points


def test_the_optimizer_learns_the_kind_of_value_after_a_failed_start():
    optimizer = pyport.Optimizer(
        None, "global", bounds=tuple(BOX), max_evals=300, batch=3
    )
    while not optimizer.done:
        for x in optimizer.ask(3)[::-1]:
            optimizer.tell(fails_on_the_left(x), x=x)
    assert optimizer.result.cost == pytest.approx(0.5)


@each_solver
def test_a_function_that_always_fails_or_never_changes_is_no_success(solve):
    assert (
        solve(lambda x: np.nan, None, box=BOX, max_evals=30).status is Status.NOT_FINITE
    )
    assert (
        solve(lambda x: [1, 2], None, box=BOX, max_evals=200).status is Status.NO_CHANGE
    )


@each_solver
def test_an_outage_ends_the_run(solve):
    spy = Spy(lambda x: bumpy(x) if len(spy.points) < 100 else np.nan)
    result = solve(spy, None, box=BOX, max_evals=5000)
    assert result.status is Status.OUTAGE and result.nfev < 130


@each_solver
@pytest.mark.parametrize("batch", [1, 4])
def test_an_interrupted_run_resumes_exactly(solve, batch, tmp_path):
    def interrupted(x):
        if len(spy.points) > 150:
            raise KeyboardInterrupt
        return bumpy(x)

    given, spy = {"box": BOX, "max_evals": 300, "batch": batch}, Spy(interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(spy, None, **given, journal=tmp_path / "j")
    assert caught.value.result.minima
    solve(bumpy, None, **given, journal=tmp_path / "j")
    solve(bumpy, None, **given, journal=tmp_path / "whole")
    assert lines_of(tmp_path / "j") == lines_of(tmp_path / "whole")


@each_solver
@pytest.mark.parametrize("change", [{}, {"batch": 3}, {"options": {"seed": 5}}])
def test_a_larger_budget_goes_on_from_the_journal(solve, change, tmp_path):
    given = {"box": BOX, "journal": tmp_path / "j"}
    first, spy = solve(bumpy, None, **given, max_evals=150), Spy(bumpy)
    second = solve(spy, None, **given, max_evals=400, **change)
    assert len(spy.points) == 250 and second.nfev == 400
    assert second.success and solve.value(second) <= solve.value(first)
    assert np.array_equal(
        solve(spy, None, **given, max_evals=400, **change).x, second.x
    )
    assert len(spy.points) == 250


@each_solver
def test_a_callback_sees_the_best_point_and_can_stop_the_run(solve):
    seen = []

    def callback(intermediate_result):
        seen.append(solve.value(intermediate_result))
        if intermediate_result.nfev > 100:
            raise StopIteration

    result = solve(bumpy, None, box=BOX, max_evals=900, callback=callback)
    assert result.status is Status.STOPPED and result.nfev < 200
    assert seen == sorted(seen, reverse=True)


def test_workers_make_the_calls_of_their_batch():
    given = {"box": BOX, "max_evals": 120, "history": True}
    here = SOLVERS[1](bumpy, None, **given, batch=2)
    there = SOLVERS[1](bumpy, None, **given, workers=2)
    assert np.array_equal(here.history.x, there.history.x)


def test_an_optimizer_for_each_step_gets_past_a_failed_start(tmp_path):
    given = {"bounds": tuple(BOX), "max_evals": 50, "journal": tmp_path / "j"}
    for _ in range(12):
        with pyport.Optimizer(None, "global", **given) as optimizer:
            optimizer.tell(fails_on_the_left(optimizer.ask()))
    assert optimizer.result.nfev == 12 and np.isfinite(optimizer.result.cost)
