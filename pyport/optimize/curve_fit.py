"""SciPy's `curve_fit`, on our `fit`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.signature import Signature
from pyport.fitting.nonlinear import fit
from pyport.fitting.result import Fit
from pyport.methods.common.scale.starts import default_start
from pyport.methods.protocol import Box, Matrix, Status, Vector
from pyport.optimize.interior import interior
from pyport.optimize.iterations import Iterations
from pyport.optimize.least_squares import (
    METHODS,
    check_hints,
    check_method,
    read_box,
    read_limit,
    read_tol,
    scipy_status,
)
from pyport.optimize.result import warn
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_choice, as_floats, as_start, require_callable
from pyport.run.result import attach_result
from pyport.run.session import DEFAULT_TOL

# Beside those that it declares, `curve_fit` takes the keywords of the solvers.
HONOURED = {
    *("maxfev", "max_nfev", "xtol", "ftol", "gtol", "loss", "f_scale", "col_deriv"),
    *("verbose", "callback", "workers"),
}
HINTS = {
    *("epsfcn", "factor", "diag", "x_scale", "diff_step", "tr_solver", "tr_options"),
    "jac_sparsity",
}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *params)` to ydata, as `scipy.optimize.curve_fit` is called.

    Every `method` runs the default of `pyport.fit`. It warns if the covariance of some
    parameters cannot be estimated, and their rows and columns are then inf.

    Returns:
        `popt, pcov`; with `full_output`, also `infodict, mesg, ier`. `infodict` has
        `nfev`, `fvec` and `methods`.

    Raises:
        RuntimeError: If the fit does not converge. The best `Fit` is its `.result`.
    """
    require_callable(f, "f")
    if "args" in kwargs:
        raise ValueError("args cannot be passed to f; use functools.partial or xdata")
    if unknown := sorted(kwargs.keys() - HONOURED - HINTS):
        raise TypeError(f"curve_fit has no keyword {', '.join(unknown)}")
    start = _default_start(f, bounds) if p0 is None else as_start(np.ravel(p0), "p0")
    box, get = read_box(bounds, start), kwargs.get
    default = "lm" if box.is_open else "trf"
    name = as_choice(method or default, "method", METHODS)
    check_method(name, box, "linear")
    is_lm = name == "lm"
    check_hints(start.size, jac or "2-point", get("x_scale"), get("tr_solver"))
    x, y, sigma = _read_data(xdata, ydata, sigma, check_finite, nan_policy)
    inner = interior(box) if name == "trf" and not box.is_open else None
    model = _Model(f, x, inner)
    slopes = _Model(jac, x, inner, bool(get("col_deriv"))) if callable(jac) else None
    if np.size(y) == 1:  # as when f gives residuals, to be fitted to 0
        y = np.broadcast_to(np.ravel(y), np.size(model(None, *start)))

    counts_all = is_lm or bool(slopes)
    limit = get("max_nfev") or get("maxfev") or None
    limits = read_limit(limit, "the limit on calls", counts_all)

    def fields(result: Any) -> dict[str, Any]:
        nfev = result.nfev if counts_all else result.nit + 1
        return {"fun": result.fun, "x": result.x, "cost": result.cost, "nfev": nfev}

    result = fit(
        model,
        None,
        y,
        dict(zip(_names(f, start.size), start, strict=True)),
        sigma=sigma,
        absolute_sigma=absolute_sigma,
        bounds=box,
        jac=slopes,
        loss=get("loss", "linear"),
        f_scale=get("f_scale", 1.0),
        method="lm" if "maxiter" in limits else "auto",
        tol=read_tol(get("xtol") or DEFAULT_TOL, get("ftol"), get("gtol")),
        callback=get("callback") and Iterations(start, get("callback"), fields).step,
        options=limits | {"disp": get("verbose")},
        workers=get("workers") or 1,
    )
    if not result.success:
        raise _failure(result, limit)
    answer = (inner or box).clip(result.params), _covariance(result)
    if not full_output:
        return answer
    nfev = fields(result)["nfev"]
    info = {"nfev": nfev, "fvec": result.fun, "methods": result.methods}
    # leastsq numbers its tests on f and on x as 1 and 2, least_squares as 2 and 3.
    return *answer, info, result.message, scipy_status(result.status) - is_lm


@dataclass(frozen=True, eq=False)
class _Model:
    """Keeps x from the checks of `fit`, since SciPy hands it over as it is."""

    function: Callable[..., Any]
    x: Any
    inner: Box | None
    is_transposed: bool = False

    def __call__(self, _: None, *params: float) -> Any:
        placed = self.inner.clip(np.array(params)) if self.inner else params
        value = self.function(self.x, *placed)
        return np.transpose(value) if self.is_transposed else value


def _default_start(f: Callable[..., Any], bounds: Any) -> Vector:
    if not (count := len(Signature.of(f, leading=1).named)):
        raise ValueError("p0 is needed, as the signature of f does not list parameters")
    return default_start(read_bounds(bounds, count, Form.SIDES))


def _names(f: Callable[..., Any], count: int) -> list[str]:
    named = Signature.of(f, leading=1).named[:count]
    return [*named, *(f"p[{i}]" for i in range(len(named), count))]


def _read_data(
    x: Any, y: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Any, Any]:
    """Unlike `fit`, this drops points before the model sees them, as SciPy does."""
    omits = as_choice(nan_policy or "raise", "nan_policy", ("raise", "omit")) == "omit"
    is_checked = nan_policy is None if check_finite is None else check_finite
    if is_array := isinstance(x, list | tuple | np.ndarray):
        x = np.array(x, complex if np.iscomplexobj(x) else float)
        if is_checked and not np.isfinite(x).all():
            raise ValueError("xdata holds NaN or inf; see nan_policy and check_finite")
        if nan_policy and not omits and np.isnan(x).any():
            raise ValueError("xdata holds NaN; nan_policy='omit' drops those points")
    if sigma is not None and np.ndim(sigma := as_floats(sigma, "sigma")) < 2:
        sigma = abs(sigma)
    if not omits or is_checked:
        return x, y, sigma
    y, columns = as_real_or_complex(y, "ydata"), x if is_array else np.zeros(1)
    if not is_array and np.shape(x)[-1:] == y.shape:  # such as a pandas column
        columns = as_floats(x, "xdata")
    gaps = np.isnan(columns).reshape(-1, columns.shape[-1]).any(axis=0)
    if (kept := ~(gaps | np.isnan(y))).all():
        return x, y, sigma
    if np.size(sigma) > 1:
        sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if columns.shape[-1:] != kept.shape:
        raise ValueError("nan_policy='omit' needs xdata with a column for each point")
    return columns[..., kept], y[kept], sigma


def _failure(result: Fit, limit: int | None) -> Exception:
    message = result.message
    if limit and result.status in (Status.MAX_EVALS, Status.MAX_ITER):
        message = f"The limit of {limit} calls was reached; raise maxfev."
    kind = ValueError if result.status is Status.NOT_FINITE else RuntimeError
    attach_result(error := kind(f"The fit did not converge. {message}"), result)
    return error


def _covariance(result: Fit) -> Matrix:
    if np.isfinite(result.covariance).all():
        return result.covariance
    warn(f"The covariance cannot be estimated in full. {result.message}", stacklevel=3)
    is_lost = ~np.isfinite(result.stderr)
    return np.where(is_lost | is_lost[:, None], np.inf, result.covariance)
