"""The loop: a fresh Jacobian, and steps from it, corrected where they fall short."""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.compose import values_at
from pyport.methods.common.trail import Trail
from pyport.methods.common.trust_region import Quadratic, Solution
from pyport.methods.levenberg_marquardt.constants import (
    Bend,
    Gain,
    Miss,
    Patience,
    Proof,
    Radius,
    Ratio,
    Restart,
)
from pyport.methods.levenberg_marquardt.model import (
    Model,
    Point,
    SecondOrder,
    Stencil,
    fresh_model,
    stored_models,
)
from pyport.methods.levenberg_marquardt.region import Region
from pyport.methods.protocol import ITERATION, Handover, Steps, Task, Vector


class Ending(Enum):
    MINIMUM = auto()  # the last step was within the tolerance
    FLAT = auto()  # the way down goes on, but next to nothing remains to gain
    ROUGH = auto()  # the residuals do not do as their differences say, or it gave up


class End(NamedTuple):
    ending: Ending
    point: Point
    lowest: Point  # which a step that was refused may have found
    model: Model  # the last fresh one
    region: Region
    first_effects: Vector  # of each variable's size on r, at the start
    was_straight: bool  # whether a long step has gone as its Jacobian said
    onward: Vector | None  # if FLAT, the way down, in units
    has_crept: bool  # whether long steps have gained little, as along an asymptote
    trail: Trail | None  # the stored points, if the search was resumed

    def is_root(self, tol: float) -> bool:
        return math.sqrt(self.point.cost) <= tol * self.region.level

    def second(self, task: Task[Vector]) -> Task[Vector]:
        """Return the task of a second search, resumed if that too had begun."""
        return self.trail.resumed(task, self.point.x) if self.trail else task


class _Trial(NamedTuple):
    point: Point
    gain: float
    miss: Vector  # of the residuals, from what the step was meant to give


def levenberg_marquardt(
    task: Task[Vector], updates: bool, rival: float = math.inf
) -> Steps[End]:
    """Minimise the sum of squares. With `updates`, long steps renew the Jacobian.

    It gives up if it shows no sign of getting below the `rival` cost.
    """
    yield Handover("levenberg-marquardt")
    # A Jacobian that adds no more than one full round to a step is worth it.
    is_cheap = task.has_derivative or (task.batch > 1 and task.x0.size < 2 * task.batch)
    return (yield from _Run(task, updates and not is_cheap).search(rival))


class _Run:
    def __init__(self, task: Task[Vector], updates: bool) -> None:
        self._task, self._updates = task, updates
        self._centre = self._lowest = Point.of(task.x0, task.value)
        self._region, self._second_order = Region(task.x0, task.box), SecondOrder()
        self._slack = max(task.tol, min(Proof.SLACK * task.tol, Proof.MOST_SLACK))
        self._was_straight, self._creeps, self._walls = False, 0, 0
        self._model: Model | None = None  # the last fresh one
        self._onward: Vector | None = None
        self._begun: deque[Stencil] = deque(maxlen=2)  # a bend may lose to its step

    def search(self, rival: float) -> Steps[End]:
        region, ending = self._region, None
        trail = self._task.past and Trail(self._task)
        stencil = self._resume(trail) if trail else self._stencil_at(self._centre.x)
        for _ in range(Patience.JACOBIANS):
            is_blind = self._model is None
            model = yield from fresh_model(self._centre, stencil, self._task)
            self._take_in(model)
            yield from region.stretch(model, self._task.batch)
            try:
                ending = yield from self._descend(model)
            except np.linalg.LinAlgError:  # a difference failed, or overflowed
                ending, is_blind = Ending.ROUGH, False
            # The first differences were taken blind, so no claim rests on them.
            if ending and not (is_blind and self._centre.cost):
                break
            fall, behind = (
                model.centre.cost - self._centre.cost,
                self._centre.cost - rival,
            )
            if not is_blind and behind > Restart.HOPE * fall > 0:
                break
            stencil, self._onward = self._stencil_at(self._centre.x), None
        found = self._centre, self._lowest, model, region, self._first_effects
        return End(
            ending or Ending.ROUGH,
            *found,
            self._was_straight,
            self._onward,
            self._has_crept,
            trail,
        )

    @property
    def _has_crept(self) -> bool:
        return self._creeps >= Patience.CREEPS

    def _take_in(self, model: Model) -> None:
        if self._model is None:
            self._first_effects = model.slopes * self._region.sizes
        else:
            self._second_order.learn(self._model, model)
        self._model = model

    def _resume(self, trail: Trail) -> Stencil:
        """Learn what the stored search had, and return the next differences."""
        region, row = self._region, trail.centre()
        self._centre = Point.of(trail.x[row], trail.values[row])
        for model in stored_models(trail):
            if model.centre.cost > self._centre.cost:
                self._take_in(model)
                region.centre_on(model)
        region.sizes = trail.sizes
        self._creeps = sum(map(_is_creep, *trail.steps()))
        return self._stencil_at(self._centre.x).recall(trail, row)

    def _stencil_at(self, x: Vector) -> Stencil:
        """Return the differences at which rounding and curvature do equal harm."""
        for stencil in self._begun:
            if stencil.x is x:
                return stencil
        cost, region = self._centre.cost, self._region
        if self._model is None:
            return Stencil(x, region.beside(x, math.sqrt(EPS) * region.sizes), {})
        rounding = EPS * (math.sqrt(cost) + norm(x * region.slopes))
        shares = np.fmin(np.sqrt(rounding / (region.units * region.slopes)), 0.01)
        steps = np.maximum(shares * region.units, 4 * EPS * abs(x))
        return Stencil(x, region.beside(x, steps), {})

    def _descend(self, model: Model) -> Steps[Ending | None]:
        """Step from a fresh Jacobian until the search ends, or a new one is due."""
        region, second_order, failures = self._region, self._second_order, 0
        while model.centre.cost:
            region.centre_on(model)
            is_fresh = model.offsets is not None
            cost = model.cost(region.units, second_order.trusted if is_fresh else None)
            solution = region.solve(cost, region.radius)
            s, predicted = solution.step, 2 * cost.reduction(solution.step)
            is_last = not solution.damping and self._is_within_tol(s, predicted)
            if not is_fresh and (is_last or predicted < Gain.SECANT):
                return None
            if not is_last and predicted < Gain.FLAT and self._is_flat(model, solution):
                yield from self._finish(cost)
                return Ending.FLAT
            if not predicted > 0:
                return Ending.MINIMUM if is_last else Ending.ROUGH

            point = yield from self._try(s, is_last)
            yield ITERATION
            is_lower = point.cost < model.centre.cost
            if is_last or (
                predicted < Gain.UNSURE and not (is_lower or solution.damping)
            ):
                self._centre = point if is_lower else self._centre
                return Ending.MINIMUM
            move = point.x - model.centre.x
            change = move.dot(model.Jt)
            trial = self._judge(point, change)
            if is_fresh:
                second_order.judge(model, move, trial.gain, predicted)
                if trial.gain < Ratio.GOOD * predicted:
                    if predicted > Gain.SMALL and _is_noise(model, move, change, trial):
                        return Ending.ROUGH
                    trial = yield from self._bend(
                        model, solution, trial, change, predicted
                    )

            if self._accept(trial, change, predicted, norm(s), is_fresh):
                is_good = trial.gain > max(Ratio.POOR * predicted, Gain.SECANT)
                if not (self._updates and is_good):
                    return None
                model = model.updated(trial.point, region.units)
            elif not is_fresh:
                return None
            elif max(failures := failures + 1, self._walls) >= Patience.FAILURES:
                return Ending.ROUGH
        return None if model.offsets is None else Ending.MINIMUM

    def _try(self, s: Vector, is_last: bool = False) -> Steps[Point]:
        """Evaluate a step, and as many of its differences as would save a round."""
        x, task = self._region.reached_by(s), self._task
        if is_last or task.has_derivative or not (early := x.size % task.batch):
            r = yield x
        else:
            self._begun.append(stencil := self._stencil_at(x))
            points = [x, *map(stencil.neighbour, range(early))]
            r, *beside = yield from values_at(points, task.batch)
            stencil.known.update(enumerate(beside))
        point = Point.of(x, r)
        self._walls += point.cost == math.inf
        if point.cost < self._lowest.cost:
            self._lowest = point
        return point

    def _is_within_tol(self, s: Vector, predicted: float) -> bool:
        """A short move is not enough, since a variable may be mostly offset."""
        tol, (x, _, cost), units = self._task.tol, self._centre, self._region.units
        is_root = math.sqrt(cost) < tol * self._region.level
        if not (predicted < max(Gain.SMALL, tol) or is_root):
            return False
        magnitudes = np.maximum(abs(x), self._slack * units) if is_root else abs(x)
        is_short = (abs(s * units) <= self._slack * magnitudes).all()
        return predicted < Gain.NIL or bool(is_short)

    def _is_flat(self, model: Model, near: Solution) -> bool:
        """Whether a whole unit neither reaches the minimum nor gains anything."""
        is_plain = self._second_order.trusted is None
        if is_plain and not near.damping and norm(near.step) < 1:
            return False
        cost = model.cost(self._region.units)
        far = self._region.solve(cost, 1.0)
        x, s = self._centre.x, far.step
        # An asymptote's gain goes by shares of a variable, which may be many units.
        reach = min(float(np.nanmax(abs(s * self._region.units / x), initial=0.0)), 1.0)
        # Far out on it, the radius collapses: the slope is the differences' error.
        is_unreal = self._has_crept and self._region.radius < Proof.LONG
        most = Gain.UNREAL if is_unreal else Gain.FLAT * max(reach, Gain.REACH)
        if far.damping and 2 * cost.reduction(s) <= most:
            self._onward = s
        return self._onward is not None

    def _finish(self, cost: Quadratic) -> Steps[None]:
        """Take a step that is just long enough for the variables that matter."""
        step = self._region.solve(cost, math.sqrt(Gain.FLAT)).step
        if (
            step.any()
            and (point := (yield from self._try(step, True))).cost < self._centre.cost
        ):
            self._centre = point

    def _judge(self, point: Point, change: Vector) -> _Trial:
        _, r, cost = self._centre
        miss = point.r - r
        miss -= change
        return _Trial(point, 1 - point.cost / cost, miss)

    def _bend(
        self,
        model: Model,
        solution: Solution,
        trial: _Trial,
        change: Vector,
        predicted: float,
    ) -> Steps[_Trial]:
        """Take the miss out of a step, while that is worth a call: it follows a valley.

        This is Transtrum and Sethna's (2012) geodesic acceleration, after the fact.
        """
        units, cost, s = self._region.units, self._centre.cost, solution.step
        for _ in range(Bend.TIMES):
            correction = solution.solve(model.Jt.dot(trial.miss) * units / cost)
            r = trial.point.r - (correction * units).dot(model.Jt)
            hoped = 1 - r.dot(r) / cost - Ratio.POOR * predicted
            is_believed = norm(correction) < Bend.MOST * norm(solution.step)
            if not (is_believed and hoped > max(trial.gain, 0.0)):
                break
            point = yield from self._try(s := s - correction)
            if not point.cost < trial.point.cost:
                break
            trial = self._judge(point, change)
            if trial.gain >= Ratio.GOOD * predicted:
                break
        return trial

    def _accept(
        self,
        trial: _Trial,
        change: Vector,
        predicted: float,
        length: float,
        is_fresh: bool,
    ) -> bool:
        size = norm(trial.miss)
        miss = size / (norm(change) or math.nan)
        if size < Miss.HARMLESS * math.sqrt(self._centre.cost):
            miss = min(miss, Miss.FAIR)
        if not self._region.adapt(trial.gain / predicted, miss, length, is_fresh):
            return False
        self._was_straight |= miss < Miss.STRAIGHT and length > Proof.LONG
        self._creeps += _is_creep(length, trial.gain)
        self._centre = trial.point
        return True


def _is_creep(length: float, gain: float) -> bool:
    return length > Radius.FIRST * Radius.SHRINK_FAR and Gain.SMALL < gain < Gain.CREEP


def _is_noise(model: Model, move: Vector, change: Vector, trial: _Trial) -> bool:
    """Whether a step has gone wild though it was too short for any curvature."""
    assert model.offsets is not None
    is_short = (abs(move) < Miss.NOISY * abs(model.offsets)).all()
    return bool(is_short) and norm(trial.miss) > Miss.WILD * norm(change)
