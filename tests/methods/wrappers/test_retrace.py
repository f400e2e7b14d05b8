"""A search is kept on its stored path, for as long as it nearly follows it."""

import numpy as np
import pytest

from pyport.methods.protocol import Status, Task
from pyport.methods.wrappers.retrace import retraced
from tests.methods.common.test_compose import drive
from tests.methods.common.test_past import OPEN, past_of


def retrace(stored, asked):
    """Return the values that a search got, its new calls, and whether it held on."""
    past, values, resumed = past_of(stored), [], []

    def plan(task):
        resumed.append(task.past is not None)
        for x in () if task.past else asked:
            values.append((yield np.array(x, float)))
        return Status.CONVERGED

    best = np.argmin(past.values)
    task = Task(past.x[best], past.values[best], OPEN, 1e-8, past=past)
    _, calls = drive(retraced(plan, task))
    return values, calls, not any(resumed)


def test_a_point_is_not_taken_for_its_own_difference():
    stored = [[3, 3], [1, 1], [1 + 1e-8, 1]]
    values, calls, _ = retrace(stored, [[1 + 7e-9, 1]])
    assert (values, calls) == ([2.0], [])


def test_a_point_that_was_measured_twice_may_differ_by_rounding():
    stored = [[3, 3], [1, 1], [1 + 4e-15, 1]]
    _, calls, has_held_on = retrace(stored, [[1, 1], [1, 1]])
    assert has_held_on and not calls


@pytest.mark.parametrize(("left", "expected"), [(4, True), (20, False)])
def test_a_search_that_turns_off_goes_on_only_if_little_is_lost(left, expected):
    stored = [[3, 3], [1, 1], *([4 + i, 5] for i in range(left))]
    _, calls, has_held_on = retrace(stored, [[1, 1], [-7, 0]])
    assert has_held_on is expected and calls == [-7] * expected
