"""The trust-region loop, from the first points down to the finest useful radius.

As in Powell's methods, the radius Δ moves freely above the resolution ρ, and ρ comes
down only when a step fails and geometry steps are not needed, or have not helped.
"""

import math
from typing import Any

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.past import first_points, later_points, recalling
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.scale import find_scales, rescale, scale_floor, stored_scales
from pyport.methods.common.smoothness import (
    BendHistory,
    Ending,
    Level,
    Smoothness,
    noise_beside,
)
from pyport.methods.common.values import Point, measure
from pyport.methods.protocol import (
    ITERATION,
    Evidence,
    Findings,
    Past,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quadratic.constants import Geometry, Radius, Ratio, Stored, Verdict
from pyport.methods.quadratic.geometry import improve_geometry, with_companions
from pyport.methods.quadratic.merit import Merit, TrialStep
from pyport.methods.quadratic.state import SearchState


def quadratic_search(
    merit: Merit, task: Task[Any], patience: float = math.inf
) -> Steps[Ending]:
    """Lower the merit within the box, and say how the function looks at the end.

    After `patience` new rounds it gives up, if it is still following a smooth valley.
    """
    if past := task.past:
        sizes, first = (yield from stored_scales(past, task)), first_points(past)
    else:
        sizes, tried, _ = yield from find_scales(task, Geometry.FIRST_STEP)
        first = [Point.of(*each) for each in [(task.x0, task.value), *tried]]
    return (yield from _TrustRegionLoop(merit, first, sizes, task).run(patience))


class _TrustRegionLoop:
    def __init__(
        self, merit: Merit, first: list[Point], sizes: Vector, task: Task[Any]
    ) -> None:
        self._origin, self._tol, self._is_noisy = first[0].x, task.tol, task.noise > 0
        self._steps = Geometry.FIRST_STEP * sizes
        self._first, self._task = first, task
        self._state = SearchState(merit, self._first, self._steps, task.box, task.batch)
        self._bends = BendHistory(self._noise, task.noise)
        self._rho = 1.0

    def run(self, patience: float) -> Steps[Ending]:
        state = self._state
        try:
            smoothness = yield from self._iterate(patience)
        except (np.linalg.LinAlgError, ArithmeticError):
            smoothness = Smoothness.BLOCKED  # the values have outgrown the arithmetic
        if self._task.past and smoothness is Smoothness.KINKED:
            smoothness = Smoothness.FLAT  # a poor fit to stored points looks the same
        sizes, evidence = self._sizes(), Evidence.NONE
        is_blind = self._task.past and state.region.has_collapsed()
        if smoothness is Smoothness.CURVED and not is_blind:
            evidence = Evidence.SHAPE if state.is_regular() else Evidence.SLOPES
        noise = self._bends.noise if smoothness is Smoothness.NOISY else 0.0
        yield Findings(sizes, evidence, noise)
        return Ending(state.centre, smoothness, self._bends.noise, sizes)

    def _iterate(self, patience: float) -> Steps[Smoothness]:
        state, region = self._state, self._state.region
        yield from state.begin(self._first)
        last_round = math.inf
        if past := self._task.past:
            yield from recalling(self._go_over(past), past)
            patience += state.rounds  # or the model would go unused
            last_round = state.rounds + Stored.PATIENCE * (self._steps.size + 1)
        while math.isfinite((trial := (yield from state.trial_step())).predicted):
            if state.rounds > last_round:
                return Smoothness.FLAT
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
                        return Smoothness.WINDING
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
                return smoothness
            is_short = ratio is None and not self._is_noisy
            self._reduce_resolution(norm(step) if is_short else 1.0)
        return Smoothness.BLOCKED

    def _go_over(self, past: Past) -> Steps[None]:
        """Learn from the stored points in turn, as if they were this search's steps."""
        state, region = self._state, self._state.region
        trial = yield from state.trial_step()
        for point in later_points(past):
            reach, own = norm(region.offsets(point.x)), norm(trial.solution.step)
            gain = state.merit(state.centre) - state.merit(point)
            is_probe = reach > Stored.FAR and gain <= Stored.REAL * state.rounding()
            if is_probe or reach <= Stored.DIFFERENCE * own or point.x in state.points:
                continue
            length = reach * region.radius
            if length < Radius.SHORT * self._rho:
                level = self._level(trial, None if own < Radius.SHORT else 0)
                self._bends.recall(level)
                self._rho = length
            state.follow(point)
            # A fit on another's points soon turns rough, for no fault of the function.
            state.model.assume_smooth()
            ratio = gain / trial.predicted if trial.predicted > 0 else 0.0
            self._update_radius(ratio, length)
            state.refit()
            trial = yield from state.trial_step()
        best = Point.of(self._task.x0, self._task.value)
        if state.merit(best) < state.merit(state.centre):
            state.take_in([best])
            state.refit()
        state.idle, state.needs_oblique_step = 0, state.rounds < best.x.size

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
        point = yield from measure(region.point(t * step))
        return float(point.values @ merit.weights)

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
