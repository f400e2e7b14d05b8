"""Fitting a model to data, with the habits of SciPy's curve_fit."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from pyport.fitting.display import listed
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Uncertainty, error_scale
from pyport.fitting.parameters import read_parameters
from pyport.fitting.plan import FitPlan
from pyport.fitting.residuals import Curve, CurveProblem
from pyport.fitting.result import Fit, named
from pyport.methods.protocol import Mask
from pyport.run.result import Result, attach_result
from pyport.run.session import Session, default_budget
from pyport.solve.catalogue import FITTERS, method_name
from pyport.solve.options import read_options

# A parameter is at its bound if the gap would move the model by less than this part of
# one typical residual.
_NEAR_BOUND = 1e-4
_AT_INFINITY = (
    "Converged, in that less than a millionth of chi2 remains to gain. The fit is as "
    "good or better as these run away to infinity: {}."
)
_RESULT_FIELDS = [field.name for field in fields(Result) if field.init]


def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    p0: Any = None,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Iterable[str] | Mapping[str, float] | None = None,
    jac: Callable[..., Any] | str | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_evals: int | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    history: bool = False,
) -> Fit:
    """Fit `model(x, *params)` to y by least squares, and find the parameters' errors.

    The arguments from `method` on are those of `least_squares`. The errors usually come
    from the search's last Jacobian; any calls for them count in `nfev` and `max_evals`.

    Args:
        model: Its arguments after x are the parameters, and give them their names.
        x: The predictor, or several as the rows of an array. A table, a dict or any
            other object reaches the model with its type unchanged.
        y: The data, of any shape that the model's value also has.
        p0: The start, as a sequence or a dict by name. The default is all ones.
        sigma: The errors of y: one number, one per point, or a covariance matrix.
        absolute_sigma: Take sigma as it stands. By default it only sets relative
            weights, and the errors are scaled to the scatter of the data.
        bounds: (lower, upper), each one number or one per parameter; or a dict of
            (lower, upper) pairs by name, with None for no limit.
        fixed: Names of parameters to hold at p0, or a dict of the values to hold them
            at. Equal bounds do the same.
        jac: `jac(x, *params)`, the model's derivatives, with a column per parameter.
            One more call of the model checks them before they serve for the errors.

    Returns:
        A `Fit`. An exception from the model, or Ctrl-C, passes through with the best
        `Fit` so far as its `.result`.

    Raises:
        ValueError: For NaN or inf, mismatched lengths or a sigma <= 0, naming the row.
    """
    curve = Curve(model, jac, x, y, sigma)
    names, start, box = read_parameters(model, p0, bounds, fixed)
    name = method_name(method, FITTERS)
    if name == "fltpl" and not callable(jac):
        raise ValueError("method 'fltpl' needs jac, the derivatives of the model")
    search, limits, display = read_options(options, FITTERS[name], tol, max_evals)
    budget = limits["max_evals"] or default_budget(start.size)
    plan = FitPlan(search, budget, curve.data_size)

    curve.is_quiet = lambda: not plan.is_searching
    problem = CurveProblem.residual(
        curve.residuals,
        start,
        curve.arrays,  # as args, they let a journal tell this problem from another
        jac=curve.derivatives if callable(jac) else jac,
        bounds=box,
    )
    watching = {"callback": callback, "progress": progress, "history": history}
    session = Session(problem, plan, journal=journal, **limits, **watching)
    try:
        result = session.run()
    except BaseException as error:
        if isinstance(best := getattr(error, "result", None), Result):
            attach_result(error, as_fit(best, names, Uncertainty(box)))
        raise
    if plan.runs_away is not None and plan.runs_away.any():
        away = named(named(names, box.lower < box.upper), plan.runs_away)
        result.message = _AT_INFINITY.format(listed(away))
    if plan.is_jac_wrong:
        result.message += (
            " jac does not match the model, and was not used for the errors."
        )
    known, scale = plan.sensitivity, 1.0
    if known and not absolute_sigma:
        scale = error_scale(result.fun, known.rank, curve.data_size)
    fitted = as_fit(result, names, Uncertainty(box, known, scale))
    if display:
        print(fitted)
    return fitted


def as_fit(result: Result, names: tuple[str, ...], uncertainty: Uncertainty) -> Fit:
    return Fit(
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
        names=names,
        at_bound=named(names, _is_at_bound(result, uncertainty)),
        _uncertainty=uncertainty,
    )


def _is_at_bound(result: Result, uncertainty: Uncertainty) -> Mask:
    box, free = uncertainty.box, uncertainty.free
    if box.is_open:
        return ~free
    reach = np.zeros(free.size)
    if uncertainty.sensitivity:
        effects = norm(uncertainty.sensitivity.root, axis=0)
        typical = norm(result.fun) / np.sqrt(result.fun.size)
        reach[free] = _NEAR_BOUND * typical / np.where(effects, effects, np.inf)
        reach[uncertainty.undetermined] = 0.0
    return free & (np.minimum(result.x - box.lower, box.upper - result.x) <= reach)
