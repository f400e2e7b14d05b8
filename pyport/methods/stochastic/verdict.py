"""Whether the data at the end of the budget show a way down."""

import math

import numpy as np

from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Reason, Vector, reasons
from pyport.methods.stochastic.constants import Step
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.step import cautious_step
from pyport.methods.stochastic.surface import Surface

_ROUNDING = 1e-12  # a smaller relative change of the objective is not real
_USE_AUTO = "The function shows no noise, so method='auto' suits it better."


def judge(surface: Surface, region: Region, planes: Planes, earlier: Vector) -> Reason:
    """Judge the region's centre, which was at `earlier` some stages ago."""
    n, sites = earlier.size, surface.model.offsets
    step, _ = cautious_step(surface, planes, n)
    moves = np.array([step, region.offsets(earlier)])
    changes, errors = surface.changes(moves)
    # Noise alone lets a step gain χ/2 standard errors, with n degrees of freedom.
    is_real = changes * [-1, 1] > (math.sqrt(n) + Step.SIGNIFICANT) / 2 * errors
    is_long = (abs(moves @ region.axes.T) > region.resolution).any(axis=1)
    if (is_real & is_long).any():
        return reasons.STILL_DESCENDING
    changes, errors = surface.changes(sites)
    has_shape = (abs(changes) > Step.SIGNIFICANT * errors).any()
    is_level = (abs(changes) <= _ROUNDING * abs(surface.value)).all()
    return reasons.NO_WAY_DOWN if has_shape or is_level else reasons.ONLY_NOISE


def without_noise(reason: Reason) -> Reason:
    """Return the verdict on a function whose calls repeat exactly."""
    reason = reasons.NO_MODEL if reason is reasons.ONLY_NOISE else reason
    return reason._replace(remedy=_USE_AUTO)
