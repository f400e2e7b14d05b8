"""A new start for a model in which a component has died, or two have merged. Ours.

Some variables are then weak: the others can make up for them. Each is tried at other
values. That changes the residuals by some vector d, which the component's amplitude
could then scale. So the decrease that the trial promises is the squared cosine between
r and the part of d that the Jacobian cannot give. One call thus judges a start, without
a search from it.
"""

from __future__ import annotations

import math
from itertools import starmap

import numpy as np

from pyport.methods.common.algebra import EPS, inverse, least_norm
from pyport.methods.common.compose import together
from pyport.methods.common.ordered_sums import norm
from pyport.methods.least_squares.differenced.model import model_of_cost
from pyport.methods.least_squares.differenced.outcome import DifferencedOutcome
from pyport.methods.protocol import Jacobian, Mask, Steps, Task, Vector

_WEAK = 1e-5  # a whole unit of a weak variable raises the cost by less than this share
_OF_VALUE = (
    0.1,
    0.3,
    3.0,
    10.0,
)  # such a variable is tried at these multiples of itself,
_OF_START = 0.1, 1.0, 10.0  # and of its start
_RESOLVED = 1e-4  # a smaller part of a change, or of the Jacobian, is only its error
# A trial must promise 10 times the 1/m that fitting noise would give, or else a fifth.
_ABOVE_NOISE, _SURE_DECREASE = 10, 0.2
_MERGED = 1e-2  # two amplitudes whose columns are within this angle count as one


def weak_variables(end: DifferencedOutcome) -> Mask:
    """Return the variables that can move a unit for nothing, if the others follow."""
    hessian = model_of_cost(end.jacobian, end.units).S
    assert hessian is not None
    diagonal = hessian.ravel()[:: len(hessian) + 1]
    rounding = 100 * EPS * diagonal  # a cost that this hides counts as none
    diagonal += _WEAK**2 + rounding
    try:
        return inverse(hessian).diagonal() * (_WEAK + 10 * rounding) > 1
    except np.linalg.LinAlgError:  # at a root, or where a difference failed
        return np.zeros(len(hessian), dtype=bool)


def renewed_start(
    task: Task[Vector], end: DifferencedOutcome, is_weak: Mask
) -> Steps[Vector | None]:
    """Return a new start if some trial of a weak variable is promising, and else None.

    That variable takes the value of the best trial. Merged amplitudes are made as small
    as they can be, and the variables of a component that is gone go back to their
    start.
    """
    jacobian = end.jacobian
    (x, cost, r), slopes = jacobian.centre, jacobian.slopes
    columns = jacobian.Jt[slopes > 0] / slopes[slopes > 0, None]
    _, singular_values, basis = np.linalg.svd(columns, full_matrices=False)
    basis = basis[singular_values > _RESOLVED]
    least = _RESOLVED * math.sqrt(cost)
    # A weak variable that has an effect is an amplitude, until a trial shows otherwise.
    is_amplitude = is_weak & (slopes * end.units > least)
    # If there is none, the component is gone, and all its variables begin again.
    base = np.where(is_weak & (not is_amplitude.any()), task.x0, x)
    axes = np.flatnonzero(is_weak).tolist()

    def promised_decrease(axis: int, value: float) -> Steps[float | None]:
        """Return None if the Jacobian can give the whole change."""
        change = (yield _with(base, axis, value)).residuals - r
        new = change - basis.dot(change).dot(basis)
        if not norm(new) > _RESOLVED * max(norm(change), _RESOLVED * least):
            return None
        cosine = -new.dot(r) / norm(new) / math.sqrt(cost)
        # A lone weak variable has no amplitude that could change the sign of d.
        return float(cosine * (cosine if len(axes) > 1 else abs(cosine)))

    trials = [(i, value) for i in axes for value in _other_values(task, base, i)]
    found = yield from together(starmap(promised_decrease, trials), task.batch)
    for (axis, _), decrease in zip(trials, found, strict=True):
        is_amplitude[axis] &= decrease is None  # an amplitude acts linearly
    decreases = [decrease or 0.0 for decrease in found]
    if not (most := max(decreases)) > min(_ABOVE_NOISE / r.size, _SURE_DECREASE):
        return None
    start = _with_least_amplitudes(base, jacobian, is_amplitude)
    return task.box.clip(_with(start, *trials[decreases.index(most)]))


def _other_values(task: Task[Vector], x: Vector, axis: int) -> list[float]:
    values = [x[axis] * factor for factor in _OF_VALUE]
    values += [task.x0[axis] * factor for factor in _OF_START]
    inside = np.clip(values, task.box.lower[axis], task.box.upper[axis])
    return list(dict.fromkeys(inside.tolist()))


def _with_least_amplitudes(x: Vector, jacobian: Jacobian, is_amplitude: Mask) -> Vector:
    """Return x with the least amplitudes of the same effect. Merged ones grow huge."""
    x = x.copy()
    if is_amplitude.any():
        columns, slopes = jacobian.Jt[is_amplitude], jacobian.slopes[is_amplitude]
        signal = x[is_amplitude].dot(columns)
        x[is_amplitude] = least_norm(columns.T / slopes, signal, _MERGED) / slopes
    return x


def _with(x: Vector, axis: int, value: float) -> Vector:
    x = x.copy()
    x[axis] = value
    return x
