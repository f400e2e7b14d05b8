"""Fitting a model to data, with the conventions of SciPy's curve_fit."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from pyport.fitting.analysis import FitWithAnalysis
from pyport.fitting.criteria.criterion import Criterion, Scales, read_criterion
from pyport.fitting.data.parameters import flags_of, read_parameters
from pyport.fitting.data.points import read_points
from pyport.fitting.display import listed
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.quantiles import as_level, two_sided_quantile
from pyport.fitting.errors.robust import robust_sigma
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.residuals import CountCurve, Curve, CurveProblem
from pyport.fitting.result import Fit, names_where
from pyport.methods.protocol import Mask, Matrix, Status, Vector, reasons
from pyport.run.result import Result, attach_result
from pyport.run.session import Session, default_budget
from pyport.run.variables import with_variables
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import FITTERS, method_name
from pyport.solve.options import read_options

# A parameter counts as at its bound if moving it there would change the model by less
# than this fraction of a typical residual.
_NEAR_BOUND = 1e-4
_AT_INFINITY = (
    "Converged, in that less than a millionth of chi2 remains to gain. The fit is as "
    "good or better as these run away to infinity: {}."
)
_WRONG_JAC = "jac does not match the model, and was not used for the errors."
_NO_LIKELIHOOD = (
    "With loss='poisson' the model must not be negative, nor 0 where there are counts."
)
_RIVAL_LEVEL = 0.95
_RIVAL = "Another minimum fits about as well, which the errors ignore: see minima."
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
    log: Any = None,
    jac: Callable[..., Any] | str | None = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
    nan_policy: str = "raise",
    intervals: float | None = None,
    method: str = "auto",
    tol: float | None = None,
    max_evals: int | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
    history: bool = False,
    workers: Workers = 1,
    batch: int | None = None,
) -> Fit:
    """Fit `model(x, *params)` to y, and find the parameters' errors.

    The arguments from `method` on are those of `least_squares`. The errors usually come
    from the search's last Jacobian; any calls for them count in `nfev` and `max_evals`.

    Args:
        model: Its arguments after x are the parameters, and give them their names.
        x: The predictor, or several as the rows of an array. A table, a dict or any
            other object reaches the model with its type unchanged. It need not have
            the length of y.
        y: The data, real or complex, of any shape that the model's value also has.
            Masked points are dropped.
        p0: The start, as a sequence or a dict by name. The default is all ones.
            With method "global", bounds will do instead.
        sigma: The errors of y: one number, one per point, or a covariance matrix. A
            point whose error is inf is dropped.
        absolute_sigma: Take sigma as it stands. By default it only sets relative
            weights, and the errors are scaled to the scatter of the data.
        bounds: (lower, upper), each one number or one per parameter; or a dict of
            (lower, upper) pairs by name, with None for no limit.
        fixed: Names of parameters to hold at p0, or a dict of the values to hold them
            at. Equal bounds do the same.
        log: Names of parameters to search in their logarithms; or True, False or a
            flag for each. Their bounds must have one sign. By default only method
            "global" does so, where the bounds span three decades or more.
        jac: `jac(x, *params)`, the model's derivatives, with a column per parameter.
            One more call of the model checks them before they serve for the errors.
        loss: "linear" for least squares; "soft_l1", "huber", "cauchy" or "arctan",
            as in SciPy, for data with outliers; or "poisson" for counts.
        f_scale: The residual, in units of sigma, at which a robust loss sets in.
        nan_policy: "omit" drops the points where x, y or sigma is NaN.
        intervals: A confidence level, such as 0.95, for `Fit.intervals`.

    Returns:
        A `Fit`. An exception from the model, or Ctrl-C, passes through with the best
        `Fit` so far as its `.result`.

    Raises:
        ValueError: For NaN or inf, a sigma <= 0 or a negative count, naming the row;
            and at the first call, for a model whose value does not match y.
    """
    criterion = read_criterion(loss, f_scale, sigma, absolute_sigma)
    level = None if intervals is None else as_level(intervals, "intervals")
    points = read_points(x, y, sigma, nan_policy)
    curve = (
        CountCurve(model, jac, points)
        if criterion.is_poisson
        else Curve(model, jac, points, is_weighted=sigma is not None)
    )
    chosen = FITTERS[name := method_name(method, FITTERS)]
    names, start, box = read_parameters(model, p0, bounds, fixed, chosen.is_global)
    if name == "fltpl" and not callable(jac):
        raise ValueError("method 'fltpl' needs jac, the derivatives of the model")
    search, limits, display = read_options(options, chosen, tol, max_evals)
    budget = limits["max_evals"] or default_budget(start.size)
    free = box.lower < box.upper
    local = FITTERS["auto"].configured({}) if chosen.is_global else search
    plan = FitWithAnalysis(
        curve,
        criterion,
        local,
        budget,
        level,
        int(free.sum()),
        search if chosen.is_global else None,
    )

    residuals, derivatives = curve.functions
    problem = CurveProblem.residual(
        residuals,
        start,
        # Passed as args, these let a journal tell this problem from another.
        curve.identifying_arrays,
        jac=derivatives,
        bounds=box,
        loss=criterion.robust,
    )
    problem = with_variables(
        problem,
        flags_of(log, names),
        is_global=chosen.is_global,
        has_start=p0 is not None or not chosen.is_global,
        names=names,
    )
    watching = {"callback": callback, "progress": progress, "history": history}
    running: Any = {"journal": journal, "workers": workers, "batch": batch}
    # The journal of a run that spent its budget ends with the calls for the errors. A
    # longer run does not ask for those points, which is no reason to restart it.
    running |= {"resumes": True, "max_unused": 3 * (start.size + 1)}
    session = Session(problem, plan, **running, **limits, **watching)
    plan.result_so_far = partial(session.result, history=False)

    def finished(result: Result) -> Fit:
        result, sensitivity = plan.concluded(result), plan.fit.sensitivity
        result.message = _explain(result, names, free, plan, criterion)
        scale = 1.0
        if sensitivity:
            r = result.fun if plan.mean_residuals is None else plan.mean_residuals
            scales = criterion.scales(r, sensitivity.rank, plan.data_size)
            scale = scales.error_factor
            result.message += _about_rivals(result, scales)
        assumed = criterion.assumptions(points.common_sigma)
        return as_fit(
            result,
            names,
            Uncertainty(box, sensitivity, scale, assumed, plan.fit.secant_length),
            intervals=_intervals(result.x, free, plan.ends) if level else None,
            _level=level,
            _dropped=points.dropped,
        )

    try:
        fitted = finished(session.run())
    except BaseException as error:
        attach_result(error, finished(session.result(reasons.INTERRUPTED)))
        raise
    if display:
        print(fitted)
    return fitted


def as_fit(
    result: Result, names: tuple[str, ...], uncertainty: Uncertainty, **more: Any
) -> Fit:
    return Fit(
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
        names=names,
        at_bound=names_where(names, _is_at_bound(result, uncertainty)),
        _uncertainty=uncertainty,
        **more,
    )


def _explain(
    result: Result,
    names: tuple[str, ...],
    free: Mask,
    plan: FitWithAnalysis,
    criterion: Criterion,
) -> str:
    # The search has named any variables that run away by their numbers.
    verdict = re.sub(r"x\[(\d+)\]", lambda match: names[int(match[1])], result.message)
    runs_away = plan.fit.runs_away
    if result.success and runs_away.any():
        verdict = _AT_INFINITY.format(
            listed(names_where(names_where(names, free), runs_away))
        )
    remarks = [_WRONG_JAC] * plan.fit.is_jac_wrong
    if criterion.is_poisson and result.status is Status.NOT_FINITE:
        remarks.append(_NO_LIKELIHOOD)
    return " ".join([verdict, *remarks, *plan.remarks()])


def _about_rivals(result: Result, scales: Scales) -> str:
    """Return a remark if another minimum lies within the rise of a 95% interval."""
    best, *others = result.minima or [result]
    if not (result.success and others):
        return ""
    assert best.cost is not None and others[0].cost is not None
    limit = two_sided_quantile(_RIVAL_LEVEL, scales.dof) * scales.profile_unit
    return f" {_RIVAL}" if 2 * (others[0].cost - best.cost) <= limit**2 else ""


def _intervals(x: Vector, free: Mask, ends: Matrix) -> Matrix:
    intervals = np.column_stack([x, x])
    intervals[free] = ends
    return intervals


def _is_at_bound(result: Result, uncertainty: Uncertainty) -> Mask:
    box, free = uncertainty.box, uncertainty.free
    if box.is_open:
        return ~free
    tolerances = np.zeros(free.size)
    if uncertainty.sensitivity:
        column_norms = norm(uncertainty.sensitivity.gram_factor, axis=0)
        typical = norm(result.fun) / np.sqrt(result.fun.size)
        if uncertainty.assumed.is_robust:
            typical = robust_sigma(result.fun, 0)
        divisors = np.where(column_norms, column_norms, np.inf)
        tolerances[free] = _NEAR_BOUND * typical / divisors
        tolerances[uncertainty.undetermined] = 0.0
    gaps = np.minimum(result.x - box.lower, box.upper - result.x)
    return free & (gaps <= tolerances)
