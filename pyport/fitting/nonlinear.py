"""Fitting a model to data, with the habits of SciPy's curve_fit."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import fields
from typing import Any

import numpy as np

from pyport.fitting.data import (
    as_observations,
    as_predictors,
    as_sigma,
    columns_of,
    fresh,
)
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Uncertainty, error_scale
from pyport.fitting.parameters import read_parameters
from pyport.fitting.plan import FitPlan
from pyport.fitting.result import Fit, named
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_derivative, as_floats, require_callable
from pyport.run.problem import Problem
from pyport.run.result import Result, attach_result
from pyport.run.session import Session, default_budget
from pyport.solve.catalogue import FITTERS, method_name
from pyport.solve.options import read_options

# A parameter is at its bound if the gap would move the model by less than this part of
# one typical residual.
_NEAR_BOUND = 1e-4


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

    The arguments from `method` on are those of `least_squares`. The errors usually cost
    2n + 1 more calls of the model; they count in `nfev` and within `max_evals`.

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
    curve = _Curve(model, jac, x, y, sigma)
    names, start, box = read_parameters(model, p0, bounds, fixed)
    name = method_name(method, FITTERS)
    if name == "fltpl" and not callable(jac):
        raise ValueError("method 'fltpl' needs jac, the derivatives of the model")
    search, limits, display = read_options(options, FITTERS[name], tol, max_evals)
    budget = limits["max_evals"] or default_budget(start.size)
    plan = FitPlan(search, budget, curve.data_size)

    def residuals(params: Vector, *_: Any) -> Vector:
        # Warnings about the trial steps of the differencing would only mislead.
        with nullcontext() if plan.is_searching else np.errstate(all="ignore"):
            return curve.residuals(params)

    problem = Problem.residual(
        residuals,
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
            attach_result(error, _as_fit(best, names, Uncertainty(box)))
        raise
    if plan.is_jac_wrong:
        result.message += (
            " jac does not match the model, and was not used for the errors."
        )
    known, scale = plan.sensitivity, 1.0
    if known and not absolute_sigma:
        scale = error_scale(result.fun, known.rank, curve.data_size)
    fitted = _as_fit(result, names, Uncertainty(box, known, scale))
    if display:
        print(fitted)
    return fitted


class _Curve:
    """The user's model and data, checked, as weighted residuals."""

    def __init__(self, model: Any, jac: Any, x: Any, y: Any, sigma: Any) -> None:
        require_callable(model, "model")
        if not isinstance(jac, str | None):
            require_callable(jac, "jac")
        self._model, self._jac = model, jac
        self._y = as_observations(y)
        self._x = as_predictors(x, self._y.size)
        self._sigma = as_sigma(sigma, self._y.shape)
        self.data_size: float = norm(self._sigma.whiten(self._y.ravel()))
        errors = self._sigma.deviations, self._sigma.decorrelation
        self.arrays = self._y, *errors, *columns_of(self._x)

    def residuals(self, params: Vector) -> Vector:
        values = as_floats(self._model(fresh(self._x), *params), "the value of model")
        y = self._y
        if values.squeeze().shape not in ((), (y.size,), y.squeeze().shape):
            raise ValueError(
                "model must give one value per point, but gave the shape "
                f"{values.shape} for y of shape {y.shape}"
            )
        with np.errstate(all="ignore"):
            return self._sigma.whiten(values.ravel() - y.ravel())

    def derivatives(self, params: Vector, *_: Any) -> Matrix:
        matrix = self._jac(fresh(self._x), *params)
        with np.errstate(all="ignore"):
            return self._sigma.whiten(
                as_derivative(matrix, (self._y.size, params.size))
            )


def _as_fit(result: Result, names: tuple[str, ...], uncertainty: Uncertainty) -> Fit:
    box, free = uncertainty.box, uncertainty.free
    reach = np.zeros(free.size)
    if uncertainty.sensitivity:
        effects = norm(uncertainty.sensitivity.root, axis=0)
        typical = norm(result.fun) / np.sqrt(result.fun.size)
        reach[free] = _NEAR_BOUND * typical / np.where(effects, effects, np.inf)
        reach[uncertainty.undetermined] = 0.0
    gaps = np.minimum(result.x - box.lower, box.upper - result.x)
    return Fit(
        **{f.name: getattr(result, f.name) for f in fields(Result) if f.init},
        names=names,
        at_bound=named(names, free & (gaps <= reach)),
        _uncertainty=uncertainty,
    )
