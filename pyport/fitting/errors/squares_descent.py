"""The fits along a profile of a sum of squares.

They use plain Levenberg-Marquardt with no verification, and the fit's own search only
if that fails. For a rough model, the Jacobian comes from secants on the scale of the
errors.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.refit import Part
from pyport.fitting.errors.roughness import Roughness
from pyport.fitting.errors.secants import secant_changes
from pyport.methods.auto.smooth_first import plain_search
from pyport.methods.common.compose import Halt, intercept, while_gaining
from pyport.methods.protocol import (
    Archive,
    Box,
    Derivative,
    Matrix,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
)

_LONGEST_SECANT = 0.1  # in sizes
_PROMISE_IN_NOISE = 10  # noise can defeat a step that promises so many tolerances


class SquaresDescent(NamedTuple):
    search: Plan  # the fit's own
    roughness: Roughness | None

    def chi2_noise(self, best: Point, rise: float) -> float:
        noise = self.roughness.noise if self.roughness else 0.0
        return 2 * noise * math.sqrt((best.f + rise) / best.residuals.size)

    def run(self, part: Part, best: Point, rise: float) -> Steps[None]:
        task = replace(part.task, tol=part.tolerance / (best.f + rise))
        tolerance = max(part.tolerance, self.chi2_noise(best, rise))
        if not (rough := self.roughness):
            end = yield from while_gaining(
                plain_search(task), Archive(task.start), tolerance
            )
            if end is None or end.status.is_success:
                return
            # Beside a parameter that has no slope, it may not see that it has finished.
            if (
                not _promise(end.jacobian.centre, end.jacobian.Jt.T, task.box)
                < tolerance
            ):
                yield from self.search(task.starting_at(end.point))
            return
        rough = rough._replace(root=rough.root[:, part.others])
        secants = _SecantSearch(task, rough, part.sizes, tolerance)
        archive = Archive(task.start, capacity=1)
        yield from while_gaining(secants.run(), archive, tolerance)
        if not rough.noise:  # short steps can still gain between the kinks or the jumps
            short_steps = plain_search(task.starting_at(archive.best))
            yield from while_gaining(short_steps, archive, tolerance)
        is_short_of_minimum = secants.promised > _PROMISE_IN_NOISE * tolerance
        if is_short_of_minimum and (rough.noise or archive.failures):
            yield from self.search(task.starting_at(archive.best))


class _SecantSearch:
    """Levenberg-Marquardt, with secants along the principal axes of the last JᵀJ."""

    def __init__(
        self, task: Task[Vector], roughness: Roughness, sizes: Vector, tolerance: float
    ) -> None:
        self._task, self._tolerance = task, tolerance
        self._root, self._change = roughness.root, roughness.change
        self._longest = _LONGEST_SECANT * sizes
        self._steps = Archive(task.start)
        self.promised = math.inf  # the decrease that the last Jacobian predicted

    def run(self) -> Steps[object]:
        search = plain_search(replace(self._task, has_derivative=True))
        return intercept(search, self._evaluate, self._differentiate)

    def _evaluate(self, x: Vector) -> Steps[Point]:
        point = yield from self._steps.evaluate(x)
        if self.promised < self._tolerance:
            raise Halt(None)
        return point

    def _differentiate(self, at: Derivative) -> Steps[Matrix]:
        task, longest, best = self._task, self._longest, self._steps.best
        centre = best if best.x is at.x else (yield at.x)
        # The identity keeps the moves finite in directions that have no effect.
        rows = np.vstack([self._root * longest / self._change, np.eye(longest.size)])
        _, strengths, axes = np.linalg.svd(rows, full_matrices=False)
        moves = axes * longest / strengths[:, None]
        changes = yield from secant_changes(centre, moves, task.box, task.batch)
        jacobian: Matrix = changes.T * strengths @ axes / longest
        self.promised = _promise(centre, jacobian, task.box)
        if self.promised < math.inf:
            self._root = jacobian
        return jacobian


def _promise(centre: Point, jacobian: Matrix, box: Box) -> float:
    """Return the decrease of χ² that Gauss-Newton predicts; inf if J is not finite."""
    sizes = norm(jacobian, axis=0)
    if not np.isfinite(sizes).all():
        return math.inf
    is_free = ~box.blocks(centre.x, centre.residuals @ jacobian) & (sizes > 0)
    columns = jacobian[:, is_free] / sizes[is_free]
    step, *_ = np.linalg.lstsq(columns, centre.residuals, rcond=None)
    return float(norm(columns @ step) ** 2)
