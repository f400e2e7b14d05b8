"""`Optimizer`: the runs of the front doors, with the caller owning the loop."""

import os
import weakref
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from pyport.methods.protocol import Plan, Search, Task, Vector
from pyport.run.bounds import Form, doubt_about, read_either
from pyport.run.checks import as_scalar, as_start, as_vector, refuse_truth_values
from pyport.run.problem import Evaluation, Problem, as_residuals
from pyport.run.result import Result
from pyport.run.session import Session
from pyport.solve.catalogue import LEAST_SQUARES, MINIMISERS, method_name
from pyport.solve.options import read_options


class Optimizer:
    """Ask for a point, measure it however you like, and tell the value.

    It asks for exactly the points that `minimize` would, or `least_squares` if you
    tell residuals. The arguments are those of `minimize`, and `method` may be one of
    either function's. With a `journal`, a new Optimizer made with the same arguments
    goes on where the last one stopped.

    A journal stays locked until the run is done, `close` is called or the Optimizer is
    deleted; a `with` block closes it for you.
    """

    def __init__(
        self,
        x0: ArrayLike,
        method: str | None = "auto",
        *,
        bounds: Any = None,
        constraints: Any = (),
        tol: float | None = None,
        max_evals: int | None = None,
        options: Mapping[str, Any] | None = None,
        journal: str | os.PathLike[str] | None = None,
        progress: bool = False,
        history: bool = False,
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
        n = as_start(x0).size
        limits = read_either(bounds, n, None if True in self._plans else Form.PAIRS)
        self._doubt = doubt_about(bounds, n)
        if self._doubt and False not in self._plans:
            raise ValueError(self._doubt)
        # The caller does the measuring, so the problem's function is never called.
        self._problem = Problem.scalar(
            float, x0, bounds=limits, constraints=constraints
        )
        if self._problem.constraints and False not in self._plans:
            raise ValueError(f"method {name!r} takes no constraints, only bounds")
        self._session = Session(
            self._problem,
            _by_kind_of_value(self._plans),
            journal=journal,
            progress=progress,
            history=history,
            **chosen.limits,
        )
        weakref.finalize(self, self._session.close)
        self._is_asked = self._is_closed = False
        try:
            if (first := self._session.first) is not None:
                self._require_suitable(
                    first, "the journal belongs to another problem: "
                )
            self._point = self._session.ask()
        except BaseException:
            self.close()
            raise

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._point is None

    @property
    def result(self) -> Result:
        """The best point so far, and the verdict once the run is done."""
        return self._session.result()

    def ask(self) -> Vector:
        """Return the point to measure. It stays the same until its value is told."""
        point = self._pending("ask")
        self._is_asked = True
        return point.copy()

    def tell(
        self,
        value: ArrayLike,
        *,
        inequalities: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
    ) -> None:
        """Report the value, or the residuals, at the point last asked for.

        Tell NaN if the measurement failed. Constraints that are measured along with
        the value go in `inequalities` (to be >= 0) and `equalities` (to be 0), every
        time. If this raises, nothing has changed, and you can tell again.
        """
        point = self._pending("tell")
        if not self._is_asked:
            raise RuntimeError("tell() came before ask(): ask for a point first")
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
        self._session.tell(point, evaluation)
        self._is_asked, self._is_closed = False, True  # in case Ctrl-C ends the method
        self._point = self._session.ask(evaluation)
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

    def _pending(self, action: str) -> Vector:
        if self._point is None:
            raise RuntimeError(f"cannot {action}: the run is done; see .result")
        if self._is_closed:
            raise RuntimeError(
                f"cannot {action}: this Optimizer is closed; a new one on the same "
                "journal goes on from here"
            )
        return self._point

    def _read(self, value: ArrayLike) -> float | Vector:
        """Take the kind of value from the method, or else from the first one told."""
        values, first = as_vector(value, "the value told"), self._session.first
        if first is not None:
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
        if is_residual and self._doubt:
            raise ValueError(self._doubt)
        is_constrained = evaluation.inequalities is not None
        if is_residual and is_constrained:
            raise ValueError(
                "with constraints, tell one number, such as a sum of squares"
            )
        if self._problem.constraints and not is_constrained:
            raise ValueError(f"{context}it has no constraints")


def _by_kind_of_value(plans: dict[bool, Plan]) -> Plan:
    def plan(task: Task[Any]) -> Search:
        return plans[isinstance(task.value, np.ndarray)](task)

    return plan


def _joined(computed: Vector, told: ArrayLike | None, name: str) -> Vector:
    if told is None:
        return computed
    values = as_vector(told, name)
    refuse_truth_values(told, name)
    return np.concatenate([computed, values])
