"""Parts that run side by side share their rounds, through any wrapper."""

import numpy as np
import pytest

from pyport.methods.common.compose import Halt, evaluate_all, intercept, together
from pyport.methods.protocol import ITERATION, Batch, Box

OPEN = Box(np.full(2, -np.inf), np.full(2, np.inf))


def drive(steps, fun=lambda x: x[0]):
    """Answer each point with `fun`; return the outcome and the rounds."""
    rounds, answer = [], None
    try:
        while True:
            request = steps.send(answer)
            if type(request) is Batch:
                rounds.append(answer := [*map(fun, request.points)])
            elif type(request) is np.ndarray:
                rounds.append(answer := fun(request))
            else:
                rounds.append("event")
    except StopIteration as stop:
        return stop.value, rounds


def chain(*numbers):
    total = 0
    for number in numbers:
        total += yield np.array([number])
    return total


@pytest.mark.parametrize(
    ("width", "rounds"),
    [
        (1, [1, 2, 3, 4, 5, 6]),
        (2, [[1, 3], [4, 2], [5], [6]]),
        (8, [[1, 3, 4], [2, 5], [6]]),
    ],
)
def test_rounds_are_filled_and_outcomes_keep_their_order(width, rounds):
    parts = chain(1, 2), chain(3), chain(), chain(4, 5, 6)
    assert drive(together(parts, width)) == ([3, 3, 0, 15], rounds)


def test_batches_nest_and_events_pass():
    def outer():
        yield ITERATION
        return (yield from evaluate_all(np.array([[1], [2], [3]]), 3))

    outcome, rounds = drive(together([chain(9), outer()], 2))
    assert outcome == [9, [1, 2, 3]] and rounds == ["event", [9, 1], [2, 3]]


def test_a_wrapper_sees_each_point_of_a_batch():
    def doubled(x):
        return -(yield 2 * x)

    steps = intercept(evaluate_all(np.array([[1], [2], [3]]), 3), doubled)
    assert drive(steps) == ([-2, -4, -6], [[2, 4, 6]])


@pytest.mark.parametrize(("is_early", "expected"), [(True, [1]), (False, [1, 2, 3])])
def test_a_halt_lets_the_wrapper_see_what_is_paid_for(is_early, expected):
    seen = []

    def evaluate(x):
        if is_early and x[0] == 2:
            raise Halt("halted")
        seen.append((yield x))
        if x[0] == 2:
            raise Halt("halted")

    steps = intercept(evaluate_all(np.array([[1], [2], [3], [4]]), 3), evaluate)
    assert drive(steps) == ("halted", [expected]) and seen == expected
