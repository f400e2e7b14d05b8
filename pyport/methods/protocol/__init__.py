"""What passes between a method and the driver.

A method is a generator. It yields an x, is sent the `Point` there, and returns an
`Outcome`. It asks for several points at once by way of `compose.together`.

It never calls user code, prints or counts a budget, and it is never resumed once the
budget is spent. It runs with numpy's floating-point warnings off. It must not edit an
array that it has yielded or been sent, because the driver keeps both. It should go on
from the x of the point that it is sent: while a journal is replayed, that is the stored
x, which may differ a little from the one that it asked for.
"""

from pyport.methods.protocol.archive import Archive, distances
from pyport.methods.protocol.arrays import Mask, Matrix, Vector
from pyport.methods.protocol.box import Box
from pyport.methods.protocol.jacobian import Jacobian, rounding_error
from pyport.methods.protocol.outcome import (
    Evidence,
    MeanResiduals,
    Outcome,
    Plan,
    Smoothness,
)
from pyport.methods.protocol.point import (
    MultiplierBounds,
    Point,
    Sample,
    failure_like,
    objective_of,
)
from pyport.methods.protocol.reasons import Reason, Status
from pyport.methods.protocol.requests import (
    ITERATION,
    Batch,
    Derivative,
    Estimate,
    Event,
    Handover,
    InverseHessian,
    Iteration,
    MinimaFound,
    Minimum,
    Note,
    Remarks,
    Request,
    Returned,
    ScalesFound,
    Search,
    Steps,
    note,
)
from pyport.methods.protocol.task import Known, Task, Value

__all__ = [
    "ITERATION",
    "Archive",
    "Batch",
    "Box",
    "Derivative",
    "Estimate",
    "Event",
    "Evidence",
    "Handover",
    "InverseHessian",
    "Iteration",
    "Jacobian",
    "Known",
    "Mask",
    "Matrix",
    "MeanResiduals",
    "MinimaFound",
    "Minimum",
    "MultiplierBounds",
    "Note",
    "Outcome",
    "Plan",
    "Point",
    "Reason",
    "Remarks",
    "Request",
    "Returned",
    "Sample",
    "ScalesFound",
    "Search",
    "Smoothness",
    "Status",
    "Steps",
    "Task",
    "Value",
    "Vector",
    "distances",
    "failure_like",
    "note",
    "objective_of",
    "rounding_error",
]
