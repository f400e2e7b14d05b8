"""The trust-region loop, at one round of evaluations per step.

Each step enters the interpolation set, so the Jacobian is renewed for nothing. After a
poor step a far point is brought near, as in DFO-GN (Cartis and Roberts, 2019). The
resolution ρ, the least radius Δ, follows a poor step that was shorter than it, and
falls tenfold when a step fails although no point is far.
"""

import math

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.gauss_newton.constants import (
    MANY_VARIABLES,
    Geometry,
    Radius,
    Ratio,
    Size,
)
from pyport.methods.gauss_newton.geometry import improve_geometry
from pyport.methods.gauss_newton.interpolation import Basis, InterpolationSet
from pyport.methods.gauss_newton.model import Model, SecondOrder
from pyport.methods.gauss_newton.state import SearchState
from pyport.methods.gauss_newton.steps import best_of_round, step_within
from pyport.methods.protocol import ITERATION, Handover, Steps


class TrustRegionLoop:
    """Keeps what outlasts a fresh Jacobian: Δ, ρ, the units and the second order."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._steepest = np.zeros_like(state.slopes)  # of late, along each axis
        self._second_order = SecondOrder(state.best)
        self._delta, self._rho = Radius.FIRST, Radius.SHRINK * Radius.FIRST

    def run(self, points: InterpolationSet) -> Steps[None]:
        """Step from a fresh Jacobian, until nothing is gained or a new one is due."""
        self._steepest = np.maximum(Size.FADE * self._steepest, self._state.slopes)
        try:
            yield from self._iterate(points)
        except np.linalg.LinAlgError:  # the points collapsed, or the model overflowed
            self._second_order = SecondOrder(self._state.best)

    def _iterate(self, points: InterpolationSet) -> Steps[None]:
        state, is_fresh, centre = self._state, True, None
        is_first = points.centre is state.start
        while points.centre.r_norm:
            if centre is not points.centre:
                centre = points.centre
                state.enlarge(np.abs(centre.x))
                # The reduction that noise, spread evenly over the residuals, hides.
                hidden = 2 * state.noise(centre) / centre.r_norm / centre.r.size**0.5
                hidden *= 1 + math.log(state.task.batch)  # the best of many is luckier
            model = Model(points, Basis(points, state.units(centre, self._steepest)))
            slopes = row_norms(model.Jt) / model.scaling
            self._steepest = np.fmax(Size.FADE * self._steepest, slopes)
            state.slopes = np.fmin(state.slopes, Size.STALE * slopes)

            cost, units = self._second_order.cost(model), model.basis.units
            step = step_within(self._delta, state, model, cost)
            move = step.x - centre.x
            if not (step.predicted > hidden and np.count_nonzero(move)):
                break
            if state.is_within_tol(centre, move, step.predicted):
                yield from state.evaluate(step.x)
                yield ITERATION
                break
            step, trial, others = yield from best_of_round(step, state, model, cost)
            yield ITERATION
            actual, predicted = centre.reduction_at(trial), step.predicted
            move, self._delta = trial.x - centre.x, step.radius
            length, was_finest = norm(s := move / units), self._delta <= self._rho
            self._update_radius(predicted, actual, length, is_fresh)

            if trial.r_norm < math.inf:
                self._second_order.switch(step.s, predicted, actual)
                if is_fresh and actual <= 0:
                    points.remember(move, trial.r - centre.r)
                else:
                    row = model.basis.row_to_replace(s, self._delta, actual > 0)
                    points.replace(row, trial)
                    is_fresh = False
            for point in others:
                points.admit(point, units, Geometry.NEAR * length)
                is_fresh = False
            if is_fresh:
                continue
            # A variable may be flat only for now, as a rate is at an amplitude of 0.
            if state.task.has_derivative or (is_first and not state.slopes.all()):
                return
            if actual >= Ratio.POOR * predicted:
                continue

            if points.n > MANY_VARIABLES:
                yield Handover("levenberg-marquardt")
                return
            radii = self._delta, self._rho
            replaced = yield from improve_geometry(state, points, model, *radii)
            if not replaced and was_finest and actual <= 0:
                self._delta = Radius.SHRINK * self._rho
                self._rho *= Radius.REFINE

    def _update_radius(
        self, predicted: float, actual: float, length: float, is_fresh: bool
    ) -> None:
        delta = self._delta
        if abs(actual - predicted) < Ratio.EXACT * min(predicted, 1 - actual):
            delta = max(delta, Radius.GROW_EXACT * length)
        elif actual >= Ratio.GOOD * predicted:
            delta = max(delta, min(Radius.GROW * length, Radius.CAUTIOUS))
        elif actual >= Ratio.POOR * predicted:
            delta = max(Radius.SHRINK * delta, length)
        else:
            if is_fresh:  # only the length of the step can be to blame
                length = Radius.SHRINK_FRESH * min(delta, length)
            delta = min(Radius.SHRINK * delta, length)
            self._rho = min(self._rho, length)
        if self._state.task.batch > 1:  # each round tries longer steps anyway
            delta = min(delta, length)
        self._delta = delta if delta > Radius.SNAP * self._rho else self._rho
