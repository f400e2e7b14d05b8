"""The trust-region loop, from the first points down to the finest useful radius.

As in Powell's methods, the radius Δ moves freely above the resolution ρ, and ρ comes
down only when a step fails and geometry steps are not needed, or have not helped.
"""

import math
from typing import Any

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.scale import find_scales, rescale, scale_floor
from pyport.methods.common.smoothness import Level, SmoothnessTest, noise_beside
from pyport.methods.protocol import (
    ITERATION,
    Evidence,
    Outcome,
    Point,
    Reason,
    Smoothness,
    Steps,
    Task,
    Vector,
    reasons,
)
from pyport.methods.quadratic.constants import Geometry, Radius, Ratio, Stopping
from pyport.methods.quadratic.geometry import fill_round, improve_geometry
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.seeding import ellipsoid_through, stored_points
from pyport.methods.quadratic.state import SearchState

_REASONS = {
    Smoothness.SMOOTH: reasons.CONVEX_MODEL,
    Smoothness.FLAT: reasons.FLAT,
    Smoothness.KINKED: reasons.KINK,
    Smoothness.NOISY: reasons.LOST_IN_NOISE,
    Smoothness.BLOCKED: reasons.WALL,
}


def quadratic_search(
    merit: Merit, task: Task[Any], patience: float = math.inf
) -> Steps[Outcome]:
    """Minimise the merit within the box, and say how the function looks at the end.

    After `patience` rounds it returns `LONG_VALLEY`, if it is still following a smooth
    valley.
    """
    if task.scale is not None and (stored := stored_points(task, task.scale)):
        loop = _TrustRegionLoop(merit, [task.start, *stored], task.scale, task)
        loop.fit_region_to_points()
    else:
        sizes, tried, _ = yield from find_scales(task, Geometry.FIRST_STEP)
        loop = _TrustRegionLoop(merit, [task.start, *tried], sizes, task)
    return (yield from loop.run(patience))


class _TrustRegionLoop:
    def __init__(
        self, merit: Merit, first: list[Point], sizes: Vector, task: Task[Any]
    ) -> None:
        self._origin = first[0].x
        self._tol = task.tol
        self._is_noisy = task.noise > 0
        self._steps = Geometry.FIRST_STEP * sizes
        self._first = first
        self._state = SearchState(merit, self._first, self._steps, task.box, task.batch)
        self._smoothness = SmoothnessTest(self._measure_noise, task.noise)
        self._rho = 1.0

    def fit_region_to_points(self) -> None:
        region = self._state.region
        region.set_axes(ellipsoid_through(region.offsets(self._state.points.x[1:])))
        self._rho = region.radius

    def run(self, patience: float) -> Steps[Outcome]:
        state = self._state
        try:
            reason = yield from self._iterate(patience)
        except (np.linalg.LinAlgError, ArithmeticError):
            reason = reasons.OVERFLOW
        evidence = Evidence.NONE
        if reason is reasons.CONVEX_MODEL:
            is_regular = state.is_regular()
            evidence = Evidence.SECOND_ORDER if is_regular else Evidence.FIRST_ORDER
        noise = self._smoothness.noise if reason is reasons.LOST_IN_NOISE else 0.0
        smoothness = Smoothness.KINKED if reason is reasons.KINK else Smoothness.SMOOTH
        return Outcome(state.centre, reason, evidence, self._sizes(), noise, smoothness)

    def _iterate(self, patience: float) -> Steps[Reason]:
        state, region = self._state, self._state.region
        yield from state.initialise(self._first)
        while True:
            trial = yield from state.trial_step()
            if not math.isfinite(trial.predicted):
                return reasons.OVERFLOW
            step = trial.solution.step
            x = region.point(step)
            length = norm(step) * region.radius
            is_at_rho = region.radius <= 1.001 * self._rho
            is_useful = trial.predicted > 0 and x.tolist() != region.centre.tolist()
            ratio = None  # stays None if the step is not evaluated
            is_long = length >= Radius.SHORT * self._rho
            if is_useful and (is_long or trial.restores_feasibility):
                reductions = yield from state.evaluate(fill_round(state, x))
                ratio = reductions[0] / trial.predicted
                state.reshape(trial)
                self._update_radius(ratio, length)
                state.refit()
                yield ITERATION
                if state.rounds > patience and self._is_following_valley():
                    noise = yield from self._measure_noise()
                    if noise < Stopping.VALLEY_NOISE * state.linear_error():
                        return reasons.LONG_VALLEY
                    patience = math.inf
                if ratio >= Ratio.POOR:
                    continue
            elif not is_at_rho:
                self._resize(Radius.SHRINK_SHORT * region.radius)
                continue

            is_improved = yield from improve_geometry(state, self._is_noisy)
            has_decreased = ratio is not None and ratio > 0
            if is_improved or not is_at_rho or has_decreased:
                continue

            # The work at this resolution is done. Either stop, or reduce ρ.
            smoothness = yield from self._smoothness.judge(self._level(trial, ratio))
            if smoothness is not None:
                # A last Newton step, however short, may double the correct digits.
                if is_useful and ratio is None:
                    yield from state.evaluate([x])
                return _REASONS[smoothness]
            is_short = ratio is None and not self._is_noisy
            self._reduce_resolution(norm(step) if is_short else 1.0)

    def _is_following_valley(self) -> bool:
        is_smooth = self._state.model.roughness < Stopping.VALLEY_ROUGHNESS
        return is_smooth and not self._is_noisy and self._rho > Stopping.VALLEY_RHO

    def _update_radius(self, ratio: float, length: float) -> None:
        if ratio < Ratio.POOR:
            self._resize(Radius.SHRINK * length)
        else:
            wanted = Radius.GROW * length if ratio > Ratio.GOOD else length
            self._resize(max(self._state.region.radius / 2, wanted))

    def _resize(self, radius: float) -> None:
        self._state.resize(radius if radius > Radius.SNAP * self._rho else self._rho)

    def _reduce_resolution(self, step_length: float) -> None:
        """Reduce ρ. If the function is smooth, ρ may fall as far as `step_length`.

        That is the length, in radii, of a step that was too short to evaluate, or 1.
        """
        state = self._state
        if self._smoothness.looks_smooth():
            state.model.assume_smooth()
        rough = state.model.roughness
        usual = Radius.REFINE_SMOOTH * (1 - rough) + Radius.REFINE_ROUGH * rough
        self._rho *= min(usual, max(step_length, rough, Radius.REFINE_MOST))
        state.resize(self._rho)
        state.failed_trials = 0
        state.needs_oblique_step = state.region.box.touches(state.centre.x).sum() > 1

    def _measure_noise(self) -> Steps[float]:
        return noise_beside(self._lagrangian_at, self._state.width)

    def _lagrangian_at(self, t: float) -> Steps[float]:
        """Return the Lagrangian at t radii from the centre, along a fixed line."""
        region, merit = self._state.region, self._state.merit
        step = region.inward(generic_direction(region.centre.size, 1))
        point = yield region.point(t * step)
        return float(point.functions @ merit.weights)

    def _sizes(self) -> Vector:
        """Return |x|, bounded away from 0 and reduced where x is mostly an offset."""
        steps = self._steps
        least = scale_floor(steps, Stopping.LEAST_SIZE)
        return rescale(2 * steps, self._origin, self._state.centre.x, least)

    def _level(self, trial: TrialStep, ratio: float | None) -> Level:
        """Return a summary of the current resolution, for the stopping rule."""
        state = self._state
        linear_error = state.linear_error()
        is_inside = ratio is None
        min_curvature = Stopping.MIN_CURVATURE * linear_error
        is_curved = (trial.solution.curvatures > min_curvature).all()
        # With large rounds ρ falls after only a few refits, and a kink needs more to
        # show. So the region must then be smaller, by the number of points in a round.
        half_widths = state.width * state.region.half_widths()
        is_small = (half_widths <= self._tol * self._sizes()).all()
        return Level(
            rho=self._rho,
            linear_error=linear_error,
            predicted=max(0.0, trial.predicted),
            rounding=state.rounding_error(),
            is_curved=is_inside and bool(is_curved),
            is_rough=state.model.roughness > 0.5,
            has_failed=ratio == -math.inf,
            is_within_tol=is_inside and bool(is_small),
        )
