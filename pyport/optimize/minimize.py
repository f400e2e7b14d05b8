"""SciPy's `minimize`, on ours."""

import copy
import inspect
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.protocol import Status
from pyport.optimize.dialects import DIALECTS, Options
from pyport.optimize.fields import running_fields, slope_fields, trust_constr_state
from pyport.optimize.interior import Within, interior
from pyport.optimize.iterations import Iterations
from pyport.optimize.result import new_result, warn
from pyport.optimize.slopes import Spare
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_choice, as_start
from pyport.run.constraints import DICT_KEYS
from pyport.run.problem import Problem
from pyport.run.result import Result, reworded
from pyport.solve.minimize import minimize as our_minimize

_SPENT = (
    "The limit on calls in options was reached before convergence. Raise it, or start "
    "again from this x."
)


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
    starts = [box.clip(as_start(start)) for start in chosen.starts(x0)]
    jac = jac if callable(jac) or isinstance(jac, str) else bool(jac)
    fields, inner = running_fields, box
    if name == "trust-constr":
        fields, callback, inner = (
            trust_constr_state,
            _with_state(callback),
            interior(box),
        )
        fun, jac = Within(fun, inner), Within(jac, inner) if callable(jac) else jac
    posed = {"jac": jac, "bounds": box, "constraints": _as_ours(constraints, name)}
    problem = Problem.scalar(fun, starts[0], args, **posed)

    # Where a constraint has no jac, our differences of it call fun as well.
    has_slopes = problem.jac and all(each.jac for each in problem.constraints)
    gradient_cost = 1 if has_slopes else x0.size + 1
    has_hessian = dialect.has_hessian and (callable(hess) or callable(hessp))
    calls_each = dialect.iteration_cost(x0.size, gradient_cost, has_hessian)
    limit, limits = chosen.max_iter(), chosen.limits
    iterations = Iterations(starts[0], callback, fields, calls_each, limit)
    iterations.keeps_path = bool(chosen.get("return_all"))
    budget = chosen.max_evals(gradient_cost) if limit else 1
    workers, tol = chosen.get("workers", 1), chosen.tol(starts[0])
    for failures, start in enumerate(starts):
        ours = limits.as_options() | {
            "maxfev": budget - failures,
            "constraint_tol": chosen.constraint_tol(),
        }
        running = {"callback": iterations.step, "workers": workers, "tol": tol}
        end = our_minimize(fun, start, args, options=ours, **running, **posed)
        end.nfev += failures
        if end.status is not Status.NOT_FINITE or end.nfev == budget:
            break
    end = _reworded(end, iterations.finish(end) if limit else Status.MAX_ITER)

    status = dialect.statuses.of(end.status)
    result = new_result(message=end.message, success=end.success, status=status)
    result.update(running_fields(end), nit=iterations.nit, methods=end.methods)
    result.x = inner.clip(end.x)
    if dialect.has_gradient:
        calls = 0 if end.status is Status.OUTAGE else budget - end.nfev
        spare = Spare(calls, workers, limits._replace(f_target=-math.inf))
        result.update(slope_fields(name, problem, end, spare))
    if name == "trust-constr":
        result.update(niter=result.nit, method=", ".join(end.methods))
        result.tr_radius = tol if end.success else math.nan
        result.execution_time = time.perf_counter() - began
    elif has_hessian and callable(hess) and name != "newton-cg":
        result.update(hess=hess(end.x.copy(), *args), nhev=1)
    if iterations.keeps_path:
        result.allvecs = iterations.path
    if chosen.get("disp") or chosen.get("verbose"):
        print(result)
    return result


def _reworded(end: Result, status: Status) -> Result:
    if status is Status.MAX_EVALS:
        return replace(end, message=reworded(end.message, status, _SPENT))
    return end if status is end.status else replace(end, status=status, message="")


def _with_state(callback: Any) -> Any:
    """trust-constr passes its state, however the callback is declared."""
    if not callable(callback):
        return callback
    try:
        inspect.signature(callback).bind("x", "state")
    except (TypeError, ValueError):
        return callback
    return lambda x, state: callback(x, state)


def _as_ours(constraint: Any, method: str) -> Any:
    """Return constraints without what SciPy passes over, and their args unpacked."""
    if constraint is True:
        raise TypeError("constraints=True is not SciPy's; use pyport.minimize")
    if isinstance(constraint, Mapping):
        known = {key: constraint[key] for key in DICT_KEYS if key in constraint}
        args = known.get("args", ())
        return known | {"args": tuple(args) if isinstance(args, Iterable) else args}
    if isinstance(constraint, Iterable) and not isinstance(constraint, str):
        return [_as_ours(each, method) for each in constraint]
    # Only trust-constr heeds it in SciPy, so only there is it refused.
    if method != "trust-constr" and np.any(getattr(constraint, "keep_feasible", False)):
        warn("keep_feasible has no effect on a constraint: only bounds always hold", 3)
        constraint = copy.copy(constraint)
        constraint.keep_feasible = False
    return constraint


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
