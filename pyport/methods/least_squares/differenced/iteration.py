"""The loop: a fresh Jacobian, and steps from it, corrected where they fall short."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.common.differences import Stencil, difference_steps
from pyport.methods.common.ordered_sums import norm
from pyport.methods.common.trust_region import Quadratic, Solution
from pyport.methods.least_squares.constants import (
    LONG_STEP,
    NO_EFFECT,
    Decrease,
    Mismatch,
    Radius,
    Ratio,
)
from pyport.methods.least_squares.differenced.constants import (
    Asymptote,
    GiveUp,
    Step,
    Stop,
)
from pyport.methods.least_squares.differenced.model import (
    SecantSecondOrder,
    broyden_update,
    fresh_jacobian,
    model_of_cost,
)
from pyport.methods.least_squares.differenced.outcome import DifferencedOutcome
from pyport.methods.least_squares.region import Region, is_acceptable, median_effect
from pyport.methods.least_squares.second_order import geodesic_correction
from pyport.methods.protocol import (
    ITERATION,
    Archive,
    Jacobian,
    Point,
    Reason,
    Steps,
    Task,
    Vector,
    note,
    reasons,
    rounding_error,
)


class _Trial(NamedTuple):
    point: Point
    decrease: float
    error: Vector  # of the residuals, from what the step was meant to give


def levenberg_marquardt(
    task: Task[Vector], rival: float = math.inf, *, updates: bool, patience: int
) -> Steps[DifferencedOutcome]:
    """Minimise the sum of squares. With `updates`, long steps renew the Jacobian.

    It gives up after `patience` fresh Jacobians, or if it shows no sign of getting
    below the `rival` cost.
    """
    # A Jacobian that adds no more than one full round to a step is worth its calls.
    is_cheap = task.has_derivative or (task.batch > 1 and task.x0.size < 2 * task.batch)
    return _Run(task, updates and not is_cheap).search(rival, patience)


class _Run:
    def __init__(self, task: Task[Vector], updates: bool) -> None:
        self._task, self._updates = task, updates
        self._centre, self._archive = task.start, Archive(task.start)
        self._region, self._second_order = (
            Region(task, median_effect),
            SecantSecondOrder(),
        )
        self._last_step = max(task.tol, min(Stop.TOLERANCES * task.tol, Stop.LONGEST))
        self._jacobian: Jacobian | None = None  # the last fresh one
        self._is_nonlinear: set[int] = set()  # variables that have failed the test
        self._was_linear = False
        self._slow_long_steps = self._failed_trials = 0
        self._onward: Vector | None = None
        # Those of the last step and of its correction, either of which may be taken.
        self._begun: deque[Stencil] = deque(maxlen=2)

    def search(self, rival: float, patience: int) -> Steps[DifferencedOutcome]:
        region, reason = self._region, None
        for number in range(patience):
            stencil, self._onward = self._stencil_at(self._centre.x), None
            jacobian = yield from fresh_jacobian(self._centre, stencil, self._task)
            if self._jacobian is None:
                first_effects = jacobian.slopes * region.sizes
            else:
                self._second_order.update(self._jacobian, jacobian)
            self._jacobian = jacobian
            yield from self._enlarge_linear_variables(jacobian)
            try:
                reason = yield from self._descend(jacobian)
            except np.linalg.LinAlgError:  # a difference has failed, or overflowed
                reason = reasons.IRREGULAR
                break
            if not number and rival == math.inf:
                yield note(
                    "scales", "found from the Jacobian: {units}", units=region.units
                )
            # The first differences were taken with no slopes known, so they prove
            # nothing.
            if not number and self._centre.f:
                continue
            last_decrease, gap = (
                jacobian.centre.f - self._centre.f,
                self._centre.f - rival,
            )
            if not reason and gap > GiveUp.BEHIND * last_decrease > 0:
                reason = reasons.UNPROMISING
            if reason:
                break
        lowest = self._archive.best
        return DifferencedOutcome(
            lowest,
            self._final_reason(reason),
            jacobian=jacobian,
            is_idle=jacobian.slopes * np.maximum(region.sizes, abs(lowest.x))
            <= NO_EFFECT * lowest.residual_norm,
            units=region.units,
            first_effects=first_effects,
            was_linear=self._was_linear,
            onward=self._onward,
        )

    def _final_reason(self, reason: Reason | None) -> Reason:
        if reason is None or not reason.status.is_success:
            return reason or reasons.TOO_SLOW
        if self._archive.best.f < (1 - Decrease.FLAT) * self._centre.f:
            return reasons.IRREGULAR  # a step that was refused has led lower
        if reason is reasons.FLAT:
            return reasons.AT_INFINITY if self._is_on_asymptote else reason
        is_root = self._centre.residual_norm <= self._task.tol * self._region.level
        return reasons.ROOT if is_root else reason

    @property
    def _is_on_asymptote(self) -> bool:
        return self._slow_long_steps >= Asymptote.STEPS

    def _stencil_at(self, x: Vector) -> Stencil:
        """Return the differences at x, each away from 0 if there is room."""
        for stencil in self._begun:
            if stencil.x is x:
                return stencil
        region, box = self._region, self._task.box
        if self._jacobian is None:
            steps = math.sqrt(EPS) * region.sizes
        else:
            rounding = rounding_error(self._centre._replace(x=x), region.slopes)
            longest = Step.LONGEST_DIFFERENCE * region.units
            steps = difference_steps(x, rounding, region.slopes / region.units, longest)
        move = np.copysign(steps, x)
        return Stencil(x, x + move if box.is_open else box.inward(x, move), {})

    def _enlarge_linear_variables(self, jacobian: Jacobian) -> Steps[list[None]]:
        """Let a variable that acts linearly go far beyond its size, if it wants to.

        An amplitude that starts far too small needs that. Held back, it would leave its
        work to the other variables, which may then go through a pole.
        """
        (x, _, r), sizes = jacobian.centre, self._region.sizes
        wanted = -jacobian.gradient / jacobian.gram.diagonal() / sizes

        def test(axis: int, move: float) -> Steps[None]:
            trial = x.copy()
            trial[axis] += math.copysign(Step.LINEARITY_TEST, move) * sizes[axis]
            trial = self._task.box.clip(trial)
            change = (trial - x).dot(jacobian.Jt)
            error = (
                norm((yield trial).residuals - r - change) if change.any() else math.inf
            )
            if error < Mismatch.LINEAR * norm(change):
                sizes[axis] *= abs(move)
            else:
                self._is_nonlinear.add(axis)

        tests = [
            test(axis, move)
            for axis, move in enumerate(wanted.tolist())
            if Step.LINEARITY_TEST < abs(move) < math.inf
            and axis not in self._is_nonlinear
        ]
        return together(tests, self._task.batch)

    def _descend(self, jacobian: Jacobian) -> Steps[Reason | None]:
        """Step from a fresh Jacobian until the search ends, or a new one is due."""
        region, second_order, refusals = self._region, self._second_order, 0
        while jacobian.centre.f > 0:
            region.note_slopes(jacobian.slopes)
            region.centre_on(jacobian.centre)
            is_fresh = jacobian.steps is not None
            model = model_of_cost(
                jacobian, region.units, second_order.trusted if is_fresh else None
            )
            solution = region.solve(model, region.radius)
            s, predicted = solution.step, 2 * model.reduction(solution.step)
            is_inside = not solution.damping
            is_last = is_inside and self._is_within_tol(s, predicted)
            if not is_fresh and (is_last or predicted < Step.LEAST_FOR_UPDATE):
                return None
            if (
                not is_last
                and predicted < Decrease.FLAT
                and self._is_flat(jacobian, solution)
            ):
                yield from self._polish(model)
                return reasons.FLAT
            if not predicted > 0:
                return reasons.NO_DECREASE_PREDICTED if is_last else reasons.IRREGULAR

            point = yield from self._try(s, is_last)
            yield ITERATION
            is_lower = point.f < jacobian.centre.f
            if is_last or (is_inside and predicted < Stop.DOUBTFUL and not is_lower):
                self._centre = point if is_lower else self._centre
                return reasons.NO_DECREASE_PREDICTED
            move = point.x - jacobian.centre.x
            change = move.dot(jacobian.Jt)
            trial = self._compare(point, change)
            if is_fresh:
                second_order.choose_model(jacobian, move, trial.decrease, predicted)
                if trial.decrease < Ratio.GOOD * predicted:
                    if predicted > Decrease.SMALL and _is_noise(
                        jacobian, move, change, trial
                    ):
                        return reasons.IRREGULAR
                    trial = yield from self._correct(
                        jacobian, solution, trial, change, predicted
                    )

            if self._accept(trial, change, predicted, norm(s), is_fresh):
                is_good = trial.decrease > max(
                    Ratio.POOR * predicted, Step.LEAST_FOR_UPDATE
                )
                if not (self._updates and is_good):
                    return None
                jacobian = broyden_update(jacobian, trial.point, region.units)
            elif not is_fresh:
                return None
            elif max(refusals := refusals + 1, self._failed_trials) >= GiveUp.FAILURES:
                return reasons.IRREGULAR
        return None if jacobian.steps is None else reasons.ROOT

    def _try(self, s: Vector, is_last: bool = False) -> Steps[Point]:
        """Evaluate a step, and as many of its differences as would save a round."""
        x, task = self._region.reached_by(s), self._task
        if is_last or task.has_derivative or not (early := x.size % task.batch):
            point = yield x
        else:
            stencil = self._stencil_at(x)
            trials = [x, *map(stencil.neighbour, range(early))]
            point, *beside = yield from evaluate_all(trials, task.batch)
            self._begun.append(Stencil(point.x, stencil.ahead, dict(enumerate(beside))))
        self._failed_trials += point.has_failed
        self._archive.add(point)
        return point

    def _is_within_tol(self, s: Vector, predicted: float) -> bool:
        """The decrease must be small too, since a variable may be mostly offset."""
        tol, x, units = self._task.tol, self._centre.x, self._region.units
        is_root = self._centre.residual_norm < tol * self._region.level
        if not (predicted < max(Decrease.SMALL, tol) or is_root):
            return False
        magnitudes = np.maximum(abs(x), self._last_step * units) if is_root else abs(x)
        is_short = (abs(s * units) <= self._last_step * magnitudes).all()
        return predicted < Stop.NEGLIGIBLE or bool(is_short)

    def _is_flat(self, jacobian: Jacobian, near: Solution) -> bool:
        """Whether a step of one unit neither reaches the minimum nor gains."""
        region = self._region
        if (
            self._second_order.trusted is None
            and not near.damping
            and norm(near.step) < 1
        ):
            return False
        model = model_of_cost(jacobian, region.units)
        far = region.solve(model, 1.0)
        # On an asymptote the decrease goes by shares of a variable, which may be many
        # units.
        share = float(
            np.nanmax(abs(far.step * region.units / self._centre.x), initial=0.0)
        )
        negligible = Decrease.FLAT * min(max(share, Asymptote.LEAST_SHARE), 1.0)
        if self._is_on_asymptote and region.radius < LONG_STEP:
            negligible = Asymptote.UNREAL_DECREASE
        if far.damping and 2 * model.reduction(far.step) <= negligible:
            self._onward = far.step
        return self._onward is not None

    def _polish(self, model: Quadratic) -> Steps[None]:
        """Take a last step that is just long enough for the variables that matter."""
        step = self._region.solve(model, math.sqrt(Decrease.FLAT)).step
        if (
            step.any()
            and (point := (yield from self._try(step, True))).f < self._centre.f
        ):
            self._centre = point

    def _compare(self, point: Point, change: Vector) -> _Trial:
        error = point.residuals - self._centre.residuals
        error -= change
        return _Trial(point, 1 - point.f / self._centre.f, error)

    def _correct(
        self,
        jacobian: Jacobian,
        solution: Solution,
        trial: _Trial,
        change: Vector,
        predicted: float,
    ) -> Steps[_Trial]:
        """Correct a step for the curvature that it met, while that is worth a call."""
        units, cost, s = self._region.units, self._centre.f, solution.step
        for _ in range(Step.CORRECTIONS):
            gradient = jacobian.Jt.dot(trial.error) * units / cost
            if (correction := geodesic_correction(solution, gradient)) is None:
                break
            r = trial.point.residuals - (correction * units).dot(jacobian.Jt)
            if not 1 - r.dot(r) / cost - Ratio.POOR * predicted > max(
                trial.decrease, 0.0
            ):
                break
            point = yield from self._try(s := s - correction)
            if not point.f < trial.point.f:
                break
            trial = self._compare(point, change)
            if trial.decrease >= Ratio.GOOD * predicted:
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
        """Update the radius, and move to the trial point if it is acceptable."""
        error, ratio = norm(trial.error), trial.decrease / predicted
        mismatch = error / (norm(change) or math.nan)
        if error < Step.HARMLESS_ERROR * self._centre.residual_norm:
            mismatch = min(mismatch, Mismatch.FAIR)
        is_taken = is_acceptable(ratio, mismatch)
        # After a poor step on an updated Jacobian, a fresh one gets the same radius.
        if is_fresh or (is_taken and ratio >= Ratio.POOR):
            self._region.update_radius(
                trial.decrease, predicted, length, is_fresh, mismatch
            )
        if is_taken:
            self._centre = trial.point
            self._was_linear |= mismatch < Mismatch.SMALL and length > LONG_STEP
            is_slow = Decrease.SMALL < trial.decrease < Asymptote.SLOW
            self._slow_long_steps += (
                is_slow and length > Radius.FIRST * Radius.SHRINK_FAR
            )
        return is_taken


def _is_noise(jacobian: Jacobian, move: Vector, change: Vector, trial: _Trial) -> bool:
    """Whether a step has missed its prediction, though too short for any curvature."""
    assert jacobian.steps is not None
    is_short = (abs(move) < GiveUp.SHORT_STEP * abs(jacobian.steps)).all()
    return bool(is_short) and norm(trial.error) > Mismatch.LARGE * norm(change)
