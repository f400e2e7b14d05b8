"""The numbers in the picture of a fit: its data beside its model, point by point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.counts import Counts
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import Points, read_points
from pyport.fitting.orthogonal.curve import OrthogonalCurve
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
    result: Fit, model: Callable[..., Any], x: Any, y: Any, sigma: Any, sigma_x: Any
) -> Comparison:
    is_counts = isinstance(result._criterion, Counts)
    points = read_points(x, y, sigma, "omit", sigma_x=sigma_x, are_counts=is_counts)
    fitted = Curve(model, None, points, False).values(result.params).copy()
    if is_counts:
        label, parts = "±√deviance", [_counts(result, points, fitted, sigma)]
    elif points.sigma_x is not None:
        label, parts = "distance/σ", [_distances(result, model, points)]
    else:
        label = "y − fit" if sigma is None else "(y − fit)/σ"
        parts = _differences(points, fitted, has_errors=sigma is not None)
    observed = as_real_or_complex(unmasked(y), "y").ravel()
    return Comparison(points, observed, fitted, parts, label)


def _differences(points: Points, fitted: Any, has_errors: bool) -> list[Part]:
    takes: dict[str, Any] = {"": np.real}
    if points.is_complex:
        takes = {"real": np.real, "imaginary": np.imag}
    deviations = points.sigma.deviations.reshape(len(takes), -1)
    with np.errstate(all="ignore"):
        misses = points.y.ravel() - fitted
        return [
            Part(name, take, errors if has_errors else None, take(misses) / errors)
            for (name, take), errors in zip(takes.items(), deviations, strict=True)
        ]


def _counts(result: Fit, points: Points, fitted: Vector, sigma: Any) -> Part:
    counts = points.y.ravel()
    # The fit holds the weight of an event if all bins share one: 1 for plain counts.
    weights: Any = result._uncertainty.assumed.sigma
    if weights is not None:
        errors = np.sqrt(weights * abs(counts))
    elif sigma is not None:
        weights, errors = poisson.typical_weights(points), points.sigma.deviations
    else:
        raise ValueError("these counts are weighted, so give the sigma of their fit")
    with np.errstate(all="ignore"):
        deviances = poisson.residuals(fitted / weights, counts / weights)
    return Part("", np.real, errors, -deviances)


def _distances(result: Fit, model: Callable[..., Any], points: Points) -> Part:
    distances = np.full(points.y.size, np.nan)
    curve = OrthogonalCurve(model, None, points)
    distances[~points.is_dropped] = -curve.residuals(result.params)
    return Part("", np.real, points.sigma.deviations, distances)


def unmasked(values: Any) -> Any:
    return values.data if np.ma.isMaskedArray(values) else values
