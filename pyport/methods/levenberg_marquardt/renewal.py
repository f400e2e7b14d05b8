"""A new start for a model in which a component has died, or two have merged. Ours.

Some variables are then weak: the others can make up for them. Each is tried at other
values. That changes the residuals by some vector d, which the component's height could
then scale, so the trial is worth what the residuals have in common with the part of d
that the Jacobian cannot give. One call thus judges a start without a search from it.
"""

import math
from itertools import starmap

import numpy as np

from pyport.methods.common.algebra import EPS, inverse, least_norm, norm
from pyport.methods.common.compose import together
from pyport.methods.levenberg_marquardt.constants import Renewal
from pyport.methods.levenberg_marquardt.iteration import End
from pyport.methods.levenberg_marquardt.model import Model
from pyport.methods.protocol import Mask, Steps, Task, Vector


def weak_variables(end: End) -> Mask:
    """Return the variables whose whole unit costs nothing, if the others make up."""
    hessian = end.model.cost(end.region.units).S
    assert hessian is not None
    diagonal = hessian.ravel()[:: len(hessian) + 1]
    rounding = 100 * EPS * diagonal  # a cost that this hides counts as none
    diagonal += Renewal.WEAK**2 + rounding
    try:
        return inverse(hessian).diagonal() * (Renewal.WEAK + 10 * rounding) > 1
    except np.linalg.LinAlgError:  # at a root, or where a difference failed
        return np.zeros(len(hessian), dtype=bool)


def renewed_start(task: Task[Vector], end: End, is_weak: Mask) -> Steps[Vector | None]:
    """Return the end of a search with its weak variables renewed, if that promises."""
    (x, r, cost), slopes = end.model.centre, end.model.slopes
    columns = end.model.Jt[slopes > 0] / slopes[slopes > 0, None]
    _, strengths, basis = np.linalg.svd(columns, full_matrices=False)
    basis = basis[strengths > Renewal.DISTINCT]
    least = Renewal.DISTINCT * math.sqrt(cost)
    is_height = is_weak & (slopes * end.region.units > least)  # until one bends
    # Where none has a height's effect, the component is gone, and all begin again.
    is_gone = not is_height.any()
    base = np.where(is_weak & is_gone, task.x0, x)
    axes = np.flatnonzero(is_weak).tolist()

    def worth_of(axis: int, value: float) -> Steps[float]:
        change = (yield _with(base, axis, value)) - r
        new = change - basis.dot(change).dot(basis)
        if not norm(new) > Renewal.DISTINCT * max(
            norm(change), Renewal.DISTINCT * least
        ):
            return 0.0
        is_height[axis] = False
        fall = -new.dot(r) / norm(new) / math.sqrt(cost)
        # A lone variable has no height to turn its change round.
        return float(fall * (fall if len(axes) > 1 else abs(fall)))

    trials = [(i, value) for i in axes for value in _other_values(task, base, i)]
    worths = yield from together(starmap(worth_of, trials), task.batch)
    if not (most := max(worths)) > min(Renewal.LUCK / r.size, Renewal.SURE):
        return None
    choice = trials[worths.index(most)]
    return task.box.clip(_with(_evened(base, end.model, is_height), *choice))


def _other_values(task: Task[Vector], x: Vector, axis: int) -> list[float]:
    values = [x[axis] * factor for factor in Renewal.OF_VALUE]
    values += [task.x0[axis] * factor for factor in Renewal.OF_START]
    inside = np.clip(values, task.box.lower[axis], task.box.upper[axis])
    return list(dict.fromkeys(inside.tolist()))


def _evened(x: Vector, model: Model, is_height: Mask) -> Vector:
    """Return x with the least heights that do the same: merged ones are often huge."""
    x = x.copy()
    if is_height.any():
        columns, slopes = model.Jt[is_height], model.slopes[is_height]
        signal = x[is_height].dot(columns)
        x[is_height] = least_norm(columns.T / slopes, signal, Renewal.MERGED) / slopes
    return x


def _with(x: Vector, axis: int, value: float) -> Vector:
    x = x.copy()
    x[axis] = value
    return x
