"""The trust-region iteration, at one evaluation per step.

Each step enters the stencil, so the Jacobian is renewed for nothing. After a poor step
one far point is brought near, and only if none is far does the resolution, the least
radius, come down (as in Cartis and Roberts, Math. Program. Comput. 11, 2019).
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.methods.gauss_newton.model import Basis, Model, Stencil
from pyport.methods.gauss_newton.site import Point, Site, norm
from pyport.methods.gauss_newton.step import Quadratic, step_in_ball, step_in_box
from pyport.methods.protocol import ITERATION, Box, Matrix, Steps, Vector

FIRST_RADIUS = 0.3  # in units of the variables
_POOR, _GOOD = 0.1, 0.7  # ratios of the gain achieved to the gain predicted
_GROW, _SHRINK = 3.0, 0.5
_GROW1 = 3.0
_FRESH_SHRINK = 0.5
_REFINE = 0.1  # the factor by which the resolution comes down
_FAR = 2.0  # radii; a point is far beyond this and beyond the previous resolution
_REPAIR = 0.1  # radii: where a far point is brought to
_MAX_BEND = 0.75  # of the step; a larger correction for curvature is not believed
_ENDGAME = 1e-4  # a smaller gain needs a better Jacobian than single repairs give
_MANY = 64  # variables; with more, a model is too dear to be built for each repair
_WILD = 1e5  # residuals that have grown so much would swamp the model
_LEVEL = 2.0
_FADE = 0.9  # per step, of the steepest slope seen along each axis
_MARGIN = 0.7  # by which the second-order term must have predicted better, to be used
_HIDDEN = 1.0


class _SecondOrder:
    """Learns Σ rᵢ∇²rᵢ, which matters where residuals stay large, and whether to use it.

    The choice follows NL2SOL (Dennis, Gay and Welsch, ACM TOMS 7, 1981).
    """

    def __init__(self, start: Point) -> None:
        self.is_trusted = False
        self._S: Matrix = np.zeros((start.x.size,) * 2)
        self._r = start.r

    def update(self, model: Model, centre: Point) -> Quadratic:
        units = model.basis.units / centre.misfit
        scaling = units[:, None] * units
        # S is linear in the residuals, so it shrinks as they do.
        share = min(max(centre.r.dot(self._r) / self._r.dot(self._r), 0.0), 1.0)
        newton = model.newton(share * scaling * self._S)
        self._S, self._r = newton.second_order / scaling, centre.r
        return newton


class _Proposal(NamedTuple):
    x: Vector
    s: Vector  # the step before its correction for curvature
    gain: float  # predicted, as a share of the cost


class Descent:
    """The state that outlasts a survey: the radius, the units and the second order."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._is_open = site.box.is_open
        self._steepest = site.slopes
        self.restart(FIRST_RADIUS)

    def restart(self, radius: float) -> None:
        self.radius = radius
        self._resolution = _SHRINK * radius
        self._second = _SecondOrder(self._site.best)

    def reopen(self, radius: float) -> None:
        self.radius = max(self.radius, radius)
        self._resolution = _SHRINK * self.radius

    def run(self, stencil: Stencil) -> Steps[bool]:
        """Step until a survey is due; return whether no step is left worth taking."""
        site, is_fresh = self._site, True
        self._steepest = np.maximum(_FADE * self._steepest, site.slopes)
        while (centre := stencil.centre).misfit:
            basis = Basis(stencil, units := self._units(centre))
            model = Model(stencil, basis, site.scatter)
            slopes = np.sqrt(np.vecdot(model.slopes, model.slopes))
            self._steepest = np.fmax(
                _FADE * self._steepest, slopes * centre.misfit / units
            )
            newton = self._second.update(model, centre)
            cost = newton if self._second.is_trusted else model.gauss_newton
            x, s, gain = self._propose(model, cost, centre.x)
            move = x - centre.x
            hidden = (
                _HIDDEN * site.noise(centre) / centre.misfit / math.sqrt(centre.r.size)
            )
            if not (gain > hidden and move.any()):
                break
            trial = yield from site.evaluate(x)
            yield ITERATION
            ratio = trial.misfit / centre.misfit
            achieved = 1 - ratio * ratio
            if site.is_within_tol(centre, move, gain):
                break
            was_finest = self.radius <= self._resolution
            self._resize(achieved / gain, norm(move / units), is_fresh)
            if ratio < _WILD:
                errors = [
                    abs(q.gain(s) - achieved) for q in (newton, model.gauss_newton)
                ]
                self._second.is_trusted = errors[0] < _MARGIN * errors[1]
                if is_fresh and achieved <= 0:
                    stencil.remember(move, trial.r - centre.r)
                    continue
                row = basis.row_to_replace(move / units, self.radius, achieved > 0)
                stencil.replace(row, trial)
                is_fresh = False
                if site.task.has_derivative:
                    return False
            if achieved < _POOR * gain and not is_fresh:
                if (gain < _ENDGAME and not site.scatter > 1e-5) or stencil.n > _MANY:
                    return False
                repaired = yield from self._repair(stencil, model)
                if not repaired and was_finest and achieved <= 0:
                    self.radius = _SHRINK * self._resolution
                    self._resolution *= _REFINE
        return True

    def _units(self, centre: Point) -> Vector:
        """Return moves of like effect, kept between each variable's value and size."""
        site, magnitudes = self._site, np.abs(centre.x)
        site.enlarge(magnitudes)
        level = _LEVEL * max((magnitudes * self._steepest).max(), centre.misfit)
        return np.fmin(np.maximum(level / self._steepest, magnitudes), site.sizes)

    def _propose(self, model: Model, cost: Quadratic, x: Vector) -> _Proposal:
        """Return the model's best step, bent to follow a curved valley.

        The correction is the geodesic acceleration of Transtrum and Sethna (2012).
        """
        box, units = self._site.box, model.basis.units
        if self._is_open:
            step = step_in_ball(cost, self.radius)
        else:
            room = Box((box.lower - x) / units, (box.upper - x) / units)
            step = step_in_box(cost, self.radius, room)
        correction = step.solve(model.slopes.dot(model.bend(step.s)))
        is_believed = norm(correction) < _MAX_BEND * norm(step.s)
        s = step.s + correction if is_believed else step.s
        target = x + s * units
        if not self._is_open:
            target = np.where(s <= room.lower, box.lower, target)
            target = box.clip(np.where(s >= room.upper, box.upper, target))
        return _Proposal(target, step.s, cost.gain(step.s))

    def _resize(self, ratio: float, length: float, is_fresh: bool) -> None:
        if ratio >= _GOOD:
            radius = max(
                self.radius, (_GROW1 if abs(ratio - 1) < 0.02 else _GROW) * length
            )
        elif ratio >= _POOR:
            radius = max(_SHRINK * self.radius, length)
        else:
            # Only a fresh Jacobian is sure not to be the cause.
            blamed = _FRESH_SHRINK * min(self.radius, length) if is_fresh else length
            radius = min(_SHRINK * self.radius, blamed)
            self._resolution = min(self._resolution, blamed)
        self.radius = radius if radius > 1.5 * self._resolution else self._resolution

    def _repair(self, stencil: Stencil, model: Model) -> Steps[bool]:
        """Replace the farthest point, if far, by a near one square to all the others."""
        site, x, units = self._site, stencil.centre.x, model.basis.units
        basis = Basis(stencil, units)
        row = int(np.vecdot(basis.T, basis.T).argmax())
        if norm(basis.T[row]) <= max(_FAR * self.radius, self._resolution / _REFINE):
            return False
        normal = basis.inverse[:, row]
        s = normal * (max(_REPAIR * self.radius, self._resolution) / norm(normal))
        downhill = units * (-s if s.dot(model.gauss_newton.gradient) > 0 else s)
        ends = site.box.clip(x + downhill), site.box.clip(x - downhill)
        heights = [abs(((end - x) / units).dot(normal)) for end in ends]
        point = yield from site.evaluate(ends[int(heights[1] > 2 * heights[0])])
        if point.misfit >= _WILD * stencil.centre.misfit:
            return False
        stencil.replace(row, point)
        return True
