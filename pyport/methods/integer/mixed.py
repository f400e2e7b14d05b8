"""A local search in whole and real variables, which calls only whole points. Ours.

A method for real variables first runs on rounded points, which takes the long way at
little cost. Then unit steps take turns with searches of the real variables.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.common.compose import Halt, intercept, limited, silently
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.subspace import in_subspace
from pyport.methods.integer import tune as c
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


def mixed_search(task: Task[Any], real: Plan) -> Steps[Outcome]:
    """Minimise with `task.whole` kept whole. `real` is the plan for real variables."""
    search = _MixedSearch(task, real)
    return intercept(search.run(), search.archive.evaluate)


class _MixedSearch:
    def __init__(self, task: Task[Any], real: Plan) -> None:
        assert task.whole is not None
        self.archive = Archive(task.start, rank_of)
        self._task, self._real, self._is_whole = task, real, task.whole
        scale = guess_scales(task.x0, task.box) if task.scale is None else task.scale
        self._scale = np.where(task.whole, np.maximum(scale, c.LEAST), scale)
        self._brief = c.BRIEF * (int((~task.whole).sum()) + 1)

    def run(self) -> Steps[Outcome]:
        yield from self._on_rounded_points()
        while True:
            if c.ORDER:
                yield from self._refit(self.archive.best)
            while (yield from self._step(self._node, most_changed=1)):
                yield from self._refit(self.archive.best)
            if c.EARLY and (yield from self._step(self._refitted_node, most_changed=1)):
                continue
            end = yield from self._settle()
            if (yield from self._step(self._node)):
                continue
            if self._is_whole.all() or not (
                yield from self._step(self._refitted_node, most_changed=1)
            ):
                break
        best = self.archive.best
        if best.rank()[0]:
            return Outcome(best, reasons.VIOLATION_REMAINS)
        return replace(end, point=best)

    def _on_rounded_points(self) -> Steps[None]:
        """Search as if all variables were real, until the whole ones come to rest."""
        task, is_whole = self._task, self._is_whole
        at_rest = 0

        def evaluate(x: Vector) -> Steps[Point]:
            nonlocal at_rest
            rounded = np.where(is_whole, np.rint(x) + 0.0, x)
            is_same = (rounded == self.archive.best.x)[is_whole].all()
            at_rest = at_rest + 1 if is_same else 0
            if at_rest > c.REST + 2 * np.count_nonzero(~is_whole) * (
                calls[0] < 2 * x.size + 1
            ):
                raise Halt(None)
            calls[0] += 1
            point = yield rounded
            return point if c.TRUEX else point._replace(x=x)

        calls = [0]
        search = self._real(replace(task, scale=self._scale, whole=None))
        yield from intercept(
            limited(silently(search), c.RELAX * task.x0.size), evaluate
        )

    def _step(
        self, node: Callable[[Vector], Steps[Node]], most_changed: int = 3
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

    def _refitted_node(self, x: Vector) -> Steps[Node]:
        point = yield from self._refit((yield x))
        return Node(point.x, rank_of(point))

    def _refit(self, start: Point) -> Steps[Point]:
        """Return the lowest point of a brief search in the real variables."""
        lowest = Archive(start, rank_of)
        if not (self._is_whole.all() or start.has_failed):
            search = limited(silently(self._search_reals(start)), self._brief)
            yield from intercept(search, lowest.evaluate)
        return lowest.best

    def _settle(self) -> Steps[Outcome]:
        best = self.archive.best
        if self._is_whole.all():
            return Outcome(best, reasons.FINISHED)
        return (yield from self._search_reals(best))

    def _search_reals(self, start: Point) -> Steps[Outcome]:
        task = self._task.starting_at(start, scale=c.RSCALE * self._scale)
        return in_subspace(self._real, task, ~self._is_whole)
