"""The trust-region iteration, at one evaluation per step."""

import math

import numpy as np

from pyport.methods.gauss_newton.model import Basis, Model, Point, Stencil
from pyport.methods.gauss_newton.step import Quadratic, norm, step_in_ball, step_in_box
from pyport.methods.gauss_newton.survey import Surveyor
from pyport.methods.protocol import ITERATION, Box, Steps, Vector

FIRST_RADIUS = 0.1
_POOR, _GOOD = 0.1, 0.7
_GROW = 3.0
_SHRINK = 0.5
_FAR = 2.0
_FAR_RHO = 10.0
_RHO0 = 0.5
_RHO_FALL = 0.1
_REPAIR = 0.1
_MAX_BEND = 0.75
_ENDGAME = 1e-4
_MANY = 64
_KAPPA = 0.0
_BOLD = 1e30
_THETA = 1.0
_DECAY = 1.0
_SECOND = 1
_HIDDEN = 1.0
_WILD = 1e5


class Descent:
    def __init__(self, surveyor: Surveyor, tol: float) -> None:
        self._surveyor = surveyor
        self._box = surveyor.box
        self._is_open = surveyor.box.is_open
        self._tol = tol
        self._steepest = surveyor.slopes.copy()
        self._is_second_order = False
        self.reset(FIRST_RADIUS)

    def reset(self, radius: float) -> None:
        self.radius = radius
        self._resolution = _RHO0 * radius

    def units(self, x: Vector) -> Vector:
        surveyor = self._surveyor
        sizes = np.maximum(surveyor.sizes, np.minimum(np.abs(x), surveyor.width))
        surveyor.sizes = sizes
        effects = sizes * self._steepest
        boost = np.fmin((effects.max() / effects) ** _THETA, _BOLD)
        if _KAPPA:
            boost = np.minimum(boost, max(1.0, _KAPPA / self.radius))
        return np.minimum(sizes * boost, sizes.max())

    def run(self, stencil: Stencil) -> Steps[bool]:
        """Step until a survey is due; return whether the steps had become negligible."""
        surveyor, is_fresh = self._surveyor, True
        self._steepest = np.maximum(_DECAY * self._steepest, surveyor.slopes)
        repairs_singly = stencil.n <= _MANY
        while (centre := stencil.centre).misfit:
            basis = Basis(stencil, units := self.units(centre.x))
            model = Model(stencil, basis)
            slopes = np.sqrt((model.slopes**2).sum(axis=1)) * centre.misfit / units
            if not np.isfinite(slopes).all():
                break
            self._steepest = np.maximum(_DECAY * self._steepest, slopes)
            x, gain, s0 = self._propose(model, centre.x, units)
            hidden = (
                _HIDDEN
                * surveyor.noise(centre)
                / centre.misfit
                / math.sqrt(centre.r.size)
            )
            if not gain > hidden or self._is_negligible(x, centre, gain):
                break
            trial = yield from surveyor.evaluate(x)
            yield ITERATION
            achieved = 1 - (trial.misfit / centre.misfit) * (
                trial.misfit / centre.misfit
            )
            s = (x - centre.x) / units
            was_finest = self.radius <= self._resolution
            self._resize(achieved / gain, norm(s), is_fresh)
            if achieved > 0 and surveyor.has_derivative:
                stencil.replace(stencil.n, trial)
                return False
            if trial.misfit < _WILD * centre.misfit:
                linear = model.r + s0.dot(model.slopes)
                miss = 1 - linear.dot(linear) - achieved
                self._is_second_order = _SECOND and abs(
                    miss - 2 * model.bend(s0).dot(model.r)
                ) < abs(miss)
                if is_fresh and achieved <= 0:
                    stencil.remember(x - centre.x, trial.r - centre.r)
                else:
                    stencil.replace(
                        basis.row_to_replace(s, self.radius, achieved > 0), trial
                    )
                    is_fresh = False
            if achieved < _POOR * gain and not is_fresh:
                if gain < _ENDGAME or not repairs_singly:
                    return False
                repaired = yield from self._repair(stencil, model, units)
                if not repaired and was_finest and achieved <= 0:
                    self.radius = _SHRINK * self._resolution
                    self._resolution *= _RHO_FALL
        return True

    def _propose(
        self, model: Model, x: Vector, units: Vector
    ) -> tuple[Vector, float, Vector]:
        S = model.second_order() if self._is_second_order else None
        cost = Quadratic(model.gradient, model.slopes, S)
        if self._is_open:
            step = step_in_ball(cost, self.radius)
        else:
            room = Box((self._box.lower - x) / units, (self._box.upper - x) / units)
            step = step_in_box(cost, self.radius, room)
        s = step.s
        correction = step.solve(model.slopes.dot(model.bend(s)))
        if norm(correction) < _MAX_BEND * norm(s):
            s = s + correction
        target = x + s * units
        if not self._is_open:
            target = np.where(s <= room.lower, self._box.lower, target)
            target = self._box.clip(np.where(s >= room.upper, self._box.upper, target))
        return target, cost.gain(step.s), step.s

    def _is_negligible(self, x: Vector, centre: Point, gain: float) -> bool:
        tol, surveyor = self._tol, self._surveyor
        if gain > tol and centre.misfit > tol * surveyor.start.misfit:
            return bool((x == centre.x).all())
        return bool(
            (
                np.abs(x - centre.x)
                <= tol * np.maximum(np.abs(x), tol * surveyor.sizes)
            ).all()
        )

    def _resize(self, ratio: float, length: float, is_fresh: bool) -> None:
        if ratio >= _GOOD:
            radius = max(self.radius, _GROW * length)
        elif ratio >= _POOR:
            radius = max(_SHRINK * self.radius, length)
        elif is_fresh:
            radius = _SHRINK * min(self.radius, length)
            self._resolution = min(self._resolution, radius)
        else:
            radius = min(_SHRINK * self.radius, length)
            self._resolution = min(self._resolution, length)
        self.radius = radius if radius > 1.5 * self._resolution else self._resolution

    def _repair(self, stencil: Stencil, model: Model, units: Vector) -> Steps[bool]:
        basis = Basis(stencil, units)
        row, distance = basis.farthest()
        if distance <= max(_FAR * self.radius, _FAR_RHO * self._resolution):
            return False
        normal = basis.inverse[:, row]
        s = normal * (max(_REPAIR * self.radius, self._resolution) / norm(normal))
        if s.dot(model.gradient) > 0:
            s = -s
        x = stencil.centre.x
        ends = [self._box.clip(x + s * units), self._box.clip(x - s * units)]
        heights = [abs(((end - x) / units).dot(normal)) for end in ends]
        point = yield from self._surveyor.evaluate(
            ends[int(heights[1] > 2 * heights[0])]
        )
        if point.misfit >= _WILD * stencil.centre.misfit:
            return False
        stencil.replace(row, point)
        return True
