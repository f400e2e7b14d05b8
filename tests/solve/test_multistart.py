from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import Bounds, minimize

import pyport
from pyport import Status, multistart
from tests.methods.papers.steepest_descent.systems import himmelblau
from tests.promises.solvers import Spy

BOX = [(-5, 5), (-5, 5)]


def tilted(x):
    """Two wells, the lower near -1."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]


def test_distinct_minima_come_best_first():
    spy = Spy(tilted)
    minima = multistart(spy, [2, 0.9, -2, -0.8])
    assert_allclose([m.x[0] for m in minima], [-1.0356, 0.9601], atol=1e-4)
    assert minima.nfev == len(spy.points) and list(minima.runs) == [0, 1, 2, 3]
    assert repr(minima).startswith("2 distinct from 4 of 4 starts")


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e9, 0), (1, 1e5)])
def test_merging_assumes_no_scale(unit, origin):
    def stay(fun, x0):
        return pyport.Result(x=x0, fun=fun(x0), status=Status.CONVERGED, nfev=1, nit=0)

    ends = origin + unit * np.array([1, 1 + 1e-5, -1, -1 - 1e-5])
    assert len(multistart(np.sum, ends, solver=stay)) == 2


def test_a_minimum_at_the_origin_is_listed_once():
    assert len(multistart(lambda x: 1 + x @ x, 5, bounds=BOX)) == 1


def test_the_caller_may_say_what_is_distinct():
    assert len(multistart(tilted, [1.2, -1.2], distinct=3)) == 1


@pytest.mark.parametrize("bounds", [BOX, ([-5, -5], [5, 5]), Bounds([-5, -5], 5)])
def test_residuals_are_recognised_without_an_uncounted_call(bounds):
    spy = Spy(himmelblau)
    minima = multistart(spy, 12, bounds=bounds)
    assert len(minima) == 4 and all(m.cost < 1e-12 for m in minima)
    assert minima.nfev == len(spy.points)
    assert np.abs(spy.points).max() <= 5


@pytest.mark.parametrize(
    "said", [{"method": "fltsq"}, {"solver": pyport.least_squares}]
)
def test_a_single_residual_needs_to_be_announced(said):
    assert multistart(lambda x: x - 2, [0, 5], **said)[0].cost < 1e-12


def test_bounds_with_two_readings_are_not_guessed_for_residuals():
    with pytest.raises(ValueError, match="two ways"):
        multistart(himmelblau, 2, bounds=[[-5, 0], [1, 5]])
    for bounds in ([-5, 0], [1, 5]), [(-5, 1), (0, 5)], [(-5, 0), (1, 5)]:
        best = multistart(himmelblau, 2, bounds=bounds)[0]
        assert_allclose(best.x, [-2.805118, 3.131313], atol=1e-5)


def test_drawn_starts_are_seeded_and_more_only_add():
    def starts(count, seed):
        return multistart(np.sum, count, region=BOX, seed=seed, max_evals=1).starts

    assert_array_equal(starts(4, 1), starts(9, 1)[:4])
    assert not np.array_equal(starts(4, 1), starts(4, 2))
    assert np.histogram(starts(16, 1)[:, 0], 8, (-5, 5))[0].tolist() == [2] * 8


def test_a_start_outside_the_bounds_is_moved():
    with pytest.warns(UserWarning, match=r"starts \[1\]"):
        assert multistart(tilted, [1, 9], bounds=[(0, 2)]).starts[1] == 2


def test_feasible_points_come_first():
    minima = multistart(tilted, [-1, 1], constraints=lambda x: x, max_evals=1)
    assert [m.x[0] for m in minima] == [1, -1]


def test_another_solver():
    solver = pyport.minimize_integer
    minima = multistart(tilted, 3, solver=solver, bounds=[(-3, 3)], method="neighbours")
    assert [m.x[0] for m in minima] == [-1]


def test_a_solver_of_scipys():
    minima = multistart(tilted, [1, -1], solver=minimize, method="Nelder-Mead")
    assert_allclose([m.x[0] for m in minima], [-1.0356, 0.9601], atol=1e-3)
    assert minima[0].success and minima.nfev > 0


def test_a_failing_start_is_reported_and_the_rest_are_kept():
    minima = multistart(lambda x: 1 / 0 if x[0] > 5 else tilted(x), [-1, 9, 1])
    assert [m.success for m in minima] == [True, True, False]
    assert isinstance(minima.errors[1], ZeroDivisionError)
    assert "Start 1 failed with ZeroDivisionError" in minima[-1].message
    assert "FAILED" in repr(minima)


def test_if_every_start_fails_the_error_passes_through():
    with pytest.raises(ZeroDivisionError) as caught:
        multistart(lambda x: 1 / 0, [1, 2])
    assert list(caught.value.result.errors) == [0, 1]


def test_ctrl_c_keeps_the_finished_starts():
    def fun(x):
        if x[0] == 9:
            raise KeyboardInterrupt
        return tilted(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        multistart(fun, [-1, 9, 1])
    runs = caught.value.result.runs
    assert [run.status for run in runs.values()] == [
        Status.CONVERGED,
        Status.INTERRUPTED,
    ]


@pytest.mark.parametrize("fun", [himmelblau, lambda x: tilted(x) + x[1] ** 2])
def test_each_start_has_its_own_journal(fun, tmp_path):
    spy, settings = Spy(fun), {"bounds": BOX, "journal": tmp_path / "run.jsonl"}
    multistart(spy, 2, max_evals=7, **settings)
    assert {path.name for path in tmp_path.iterdir()} == {"run.0.jsonl", "run.1.jsonl"}
    resumed = multistart(spy, 3, **settings)
    assert resumed.nfev == len(spy.points) == multistart(fun, 3, bounds=BOX).nfev


@pytest.mark.parametrize(
    ("starts", "bad", "named"),
    [
        (3, {}, "finite bounds"),
        (0, {"bounds": BOX}, "starts"),
        ([[1, 2], [3]], {}, "starts"),
        ([[1, 2], [3, np.nan]], {}, r"starts\[1\]"),
        ([1, 2], {"workers": 0}, "workers"),
        ([1, 2], {"method": "powel"}, "powell"),
        ([1, 2], {"max_evals": -1}, "max_evals"),
        ([1, 2], {"max_eval": 5}, "max_eval"),
        ([1, 2], {"distinct": -1}, "distinct"),
        ([1, 2], {"journal": 3}, "journal"),
        ([1, 2], {"solver": "minimize"}, "solver"),
        ([1, 2], {"solver": pyport.find_roots}, "solver"),
        ([1, 2], {"solver": lambda fun, x0: x0}, "solver must return"),
    ],
)
def test_bad_arguments(starts, bad, named):
    spy = Spy(tilted)
    with pytest.raises((ValueError, TypeError), match=named):
        multistart(spy, starts, **bad)
    assert not spy.points


@pytest.mark.parametrize(
    ("solver", "bounds"),
    [
        (optimize.least_squares, ([0, 1], [4, 6])),
        (partial(optimize.least_squares, method="dogbox"), [(0, 1), (4, 6)]),
        (lambda *a, **k: optimize.least_squares(*a, **k), ([0, 1], [4, 6])),
    ],
)
def test_bounds_are_read_as_scipys_solver_reads_them(solver, bounds):
    starts = [[3, 2], [2, 3]]
    minima = multistart(lambda x: x - 2.5, starts, solver=solver, bounds=bounds)
    assert minima.starts.tolist() == starts
    assert minima[0].x == pytest.approx([2.5, 2.5])
