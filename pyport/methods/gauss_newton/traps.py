"""The whole method: a local search, and ways out of the two traps that end one early.

On a plateau some variable has ceased to matter, as a rate does once its exponential has
died out. At a wall the residuals are not finite just downhill of some variable.
"""

import math
from dataclasses import replace

import numpy as np

from pyport.methods.gauss_newton.rounds import converge
from pyport.methods.gauss_newton.site import WEAK, Point, Site, norm
from pyport.methods.protocol import Box, Handover, Search, Status, Steps, Task, Vector

_ATTEMPTS = 5
_SCAN = 10.0 ** np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12])  # factors on a variable
_SIGNLESS = 1e3  # a value this far below the one that matters may have either sign
_SURE = 3.0  # times the noise: a fall in |r|, or a change in many residuals
_WALL = 1e-6  # of the size: how near a wall must be


def gauss_newton(task: Task[Vector]) -> Search:
    """Minimise the sum of squares of the residuals within the box."""
    yield Handover("gauss-newton")
    site = Site(task)
    for _ in range(_ATTEMPTS):
        status = yield from converge(site)
        found = site.best
        if not found.misfit:
            return status
        plateau = yield from _scan_weak(site)
        if status is Status.STALLED and site.has_failed:
            yield from _slide_along_walls(site)
        if plateau and not _has_bettered(site, found):
            status = Status.STALLED
            x = found.x.copy()
            x[plateau] = task.x0[plateau]
            if (x != found.x).any():
                yield from _detour(site, (yield from site.evaluate(x)), task.box)
        if not _has_bettered(site, found):
            return status
        site = _site_at(site.best, task, task.box)
    return Status.STALLED


def _site_at(start: Point, task: Task[Vector], box: Box) -> Site:
    return Site(replace(task, x0=start.x, value=start.r, box=box))


def _has_bettered(site: Site, point: Point) -> bool:
    margin = max(_SURE * site.noise(point), site.task.tol * point.misfit)
    return site.best.misfit < point.misfit - margin


def _detour(site: Site, start: Point, box: Box) -> Steps[None]:
    """Run a separate search, and keep its result if that is the best."""
    if start.misfit < math.inf:
        detour = _site_at(start, site.task, box)
        yield from converge(detour)
        site.best = min(site.best, detour.best, key=lambda point: point.misfit)


def _scan_weak(site: Site) -> Steps[list[int]]:
    """Try weak variables at other orders of magnitude; return those on a plateau.

    That is, those off the bounds which matter only nearer zero. One that never matters
    is just unused.
    """
    centre, plateau = site.best, []
    is_held = site.box.touches(centre.x)
    sure = _SURE * (1 + 2 / centre.r.size)  # few residuals measure the noise badly
    felt = max(WEAK * centre.misfit, sure * site.noise(centre))
    # Noise can pass for a slope, so then every variable is tried.
    is_suspect = (site.slopes * site.sizes < felt) | site.is_noisy
    for axis in is_suspect.nonzero()[0].tolist():
        x, near = centre.x[axis], site.sizes[axis] * _SCAN
        outward = np.copysign(np.append(near, _SCAN[near[-1] < _SCAN]), x)
        if (yield from _responds(site, centre, axis, outward, felt)):
            continue
        inward = x / _SCAN if x else -outward
        responds = yield from _responds(site, centre, axis, inward, felt)
        if responds and not is_held[axis]:
            plateau.append(axis)
    return plateau


def _responds(
    site: Site, centre: Point, axis: int, values: Vector, felt: float
) -> Steps[bool]:
    """Try values of a variable until the cost changes; return whether r ever did."""
    lower, upper, responds = site.box.lower[axis], site.box.upper[axis], False
    for value in dict.fromkeys(values.clip(lower, upper).tolist()):
        if value == centre.x[axis]:
            continue
        point = yield from site.evaluate(centre.moved(axis, value))
        responds = responds or not norm(point.r - centre.r) <= felt
        # The centre is the luckiest of many values, so a small rise proves little.
        if abs(point.misfit - centre.misfit) > _SURE * felt:
            is_signless = abs(value) > _SIGNLESS * abs(centre.x[axis])
            if (
                is_signless
                and point.misfit > centre.misfit
                and lower <= -value <= upper
            ):
                yield from site.evaluate(centre.moved(axis, -value))
            break
    return responds


def _slide_along_walls(site: Site) -> Steps[None]:
    """Search on with a bound wherever a short move of one variable fails."""
    centre, has_walls = site.best, False
    lower, upper = site.box.lower.copy(), site.box.upper.copy()
    for axis, step in enumerate((_WALL * site.sizes).tolist()):
        for x in site.box.neighbours(centre.x, axis, step):
            if (yield from site.evaluate(x)).misfit == math.inf:
                (lower if x[axis] < centre.x[axis] else upper)[axis] = centre.x[axis]
                has_walls = True
                break
    if has_walls and (lower < upper).all():
        yield from _detour(site, centre, Box(lower, upper))
