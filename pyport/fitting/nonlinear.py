"""Fitting a model to data, with the conventions of SciPy's curve_fit."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.choice import read_criterion
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.parameters import read_parameters
from pyport.fitting.data.points import read_points
from pyport.fitting.data.signature import by_position
from pyport.fitting.plans.analysis import Data
from pyport.fitting.residuals import CurveProblem
from pyport.fitting.result import Fit
from pyport.fitting.running import run_fit
from pyport.run.checks import require_callable
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import FITTERS, method_name


def fit(
    model: Callable[..., Any],
    x: Any,
    y: Any,
    p0: Any = None,
    *,
    sigma: Any = None,
    sigma_x: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Iterable[str] | Mapping[str, float] | None = None,
    log: Any = None,
    jac: Callable[..., Any] | str | None = None,
    loss: str | Callable[..., Any] | Criterion = "linear",
    f_scale: float = 1.0,
    nan_policy: str = "raise",
    intervals: float | Mapping[str, float] | None = None,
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
        y: The data, real or complex, of any shape that the model's value has, or
            broadcasts to if y holds replicates. Masked points are dropped.
        p0: The start, as a sequence or a dict by name. Without it, each starts at its
            default in the signature, or at 1. With method "global", bounds will do.
        sigma: The errors of y: one number, one per point, or a covariance matrix. A
            point whose error is inf is dropped. With loss="poisson", the root of each
            bin's sum of squared weights.
        sigma_x: The errors of x, for orthogonal distance regression: one number, one
            per point, or a list of either with an entry per predictor. 0 is exact. It
            needs sigma. `nfev` and `max_evals` then count evaluations of χ², each of
            which calls the model some tens of times.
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
        intervals: A confidence level, such as 0.95, for `Fit.intervals`; or a dict of
            levels by name, to profile only those parameters.

    Returns:
        A `Fit`. An exception from the model, or Ctrl-C, passes through with the best
        `Fit` so far as its `.result`.

    Raises:
        ValueError: For NaN or inf, a sigma <= 0 or a negative count, naming the row;
            and at the first call, for a model whose value does not match y.
    """
    # `fit_many` passes its own criterion, and has warned for all its rows at once.
    is_row = isinstance(loss, Criterion)
    criterion: Any = (
        loss if is_row else read_criterion(loss, f_scale, None, absolute_sigma)
    )
    are_counts = criterion.name == poisson.NAME
    points = read_points(
        x, y, sigma, nan_policy, sigma_x=sigma_x, are_counts=are_counts
    )
    require_callable(model, "model")
    name = method_name(method, FITTERS)
    chosen = FITTERS[name]
    parameters = read_parameters(model, p0, bounds, fixed, chosen.is_global)
    model, jac = (by_position(each, parameters.names) for each in (model, jac))
    curve = criterion.curve(model, jac, points, is_weighted=sigma is not None)
    if are_counts and sigma is None and not is_row:
        poisson.warn_unless_whole([points.y])
    if name == "fltpl" and not callable(jac):
        raise ValueError("method 'fltpl' needs jac, the derivatives of the model")
    residuals, derivatives = curve.functions
    problem = CurveProblem.residual(
        residuals,
        parameters.start,
        # Passed as args, these let a journal tell this problem from another.
        curve.identifying_arrays,
        jac=derivatives,
        bounds=parameters.box,
        loss=criterion.robust,
    )
    return run_fit(
        problem,
        parameters,
        criterion,
        Data(curve.data, curve.common_sigma, points.dropped, curve.suppress_warnings),
        chosen,
        has_start=p0 is not None,
        log=log,
        intervals=intervals,
        tol=tol,
        max_evals=max_evals,
        options=options,
        callback=callback,
        journal=journal,
        progress=progress,
        history=history,
        workers=workers,
        batch=batch,
    )
