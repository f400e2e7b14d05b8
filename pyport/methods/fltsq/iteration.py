"""The main routine: direction, line search, then a new axis or a freeze (10.3)."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.fltsq.directions import (
    NOISE,
    Dfp,
    Direction,
    GaussNewton,
    Step,
    XSpaceDfp,
    drct,
    gauss_newton,
)
from pyport.methods.fltsq.evaluation import Progress
from pyport.methods.fltsq.jacobian import Model, gr1, rebuild, size
from pyport.methods.fltsq.line_search import Line, miline
from pyport.methods.fltsq.settings import VARIANTS, Metric, Settings, Slopes
from pyport.methods.protocol import Iteration, Matrix, Search, Status, Steps, Vector

SHORTEST_STEP = 1e-9  # appendix 2: a shorter step tells nothing about the slope
NEGLIGIBLE = 1e-8  # KAIRYO 1: a component this much below the largest counts as zero
SMALLEST_PIVOT = 1e-3  # guarded: a smaller tₖ would leave T nearly singular
RESOLUTION = 1e-12  # guarded: a step this short, relative to x, is a stall

_RULES: dict[Metric, type[Dfp | GaussNewton]] = {
    Metric.T_SPACE: Dfp,
    Metric.X_SPACE: XSpaceDfp,
    Metric.GAUSS_NEWTON: GaussNewton,
}


class State(NamedTuple):
    """The method after an iteration."""

    x: Vector
    basis: Matrix  # T
    jacobian: Matrix  # A
    inverse_hessian: Matrix | None  # H: in x for FLTSQ1, and none for Gauss-Newton
    gradient: Vector  # g


def fltsq(x0: Vector, settings: Settings, progress: Progress | None = None) -> Search:
    """Minimise a sum of squares. Each point is answered with its residual vector."""
    progress = progress or Progress.starting_at(x0)
    start = yield from progress.visit(x0)
    if start.value == math.inf:
        return Status.NOT_FINITE
    if start.value <= settings.target:
        return Status.CONVERGED
    run = _Run(settings, progress)
    yield from run.restart()
    while (status := (yield from run.iterate())) is None:
        pass
    return status


def kairyo1(t: Vector) -> bool:
    """Is the search trapped on one axis?"""
    sizes = np.abs(t)
    return np.count_nonzero(sizes > NEGLIGIBLE * sizes.max()) == 1


def kairyo2(t: Vector, distance: float, axis: int, threshold: float) -> bool:
    """Did the step go so far along another axis that its column is out of date?"""
    far = np.abs(distance * t) > threshold
    far[axis] = False
    return bool(far.any())


class _Run:
    """The state that passes from one iteration to the next."""

    model: Model
    rule: Dfp | GaussNewton
    last_axis: int | None
    trial_step: float

    def __init__(self, settings: Settings, progress: Progress) -> None:
        self.settings = settings
        self.variant = VARIANTS[settings.variant]
        self.progress = progress
        self.stalls = 0  # in a row
        self.blocked = False  # whether one of them ended against a non-finite F

    def restart(self) -> Steps[None]:
        """Forget the past: T is the identity, and H a multiple of it."""
        best = self.progress.best
        self.model = yield from rebuild(best, np.eye(best.x.size), self.settings)
        self.rule = _RULES[self.variant.metric](self.model, self.settings.guarded)
        self.last_axis = None
        self.trial_step = self.settings.step

    def iterate(self) -> Steps[Status | None]:
        """Search along one direction. Returns a status if the run is over."""
        guarded = self.settings.guarded
        t = self._propose()
        if t is None:
            return Status.SINGULAR
        direction = drct(self.model.basis, t)
        if direction is None:
            return (yield from self._recover(None)) if guarded else Status.NO_DIRECTION

        line = Line(self.progress, direction.d)
        yield from miline(line, self.trial_step, guarded)
        status = None
        if line.best.value <= self.settings.target:
            status = Status.CONVERGED
        elif not self._has_stalled(line):
            yield from self._update(direction, line)
        elif guarded:
            status = yield from self._recover(line)
        else:
            status = Status.STALLED
        basis, jacobian, gradient = self.model
        yield Iteration(
            State(line.best.point.x, basis, jacobian, self.rule.h, gradient)
        )
        return status

    def _propose(self) -> Vector | None:
        """The variant's direction; after a stall the gradient, then Gauss-Newton."""
        residuals = self.progress.best.residuals
        if self.stalls == 0:
            return self.rule.propose(self.model, residuals)
        if self.stalls == 1:
            return -self.model.gradient / self.progress.best.value
        return gauss_newton(self.model.jacobian, residuals, NOISE)[0]

    def _has_stalled(self, line: Line) -> bool:
        fall = line.origin.value - line.best.value
        if not self.settings.guarded:
            return fall <= self.settings.stall_threshold
        too_short = abs(line.best.distance) <= RESOLUTION * size(line.origin.x)
        return too_short or fall <= self.settings.stall_threshold * line.best.value

    def _recover(self, line: Line | None) -> Steps[Status | None]:
        """Blame a stall on stale information, until two fresh directions fail too."""
        self.stalls += 1
        if self.stalls == 1:
            self.blocked = False
            yield from self.restart()
            return None
        self.blocked |= line is not None and line.blocked
        if self.stalls == 2:
            return None
        if not (self.model.jacobian.any() and np.isfinite(self.model.gradient).all()):
            return Status.NO_DIRECTION
        return Status.STALLED if self.blocked else Status.CONVERGED

    def _update(self, direction: Direction, line: Line) -> Steps[None]:
        """Bring T, A, g and H to the end of the line."""
        before, distance = self.model, line.best.distance
        axis = None
        if self.variant.slopes is Slopes.LINE_SEARCH:
            axis = self._choose_axis(direction.t)
            if self._must_freeze(direction.t, distance, axis):
                axis = None
                self.progress.freezes += 1
            if axis is not None or self.settings.guarded:
                self.last_axis = axis
        if axis is None:
            point = line.best.point
            self.model = yield from rebuild(point, before.basis, self.settings)
        else:
            self.model = gr1(before, line, axis)
        if abs(distance) >= SHORTEST_STEP:
            self.rule.learn(Step(direction, distance, before, self.model, axis))
        self.trial_step = abs(distance)
        self.stalls = 0

    def _choose_axis(self, t: Vector) -> int:
        """Equation 7, and never the same axis twice running (section 10.2)."""
        axis = int(np.abs(self.model.gradient * t).argmax())
        return (axis + 1) % t.size if axis == self.last_axis else axis

    def _must_freeze(self, t: Vector, distance: float, axis: int) -> bool:
        """Should T be kept, and all of A measured again?"""
        settings = self.settings
        if settings.guarded and (
            distance < 0 or abs(t[axis]) <= SMALLEST_PIVOT * np.abs(t).max()
        ):
            return True
        return (
            abs(distance) < SHORTEST_STEP
            or (settings.uses_kairyo(1) and kairyo1(t))
            or (
                settings.uses_kairyo(2)
                and kairyo2(t, distance, axis, settings.kairyo_threshold)
            )
        )
