"""Local search on the integer lattice, in ever wider shells around the best point."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import (
    ITERATION,
    Box,
    Point,
    Reason,
    Sample,
    Steps,
    Vector,
    reasons,
)

MEMORY = 20_000  # lattice points remembered, so that none is paid for twice
# Two searches cost about n³ evaluations, and are left out of larger problems. Moves in
# three variables at once need at most this many integer variables.
MAX_VARIABLES_FOR_TRIPLES = 8
# `Lattice.escape` needs at most this many unit steps from a point. A 0/1 variable has
# one such step, and any other has two.
MAX_STEPS_FOR_ESCAPE = 24


def rank_of(point: Point) -> tuple[float, float]:
    """Return a key that sorts better points first: the total violation, and then f."""
    sample = point.value
    if point.has_failed:
        return np.inf, np.inf
    if type(sample) is not Sample or sample.feasible:
        return 0.0, point.f
    shortfall = np.maximum(-sample.inequalities, 0).sum()
    return float(shortfall + np.abs(sample.equalities).sum()), sample.f


class Node(NamedTuple):
    """A point whose integer variables have integer values."""

    x: Vector
    rank: tuple[float, float]  # from `rank_of`
    reason: Reason = reasons.FINISHED  # why the search over the real variables ended


class Lattice:
    """The integer points of a box. `evaluate` returns the node for one of them."""

    def __init__(
        self, box: Box, integers: list[int], evaluate: Callable[[Vector], Steps[Node]]
    ) -> None:
        self._box = box
        self._integers = integers
        self._is_integer = np.isin(np.arange(box.lower.size), integers)
        self._evaluate = evaluate
        self._seen: dict[bytes, Node] = {}

    def _nearest(self, x: Vector) -> Vector:
        rounded = np.where(self._is_integer, np.rint(x), x)
        return self._box.clip(rounded) + 0.0  # never -0.0

    def visit(self, x: Vector) -> Steps[Node]:
        """Return the node nearest to x."""
        x = self._nearest(x)
        key = x[self._is_integer].tobytes()
        if key not in self._seen:
            if len(self._seen) >= MEMORY:
                self._seen.clear()
            self._seen[key] = yield from self._evaluate(x)
        return self._seen[key]

    def remember(self, node: Node) -> None:
        """Take in a node that has been evaluated elsewhere."""
        self._seen[node.x[self._is_integer].tobytes()] = node

    def descend(
        self, x: Vector, radius: int, fixed: int | None = None, most_changed: int = 3
    ) -> Steps[Node]:
        """Move to better neighbours until there is none, leaving `fixed` as it is.

        A neighbour differs in one or two variables by at most `radius`, or, where
        there are few variables, in three by one; but never in more than `most_changed`.
        """
        here = yield from self.visit(x)
        axes = [axis for axis in self._integers if axis != fixed]
        widest = (self._box.upper - self._box.lower)[axes].max(initial=0.0)
        radius = int(min(radius, widest))
        distances = range(1, radius + 1)
        shells = [(count, distance) for distance in distances for count in (1, 2)]
        if len(self._integers) <= MAX_VARIABLES_FOR_TRIPLES:
            shells.append((3, 1))
        shells = [shell for shell in shells if shell[0] <= most_changed]
        while True:
            origin = here
            for count, distance in shells:
                for move in self._moves(origin.x, axes, count, distance):
                    here = yield from self._repeat(here, move)
                if here is not origin:
                    break
            else:
                return here
            yield ITERATION

    def escape(self, x: Vector, radius: int) -> Steps[Node]:
        """Descend, then displace each variable in turn and minimise over the others.

        This crosses the gaps between the lattice points of a curved valley.
        """
        here = yield from self.descend(x, radius)
        widths = (self._box.upper - self._box.lower)[self._integers]
        is_affordable = np.minimum(widths, 2).sum() <= MAX_STEPS_FOR_ESCAPE
        distances = range(1, radius + 1)
        origin = None
        while here is not origin and is_affordable:
            origin = here
            for axis, distance in itertools.product(self._integers, distances):
                for displaced in self._box.neighbours(origin.x, axis, distance):
                    there = yield from self.descend(displaced, 1, fixed=axis)
                    if there.rank < here.rank:
                        here = yield from self.descend(there.x, radius)
        return here

    def _repeat(self, here: Node, move: Vector) -> Steps[Node]:
        """Repeat a move, doubling it, for as long as it helps."""
        while True:
            there = yield from self.visit(here.x + move)
            if not there.rank < here.rank:
                return here
            here, move = there, 2 * move

    def _moves(
        self, x: Vector, axes: list[int], count: int, distance: int
    ) -> Iterator[Vector]:
        """Yield each move within the box that changes exactly `count` of the axes.

        The largest of its changes has the size `distance`.
        """
        below, above = (self._box.lower - x).tolist(), (self._box.upper - x).tolist()
        sizes = [size for size in range(-distance, distance + 1) if size]
        room = {
            i: [size for size in sizes if below[i] <= size <= above[i]] for i in axes
        }
        for indices in itertools.combinations(axes, count):
            for changes in itertools.product(*(room[i] for i in indices)):
                if distance in changes or -distance in changes:
                    move = np.zeros(x.size)
                    move[list(indices)] = changes
                    yield move
