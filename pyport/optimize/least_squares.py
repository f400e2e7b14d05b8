"""SciPy's `least_squares`, on ours."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Box, Matrix, Status, Vector
from pyport.optimize.interior import Within, interior
from pyport.optimize.iterations import Iterations
from pyport.optimize.result import new_result
from pyport.optimize.slopes import Spare, slopes_at
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import (
    as_choice,
    as_number,
    as_start,
    require_callable,
)
from pyport.run.loss import Loss, read_loss
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.run.session import DEFAULT_TOL
from pyport.solve.least_squares import least_squares as our_least_squares

METHODS = "trf", "dogbox", "lm"
_STATUSES = {
    Status.CONVERGED: 3,  # by xtol
    Status.NOISE_FLOOR: 2,  # by ftol
    Status.MAX_EVALS: 0,
    Status.MAX_ITER: 0,
    Status.STOPPED: -2,
}
_BY_GTOL, _FAILED = 1, -1
_SPENT = (
    "max_nfev was reached before convergence. Raise it, or start again from this x."
)


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> Any:
    """Minimise a sum of squares, as `scipy.optimize.least_squares` is called.

    `nfev` and `max_nfev` leave out the calls that only estimate the Jacobian. These are
    hints, and go unused: `x_scale`, `diff_step`, `tr_solver`, `tr_options` and
    `jac_sparsity`.

    Returns:
        An `OptimizeResult`. Its `methods` names those that ran.
    """
    require_callable(fun, "fun")
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real; give its two parts as separate variables")
    x0, name = as_start(x0), as_choice(method, "method", METHODS)
    box = read_box(bounds, x0)
    check_method(name, box, loss)
    check_hints(x0.size, jac, x_scale, tr_solver)
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2, not {verbose!r}")
    bound = tuple(args), kwargs or {}
    pattern = None if jac_sparsity is None else np.shape(jac_sparsity)
    inner = interior(box) if name == "trf" else box
    residuals = Within(_Residuals(fun, *bound, pattern), inner)
    given = _Jacobian(jac, *bound) if callable(jac) else None
    posed: Any = {"jac": given and Within(given, inner), "bounds": box}
    limits = read_limit(max_nfev, "max_nfev", counts_all=bool(given))
    workers = 1 if workers is None else workers

    def fields(result: Result) -> dict[str, Any]:
        nfev = result.nfev if given else result.nit + 1
        x = inner.clip(result.x)
        return {"fun": result.fun, "x": x, "cost": result.cost, "nfev": nfev}

    iterations = Iterations(x0, callback, fields)
    # Like SciPy's, each step of "lm" has a fresh Jacobian, and so fewer are needed.
    end = our_least_squares(
        residuals,
        x0,
        method="lm" if name == "lm" or "maxiter" in limits else "auto",
        loss=loss,
        f_scale=f_scale,
        tol=read_tol(xtol, ftol, gtol),
        callback=callback and iterations.step,
        options=limits,
        workers=workers,
        **posed,
    )
    if end.status is Status.NOT_FINITE:
        raise ValueError(end.message)
    iterations.finish(end)

    problem = Problem.residual(residuals, x0, **posed)
    jacobian = slopes_at(problem, end, Spare(workers=workers)).first
    jacobian[:, (box.lower == box.upper) & np.isnan(jacobian).all(axis=0)] = 0.0
    jacobian, gradient = _under_loss(jacobian, end.fun, read_loss(loss, f_scale))
    optimality = _optimality(name, end.x, gradient, box)
    status = scipy_status(end.status)
    result = new_result(
        message=end.message if status else _SPENT,
        success=end.success,
        status=_BY_GTOL if end.success and optimality < (gtol or 0) else status,
        **fields(end),
        jac=given.like_its_own(jacobian) if given else jacobian,
        grad=gradient,
        optimality=optimality,
        active_mask=(end.x == box.upper).astype(int) - (end.x == box.lower),
        njev=max(end.njev, 1) if given else None if name == "lm" else end.nit + 1,
        methods=end.methods,
    )
    if verbose:
        print(result)
    return result


def scipy_status(status: Status) -> int:
    return _STATUSES.get(status, _FAILED)


def read_box(bounds: Any, x0: Vector) -> Box:
    box = read_bounds(bounds, x0.size, Form.SIDES)
    for side in () if bounds is None or hasattr(bounds, "lb") else bounds:
        if np.ndim(side) and np.size(side) != x0.size:
            raise ValueError(f"bounds has 1 limit on a side for {x0.size} variables")
    if outside := np.flatnonzero(box.clip(x0) != x0).tolist():
        raise ValueError(f"the start is outside the bounds, in the variables {outside}")
    return box


def check_method(name: str, box: Box, loss: Any) -> None:
    """Keep to what SciPy declares, so that a program can change its import back."""
    if name == "lm" and not (box.is_open and loss == "linear"):
        raise ValueError("method 'lm' takes neither bounds nor a loss; use 'trf'")


def read_tol(xtol: Any, ftol: Any, gtol: Any) -> float:
    """Any of them tightens our default, and the two relative ones can loosen it."""
    named = {"xtol": xtol, "ftol": ftol, "gtol": gtol}
    tols = {k: as_number(v, k, at_least=0) for k, v in named.items() if v}
    if not tols:
        raise ValueError("one of xtol, ftol and gtol must be above 0, or no run ends")
    if tight := [tol for tol in tols.values() if tol < DEFAULT_TOL]:
        return min(tight)
    return max(tols.get("xtol", 0.0), tols.get("ftol", 0.0), DEFAULT_TOL)


def read_limit(limit: Any, name: str, counts_all: bool) -> dict[str, int]:
    """Return our options for a limit on all calls, or on the start and the steps."""
    if limit is None or limit == math.inf:
        return {}
    count = math.ceil(as_number(limit, name, above=0))
    return {"maxfev": count} if counts_all or count == 1 else {"maxiter": count - 1}


def check_hints(n: int, jac: Any, x_scale: Any, tr_solver: Any) -> None:
    """They go unused, but a mistake in one may mean that arguments are out of order."""
    if not callable(jac):
        as_choice(jac, "jac", ("2-point", "3-point", "cs"))
    if tr_solver is not None:
        as_choice(tr_solver, "tr_solver", ("exact", "lsmr"))
    if isinstance(x_scale, str):
        as_choice(x_scale, "x_scale", ("jac",))
    elif x_scale is not None:
        scales = np.asarray(x_scale)
        is_valid = (
            scales.dtype.kind in "iuf" and ((scales > 0) & (scales < np.inf)).all()
        )
        if not (is_valid and scales.size in (1, n)):
            raise ValueError("x_scale must be above 0: one number, or one per variable")


@dataclass(frozen=True, eq=False)
class _Residuals:
    """The user's function with its arguments, in a form that can be pickled."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]
    pattern: tuple[int, ...] | None  # the shape of jac_sparsity

    def __call__(self, x: Vector) -> Any:
        r = self.function(x, *self.args, **self.kwargs)
        if np.ndim(r) > 1:
            raise ValueError(
                f"fun must give a flat vector, not the shape {np.shape(r)}"
            )
        if self.pattern not in (None, shape := (np.size(r), x.size)):
            raise ValueError(f"jac_sparsity has the shape {self.pattern}, not {shape}")
        return r


@dataclass(eq=False)
class _Jacobian:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]
    sparse_type: Any = None  # of the matrices that it gives

    def __call__(self, x: Vector) -> Any:
        given = self.function(x, *self.args, **self.kwargs)
        if np.ndim(given) > 2:
            raise ValueError(f"jac must give a matrix, not the shape {np.shape(given)}")
        self.sparse_type = type(given) if hasattr(given, "toarray") else None
        return given.matmat(np.eye(x.size)) if hasattr(given, "matmat") else given

    def like_its_own(self, jacobian: Matrix) -> Any:
        return self.sparse_type(jacobian) if self.sparse_type else jacobian


def _under_loss(
    jacobian: Matrix, r: Vector, loss: Loss | None
) -> tuple[Matrix, Vector]:
    """Return the Jacobian whose square is the Hessian of the cost, and its gradient."""
    if loss is None:
        return jacobian, r @ jacobian
    z = np.square(r / loss.scale)
    _, slopes, bends = loss.rho(z)
    weights = np.sqrt(np.maximum(slopes + 2 * z * bends, EPS))
    return weights[:, None] * jacobian, (slopes * r) @ jacobian


def _optimality(method: str, x: Vector, gradient: Vector, box: Box) -> float:
    """For trf, each slope is weighed by the way left to its bound (Coleman and Li)."""
    room = np.where(gradient > 0, x - box.lower, box.upper - x)
    weights = np.where(room < np.inf, room, 1.0) if method == "trf" else room > 0
    return float(abs(weights * gradient).max())
