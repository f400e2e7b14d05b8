"""What a fit returns: a Result, with the errors of its parameters."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyport.fitting import display, export
from pyport.fitting.band import curve_errors, join_real_imag
from pyport.fitting.criteria.choice import criterion_of
from pyport.fitting.criteria.criterion import Criterion
from pyport.fitting.data.signature import by_position
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.quantiles import as_level, chi2_tail, two_sided_quantile
from pyport.fitting.errors.uncertainty import Uncertainty
from pyport.fitting.principal_axes import PrincipalAxes, axes_from_root
from pyport.methods.protocol import Mask, Matrix, Status, Vector
from pyport.run.checks import as_flag
from pyport.run.result import Result

_DERIVED = ("params", "stderr", "covariance", "correlation", "chi2", "rank", "aic")
_OPTIONAL = ("dof", "bic", "p_value")


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Result):
    """The best parameters of a model, with their errors. Print it for a table.

    It is a least-squares `Result` too: `success`, `status`, `message` and `nfev` give
    the verdict, and `fun` holds the residuals, (model - y)/sigma, of the points
    that were kept: the real parts and then the imaginary ones, or for counts the signed
    roots of their deviances. The errors are NaN if the run ended before they could be
    found. Like the pair that `curve_fit` returns, it unpacks as `params, covariance`,
    with a warning if it did not converge.

    Attributes:
        names: The parameters' names, in the order of `params`.
        at_bound: The names of those that ended on a bound. Their errors ignore it,
            except in a fit to counts or of a likelihood.
        intervals: A (low, high) row for each parameter, by profile likelihood, if `fit`
            was given a level. An end that was not asked for, or not found, is NaN.
    """

    names: tuple[str, ...]
    at_bound: tuple[str, ...] = ()
    intervals: Matrix | None = None
    _uncertainty: Uncertainty
    # The confidence level of each interval, or 0 for none. Older pickles have just one.
    _level: tuple[float, ...] | float | None = None
    _dropped: int = 0  # the number of dropped points

    def __post_init__(self) -> None:
        super().__post_init__()
        self.cost = self._criterion.cost(self)
        self.message = " ".join([self.message, *self._cautions()])

    @property
    def params(self) -> Vector:
        """The best values; `x` is the same array."""
        return self.x

    @cached_property
    def stderr(self) -> Vector:
        """The standard errors: 0 if fixed, and inf if undetermined."""
        uncertainty = self._uncertainty
        errors = uncertainty.error_of(uncertainty.covariance_factor)
        return np.where(uncertainty.undetermined, np.inf, errors)

    @property
    def params_by_name(self) -> dict[str, float]:
        """The best values as a dict, which will also do as the p0 of another fit."""
        return dict(zip(self.names, self.params.tolist(), strict=True))

    @property
    def stderr_by_name(self) -> dict[str, float]:
        """The standard errors as a dict."""
        return dict(zip(self.names, self.stderr.tolist(), strict=True))

    @cached_property
    def correlation(self) -> Matrix:
        """The correlation matrix. Pairs with an undetermined parameter are NaN."""
        uncertainty = self._uncertainty
        factor = uncertainty.covariance_factor
        lengths = norm(factor, axis=1)
        unit_rows = factor / np.where(lengths > 0, lengths, 1.0)[:, None]
        matrix = np.clip(unit_rows @ unit_rows.T, -1.0, 1.0)
        matrix[np.outer(uncertainty.undetermined, uncertainty.free)] = np.nan
        matrix[np.outer(uncertainty.free, uncertainty.undetermined)] = np.nan
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @cached_property
    def covariance(self) -> Matrix:
        """The covariance matrix, with `stderr` squared on its diagonal."""
        with np.errstate(all="ignore"):
            matrix = np.outer(self.stderr, self.stderr) * self.correlation
        matrix[self.correlation == 0] = 0.0
        return matrix

    @property
    def chi2(self) -> float:
        """The sum of squares of the weighted residuals; or the deviance; or −2 ln L."""
        return self._criterion.chi2(self.fun)

    @property
    def rank(self) -> int:
        """How many independent combinations of the parameters the data determine."""
        sensitivity = self._uncertainty.sensitivity
        return sensitivity.rank if sensitivity else int(self._uncertainty.free.sum())

    @property
    def dof(self) -> int | None:
        """The number of points less the rank; None for a likelihood that hides them."""
        points = self._criterion.count(self.fun)
        return None if points is None else max(points - self.rank, 0)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, −2 ln L + 2·rank. The lower, the better.

        Terms that depend on the data alone are left out. So compare only fits to the
        same data, with the same sigma and loss.
        """
        return self._criterion.minus_two_log_likelihood(self) + 2 * self.rank

    @property
    def bic(self) -> float | None:
        """The Bayesian one, −2 ln L + rank·ln(points); None if those are not known."""
        if not (points := self._criterion.count(self.fun)):
            return None
        return self.aic + (math.log(points) - 2) * self.rank

    @property
    def p_value(self) -> float | None:
        """The chance of so large a χ² if the model is true; None if that is not known.

        It needs the scatter: `absolute_sigma` without a robust loss, or counts.
        """
        if not (self._criterion.follows_chi2 and self.dof):
            return None
        return chi2_tail(self.chi2, self.dof)

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names of the parameters that the data cannot determine."""
        return names_where(self.names, self._uncertainty.undetermined)

    @property
    def fixed(self) -> tuple[str, ...]:
        """The names of the parameters that were held fixed."""
        return names_where(self.names, ~self._uncertainty.free)

    @cached_property
    def principal_axes(self) -> PrincipalAxes:
        """The axes of χ² about the fit, with 2JᵀJ for its Hessian."""
        uncertainty = self._uncertainty
        if uncertainty.sensitivity is None:
            raise ValueError(f"this fit has no errors, and so no axes. {self.message}")
        root = math.sqrt(2) * uncertainty.sensitivity.gram_factor
        return axes_from_root(root, np.ones(self.rank), uncertainty.free, self.chi2)

    def band(
        self,
        model: Callable[..., Any],
        x: Any,
        level: float | None = None,
        *,
        prediction: bool = False,
        sigma: Any = None,
    ) -> Vector:
        """Return the half-width of a band about the fitted curve `model(x, *params)`.

        Any function of the parameters will do for the model. The width is inf where
        its value rests on a combination of them that the data do not determine. For a
        complex model it is complex, with the width of each part.

        Args:
            model: It is taken as linear in the parameters, over their errors.
            x: Where the band is wanted.
            level: The confidence at each x, such as 0.95. The default is one standard
                error.
            prediction: Add the scatter of a new point, so that the band holds it.
            sigma: That of the new points, in the units of the fit's own sigma. It is
                needed for a prediction if the fit's points had differing ones.
        """
        uncertainty = self._uncertainty
        factor = 1.0
        if level is not None:
            dof = math.inf if self._criterion.is_absolute else self.dof or 0
            factor = two_sided_quantile(as_level(level, "level"), dof)
        if not as_flag(prediction, "prediction") and sigma is not None:
            raise ValueError("sigma is that of new points, and needs prediction=True")
        model = by_position(model, self.names)
        values, errors = curve_errors(model, x, self.x, uncertainty)
        if prediction:
            criterion, common = self._criterion, uncertainty.assumed.sigma
            scatter = criterion.scatter(self.fun, self.rank, uncertainty.scale)
            deviations = criterion.point_errors(values, sigma, common)
            errors = np.hypot(errors, scatter * deviations)
        np.multiply(errors, factor, out=errors, where=errors > 0)
        return join_real_imag(errors)

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as strict JSON: a number that is not finite becomes None."""
        return export.as_dict(self)

    def to_frame(self) -> Any:
        """Return a pandas table, with a row for each parameter."""
        return export.as_frame(self)

    def keys(self) -> list[str]:
        stored = super().keys()
        known = (key for key in _OPTIONAL if getattr(self, key) is not None)
        return [*(key for key in stored if not key.startswith("_")), *_DERIVED, *known]

    def __iter__(self) -> Iterator[Matrix]:
        if not self.success:  # the unpacked pair carries no status, so warn
            message = f"The fit has NOT CONVERGED. {self.message}"
            warnings.warn(message, UserWarning, stacklevel=2)
        return iter((self.params, self.covariance))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_uncertainty": self._uncertainty.as_stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not isinstance(stored := state["_uncertainty"], dict):
            # Release d95289d pickled the object itself, which had no assumptions.
            stored = stored.as_stored()
            del stored["assumed"]
        self._uncertainty = Uncertainty.from_stored(stored)

    def __repr__(self) -> str:
        return display.as_text(self._table())

    def _repr_html_(self) -> str:
        return display.as_html(self._table())

    @property
    def _criterion(self) -> Criterion:
        return criterion_of(self._uncertainty.assumed)

    @property
    def _levels(self) -> list[float]:
        """The confidence level of each parameter's interval, or 0 for none."""
        return np.broadcast_to(self._level or 0.0, len(self.names)).tolist()

    def _cautions(self) -> list[str]:
        """Return the sentences that the message adds about unreliable errors."""
        cautions = []
        if self.undetermined:
            cautions.append(
                f"The data cannot determine {display.listed(self.undetermined)}: fix a "
                "parameter, simplify the model, centre a distant x or add data."
            )
            if self.methods:  # a search may have ended where the model is degenerate
                cautions.append("If the curve misses the data, give a better p0.")
        if self.at_bound:
            remark = ", which the errors ignore" * self._criterion.errors_ignore_bounds
            cautions.append(f"At a bound{remark}: {display.listed(self.at_bound)}.")
        if self.status is Status.TARGET_REACHED and np.isnan(self.stderr).any():
            cautions.append("There are no errors, as the fit ended short of a minimum.")
        elif self.success and np.isnan(self.stderr).any():
            cautions.append(
                "There are no errors, as the model is not finite next to these values."
            )
        if self._uncertainty.scale == math.inf and self.dof:
            cautions.append(
                "There are no errors, as the loss takes nearly all the points for "
                "outliers: raise f_scale, or give a better p0."
            )
        elif self._uncertainty.scale == math.inf:
            cautions.append(
                "No degree of freedom is left to estimate the errors: add data, or "
                "give sigma with absolute_sigma=True."
            )
        return cautions

    def _table(self) -> display.Table:
        flags = {
            "AT BOUND": self.at_bound,
            "UNDETERMINED": self.undetermined,
            "fixed": self.fixed,
        }
        notes = [", ".join(k for k in flags if name in flags[k]) for name in self.names]
        columns = {"parameter": list(self.names)}
        shown = list(map(display.rounded, self.x, self.stderr))
        columns["value"], columns["error"] = map(list, zip(*shown, strict=True))
        for level in sorted(set(self._levels) - {0.0}):
            assert self.intervals is not None
            cells = map(display.interval, self.x, self.intervals)
            columns[f"{100 * level:.10g}% interval"] = [
                cell if own == level and name not in self.fixed else ""
                for name, own, cell in zip(self.names, self._levels, cells, strict=True)
            ]
        rows = list(zip(*columns.values(), notes, strict=True))
        verdict = self.message if self.success else f"NOT CONVERGED. {self.message}"
        return display.Table(verdict, (*columns, ""), rows, self._footer())

    def _footer(self) -> list[str]:
        lines, uncertainty = [self._summary()], self._uncertainty
        if uncertainty.sensitivity and uncertainty.scale < math.inf:
            lines.append(self._criterion.about_scaling(uncertainty.scale))
            lines += display.strong_correlations(self.names, self.correlation)
        return lines

    def _summary(self) -> str:
        parts = self._criterion.describe(self, self.dof)
        if (p_value := self.p_value) is not None:
            parts.append(f"p = {p_value:.2g}")
        if self._dropped:
            parts.append(f"{self._dropped} point{'s' * (self._dropped > 1)} dropped")
        if self.noise:
            parts.append(f"noise = {self.noise:.2g}")
        if self.nfev:
            parts.append(f"{self.nfev} evaluations")
        return ", ".join(parts)


def names_where(names: tuple[str, ...], mask: Mask) -> tuple[str, ...]:
    """Return the names for which the mask is true."""
    return tuple(itertools.compress(names, mask.tolist()))
