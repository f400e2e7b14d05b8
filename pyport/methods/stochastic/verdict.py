"""Whether the data at the end of the budget show a way down."""

import math

import numpy as np

from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Reason, Status, Vector
from pyport.methods.stochastic.constants import Step
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.step import cautious_step
from pyport.methods.stochastic.surface import Surface

_MORE_CALLS = "More calls would place the minimum more exactly."
_USE_AUTO = (
    "The function shows no noise, so method='auto' would do better in fewer calls."
)
NO_WAY_DOWN = Reason(Status.NOISE_FLOOR, "The model shows no way down.", _MORE_CALLS)
STILL_DESCENDING = Reason(Status.MAX_EVALS, "The mean was still falling.")
ONLY_NOISE = Reason(Status.MAX_EVALS, "The noise hides every change near this x.")
NO_MODEL = Reason(Status.MAX_EVALS, "The calls do not determine a model.")
NOISY_CONSTRAINTS = Reason(
    Status.STALLED,
    "The constraints differ between two calls at one x, and this method needs exact ones.",
    "Fix their seed, or add them to the objective as a penalty.",
)


def judge(surface: Surface, region: Region, planes: Planes, earlier: Vector) -> Reason:
    """Judge the region's centre, which was at `earlier` some stages ago."""
    n, sites = earlier.size, surface.model.offsets
    if len(sites) <= 2 * n:
        return NO_MODEL
    step, _ = cautious_step(surface, planes, n)
    moves = np.array([step, region.offsets(earlier)])
    changes, errors = surface.changes(moves)
    # Noise alone lets a step gain χ/2 standard errors, where χ has n degrees of freedom.
    is_real = changes * [-1, 1] > (math.sqrt(n) + Step.SIGNIFICANT) / 2 * errors
    is_long = (abs(moves @ region.axes.T) > region.resolution).any(axis=1)
    if (is_real & is_long).any():
        return STILL_DESCENDING
    changes, errors = surface.changes(sites)
    return (
        NO_WAY_DOWN if (abs(changes) > Step.SIGNIFICANT * errors).any() else ONLY_NOISE
    )


def without_noise(reason: Reason) -> Reason:
    """Return the verdict on a function whose calls repeat exactly."""
    if reason is NO_MODEL:
        return reason
    # If only rounding hides the changes, this is as near the minimum as can be.
    return (NO_WAY_DOWN if reason is ONLY_NOISE else reason)._replace(remedy=_USE_AUTO)
