"""A search is kept on its stored path, for as long as it nearly follows it."""

import numpy as np
import pytest

from pyport.methods.protocol import Outcome, Point, Task, reasons
from pyport.run.replay import Replay
from tests.methods.common.test_compose import OPEN, drive


def bowl(x):
    x = np.array(x, float)
    return Point.of(x, float(x @ x))


def replay(stored, asked, after_restart=()):
    """Return the points that a search got, its new calls, and any restarted task."""
    points, got, restarts, calls = [*map(bowl, stored)], [], [], []

    def plan(task):
        restarts.extend([task] * bool(task.archive))
        for x in after_restart if task.archive else asked:
            request = np.array(x, float)
            got.append((yield request))
            assert request.tolist() == x  # the search's own array is left alone
        return Outcome(min([task.start, *got], key=Point.rank), reasons.FINISHED)

    best = min(points, key=Point.rank)
    search = Replay(points, best, batch=1).resume(plan, Task(best, OPEN, 1e-8))
    drive(search, lambda x: calls.append(x.tolist()) or bowl(x))
    return got, calls, restarts


def test_a_request_is_answered_with_the_stored_point_beside_it():
    got, calls, restarts = replay([[3, 3], [1, 1]], [[1.01, 1]])
    assert (got[0].x.tolist(), got[0].f, calls, restarts) == ([1, 1], 2, [], [])


def test_a_point_is_not_taken_for_its_own_difference():
    got, calls, _ = replay([[3, 3], [1, 1], [1 + 1e-8, 1]], [[1 + 7e-9, 1]])
    assert (got[0].f, calls) == (2, [])


def test_a_point_that_was_measured_twice_may_differ_by_rounding():
    _, calls, restarts = replay([[3, 3], [1, 1], [1 + 4e-15, 1]], [[1, 1], [1, 1]])
    assert not (calls or restarts)


@pytest.mark.parametrize(("left", "goes_on"), [(2, True), (3, False)])
def test_a_search_that_turns_off_goes_on_only_past_halfway(left, goes_on):
    stored = [[3, 3], [1, 1], *([4 + i, 5] for i in range(left))]
    _, calls, restarts = replay(stored, [[1, 1], [-7, 0]])
    assert (calls, not restarts) == ([[-7, 0]] * goes_on, goes_on)


def test_a_verdict_does_not_pass_to_a_lower_stored_point_elsewhere():
    _, _, (task,) = replay([[3, 3], [2, 2], [1, 1], [0.1, 0]], [[2, 2], [1, 1]])
    assert task.x0.tolist() == [0.1, 0] and task.origin.x.tolist() == [3, 3]


def test_but_it_does_to_one_that_is_just_beside_its_end():
    assert not replay([[3, 3], [2, 2], [1, 1], [1 - 1e-9, 1]], [[2, 2], [1, 1]])[2]


def test_a_restart_pays_for_no_stored_point_but_may_repeat_one():
    stored = [[3, 3], [2, 2], [1, 1], [4, 4]]
    got, calls, _ = replay(stored, [[-7, 0]], after_restart=[[4, 4], [4, 4], [1, 1]])
    assert [point.f for point in got] == [32, 32, 2] and calls == [[4, 4], [1, 1]]
