"""Rounds of a survey and a descent, until one gains nothing; then the verdict.

The last round starts at the best point, so the verdict rests on a fresh Jacobian there.
"""

import math

import numpy as np

from pyport.methods.differences import differences
from pyport.methods.gauss_newton.descent import FIRST_RADIUS, Descent
from pyport.methods.gauss_newton.model import SecondOrder
from pyport.methods.gauss_newton.noise import measure_noise
from pyport.methods.gauss_newton.site import Point, Site, norm
from pyport.methods.gauss_newton.survey import fit_sizes, spacings, survey
from pyport.methods.protocol import Matrix, Search, Status

_REOPEN = (
    1e-3  # the least radius after a survey, since a stale model may have shrunk it
)
_RESTART = 0.3
_PATIENCE = 3  # rounds without gain that show the noise floor
_WIDEN = 2.0  # each of which looks this much further than the last
_SURPRISE = (
    10.0  # a round that assumed this much less noise than there is proves nothing
)
# The share of the cost that one variable may still promise at a stationary point:
_CERTAIN = 1e-12  # so little that noise cannot have shaped the slopes
_STATIONARY = 1e-4  # once steps of every length have failed to gain it
_SIG = 1.0
_CRAWL = 1e-5
_RECENTRE = 1
_MAXW = 1.0


def converge(site: Site) -> Search:
    """Search from the site's best point to a local minimum."""
    descent = Descent(site)
    centre, stencil, idle, is_spent = site.best, None, 0, False
    while centre.misfit:
        before, old = site.best, stencil
        stencil = yield from survey(site, centre, _WIDEN ** max(idle - 1, 0))
        if old is None or idle:
            yield from fit_sizes(site, stencil)
        else:
            stencil.inherit(old, site.sizes)
        slopes = stencil.changes[: stencil.n] / stencil.offsets.diagonal()[:, None]
        promise = _promise(site, centre, slopes)
        if is_spent and promise > _STATIONARY and not idle:
            descent.second_order = SecondOrder(centre)
        one_step = site.task.has_derivative or (old is None and not site.slopes.all())
        try:
            is_spent = yield from descent.run(stencil, one_step)
        except (
            np.linalg.LinAlgError
        ):  # the points have collapsed, or the model overflowed
            is_spent = True
            descent.second_order = SecondOrder(centre)
        centre = site.best
        if is_spent:
            descent.reopen(_RESTART if site.is_noisy else _REOPEN)
        if not centre.misfit or _has_gained(site, before, stencil.centre, promise):
            idle = 0
            continue
        if promise <= _CERTAIN and not site.is_noisy:
            break
        assumed = site.noise(centre)
        yield from measure_noise(site, centre, spacings(site, centre))
        is_surprise = site.noise(centre) > _SURPRISE * assumed
        idle = 1 if is_surprise else idle + 1
        if not is_surprise and (idle >= _PATIENCE or not site.is_noisy):
            return (yield from _verdict(site, promise))
        descent = Descent(site)
        if _RECENTRE:
            # The best of many noisy values is a lucky one, which no step could match.
            again = yield from site.evaluate(centre.x)
            centre = again if again.misfit < math.inf else centre
    return Status.CONVERGED


def _has_gained(site: Site, before: Point, after: Point, promise: float) -> bool:
    gain = before.gain_at(after)
    return (
        before.misfit - after.misfit > _SIG * site.noise(after)
        and gain > _CRAWL * promise
        and not site.is_within_tol(after, after.x - before.x, gain)
    )


def _promise(site: Site, centre: Point, slopes: Matrix) -> float:
    """Return the largest share of the cost that moving one variable seems to gain."""
    x, r, misfit = centre
    gradient = slopes.dot(r / misfit) / misfit
    curvature = np.vecdot(slopes, slopes) / misfit / misfit
    room = np.where(gradient > 0, x - site.box.lower, site.box.upper - x)
    fall = np.abs(gradient)
    move = np.fmin(fall / curvature, np.minimum(room, site.sizes))
    return float((move * (2 * fall - move * curvature)).max())


def _verdict(site: Site, promise: float) -> Search:
    best, tol = site.best, site.task.tol
    magnitudes = np.maximum(np.abs(best.x), tol * site.sizes)
    if best.misfit <= tol * min(norm(site.slopes * magnitudes), site.start.misfit):
        return Status.CONVERGED  # a root
    # Slopes are only known to about the square root of the noise.
    allowed = max(_STATIONARY, 10 * math.sqrt(site.noise(best) / best.misfit), tol)
    if promise > allowed:
        # One-sided chords promise too much where a column of the Jacobian vanishes.
        steps = spacings(site, best)
        jacobian = yield from differences(best.x, best.r, steps, site.box, central=True)
        if _promise(site, best, jacobian.T) > allowed:
            return Status.STALLED
    return Status.NOISE_FLOOR if site.is_noisy else Status.CONVERGED
