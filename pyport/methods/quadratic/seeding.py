"""The first points and the first region of a search that resumes an earlier run."""

from typing import Any

import numpy as np

from pyport.methods.common.algebra import eigh, row_norms
from pyport.methods.protocol import Matrix, Point, Task, Vector

# Stored points must be this far apart, in units of the scales. Closer ones, such as
# those of a finite difference, would show no curvature.
_MIN_SEPARATION = 1e-4
_MIN_AXIS_RATIO = 1e-3  # the region's shortest axis divided by its longest


def stored_points(task: Task[Any], sizes: Vector) -> list[Point]:
    """Return enough stored points near the start to determine a quadratic.

    Returns an empty list if no more than 2n are available.
    """
    if not task.archive:
        return []
    n = sizes.size
    count = max((n + 1) * (n + 2) // 2, 4 * n)
    points = task.archive.nearest(task.x0, count, sizes, _MIN_SEPARATION)
    return points if len(points) > 2 * n else []


def ellipsoid_through(offsets: Matrix) -> Matrix:
    """Return a symmetric matrix that takes the unit ball to the shape of these points.

    The shape is the covariance of their directions, which in a valley lie along it. The
    ellipsoid then passes through the (n + 1)th nearest of them.
    """
    directions = offsets / row_norms(offsets)[:, None]
    variances, vectors = eigh(directions.T @ directions)
    widths = np.sqrt(np.maximum(variances, _MIN_AXIS_RATIO**2 * variances[-1]))
    radius = np.sort(row_norms(offsets @ vectors / widths))[offsets.shape[1]]
    return (vectors * (radius * widths)) @ vectors.T
