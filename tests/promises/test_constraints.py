"""Every method of `minimize` takes inequalities and equalities, untuned."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyport
from pyport import Status
from pyport.problems.suzuki_constrained import (
    beale,
    beale_constraints,
    rosen_suzuki,
    rosen_suzuki_constraints,
    wilde,
    wilde_constraints,
)
from pyport.solve.catalogue import MINIMISERS
from tests.promises.solvers import Spy, every_minimiser


@every_minimiser
@pytest.mark.parametrize(
    ("fun", "limits", "starts", "minimum"),
    [
        (rosen_suzuki, rosen_suzuki_constraints, [[0, 0, 0, 0], [5, 5, 5, 5]], -44),
        (beale, beale_constraints, [[-2, 4, 3], [0, 0, 0]], 1 / 9),
        (wilde, wilde_constraints, [[1, 1], [2, 0]], -23.72222),
    ],
)
def test_the_problems_of_the_report(method, fun, limits, starts, minimum):
    # The papers' methods share their penalties, so they take the starts in turn.
    turn = list(MINIMISERS).index(method) % 2
    for x0 in starts if method == "auto" else [starts[turn]]:
        result = pyport.minimize(fun, x0, method=method, constraints=limits)
        assert result.success
        assert result.fun == pytest.approx(minimum, rel=1e-5)
        assert min(limits(result.x)) >= -1e-7 and result.maxcv <= 1e-7


@every_minimiser
@pytest.mark.parametrize(("unit", "size"), [(1e-9, 1e15), (1e3, 1e-16)])
def test_an_equality_with_an_active_bound(method, unit, size):
    spy = Spy(lambda x: x @ x - unit**2)
    result = pyport.minimize(
        lambda x: size * (x[0] + x[1]) / unit,
        [0.3 * unit, -0.1 * unit],
        method=method,
        bounds=[(-0.6 * unit, None), (None, None)],
        constraints={"type": "eq", "fun": spy},
    )
    assert result.success
    assert_allclose(result.x / unit, [-0.6, -0.8], atol=1e-5)
    assert min(x[0] for x in spy.points) >= -0.6 * unit


@every_minimiser
def test_contradictory_constraints_are_infeasible(method):
    result = pyport.minimize(
        lambda x: x @ x,
        [0.5, 0.5],
        method=method,
        bounds=[(0, 1)] * 2,
        constraints=lambda x: x.sum() - 3,
    )
    assert not result.success and result.status is Status.INFEASIBLE
    assert result.maxcv == pytest.approx(1, abs=1e-3)


@every_minimiser
def test_an_unbounded_feasible_region_is_no_success(method):
    result = pyport.minimize(
        lambda x: x[1] - x[0], [1, 1], method=method, constraints=lambda x: x[1]
    )
    assert result.status is Status.UNBOUNDED


@every_minimiser
def test_idle_constraints_and_failed_ones_leave_the_minimum_alone(method):
    result = pyport.minimize(
        lambda x: np.sum((x - [1, 2]) ** 2),
        [4, 4],
        method=method,
        constraints=lambda x: math.log(x[0] / 0.6) if x[0] > 0.5 else math.nan,
    )
    assert result.success
    assert_allclose(result.x, [1, 2], atol=1e-5)


@every_minimiser
def test_a_cut_run_prefers_a_feasible_point_to_a_lower_one(method):
    for budget in range(1, 60, 7):
        result = pyport.minimize(
            beale,
            [0.5, 0.5, 0.5],
            method=method,
            constraints=beale_constraints,
            max_evals=budget,
        )
        assert min(beale_constraints(result.x)) >= -1e-7
        assert result.fun <= beale(np.full(3, 0.5))


@every_minimiser
@pytest.mark.parametrize("radius", [1e-12, 1e9])
def test_a_disc_of_any_size_from_the_origin(method, radius):
    result = pyport.minimize(
        lambda x: x @ [3, 4] / radius,
        [0, 0],
        method=method,
        constraints=lambda x: radius**2 - x @ x,
    )
    assert result.success
    assert result.fun == pytest.approx(-5, rel=1e-5)


def test_penalties_give_up_soon_on_constraints_that_contradict():
    constraints = [lambda x: x[0] - 2, lambda x: 1 - x[0]]
    result = pyport.minimize(
        lambda x: x @ x, [0, 1], constraints=constraints, method="variable-metric"
    )
    assert result.status is Status.INFEASIBLE
    assert result.nfev < 1200


@pytest.mark.parametrize("start", [[1, 1], [-3, 2], [7, -1]])
def test_nearly_parallel_constraints_are_not_called_infeasible(start):
    lines = {"type": "eq", "fun": lambda x: [x[1], x[1] - 1e-4 * (x[0] - 50)]}
    result = pyport.minimize(lambda x: x @ x, start, constraints=lines, method="rotax")
    assert result.success
    assert_allclose(result.x, [50, 0], atol=0.05)
