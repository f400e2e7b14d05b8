"""The scoring of the calls until a run stops."""

import math

import numpy as np
import pytest

from benchmarks.profiles import Solver
from benchmarks.stopping import Case, score


def parabola(x):
    return 2 + x[0] ** 2


CASE = Case(parabola, np.ones(1), parabola, least=2.0, margin=1e-6, limits={})


def visiting(points, told):
    return Solver("", lambda fun, *_: told.extend(fun(np.array([x])) for x in points))


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([1, 0, 1, 0], (2, 4)),
        ([1, 0.01], (math.inf, 2)),
        ([0] * 2 * CASE.budget, (1, math.inf)),
    ],
    ids=["solved", "stopped too soon", "never stopped"],
)
def test_the_calls_until_solved_and_until_the_stop(points, expected):
    assert score(visiting(points, []), CASE, None) == expected


def test_rounded_values_need_only_be_right_to_their_last_digit():
    told = []
    assert score(visiting([1 / 3, 0.01], told), CASE, 4) == (2, 2)
    assert told == [2.111, 2.0]
