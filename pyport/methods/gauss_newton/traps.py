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

_ESCAPES = 5
_SCAN = 10.0 ** np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 12])  # factors on a variable
_CLEAR = 10.0  # times the noise
_WALL = 1e-6  # of the size: how near a wall must be


def gauss_newton(task: Task[Vector]) -> Search:
    """Minimise the sum of squares of the residuals within the box."""
    yield Handover("gauss-newton")
    site = Site(task)
    for _ in range(_ESCAPES):
        status = yield from converge(site)
        found = site.best
        if not found.misfit:
            return status
        plateau = yield from _scan_weak(site)
        if status is Status.STALLED and site.failed is not None:
            yield from _slide_along_walls(site)
        if plateau.any() and not _is_better(site, found):
            status = Status.STALLED
            x = np.where(plateau, task.x0, found.x)
            if (x != found.x).any():
                yield from _detour(site, x, task.box)
        if not _is_better(site, found):
            return status
        site = Site(replace(task, x0=site.best.x, value=site.best.r))
    return Status.STALLED


def _is_better(site: Site, than: Point) -> bool:
    margin = max(_CLEAR / 3 * site.noise(than), site.task.tol * than.misfit)
    return site.best.misfit < than.misfit - margin


def _detour(site: Site, x: Vector, box: Box) -> Steps[None]:
    """Run a search of its own from x, and keep its result if that is the best."""
    start = yield from site.evaluate(x)
    if start.misfit < math.inf:
        detour = Site(replace(site.task, x0=x, value=start.r, box=box))
        yield from converge(detour)
        site.best = min(site.best, detour.best, key=lambda point: point.misfit)


def _scan_weak(site: Site) -> Steps[Vector]:
    """Try weak variables at other orders of magnitude; return those on a plateau."""
    centre = site.best
    felt = max(WEAK * centre.misfit, _CLEAR * site.noise(centre))
    plateau = np.zeros(centre.x.size, dtype=bool)
    # Noise can pass for a slope, so then every variable is tried.
    for axis in np.flatnonzero(
        (site.slopes * site.sizes < felt) | site.is_noisy
    ).tolist():
        x = centre.x[axis]
        size = site.sizes[axis]
        outward = np.copysign(np.r_[size * _SCAN, _SCAN[_SCAN > size * _SCAN[-1]]], x)
        if (yield from _responds(site, centre, axis, outward, felt)):
            continue
        inward = x / _SCAN if x else -outward
        plateau[axis] = yield from _responds(site, centre, axis, inward, felt)
    return plateau


def _responds(
    site: Site, centre: Point, axis: int, values: Vector, felt: float
) -> Steps[bool]:
    """Try values of a variable in turn, until the residuals change or fail."""
    lower, upper = site.box.lower[axis], site.box.upper[axis]
    for value in dict.fromkeys(values.clip(lower, upper).tolist()):
        point = yield from site.evaluate(centre.moved(axis, value))
        if not norm(point.r - centre.r) <= felt:
            if point.misfit > centre.misfit and abs(value) > 1e3 * abs(centre.x[axis]):
                yield from site.evaluate(site.box.clip(centre.moved(axis, -value)))
            return True
    return False


def _slide_along_walls(site: Site) -> Steps[None]:
    """Search on with a bound wherever a short move of one variable fails."""
    centre = site.best
    lower, upper = site.box.lower.copy(), site.box.upper.copy()
    for axis, step in enumerate((_WALL * site.sizes).tolist()):
        for x in site.box.neighbours(centre.x, axis, step):
            if (yield from site.evaluate(x)).misfit == math.inf:
                (lower if x[axis] < centre.x[axis] else upper)[axis] = centre.x[axis]
                break
    if (lower < upper).all() and (upper - lower < site.width).any() | (
        np.isfinite(lower) != np.isfinite(site.box.lower)
    ).any() | (np.isfinite(upper) != np.isfinite(site.box.upper)).any():
        yield from _detour(site, centre.x, Box(lower, upper))
