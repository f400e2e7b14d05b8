"""Powell's conjugate directions (1964), as Kanemitsu, Miyakoshi and Shimbo recast them.

A cycle sweeps n directions, drops the first, appends the net move and searches along
it. If the search along the first did not move, the basic form loses a dimension for
good; the forced form then takes a compulsory step. The regrouped form, Mpc, is the same
method seen as repeated growth of a conjugate set.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyport.methods.papers.conjugate import Walker, unit
from pyport.methods.papers.line_search import Point
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import Iteration, Search, Status, Steps, Vector

_NEARLY_DEPENDENT = 1e-3  # the least singular value of a usable set of unit directions


@dataclass(frozen=True)
class Settings:
    form: Literal["forced", "basic", "regrouped"] = "forced"


def powell(x0: Vector, sizes: StepSizes, settings: Settings) -> Search:
    walker, n = Walker(sizes), x0.size
    directions = list(np.eye(n))
    x = Point(x0, (yield x0))
    cycles = 0
    while not walker.has_arrived:
        if settings.form == "regrouped":
            older = n - min(cycles, n - 1)
            y, d = yield from mc(walker, x, directions[older:], directions[:older])
        else:
            if settings.form == "forced":
                y = yield from walker.leave(x, directions[0])
            else:
                y = yield from walker.sweep(x, directions[:1])
            y = yield from walker.sweep(y, directions[1:])
            d = unit(y.x - x.x)
        if d is not None:
            y = yield from walker.sweep(y, [d])
            directions = [*directions[1:], d]
        x = walker.end_cycle(x, y)
        cycles += 1
        yield Iteration((x, directions))
        if settings.form == "forced" and n > 2 and cycles % n == 0:
            directions = _independent(directions)
    return Status.CONVERGED


def mc(
    walker: Walker, start: Point, conjugate: list[Vector], others: list[Vector]
) -> Steps[tuple[Point, Vector | None]]:
    """Return a point and a direction that is conjugate to the whole conjugate set."""
    x = yield from walker.sweep(start, conjugate)
    y = yield from walker.sweep(x, [*others, *conjugate])
    return y, unit(y.x - x.x)


def _independent(directions: list[Vector]) -> list[Vector]:
    """Orthogonalise a set that has nearly collapsed, keeping the newest direction.

    This is ours: forced steps keep the set independent only in exact arithmetic.
    """
    newest_first = np.array(directions[::-1]).T
    if np.linalg.svd(newest_first, compute_uv=False)[-1] > _NEARLY_DEPENDENT:
        return directions
    return list(np.linalg.qr(newest_first).Q.T[::-1].copy())
