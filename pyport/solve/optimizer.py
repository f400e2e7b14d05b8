"""`Optimizer`: the runs of the front doors, with the caller owning the loop."""

import os
import weakref
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from pyport.methods.protocol import Matrix, Outcome, Plan, Steps, Task, Vector
from pyport.run.bounds import Form, ambiguity_message, read_either
from pyport.run.checks import (
    as_constraint_values,
    as_count,
    as_scalar,
    as_start,
    as_vector,
)
from pyport.run.problem import Evaluation, Problem, as_residuals
from pyport.run.result import Result
from pyport.run.session import Session
from pyport.run.variables import start_and_bounds, with_variables
from pyport.solve.catalogue import LEAST_SQUARES, MINIMISERS, method_name
from pyport.solve.options import read_options

_ROUNDED = 1e-14  # lets through a point that was written down with 15 digits
_OTHER_CPU = 1e-10  # of the largest variable: how far its rounding can move a point


class Optimizer:
    """Ask for a point, measure it however you like, and tell the value.

    It asks for exactly the points that `minimize` would, or `least_squares` if you
    tell residuals. The arguments are those of `minimize`, and `method` may be one of
    either function's. With a `journal`, a new Optimizer made with the same arguments
    goes on where the last one stopped. With `batch`, up to so many points are open at
    once, and the next ones come when all of them have been told.

    A journal stays locked until the run is done, `close` is called or the Optimizer is
    deleted; a `with` block closes it for you.
    """

    def __init__(
        self,
        x0: ArrayLike | None,
        method: str | None = "auto",
        *,
        bounds: Any = None,
        constraints: Any = (),
        log: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        tol: float | None = None,
        max_evals: int | None = None,
        options: Mapping[str, Any] | None = None,
        journal: str | os.PathLike[str] | None = None,
        progress: bool = False,
        history: bool = False,
        batch: int = 1,
    ) -> None:
        name = method_name(method, MINIMISERS | LEAST_SQUARES)
        if name == "fltpl":
            raise ValueError(
                "method 'fltpl' needs jac, which cannot be told; use 'fltsq2'"
            )
        self._method = name
        self._plans: dict[bool, Plan] = {}  # by whether the values are residuals
        for is_residual, catalogue in (False, MINIMISERS), (True, LEAST_SQUARES):
            if name in catalogue:
                chosen = read_options(options, catalogue[name], tol, max_evals)
                self._plans[is_residual] = chosen.plan
        chosen.limits["limits"].refuse_timeout("your own loop of ask and tell")
        if constraints is True:
            raise TypeError(
                "an Optimizer calls no function, so constraints=True does not apply; "
                "give their values to tell(), as inequalities and equalities"
            )
        start, bounds = start_and_bounds(x0, bounds, None)
        n = as_start(start).size
        limits = read_either(bounds, n, None if True in self._plans else Form.PAIRS)
        self._ambiguity = ambiguity_message(bounds, n)
        if self._ambiguity and False not in self._plans:
            raise ValueError(self._ambiguity)
        # The caller does the measuring, so the problem's function is never called.
        self._problem = with_variables(
            Problem.scalar(
                float,
                limits.clip(start) if x0 is None else x0,
                bounds=limits,
                constraints=constraints,
            ),
            log,
            integrality,
            is_global=(MINIMISERS | LEAST_SQUARES)[name].is_global,
            has_start=x0 is not None,
        )
        if self._problem.constraints and False not in self._plans:
            raise ValueError(f"method {name!r} takes no constraints, only bounds")
        self._session = Session(
            self._problem,
            _by_kind_of_value(self._plans),
            journal=journal,
            progress=progress,
            history=history,
            batch=batch,
            resumes=True,
            **chosen.limits,
        )
        weakref.finalize(self, self._session.close)
        self._asked: int | None = None  # the open point that a plain `tell` is for
        self._is_closed = False
        try:
            self._session.open(keeps_failures=self._problem.is_global)
            # Until the first `ask`, a told point was handed out by another process.
            self._is_inheriting = self._session.first is not None
            if (first := self._session.first) is not None:
                self._require_suitable(
                    first, "the journal belongs to another problem: "
                )
            self._points = self._session.ask()
        except BaseException:
            self.close()
            raise

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return not self._points

    @property
    def result(self) -> Result:
        """The best point so far, and the verdict once the run is done."""
        return self._session.result()

    def ask(self, count: int | None = None) -> Vector | Matrix:
        """Return the point to measure, or up to `count` open points as rows.

        A point stays open, and is returned again, until its value is told.
        """
        points, self._is_inheriting = self._pending("ask"), False
        if count is not None:
            return np.array(list(points.values())[: as_count(count, "count")])
        self._asked = min(points)
        return points[self._asked].copy()

    def tell(
        self,
        value: ArrayLike,
        *,
        x: ArrayLike | None = None,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
    ) -> None:
        """Report the value, or the residuals, at x or at the point last asked for.

        Tell NaN if the measurement failed. Constraints that are measured along with
        the value go in `inequalities` (to be >= 0) and `equalities` (to be 0), every
        time. If this raises, nothing has changed, and you can tell again.
        """
        index, point = self._told(x)
        evaluation = Evaluation(self._read(value))
        if (
            self._problem.constraints
            or inequalities is not None
            or equalities is not None
        ):
            computed = self._problem.constraint_values(point)
            evaluation.inequalities = _joined(computed[0], inequalities, "inequalities")
            evaluation.equalities = _joined(computed[1], equalities, "equalities")
        self._require_suitable(evaluation)
        if index is not None:
            self._session.tell(index, evaluation)
        elif not self._session.tell_unrequested(point, evaluation):
            raise _not_open(point)
        self._asked = None if index in (None, self._asked) else self._asked
        self._is_closed = True  # in case Ctrl-C ends the method
        self._points = self._session.ask()
        self._is_closed = False

    def close(self) -> None:
        """Release the journal. The result stays available."""
        self._is_closed = True
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Optimizer: {self.result!r}"

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "an Optimizer cannot be pickled or copied; give it a journal, and a new "
            "one with the same arguments goes on where it stopped"
        )

    def _pending(self, action: str) -> dict[int, Vector]:
        if not self._points:
            raise RuntimeError(f"cannot {action}: the run is done; see .result")
        if self._is_closed:
            raise RuntimeError(
                f"cannot {action}: this Optimizer is closed; a new one on the same "
                "journal goes on from here"
            )
        return self._points

    def _told(self, x: ArrayLike | None) -> tuple[int | None, Vector]:
        """Return the open point that is meant and its number, or None for a stray."""
        points = self._pending("tell")
        if x is None:
            if self._asked is None:
                raise RuntimeError(
                    "tell() came before ask(): ask for a point first, or say with x= "
                    "which of the rows of ask(count) this is"
                )
            return self._asked, points[self._asked]
        point, box = as_start(x, "x"), self._problem.box
        if point.size != box.lower.size:
            raise ValueError(f"x has {point.size} variables, not {box.lower.size}")
        if near := [i for i in points if np.allclose(point, points[i], _ROUNDED, 0.0)]:
            index = min(near, key=lambda i: abs(points[i] - point).max())
            return index, points[index]
        miss = min(abs(each - point).max() for each in points.values())
        is_near_open = miss < _OTHER_CPU * abs(point).max()
        may_be_inherited = self._session.has_restarted or is_near_open
        is_in_box = (box.clip(point) == point).all()
        if self._is_inheriting and may_be_inherited and is_in_box:
            return None, point
        raise _not_open(point)

    def _read(self, value: ArrayLike) -> float | Vector:
        """Take the kind of value from the method, or else from the first one told."""
        values, first = as_vector(value, "the value told"), self._session.first
        if first is not None and first.is_finite:
            is_residual = np.ndim(first.value) > 0
        else:
            is_residual = True in self._plans and (
                values.size > 1 or False not in self._plans
            )
        if is_residual:
            return as_residuals(values)
        return as_scalar(value, "the value told")

    def _require_suitable(self, evaluation: Evaluation, context: str = "") -> None:
        is_residual = np.ndim(evaluation.value) > 0
        if is_residual not in self._plans:
            wanted = "one number" if is_residual else "residuals"
            raise ValueError(f"{context}method {self._method!r} needs {wanted}")
        if is_residual and self._ambiguity:
            raise ValueError(self._ambiguity)
        is_constrained = evaluation.inequalities is not None
        if is_residual and is_constrained:
            raise ValueError(
                "with constraints, tell one number, such as a sum of squares"
            )
        if is_residual and self._problem.whole is not None:
            raise ValueError(
                "with integrality, tell one number, such as a sum of squares"
            )
        if self._problem.constraints and not is_constrained:
            raise ValueError(f"{context}it has no constraints")


def _not_open(x: Vector) -> ValueError:
    return ValueError(
        f"x = {x.tolist()} is not an open point: it has been told already, or was "
        "never asked for, or has lost digits. See ask(count) for the open ones"
    )


def _by_kind_of_value(plans: dict[bool, Plan]) -> Plan:
    def plan(task: Task[Any]) -> Steps[Outcome]:
        return plans[isinstance(task.value, np.ndarray)](task)

    return plan


def _joined(computed: Vector, told: ArrayLike | None, name: str) -> Vector:
    return np.concatenate([computed, as_constraint_values(told, name)])
