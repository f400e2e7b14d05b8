"""Each threshold of FLTSQ, met exactly and missed by one bit on either side."""

import math
from functools import partial

import numpy as np
import pytest

from pyport import classic
from pyport.classic.fltsq_1978.engines import options
from pyport.methods.papers.fltsq import Settings
from pyport.methods.papers.fltsq.directions import dfp_update, gauss_newton
from pyport.methods.papers.fltsq.kairyo import SHORTEST_STEP, choose_axis, must_freeze
from pyport.methods.papers.fltsq.line_search import Bracket, Line, Trial
from tests.differential.fltsq.support import RUNNING, fortran, searched
from tests.differential.support import agree, around, assert_same
from tests.methods.papers.fltsq.support import finish, started


def one_step_of(length, **chosen):
    """A run whose first trial lands on the minimum, where F has fallen from 2 to 1."""
    return agree(
        classic.fltsq,
        lambda x: np.array([x[0] / length - 1, 1]),
        [0.0],
        step=length,
        diff_step=1e-12,
        **chosen,
    ).python


def stalls(length, **chosen):
    """In one variable, KAIRYO 1 freezes T after every step that is not a stall."""
    return one_step_of(length, kairyo=(1,), **chosen).freezes == 0


@pytest.mark.parametrize("length", around(1e-9))
def test_a_step_below_1e_9_freezes_t(length):
    assert one_step_of(length).freezes == (length < 1e-9)


@pytest.mark.parametrize("length", around(1e-9))
def test_guarded_mode_takes_a_move_of_1e_9_or_less_for_a_stall(length):
    assert stalls(length, guarded=True) == (length <= 1e-9)


@pytest.mark.parametrize("stall", around(1.0))
def test_a_fall_of_exactly_stall_is_a_stall(stall):
    assert stalls(1.0, stall=stall) == (stall >= 1)
    assert stalls(1.0, stall=stall, guarded=True) == (stall >= 1)


def freezes(t, distance, axis, **chosen):
    settings = Settings(**chosen)
    ours = must_freeze(np.array(t), distance, axis, settings)
    theirs = fortran.freeze(t, distance, axis + 1, SHORTEST_STEP, *options(settings, 1))
    assert ours == bool(theirs)
    return ours


@pytest.mark.parametrize("pivot", around(1e-3))
def test_only_guarded_mode_freezes_at_a_pivot_of_1e_3_or_less(pivot):
    assert freezes([1, pivot], 0.5, 1, guarded=True) == (pivot <= 1e-3)
    assert not freezes([1, pivot], 0.5, 1, kairyo=(1, 2))


@pytest.mark.parametrize("other", around(1e-8))
def test_kairyo_1_takes_a_component_of_1e_8_or_less_for_zero(other):
    assert freezes([1, other], 0.5, 0, kairyo=(1,)) == (other <= 1e-8)
    assert not freezes([1, other], 0.5, 0, kairyo=(2,))


@pytest.mark.parametrize("size", [0.0, 1e-300, 1.0])
def test_kairyo_1_finds_a_lone_component_of_any_size_but_zero(size):
    assert freezes([size], 0.5, 0, kairyo=(1,)) == (size > 0)


@pytest.mark.parametrize("first", [1.0, math.nan])
@pytest.mark.parametrize("second", [-1.0, math.nan])
def test_the_axis_to_replace_is_the_first_nan_or_the_first_of_equals(first, second):
    g, t = np.array([first, second]), np.ones(2)
    expected = int(math.isnan(second) and not math.isnan(first))
    assert choose_axis(g, t, None) == fortran.kaxis(g, t, 0) - 1 == expected


@pytest.mark.parametrize("distance", around(2.0))
def test_kairyo_2_freezes_past_its_threshold_along_another_axis(distance):
    assert freezes([1, 0.5], distance, 0, kairyo=(2,)) == (distance > 2)
    assert not freezes([1.0], distance, 0, kairyo=(2,), kairyo_threshold=1e-300)


@pytest.mark.parametrize(
    ("s", "h"), [([0.0, 1.0], [1.0, 1.0]), ([1.0, 0.0], [0.0, 1.0])], ids=["sy", "yHy"]
)
def test_guarded_dfp_skips_a_curvature_of_exactly_zero(s, h):
    s, h, y = np.array(s), np.diag(h), np.array([1.0, 0.0])
    theirs = fortran.learnt(s, 1.0, 0, np.zeros(2), y, True, h)
    assert_same([dfp_update(h, s, y, guarded=True), theirs], [h, h])


@pytest.mark.parametrize(("guarded", "share"), [(False, 2e-14), (True, 1e-8)])
def test_gauss_newton_drops_a_column_with_less_than_its_share_left(guarded, share):
    # 1e-14 of the longest column, or 1e-8 of its own length.
    for left in around(share):
        a, f = np.array([[2, 1], [0, left]]), np.ones(2)
        t, rank = gauss_newton(a, f, guarded)
        assert_same([t, rank], fortran.gauss(a, f, guarded))
        assert rank == (1 if left < share else 2)


def test_a_jacobian_of_zeros_has_rank_zero():
    a, f = np.zeros((2, 2)), np.ones(2)
    for found in gauss_newton(a, f, False), fortran.gauss(a, f, False):
        assert_same(found, [np.zeros(2), 0])


def trials(fun, step, **chosen):
    """The distances that a search tries, where the one residual is fun(distance)."""

    def residuals(x):
        return np.array([float(fun(x[0]))])

    progress = started(residuals, np.zeros(1))
    asked = searched(residuals, progress, np.ones(1), step, Settings(**chosen))
    return np.ravel(asked).tolist()


@pytest.mark.parametrize("step", around(1e-12))
def test_only_guarded_mode_retreats_from_a_failed_trial_and_only_to_1e_12(step):
    island = partial(trials, lambda u: math.nan if u else 1, step)
    assert (island(guarded=True)[1] == -step) == (step <= 1e-12)
    assert island(kairyo=(1, 2))[1] == -step


@pytest.mark.parametrize("width", around(1e-12))
def test_a_bracket_narrower_than_1e_12_is_closed(width):
    assert (len(trials(lambda u: 1 + 1e12 * abs(u), width / 2)) == 2) == (width < 1e-12)


def test_a_first_trial_that_ties_turns_the_search_round():
    assert trials(lambda u: 3 + min(u, 0) + max(-4 - 2 * u, 0), 1.0)[:3] == [1, -1, -3]


def test_a_tie_ends_the_walk_downhill():
    assert max(trials(lambda u: max(2 - u, 1), 1.0)) == 3


def picked(distances, values, count):
    """The next trial in a bracket, or None if the search has settled."""
    ours = Bracket(*map(Trial, distances, values, [None] * 3)).pick(count)
    distance, done = fortran.pick(distances, values, count)
    assert ours == (None if done else distance)
    return ours


@pytest.mark.parametrize("best", around(100.0))
def test_a_search_settles_on_a_vertex_within_1_percent_of_its_best(best):
    distance = picked([best - 2, best, best + 4], [9.0, 1.0, 9.0], count=2)
    assert distance == (best + 1 if best < 100 else None)


def test_a_search_does_not_settle_on_its_start():
    assert picked([-1.0, 0.0, 1.0], [2.0, 1.0, 2.0], 2) == pytest.approx(0.381966)


@pytest.mark.parametrize("long", around(10.0))
def test_each_third_pass_cuts_a_side_over_10_times_the_other_by_golden_section(long):
    expected = 0.381966 * long if long > 10 else 4.5
    values = [2.0, 1.0, 2.0]
    assert picked([-1.0, 0.0, long], values, 3) == pytest.approx(expected)
    assert picked([-long, 0.0, 1.0], values, 3) == pytest.approx(-expected)


def test_a_vertex_that_rounds_to_an_end_of_the_bracket_gives_way_to_golden_section():
    below, end, above = around(1.0)
    assert picked([end, above, 2.0], [1.0, 1.0, 2.0], 1) == pytest.approx(1.381966)
    assert picked([0.0, below, end], [2.0, 1.0, 1.0], 1) == pytest.approx(0.618034)


def second_lowest(values):
    """Where the chord begins after these trials, given as {distance: residual}."""

    def residuals(x):
        return np.array([values.get(x[0], 9.0)])

    line = Line(started(residuals, np.zeros(1)), np.ones(1))
    best, second = (*line.origin, 0.0), (np.zeros(1), math.inf, 0.0)
    switches, origin = options(Settings(), 99)[0], np.zeros((1, 2))
    for distance in values:
        finish(line.at(distance), residuals)
        kept = fortran.try_distance(
            lambda x: (residuals(x), 1),
            *(line.direction, distance, *best, *second, switches, RUNNING, origin),
        )
        best, second = kept[:4], kept[4:]
    assert line.second.distance == second[-1]
    return line.second.distance


@pytest.mark.parametrize("near", around(1e7 - 1))
def test_a_chord_needs_ends_more_than_1e_7_of_the_step_apart(near):
    expected = near if near < 1e7 - 1 else 0
    assert second_lowest({near: 2.0, 1e7: 1.0}) == expected
    assert second_lowest({1e7: 1.0, near: 2.0}) == expected


def test_of_two_equal_points_the_chord_keeps_the_one_that_it_has():
    assert second_lowest({1.0: 2.0, 2.0: 2.0, 3.0: 1.0}) == 2
    assert second_lowest({1.0: 1.0, 2.0: 2.0, 3.0: 2.0}) == 2
