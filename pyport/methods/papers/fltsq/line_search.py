"""MILINE: the least F along a line, by bracketing and parabolas.

Section 6.5 says only that it fits a parabola to three points, so the rest is ours.
"""

import math
from typing import NamedTuple

from pyport.methods.papers.fltsq.evaluation import Point, Progress
from pyport.methods.protocol import Steps, Vector

MAX_DOUBLINGS = 60
MAX_PASSES = 20
TOLERANCE = 0.01  # of the best distance
NARROWEST = 1e-12  # a bracket any shorter is closed
GOLDEN = 0.3819660112501051  # (3 − √5)/2
LOPSIDED = 10.0  # parabolas converge slowly once one side is this many times the other
APART = 1e-7  # the chord between closer points, relative to λ, is mostly rounding
RETREAT = 0.1  # guarded: the share of a failed trial's distance that is tried next


class Trial(NamedTuple):
    distance: float  # λ
    value: float
    point: Point


class Bracket(NamedTuple):
    """Three trials in order of distance, of which the middle is the lowest."""

    left: Trial
    middle: Trial
    right: Trial

    @property
    def sides(self) -> tuple[float, float]:
        left, middle, right = self
        return middle.distance - left.distance, right.distance - middle.distance

    def vertex(self) -> float | None:
        """The minimum of the parabola through the three, if it lies inside."""
        left, middle, right = self
        before, after = self.sides
        left_pull = after * (left.value - middle.value)
        right_pull = before * (right.value - middle.value)
        total = left_pull + right_pull
        if not total > 0:
            return None
        shift = 0.5 * (after * left_pull - before * right_pull) / total
        vertex = middle.distance + shift
        return vertex if left.distance < vertex < right.distance else None

    def pick(self, count: int) -> float | None:
        """The distance to try on this pass, or None once the search has settled."""
        best, vertex = self.middle.distance, self.vertex()
        before, after = self.sides
        if vertex is not None:
            if count > 1 and best != 0 and abs(vertex - best) <= TOLERANCE * abs(best):
                return None
            lopsided = before > LOPSIDED * after or after > LOPSIDED * before
            if vertex != best and not (count % 3 == 0 and lopsided):
                return vertex
        return best + GOLDEN * after if after >= before else best - GOLDEN * before

    def narrowed(self, trial: Trial) -> "Bracket":
        left, middle, right = self
        beyond = trial.distance > middle.distance
        if trial.value < middle.value:
            return (
                Bracket(middle, trial, right)
                if beyond
                else Bracket(left, trial, middle)
            )
        return Bracket(left, middle, trial) if beyond else Bracket(trial, middle, right)


class Line:
    """The trials from the best point so far along a unit direction."""

    def __init__(self, progress: Progress, direction: Vector) -> None:
        self.progress = progress
        self.direction = direction
        self.origin = progress.best
        self.start = self.best = Trial(0.0, self.origin.value, self.origin)
        self.second = self.start._replace(value=math.inf)  # for the chord of GR1
        self.blocked = False  # whether the search ended against a non-finite F

    def at(self, distance: float) -> Steps[Trial]:
        point = yield from self.progress.visit(
            self.origin.x + distance * self.direction
        )
        trial = other = Trial(distance, point.value, point)
        if trial.value < self.best.value:
            self.best, other = trial, self.best
        best = self.best.distance
        apart = abs(other.distance - best) > APART * abs(best)
        if apart and other.value < self.second.value:
            self.second = other
        return trial


def miline(line: Line, step: float, guarded: bool) -> Steps[None]:
    """Search the line, starting with a trial step of the given length."""
    bracket = yield from _enclose(line, step, guarded)
    if bracket is not None:
        left, _, right = yield from _refine(line, bracket)
        line.blocked = max(left.value, right.value) == math.inf


def _enclose(line: Line, step: float, guarded: bool) -> Steps[Bracket | None]:
    """Walk downhill, doubling the step, until F stops falling."""
    behind = line.best
    lowest = ahead = yield from line.at(step)
    while guarded and ahead.value == math.inf and step > NARROWEST:
        step *= RETREAT
        lowest = ahead = yield from line.at(step)
    if not ahead.value < behind.value:
        step = -step  # with a stale Jacobian the direction often points uphill
        lowest = yield from line.at(step)
        if not lowest.value < behind.value:
            return Bracket(lowest, behind, ahead)
    for _ in range(MAX_DOUBLINGS):
        step *= 2
        ahead = yield from line.at(lowest.distance + step)
        if not ahead.value < lowest.value:
            if step > 0:
                return Bracket(behind, lowest, ahead)
            return Bracket(ahead, lowest, behind)
        behind, lowest = lowest, ahead
    return None


def _refine(line: Line, bracket: Bracket) -> Steps[Bracket]:
    for count in range(1, MAX_PASSES + 1):
        if bracket.right.distance - bracket.left.distance < NARROWEST:
            break
        if (distance := bracket.pick(count)) is None:
            break
        bracket = bracket.narrowed((yield from line.at(distance)))
    return bracket
