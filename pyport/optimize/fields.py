"""The fields of a result of `minimize`, by the name of SciPy's method."""

import math
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.optimize.multipliers import Limit, as_slsqp, multipliers
from pyport.optimize.result import InverseHessian
from pyport.optimize.slopes import Spare, sizes_at, slopes_at
from pyport.run.problem import Problem
from pyport.run.result import Result

_STEP = 1e-5  # of a variable's size, for the constraints' slopes
_FLAT = 1e-8  # a smaller eigenvalue of a Hessian with a unit diagonal is its error


def running_fields(result: Result) -> dict[str, Any]:
    """Return those that a callback sees too."""
    violation = result.maxcv or 0.0
    counts = {"nfev": result.nfev, "njev": result.njev, "nhev": 0}
    violations = {"maxcv": violation, "constr_violation": violation}
    return {"fun": np.float64(result.fun), "x": result.x, **counts, **violations}


def trust_constr_state(result: Result) -> dict[str, Any]:
    """Callbacks often print these, which are known only at the end."""
    unknown = {"optimality": math.nan, "tr_radius": math.nan}
    return running_fields(result) | unknown | {"grad": result.x * math.nan}


def slope_fields(
    name: str, problem: Problem, end: Result, spare: Spare
) -> dict[str, Any]:
    has_inverse = name in ("bfgs", "l-bfgs-b")
    gradient, hessian, calls = slopes_at(problem, end, spare, has_inverse)
    fields = {"jac": gradient, "nfev": end.nfev + calls}
    fields["njev"] = end.njev + bool(problem.jac)
    if has_inverse:
        is_unknown = np.isnan(hessian).all()
        estimate = hessian if end.hess_inv is None else end.hess_inv
        inverse = estimate if is_unknown else _inverse(hessian)
        fields["hess_inv"] = inverse if name == "bfgs" else inverse.view(InverseHessian)
    if name in ("slsqp", "trust-constr"):
        fields |= _constraint_fields(name, problem, end.x, gradient)
    return fields


def _constraint_fields(
    name: str, problem: Problem, x: Vector, gradient: Vector
) -> dict[str, Any]:
    box, steps = problem.box, _STEP * sizes_at(problem, x)
    limits = [Limit.of(each, x, steps, box) for each in problem.constraints]
    everything = [*limits, Limit.of_box(x, box)]
    # A fixed variable has no differences, and its bound takes up whatever slope it has.
    known = np.where((box.lower == box.upper) & np.isnan(gradient), 0.0, gradient)
    found = multipliers(known, everything, steps)
    if name == "slsqp":
        return {"multipliers": as_slsqp(limits, found)}
    limits = limits if box.is_open else everything
    left = known + np.concatenate(found) @ np.vstack([e.slopes for e in everything])
    return {
        "grad": gradient,
        "lagrangian_grad": left,
        "optimality": abs(left).max(),
        "constr": [each.values for each in limits],
        "jac": [each.slopes for each in limits],
        "v": found[: len(limits)],
    }


def _inverse(hessian: Matrix) -> Matrix:
    """Invert within the directions that curve upwards; the others get zeros."""
    inverse, curvatures = np.zeros_like(hessian), hessian.diagonal()
    curved = np.flatnonzero((curvatures > 0) & (curvatures < np.inf))
    units, block = np.sqrt(curvatures[curved]), np.ix_(curved, curved)
    scaled = hessian[block] / units / units[:, None]
    values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
    root = vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT]) / units[:, None]
    inverse[block] = root @ root.T
    return inverse
