"""Whether the end of a search stands: one or two calls that test its last Jacobian.

A step as short as the differences, but to the other side, misses its prediction by
their error, whether that comes from rounding, curvature, noise or a kink.
"""

import math

import numpy as np

from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.symmetry import may_be_symmetric
from pyport.methods.levenberg_marquardt.constants import Gain, Miss, Proof
from pyport.methods.levenberg_marquardt.iteration import End, Ending
from pyport.methods.protocol import Linearisation, Steps, Task, Vector


def is_proved(task: Task[Vector], end: End) -> Steps[bool]:
    """If it is, the Jacobian is offered for the errors of a fit."""
    if end.ending is Ending.ROUGH or end.lowest.cost < (1 - Gain.FLAT) * end.point.cost:
        return False
    model, units = end.model, end.region.units
    x, r, cost = model.centre
    assert model.offsets is not None
    uneven = np.array(
        [1 - math.sin(i) ** 2 / 2 for i in range(x.size)]
    )  # or they cancel

    def miss_of(move: Vector) -> Steps[tuple[float, Vector]]:
        point = task.box.inward(x, move * uneven)
        change = (point - x).dot(model.Jt)
        return norm((yield point) - r - change), change

    miss, _ = yield from miss_of(-model.offsets)
    rounding = EPS * (math.sqrt(cost) + norm(x * model.slopes))
    errors, slopes = (miss + rounding) / abs(model.offsets), model.slopes
    if (
        end.ending is Ending.FLAT
    ):  # a column then matters only if it could tilt the cost
        slopes = np.maximum(slopes, math.sqrt(cost) / units)
    if not (errors < Proof.ERROR * slopes).all():
        return False
    if not end.was_straight:
        miss, change = yield from miss_of(Proof.LONG * units)
        if not miss < Miss.STRAIGHT * norm(change):
            return False
    yield Linearisation(model.gram, errors, end.onward)
    return True


def is_dead(task: Task[Vector], end: End) -> Steps[bool]:
    """Whether a variable has no effect, so that this may be a plateau.

    One that has only come down to 0, and acts through its square, is alive.
    """
    (x, r, cost), slopes, sizes = end.point, end.model.slopes, end.region.sizes
    is_idle = slopes * sizes <= Proof.DEAD * math.sqrt(cost)
    if np.count_nonzero(is_idle) != 1:
        return bool(is_idle.any())
    mirrored = task.box.clip(np.where(is_idle, -x, x))
    if not (0 < abs(x[is_idle]) < Miss.STRAIGHT * sizes[is_idle]):
        return True
    straight = norm((mirrored - x) * slopes)
    return not (straight and norm((yield mirrored) - r) < Miss.STRAIGHT * straight)


def may_be_saddle(task: Task[Vector], end: End) -> bool:
    """Whether a variable has not moved, or two have moved alike."""
    is_free = ~task.box.touches(end.point.x)
    moves, least = end.point.x - task.x0, Proof.STILL * end.region.units
    return bool(may_be_symmetric(moves[is_free], least[is_free]).any())
