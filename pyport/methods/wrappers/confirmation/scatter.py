"""The scatter of the values, from enough points to be reported."""

import math

import numpy as np

from pyport.methods.common.noise import scatter_of
from pyport.methods.protocol import Prices, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import Probe
from pyport.methods.wrappers.confirmation.record import Record, Seen

# Uneven, or a ripple could fall into step with them.
_PLACES = np.arange(Probe.SAMPLES) + np.sin(np.arange(Probe.SAMPLES) ** 2) / 3
_PLACES /= _PLACES[-1]


def sample(record: Record, centre: Seen, span: Vector) -> Steps[list[Seen]]:
    """Evaluate a row of points on one side of the centre, clear of any kink there."""
    move = record.box.inward(centre.x, span) - centre.x
    shares = 1 - (1 - Probe.CLEAR_OF_KINK) * _PLACES
    return record.at_each(centre.x + t * move for t in shares.tolist())


def noise_in(record: Record, samples: list[Seen], centre: Seen, scale: Vector) -> float:
    """Return the noise in f, or in one residual, unless it is only rounding."""
    f = np.array([seen.f for seen in samples])
    misses = abs(f - np.median(f))
    # A huge constant is a failed trial, though it may not yet be known as one.
    is_kept = (misses <= Probe.OUTLIER * np.quantile(misses, 0.6)) & (f < math.inf)
    is_kept |= misses <= abs(centre.f)
    if is_kept.mean() < 0.5:
        return 0.0
    is_residual = type(centre.value) is np.ndarray
    values = np.array(
        [s.value if is_residual else priced(s, record.prices) for s in samples]
    )
    values = values[is_kept]
    noise = scatter_of(_PLACES[is_kept], values)
    # Both the values and x are rounded.
    spans = (
        max(1.0, *abs(centre.x / scale)) / abs((samples[0].x - centre.x) / scale).max()
    )
    size = max(abs(values).max(), spans * np.ptp(values, axis=0).max())
    return noise if noise > Probe.ROUNDING * size else 0.0


def priced(seen: Seen, prices: Prices | None) -> float:
    """Return the objective plus the constraints at their prices, for their noise."""
    if prices is None or seen.f == math.inf:
        return seen.f
    return seen.f + float(prices.per_unit @ seen.value.values[1:])


def dent(samples: list[Seen]) -> float:
    """Return how far the values stand above a chord, as they do at no kink."""
    t, f = _PLACES, np.array([seen.f for seen in samples])
    chords = f[:-2] + (f[2:] - f[:-2]) * (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    dents = f[1:-1] - chords
    return float(dents[np.isfinite(dents)].max(initial=0.0))
