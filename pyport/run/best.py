"""Keeping the best point of a run, and turning evaluations into a method's values."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import MultiplierBounds, Sample, Vector, failure_like
from pyport.run.loss import Loss
from pyport.run.problem import Evaluation

CONSTRAINT_TOL = 1e-7


class Best:
    """Ranks the evaluations of a scalar objective. The start must be noted first."""

    def __init__(self, x: Vector, evaluation: Evaluation) -> None:
        self.x = x
        self.evaluation = evaluation
        self.objective = math.inf  # of the best point: f, or the cost
        self.feasible = True
        self.has_varied = False  # whether two finite evaluations ever differed
        # Of the points that gave -inf, the one nearest to the best point.
        self._minus_inf_at: Vector | None = None

    def note(self, x: Vector, evaluation: Evaluation) -> Any:
        """Keep the point if it is the best, and return the answer for the method."""
        f = evaluation.value
        if self.objective < f < math.inf:
            self.has_varied = True
        elif not math.isfinite(f):
            return self._note_failure(x, f)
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
        """Whether f was -inf at a point within a relative 1e-4 of the best one."""
        if self._minus_inf_at is None:
            return False
        radius = 1e-4 * max(np.abs(self.x).max(), np.abs(x0).max())
        return self._distance(self._minus_inf_at) <= radius

    def _rank(self, x: Vector, evaluation: Evaluation, objective: float) -> None:
        self.has_varied = self.objective < math.inf
        if objective < self.objective:
            self.x, self.evaluation, self.objective = x, evaluation, objective

    def _note_failure(self, x: Vector, f: float) -> Any:
        if f == -math.inf:
            nearest = self._minus_inf_at
            if nearest is None or self._distance(x) < self._distance(nearest):
                self._minus_inf_at = x
        return self.failure()

    def _distance(self, x: Vector) -> float:
        return np.abs(x - self.x).max()


class BestResiduals(Best):
    """Ranks residual vectors by their cost, after applying any robust loss."""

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
    """Ranks feasible points by f, and after them the others by their violation.

    A feasible point may lower f by violating constraints within the tolerance. So once
    the plan has reported bounds on the Lagrange multipliers, such a point is ranked by
    f + Σ |λᵢ|·vᵢ, where vᵢ is the violation of constraint i.

    The tolerance of constraint i is multiplied by min(1, the largest |cᵢ| seen), since
    otherwise a constraint in small units could never be violated. A trial with a
    variable beyond 10 times its size at the start and at the best point only probes the
    scales, so it does not count towards that largest value, unless cᵢ was 0 at the
    start.
    """

    def __init__(self, x: Vector, evaluation: Evaluation, tolerance: float) -> None:
        super().__init__(x, evaluation)
        self.feasible = False
        self._tolerance = tolerance
        self._sample = Sample(math.inf, *_constraint_parts(evaluation), math.inf, False)
        self.multiplier_bounds: MultiplierBounds | None = None
        # Each |cᵢ| at the start, and the largest that it has been.
        self._first_sizes = self._largest_sizes = np.abs(_constraints(evaluation))
        self._start_sizes = np.abs(x)

    def note(self, x: Vector, evaluation: Evaluation) -> Sample:
        f, sizes = evaluation.value, np.abs(_constraints(evaluation))
        if not sizes.max(initial=0.0) < math.inf:
            return self.failure()
        self.has_varied = self.has_varied or bool((sizes != self._first_sizes).any())
        if np.count_nonzero(np.minimum(sizes, 1.0) > self._largest_sizes):
            x_sizes = np.maximum(self._start_sizes, np.abs(self.x))
            is_near = (np.abs(x) <= 10 * x_sizes).all()
            counts = is_near | (self._first_sizes == 0)
            self._largest_sizes = np.maximum(self._largest_sizes, counts * sizes)
        violations = _violations(evaluation)
        violation = float(violations.max(initial=0.0))
        feasible = not violation or (
            violation <= self._tolerance and self._is_tolerated(violations)
        )
        if not math.isfinite(f):
            return self._note_failure(x, f) if feasible else self.failure()
        self.has_varied |= self.objective not in (f, math.inf)
        sample = Sample(f, *_constraint_parts(evaluation), violation, feasible)
        multipliers = self.multiplier_bounds
        if sample.rank(multipliers) < self._sample.rank(multipliers):
            self.x, self.evaluation, self.objective = x, evaluation, f
            self._sample, self.feasible = sample, feasible
        return sample

    def failure(self) -> Sample:
        return failure_like(self._sample)

    def summary(self, evaluation: Evaluation) -> tuple[float, bool]:
        return evaluation.value, self._is_tolerated(_violations(evaluation))

    def fields(self) -> dict[str, Any]:
        violation = float(_violations(self.evaluation).max(initial=0.0))
        return super().fields() | {"maxcv": violation}

    def _is_tolerated(self, violations: Vector) -> bool:
        allowed = self._tolerance * np.minimum(self._largest_sizes, 1.0)
        return bool((violations <= allowed).all())


def best_for(
    x: Vector, first: Evaluation, constraint_tol: float, loss: Loss | None = None
) -> Best:
    """Return the ranking that suits a run's first evaluation."""
    if first.inequalities is not None:
        return BestFeasible(x, first, constraint_tol)
    return BestResiduals(x, first, loss) if np.ndim(first.value) else Best(x, first)


def _constraint_parts(evaluation: Evaluation) -> tuple[Vector, Vector]:
    assert evaluation.inequalities is not None and evaluation.equalities is not None
    return evaluation.inequalities, evaluation.equalities


def _constraints(evaluation: Evaluation) -> Vector:
    inequalities, equalities = parts = _constraint_parts(evaluation)
    return np.concatenate(parts) if equalities.size else inequalities


def _violations(evaluation: Evaluation) -> Vector:
    inequalities, equalities = _constraint_parts(evaluation)
    below = 0.0 - np.minimum(inequalities, 0.0)  # a plain minus would give −0
    return np.concatenate([below, np.abs(equalities)]) if equalities.size else below
