"""The main routine: direction, line search, then a new axis or a freeze (10.3)."""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.papers.fltsq.directions import (
    Dfp,
    Direction,
    GaussNewton,
    Step,
    XSpaceDfp,
    drct,
    gauss_newton,
)
from pyport.methods.papers.fltsq.evaluation import Progress
from pyport.methods.papers.fltsq.jacobian import Model, difference_step, gr1, rebuild
from pyport.methods.papers.fltsq.kairyo import SHORTEST_STEP, choose_axis, must_freeze
from pyport.methods.papers.fltsq.line_search import Line, miline
from pyport.methods.papers.fltsq.settings import VARIANTS, Metric, Settings, Slopes
from pyport.methods.protocol import Iteration, Matrix, Search, Status, Steps, Vector

# Guarded: moving no variable by more than this share of max(1, |xᵢ|) is a stall. Near
# a multiple root, the bias of the differences lets F creep down for ever by such steps.
RESOLUTION = 1e-9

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


def has_stalled(line: Line, settings: Settings) -> bool:
    """Did the search gain too little to go on from?"""
    fall = line.origin.value - line.best.value
    if not settings.guarded:
        return fall <= settings.stall_threshold
    return fall <= settings.stall_threshold * line.best.value or all(
        abs(end - start) <= RESOLUTION * max(1.0, abs(start))
        for start, end in zip(line.origin.x, line.best.point.x, strict=True)
    )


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
        if self.settings.guarded:  # a shorter step could be lost in rounding x
            shortest = difference_step(best.x, self.settings)
            self.trial_step = max(self.trial_step, shortest)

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
        elif not has_stalled(line, self.settings):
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
        return gauss_newton(self.model.jacobian, residuals, guarded=True)[0]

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
            axis = choose_axis(before.gradient, direction.t, self.last_axis)
            if must_freeze(direction.t, distance, axis, self.settings):
                axis = None
                self.progress.freezes += 1
            if axis is not None or self.settings.guarded:
                self.last_axis = axis
        if axis is None:
            point = line.best.point
            self.model = yield from rebuild(point, before.basis, self.settings)
        else:
            self.model = gr1(before, line, axis, self.settings.chord)
        if abs(distance) >= SHORTEST_STEP:
            self.rule.learn(Step(direction, distance, before, self.model, axis))
        self.trial_step = abs(distance)
        self.stalls = 0
