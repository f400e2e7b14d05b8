"""Estimates of noise. Each is the standard deviation of one value: f, or one residual.

Over a short enough stretch a smooth function is a polynomial of low degree, so what the
best such polynomial leaves unexplained is noise. Moré and Wild (SIAM J. Sci. Comput.
33, 2011) do this with a table of differences on evenly spaced points.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.methods.common.compose import together
from pyport.methods.common.differences import VALUE, Quantity
from pyport.methods.common.ordered_sums import norm
from pyport.methods.protocol import Matrix, Point, Steps, Vector

# Where a line is sampled. The spacing is uneven, or the rounding errors could lie on a
# polynomial and go unseen.
ABSCISSAE = np.sqrt(np.array([0, 1, 5, 10, 22]) / 22)


def estimate_noise(abscissae: Vector, values: Matrix, degree: int = 2) -> Vector:
    """Return the noise in each column of values, sampled at abscissae from 0 to 1."""
    rises = values - values[0]
    powers = np.vander(2 * abscissae - 1, degree + 1)
    errors = rises - powers @ (np.linalg.pinv(powers) @ rises)
    return np.hypot.reduce(errors) / math.sqrt(len(values) - degree - 1)


def pooled_noise(abscissae: Vector, values: Matrix, degree: int = 2) -> float:
    """Return one estimate for all the columns, or 0 if any value has failed."""
    if not np.isfinite(values - values[0]).all():
        return 0.0
    return _root_mean_square(estimate_noise(abscissae, values, degree))


def noise_along(line: Callable[[float], Steps[Any]], width: int = 1) -> Steps[float]:
    """Evaluate `line(t)` for 0 ≤ t ≤ 1, and return its noise, or 0 if a trial fails.

    Four values leave one degree of freedom beside the parabola. That is enough for a
    vector of residuals, but a scalar gets a fifth.
    """
    count = ABSCISSAE.size if width >= ABSCISSAE.size else ABSCISSAE.size - 1
    values = yield from together(map(line, ABSCISSAE[:count].tolist()), width)
    if count < ABSCISSAE.size and np.size(values[0]) == 1:
        values.append((yield from line(ABSCISSAE.item(-1))))
    return pooled_noise(ABSCISSAE[: len(values)], np.array(values))


def deviation_at(
    x: Vector, expected: float | Vector, of: Quantity = VALUE
) -> Steps[float]:
    """Evaluate x, and return the RMS deviation from `expected`, or inf on failure.

    If `expected` is an earlier value at x, this shows only noise that is random.
    """
    deviation = _root_mean_square(of((yield x)) - expected)
    return deviation if deviation < math.inf else math.inf


def objective_noise(point: Point, noise: float) -> float:
    """Return the noise in the objective: for a sum of squares, 2·|r| times as much."""
    return 2 * noise * point.residual_norm if type(point.value) is np.ndarray else noise


def _root_mean_square(values: Any) -> float:
    """Return the root mean square, even of values too large or small to square."""
    peak = float(np.abs(values).max())
    if not 0 < peak < math.inf:
        return peak
    return peak * norm(np.ravel(values) / peak) / math.sqrt(np.size(values))
