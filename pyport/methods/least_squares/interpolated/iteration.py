"""The trust-region loop, at one round of evaluations per step.

Each step enters the interpolation set, so the Jacobian is renewed for nothing. After a
poor step a far point is brought near, as in DFO-GN (Cartis and Roberts, 2019). The
radius Δ has a lower limit ρ. That comes down to the length of any poor step that was
shorter, and falls tenfold when a step fails although no point is far.
"""

import math

import numpy as np

from pyport.methods.common.algebra import row_norms
from pyport.methods.common.ordered_sums import norm
from pyport.methods.least_squares.constants import Radius
from pyport.methods.least_squares.interpolated.constants import (
    MANY_VARIABLES,
    STALE_SLOPE,
    Geometry,
    Resolution,
)
from pyport.methods.least_squares.interpolated.geometry import improve_geometry
from pyport.methods.least_squares.interpolated.interpolation import (
    Basis,
    InterpolationSet,
)
from pyport.methods.least_squares.interpolated.model import (
    InterpolatedSecondOrder,
    Model,
)
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.least_squares.interpolated.steps import best_of_round, step_within
from pyport.methods.protocol import ITERATION, Handover, Point, Steps


class TrustRegionLoop:
    """Keeps what outlasts a fresh Jacobian: Δ, ρ, the units and the estimate S."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._region = state, state.region
        self._second_order = InterpolatedSecondOrder(state.best)
        self._region.radius, self._region.slopes = Radius.FIRST, state.slopes
        self._rho = Radius.SHRINK * Radius.FIRST

    def run(self, points: InterpolationSet) -> Steps[None]:
        """Step from a fresh Jacobian, until nothing is gained or a new one is due."""
        self._region.note_slopes(self._state.slopes)
        try:
            yield from self._iterate(points)
        except np.linalg.LinAlgError:  # the points collapsed, or the model overflowed
            self._second_order = InterpolatedSecondOrder(self._state.best)

    def _iterate(self, points: InterpolationSet) -> Steps[None]:
        state, region, is_fresh, centre = self._state, self._region, True, None
        is_first = points.centre is state.start
        while points.centre.f > 0:
            if centre is not points.centre:
                centre = points.centre
                hidden = self._hidden_decrease(centre)
            region.centre_on(centre)
            model = Model(points, Basis(points, units := region.units))
            slopes = row_norms(model.Jt) / model.scaling
            region.note_slopes(slopes)
            state.slopes = np.fmin(state.slopes, STALE_SLOPE * slopes)

            cost = self._second_order.cost(model)
            step = step_within(region.radius, state, model, cost)
            move = step.x - centre.x
            if not (step.predicted > hidden and np.count_nonzero(move)):
                break
            if state.is_within_tol(centre, move, step.predicted):
                yield from state.evaluate(step.x)
                yield ITERATION
                break
            step, trial, others = yield from best_of_round(step, state, model, cost)
            yield ITERATION
            actual, predicted = centre.relative_decrease_to(trial), step.predicted
            move, region.radius = trial.x - centre.x, step.radius
            length, was_finest = norm(s := move / units), region.radius <= self._rho
            self._update_radii(actual, predicted, length, is_fresh)

            if not trial.has_failed:
                self._second_order.choose_model(step.s, predicted, actual)
                if is_fresh and actual <= 0:
                    points.remember(move, trial.residuals - centre.residuals)
                else:
                    row = model.basis.row_to_replace(s, region.radius, actual > 0)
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
            if actual >= Geometry.DUE * predicted:
                continue

            if points.n > MANY_VARIABLES:  # a fresh Jacobian serves for geometry steps
                yield Handover("levenberg-marquardt", "")
                return
            replaced = yield from improve_geometry(
                state, points, model, region.radius, self._rho
            )
            if not replaced and was_finest and actual <= 0:
                region.radius = Radius.SHRINK * self._rho
                self._rho *= Resolution.REFINE

    def _hidden_decrease(self, centre: Point) -> float:
        """Return the decrease that noise, spread evenly over the residuals, hides."""
        state = self._state
        hidden = (
            2
            * state.error_norm(centre)
            / centre.residual_norm
            / centre.residuals.size**0.5
        )
        return hidden * (
            1 + math.log(state.task.batch)
        )  # the best of many is a lower draw

    def _update_radii(
        self, actual: float, predicted: float, length: float, is_fresh: bool
    ) -> None:
        region = self._region
        region.update_radius(actual, predicted, length, is_fresh)
        if not actual >= Geometry.DUE * predicted:
            self._rho = min(self._rho, region.radius if is_fresh else length)
        if self._state.task.batch > 1:  # each round tries longer steps anyway
            region.radius = min(region.radius, length)
        if region.radius <= Resolution.SNAP * self._rho:
            region.radius = self._rho
