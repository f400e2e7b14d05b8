"""A measurement of the noise from enough points for `Result.noise` to report it."""

import math

import numpy as np

from pyport.methods.common.noise import pooled_noise
from pyport.methods.protocol import Point, Steps, Vector
from pyport.methods.verify.knowledge import Knowledge
from pyport.methods.verify.line import lagrangian

SAMPLES = 28  # with so many, an estimate is hardly ever out by a factor of 2
# The places are uneven, or a ripple could fall into step with them.
_PLACES = np.arange(SAMPLES) + np.sin(np.arange(SAMPLES) ** 2) / 3
_PLACES /= _PLACES[-1]
_GAP = 0.1  # the row begins this share of its length from the centre, clear of a kink
_OUTLIER = 1e3  # a sample that deviates this many times more than most is left out
_ROUNDING = 1e-14  # a smaller scatter, relative to the values, is not reported


def sample_row(known: Knowledge, centre: Point, span: Vector) -> Steps[list[Point]]:
    """Evaluate a row of points on one side of the centre, the farthest first."""
    move = known.domain.box.inward(centre.x, span) - centre.x
    shares = 1 - (1 - _GAP) * _PLACES
    return known.at_each(centre.x + t * move for t in shares.tolist())


def noise_in(
    known: Knowledge, row: list[Point], centre: Point, scales: Vector
) -> float | None:
    """Return the noise in the row, or None if curvature or a kink hides it."""
    f = np.array([point.f for point in row])
    deviations = abs(f - np.median(f))
    # A huge constant marks a failed trial, though it may not be known as one yet.
    is_kept = (deviations <= _OUTLIER * np.quantile(deviations, 0.6)) & (f < math.inf)
    is_kept |= deviations <= abs(centre.f)
    if is_kept.mean() < 0.5:
        return 0.0
    if type(centre.value) is np.ndarray:
        values = np.array([point.residuals for point in row])[is_kept]
    else:
        values = np.array([lagrangian(p, known.multipliers) for p in row])[is_kept]
    # What a polynomial of twice the degree removes was curvature, and not noise.
    coarse, noise = (
        pooled_noise(_PLACES[is_kept], values, degree) for degree in (4, 8)
    )
    # Rounding x changes the values in proportion to their change over a move of |x|.
    row_length = abs((row[0].x - centre.x) / scales).max()
    change = (
        np.ptp(values, axis=0).max() * max(1.0, *abs(centre.x / scales)) / row_length
    )
    rounding = _ROUNDING * max(abs(values).max(), change)
    if not noise > rounding:
        return 0.0
    is_kinked = values.ndim == 1 and _concavity(_PLACES[is_kept], values) < noise
    return None if is_kinked or noise < coarse / 3 else noise


def _concavity(t: Vector, f: Vector) -> float:
    """Return the most by which a value lies above the chord between its neighbours.

    Noise makes that large. The kinks around a minimum, which are convex, do not.
    """
    f = f - f[0]
    f = f - np.polyval(np.polyfit(t, f, 2), t)
    chords = f[:-2] + (f[2:] - f[:-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    return float((f[1:-1] - chords).max())
