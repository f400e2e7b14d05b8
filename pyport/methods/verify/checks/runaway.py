"""Have some variables grown without limit, while their effects on the residuals cancel?

The cost then tends to a limit, and its slopes vanish on the way. The sign is a grown
variable whose column of the Jacobian is a combination of the others. It has run away if
the fit is as good when it is held further out, but worse when it is held further in. If
the fit is as good both ways, the minimum is merely not unique.
"""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.common.scale import guess_scales
from pyport.methods.least_squares.restarts import GROWN, mirrored_start
from pyport.methods.protocol import (
    Archive,
    Box,
    Jacobian,
    Mask,
    Outcome,
    Point,
    Steps,
    Vector,
    reasons,
    rounding_error,
)
from pyport.methods.verify.decisions import Accept, Decision, Retry, Revise
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.watch import watched

_DEPENDENT = 1e-8  # the squared sine of the angle between a column and the others
_RIDGE = 1e-12  # far below that, and above rounding
_FURTHER = 2.0  # the factor by which the variable is held further out
_ALONG = 1.2  # and by which another must then grow, to be named with it
_NOISE_MARGIN = 3.0  # a change of |r| must be this many times its error
_ESCAPED = 1e-4  # a relative decrease that is no longer part of the runaway


def check(outcome: Outcome, known: Knowledge) -> Steps[Decision]:
    jacobian, centre, x0 = outcome.jacobian, known.best, known.origin.x
    if jacobian is None:
        return None
    first_sizes = guess_scales(x0, known.domain.box)
    growth = abs(centre.x) / first_sizes
    if (axis := _dependent_variable(jacobian, growth > GROWN)) is None:
        return None
    error = max(
        rounding_error(centre, jacobian.slopes),
        outcome.noise * math.sqrt(centre.value.size),
    )

    def is_worse(point: Point) -> bool:
        margin = max(_NOISE_MARGIN * error, known.task.tol * point.residual_norm)
        return point.residual_norm > centre.residual_norm + margin

    outer = yield from _holding(outcome, known, centre, axis, _FURTHER)
    if outer is None or is_worse(outer):
        return Accept("the variable that has grown most fits worse further out")
    # Far enough out, a fixed factor no longer changes the cost by the tolerance.
    inner = yield from _holding(
        outcome, known, centre, axis, 1 / max(GROWN, growth[axis] / GROWN)
    )
    if inner is None or not is_worse(inner):
        return Accept("the variable that has grown most fits as well further in")
    yield from _search_from(
        mirrored_start(centre.x, first_sizes, x0), known.domain.box, outcome, known
    )
    if centre.relative_decrease_to(known.best) > _ESCAPED:
        return Retry("a search with the signs of the runaway turned has led lower")
    known.runaways = abs(outer.x) > _ALONG * abs(centre.x)
    why = f"variable {axis} runs away, and a search with its sign turned ends no lower"
    return Revise(why, replace(outcome, point=known.best, reason=reasons.RUNS_AWAY))


def _dependent_variable(jacobian: Jacobian, candidates: Mask) -> int | None:
    """Return the one whose column depends most on the others, if any does."""
    if not candidates.any():
        return None
    columns = np.nan_to_num(jacobian.Jt / jacobian.slopes[:, None])
    correlations = columns.dot(columns.T) + _RIDGE * np.eye(len(columns))
    inflation = np.linalg.inv(correlations).diagonal()  # 1 / sine²
    inflation = np.where(candidates & columns.any(axis=1), inflation, 0.0)
    return int(inflation.argmax()) if inflation.max() >= 1 / _DEPENDENT else None


def _holding(
    outcome: Outcome, known: Knowledge, centre: Point, axis: int, factor: float
) -> Steps[Point | None]:
    """Return the best point with one variable moved by at least this factor, if any."""
    value, box = factor * centre.x[axis], known.domain.box
    lower, upper = box.lower.copy(), box.upper.copy()
    if not lower[axis] < value < upper[axis]:
        return None
    (lower if value > centre.x[axis] else upper)[axis] = value
    return (yield from _search_from(centre.x, Box(lower, upper), outcome, known))


def _search_from(
    x: Vector, box: Box, outcome: Outcome, known: Knowledge
) -> Steps[Point | None]:
    """Return the lowest point of a search from x, or None if x itself fails."""
    assert outcome.restart is not None
    if (start := (yield from known.at(box.clip(x)))).has_failed:
        return None
    archive, restart = Archive(start), outcome.restart
    task = replace(known.task_from(start), box=box, scale=None)
    yield from watched(
        lambda task: intercept(restart(task), archive.evaluate), task, known
    )
    return archive.best
