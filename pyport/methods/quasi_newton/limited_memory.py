"""For many variables: limited-memory BFGS (Nocedal, Math. Comp. 35, 1980).

It rescales its metric at every step, and takes up many bounds at once by projecting the
line search on to the box. So it needs far fewer gradients than a dense variable metric
when there are hundreds of variables. It gives no verdict.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from pyport.methods.common.differences import Gradient
from pyport.methods.common.line_search import Point, backtracking
from pyport.methods.common.scale import STEP
from pyport.methods.protocol import ITERATION, Handover, Steps, Task, Vector

_MEMORY = 30  # pairs; an evaluation costs far more than their arithmetic
_DIFFERENCE, _NOISY_DIFFERENCE = 2e-8, 3e-2  # about the root of the values' error


def limited_memory(task: Task[float], scale: Vector) -> Steps[None]:
    """Descend until no step along the projected direction gains."""
    yield Handover("limited-memory-bfgs")
    point, box, is_noisy = Point(task.x0, task.value), task.box, task.noise > 0
    step = _NOISY_DIFFERENCE if is_noisy else _DIFFERENCE
    gradient = Gradient(step, task.has_derivative, scale, box, is_central=is_noisy)
    pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_MEMORY)
    g = yield from gradient(*point)
    while True:
        x = point.x
        units = scale * ~box.blocks(x, g)
        free = [(s / scale * (units > 0), y * units) for s, y in pairs]
        d = -units * _times_inverse_hessian(g * units, free)
        shortest = task.tol / abs(d / scale).max() if np.isfinite(d).all() else 1.0
        if found := (yield from backtracking(point, g, d, gradient, shortest)):
            pairs.append((found[0].x - x, found[1] - g))
            point, g = found
            yield ITERATION
        elif gradient.refine():
            g = yield from gradient(*point)
        else:
            return


def _times_inverse_hessian(g: Vector, pairs: Sequence[tuple[Vector, Vector]]) -> Vector:
    """The two-loop recursion, over the steps s and gradient changes y that curve up."""
    curved = [(s, y, sy) for s, y in pairs if (sy := s @ y) > 0]
    if not curved:
        return STEP * (g / abs(g).max())
    shares = []
    for s, y, sy in reversed(curved):
        shares.append(s @ g / sy)
        g = g - shares[-1] * y
    _, y, sy = curved[-1]
    d = g * (sy / (y @ y))
    for (s, y, sy), share in zip(curved, reversed(shares), strict=True):
        d += (share - y @ d / sy) * s
    return d
