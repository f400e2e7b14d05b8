"""A local search in whole and real variables, which calls only whole points. Ours.

A method for real variables first runs on rounded points, which covers the long way in
few calls. Then unit steps take turns with searches of the real variables. It ends where
no unit step gains, even with the real variables adjusted to it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept, limited, silently
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.subspace import in_subspace
from pyport.methods.integer.neighbours import Lattice, Node, rank_of
from pyport.methods.protocol import (
    Archive,
    Outcome,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
    reasons,
)

_LEAST_SCALE = 2.0  # of a whole variable, so that a first step changes it
_ROUNDED_CALLS = 7  # for each variable, in the search on rounded points
_AT_REST = 4  # which ends sooner, after so many calls with the same whole values
_BRIEF_CALLS = 3  # times the real variables + 1, to adjust them to a step
_BRIEF_SCALE = 0.3  # as a share of their first scales


def mixed_search(task: Task[Any], real: Plan) -> Steps[Outcome]:
    """Minimise with `task.whole` kept whole. `real` is the plan for real variables."""
    search = _MixedSearch(task, real)
    return intercept(search.run(), search.archive.evaluate)


class _MixedSearch:
    def __init__(self, task: Task[Any], real: Plan) -> None:
        assert task.whole is not None
        self.archive = Archive(task.start, rank_of)
        self._task, self._real, self._is_whole = task, real, task.whole
        self._reals = int((~task.whole).sum())
        scale = guess_scales(task.x0, task.box) if task.scale is None else task.scale
        self._scale = np.where(task.whole, np.maximum(scale, _LEAST_SCALE), scale)

    def run(self) -> Steps[Outcome]:
        yield from self._search_rounded_points()
        while True:
            while (yield from self._step(self._node, most_changed=1)):
                yield from self._adjust_reals(self.archive.best)
            end = Outcome(self.archive.best, reasons.FINISHED)
            if self._reals:
                end = yield from self._search_reals(self.archive.best)
                if (yield from self._step(self._adjusted_node, most_changed=1)):
                    continue
            if not (yield from self._step(self._node, most_changed=3)):
                break
        best = self.archive.best
        if best.rank()[0]:
            return Outcome(best, reasons.VIOLATION_REMAINS)
        return replace(end, point=best)

    def _search_rounded_points(self) -> Steps[None]:
        """Search as if all variables were real, until the whole ones come to rest."""
        task, is_whole, n = self._task, self._is_whole, self._task.x0.size
        calls = at_rest = 0

        def evaluate(x: Vector) -> Steps[Point]:
            nonlocal calls, at_rest
            rounded = np.where(is_whole, np.rint(x) + 0.0, x)
            is_same = (rounded == self.archive.best.x)[is_whole].all()
            # The first calls go along one axis at a time, and so say nothing of rest.
            calls += 1
            at_rest = at_rest + 1 if is_same and calls > 2 * n else 0
            if at_rest > _AT_REST or calls > _ROUNDED_CALLS * n:
                raise Halt(None)
            # The method goes on from the rounded point, so its model stays true.
            return (yield rounded)

        search = self._real(replace(task, scale=self._scale, whole=None))
        yield from intercept(silently(search), evaluate)

    def _step(
        self, node: Callable[[Vector], Steps[Node]], most_changed: int
    ) -> Steps[bool]:
        """Take unit steps while they gain, and return whether any has."""
        start = self.archive.best
        lattice = Lattice(self._task.box, np.flatnonzero(self._is_whole).tolist(), node)
        lattice.remember(Node(start.x, rank_of(start)))
        yield from lattice.descend(start.x, 1, most_changed=most_changed)
        return self.archive.best is not start

    def _node(self, x: Vector) -> Steps[Node]:
        point = yield x
        return Node(point.x, rank_of(point))

    def _adjusted_node(self, x: Vector) -> Steps[Node]:
        point = yield from self._adjust_reals((yield x))
        return Node(point.x, rank_of(point))

    def _adjust_reals(self, start: Point) -> Steps[Point]:
        """Return the lowest point of a brief search in the real variables."""
        lowest = Archive(start, rank_of)
        if self._reals and not start.has_failed:
            calls = _BRIEF_CALLS * (self._reals + 1)
            search = limited(silently(self._search_reals(start)), calls)
            yield from intercept(search, lowest.evaluate)
        return lowest.best

    def _search_reals(self, start: Point) -> Steps[Outcome]:
        task = self._task.starting_at(start, scale=_BRIEF_SCALE * self._scale)
        return in_subspace(self._real, task, ~self._is_whole)
