"""Local search on the integer lattice, in ever wider shells around the best point."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import ITERATION, Box, Sample, Status, Steps, Vector

MEMORY = 20_000  # lattice points remembered, so that none is paid for twice
FEW = 8  # with more variables, searches that cost n^3 evaluations are left out


def standing(sample: Sample) -> tuple[float, float]:
    """Lower is better: the total violation, then the value."""
    if sample.f == np.inf:
        return np.inf, np.inf
    if sample.feasible:
        return 0.0, sample.f
    shortfall = np.maximum(-sample.inequalities, 0).sum()
    return float(shortfall + np.abs(sample.equalities).sum()), sample.f


class Node(NamedTuple):
    """A point whose integer variables are whole."""

    x: Vector
    rank: tuple[float, float]  # its standing
    status: Status = Status.CONVERGED  # of the search over the other variables


class Lattice:
    """The whole points of a box. `settle` gives the node for one of them."""

    def __init__(
        self, box: Box, whole: list[int], settle: Callable[[Vector], Steps[Node]]
    ) -> None:
        self._box = box
        self._whole = whole
        self._settle = settle
        self._seen: dict[bytes, Node] = {}

    def nearest(self, x: Vector) -> Vector:
        rounded = x.copy()
        rounded[self._whole] = np.round(x[self._whole])
        return self._box.clip(rounded) + 0.0  # never -0.0

    def visit(self, x: Vector) -> Steps[Node]:
        """Return the node nearest to x."""
        x = self.nearest(x)
        key = x[self._whole].tobytes()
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
                for move in _moves(x.size, axes, count, reach):
                    here = yield from self._stride(here, move)
                if here is not origin:
                    break
            else:
                return here
            # The sum of the moves points along a valley that no single one follows.
            here = yield from self._stride(here, here.x - origin.x)
            yield ITERATION

    def escape(self, x: Vector, radius: int) -> Steps[Node]:
        """Descend, then push each variable aside and let the others follow it.

        This crosses the gaps between the lattice points of a curved valley.
        """
        here = yield from self.descend(x, radius)
        origin = None
        while here is not origin and len(self._whole) <= FEW:
            origin = here
            for axis, reach in itertools.product(self._whole, range(1, radius + 1)):
                for pushed in self._box.neighbours(origin.x, axis, reach):
                    there = yield from self.descend(pushed, 1, held=axis)
                    if there.rank < here.rank:
                        here = yield from self.descend(there.x, radius)
        return here

    def _stride(self, here: Node, move: Vector) -> Steps[Node]:
        """Repeat a move, doubling it, for as long as it helps."""
        while (there := (yield from self.visit(here.x + move))).rank < here.rank:
            here, move = there, 2 * move
        return here


def _moves(n: int, axes: list[int], count: int, reach: int) -> Iterator[Vector]:
    """Yield every change of `count` of the axes in which the largest is `reach`."""
    sizes = [size for size in range(-reach, reach + 1) if size]
    for indices in itertools.combinations(axes, count):
        for changes in itertools.product(sizes, repeat=count):
            if max(map(abs, changes)) == reach:
                move = np.zeros(n)
                move[list(indices)] = changes
                yield move
