"""The problem that a method is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Generic, TypeVar

from pyport.methods.protocol.archive import Archive
from pyport.methods.protocol.arrays import Mask, Vector
from pyport.methods.protocol.box import Box
from pyport.methods.protocol.point import Point

Value = TypeVar("Value")


class Known(IntEnum):
    """How many of the constraints are linear or have a `jac`."""

    NONE, SOME, ALL = range(3)


@dataclass(frozen=True, eq=False)
class Task(Generic[Value]):
    """A problem as the driver hands it over, with fixed variables already removed.

    `Value` is the type of each point's value: a float, residuals, or a `Sample`.
    """

    start: Point  # inside the box, and finite
    box: Box  # lower < upper
    tol: float  # the relative accuracy wanted in x
    has_derivative: bool = False  # whether `Derivative` may be asked for
    known_constraints: Known = Known.NONE
    batch: int = 1  # how many points cost no more time than one
    scale: Vector | None = None  # the variables' typical sizes, if already known
    noise: float = 0.0  # the standard deviation of f or of one residual, if known
    origin: Point | None = None  # the first start, if this search goes on from another
    calls_left: Callable[[], float] = lambda: math.inf  # of the run's whole budget
    is_rerun: bool = False  # whether it follows a search whose end was not accepted
    archive: Archive | None = None  # an earlier run's points, if this one resumes it
    logarithmic: Mask | None = None  # the variables to search in logarithms, if any
    whole: Mask | None = None  # those that must be whole numbers, if any

    @property
    def x0(self) -> Vector:
        return self.start.x

    @property
    def value(self) -> Value:
        return self.start.value

    @property
    def first_start(self) -> Point:
        return self.origin or self.start

    def starting_at(self, start: Point, **changes: Any) -> "Task[Value]":
        """Return the task of a search from another point, to which no archive leads."""
        changes.update(start=start, archive=None)
        return Task(**vars(self) | changes)
