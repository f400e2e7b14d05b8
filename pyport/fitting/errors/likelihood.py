"""The errors of a fit to counts, from the whole Hessian of the deviance.

Where bins are nearly empty the residuals bend too much for JᵀJ to stand for it, and an
empty bin's has no slope at all where the model is 0. So the other bins' JᵀJ only gives
the directions and the lengths, in which the deviance itself is then differenced.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, analyse
from pyport.fitting.errors.hessian import second_differences
from pyport.fitting.errors.jacobian import Differencer
from pyport.fitting.errors.norm import norm
from pyport.fitting.linear import reduce_rows
from pyport.methods.common.algebra import EPS, sum_of_squares
from pyport.methods.common.compose import intercept
from pyport.methods.protocol import Mask, Steps, Task, Vector

LEAST_CURVATURE = 1e-3  # of what JᵀJ gives: less is no bowl, as can happen on a bound


def best_step(noise: Any) -> Any:
    """Return the one, in standard errors, that balances noise and truncation."""
    return noise**0.25


def observed_sensitivity(
    end: Task[Vector], is_filled: Mask, data_size: float, guess: Vector
) -> Steps[Sensitivity | None]:
    """Return that which gives the Hessian, or else JᵀJ, or None if neither is found."""
    size = data_size + norm(end.value)
    differencer = Differencer(end.x0, end.value * is_filled, end.box, size, guess)
    jacobian = yield from _through(differencer.run(), lambda r: r * is_filled)
    if jacobian is None:
        return None
    known, _ = analyse(reduce_rows(jacobian.matrix), jacobian.resolution)
    if known.rank:
        # The best central difference is as good as the noise to the power 2/3.
        lengths = norm(jacobian.matrix, axis=0)
        roughness = np.median(jacobian.resolution[lengths > 0] / lengths[lengths > 0])
        step = best_step(size * max(roughness**1.5, EPS))
        steps = second_differences(
            end.x0, sum_of_squares(end.value), end.box, step * known.spread.T
        )
        hessian = (yield from _through(steps, sum_of_squares)) / (2 * step**2)
        if np.isfinite(hessian).all():
            values, vectors = np.linalg.eigh(hessian)
            if values[0] > LEAST_CURVATURE:
                root = (np.sqrt(values) * vectors).T @ known.root
                known, _ = analyse(root, jacobian.resolution)
    return replace(known, bends=jacobian.bends)


def _through(steps: Steps[Any], change: Callable[[Vector], Any]) -> Steps[Any]:
    def evaluate(x: Vector) -> Steps[Any]:
        return change((yield x))

    return intercept(steps, evaluate)
