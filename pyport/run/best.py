"""The best point of a run, and each evaluation as a method should see it."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import MultiplierBounds, Sample, Vector, failure_like
from pyport.run.loss import Loss
from pyport.run.problem import Evaluation

CONSTRAINT_TOL = 1e-7


class Best:
    """Ranks the evaluations of a scalar objective. Feed it the start first."""

    def __init__(self, x: Vector, evaluation: Evaluation) -> None:
        self.x = x
        self.evaluation = evaluation
        self.objective = math.inf  # of the best point: f, or the cost
        self.feasible = True
        self.has_varied = False  # whether two finite evaluations ever differed
        self._abyss: Vector | None = None  # the nearest point that gave -inf

    def note(self, x: Vector, evaluation: Evaluation) -> Any:
        """Keep the point if it is the best, and return the answer for the method."""
        f = evaluation.value
        if self.objective < f < math.inf:
            self.has_varied = True
        elif not math.isfinite(f):
            return self._fail(x, f)
        elif f != self.objective:
            self._rank(x, evaluation, f)
        return f

    def failure(self) -> Any:
        """Return the answer for a point that cannot be evaluated."""
        return failure_like(self.evaluation.value)

    def summary(self, evaluation: Evaluation) -> tuple[float, bool]:
        """Return an evaluation's objective, and whether it is feasible."""
        return evaluation.value, True

    def fields(self) -> dict[str, Any]:
        """Return what the result says about the best point."""
        return {"x": self.x.copy(), "fun": self.evaluation.value}

    def borders_on_minus_infinity(self, x0: Vector) -> bool:
        """Whether the search was only held back by the objective reaching -inf."""
        reach = 1e-4 * max(np.abs(self.x).max(), np.abs(x0).max())
        return self._abyss is not None and self._distance(self._abyss) <= reach

    def _rank(self, x: Vector, evaluation: Evaluation, objective: float) -> None:
        self.has_varied = self.objective < math.inf
        if objective < self.objective:
            self.x, self.evaluation, self.objective = x, evaluation, objective

    def _fail(self, x: Vector, f: float) -> Any:
        if f == -math.inf and (
            self._abyss is None or self._distance(x) < self._distance(self._abyss)
        ):
            self._abyss = x
        return self.failure()

    def _distance(self, x: Vector) -> float:
        return np.abs(x - self.x).max()


class BestResiduals(Best):
    """Ranks residual vectors by their cost. A method sees them through the loss."""

    def __init__(self, x: Vector, evaluation: Evaluation, loss: Loss | None) -> None:
        super().__init__(x, evaluation)
        self._loss = loss

    def note(self, x: Vector, evaluation: Evaluation) -> Vector:
        r = self._loss.residuals(evaluation.value) if self._loss else evaluation.value
        cost = 0.5 * float(r.dot(r))
        if cost < math.inf and cost != self.objective:
            self._rank(x, evaluation, cost)
        return r

    def summary(self, evaluation: Evaluation) -> tuple[float, bool]:
        r = self._loss.residuals(evaluation.value) if self._loss else evaluation.value
        return 0.5 * float(r.dot(r)), True

    def fields(self) -> dict[str, Any]:
        cost, _ = self.summary(self.evaluation)
        return {"x": self.x.copy(), "fun": self.evaluation.value.copy(), "cost": cost}


class BestFeasible(Best):
    """Ranks feasible points by f, ahead of the others, which go by their violation.

    What violation within the tolerance has bought is added back, at the plan's prices.
    A constraint whose values have all been below 1 gets a tolerance that much smaller,
    or one in small units could never be violated. Trials far beyond the size of the
    start and the best point do not count, as they only look for the variables' scales.
    """

    def __init__(self, x: Vector, evaluation: Evaluation, tolerance: float) -> None:
        super().__init__(x, evaluation)
        self.feasible = False
        self._tolerance = tolerance
        self._sample = Sample(math.inf, *_sides(evaluation), math.inf, False)
        self.prices: MultiplierBounds | None = None  # of violation within the tolerance
        self._first = self._sizes = np.abs(_constraints(evaluation))
        self._start = np.abs(x)

    def note(self, x: Vector, evaluation: Evaluation) -> Sample:
        f, sizes = evaluation.value, np.abs(_constraints(evaluation))
        if not np.isfinite(sizes).all():
            return self.failure()
        self.has_varied = self.has_varied or bool((sizes != self._first).any())
        if self._sizes.min(initial=1.0) < 1:
            is_near = (np.abs(x) <= 10 * np.maximum(self._start, np.abs(self.x))).all()
            counts = is_near | (self._first == 0)
            self._sizes = np.maximum(self._sizes, counts * sizes)
        _, feasible = self.summary(evaluation)
        if not math.isfinite(f):
            return self._fail(x, f) if feasible else self.failure()
        self.has_varied |= self.objective not in (f, math.inf)
        violation = float(_violations(evaluation).max(initial=0.0))
        sample = Sample(f, *_sides(evaluation), violation, feasible)
        if sample.rank(self.prices) < self._sample.rank(self.prices):
            self.x, self.evaluation, self.objective = x, evaluation, f
            self._sample, self.feasible = sample, feasible
        return sample

    def failure(self) -> Sample:
        return failure_like(self._sample)

    def summary(self, evaluation: Evaluation) -> tuple[float, bool]:
        allowed = self._tolerance * np.minimum(self._sizes, 1.0)
        return evaluation.value, bool((_violations(evaluation) <= allowed).all())

    def fields(self) -> dict[str, Any]:
        violation = float(_violations(self.evaluation).max(initial=0.0))
        return super().fields() | {"maxcv": violation}


def best_for(
    x: Vector, first: Evaluation, constraint_tol: float, loss: Loss | None = None
) -> Best:
    """Return the ranking that suits a run's first evaluation."""
    if first.inequalities is not None:
        return BestFeasible(x, first, constraint_tol)
    return BestResiduals(x, first, loss) if np.ndim(first.value) else Best(x, first)


def _sides(evaluation: Evaluation) -> tuple[Vector, Vector]:
    assert evaluation.inequalities is not None and evaluation.equalities is not None
    return evaluation.inequalities, evaluation.equalities


def _constraints(evaluation: Evaluation) -> Vector:
    return np.concatenate(_sides(evaluation))


def _violations(evaluation: Evaluation) -> Vector:
    inequalities, equalities = _sides(evaluation)
    return np.concatenate([np.maximum(-inequalities, 0.0) + 0.0, np.abs(equalities)])
