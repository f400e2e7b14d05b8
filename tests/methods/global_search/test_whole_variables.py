import numpy as np
import pytest

import pyport
from pyport import Status
from tests.methods.global_search.problems import search
from tests.promises.solvers import Spy

BOUNDS, IS_WHOLE = [(0.5, 7.5), (1, 10_000), (-20, 20), (-1, 1)], [1, 1, 1, 0]


def coupled(x):
    return (
        (x[0] - 3.2) ** 2
        + np.log(x[1] / 37) ** 2
        + (x[2] + 2 * x[0] - 1) ** 2 / 10
        + 30 * (x[3] - x[2] / 10) ** 2
    )


@pytest.mark.parametrize("batch", [1, 5])
def test_every_call_is_whole_and_new(batch):
    spy = Spy(coupled)
    result = search(spy, BOUNDS, 700, integrality=IS_WHOLE, batch=batch)
    points = np.array(spy.points)
    assert not (points[:, :3] % 1).any()
    assert len(np.unique(points, axis=0)) == len(points) == 700
    assert result.success and result.x == pytest.approx([3, 37, -5, -0.5], abs=1e-6)


def test_a_small_lattice_is_tried_once_and_no_more():
    values = np.random.default_rng(0).random((4, 5, 2))
    values[2, 2, 0] = values[1, 2, 0] = np.nan  # whichever is the centre
    spy = Spy(lambda x: values[tuple(x.astype(int))])
    result = search(spy, [(0, 3), (0, 4), (0, 1)], 500, integrality=True)
    assert result.success and result.fun == np.nanmin(values)
    assert result.nfev == len(np.unique(spy.points, axis=0)) == values.size


def test_a_lattice_that_fails_everywhere_ends():
    result = search(lambda x: np.nan, [(0, 2), (0, 1)], 500, integrality=True)
    assert (result.status, result.nfev) == (Status.NOT_FINITE, 6)


def test_an_equality_needs_steps_in_two_variables():
    result = search(
        lambda x: np.sum((x - [9.2, 1.1, 4.4]) ** 2),
        [(0, 30)] * 3,
        500,
        integrality=True,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 21},
    )
    assert result.success and result.x.tolist() == [11, 3, 7]


def test_the_optimizer_asks_for_the_same_points():
    spy = Spy(coupled)
    search(spy, BOUNDS, 80, integrality=IS_WHOLE)
    optimizer = pyport.Optimizer(
        None, "global", bounds=BOUNDS, max_evals=80, integrality=IS_WHOLE
    )
    for expected in spy.points:
        assert np.array_equal(optimizer.ask(), expected)
        optimizer.tell(coupled(expected))
    assert optimizer.done


@pytest.mark.parametrize("method", ["auto", "neighbours"])
def test_minimize_integer_moves_a_whole_variable_within_a_small_budget(method):
    result = pyport.minimize_integer(
        lambda x: (x[0] - 40) ** 2 / 100 + abs(x[1] - 0.3) + abs(x[2] - 0.7),
        [5, 0.5, 0.5],
        method=method,
        bounds=[(1, 100), (0, 1), (0, 1)],
        integrality=[True, False, False],
        max_evals=100,
    )
    assert abs(result.x[0] - 40) <= 2


@pytest.mark.parametrize("n", [5, 6, 7])
def test_runs_on_points_that_are_all_known_come_to_an_end(n):
    result = search(
        lambda x: np.sum((x - 0.7) ** 2), [(0, 1)] * n, 100, integrality=True
    )
    assert result.success and result.x.all() and result.nfev == min(100, 2**n)


@pytest.mark.parametrize(
    "target", [(0.6, 0.9, 0.8, 0.2), (0.8, 0.4, 0.7, 0.9), (0.9, 0.1, 0.7, 0.5)]
)
def test_a_run_ends_though_new_multipliers_favour_a_remembered_point(target):
    upper = np.array([1e7, 3, 1, 1])
    result = search(
        lambda x: np.sum((x / upper - target) ** 2),
        [(0, end) for end in upper],
        150,
        integrality=[True, True, False, False],
        constraints={"type": "eq", "fun": lambda x: np.sum((x / upper) ** 2) - 0.5},
    )
    assert result.nfev == 150
    assert np.sum((result.x / upper) ** 2) == pytest.approx(0.5, abs=1e-5)


def test_equal_values_at_many_neighbours_are_not_taken_for_an_outage():
    spy = Spy(lambda x: np.sum((x - 0.7) ** 2))
    search(spy, [(-5, 5)] * 14, 500, integrality=True)
    assert len(np.unique(spy.points, axis=0)) == 500


def test_whole_numbers_beyond_a_double_are_refused():
    with pytest.raises(ValueError, match="integrality cannot take variable 0"):
        search(pytest.fail, [(1e16, 1e16 + 10)], 50, integrality=True)
