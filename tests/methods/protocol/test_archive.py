"""The archive is bounded, and its queries do not depend on the order of its points."""

import math

import numpy as np

from pyport.methods.protocol import Archive, Point


def filled(places, capacity=99):
    archive = Archive(Point.of(np.array([9.0]), 81.0), capacity=capacity)
    for x in places:
        archive.add(Point.of(np.array([x], float), x * x if x >= 0 else math.inf))
    return archive


def test_it_keeps_the_best_point_and_only_the_latest_others():
    archive = filled([1, -1, 2, 3, 4], capacity=2)
    assert archive.best.f == 1 and [point.f for point in archive.latest] == [9, 16]
    assert [point.x[0] for point in archive.failures] == [-1]


def test_the_nearest_points_have_not_failed_and_lie_apart():
    places = [0, 1e-8, -0.1, 0.5, 0.5 + 1e-8, 2, 3]
    for order in places, places[::-1]:
        nearest = filled(order).nearest(np.zeros(1), 2, np.ones(1), apart=1e-4)
        assert [point.x[0] for point in nearest] == [0.5, 2]
