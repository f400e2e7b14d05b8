"""What an earlier run was doing, as far as its stored points show it."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.common.values import Point, measure
from pyport.methods.protocol import Derivative, Matrix, Outcome, Past, Steps, Vector

_LAG = 64  # rows: the furthest that a centre lies behind its first neighbour
_ALIKE = 3.0  # two steps within this factor were taken as a pair
_LATELY = 10  # times n + 1 rows


class Stencil(NamedTuple):
    """A point, and for each axis the later ones that differ from it there alone."""

    row: int
    centre: Point
    neighbours: list[list[Point]]

    @classmethod
    def bare(cls, row: int, centre: Point) -> "Stencil":
        return cls(row, centre, [[] for _ in centre.x])

    @property
    def steps(self) -> Vector:
        """The longer of the last steps along each axis; 0 where there is none."""
        x = self.centre.x
        ends = [[point.x[i] for point in self.last(i)] for i in range(x.size)]
        return np.array([abs(e - x[i]).max(initial=0.0) for i, e in enumerate(ends)])

    def moves(self, axis: int) -> list[float]:
        return [point.x[axis] - self.centre.x[axis] for point in self.neighbours[axis]]

    def last(self, axis: int) -> list[Point]:
        """Return the latest neighbour, and the one before it if they make a pair."""
        a, b = [np.nan, np.nan, *self.moves(axis)][-2:]
        is_pair = a != b and 1 / _ALIKE < abs(a / b) < _ALIKE
        return self.neighbours[axis][-2 if is_pair else -1 :]

    def parabolas(self) -> tuple[Matrix, Matrix]:
        """Return the slopes and the curvatures, a row for each function, or NaN."""
        x, values, _ = self.centre
        slopes, curvatures = np.full((2, values.size, x.size), np.nan)
        for i in range(x.size):
            ends = self.last(i)
            moves = [point.x[i] - x[i] for point in ends]
            chords = [(p.values - values) / (p.x[i] - x[i]) for p in ends]
            if len(moves) == 2:
                curvatures[:, i] = 2 * (chords[0] - chords[1]) / (moves[0] - moves[1])
                slopes[:, i] = chords[0] - curvatures[:, i] * moves[0] / 2
            elif moves:
                slopes[:, i] = chords[0]
        return slopes, curvatures


def stored_points(past: Past) -> list[Point]:
    return list(map(Point.of, past.x, past.values))


def first_points(past: Past) -> list[Point]:
    """Return the start, and up to two points on each of its axes."""
    stencil = next(stencils(past))
    pairs = map(stencil.last, range(stencil.centre.x.size))
    return [stencil.centre, *chain.from_iterable(pairs)]


def later_points(past: Past) -> list[Point]:
    """Return those that have not failed, less the ones that only sought the scales."""
    is_oblique = np.count_nonzero(past.x != past.x[0], axis=1) > 1
    row = int(is_oblique.argmax()) if is_oblique.any() else 1
    return [point for point in stored_points(past)[row:] if not point.has_failed]


def since(past: Past, row: int) -> Past:
    gradients = {i - row: each for i, each in past.gradients.items() if i >= row}
    return Past(past.x[row:], past.values[row:], gradients)


def stencils(past: Past) -> Iterator[Stencil]:
    """Yield the start's stencil, and then each later one, whole or not."""
    points = stored_points(past)
    is_finite = np.array([not point.has_failed for point in points])
    stencil = Stencil.bare(0, points[0])
    for row in np.flatnonzero(is_finite).tolist():
        x = points[row].x
        if np.count_nonzero(x != stencil.centre.x) > 1:
            first = max(row - _LAG, stencil.row + 1)
            is_beside = (past.x[first:row] != x).sum(axis=1) == 1
            if not (centres := np.flatnonzero(is_beside & is_finite[first:row])).size:
                continue
            yield stencil
            stencil = Stencil.bare(i := first + centres.item(-1), points[i])
        for axis in np.flatnonzero(x != stencil.centre.x).tolist():
            stencil.neighbours[axis].append(points[row])
    yield stencil


def has_followed_slopes(past: Past) -> bool:
    """Whether the run has lately differenced whole gradients, as no model needs to."""
    lately = len(past.x) - _LATELY * (past.x.shape[1] + 1)
    rows = [each.row for each in stencils(past) if all(each.neighbours)]
    return sum(row >= max(lately, 1) for row in rows) > 1


def recalling(steps: Steps[Outcome], past: Past) -> Steps[Outcome]:
    """Run steps that try no points, with the gradients that are stored, or else NaN."""

    def differentiate(at: Derivative) -> Steps[Matrix]:
        if at.of_constraints:
            return (yield at)
        return known.get(at.x.tobytes(), np.full(at.x.size, np.nan))

    known = {past.x[row].tobytes(): each for row, each in past.gradients.items()}
    return intercept(steps, measure, differentiate)
