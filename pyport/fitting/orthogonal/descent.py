"""Newton's method for the foot of each point's perpendicular, for all points at once.

With the shift u = δ/σₓ and the misfit g = (f − y)/σ, it minimises |u|² + g². The slopes
s and the second derivatives of g come from central differences. Mixed derivatives are
left out, which only slows the convergence. Each point has its own trust radius, which
closes in on the foot where that is a kink of the model or the edge of its domain.

The result depends on the parameters alone, and not on earlier calls, so that workers
and journals see one function. It must be smooth to rounding, as `fit` differences it.

These functions expect numpy's floating-point warnings to be off.
"""

from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.orthogonal.section import Feet, Section, dots
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Mask, Matrix, Vector

_MAX_ITERATIONS = 100
# The last step is not tried if it lowers r² by less than this fraction. The decrease
# is subtracted as predicted, which leaves an error of its 3/2 power.
_TOLERANCE = 1e-10
# The longest step of a difference after the first, as a fraction of the distance. An
# error in the slope changes the distance only in the second order.
_DIFFERENCE_STEP = 1e-2
_ROUNDING_UNITS = 4  # in the last place, of x and of the model's value
_MIN_CONVEXITY = 0.1  # the least Hessian, as a fraction of that of Gauss-Newton
_SHRINK, _GROW = 0.25, 2.0  # the next radius, over the length of a step


class _Newton(NamedTuple):
    step: Matrix
    squared_distances: Vector  # as predicted after the step
    sides: Vector  # their signs are those of the misfits at the feet


def descend(section: Section, x: Matrix, misfits: Vector) -> Feet:
    """Return the feet that lie downhill of x, where the points have these misfits."""
    everything = np.ones((len(x), 1), bool)
    feet, is_smooth = _descend(section, x, misfits, everything)
    stuck = np.flatnonzero(~is_smooth & np.isfinite(feet.distances))
    if len(x) > 1 and stuck.size:
        # A kink or an edge in one predictor stops the others too, until it is held.
        part, x = section[stuck], feet.x[:, stuck]
        for is_free in [*~np.eye(len(x), dtype=bool)[:, :, None], everything] * 2:
            found, _ = _descend(part, x, part.misfits(x), is_free)
            x = found.x
        for whole, new in zip(feet, found, strict=True):
            whole[..., stuck] = new
    return feet


def _descend(
    section: Section, x: Matrix, g: Vector, is_free: Mask
) -> tuple[Feet, Mask]:
    """Return the feet, and at which of them Newton's method has converged."""
    feet = Feet(np.empty_like(x), np.empty_like(g), np.empty_like(g))
    left: Any = np.arange(g.size)  # the points that are still descending
    radii: Vector = np.full(g.size, np.inf)
    is_smooth, widths = np.zeros(g.size, bool), section.first_steps
    for iterations_left in reversed(range(_MAX_ITERATIONS)):
        u = section.shifts(x)
        grain = _ROUNDING_UNITS * EPS * abs(x) / section.units
        slopes, curvatures = _differences(section, x, g, np.maximum(widths, grain))
        slopes, curvatures = slopes * is_free, curvatures * is_free
        step, predicted, sides = _newton(u, g, slopes, curvatures, is_free)
        squares, stretch = dots(u, u) + g * g, 1 + dots(slopes, slopes)
        noise = _ROUNDING_UNITS * EPS * section.heights + dots(abs(slopes), grain)
        rounding = noise * (noise + 2 * abs(g)) + dots(grain, grain + 2 * abs(u))
        has_converged = squares - predicted <= _TOLERANCE * squares + rounding
        goes_on = ~has_converged & (radii**2 * stretch > _TOLERANCE**2 * squares)
        goes_on &= np.isfinite(predicted) & (iterations_left > 0)

        if not goes_on.all():
            ended = np.flatnonzero(~goes_on)
            r = np.sqrt(np.where(has_converged, predicted, squares))
            r = np.copysign(r, np.where(has_converged, sides, g))
            cosines = np.where(has_converged, 1 / np.sqrt(stretch), g / r)
            places = slice(None) if ended.size == is_smooth.size else left[ended]
            results = x, r, cosines, has_converged
            for whole, new in zip((*feet, is_smooth), results, strict=True):
                whole[..., places] = new.take(ended, -1)
            if not (kept := np.flatnonzero(goes_on)).size:
                break
            section = section[kept]
            left, x, g, step, slopes, squares, radii = (
                a.take(kept, -1) for a in (left, x, g, step, slopes, squares, radii)
            )

        lengths = np.sqrt(dots(step, step))
        step *= np.minimum(radii / lengths, 1.0)
        lengths = np.minimum(lengths, radii)
        x, g, is_lower = _try(section, x, g, step, slopes, squares)
        radii = lengths * np.where(is_lower, _GROW, _SHRINK)
        longest = _DIFFERENCE_STEP * np.sqrt(squares)
        widths = np.minimum(np.minimum(lengths, radii), longest)
    return feet, is_smooth


def _differences(
    section: Section, x: Matrix, g: Vector, widths: Matrix
) -> tuple[Matrix, Matrix]:
    """Return ∂g/∂u and ∂²g/∂u² for each predictor. They are 0 where x is exact."""
    slopes, curvatures = np.empty_like(x), np.empty_like(x)
    for axis, width in enumerate(widths):
        quotients = []
        for sign in 1, -1:
            probe = section.moved(x, axis, sign * width)
            run = (probe[axis] - x[axis]) / section.units[axis]  # as it was rounded
            quotients.append((section.misfits(probe) - g) / run)
        ahead, behind = quotients
        slopes[axis], curvatures[axis] = (ahead + behind) / 2, (ahead - behind) / width
        if (edge := np.flatnonzero(~np.isfinite(slopes[axis]))).size:
            pair = np.nan_to_num([ahead[edge], behind[edge]], posinf=0.0, neginf=0.0)
            slopes[axis, edge], curvatures[axis, edge] = pair.sum(axis=0), 0.0
    return slopes, curvatures


def _newton(
    u: Matrix, g: Vector, s: Matrix, curvatures: Matrix, is_free: Mask
) -> _Newton:
    """Minimise |u + d|² + (g + s·d)² + λ·Σ curvature·d² over the step d.

    λ is the misfit at the foot on the tangent. Where the curve is steep, that is a far
    better estimate of the last misfit than g is. The Hessian is a diagonal plus ssᵀ.
    """
    sides = g - dots(s, u)
    bends = np.maximum(sides / (1 + dots(s, s)) * curvatures, _MIN_CONVEXITY - 1)
    inverses = is_free / (1 + bends)
    towards, along = inverses * u, inverses * s
    misfits = (g - dots(s, towards)) / (1 + dots(s, along))
    step = -towards - misfits * along
    end = u + step
    predicted = dots(end, end) + misfits * misfits + dots(bends * step, step)
    return _Newton(step, np.maximum(predicted, 0.0), sides)


def _try(
    section: Section, x: Matrix, g: Vector, step: Matrix, s: Matrix, squares: Vector
) -> tuple[Matrix, Vector, Mask]:
    """Return x and g, moved for the points that the step brings nearer, and which."""

    def is_nearer(trial: Matrix, misfits: Vector) -> Mask:
        u = section.shifts(trial)
        return dots(u, u) + misfits * misfits < squares

    trial = x + step * section.sigma_x
    misfits = section.misfits(trial)
    if (is_lower := is_nearer(trial, misfits)).all():
        return trial, misfits, is_lower
    # A step along a steep surface leaves it, so a second-order correction goes back.
    # Where the model is not finite, the edge of its domain is most often at 0.
    excess = (misfits - g - dots(s, step)) / (1 + dots(s, s))
    corrected = trial - excess * s * section.sigma_x
    on_edge = np.where(trial * np.sign(x) < 0, 0.0, trial)
    second = np.where(np.isfinite(corrected), corrected, on_edge)
    # A correction that is longer than the step is no longer of the second order.
    is_near = (abs(second - trial) / section.units).max(0) <= abs(step).max(0)
    trial = np.where(is_lower | ~is_near, trial, second)
    is_lower = is_nearer(trial, misfits := section.misfits(trial))
    return np.where(is_lower, trial, x), np.where(is_lower, misfits, g), is_lower
