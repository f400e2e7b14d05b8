"""What stands between a method and the gate: it sees each evaluation, and mends some.

A huge value becomes a failed trial. A trial that fails is tried again a hair's breadth
away, for as long as that helps: failures may be scattered, or lie exactly on a bound.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.common.past import since
from pyport.methods.common.scale import (
    guess_scales,
    last_fresh_start,
    rescale,
    scale_floor,
)
from pyport.methods.common.values import failure_like, objective_noise, objective_of
from pyport.methods.protocol import (
    Box,
    Derivative,
    Matrix,
    Past,
    Prices,
    Remarks,
    Sample,
    Steps,
    Task,
    Vector,
)
from pyport.methods.wrappers.confirmation.constants import ROUNDING, Failure, Gain

_new = tuple.__new__  # a third of the time that Seen() takes


class Seen(NamedTuple):
    x: Vector
    value: Any
    f: float  # the objective; +inf for a failed trial


def _heights(sample: Sample) -> Vector:
    return np.concatenate([[sample.f], abs(sample.equalities), -sample.inequalities])


class Record:
    """The best point, the latest ones, and all that the function has shown so far."""

    def __init__(self, task: Task[Any]) -> None:
        self.task, self.is_constrained = task, type(task.value) is Sample
        self.start = self.best = Seen(task.x0, task.value, objective_of(task.value))
        if past := task.past:
            self.start = Seen(past.x[0], past.values[0], objective_of(past.values[0]))
        length = task.value.size if type(task.value) is np.ndarray else 1
        kept = min(max(Failure.FLOATS // length, Failure.LEAST_MEMORY), Failure.MEMORY)
        self.recent: deque[Seen] = deque(maxlen=kept)
        self.failed: deque[Seen] = deque(maxlen=Failure.MEMORY)
        self.calls = self.failures = 0
        self.is_scattered = False  # whether failures also strike at random
        self.domain = self.box = task.box  # less its failing faces; less its walls too
        self.first = [self.start]  # they show how large the functions usually are
        sizes = np.maximum(abs(self.heights(self.first)[0]), 1.0)
        self.ceilings: list[float] = (Failure.HUGE * sizes).tolist()
        self.prices: Prices | None = None
        self.remarks = Remarks(task.noise)
        self.rough_noise = 0.0  # a method's own measure, until there is a better one
        self.has_news = False  # whether the last run lacked something now known
        self.slack = max(task.tol, min(Gain.SLACK * task.tol, Gain.MOST_SLACK))
        x0 = self.start.x
        guess = guess_scales(x0, task.box) if task.scale is None else task.scale
        self.scale = self.first_scale = self._guess = guess
        self.floor = scale_floor(guess)
        self.has_collapsed = np.zeros(guess.size, dtype=bool)  # far below it, and dead
        self._alarm = self._mishaps = 0
        if past:
            self._take_in(past)

    def _take_in(self, past: Past) -> None:
        """Remember an earlier run's points, and pass its huge values on as failures."""
        stored = list(map(self._read, past.x, past.values))
        self.first += [s for s in stored[1 : Failure.FIRST_CALLS] if s.f < math.inf]
        self.recent.extend(stored)
        self.failed.extend(seen for seen in stored if seen.f == math.inf)
        values = [seen.value for seen in stored]
        self.task = replace(self.task, past=past._replace(values=values))

    @property
    def noise(self) -> float:
        return self.remarks.noise or self.rough_noise

    @property
    def luck(self) -> float:
        """The least fall of the objective that is neither noise nor rounding."""
        noise = objective_noise(self.best.value, self.noise)
        return max(Gain.LUCK * noise, ROUNDING * abs(self.best.f))

    def heights(self, points: list[Seen]) -> Matrix:
        """Return a row for each point: the objective, then each violation."""
        if self.is_constrained:
            return np.array([_heights(seen.value) for seen in points])
        return np.array([seen.f for seen in points])[:, None]

    def remark(self, **fields: Any) -> None:
        self.remarks = self.remarks._replace(**fields)

    def standing(self, seen: Seen) -> tuple[float, float]:
        """Return the rank of a point: its violation if infeasible, then its value."""
        return seen.value.standing(self.prices) if self.is_constrained else (0, seen.f)

    def has_gained(self, before: Seen) -> bool:
        """Whether the best point beats another, beyond the tolerance and the noise."""
        (was, f), (violation, lowest) = map(self.standing, (before, self.best))
        if was:
            return violation < Gain.NEARER * was
        return f - lowest > self.luck and bool(self.distances([before]) > self.slack)

    def upholds(self, claim: Seen) -> bool:
        return not (self.has_news or self.has_gained(claim))

    def distances(self, points: list[Seen]) -> Vector:
        """Return how many scales each point is from the best one."""
        x = np.reshape([seen.x for seen in points], (-1, self.scale.size))
        return abs((x - self.best.x) / self.scale).max(axis=1)

    def nearest_failure(self, reach: float) -> Seen | None:
        failures = list(self.failed)
        distances = self.distances(failures)
        return failures[distances.argmin()] if (distances <= reach).any() else None

    def adopt_scale(self, found: Vector) -> None:
        """Replace the guess by the first scales that a method has checked."""
        if self.first_scale is self._guess:
            self.scale = self.first_scale = found
            self.floor = scale_floor(found)

    def revise_scale(self, found: Vector, start: Vector) -> None:
        """A wall shortens a method's steps, but only a smaller x lowers a scale."""
        scale = np.maximum(found, self.scale)
        self.scale = rescale(scale, start, self.best.x, self.floor)

    def note_scatter(self) -> None:
        """Failures strike at random, so those that were tried once show no wall."""
        if not self.is_scattered:
            self.is_scattered = True
            self.failed.clear()
            self.has_news |= self.box is not self.domain
            self.box = self.domain

    def first_run(self) -> tuple[Task[Any], Seen]:
        """Return its task, and the point that it must beat to have gained.

        An earlier search may have been broken off in a fresh run, which then goes on.
        """
        if (past := self.task.past) is None:
            return self.task, self.start
        row, scale = last_fresh_start(past, self.box)
        claim = self._read(past.x[row], past.values[row])
        earlier = map(self.standing, map(self._read, past.x[:row], past.values))
        if not row or self.standing(claim) > min(earlier):  # a detour from higher up
            return self.task, self.start
        self.adopt_scale(scale)
        return replace(self.task_from(self.best), past=since(past, row)), claim

    def task_from(self, start: Seen) -> Task[Any]:
        x, value, _ = start
        return replace(
            self.task,
            x0=x,
            value=value,
            box=self.box,
            scale=self.scale,
            noise=self.noise,
            origin=self.start.x,
            past=None,
        )

    def check_after(self, calls: int, check: Callable[[], Steps[None]]) -> None:
        """Run the check after so many more evaluations; 0 means never."""
        self._alarm, self._check = self.calls + calls, check

    def at(self, x: Vector) -> Steps[Seen]:
        yield from self.evaluate(self.box.clip(x))
        return self.recent[-1]

    def at_each(self, points: Iterable[Vector]) -> Steps[list[Seen]]:
        return together(map(self.at, points), self.task.batch)

    def evaluate(self, x: Vector) -> Steps[Any]:
        """The hook for points. It is hot, so the usual case is kept short."""
        if self.domain is not self.task.box:
            x = self.domain.clip(x)
        value = yield x
        if type(value) is float and value < self.ceilings[0]:
            seen = _new(Seen, (x, value, value))
        elif (seen := self._read(x, value)).f == math.inf and np.isfinite(x).all():
            seen = yield from self._try_again(seen)
        self.recent.append(seen)
        if self.is_constrained:
            if self.standing(seen) < self.standing(self.best):
                self.best = seen
        elif seen.f < self.best.f:
            self.best = seen
        calls = self.calls = self.calls + 1
        if calls <= Failure.FIRST_CALLS and seen.f < math.inf:
            self.first.append(seen if self.is_constrained else Seen(x, None, seen.f))
        if calls == self._alarm:
            yield from self._check()
        return seen.value

    def differentiate(self, at: Derivative) -> Steps[Matrix]:
        return (yield at._replace(x=self.domain.clip(at.x)))

    def _read(self, x: Vector, value: Any) -> Seen:
        f = objective_of(value)
        if f < self.ceilings[0] and (
            not self.is_constrained or (_heights(value) < self.ceilings).all()
        ):
            return Seen(x, value, f)
        return Seen(x, failure_like(value), math.inf)

    def _try_again(self, failed: Seen) -> Steps[Seen]:
        """Until one helps, only failures 1, 2, 4, 8... are tried again."""
        self._mishaps += 1
        x, box = failed.x, self.domain
        on_bound = box.touches(x)
        is_due = self._mishaps.bit_count() == 1 or bool(on_bound.any())
        hair = Failure.HAIR * np.maximum(abs(x), self.scale)
        hair = np.where(on_bound | (not x.any()), hair, -2 * EPS * x)
        for _ in range(Failure.TRIES if self.is_scattered else is_due):
            x = box.inward(x, hair)
            if (seen := self._read(x, (yield x))).f == math.inf:
                continue
            if on_bound.any():
                # Another trial of this round may have drawn it in meanwhile.
                has_walls = self.box is not self.domain
                self.domain = _drawn_in(self.domain, failed.x, x)
                self.box = self.box.within(self.domain) if has_walls else self.domain
            else:
                self.note_scatter()
            return seen
        self.failed.append(failed._replace(value=None))
        self.failures += 1
        return failed


def _drawn_in(box: Box, failed: Vector, inside: Vector) -> Box:
    return Box(
        np.where(failed == box.lower, inside, box.lower),
        np.where(failed == box.upper, inside, box.upper),
    )
