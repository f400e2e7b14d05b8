"""What a method may yield beside a point: requests, and events that need no answer."""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

from pyport.methods.protocol.arrays import Mask, Matrix, Vector
from pyport.methods.protocol.point import MultiplierBounds, Point
from pyport.methods.protocol.reasons import Reason, Status

Returned = TypeVar("Returned")


class Batch(NamedTuple):
    """Asks for these points in one round, and is sent a list of the answers."""

    points: list[Vector]


class Derivative(NamedTuple):
    """Asks for the user's gradient or Jacobian at x, which may be non-finite."""

    x: Vector
    of_constraints: bool = False  # rows as in `Sample.values[1:]`, NaN where unknown


class Iteration(NamedTuple):
    """Marks the end of an iteration."""

    state: Any = None  # for whoever prints the run of one of the papers' programs
    x: Vector | None = None  # the iterate, of a method that keeps to planes of symmetry


class Handover(NamedTuple):
    """Announces that the named method takes over the search."""

    method: str
    why: str  # for the trace, which leaves it out if this is empty


class Note(NamedTuple):
    """A line for the trace. `what` is a format string for the `numbers`."""

    who: str
    what: str
    numbers: dict[str, Any]


def note(who: str, what: str, **numbers: Any) -> Note:
    return Note(who, what, numbers)


class InverseHessian(NamedTuple):
    """Offers the method's latest estimate of the inverse Hessian."""

    matrix: Matrix


class ScalesFound(NamedTuple):
    """Reports the result of a search for the scales."""

    sizes: Vector
    is_idle: Mask  # the variables whose first step left the objective as it was


class Remarks(NamedTuple):
    """Gives what the checks have found so far, in case the budget ends the run."""

    noise: float = 0.0  # the standard deviation of f, or of one residual
    is_at_wall: bool = False
    slopeless: int | None = None  # a constraint with no slope where it holds
    runaways: tuple[int, ...] = ()  # the free variables that have no finite best value


class Minimum(NamedTuple):
    """The end of a local search."""

    point: Point
    reason: Reason
    remarks: Remarks
    radius: Vector  # a point this near in every variable is the same minimum
    resolution: float  # a smaller difference of f means nothing
    reached: int = 1  # by so many searches

    def is_level_with(self, point: Point) -> bool:
        is_feasible = not point.rank()[0]
        return is_feasible and abs(point.f - self.point.f) <= self.resolution

    def contains(self, x: Vector, radii: float = 1.0) -> bool:
        return bool((abs(x - self.point.x) <= radii * self.radius).all())


class MinimaFound(NamedTuple):
    """Reports the distinct minima of a global search so far, the lowest first."""

    minima: tuple[Minimum, ...]
    searches: int  # how many local ones it has made


class Estimate(NamedTuple):
    """Gives the result in place of the best point, however the run may end."""

    point: Point  # its value is the estimated mean at its x
    error: float | Vector | None = None  # the standard error of f, or of each residual
    noise: float = 0.0  # the standard deviation of one call's f, or of one residual


ITERATION = Iteration()

Event: TypeAlias = (
    Iteration
    | Handover
    | Note
    | InverseHessian
    | ScalesFound
    | MultiplierBounds
    | Remarks
    | MinimaFound
    | Estimate
)
Request: TypeAlias = Vector | Batch | Derivative | Event

# Part of a method, run with `yield from`. Events are answered with None.
Steps: TypeAlias = Generator[Request, Any, Returned]
# What the driver runs: the gate, or one of the papers' programs by itself.
Search: TypeAlias = Generator[Request, Any, Status]
