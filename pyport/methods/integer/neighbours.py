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
    Steps,
    Vector,
    reasons,
)

MEMORY = 20_000  # lattice points remembered, so that none is paid for twice
# Searches that cost n^3 evaluations are left out of larger problems.
FEW = 8  # variables, for moves in three at once
FEW_STEPS = 24  # unit steps from a point, for escapes; a 0/1 variable has only one


def standing(point: Point) -> tuple[float, float]:
    """Lower is better: the total violation, then the value."""
    sample = point.value
    if point.has_failed:
        return np.inf, np.inf
    if sample.feasible:
        return 0.0, sample.f
    shortfall = np.maximum(-sample.inequalities, 0).sum()
    return float(shortfall + np.abs(sample.equalities).sum()), sample.f


class Node(NamedTuple):
    """A point whose integer variables are whole."""

    x: Vector
    rank: tuple[float, float]  # its standing
    reason: Reason = reasons.FINISHED  # for the end of the search over the others


class Lattice:
    """The whole points of a box. `settle` gives the node for one of them."""

    def __init__(
        self, box: Box, whole: list[int], settle: Callable[[Vector], Steps[Node]]
    ) -> None:
        self._box = box
        self._whole = whole
        self._is_whole = np.isin(np.arange(box.lower.size), whole)
        self._settle = settle
        self._seen: dict[bytes, Node] = {}

    def _nearest(self, x: Vector) -> Vector:
        rounded = np.where(self._is_whole, np.rint(x), x)
        return self._box.clip(rounded) + 0.0  # never -0.0

    def visit(self, x: Vector) -> Steps[Node]:
        """Return the node nearest to x."""
        x = self._nearest(x)
        key = x[self._is_whole].tobytes()
        if key not in self._seen:
            if len(self._seen) >= MEMORY:
                self._seen.clear()
            self._seen[key] = yield from self._settle(x)
        return self._seen[key]

    def descend(self, x: Vector, radius: int, held: int | None = None) -> Steps[Node]:
        """Move to better neighbours until there is none, leaving `held` as it is.

        A neighbour differs in one or two variables by at most `radius`, or, where
        there are few variables, in three by one.
        """
        here = yield from self.visit(x)
        axes = [axis for axis in self._whole if axis != held]
        widest = (self._box.upper - self._box.lower)[axes].max(initial=0.0)
        radius = int(min(radius, widest))
        shells = [(count, reach) for reach in range(1, radius + 1) for count in (1, 2)]
        if len(self._whole) <= FEW:
            shells.append((3, 1))
        while True:
            origin = here
            for count, reach in shells:
                for move in self._moves(origin.x, axes, count, reach):
                    here = yield from self._repeat(here, move)
                if here is not origin:
                    break
            else:
                return here
            yield ITERATION

    def escape(self, x: Vector, radius: int) -> Steps[Node]:
        """Descend, then push each variable aside and let the others follow it.

        This crosses the gaps between the lattice points of a curved valley.
        """
        here = yield from self.descend(x, radius)
        widths = (self._box.upper - self._box.lower)[self._whole]
        origin = None
        while here is not origin and np.minimum(widths, 2).sum() <= FEW_STEPS:
            origin = here
            for axis, reach in itertools.product(self._whole, range(1, radius + 1)):
                for pushed in self._box.neighbours(origin.x, axis, reach):
                    there = yield from self.descend(pushed, 1, held=axis)
                    if there.rank < here.rank:
                        here = yield from self.descend(there.x, radius)
        return here

    def _repeat(self, here: Node, move: Vector) -> Steps[Node]:
        """Repeat a move, doubling it, for as long as it helps."""
        while (there := (yield from self.visit(here.x + move))).rank < here.rank:
            here, move = there, 2 * move
        return here

    def _moves(
        self, x: Vector, axes: list[int], count: int, reach: int
    ) -> Iterator[Vector]:
        """Yield each change of `count` axes that fits the box; `reach` is the most."""
        below, above = (self._box.lower - x).tolist(), (self._box.upper - x).tolist()
        sizes = [size for size in range(-reach, reach + 1) if size]
        room = {
            i: [size for size in sizes if below[i] <= size <= above[i]] for i in axes
        }
        for indices in itertools.combinations(axes, count):
            for changes in itertools.product(*(room[i] for i in indices)):
                if reach in changes or -reach in changes:
                    move = np.zeros(x.size)
                    move[list(indices)] = changes
                    yield move
