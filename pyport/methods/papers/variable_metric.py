"""The variable-metric method with Fletcher's switch (1970), after the lecture notes.

Search along −Hg. With the step δ and the change γ of the gradient, put a = δᵀγ and
b = γᵀHγ, and update H by the BFGS formula if a > b and by the DFP formula otherwise.
Both give Hγ = δ, so H tends to the inverse Hessian.
"""

import numpy as np

from pyport.methods.papers.gradient import Gradient
from pyport.methods.papers.line_search import Point, armijo_line_search
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import (
    ITERATION,
    InverseHessian,
    Matrix,
    Search,
    Status,
    Steps,
    Vector,
)

_LONGEST_STEP = 10.0  # relative to x: an early H can be wildly too large


def switched_update(h: Matrix, delta: Vector, gamma: Vector) -> Matrix:
    """Return the next H; without positive curvature along δ, the same one."""
    h_gamma = h @ gamma
    a, b = delta @ gamma, gamma @ h_gamma
    if not (0 < a < np.inf and 0 < b < np.inf):
        return h
    terms = [(delta, 1 / a), (h_gamma, -1 / b)]
    if a > b:
        terms.append((delta / a - h_gamma / b, b))
    vectors, weights = map(np.array, zip(*terms, strict=True))
    return h + (vectors.T * weights) @ vectors


def variable_metric(x0: Vector, sizes: StepSizes) -> Search:
    gradient = Gradient(sizes.difference, sizes.has_derivative, sizes.batch)
    point = Point(x0, (yield x0))
    g = yield from gradient(*point)
    h: Matrix | None = None
    while True:
        found = yield from _descend(point, g, h, gradient, sizes)
        if found is not None:
            delta, gamma = found[0].x - point.x, found[1] - g
            point, g = found
            if h is None and delta @ gamma > 0:
                # H = I would assume a scale for f. This one fits the first step.
                h = np.eye(x0.size) * (delta @ delta / (delta @ gamma))
            if h is not None:
                h = switched_update(h, delta, gamma)
                yield InverseHessian(h)
            yield ITERATION
        elif gradient.refine():
            g = yield from gradient(*point)
        else:
            return Status.CONVERGED


def _descend(
    point: Point, g: Vector, h: Matrix | None, gradient: Gradient, sizes: StepSizes
) -> Steps[tuple[Point, Vector] | None]:
    """Search along −Hg, or along −g where there is no H or it does not point down."""
    d = None if h is None else -h @ g
    if d is None or not g @ d < 0:
        d = -sizes.step * g / np.abs(g).max()
    size, longest = max(1.0, np.abs(point.x).max()), np.abs(d).max()
    if not 0 < longest < np.inf:
        return None
    d = d * min(1.0, _LONGEST_STEP * size / longest)
    shortest = sizes.tol * size / np.abs(d).max()
    return (yield from armijo_line_search(point, g, d, gradient, shortest))
