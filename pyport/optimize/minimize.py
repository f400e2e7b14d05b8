"""SciPy's `minimize`, on ours."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Status
from pyport.optimize import multipliers
from pyport.optimize.dialects import AT_TARGET, DIALECTS, Options
from pyport.optimize.iterations import Iterations
from pyport.optimize.multipliers import Limit
from pyport.optimize.result import InverseHessian, new_result, warn
from pyport.optimize.slopes import Spare, slopes_at, step_sizes
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_choice, as_start
from pyport.run.problem import Problem
from pyport.run.result import Result
from pyport.solve.minimize import minimize as our_minimize

_REACHED = "The value has come down to f_target. This need not be a minimum."


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Any:
    """Find a local minimum of `fun(x, *args)`, as `scipy.optimize.minimize` is called.

    Every `method` runs the default of `pyport.minimize`. The name chooses the fields of
    the result, the numbers of its status, and what the limits in `options` count.
    `hess` and `hessp` are hints, and go unused.

    Returns:
        An `OptimizeResult`. Its `methods` names those that ran.
    """
    began = time.perf_counter()
    x0, args = as_start(x0), args if isinstance(args, tuple) else (args,)
    if callable(method):
        given = {"hess": hess, "hessp": hessp, "bounds": bounds, "callback": callback}
        given |= {"constraints": constraints} | ({} if tol is None else {"tol": tol})
        return _run_custom(method, fun, x0, args, jac, given | dict(options or {}))
    if method is None:
        method = "slsqp" if constraints else "bfgs" if bounds is None else "l-bfgs-b"
    name = as_choice(method, "method", DIALECTS)
    dialect, chosen = DIALECTS[name], Options(name, options, tol)
    box = read_bounds(bounds, x0.size, Form.PAIRS)
    x0 = box.clip(as_start(chosen.start(x0)))
    if name != "trust-constr":
        constraints = _without_keep_feasible(constraints)
    jac = jac if callable(jac) or isinstance(jac, str) else bool(jac)
    posed = {"jac": jac, "bounds": box, "constraints": constraints}
    problem = Problem.scalar(fun, x0, args, **posed)

    # Where a constraint has no jac, our differences of it call fun as well.
    has_slopes = problem.jac and all(each.jac for each in problem.constraints)
    gradient_cost = 1 if has_slopes else x0.size + 1
    calls_each = gradient_cost if dialect.has_gradient else dialect.sweep * x0.size
    limit, target = chosen.max_iter(), chosen.get("f_target", -math.inf)
    iterations = Iterations(x0, callback, _fields, calls_each, limit, target)
    iterations.keeps_path = bool(chosen.get("return_all"))
    budget, workers = chosen.max_evals(gradient_cost), chosen.get("workers", 1)
    end = our_minimize(
        fun,
        x0,
        args,
        tol=chosen.tol(x0),
        callback=iterations.step,
        options={
            "maxfev": budget if limit else 1,
            "constraint_tol": chosen.constraint_tol(),
        },
        workers=workers,
        **posed,
    )
    if (status := iterations.finish(end)) is Status.MAX_EVALS and not limit:
        status = Status.MAX_ITER
    if status is not end.status:
        end = replace(end, status=status, message="")

    result = new_result(
        message=end.message, success=end.success, status=dialect.statuses.of(status)
    )
    result.update(_fields(end), nit=iterations.nit, methods=end.methods)
    if iterations.is_at_target:
        result.update(message=_REACHED, success=True, status=AT_TARGET)
    if dialect.has_gradient:
        spare = Spare(budget - end.nfev, workers)
        result.update(_slope_fields(name, problem, end, spare))
    if name == "trust-constr":
        result.update(niter=result.nit, method=", ".join(end.methods))
        result.tr_radius = chosen.tol(x0) if end.success else math.nan
        result.execution_time = time.perf_counter() - began
    if iterations.keeps_path:
        result.allvecs = iterations.path
    if chosen.get("disp") or chosen.get("verbose"):
        print(result)
    return result


def _fields(result: Result) -> dict[str, Any]:
    """Return those that a callback sees too."""
    violation = result.maxcv or 0.0
    counts = {"nfev": result.nfev, "njev": result.njev, "nhev": 0}
    violations = {"maxcv": violation, "constr_violation": violation}
    return {"fun": np.float64(result.fun), "x": result.x, **counts, **violations}


def _slope_fields(
    name: str, problem: Problem, end: Result, spare: Spare
) -> dict[str, Any]:
    has_inverse = name in ("bfgs", "l-bfgs-b")
    slopes = slopes_at(problem, end, spare, has_inverse and end.hess_inv is None)
    gradient = slopes.first
    fields = {"jac": gradient, "nfev": end.nfev + slopes.calls}
    fields["njev"] = end.njev + bool(problem.jac)
    if has_inverse:
        inverse = _inverse(slopes.second) if end.hess_inv is None else end.hess_inv
        fields["hess_inv"] = inverse if name == "bfgs" else inverse.view(InverseHessian)
    if name not in ("slsqp", "trust-constr"):
        return fields

    box = problem.box
    steps = step_sizes(problem.x0, end, box)
    limits = [Limit.of(each, end.x, steps, box) for each in problem.constraints]
    everything = [*limits, Limit.of_box(end.x, box)]
    # A fixed variable has no differences, and its bound takes up whatever slope it has.
    known = np.where((box.lower == box.upper) & np.isnan(gradient), 0.0, gradient)
    found = multipliers.multipliers(known, everything, steps)
    if name == "slsqp":
        return fields | {"multipliers": multipliers.as_slsqp(limits, found)}
    limits = limits if box.is_open else everything
    left = known + np.concatenate(found) @ np.vstack([e.slopes for e in everything])
    return fields | {
        "grad": gradient,
        "lagrangian_grad": left,
        "optimality": abs(left).max(),
        "constr": [each.values for each in limits],
        "jac": [each.slopes for each in limits],
        "v": found[: len(limits)],
    }


def _inverse(hessian: Matrix) -> Matrix:
    """Invert within the variables that have a curvature; the others get zeros."""
    if np.isnan(hessian).all():
        return hessian
    inverse, curvatures = np.zeros_like(hessian), hessian.diagonal()
    curved = np.flatnonzero((curvatures > 0) & (curvatures < np.inf))
    units, block = np.sqrt(curvatures[curved]), np.ix_(curved, curved)
    scaled = np.nan_to_num(hessian[block] / units / units[:, None], posinf=0.0)
    inverse[block] = np.linalg.pinv(scaled, hermitian=True) / units / units[:, None]
    return inverse


def _without_keep_feasible(constraints: Any) -> Any:
    """Only trust-constr heeds it in SciPy, so only there is it refused."""
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str):
        return [_without_keep_feasible(each) for each in constraints]
    if np.any(getattr(constraints, "keep_feasible", False)):
        warn("keep_feasible has no effect on a constraint: only bounds always hold", 3)
        constraints = copy.copy(constraints)
        constraints.keep_feasible = False
    return constraints


def _run_custom(
    method: Callable[..., Any],
    fun: Any,
    x0: Any,
    args: tuple[Any, ...],
    jac: Any,
    keywords: dict[str, Any],
) -> Any:
    if jac is True:
        raise ValueError(
            "jac=True cannot be honoured for a method of your own; give the gradient "
            "as a function"
        )
    return method(fun, x0, args=args, jac=jac if callable(jac) else None, **keywords)
