"""Whether a point where the search has come to rest is a root, a minimum or neither.

The promise is the share of the cost that moving one variable seems able to gain.
"""

import math

import numpy as np

from pyport.methods.algebra import norm
from pyport.methods.differences import differences
from pyport.methods.gauss_newton.site import Point, Site
from pyport.methods.gauss_newton.survey import spacings
from pyport.methods.protocol import Matrix, Search, Status

STATIONARY = 1e-4  # a promise that is little enough, once steps have failed to gain it

_BALANCED = 1e-5  # of its own terms: the most that any residual of a root may be


def promise(site: Site, centre: Point, tangents: Matrix) -> float:
    """Return the promise of the linear model, whose Jᵀ is `tangents`."""
    x, r, misfit = centre
    gradient = tangents.dot(r / misfit) / misfit
    curvature = np.vecdot(tangents, tangents) / misfit / misfit
    room = np.where(gradient > 0, x - site.box.lower, site.box.upper - x)
    fall = np.abs(gradient)
    move = np.fmin(fall / curvature, np.minimum(room, site.sizes))
    return float((move * (2 * fall - move * curvature)).max())


def is_root(site: Site) -> bool:
    """Whether the residuals vanish, each by its own scale as well as together."""
    best, tol = site.best, site.task.tol
    if not best.misfit:
        return True
    reach = norm(site.slopes * site.magnitudes(best))
    if not best.misfit <= tol * min(reach, site.start.misfit):
        return False
    terms = np.abs(best.x).dot(np.abs(site.tangents))
    allowed = max(tol, _BALANCED) * terms + site.noise(best)
    return bool((np.abs(best.r) <= allowed).all())


def verdict(site: Site, promised: float) -> Search:
    """Judge the best point, which is no root, by the promise of the last survey."""
    best = site.best
    # Slopes are only known to about the square root of the noise.
    doubt = 10 * math.sqrt(site.noise(best) / best.misfit)
    allowed = max(STATIONARY, doubt, site.task.tol)
    if not promised <= allowed:
        # One-sided chords promise too much where a column of the Jacobian vanishes.
        steps = spacings(site, best)
        jacobian = yield from differences(best.x, best.r, steps, site.box, central=True)
        if not promise(site, best, jacobian.T) <= allowed:
            return Status.STALLED
    return Status.NOISE_FLOOR if site.is_noisy else Status.CONVERGED
