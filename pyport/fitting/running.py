"""The run behind every nonlinear fit, from its checked problem to its `Fit`."""

import re
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from pyport.fitting.criteria.choice import criterion_of
from pyport.fitting.criteria.criterion import Criterion, Scales
from pyport.fitting.data.parameters import Parameters, flags_of, read_levels
from pyport.fitting.display import listed
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.quantiles import two_sided_quantile
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.plans.analysis import Data, FitWithAnalysis
from pyport.fitting.plans.base import Searches
from pyport.fitting.result import Fit, names_where
from pyport.methods.protocol import Mask, Matrix, Status, Vector, reasons
from pyport.run.problem import Problem
from pyport.run.result import Result, attach_result
from pyport.run.session import Session, default_budget
from pyport.run.variables import with_variables
from pyport.solve.catalogue import FITTERS, MINIMISERS, Method
from pyport.solve.options import read_options

# A parameter counts as at its bound if moving it there would change the model by less
# than this fraction of a typical residual.
_NEAR_BOUND = 1e-4
_AT_INFINITY = (
    "Converged, in that less than a millionth of chi2 remains to gain. The fit is as "
    "good or better as these run away to infinity: {}."
)
_WRONG_JAC = "jac does not match the model, and was not used for the errors."
_RIVAL_LEVEL = 0.95
_RIVAL = "Another minimum fits about as well, which the errors ignore: see minima."
_RESULT_FIELDS = [field.name for field in fields(Result) if field.init]


def run_fit(
    problem: Problem,
    parameters: Parameters,
    criterion: Criterion,
    data: Data,
    method: Method,
    *,
    has_start: bool,
    log: Any,
    intervals: Any,
    tol: float | None,
    max_evals: int | None,
    options: Mapping[str, Any] | None,
    **running: Any,
) -> Fit:
    """Search, find the errors, and report. `running` goes to the `Session`."""
    names, start, box = parameters
    levels = read_levels(intervals, names)
    search, limits, display = read_options(options, method, tol, max_evals)
    budget = limits["max_evals"] or default_budget(start.size)
    free = box.lower < box.upper
    auto = (FITTERS if problem.is_residual else MINIMISERS)["auto"]
    searches = Searches(search, None, method is auto)
    if method.is_global:
        searches = Searches(auto.configured({}), search)
    plan = FitWithAnalysis(data, criterion, searches, budget, levels[free])
    problem = with_variables(
        problem,
        flags_of(log, names),
        is_global=method.is_global,
        has_start=has_start or not method.is_global,
        names=names,
    )
    # The journal of a run that spent its budget ends with the calls for the errors. A
    # longer run does not ask for those points, which is no reason to restart it.
    running |= {"resumes": True, "max_unused": 3 * (start.size + 1)}
    session = Session(problem, plan, **running, **limits)
    plan.result_so_far = partial(session.result, history=False)

    def finished(result: Result) -> Fit:
        result, sensitivity = plan.concluded(result), plan.fit.sensitivity
        result.message = _explain(result, names, free, plan, criterion)
        scale = 1.0
        if sensitivity:
            r = result.fun if plan.mean_residuals is None else plan.mean_residuals
            scales = criterion.scales(r, sensitivity.rank, plan.data_size)
            scale = scales.error_factor
            result.message += _about_rivals(result, criterion, scales)
        assumed = criterion.assumptions(data.common_sigma)
        return as_fit(
            result,
            names,
            Uncertainty(box, sensitivity, scale, assumed, plan.fit.secant_length),
            intervals=_intervals(result.x, free, plan.ends, levels),
            _level=tuple(levels.tolist()) if levels.any() else None,
            _dropped=data.dropped,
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
    if criterion.domain and result.status is Status.NOT_FINITE:
        remarks.append(criterion.domain)
    return " ".join([verdict, *remarks, *plan.fit.remarks, *plan.remarks()])


def _about_rivals(result: Result, criterion: Criterion, scales: Scales) -> str:
    """Return a remark if another minimum lies within the rise of a 95% interval."""
    best, *others = result.minima or [result]
    if not (result.success and others):
        return ""
    rise = criterion.minimised(others[0]) - criterion.minimised(best)
    limit = two_sided_quantile(_RIVAL_LEVEL, scales.dof) * scales.profile_unit
    return f" {_RIVAL}" if rise <= limit**2 else ""


def _intervals(x: Vector, free: Mask, ends: Matrix, levels: Vector) -> Matrix | None:
    if not levels.any():
        return None
    intervals = np.column_stack([x, x])
    intervals[free] = ends
    intervals[levels == 0] = np.nan
    return intervals


def _is_at_bound(result: Result, uncertainty: Uncertainty) -> Mask:
    box, free = uncertainty.box, uncertainty.free
    if box.is_open:
        return ~free
    tolerances = np.zeros(free.size)
    if uncertainty.sensitivity:
        column_norms = norm(uncertainty.sensitivity.gram_factor, axis=0)
        typical = criterion_of(uncertainty.assumed).typical_residual(result.fun)
        divisors = np.where(column_norms, column_norms, np.inf)
        tolerances[free] = _NEAR_BOUND * typical / divisors
        tolerances[uncertainty.undetermined] = 0.0
    gaps = np.minimum(result.x - box.lower, box.upper - result.x)
    return free & (gaps <= tolerances)
