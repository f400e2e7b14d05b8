"""What passes between a method and the driver.

A method is a generator. It yields a point, is sent the value there, and returns why it
stopped. It asks for several points at once by way of `compose.together`.

It never calls user code, prints or counts a budget, and it is never resumed once the
budget is spent. It runs with numpy's floating-point warnings off. It must not edit an
array that it has yielded or been sent, because the driver keeps both. It should go on
from the very array that it has yielded, which `common/rails.py` may move a little.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

Value = TypeVar("Value")
Outcome = TypeVar("Outcome")

# Of the objective's slope. Where a constraint has none, its multiplier has no limit.
_MOST_BOUGHT = 1e-5
_NEARLY = 1 - 1e-9  # of the way to a bound: the rest is rounding


class Status(IntEnum):
    """Why a run ended. The numbers are stable."""

    CONVERGED = 0
    NOISE_FLOOR = 1
    MAX_EVALS = 2
    MAX_ITER = 3
    UNBOUNDED = 4
    INFEASIBLE = 5
    NOT_FINITE = 6
    NO_CHANGE = 7
    STALLED = 8
    SINGULAR = 9
    NO_DIRECTION = 10
    BREAKDOWN = 11
    STOPPED = 12
    INTERRUPTED = 13
    RUNNING = 14
    TARGET_REACHED = 15
    MAX_TIME = 16
    OUTAGE = 17

    @property
    def is_success(self) -> bool:
        return self in (Status.CONVERGED, Status.NOISE_FLOOR, Status.TARGET_REACHED)


class Known(IntEnum):
    """How many of the constraints are linear or have a `jac`."""

    NONE, SOME, ALL = range(3)


class Evidence(IntEnum):
    """What a method has seen for itself at the point where it ends."""

    NONE = 0  # it has only stopped gaining
    SLOPES = 1  # the slopes there balance, in every direction, if they can be trusted
    SHAPE = 2  # a root; or a smooth bowl, from wide steps down to the tolerance


class Batch(NamedTuple):
    """Asks for these points in one round, and is sent a list of their values."""

    points: list[Vector]


class Derivative(NamedTuple):
    """Asks for the user's gradient or Jacobian at x, which may be non-finite."""

    x: Vector
    of_constraints: bool = False  # rows as in `Sample.values[1:]`, NaN where unknown


class Iteration(NamedTuple):
    """Marks the end of an iteration. `state` is for whoever traces the method."""

    state: Any = None


class Handover(NamedTuple):
    """Announces that the named method takes over the search."""

    method: str


class InverseHessian(NamedTuple):
    """Offers the method's latest estimate of the inverse Hessian."""

    matrix: Matrix


class Findings(NamedTuple):
    """Tells the confirmation what is known so far. The last one of a run counts."""

    scale: Vector
    evidence: Evidence = Evidence.NONE
    noise: float = 0.0  # its own measure, if noise is what stopped it
    is_idle: Mask | None = None  # which variables have no effect, if that was tried
    jacobian_t: Matrix | None = None  # Jᵀ, a row for each variable


class Prices(NamedTuple):
    """Offers a bound on what a unit of each constraint's violation buys."""

    per_unit: Vector  # in the order of `Sample.values`
    f_slope: float  # the change of f over the variables' scales


class Remarks(NamedTuple):
    """Gives what the confirmation has to say, beside the status."""

    noise: float = 0.0  # the standard deviation of f, or of one residual
    is_at_wall: bool = False
    has_crawled: bool = False  # it was ended because it gained too slowly
    slopeless: int | None = None  # a constraint with no slope where it holds


class Linearisation(NamedTuple):
    """Offers the Jacobian at the end of a run, tested, for the errors of a fit."""

    gram: Matrix  # JᵀJ
    errors: Vector  # a bound on that of each column, in norm
    onward: (
        Vector | None
    )  # where the fall goes on but fades: a step of length 1 at most


ITERATION = Iteration()

Event: TypeAlias = (
    Iteration | Handover | InverseHessian | Findings | Prices | Remarks | Linearisation
)
Request: TypeAlias = Vector | Batch | Derivative | Event

# Part of a method, run with `yield from`. Events are answered with None.
Steps: TypeAlias = Generator[Request, Any, Outcome]
Search: TypeAlias = Generator[Request, Any, Status]


class Sample(NamedTuple):
    """The value of a constrained problem. `f` is +inf if any part was not finite."""

    f: float
    inequalities: Vector  # must be >= 0
    equalities: Vector  # must be == 0
    violation: float  # the largest
    feasible: bool  # by the driver's tolerance, which decides the verdict

    @property
    def values(self) -> Vector:
        return np.concatenate([[self.f], self.equalities, self.inequalities])

    def standing(self, prices: Prices | None = None) -> tuple[float, float]:
        """Return its rank: feasible points first, by f less what violation bought."""
        if not (self.feasible and self.violation and prices is not None):
            return 0.0 if self.feasible else self.violation, self.f
        gaps = np.concatenate([abs(self.equalities), np.maximum(-self.inequalities, 0)])
        bought = min(float(prices.per_unit @ gaps), _MOST_BOUGHT * prices.f_slope)
        return 0.0, self.f + bought


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on the variables; either side may be infinite."""

    lower: Vector
    upper: Vector

    @cached_property
    def is_open(self) -> bool:
        return all(map(math.isinf, self.lower.tolist() + self.upper.tolist()))

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def touches(self, x: Vector) -> Mask:
        """Return which variables lie on a bound."""
        return (x == self.lower) | (x == self.upper)

    def blocks(self, x: Vector, gradient: Vector) -> Mask:
        """Return which variables the way down presses against a bound."""
        return (x == self.lower) & (gradient > 0) | (x == self.upper) & (gradient < 0)

    def within(self, other: "Box") -> "Box":
        return Box(other.clip(self.lower), other.clip(self.upper))

    def inward(self, x: Vector, move: Vector) -> Vector:
        """Return x + move, with each variable that would leave the box turned back."""
        ahead = x + move
        return self.clip(np.where(ahead == self.clip(ahead), ahead, x - move))

    def two_way(self, x: Vector, direction: Vector, t: float) -> Vector:
        """Return the direction, less the variables that have no room for ±t of it."""
        reach = t * abs(direction)
        return direction * ((self.lower <= x - reach) & (x + reach <= self.upper))

    def around(self, x: Vector, units: Vector) -> "Box":
        """Return the room for a step from x, in the given units."""
        return Box((self.lower - x) / units, (self.upper - x) / units)

    def landing(self, x: Vector, s: Vector, room: "Box") -> Vector:
        """Return x, which a step s has reached, exactly on the bounds that s meets."""
        x = np.where(s <= _NEARLY * room.lower, self.lower, x)
        return self.clip(np.where(s >= _NEARLY * room.upper, self.upper, x))

    def neighbours(self, x: Vector, axis: int, step: float) -> Iterator[Vector]:
        """Yield x ± step along an axis, cut at the bounds, the longer move first."""
        ahead = min(x[axis] + step, self.upper[axis])
        behind = max(x[axis] - step, self.lower[axis])
        is_cut = ahead == self.upper[axis] and ahead - x[axis] < x[axis] - behind
        for end in (behind, ahead) if is_cut else (ahead, behind):
            if end != x[axis]:
                neighbour = x.copy()
                neighbour[axis] = end
                yield neighbour

    def outward(self, x: Vector, axis: int, step: float) -> list[Vector]:
        """Return the same neighbours, the one away from 0 first if it has room."""
        ends = list(self.neighbours(x, axis, step))
        if self.lower[axis] + step < x[axis] < 0:
            ends.sort(key=lambda end: end[axis])
        return ends


class Past(NamedTuple):
    """Evaluations that an earlier run has paid for, failed ones too, oldest first.

    The first is that run's start. A very long run leaves out the next ones.
    """

    x: Matrix  # a row for each
    values: list[Any]  # of the same kind as the task's
    gradients: dict[int, Vector]  # by row: the user's, of a scalar objective


@dataclass(frozen=True, eq=False)
class Task(Generic[Value]):
    """A problem as the driver hands it over, with fixed variables already removed.

    `Value` is a float (+inf for a failed trial), a residual vector (with non-finite
    entries for a failed trial), or a `Sample`.
    """

    x0: Vector  # inside the box
    value: Value  # at x0, and finite
    box: Box  # lower < upper
    tol: float  # the relative accuracy wanted in x
    has_derivative: bool = False  # whether `Derivative` may be asked for
    scale: Vector | None = None  # the variables' typical sizes, if already known
    noise: float = 0.0  # the standard deviation of f or of one residual, if known
    origin: Vector | None = None  # the first start, if this search goes on from another
    known_constraints: Known = Known.NONE
    batch: int = 1  # how many points cost no more time than one
    past: Past | None = None  # if this search resumes one, whose best point x0 is

    def as_begun(self) -> "Task[Value]":
        """Return the task as it was before anything was stored."""
        if not (past := self.past):
            return self
        return replace(self, x0=past.x[0], value=past.values[0], past=None)


# A method together with its settings: all that the driver needs to solve a task.
Plan: TypeAlias = Callable[[Task[Any]], Search]
