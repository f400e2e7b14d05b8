"""A fit as plain data: for JSON, or as a pandas table."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.run.extras import require

if TYPE_CHECKING:
    from pyport.fitting.result import Fit

_FIELDS = (
    *("success", "message", "nfev", "names", "params", "stderr"),
    *("covariance", "correlation", "intervals", "fixed", "at_bound", "undetermined"),
    *("chi2", "cost", "dof", "rank", "aic", "bic", "p_value", "noise"),
)


def as_dict(fit: "Fit") -> dict[str, Any]:
    fields = {name: getattr(fit, name) for name in _FIELDS}
    fields["levels"] = None if fit.intervals is None else _levels(fit)
    fields["errors_scaled"] = not fit._criterion.is_absolute
    return {"status": fit.status.name} | {k: plain(v) for k, v in fields.items()}


def as_frame(fit: "Fit") -> Any:
    pandas = require("pandas", "tables")
    columns: dict[str, Any] = {"value": fit.params, "stderr": fit.stderr}
    if fit.intervals is not None:
        columns["low"], columns["high"] = fit.intervals.T
        columns["level"] = _levels(fit)
    for flag in "fixed", "at_bound", "undetermined":
        columns[flag] = np.isin(fit.names, getattr(fit, flag))
    return pandas.DataFrame(columns, pandas.Index(fit.names, name="parameter"))


def _levels(fit: "Fit") -> list[float]:
    return [level or math.nan for level in fit._levels]


def plain(value: Any) -> Any:
    """Return a value, tuple or array as strict JSON, with None for NaN and inf."""
    array = np.asarray(value)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array, np.array(None))
    return array.tolist()
