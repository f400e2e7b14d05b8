"""What a method returns."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple, TypeAlias

from pyport.methods.protocol.arrays import Mask, Matrix, Vector
from pyport.methods.protocol.jacobian import Jacobian
from pyport.methods.protocol.point import Point
from pyport.methods.protocol.reasons import Reason, Status
from pyport.methods.protocol.requests import Steps
from pyport.methods.protocol.task import Task


class Evidence(IntEnum):
    """What a method has seen for itself at its end. More of it spares more checks."""

    NONE = 0  # it has only stopped gaining
    FIRST_ORDER = 1  # the slopes vanish there, unless noise or a kink has spoilt them
    ALL_SCALES = 2  # no step gains anything, from wide ones down to the noise or `tol`
    SECOND_ORDER = 3  # a root; or positive curvature, from long steps down to `tol`


class Smoothness(Enum):
    """How the function looks around a point."""

    SMOOTH = auto()  # and with no sign of a flat direction
    FLAT = auto()  # smooth, but some direction shows no curvature at this scale
    KINKED = auto()
    NOISY = auto()
    BLOCKED = auto()  # every way down leads to failed trials


class MeanResiduals(NamedTuple):
    """What a regression on noisy residuals has found at its minimum."""

    values: Vector
    root: Matrix  # R with RᵀR = JᵀJ, and a row for each direction that is resolved
    noise: Matrix  # the covariance of R·x that the noise has left
    undetermined: Mask  # the variables that have a share in the other directions


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where and why a search has ended. The other fields are given if known."""

    point: Point
    reason: Reason
    evidence: Evidence = Evidence.NONE
    scales: Vector | None = None  # the variables' typical sizes there
    noise: float = (
        0.0  # the standard deviation of f or one residual, if that stopped it
    )
    smoothness: Smoothness = Smoothness.SMOOTH
    jacobian: Jacobian | None = None  # the last one that was taken afresh
    means: MeanResiduals | None = None  # in its place, if the residuals were averaged
    is_idle: Mask | None = None  # the variables that have next to no effect
    is_curved: Mask | None = None  # those for which short steps have shown a curvature
    # A method that follows slopes can end at a saddle, and gives these two for the
    # test.
    is_level: Mask | None = None  # the variables along which the slope is 0
    restart: "Plan | None" = None  # searches again from a point nearby

    @property
    def status(self) -> Status:
        return self.reason.status


# A method together with its settings: all that the driver needs to solve a task.
Plan: TypeAlias = Callable[[Task[Any]], Steps[Outcome]]
