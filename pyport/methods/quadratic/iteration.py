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
from pyport.methods.common.smoothness import BendHistory, Level, noise_beside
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
from pyport.methods.quadratic.constants import Geometry, Radius, Ratio, Verdict
from pyport.methods.quadratic.geometry import improve_geometry, with_companions
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.seeding import axes_through, stored_points
from pyport.methods.quadratic.state import SearchState

_REASONS = {
    Smoothness.CURVED: reasons.CONVEX_MODEL,
    Smoothness.FLAT: reasons.FLAT,
    Smoothness.KINKED: reasons.KINK,
    Smoothness.NOISY: reasons.LOST_IN_NOISE,
    Smoothness.BLOCKED: reasons.WALL,
}


def quadratic_search(
    merit: Merit, task: Task[Any], patience: float = math.inf
) -> Steps[Outcome]:
    """Lower the merit within the box, and say how the function looks at the end.

    After `patience` rounds it gives up, if it is still following a smooth valley.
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
        self._origin, self._tol, self._is_noisy = first[0].x, task.tol, task.noise > 0
        self._steps = Geometry.FIRST_STEP * sizes
        self._first = first
        self._state = SearchState(merit, self._first, self._steps, task.box, task.batch)
        self._bends = BendHistory(self._noise, task.noise)
        self._rho = 1.0

    def fit_region_to_points(self) -> None:
        region = self._state.region
        region.set_axes(axes_through(region.offsets(self._state.points.x[1:])))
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
        noise = self._bends.noise if reason is reasons.LOST_IN_NOISE else 0.0
        return Outcome(state.centre, reason, evidence, self._sizes(), noise)

    def _iterate(self, patience: float) -> Steps[Reason]:
        state, region = self._state, self._state.region
        yield from state.begin(self._first)
        while math.isfinite((trial := (yield from state.trial_step())).predicted):
            step = trial.solution.step
            x, length = region.point(step), norm(step) * region.radius
            is_finest = region.radius <= 1.001 * self._rho
            is_useful = trial.predicted > 0 and x.tolist() != region.centre.tolist()
            ratio = None
            if is_useful and (length >= Radius.SHORT * self._rho or trial.is_urgent):
                reductions = yield from state.evaluate(with_companions(state, x))
                ratio = reductions[0] / trial.predicted
                state.reshape(trial)
                self._update_radius(ratio, length)
                state.refit()
                yield ITERATION
                if state.rounds > patience and self._is_travelling():
                    noise = yield from self._noise()
                    if noise < Verdict.QUIET * state.bend():
                        return reasons.LONG_VALLEY
                    patience = math.inf
                if ratio >= Ratio.POOR:
                    continue
            elif not is_finest:
                self._resize(Radius.SHRINK_SHORT * region.radius)
                continue

            is_improved = yield from improve_geometry(state, self._is_noisy)
            if is_improved or not is_finest or (ratio or 0) > 0:
                continue

            if smoothness := (yield from self._bends.judge(self._level(trial, ratio))):
                if is_useful and ratio is None:  # short, but it may double the digits
                    yield from state.evaluate([x])
                return _REASONS[smoothness]
            is_short = ratio is None and not self._is_noisy
            self._reduce_resolution(norm(step) if is_short else 1.0)
        return reasons.OVERFLOW

    def _is_travelling(self) -> bool:
        is_smooth = self._state.model.roughness < Verdict.SMOOTH and not self._is_noisy
        return is_smooth and self._rho > Verdict.TRAVELLING

    def _update_radius(self, ratio: float, length: float) -> None:
        if ratio < Ratio.POOR:
            self._resize(Radius.SHRINK * length)
        else:
            wanted = Radius.GROW * length if ratio > Ratio.GOOD else length
            self._resize(max(self._state.region.radius / 2, wanted))

    def _resize(self, radius: float) -> None:
        self._state.resize(radius if radius > Radius.SNAP * self._rho else self._rho)

    def _reduce_resolution(self, untried: float) -> None:
        """Come down, and if the function is smooth, to the length of the short step."""
        state = self._state
        if self._bends.looks_smooth():
            state.model.assume_smooth()
        rough = state.model.roughness
        usual = Radius.REFINE_SMOOTH * (1 - rough) + Radius.REFINE_ROUGH * rough
        self._rho *= min(usual, max(untried, rough, Radius.REFINE_MOST))
        state.resize(self._rho)
        state.idle = 0
        state.needs_oblique_step = state.region.box.touches(state.centre.x).sum() > 1

    def _noise(self) -> Steps[float]:
        return noise_beside(self._probe, self._state.width)

    def _probe(self, t: float) -> Steps[float]:
        """Return the Lagrangian at t radii from the centre, along a fixed line."""
        region, merit = self._state.region, self._state.merit
        step = region.inward(generic_direction(region.centre.size, 1))
        point = yield region.point(t * step)
        return float(point.functions @ merit.weights)

    def _sizes(self) -> Vector:
        """Return |x|, but neither as small as 0 nor as large as a mere offset."""
        steps = self._steps
        least = scale_floor(steps, Verdict.LEAST_SIZE)
        return rescale(2 * steps, self._origin, self._state.centre.x, least)

    def _level(self, trial: TrialStep, ratio: float | None) -> Level:
        state = self._state
        bend, is_inside = state.bend(), ratio is None
        is_curved = (trial.solution.curvatures > Verdict.SHARP * bend).all()
        # In large rounds ρ falls after few refits, and a kink needs some more to show.
        reach = state.width * state.region.reach()
        is_small = (reach <= self._tol * self._sizes()).all()
        return Level(
            rho=self._rho,
            bend=bend,
            predicted=max(0.0, trial.predicted),
            rounding=state.rounding(),
            is_curved=is_inside and bool(is_curved),
            is_rough=state.model.roughness > 0.5,
            has_failed=ratio == -math.inf,
            is_fine=is_inside and bool(is_small),
        )
