"""Each way of stalling has a message of its own."""

import numpy as np
import pytest

from pyport import Status, fit, least_squares, minimize
from pyport.methods.protocol import Reason, reasons

T = np.linspace(0.1, 10, 30)


def test_no_two_reasons_read_alike():
    known = [each for each in vars(reasons).values() if isinstance(each, Reason)]
    assert len({each[:2] for each in known}) == len(known)
    assert all(each.text for each in known if each.status is Status.STALLED)


def asymptote():
    return minimize(lambda x: 1 + np.exp(min(-x[0], 700)) + x[1] ** 2, [1, 3])


def runaway():
    y = T + 0.02 * T**2
    return least_squares(
        lambda p: p[0] * T / (p[1] + T) - y, [1, 1], bounds=(1e-3, np.inf)
    )


def noisy_differences():
    rng = np.random.default_rng(0)
    return minimize(
        lambda x: x @ x + 1e-3 * rng.normal(), [1, 2], method="variable-metric"
    )


def squared_constraint():
    squared = {"type": "eq", "fun": lambda x: (x.sum() - 1) ** 2}
    return minimize(lambda x: x @ x, [2, -1], constraints=squared)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (asymptote, "only at infinity. Add bounds"),
        (runaway, "grow without limit"),
        (noisy_differences, "noise is too large"),
        (squared_constraint, "has no slope where it holds"),
    ],
)
def test_the_message_gives_the_reason(run, words):
    result = run()
    assert result.status is Status.STALLED and words in result.message


def test_constraints_that_contradict_each_other_are_not_said_to_lack_a_slope():
    constraints = [lambda x: 1 - x @ x, lambda x: x[0] - 2]
    result = minimize(lambda x: x @ x, [3, 1], constraints=constraints)
    assert result.status is Status.INFEASIBLE and "no slope" not in result.message


def test_a_peak_that_never_reaches_the_data_is_no_fit_at_infinity():
    def peak(t, height, centre, width, base):
        return height * np.exp(-(((t - centre) / width) ** 2) / 2) + base

    y = peak(T, 5, 6, 0.5, 1) + 0.1 * np.random.default_rng(3).normal(size=T.size)
    result = fit(peak, T, y, [1, 30, 1, 0])
    assert not result.success or result.x[1] == pytest.approx(6, abs=0.1)
