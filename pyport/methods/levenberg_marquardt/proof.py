"""Whether the end of a search stands: one or two calls that test its last Jacobian.

A step as short as the differences, but to the other side, misses its prediction by
their error, whether that comes from rounding, curvature, noise or a kink.
"""

import math

import numpy as np

from pyport.methods.common.algebra import EPS, eigh, norm
from pyport.methods.common.quasi_random import uneven_shares
from pyport.methods.common.symmetry import may_be_symmetric
from pyport.methods.levenberg_marquardt.constants import Gain, Miss, Proof
from pyport.methods.levenberg_marquardt.iteration import End, Ending
from pyport.methods.protocol import Linearisation, Mask, Steps, Task, Vector


def is_proved(task: Task[Vector], end: End) -> Steps[bool]:
    """If it is, the Jacobian is offered for the errors of a fit."""
    if end.ending is Ending.ROUGH or end.lowest.cost < (1 - Gain.FLAT) * end.point.cost:
        return False
    # A straight valley, too shallow for the differences, is as flat as an asymptote.
    if end.ending is Ending.FLAT and not end.has_crept:
        return False
    model, units = end.model, end.region.units
    x, r, cost = model.centre
    assert model.offsets is not None
    uneven = uneven_shares(x.size)

    def miss_of(move: Vector) -> Steps[tuple[float, Vector]]:
        point = task.box.inward(x, move * uneven)
        change = (point - x).dot(model.Jt)
        return norm((yield point) - r - change), change

    miss, _ = yield from miss_of(-model.offsets)
    rounding = EPS * (math.sqrt(cost) + norm(x * model.slopes))
    errors = (miss + rounding) / abs(model.offsets)
    # A faint column matters only as far as it could tilt the cost.
    if not (
        errors < Proof.ERROR * np.maximum(model.slopes, math.sqrt(cost) / units)
    ).all():
        return False
    if end.ending is Ending.MINIMUM and not _is_resolved(end, errors):
        return False
    if not end.was_straight:
        miss, change = yield from miss_of(Proof.LONG * units)
        if not miss < Miss.STRAIGHT * norm(change):
            return False
    yield Linearisation(model.gram, errors, end.onward)
    return True


def _is_resolved(end: End, errors: Vector) -> bool:
    """Whether the errors leave no direction unknown, but that of an idle variable."""
    gram = end.model.gram / errors / errors[:, None]
    gram.ravel()[:: errors.size + 1] += 2 * Proof.RESOLVED**2 * is_idle(end)
    return bool(np.isfinite(gram).all() and eigh(gram)[0][0] > Proof.RESOLVED**2)


def is_idle(end: End) -> Mask:
    """Return the variables that have no effect, as on a plateau."""
    least = Proof.DEAD * math.sqrt(end.point.cost)
    return end.model.slopes * end.region.sizes <= least


def is_lost(end: End) -> bool:
    """Whether a fit has lost more than one variable that the search itself led away.

    That one has run out along an asymptote, or acts through its square and is now 0.
    """
    idle = is_idle(end)
    had_effect = end.first_effects > Proof.DEAD * math.sqrt(end.point.cost)
    return bool(np.count_nonzero(idle) > np.count_nonzero(had_effect[idle][:1]))


def may_be_saddle(task: Task[Vector], end: End) -> bool:
    """Whether a variable has not moved, or two have moved alike."""
    if end.is_root(task.tol):
        return False
    is_free = ~task.box.touches(end.point.x)
    moves, least = end.point.x - task.x0, Proof.STILL * end.region.units
    return bool(may_be_symmetric(moves[is_free], least[is_free]).any())
