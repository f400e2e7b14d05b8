"""The errors of a likelihood that has noise, kinks, a wall or a flat direction.

The differences are about one standard error long. A direction may be far from a
parabola even so. The parameters that have a share in it are marked as undetermined, and
their profiles then decide.
"""

import math

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.information import Differences, Parabola
from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.protocol import Matrix, Point, Steps, Vector

_RISE_OVER_NOISE = 30  # in noise, a difference raises χ² by so many deviations
_MAX_HESSIANS = 3
_SETTLED = 1.3  # the axes stand if no curvature differs by this factor from theirs
# At three times the length, a parabola rises 9 times as much and a kink 3 times. The
# lower side rises less on an asymptote, and far more across a curved, level valley.
_FURTHER, _LEAST_GROWTH, _MOST_GROWTH = 3, 1.5, 25


def long_length(noise: float) -> float:
    """Return the length of the differences in standard errors, for this noise in χ²."""
    return math.sqrt(max(1.0, _RISE_OVER_NOISE * noise))


def rough_sensitivity(
    end: Point, differences: Differences
) -> Steps[tuple[Sensitivity, Matrix]]:
    """Return the sensitivity, and a root of the information that has full rank."""
    axes, box, width = differences.first_axes, differences.box, differences.width
    for _ in range(_MAX_HESSIANS):
        centre, found, lengths = yield from differences.diagonal(end, axes)
        found = yield from differences.completed(centre, found, lengths)
        # A direction counts as flat if χ² fails there, or if no axes can be found.
        gradient, information = map(np.nan_to_num, (found.gradient, found.information))
        found = found._replace(gradient=gradient, information=information).about(end.x)
        if not (principal := differences.principal(found)):
            found = Parabola(end.x, axes, 0 * gradient, 0 * information)
            break
        curvatures = np.linalg.eigvalsh(found.with_bounds(box))
        found, axes = principal, principal.axes
        if 1 / _SETTLED < curvatures[0] <= curvatures[-1] < _SETTLED:
            break

    def lower_rise(move: Vector) -> Steps[float]:
        """Return NaN if the bounds are in the way on both sides."""
        places = [x for x in (end.x + move, end.x - move) if (x == box.clip(x)).all()]
        points = yield from evaluate_all(places, width)
        lowest = min((point.f for point in points), default=math.nan)
        return (lowest - end.f) / differences.errordef

    moves = differences.length * np.vstack([axes, _FURTHER * axes])
    near, far = np.reshape(
        (yield from together(map(lower_rise, moves), width)), (2, -1)
    )
    expected = differences.length**2 * found.with_bounds(box).diagonal()
    is_doubtful = (far < _LEAST_GROWTH * expected) | (far > _MOST_GROWTH * near)
    return found.sensitivity(box, is_doubtful), found.to_axes
