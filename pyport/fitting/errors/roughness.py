"""Whether a model is too rough for its local Jacobian, and the errors if it is.

The local Jacobian, from `jacobian.py`, takes the shortest steps that give accurate
columns. It stands if it gives the errors to two digits, and so it does for every smooth
model. Otherwise `secants.py` measures the sensitivity on the scale of the errors.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, sensitivity_from_root
from pyport.fitting.errors.jacobian import Jacobian
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.secants import measure_secants
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Mask, Matrix, Steps, Task, Vector, note

# A smooth model in double precision has columns with a smaller relative error.
_SMOOTH_ERROR = 1e-6
# The errors have two digits if the singular values of J exceed this, after each column
# is divided by the bound on its error.
_MIN_SINGULAR_VALUE = 30
# A decrease is real if it exceeds so many standard deviations of the noise.
NOISE_MARGIN = 3
_NOISE_UNCERTAINTY = 2.5  # the search can measure the noise too low by this factor
_KINK = 0.01  # a slope that changes by this share of itself within a difference
_OVER_ROUNDING = 100  # a change counts if it is so many times its rounding error


class Roughness(NamedTuple):
    """How to difference a rough model."""

    root: Matrix  # R, with RᵀR = JᵀJ at the minimum
    change: float  # the norm by which a secant should change the residuals
    noise: float  # the norm of the noise in the residuals; 0 for kinks and jumps


class Linearisation(NamedTuple):
    """The linear model of the residuals at the end of a search."""

    sensitivity: Sensitivity
    step: Vector  # the Gauss-Newton step
    roughness: Roughness | None = None
    # The length of the secants that gave the sensitivity, in standard errors; 0 if it
    # is the local one.
    secant_length: float = 0.0
    distances: Vector | float = 0.0  # see `Secants`; 0 where unknown


def local_roughness(
    jacobian: Jacobian, sensitivity: Sensitivity, end: Task[Vector], scale: float
) -> Roughness | None:
    """Return the noise that the least accurate column shows, and that column's step."""
    slopes = norm(jacobian.matrix, axis=0)
    errors = jacobian.errors * (slopes > 0)
    noise, root = _measured_noise(jacobian, end), sensitivity.gram_factor
    if not errors.max() > _SMOOTH_ERROR:
        return Roughness(root, scale, noise) if noise else None
    change = (slopes * jacobian.steps)[np.argmax(errors)]
    return Roughness(root, min(change, scale), max(noise, errors.max() * change))


def allowing_for_roughness(
    local: Linearisation,
    jacobian: Jacobian,
    end: Task[Vector],
    scale: float,
    sizes: Vector,
    data_size: float,
) -> Steps[Linearisation]:
    """Return the linear model that holds over a standard error.

    `scale` is the factor on the errors, and `end.noise` what the search has measured.
    """
    sensitivity, slopes = local.sensitivity, norm(jacobian.matrix, axis=0)
    is_inexact: Mask = np.broadcast_to(jacobian.errors, slopes.size) > _SMOOTH_ERROR
    noise = _measured_noise(jacobian, end)
    undetermined = Uncertainty(end.box, sensitivity, scale).undetermined
    is_accurate = (sensitivity.strengths > _MIN_SINGULAR_VALUE).all()
    # A kink gives exact central differences, but seems a very sharp bend.
    is_kinked = np.greater(jacobian.nonlinearity * jacobian.steps, _KINK)
    is_bent = undetermined & is_kinked
    is_doubtful = undetermined.any() or not is_accurate
    if not (is_doubtful and (is_inexact | is_bent).any() and scale < math.inf):
        return local

    yield note("errors", "the model may be rough, so longer steps are taken")
    rounding = _OVER_ROUNDING * EPS * data_size
    unit = max(scale, _OVER_ROUNDING * rounding)
    secants = yield from measure_secants(
        end.start, end.box, unit, slopes, sizes, rounding
    )
    wide = replace(secants.sensitivity, bends=jacobian.nonlinearity * ~is_kinked)
    has_cleared = is_bent.any() and (undetermined & ~wide.undetermined).any()
    determines_more = has_cleared or wide.rank > sensitivity.rank
    if is_accurate and not determines_more:
        if secants.distances[slopes == 0].any():  # the model jumps
            local = local._replace(roughness=Roughness(wide.gram_factor, unit, noise))
        return local._replace(distances=secants.distances)
    if is_inexact.all():
        # The secants show rounding that the search can miss, but include curvature.
        most = _NOISE_UNCERTAINTY * noise or math.inf
        noise = min(max(noise, secants.least_error), most)
    roughness = Roughness(wide.gram_factor, secants.change, noise)
    if noise:
        wide = _widened_along(wide, secants.step / unit)
    return Linearisation(
        wide, secants.step, roughness, secants.change / unit, secants.distances
    )


def _measured_noise(jacobian: Jacobian, end: Task[Vector]) -> float:
    """Return the norm of the noise that the search has measured.

    Noise would spare no differenced column. If one is exact, the search has met jumps.
    """
    is_exact = (jacobian.errors <= _SMOOTH_ERROR) & (jacobian.steps > 0)
    return 0.0 if np.any(is_exact) else end.noise * math.sqrt(end.value.size)


def _widened_along(sensitivity: Sensitivity, step: Vector) -> Sensitivity:
    """Return the sensitivity whose covariance is larger by step·stepᵀ.

    In noise, the lowest point that was seen misses the minimum by about the
    Gauss-Newton step, and that adds to its error.
    """
    root = sensitivity.gram_factor
    z = root @ step
    length = math.hypot(1, norm(z))
    root = root - np.outer(z, z @ root) / (length * (length + 1))  # (I + zzᵀ)^(−½)·R
    widened = sensitivity_from_root(root, sensitivity.undetermined)
    return replace(widened, bends=sensitivity.bends)
