"""Rounds of a survey and a descent, until they gain nothing; then the verdict.

The last round starts at the best point, so the verdict rests on a fresh Jacobian there.
"""

import math

import numpy as np

from pyport.methods.differences import differences
from pyport.methods.gauss_newton.descent import FIRST_RADIUS, Descent
from pyport.methods.gauss_newton.noise import measure_noise
from pyport.methods.gauss_newton.site import Point, Site, norm
from pyport.methods.gauss_newton.survey import fit_sizes, spacings, survey
from pyport.methods.protocol import Matrix, Search, Status, Steps

_REOPEN = 1e-3  # the least radius of a new round, as a stale model may have shrunk it
_PATIENCE = 4  # rounds without gain that show the noise floor
_HOP = 2.0  # chords: how much further from the best point each of them starts
_SURPRISE = 10.0  # a round that assumed this much too little noise proves nothing

# The promise is the share of the cost that moving one variable seems able to gain.
_CERTAIN = 1e-12  # so little that noise cannot have shaped the slopes
_STATIONARY = 1e-4  # little enough, once steps of every length have failed to gain it
_CRAWL = 1e-5  # a round that gains less than this share of the promise is stuck


def converge(site: Site) -> Search:
    """Search from the site's best point to a local minimum."""
    centre, idle = site.best, 0
    while centre.misfit:
        found = site.best
        promise = yield from _advance(site, centre)
        best = site.best
        if not best.misfit or (promise <= _CERTAIN and not site.is_noisy):
            break
        assumed = site.noise(best)
        yield from measure_noise(site, best, spacings(site, best))
        if site.noise(best) > _SURPRISE * assumed:
            idle = 0
        else:
            idle = 1 if found.misfit - best.misfit > assumed else idle + 1
            if idle == _PATIENCE or not site.is_noisy:
                return (yield from _verdict(site, promise))
        centre = yield from _hop(site, idle)
    return Status.CONVERGED


def _advance(site: Site, centre: Point) -> Steps[float]:
    """Run rounds while they gain, and return the promise of the last one."""
    before, descent = site.best, Descent(site)
    stencil = yield from survey(site, centre)
    yield from fit_sizes(site, stencil)
    promise = _promise(site, centre, stencil.axial_slopes())
    # A variable may be flat only for now, as a rate is while its amplitude is 0.
    one_step = site.task.has_derivative or not site.slopes.all()
    while True:
        is_spent = yield from descent.run(stencil, one_step)
        if not _has_gained(site, before, stencil.centre, promise):
            return promise
        before, old, one_step = site.best, stencil, site.task.has_derivative
        stencil = yield from survey(site, before)
        stencil.inherit(old, site.sizes)
        promise = _promise(site, before, stencil.axial_slopes())
        if is_spent or not one_step:
            descent.reopen(FIRST_RADIUS if site.is_noisy else _REOPEN)
        if is_spent and promise > _STATIONARY:  # the model was wrong to see no more
            descent.forget_curvature()


def _hop(site: Site, idle: int) -> Steps[Point]:
    """Return the centre for another attempt.

    The best of many noisy values is a lucky one that no step could match, so it is
    evaluated again. After that, starting aside may lead out of a shallow dip.
    """
    best = site.best
    if not site.is_noisy:
        return best
    pattern = np.sin((idle + 1) * np.arange(1, best.x.size + 1) ** 2)
    move = _HOP * max(idle - 1, 0) * pattern * spacings(site, best)
    point = yield from site.evaluate(site.box.clip(best.x + move))
    return point if point.misfit < math.inf else best


def _has_gained(site: Site, before: Point, after: Point, promise: float) -> bool:
    """Whether a round has gained enough to call for another."""
    if not site.best.misfit:
        return False
    gain = before.gain_at(after)
    return (
        before.misfit - after.misfit > site.noise(after)
        and gain > _CRAWL * promise
        and not site.is_within_tol(after, after.x - before.x, gain)
    )


def _promise(site: Site, centre: Point, slopes: Matrix) -> float:
    """Return the promise of the linear model, whose Jᵀ is `slopes`."""
    x, r, misfit = centre
    gradient = slopes.dot(r / misfit) / misfit
    curvature = np.vecdot(slopes, slopes) / misfit / misfit
    room = np.where(gradient > 0, x - site.box.lower, site.box.upper - x)
    fall = np.abs(gradient)
    move = np.fmin(fall / curvature, np.minimum(room, site.sizes))
    return float((move * (2 * fall - move * curvature)).max())


def _verdict(site: Site, promise: float) -> Search:
    best, tol = site.best, site.task.tol
    reach = norm(site.slopes * site.magnitudes(best))
    if best.misfit <= tol * min(reach, site.start.misfit):
        return Status.CONVERGED  # a root
    # Slopes are only known to about the square root of the noise.
    allowed = max(_STATIONARY, 10 * math.sqrt(site.noise(best) / best.misfit), tol)
    if not promise <= allowed:
        # One-sided chords promise too much where a column of the Jacobian vanishes.
        steps = spacings(site, best)
        jacobian = yield from differences(best.x, best.r, steps, site.box, central=True)
        if not _promise(site, best, jacobian.T) <= allowed:
            return Status.STALLED
    return Status.NOISE_FLOOR if site.is_noisy else Status.CONVERGED
