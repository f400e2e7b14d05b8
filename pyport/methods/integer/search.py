"""Minimisation over whole numbers: Mawatari's stages, then a neighbour search.

The stages alone seldom end at the optimum, so by default they only supply the first of
several starts. Real variables are minimised over at every lattice point. That is
costly, so `mixed.py` first goes as far as it can without.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyport.methods.common.compose import intercept, limited, silently
from pyport.methods.common.quasi_random import spread_points
from pyport.methods.common.subspace import in_subspace
from pyport.methods.integer.mixed import mixed_search
from pyport.methods.integer.neighbours import Lattice, Node, rank_of
from pyport.methods.integer.stages import three_stages
from pyport.methods.protocol import (
    Archive,
    Box,
    Matrix,
    Outcome,
    Plan,
    Point,
    Sample,
    Steps,
    Task,
    Vector,
    reasons,
)

METHODS = ("auto", "neighbours", "stages")

FULL_TRIALS = 300  # the trials in each stage, if the stages are the whole method
BRIEF_TRIALS = 20  # the same, if they only supply a start
RELAXED_TRIALS = 30  # the evaluations per variable for the continuous relaxation
RELAXED_TOL = 1e-4  # its tolerance, which is loose because its result is rounded
# Without bounds, further starts lie within max(SPREAD, |x|) of the best point x.
SPREAD = 5.0
_NONE = np.empty(0)


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    radius: int = 3
    starts: int = 12
    seed: int = 0


def integer_search(
    task: Task[Any], integers: list[int], settings: Settings, continuous: Plan
) -> Steps[Outcome]:
    """Minimise with the variables listed in `integers` kept to integer values.

    Their start and bounds must be integers. `continuous` is the plan for the others.
    """
    search = _Search(task, integers, settings, continuous)
    return intercept(search.run(), search.evaluate)


class _Search:
    """Treats every value as a `Sample`, and keeps the best integer point."""

    def __init__(
        self, task: Task[Any], integers: list[int], settings: Settings, continuous: Plan
    ) -> None:
        self._task, self._integers = task, integers
        self._settings, self._continuous = settings, continuous
        self._is_mixed = 0 < len(integers) < task.x0.size
        self._is_whole = np.isin(np.arange(task.x0.size), integers)
        self._archive = Archive(_with_sample(task.start), rank_of)

    def run(self) -> Steps[Outcome]:
        task, settings = self._task, self._settings
        lattice = Lattice(task.box, self._integers, self._evaluate_node)
        if self._is_mixed and settings.method != "stages":
            # This comes first, so that even a small budget moves every variable.
            start = task.starting_at(task.start, whole=self._is_whole)
            search = mixed_search(start, self._quietly)
            task = task.starting_at(
                (yield from intercept(search, self._evaluate_as_given)).point
            )
        if settings.method != "neighbours" and self._integers:
            is_alone = settings.method == "stages"
            trials = FULL_TRIALS if is_alone else BRIEF_TRIALS
            x = yield from three_stages(self._task.x0, task.box, self._integers, trials)
            if is_alone:
                return (yield from self._judge_stages(lattice, x))
            yield from lattice.descend(x, settings.radius)
            if self._archive.best.value.equalities.size:
                relaxed = yield from self._relax()
                yield from lattice.descend(relaxed, settings.radius)
        yield from lattice.descend(task.x0, settings.radius)
        for x in self._further_starts():
            yield from lattice.descend(x, settings.radius)
        end = yield from lattice.escape(self._archive.best.x, settings.radius)
        return Outcome(self._archive.best, end.reason)

    def _quietly(self, task: Task[Any]) -> Steps[Outcome]:
        return silently(self._continuous(task))

    def _judge_stages(self, lattice: Lattice, x: Vector) -> Steps[Outcome]:
        """Round the end of the stages; it has converged if no unit step improves it."""
        end = yield from lattice.visit(x)
        for axis in self._integers:
            for neighbour in self._task.box.neighbours(end.x, axis, 1.0):
                yield from lattice.visit(neighbour)
        best = self._archive.best
        is_beaten = rank_of(best) < end.rank
        return Outcome(best, reasons.BETTER_NEIGHBOUR if is_beaten else end.reason)

    def _relax(self) -> Steps[Vector]:
        """Return an approximate solution of the continuous relaxation.

        The integer points that satisfy an equality may lie too far apart to step from
        one to the next, so the neighbour search has to start near the right one.
        """
        task = self._task
        lowest = Archive(task.start, rank_of)
        search = self._continuous(replace(task, tol=RELAXED_TOL))
        limited_search = limited(silently(search), RELAXED_TRIALS * (task.x0.size + 1))
        yield from intercept(limited_search, lowest.evaluate)
        return lowest.best.x

    def _further_starts(self) -> Matrix:
        """Return points spread over the box, or around the best point if unbounded."""
        box, x, settings = self._task.box, self._archive.best.x, self._settings
        spread = np.maximum(np.abs(x), SPREAD)
        # With half a unit more on each side, rounding gives a bound as often as any
        # other value.
        lower = np.where(np.isfinite(box.lower), box.lower - 0.5, x - spread)
        upper = np.where(np.isfinite(box.upper), box.upper + 0.5, x + spread)
        starts = spread_points(settings.starts - 1, Box(lower, upper), settings.seed)
        return np.where(self._is_whole, starts, x)

    def _evaluate_node(self, x: Vector) -> Steps[Node]:
        """Evaluate a lattice point, at the best values of the continuous variables."""
        start = yield x
        if self._is_whole.all() or start.has_failed:
            return Node(x, rank_of(start))
        lowest = Archive(start, rank_of)
        task = self._task.starting_at(self._as_given(start))
        search = in_subspace(self._quietly, task, ~self._is_whole)
        as_given = intercept(search, self._evaluate_as_given)
        outcome = yield from intercept(as_given, lowest.evaluate)
        return Node(lowest.best.x, rank_of(lowest.best), outcome.reason)

    def evaluate(self, x: Vector) -> Steps[Point]:
        point = _with_sample((yield x))
        if not (x[self._integers] % 1).any():
            self._archive.add(point)
        return point

    def _evaluate_as_given(self, x: Vector) -> Steps[Point]:
        return self._as_given((yield self._task.box.clip(x)))

    def _as_given(self, point: Point) -> Point:
        """Return the point with the kind of value that the user's task has."""
        is_constrained = isinstance(self._task.value, Sample)
        return point if is_constrained else Point(point.x, point.f, point.f)


def _with_sample(point: Point) -> Point:
    if isinstance(point.value, Sample):
        return point
    sample = Sample(point.f, _NONE, _NONE, 0.0, not point.has_failed)
    return point._replace(value=sample)
