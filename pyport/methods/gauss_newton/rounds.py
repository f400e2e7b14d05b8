"""Rounds of a survey and a descent, until they gain nothing; then the verdict.

The last round starts at the best point, so the verdict rests on a fresh Jacobian there.
"""

import math

import numpy as np

from pyport.methods.gauss_newton.descent import FIRST_RADIUS, Descent
from pyport.methods.gauss_newton.noise import measure_noise
from pyport.methods.gauss_newton.site import Point, Site
from pyport.methods.gauss_newton.survey import fit_sizes, spacings, survey
from pyport.methods.gauss_newton.valley import Valley
from pyport.methods.gauss_newton.verdict import STATIONARY, is_root, promise, verdict
from pyport.methods.protocol import Search, Status, Steps, Vector

_REOPEN = 1e-3  # the least radius of a new round, as a stale model may have shrunk it
_PATIENCE = 4  # rounds without gain that show the noise floor
_HOP = 2.0  # chords: how much further from the best point each of them starts
_SURPRISE = 10.0  # a round that assumed this much too little noise proves nothing

_LIGHTER = 0.1  # weights are worth a search if some are below this
_CERTAIN = 1e-12  # so little promise that noise cannot have shaped the slopes
_CRAWL = 1e-5  # a round that gains less than this share of the promise is stuck


def converge(site: Site) -> Search:
    """Search from the site's best point to a local minimum."""
    has_relaxed = False
    while site.best.misfit:
        promised = yield from _come_to_rest(site)
        if is_root(site):
            break
        status = yield from verdict(site, promised)
        if status is Status.STALLED and site.has_failed:
            return status  # probably at a wall, along which steps would only creep
        valley = Valley(site)
        yield from valley.follow()
        if valley.steps and not has_relaxed:
            has_relaxed = True
            yield from _relax(site, valley.lighter_weights())
        if not valley.has_fallen:
            return status
    return Status.CONVERGED


def _relax(site: Site, weights: Vector) -> Steps[None]:
    """Solve the problem with lighter weights, and from there with the true ones."""
    if weights.min() > _LIGHTER or not site.best.misfit:
        return
    relaxed = site.weighted(weights)
    yield from _advance(relaxed, relaxed.best)
    end = yield from site.evaluate(relaxed.best.x)
    if 0 < end.misfit < math.inf:
        restored = site.afresh(end)
        yield from _advance(restored, restored.best)
        site.adopt(restored.best)


def _come_to_rest(site: Site) -> Steps[float]:
    """Advance again while noise may be what stopped it; return the last promise."""
    centre, idle = site.best, 0
    while centre.misfit:
        found = site.best
        promised = yield from _advance(site, centre)
        best = site.best
        if not best.misfit or (promised <= _CERTAIN and not site.is_noisy):
            return promised
        assumed = site.noise(best)
        yield from measure_noise(site, best, spacings(site, best))
        if site.noise(best) > _SURPRISE * assumed:
            idle = 0
        else:
            idle = 1 if found.misfit - best.misfit > assumed else idle + 1
            if idle == _PATIENCE or not site.is_noisy:
                return promised
        centre = yield from _hop(site, idle)
    return 0.0


def _advance(site: Site, centre: Point) -> Steps[float]:
    """Run rounds while they gain, and return the promise of the last one."""
    before, descent = site.best, Descent(site)
    stencil = yield from survey(site, centre)
    yield from fit_sizes(site, stencil)
    promised = promise(site, centre, site.tangents)
    # A variable may be flat only for now, as a rate is while its amplitude is 0.
    one_step = site.task.has_derivative or not site.slopes.all()
    while True:
        is_spent = yield from descent.run(stencil, one_step)
        if not _has_gained(site, before, stencil.centre, promised):
            return promised
        before, old, one_step = site.best, stencil, site.task.has_derivative
        stencil = yield from survey(site, before)
        stencil.inherit(old, site.sizes)
        promised = promise(site, before, site.tangents)
        if is_spent or not one_step:
            descent.reopen(FIRST_RADIUS if site.is_noisy else _REOPEN)
        if is_spent and promised > STATIONARY:  # the model was wrong to see no more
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


def _has_gained(site: Site, before: Point, after: Point, promised: float) -> bool:
    """Whether a round has gained enough to call for another."""
    if not site.best.misfit:
        return False
    gain = before.gain_at(after)
    return (
        before.misfit - after.misfit > site.noise(after)
        and gain > _CRAWL * promised
        and not site.is_within_tol(after, after.x - before.x, gain)
    )
