"""The numbers in the picture of a fit: its data beside its model, point by point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.counts import Counts
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import Points, read_points
from pyport.fitting.residuals import Curve
from pyport.fitting.result import Fit
from pyport.methods.protocol import Vector


class Part(NamedTuple):
    """Real data, or one part of complex data. Each array is flat, as y is."""

    name: str
    of: Callable[[Any], Any]  # takes this part of any values
    errors: Vector | None
    residuals: Vector


@dataclass(frozen=True, eq=False)
class Comparison:
    points: Points
    observed: Any  # flat, with the values that were given for dropped points
    fitted: Any  # flat
    parts: list[Part]
    residual_label: str


def compare(
    result: Fit, model: Callable[..., Any], x: Any, y: Any, sigma: Any
) -> Comparison:
    is_counts = isinstance(result._criterion, Counts)
    points = read_points(x, y, sigma, "omit", are_counts=is_counts)
    fitted = Curve(model, None, points, False).values(result.params).copy()
    takes: dict[str, Any] = {"": np.real}
    if points.is_complex:
        takes = {"real": np.real, "imaginary": np.imag}
    deviations = points.sigma.deviations.reshape(len(takes), -1)
    parts = []
    for (name, take), errors in zip(takes.items(), deviations, strict=True):
        seen, expected = take(points.y.ravel()), take(fitted)
        with np.errstate(all="ignore"):
            if is_counts and sigma is not None:
                weights = poisson.typical_weights(points)
                misses = -poisson.residuals(expected / weights, seen / weights)
            elif is_counts:
                errors, misses = np.sqrt(seen), -poisson.residuals(expected, seen)
            else:
                misses = (seen - expected) / errors
        has_errors = is_counts or sigma is not None
        parts.append(Part(name, take, errors if has_errors else None, misses))
    label = "y − fit" if sigma is None else "(y − fit)/σ"
    observed = as_real_or_complex(unmasked(y), "y").ravel()
    return Comparison(
        points, observed, fitted, parts, "±√deviance" if is_counts else label
    )


def unmasked(values: Any) -> Any:
    return values.data if np.ma.isMaskedArray(values) else values
