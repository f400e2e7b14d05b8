"""What is read from stored points, which come with no labels."""

import numpy as np
import pytest

from pyport.methods.common.past import has_followed_slopes, stencils
from pyport.methods.common.trail import Trail
from pyport.methods.protocol import Box, Past, Task

OPEN = Box(np.full(2, -np.inf), np.full(2, np.inf))


def past_of(points, function=lambda x: x @ x):
    x = np.array(points, float)
    return Past(x, list(map(function, x)), {})


def with_differences(*centres):
    return [centre + move for centre in centres for move in np.eye(3, 2, -1) * 1e-7]


@pytest.mark.parametrize(("earlier", "curvature"), [(-0.01, 2), (-1.0, np.nan)])
def test_only_steps_of_like_length_make_a_parabola(earlier, curvature):
    stencil = next(stencils(past_of([[1, 1], [1 + earlier, 1], [1.01, 1]])))
    assert stencil.parabolas()[1][0, 0] == pytest.approx(curvature, nan_ok=True)


@pytest.mark.parametrize(("since", "expected"), [(5, True), (50, False)])
def test_gradients_count_only_if_they_are_recent(since, expected):
    oblique = np.random.default_rng(0).normal(size=(since, 2))
    past = past_of([*with_differences(3, 2, 1), *oblique])
    assert has_followed_slopes(past) is expected


def test_a_trail_offers_several_of_its_last_iterates():
    past = past_of(with_differences(5, 4, 3, 2), lambda x: x)
    trail = Trail(Task(past.x[9], past.values[9], OPEN, 1e-8, past=past))
    assert trail.first_and_last() == [0, 3, 6, 9]
