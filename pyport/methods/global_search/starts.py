"""Where local runs begin: anywhere, beside the best point, or along its axes."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import evaluate_all
from pyport.methods.common.cube import mirrored
from pyport.methods.global_search import constants as c
from pyport.methods.global_search.findings import Findings
from pyport.methods.protocol import Point, Steps

_GOLDEN = (math.sqrt(5) - 1) / 2


class Start(NamedTuple):
    point: Point
    scale: float | None  # of the run, as a share of the box; None lets it find its own


def given(found: Findings) -> Start:
    """Return the run's start. One that the user has chosen suggests the scales."""
    is_centre = (found.best.x == found.cube.centre).all()
    return Start(found.best, c.WIDE_SCALE if is_centre else None)


def anywhere(found: Findings) -> Steps[Start]:
    """Sample the box, away from where earlier runs have ended."""
    count = c.SAMPLES * found.cube.n
    drawn = [found.random_x() for _ in range(c.DRAWN_PER_SAMPLE * count)]
    if found.ends:
        z, ends = np.array([found.cube.to_z(x) for x in drawn]), np.array(found.ends)
        # The squared distance to the nearest end, without an array for every pair.
        away = np.vecdot(z, z) + (np.vecdot(ends, ends) - 2 * z @ ends.T).min(axis=1)
        drawn = [drawn[i] for i in np.argsort(-away)]
    points = yield from evaluate_all(drawn[:count], count)
    return Start(_most_promising(points, found), c.WIDE_SCALE)


def beside_best(found: Findings) -> Steps[Start]:
    cube, rng = found.cube, found.rng
    length = c.SHORTEST_HOP * (c.LONGEST_HOP / c.SHORTEST_HOP) ** rng.random()
    z = cube.to_z(found.best.x) + length * rng.standard_normal((cube.n, cube.n))
    points = yield from evaluate_all(cube.to_x(mirrored(z)), cube.n)
    return Start(_most_promising(points, found), length / 2)


class AlongAxes:
    """Tries other values for one variable of the best point at a time.

    That solves a problem whose variables act separately, and revives a part of a model
    that has lost its effect. Steps of the golden ratio cover each range evenly.
    """

    def __init__(self, found: Findings) -> None:
        self._z = found.rng.random(found.cube.n)

    def __call__(self, found: Findings) -> Steps[Start]:
        kept: list[Point] = []
        for _ in range(found.tuning.axis_samples):
            self._z = (self._z + _GOLDEN) % 1
            for i, value in enumerate(found.x_at(self._z)):
                x = found.best.x.copy()
                x[i] = value
                kept.append((yield x))
        return Start(_most_promising(kept, found), c.NARROW_SCALE)


def _most_promising(points: list[Point], found: Findings) -> Point:
    """Return the lowest point, or with residuals the one that leads down most directly.

    A peak in the right place may have the wrong height, and so a high cost. But the
    change that it makes to the best point's residuals r is still nearly along −r.
    """
    lowest = min(points, key=found.rank)
    if lowest is found.best or not found.has_residuals:
        return lowest
    r = found.best.residuals

    def projection(point: Point) -> float:
        change = point.residuals - r
        along = float(change @ r / np.sqrt(change @ change))
        return along if math.isfinite(along) else math.inf

    return min(points, key=projection)
