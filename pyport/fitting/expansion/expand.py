"""The adaptive expansion of the lecture notes: a basis tuned to its target."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyport.fitting.criteria.choice import read_absolute_sigma
from pyport.fitting.data.observations import Sigma, as_observations, as_sigma
from pyport.fitting.data.predictors import as_predictors, require_row_per_point
from pyport.fitting.data.signature import Signature
from pyport.fitting.errors.covariance import Sensitivity
from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.uncertainty import Assumptions, Uncertainty, error_scale
from pyport.fitting.expansion.basis import oscillator, oscillator_slopes
from pyport.fitting.expansion.projection import (
    Family,
    OutOfBudget,
    Projection,
    Projector,
)
from pyport.fitting.expansion.result import Expansion
from pyport.fitting.expansion.tuning import refine, scan_grid, sensitivity_at
from pyport.fitting.result import names_where
from pyport.methods.protocol import Box, Status, Vector
from pyport.run.bounds import Form, count_variables, read_bounds
from pyport.run.checks import as_choice, as_count, as_floats, require_callable
from pyport.run.result import attach_result

_NODES = 200  # the default number of Gauss-Legendre nodes
_SCAN_POINTS_PER_TERM = 8  # the number of local minima grows with the number of terms
# The fewest scan points for a single parameter; per decade, if it is positive.
_MIN_SCAN_POINTS = 64
_MAX_DECADES = 6  # a wider range is scanned more thinly
_GRID_POINTS = 600  # the total number of scan points for several parameters
_NEAR_BOUND = 1e-9  # a parameter within this fraction of its range is at a bound


def expand(
    target: Any,
    x: Any,
    terms: int,
    bounds: Any,
    *,
    basis: str | Callable[..., Any] = "oscillator",
    derivative: Callable[..., Any] | None = None,
    weight: Callable[[Vector], Any] | None = None,
    nodes: int | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    scan: int | None = None,
    max_evals: int | None = None,
) -> Expansion:
    """Expand a function or data in an orthonormal basis, and tune that basis.

    The basis parameters p are scanned within their bounds, every local minimum of χ²(p)
    on that grid is refined, and the best is kept. A minimum narrower than the scan's
    spacing can be missed.

    Args:
        target: A function of an array of x, or the data y.
        x: For a function, the interval (start, end). For data, their abscissae.
        terms: How many functions to use.
        bounds: (lower, upper) for p: finite numbers, or one per parameter on each
            side. Equal bounds fix a parameter.
        basis: "oscillator", which spans tⁱ·exp(−t) with t = (x/p)², or a function
            `basis(x, terms, *p)` that gives one row of values per term.
        derivative: The same for the derivatives with respect to p; with several
            parameters, one such array for each. It is checked at one p. Without it,
            basis is differenced.
        weight: For a function, the w(x) >= 0 of the inner product ∫ u·v·w dx.
        nodes: For a function, the number of Gauss-Legendre nodes; 200 by default.
        sigma: For data, their errors, as `fit` takes them.
        absolute_sigma: For data, as in `fit`.
        scan: The number of values of each parameter in the scan.
        max_evals: A limit on the calls of basis. If it is reached, the result is the
            best so far, without errors.

    Returns:
        An `Expansion`. A function has no scatter, so its errors are those of
        `PrincipalAxes.doubling_covariance`: the changes that would double χ².

    Raises:
        ValueError: For bad data or bounds, a basis that is nowhere finite, or a
            derivative that does not match it.
    """
    family = _as_family(basis, derivative, as_count(terms, "terms"))
    box, names = _as_range(bounds, family)
    count = _scan_count(scan, family.terms, box)
    is_absolute = read_absolute_sigma(absolute_sigma)
    if callable(target):
        _refuse_unused("a function", sigma=sigma, absolute_sigma=is_absolute or None)
        x, y, errors = _sample(target, x, weight, _NODES if nodes is None else nodes)
    else:
        _refuse_unused("data", weight=weight, nodes=nodes)
        y = as_observations(target, "target")
        require_row_per_point(x, y.size)
        x, errors = as_predictors(x), as_sigma(sigma, y.shape)
    if family.terms > y.size:
        raise ValueError(f"terms is {terms}, but there are only {y.size} points")
    projector = Projector(family, x, errors.whiten(y.ravel()), errors, box)
    if max_evals is not None:
        projector.max_calls = as_count(max_evals, "max_evals")

    def scale(residuals: Vector, rank: int) -> float:
        """Return the factor on the standard errors."""
        if callable(target):
            return float(norm(residuals)) / math.sqrt(max(rank, 1))
        size = norm(projector.target)
        return 1.0 if is_absolute else error_scale(residuals, rank, size)

    try:
        grid = scan_grid(projector, count)
        best = _best_of(projector)
        if derivative is not None:
            projector.check_derivative(best.p)
        status = refine(projector, grid)
        best = _best_of(projector)
        sensitivity = sensitivity_at(projector, best)
    except OutOfBudget:
        return _as_expansion(projector, _best_of(projector), names, Status.MAX_EVALS)
    except BaseException as error:
        if projector.best:
            interrupted = _as_expansion(
                projector, projector.best, names, Status.INTERRUPTED
            )
            attach_result(error, interrupted)
        raise
    finally:
        projector.max_calls = math.inf  # `profile` goes on using it
    factor = scale(best.residuals, sensitivity.rank if sensitivity else 0)
    assumed = Assumptions(is_absolute, errors.common())
    error_fields = sensitivity, factor, assumed
    result = _as_expansion(projector, best, names, status, error_fields)
    result.scan = grid
    return result


def _best_of(projector: Projector) -> Projection:
    if projector.best is not None:
        return projector.best
    if projector.calls == projector.max_calls:
        raise ValueError("max_evals ran out before any p gave an expansion; raise it")
    raise ValueError("basis is not finite for any p tried; check it and bounds")


def _as_expansion(
    projector: Projector,
    best: Projection,
    names: tuple[str, ...],
    status: Status,
    error_fields: tuple[Sensitivity | None, float, Assumptions] = (
        None,
        1.0,
        Assumptions(),
    ),
) -> Expansion:
    box, unlimited = projector.box, np.full(projector.family.terms, np.inf)
    whole_box = Box(np.append(-unlimited, box.lower), np.append(unlimited, box.upper))
    to_bound = np.minimum(best.p - box.lower, box.upper - best.p)
    return Expansion(
        x=np.append(best.coefficients, best.p),
        fun=-best.residuals,
        status=status,
        nfev=projector.calls,
        nit=0,
        names=(*(f"a{i}" for i in range(unlimited.size)), *names),
        at_bound=names_where(names, to_bound < _NEAR_BOUND * (box.upper - box.lower)),
        _uncertainty=Uncertainty(whole_box, *error_fields),
        _projector=projector,
        _transform=best.basis.transform,
    )


def _as_family(basis: Any, derivative: Any, terms: int) -> Family:
    if isinstance(basis, str):
        as_choice(basis, "basis", ["oscillator"])
        _refuse_unused("the oscillator basis", derivative=derivative)
        return Family(oscillator, oscillator_slopes, terms)
    require_callable(basis, "basis")
    if derivative is not None:
        require_callable(derivative, "derivative")
    return Family(basis, derivative, terms)


def _as_range(bounds: Any, family: Family) -> tuple[Box, tuple[str, ...]]:
    """Return the bounds of the basis parameters, and their names."""
    signature = Signature.of(family.basis, leading=2)
    count = count_variables(bounds)
    box = read_bounds(
        bounds, count if count > 1 else max(len(signature.required), 1), Form.SIDES
    )
    if not np.isfinite([box.lower, box.upper]).all():
        raise ValueError("bounds must be finite, (lower, upper), as they are scanned")
    if family.basis is oscillator and box.lower[0] <= 0:
        raise ValueError("bounds must be above 0, as the oscillator's p is a length")
    return box, signature.names(box.lower.size, "bounds")


def _scan_count(scan: int | None, terms: int, box: Box) -> int:
    """Return the number of values of each free parameter in the scan."""
    if scan is not None:
        return as_count(scan, "scan", at_least=2)
    free = np.count_nonzero(box.lower < box.upper)
    if free > 1:
        return max(round(_GRID_POINTS ** (1 / free)), 3)
    positive = box.lower > 0
    decades = np.log10(box.upper[positive]) - np.log10(box.lower[positive])
    per_decade = max(_MIN_SCAN_POINTS, _SCAN_POINTS_PER_TERM * terms)
    return round(per_decade * np.clip(decades.sum(), 1, _MAX_DECADES))


def _sample(
    target: Callable[..., Any], interval: Any, weight: Any, nodes: int
) -> tuple[Vector, Vector, Sigma]:
    """Turn a function into weighted data, by Gauss-Legendre quadrature."""
    ends = as_floats(interval, "x")
    if ends.shape != (2,) or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError("for a function, x must be a finite interval (start, end)")
    points, weights = np.polynomial.legendre.leggauss(as_count(nodes, "nodes"))
    half = (ends[1] - ends[0]) / 2
    x = ends[0] + half * (points + 1)
    if weight is not None:
        require_callable(weight, "weight")
        weights = weights * _tabulate(weight, x, "weight")
        if weights.min() < 0 or not weights.any():
            raise ValueError("weight must be 0 or more throughout, and not all 0")
    with np.errstate(divide="ignore"):
        sigma = Sigma(1 / np.sqrt(half * weights))
    return x, _tabulate(target, x, "target"), sigma


def _tabulate(function: Callable[..., Any], x: Vector, name: str) -> Vector:
    values = as_floats(function(x.copy()), f"the value of {name}")
    if values.shape not in ((), x.shape):
        raise ValueError(f"{name} must give one value per x, not shape {values.shape}")
    values = np.broadcast_to(values, x.shape)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite at x = {x[~np.isfinite(values)][0]}")
    return values


def _refuse_unused(case: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} does not apply to {case}; leave it out")
