"""Fitting where the user computes the cost: a likelihood, or residuals."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.classic import CompiledResiduals, Model
from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.choice import read_criterion
from pyport.fitting.criteria.likelihood import Likelihood
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.parameters import read_parameters
from pyport.fitting.data.points import stack_real_imag
from pyport.fitting.data.signature import Signature, by_position
from pyport.fitting.plans.analysis import Data
from pyport.fitting.result import Fit
from pyport.fitting.running import run_fit
from pyport.methods.protocol import Vector
from pyport.run.checks import as_floats, as_number, require_callable
from pyport.run.problem import Problem
from pyport.run.workers.dispatch import Workers
from pyport.solve.catalogue import FITTERS, MINIMISERS, method_name


def fit_likelihood(
    nll: Callable[..., Any],
    p0: Any = None,
    *,
    bounds: Any = None,
    fixed: Iterable[str] | Mapping[str, float] | None = None,
    log: Any = None,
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
    """Minimise the negative log-likelihood `nll(*params)`, and find the errors.

    The errors come from the Hessian and the intervals from profiles, like those of
    Minuit's HESSE and MINOS. The keywords are those of `fit`, except that `method` and
    `options` are those of `minimize`.

    Args:
        nll: It returns −ln L, and its arguments give the parameters their names. If it
            has an attribute `errordef`, that is its rise at one standard error, in
            place of 0.5. iminuit's cost objects will do as they are, and so will what
            `classic.load_model` returns.
        p0: The start, as a sequence or a dict by name.

    Returns:
        A `Fit`, whose `fun` is the value of nll and whose `chi2` is −2 ln L. An
        exception from nll, or Ctrl-C, passes through with the best `Fit` so far as its
        `.result`.
    """
    require_callable(nll, "nll")
    errordef = as_number(getattr(nll, "errordef", 0.5), "nll.errordef", above=0)
    criterion = Likelihood(errordef=errordef, points=_points_of(nll))
    chosen = MINIMISERS[method_name(method, MINIMISERS)]
    if isinstance(nll, Model) or _is_cost_of_array(nll, p0):
        nll = _OfVector(nll)
    parameters = read_parameters(nll, p0, bounds, fixed, chosen.is_global, leading=0)
    names, start, box = parameters
    problem = Problem.scalar(_Nll(by_position(nll, names, 0)), start, bounds=box)
    return run_fit(
        problem,
        parameters,
        criterion,
        Data(),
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


def fit_residuals(
    residuals: Callable[..., Any],
    p0: Any = None,
    *,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Iterable[str] | Mapping[str, float] | None = None,
    log: Any = None,
    loss: str | Callable[..., Any] = "linear",
    f_scale: float = 1.0,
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
    """Minimise the sum of squares of `residuals(*params)`, and find the errors.

    The keywords are those of `fit`.

    Args:
        residuals: It returns real or complex numbers, in an array of any shape, and its
            arguments give the parameters their names. What `classic.load_residuals`
            returns will do too; the keys of a dict p0 then name its parameters.
        p0: The start, as a sequence or a dict by name.
        absolute_sigma: The residuals have been divided by the errors of the data, and
            those stand. By default the errors are scaled to the residuals' scatter.

    Returns:
        A `Fit`. An exception from residuals, or Ctrl-C, passes through with the best
        `Fit` so far as its `.result`.
    """
    require_callable(residuals, "residuals")
    if isinstance(loss, str) and loss.lower() == poisson.NAME:
        raise ValueError(
            "loss='poisson' needs the counts themselves; use fit, or fit_likelihood"
        )
    criterion = read_criterion(loss, f_scale, None, absolute_sigma)
    chosen = FITTERS[name := method_name(method, FITTERS)]
    if name == "fltpl":
        raise ValueError("method 'fltpl' needs derivatives; use fit with jac")
    if isinstance(residuals, CompiledResiduals):
        residuals = _OfVector(residuals)
    parameters = read_parameters(
        residuals, p0, bounds, fixed, chosen.is_global, leading=0
    )
    names, start, box = parameters
    function = _Residuals(by_position(residuals, names, 0))
    problem = Problem.residual(function, start, bounds=box, loss=criterion.robust)
    return run_fit(
        problem,
        parameters,
        criterion,
        Data(),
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


def _is_cost_of_array(nll: Any, p0: Any) -> bool:
    """Whether it is a cost of iminuit's whose model takes all parameters as one."""
    has_several = p0 is not None and hasattr(p0, "__len__") and len(p0) > 1
    return has_several and len(Signature.of(nll, leading=0).limits) == 1


def _points_of(nll: Any) -> int | None:
    """Return iminuit's `ndata`, which is finite where the cost follows χ²."""
    points = getattr(nll, "ndata", math.inf)
    return int(points) if math.isfinite(points) else None


@dataclass(frozen=True, eq=False)
class _Nll:
    function: Callable[..., Any]

    def __call__(self, params: Vector) -> float:
        value = as_floats(self.function(*params), "the value of nll")
        if value.size != 1:
            raise ValueError(
                f"the value of nll must be one number, not an array of shape "
                f"{value.shape}; sum its terms, or give residuals to fit_residuals"
            )
        return float(value.item())


@dataclass(frozen=True, eq=False)
class _Residuals:
    function: Callable[..., Any]

    def __call__(self, params: Vector) -> Vector:
        values = self.function(*params)
        if isinstance(values, np.ma.MaskedArray):
            values = values.compressed()
        values = as_real_or_complex(values, "the value of residuals")
        return stack_real_imag(values.ravel())


@dataclass(frozen=True, eq=False)
class _OfVector:
    function: Callable[[Any], Any]

    def __call__(self, *x: float) -> Any:
        return self.function(np.array(x))
