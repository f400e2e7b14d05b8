"""The user's problem: its arguments checked, and its functions called safely."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Known, Mask, Matrix, Vector
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import (
    as_constraint_values,
    as_derivative,
    as_scalar,
    as_start,
    as_vector,
    require_callable,
)
from pyport.run.constraints import Constraint, jacobian, read_constraints
from pyport.run.loss import Loss

_FLOATS = float, np.float64
_DIFFERENCING = ("2-point", "3-point", "cs")


@dataclass(slots=True)
class Evaluation:
    """All that one call at one point gave. Both constraint fields are set, or none."""

    value: Any  # a float, or the residuals
    inequalities: Vector | None = None
    equalities: Vector | None = None
    derivative: Matrix | None = None  # when fun returns it along with the value
    timed_out: bool = False

    @property
    def is_finite(self) -> bool:
        parts = self.value, self.inequalities, self.equalities
        return all(part is None or np.isfinite(part).all() for part in parts)

    @property
    def shape(self) -> tuple[int | None, int | None, int | None]:
        """The numbers of residuals, inequalities and equalities; None if absent."""
        residuals = None if isinstance(self.value, float) else self.value.size
        if self.inequalities is None or self.equalities is None:
            return residuals, None, None
        return residuals, self.inequalities.size, self.equalities.size


@dataclass(eq=False)
class Problem:
    """The user's functions, start and bounds.

    Make one with `scalar` or `residual`, which check what the user gave.
    """

    fun: Callable[..., Any]
    x0: Vector
    box: Box
    is_residual: bool
    args: tuple[Any, ...] = ()
    jac: Callable[..., Any] | bool = False  # True: fun returns (value, derivative)
    constraints: tuple[Constraint, ...] = ()
    loss: Loss | None = None
    returns_constraints: bool = False  # fun returns (f, inequalities[, equalities])
    logarithmic: Mask | None = None  # the variables to search in logarithms, if any
    whole: Mask | None = None  # those that are whole at every call, if any
    is_global: bool = False  # whether any point of the box will do for a start

    def __post_init__(self) -> None:
        # Whether an evaluation is one number and no more.
        self.is_plain = not (
            self.is_residual or self.is_constrained or self.jac is True
        )
        # The inequalities and equalities of each constraint, when last evaluated.
        self._parts: list[tuple[Vector, Vector]] = []

    @classmethod
    def scalar(
        cls,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        *,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
    ) -> "Problem":
        """Read the arguments as `scipy.optimize.minimize` does."""
        require_callable(fun, "fun")
        x = as_start(x0)
        box = read_bounds(bounds, x.size, Form.PAIRS)
        args = args if isinstance(args, tuple) else (args,)
        returns_constraints = constraints is True
        jac = _read_jac(jac)
        if returns_constraints and jac is True:
            raise ValueError(
                "jac=True cannot be combined with constraints=True; give the gradient "
                "as a function"
            )
        separate = () if returns_constraints else read_constraints(constraints, x.size)
        x = _clip_start(x, box)
        return cls(fun, x, box, False, args, jac, separate, None, returns_constraints)

    @classmethod
    def residual(
        cls,
        fun: Callable[..., Any],
        x0: Any,
        args: Any = (),
        *,
        jac: Any = None,
        bounds: Any = None,
        loss: Loss | None = None,
    ) -> "Problem":
        """Read the arguments as `scipy.optimize.least_squares` does."""
        require_callable(fun, "residuals")
        x = as_start(x0)
        box = bounds if type(bounds) is Box else read_bounds(bounds, x.size, Form.SIDES)
        args = tuple(args) if isinstance(args, tuple | list) else (args,)
        return cls(fun, _clip_start(x, box), box, True, args, _read_jac(jac), loss=loss)

    @property
    def is_constrained(self) -> bool:
        return self.returns_constraints or bool(self.constraints)

    @property
    def needs_no_check(self) -> bool:
        """Whether every evaluation is sure to have the shape of the first."""
        return self.is_plain

    @property
    def known_constraints(self) -> Known:
        has_jac = [constraint.jac is not None for constraint in self.constraints]
        # This gives 0, 1 or 2, for NONE, SOME or ALL.
        return Known(any(has_jac) * (1 + all(has_jac)))

    def evaluate(self, x: Vector) -> Evaluation:
        """Call the user's functions, each on a copy of x, and copy what they return."""
        value = self.fun(x.copy(), *self.args) if self.args else self.fun(x.copy())
        if type(value) in _FLOATS and self.is_plain:
            return Evaluation(float(value))
        if self.returns_constraints:
            return _with_constraints(value)
        derivative = None
        if self.jac is True:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise TypeError("with jac=True, fun must return (value, derivative)")
            value, derivative = value
        value = as_residuals(value) if self.is_residual else as_scalar(value)
        evaluation = Evaluation(value)
        if self.jac is True:
            evaluation.derivative = as_derivative(
                derivative, (*np.shape(value), x.size)
            )
        if self.constraints:
            evaluation.inequalities, evaluation.equalities = self.constraint_values(x)
        return evaluation

    def timed_out_evaluation(self) -> Evaluation:
        """Return the failed trial that stands for a call which took too long."""
        value = np.array([math.nan]) if self.is_residual else math.nan
        evaluation = Evaluation(value, timed_out=True)
        if self.is_constrained:
            evaluation.inequalities = evaluation.equalities = np.empty(0)
        if self.jac is True:
            evaluation.derivative = np.full((*np.shape(value), self.x0.size), math.nan)
        return evaluation

    def constraint_values(self, x: Vector) -> tuple[Vector, Vector]:
        """Return all inequalities and all equalities at x."""
        parts = self._parts = [
            constraint.evaluate(x) for constraint in self.constraints
        ]
        if len(parts) == 1:
            return parts[0]
        inequalities, equalities = zip((np.empty(0),) * 2, *parts, strict=True)
        return np.concatenate(inequalities), np.concatenate(equalities)

    def constraint_slopes(
        self, x: Vector, first: Evaluation, has_told_constraints: bool
    ) -> Matrix:
        """Return the constraints' Jacobian, equalities first, with NaN where unknown.

        `first` is the run's first evaluation, which gives the numbers of rows. With
        `has_told_constraints`, the user may have passed further constraint values to
        `tell`. In each group their rows follow those of the problem's own constraints.
        """
        total = own = first.shape[1] or 0, first.shape[2] or 0
        if has_told_constraints:
            if not self._parts:
                self.constraint_values(x)
            own = (
                sum(p[0].size for p in self._parts),
                sum(p[1].size for p in self._parts),
            )
        slopes = np.full((sum(total), x.size), np.nan)
        inequalities, equalities = jacobian(self.constraints, x, own)
        slopes[: own[1]], slopes[total[1] :][: own[0]] = equalities, inequalities
        return slopes

    def name_constraint(self, index: int, evaluation: Evaluation) -> str:
        """Return a constraint's name for a message. The equalities come first."""
        equalities = evaluation.shape[2] or 0
        is_equality = index < equalities
        index -= 0 if is_equality else equalities
        name = f"{'equality' if is_equality else 'inequality'} constraint {index}"
        for constraint, part in zip(self.constraints, self._parts, strict=False):
            if (index := index - part[is_equality].size) < 0:
                return f"{name} (from {constraint.name})"
        return name

    def differentiate(self, x: Vector, value_shape: tuple[int, ...]) -> Matrix:
        assert callable(self.jac)
        return as_derivative(self.jac(x.copy(), *self.args), (*value_shape, x.size))


def as_residuals(value: Any) -> Vector:
    residuals = as_vector(value, "the value of residuals")
    if not residuals.size:
        raise ValueError("the value of residuals is empty; return at least one")
    return residuals


def _with_constraints(returned: Any) -> Evaluation:
    """Read what `fun` returns with constraints=True.

    A single NaN or inf is accepted in place of the tuple, as a failed evaluation.
    """
    is_sequence = isinstance(returned, tuple | list)
    is_number = not is_sequence and np.size(returned) == 1
    if is_number and not math.isfinite(as_scalar(returned)):
        returned = returned, None
    elif not (is_sequence and len(returned) in (2, 3)):
        raise TypeError(
            "with constraints=True, fun must return (f, inequalities) or "
            "(f, inequalities, equalities)"
        )
    f, inequalities, equalities = (*returned, None)[:3]
    return Evaluation(
        as_scalar(f),
        as_constraint_values(inequalities, "the inequalities of fun"),
        as_constraint_values(equalities, "the equalities of fun"),
    )


def first_finite(first: Evaluation | None, evaluation: Evaluation) -> Evaluation:
    """Return the evaluation whose shape the rest must have, now that there is another.

    A failure may be a single NaN, so it stands in only until a finite one has come.
    """
    return first if first is not None and first.is_finite else evaluation


def pad_and_check_shape(evaluation: Evaluation, first: Evaluation) -> None:
    """Require the shape of the first evaluation, padding a failed one with NaN.

    A function that fails may return a single NaN or inf in place of a vector.
    """
    if evaluation.shape == first.shape:
        return
    names = "value", "inequalities", "equalities"
    parts = [getattr(evaluation, name) for name in names]
    if any(np.size(p) == 1 and p is not None and not np.isfinite(p) for p in parts):
        for name, now, size in zip(names, evaluation.shape, first.shape, strict=True):
            if now != size and size is not None:
                setattr(evaluation, name, np.full(size, np.nan))
        if first.derivative is not None:
            evaluation.derivative = np.full(first.derivative.shape, np.nan)
    require_shape(evaluation, first)


def require_shape(evaluation: Evaluation, first: Evaluation) -> None:
    """Refuse an evaluation whose parts differ in length from those of the first."""
    names = "residuals", "inequality constraints", "equality constraints"
    for name, now, before in zip(names, evaluation.shape, first.shape, strict=True):
        if now != before:
            raise ValueError(
                f"the {name} changed length from {before or 0} to {now or 0}; the "
                "length must be the same at every point"
            )


def _read_jac(jac: Any) -> Callable[..., Any] | bool:
    if jac is None or (isinstance(jac, str) and jac in _DIFFERENCING):
        return False
    if not isinstance(jac, bool):
        require_callable(jac, "jac")
    return jac


def _clip_start(x0: Vector, box: Box) -> Vector:
    """Return the start clipped to the bounds, with a warning if that moves it."""
    if box.is_open:
        return x0
    x = box.clip(x0)
    if (x != x0).any():
        moved = np.flatnonzero(x != x0).tolist()
        message = f"the start is outside the bounds at {moved}, and was moved onto them"
        warnings.warn(message, UserWarning, stacklevel=4)
    return x
