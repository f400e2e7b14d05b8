"""The linear model of the residuals, r + Js, and the second order that it lacks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import EPS, sum_of_squares
from pyport.methods.common.compose import together
from pyport.methods.common.differences import given_derivative
from pyport.methods.common.trail import Trail
from pyport.methods.common.trust_region import Quadratic
from pyport.methods.levenberg_marquardt.constants import Gain, Ratio
from pyport.methods.protocol import Matrix, Steps, Task, Vector


class Point(NamedTuple):
    x: Vector
    r: Vector
    cost: float  # |r|², or inf for a failed trial

    @classmethod
    def of(cls, x: Vector, r: Vector) -> "Point":
        return cls(x, r, sum_of_squares(r))


class Model:
    """A Jacobian at a point. All that is solved is n × n, however long r is."""

    def __init__(self, centre: Point, Jt: Matrix, offsets: Vector | None) -> None:
        self.centre, self.Jt = centre, Jt
        self.offsets = offsets  # of its differences; None once it has been updated
        self.gram = Jt.dot(Jt.T)
        self.gradient = Jt.dot(centre.r)
        self.slopes = np.sqrt(self.gram.diagonal())

    def cost(self, units: Vector, S: Matrix | None = None) -> Quadratic:
        """Return half the cost's share, for a step in these units."""
        scaling = units / math.sqrt(self.centre.cost)
        hessian = self.gram if S is None else self.gram + S
        hessian = hessian * scaling * scaling[:, None]
        diagonal = hessian.ravel()[:: units.size + 1]
        diagonal += 4 * EPS * abs(diagonal)  # rounding must not pass for a saddle
        return Quadratic(self.gradient * units / self.centre.cost, hessian)

    def updated(self, point: Point, units: Vector) -> "Model":
        """Return the nearest model that passes through the point (Broyden, 1965)."""
        move = point.x - self.centre.x
        miss = point.r - self.centre.r
        miss -= move.dot(self.Jt)
        weights = move / units / units
        change = (weights / weights.dot(move))[:, None] * miss
        change += self.Jt
        return Model(point, change, None)


class Stencil(NamedTuple):
    """The forward differences at a point, some of which may be known already."""

    x: Vector
    ahead: Vector  # the value of each variable in its own neighbour
    known: dict[int, Vector]  # the residuals there, by axis

    def recall(self, trail: Trail, row: int) -> "Stencil":
        """Take the differences that are stored for this point, which is that row."""
        for axis, i in trail.neighbours(row).items():
            self.ahead[axis], self.known[axis] = trail.x[i, axis], trail.values[i]
        return self

    def neighbour(self, axis: int) -> Vector:
        x = self.x.copy()
        x[axis] = self.ahead[axis]
        return x


def fresh_model(centre: Point, stencil: Stencil, task: Task[Vector]) -> Steps[Model]:
    """Take the user's Jacobian, or forward differences."""
    x, r, _ = centre
    offsets, known = stencil.ahead - x, stencil.known
    if task.has_derivative:
        given, is_missing = yield from given_derivative(x, r, True)
        given[:, is_missing] = math.nan
        return Model(centre, given.T, offsets)
    Jt = np.empty((x.size, r.size))

    def along(axis: int) -> Steps[None]:
        value = known[axis] if axis in known else (yield stencil.neighbour(axis))
        np.subtract(value, r, Jt[axis])

    yield from together(map(along, range(x.size)), task.batch)
    Jt *= 1 / offsets[:, None]
    return Model(centre, Jt, offsets)


def stored_models(trail: Trail) -> Iterator[Model]:
    """Yield the first and the last few Jacobians whose differences are all stored."""
    for row in trail.first_and_last():
        centre = Point.of(trail.x[row], trail.values[row])
        _, ahead, known = Stencil(centre.x, centre.x.copy(), {}).recall(trail, row)
        if len(known) == ahead.size:
            changes = np.array([known[axis] for axis in range(ahead.size)]) - centre.r
            offsets = ahead - centre.x
            yield Model(centre, changes / offsets[:, None], offsets)


class SecondOrder:
    """Learns S = Σ rᵢ∇²rᵢ, which matters where the residuals stay large.

    This is the update of NL2SOL (Dennis, Gay and Welsch, 1981), and as there the next
    step goes to whichever model predicted the last one better.
    """

    def __init__(self) -> None:
        self.trusted: Matrix | None = None  # S, while it predicts better than none
        self._S: Matrix | None = None
        self._is_wanted = self._is_better = False

    def judge(self, model: Model, move: Vector, gain: float, predicted: float) -> None:
        """Choose the next model, from the gain of a step on a fresh Jacobian."""
        is_slow = abs(gain / predicted - 1) > Ratio.FAST or self.trusted is not None
        self._is_wanted = is_slow and gain < Gain.LARGE
        self._is_better = self._is_wanted
        if self._is_wanted and self._S is not None:
            cost = model.centre.cost
            plain = gain + move.dot(2 * model.gradient + model.gram.dot(move)) / cost
            newton = plain + move.dot(self._S).dot(move) / cost
            self._is_better = abs(newton) < Gain.MARGIN * abs(plain)
        self.trusted = self._S if self._is_better else None

    def learn(self, old: Model, new: Model) -> None:
        if not self._is_wanted:
            return
        move, y = new.centre.x - old.centre.x, new.gradient - old.gradient
        if not (curvature := move.dot(y)) > 0:
            return
        wanted = new.gradient - old.Jt.dot(new.centre.r)  # S·move, if S were right
        S = np.zeros_like(new.gram) if self._S is None else self._S
        if known := move.dot(S).dot(move):
            S = S * min(1.0, abs(move.dot(wanted) / known))
        y, miss = y / curvature, wanted - S.dot(move)
        half = (miss - miss.dot(move) / 2 * y)[:, None] * y
        self._S = S + half + half.T
        self.trusted = self._S if self._is_better else None
