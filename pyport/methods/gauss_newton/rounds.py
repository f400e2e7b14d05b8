"""Rounds of a survey and a descent, until one gains nothing; then the verdict.

The last round starts at the best point, so the verdict rests on a fresh Jacobian there.
"""

import math

import numpy as np

from pyport.methods.gauss_newton.descent import FIRST_RADIUS, Descent
from pyport.methods.gauss_newton.model import Stencil
from pyport.methods.gauss_newton.noise import measure_noise
from pyport.methods.gauss_newton.site import Point, Site, norm
from pyport.methods.gauss_newton.survey import fit_sizes, spacings, survey
from pyport.methods.protocol import Search, Status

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
_RECENTRE = 1
_MAXW = 1.0


def converge(site: Site) -> Search:
    """Search from the site's best point to a local minimum."""
    descent = Descent(site)
    centre, stencil, idle = site.best, None, 0
    while centre.misfit:
        before, old = site.best, stencil
        stencil = yield from survey(site, centre, _WIDEN ** max(idle - 1, 0))
        if old is None or idle:
            yield from fit_sizes(site, stencil)
        else:
            stencil.inherit(old, site.sizes)
        promise = _promise(site, stencil)
        try:
            is_spent = yield from descent.run(stencil)
        except (
            np.linalg.LinAlgError
        ):  # the points have collapsed, or the model overflowed
            is_spent = True
            descent.restart(descent.radius)
        centre = site.best
        if is_spent:
            descent.reopen(_RESTART if site.is_noisy else _REOPEN)
        if _has_gained(site, before) or not (is_spent or promise <= _STATIONARY):
            idle = 0
            continue
        if promise <= _CERTAIN and not site.is_noisy:
            break
        assumed = site.noise(centre)
        yield from measure_noise(site, centre, spacings(site, centre))
        is_surprise = site.noise(centre) > _SURPRISE * assumed
        idle = 1 if is_surprise else idle + 1
        if not is_surprise and (idle >= _PATIENCE or not site.is_noisy):
            return _verdict(site, promise)
        descent.restart(_RESTART * _WIDEN ** (idle - 1))
        if _RECENTRE:
            # The best of many noisy values is a lucky one, which no step could match.
            again = yield from site.evaluate(centre.x)
            centre = again if again.misfit < math.inf else centre
    return Status.CONVERGED


def _has_gained(site: Site, before: Point) -> bool:
    best = site.best
    gain = 1 - (best.misfit / before.misfit) ** 2
    return not best.misfit or (
        before.misfit - best.misfit > _SIG * site.noise(best)
        and not site.is_within_tol(best, best.x - before.x, gain)
    )


def _promise(site: Site, stencil: Stencil) -> float:
    """Return the largest share of the cost that moving one variable seems to gain."""
    x, r, misfit = stencil.centre
    steps = stencil.offsets.diagonal()
    gradient = stencil.changes[: stencil.n].dot(r / misfit) / steps / misfit
    curvature = (site.slopes / misfit) ** 2
    move = np.clip(np.nan_to_num(-gradient / curvature), -site.sizes, site.sizes)
    move = np.clip(move, site.box.lower - x, site.box.upper - x)
    return float(np.max(-move * (2 * gradient + move * curvature)))


def _verdict(site: Site, promise: float) -> Status:
    best = site.best
    # Slopes are only known to about the square root of the noise.
    doubt = 10 * math.sqrt(site.noise(best) / best.misfit)
    tol = site.task.tol
    magnitudes = np.maximum(np.abs(best.x), tol * site.sizes)
    is_root = best.misfit <= tol * min(
        norm(site.slopes * magnitudes), site.start.misfit
    )
    if is_root:
        return Status.CONVERGED
    if promise > max(_STATIONARY, doubt, tol):
        return Status.STALLED
    return Status.NOISE_FLOOR if site.is_noisy else Status.CONVERGED
