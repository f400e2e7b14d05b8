"""Newton steps on a likelihood, until one Hessian holds at their end.

A Hessian holds if differences along its principal axes, at the new point, give its
curvatures again, and so do differences half as long. Noise, kinks, walls and level
valleys all fail that test. The last steps leave far less than 0.001 standard errors.
"""

import numpy as np

from pyport.fitting.errors.information import LEAST_CURVATURE, Differences, Parabola
from pyport.fitting.errors.likelihood_descent import bounded_step, descend
from pyport.methods.common.compose import intercept
from pyport.methods.common.trust_region import Quadratic
from pyport.methods.protocol import Archive, Box, Steps, Task

NEAR = 1e-3  # a step that gains less χ² has all but reached the minimum
_MAX_HESSIANS = 4
_AGREEMENT = 0.02  # between the curvatures that two sets of differences give
_RADIUS = 10.0  # of a step, in standard errors


def newton(task: Task[float], differences: Differences) -> Steps[Parabola | None]:
    """Return the parabola along its principal axes, or None if none holds."""
    lowest = Archive(task.start)
    return intercept(_iterate(task, differences, lowest), lowest.evaluate)


def _iterate(
    task: Task[float], differences: Differences, lowest: Archive
) -> Steps[Parabola | None]:
    axes, expected, box = differences.first_axes, None, task.box
    for _ in range(_MAX_HESSIANS):
        start = lowest.best
        centre, found, lengths = yield from differences.diagonal(start, axes)
        if not np.isfinite(found.information).all():
            return None
        holds = expected is not None and _agree(found, expected, box)
        if expected is not None and holds:
            half = yield from differences.diagonal_at(centre, axes, lengths / 2)
            if not _agree(half, _with_diagonal(expected, found), box):
                return None
            found = _with_diagonal(expected, _extrapolated(found, half))
        else:
            found = yield from differences.completed(centre, found, lengths)
        if not (principal := differences.principal(found.about(start.x))):
            return None
        found = principal
        model = Quadratic(found.gradient, 2 * found.information)
        s, x = bounded_step(model, found.x, found.axes, box, _RADIUS)
        yield x
        if model.reduction(s) > NEAR:
            end, unit = task.starting_at(lowest.best), differences.errordef
            yield from descend(end, found.to_axes, unit, NEAR * unit)
        elif holds:
            return found
        axes, expected = found.axes, found.about(lowest.best.x)
    return None


def _agree(found: Parabola, expected: Parabola, box: Box) -> bool:
    """Whether the two have nearly the same curvature along each axis."""
    misses = abs(found.information - expected.information).diagonal()
    curvatures = np.maximum(abs(expected.with_bounds(box).diagonal()), LEAST_CURVATURE)
    return bool((misses < _AGREEMENT * curvatures).all())


def _with_diagonal(whole: Parabola, diagonal: Parabola) -> Parabola:
    """Return the second, with the mixed terms of the first."""
    mixed = whole.information - np.diag(whole.information.diagonal())
    return diagonal._replace(information=diagonal.information + mixed)


def _extrapolated(long: Parabola, half: Parabola) -> Parabola:
    """Remove the error that grows as the square of a difference (Richardson)."""
    gradient = (4 * half.gradient - long.gradient) / 3
    information = (4 * half.information - long.information) / 3
    return half._replace(gradient=gradient, information=information)
