"""The parallel-hyperplane method (Kanemitsu, Miyakoshi and Shimbo).

Let x be the minimum over a hyperplane spanned by n − 1 directions D. Step off it by
q·e and sweep D again to reach y, the minimum over a parallel hyperplane. On a quadratic
y − x is conjugate to all of D, and because it contains q·e it is independent of them.
It replaces the oldest direction, and n − 1 such cycles solve a quadratic (theorem 3).

Mho takes e orthogonal to D and finds q by a line search. Mh leaves both to the caller.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyport.methods.papers.conjugate import Walker, unit
from pyport.methods.papers.line_search import Point
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import Iteration, Matrix, Search, Status, Vector

_IN_THE_PLANE = 1e-8  # a unit e with less than this across the hyperplane is no use


@dataclass(frozen=True)
class Settings:
    e: Callable[[Matrix], Vector] | None = None  # given D, a direction to a row
    q: float | None = None  # in units of the last cycle's move

    def __post_init__(self) -> None:
        if self.q == 0:
            raise ValueError("q must not be 0, or the search stays on its hyperplane")


def hyperplane(x0: Vector, sizes: StepSizes, settings: Settings) -> Search:
    walker = Walker(sizes)
    directions = list(np.eye(x0.size)[1:])
    x = yield from walker.sweep(Point(x0, (yield x0)), directions)
    while not walker.has_arrived:
        e = _way_out(np.reshape(directions, (-1, x0.size)), settings)
        if settings.q is None:
            y = yield from walker.leave(x, e)
        else:
            y = yield from walker.force(x, e, settings.q)
        y = yield from walker.sweep(y, directions)
        if (d := unit(y.x - x.x)) is not None:
            y = yield from walker.sweep(y, [d])
            directions = [*directions, d][1:]
        x = walker.end_cycle(x, y)
        yield Iteration((x, directions))
    return Status.CONVERGED


def _way_out(directions: Matrix, settings: Settings) -> Vector:
    """Return e: the caller's if it leaves the hyperplane, or else the normal."""
    normal = _normal(directions)
    if settings.e is None:
        return normal
    chosen = np.array(settings.e(directions), dtype=float)
    if chosen.shape != normal.shape:
        raise ValueError(
            f"options['e'] must return {normal.size} numbers, not {chosen}"
        )
    e = unit(chosen)
    return e if e is not None and abs(e @ normal) > _IN_THE_PLANE else normal


def _normal(directions: Matrix) -> Vector:
    if directions.shape[1] == 2:  # a factorisation would cost more than the cycle
        return np.array([directions[0, 1], -directions[0, 0]])
    return np.linalg.qr(directions.T, mode="complete").Q[:, -1]
