"""Rounds of a survey and a descent, until one gains nothing; then the verdict."""

import math

import numpy as np

from pyport.methods.gauss_newton.descent import FIRST_RADIUS, Descent
from pyport.methods.gauss_newton.model import Point, Stencil
from pyport.methods.gauss_newton.survey import Surveyor
from pyport.methods.protocol import Handover, Search, Status, Task, Vector

_PATIENCE = 3
_STATIONARY = 1e-4
_NOISY = 1e3
_REOPEN = 1e-3
_WIDEN = 2.0
_SIG = 1.0
_LISTEN = 1
_RESTART = 0.1
_RECENTRE = 1


def gauss_newton(task: Task[Vector]) -> Search:
    yield Handover("gauss-newton")
    surveyor = Surveyor(task)
    descent = Descent(surveyor, task.tol)
    centre, stencil, idle = surveyor.start, None, 0
    if centre.misfit and _LISTEN and not task.has_derivative:
        yield from surveyor.listen(centre)
    while centre.misfit:
        before = surveyor.best
        old, stencil = stencil, (yield from surveyor.survey(centre))
        if old:
            offsets = old.offsets + (old.centre.x - centre.x)
            changes = old.changes + (old.centre.r - centre.r)
            distances = np.abs(offsets / surveyor.sizes).max(axis=1)
            near = 100 * np.abs(stencil.offsets / surveyor.sizes).max()
            rows = [k for k in distances.argsort() if distances[k] > max(near, 1e-7)]
            for k in rows[: stencil.capacity - stencil.n][::-1]:
                stencil.remember(offsets[k], changes[k])
        promise = _promise(stencil, surveyor)
        try:
            is_spent = yield from descent.run(stencil)
        except np.linalg.LinAlgError:
            is_spent = True
        centre = surveyor.best
        if not centre.misfit:
            break
        noise = surveyor.noise(centre)
        is_noisy = noise > _NOISY * surveyor.rounding(centre)
        if is_spent:
            descent.reset(max(descent.radius, _RESTART if is_noisy else _REOPEN))
        has_gained = before.misfit - centre.misfit > _SIG * noise
        scale = np.maximum(np.abs(centre.x), task.tol * surveyor.sizes)
        has_moved = (np.abs(centre.x - before.x) > 10 * task.tol * scale).any()
        if has_gained and (has_moved or centre.misfit < (1 - task.tol) * before.misfit):
            if has_moved or centre.misfit > task.tol * surveyor.start.misfit:
                idle, surveyor.widen = 0, 1.0
                continue
        if not is_spent and not is_noisy and promise > _STATIONARY:
            continue
        allowed = 30 * noise / centre.misfit
        if not is_noisy and promise <= max(allowed, 1e-12):
            return Status.CONVERGED
        measured = yield from surveyor.measure_noise(centre)
        surveyor.scatter = measured / centre.misfit
        if measured > _NOISY * surveyor.rounding(centre) or measured > 10 * noise:
            idle += 1
            if idle < _PATIENCE or (measured > 10 * noise and idle < 3 * _PATIENCE):
                surveyor.widen = _WIDEN ** (idle - 1)
                descent.reset(_RESTART * surveyor.widen)
                if _RECENTRE:
                    again = yield from surveyor.evaluate(centre.x)
                    centre = again if again.misfit < math.inf else centre
                continue
            return (
                Status.NOISE_FLOOR
                if promise <= max(allowed, _STATIONARY)
                else Status.STALLED
            )
        is_root = centre.misfit <= task.tol * np.linalg.norm(surveyor.slopes * scale)
        return (
            Status.CONVERGED
            if promise <= max(allowed, _STATIONARY) or is_root
            else Status.STALLED
        )
    return Status.CONVERGED


def _promise(stencil: Stencil, surveyor: Surveyor) -> float:
    """Return the largest share of the cost that a move of one variable would gain."""
    centre, n = stencil.centre, stencil.n
    columns = stencil.changes[:n] / stencil.offsets.diagonal()[:, None] / centre.misfit
    gradient = columns.dot(centre.r / centre.misfit)
    squares = (columns * columns).sum(axis=1)
    move = np.clip(np.nan_to_num(-gradient / squares), -surveyor.sizes, surveyor.sizes)
    move = np.clip(move, surveyor.box.lower - centre.x, surveyor.box.upper - centre.x)
    return float(np.max(-move * (2 * gradient + move * squares)))
