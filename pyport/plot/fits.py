"""The picture of a fit: its data, its curve and its residuals."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.fitting.criteria import poisson
from pyport.fitting.criteria.counts import Counts
from pyport.fitting.curve import fitted_curve, is_one_predictor
from pyport.fitting.data.observations import as_real_or_complex
from pyport.fitting.data.points import read_points
from pyport.fitting.data.predictors import as_predictors
from pyport.fitting.residuals import Curve
from pyport.fitting.result import Fit
from pyport.methods.protocol import Vector
from pyport.plot.axes import new_axes
from pyport.run.checks import require_callable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fit(
    result: Fit,
    model: Callable[..., Any],
    x: Any,
    y: Any,
    *,
    sigma: Any = None,
    axes: "tuple[Axes, Axes] | Axes | None" = None,
) -> "tuple[Axes, Axes]":
    """Draw the data, the fitted curve with a band of one standard error, and residuals.

    Dropped points are grey crosses, or ticks on the axis if they have no y that would
    show. Complex data are drawn as their two parts.

    Args:
        result: The `Fit`.
        model: The `model(x, *params)` that was fitted. For an `Expansion`, its `model`.
        x: The predictor. With several, the points are drawn against their row numbers.
        y: The data, with their gaps.
        sigma: Their errors, for error bars; the residuals are then in units of them.
        axes: Two axes, for the fit and the residuals, or one to be split.

    Returns:
        The two axes.
    """
    if not isinstance(result, Fit):
        raise TypeError(f"result must be a Fit, not a {type(result).__name__}")
    require_callable(model, "model")
    x_label, y_label = getattr(x, "name", None) or "x", getattr(y, "name", None) or "y"
    points = read_points(x, y, sigma, "omit")
    data, kept = points.y.ravel(), ~points.is_dropped
    is_single = is_one_predictor(points.x, data.size)
    places = points.x.ravel() if is_single else np.arange(float(data.size))
    fitted = Curve(model, None, points, False).values(result.params).copy()
    along, middle, band = fitted_curve(result, model, points.x, places, fitted)

    top, bottom = _two_axes(axes)
    is_counts = isinstance(result._criterion, Counts)
    has_bars = is_counts or sigma is not None
    parts = (
        {"real ": np.real, "imaginary ": np.imag}
        if points.is_complex
        else {"": np.real}
    )
    deviations = points.sigma.deviations.reshape(len(parts), -1)[:, kept]
    for (name, part), bars in zip(parts.items(), deviations, strict=True):
        seen, expected = part(data[kept]), part(fitted[kept])
        misses = (seen - expected) / bars
        if is_counts:
            with np.errstate(all="ignore"):
                bars, misses = np.sqrt(seen), -poisson.residuals(expected, seen)
        style: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.8}
        dots = top.errorbar(
            places[kept], seen, bars if has_bars else None, label=f"{name}data", **style
        )
        colour = _draw_curve(top, along, part(middle), part(band), name)
        bottom.axhline(0.0, color=colour, linewidth=1)
        style["color"] = dots.lines[0].get_color()
        bottom.errorbar(places[kept], misses, 1 if has_bars else None, **style)
    if points.dropped:
        heights = as_real_or_complex(_unmasked(y), "y").ravel()[~kept]
        across = as_predictors(_unmasked(x)).ravel() if is_single else places
        _draw_dropped(top, across[~kept], [part(heights) for part in parts.values()])
    top.set_ylabel(y_label)
    top.legend()
    bottom.set_xlabel(x_label if is_single else "row")
    misses_label = "y − fit" if sigma is None else "(y − fit)/σ"
    bottom.set_ylabel("±√deviance" if is_counts else misses_label)
    return top, bottom


def _draw_curve(
    axes: "Axes", x: Vector, middle: Vector, band: Vector, name: str
) -> Any:
    """Draw a curve and its band, and return their colour."""
    (line,) = axes.plot(x, middle, label=f"{name}fit", zorder=3)
    if np.isfinite(band).any():
        shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.3, "lw": 0}
        with np.errstate(invalid="ignore"):
            axes.fill_between(
                x, middle - band, middle + band, label=f"{name}±1σ", **shade
            )
    return line.get_color()


def _draw_dropped(axes: "Axes", places: Vector, parts: list[Vector]) -> None:
    """Leave the range of y alone, since a point is often masked for being wild."""
    low, high = axes.get_ylim()
    heights = np.array(parts)
    shows = (low <= heights) & (heights <= high)
    style: dict[str, Any] = {"color": "0.45", "linestyle": "none", "scaley": False}
    crosses = np.broadcast_to(places, heights.shape)[shows], heights[shows]
    ticks = places[~shows.any(axis=0)]
    labels = ("dropped", "_dropped") if shows.any() else ("_dropped", "dropped")
    axes.plot(*crosses, marker="x", markersize=5, label=labels[0], **style)
    on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "marker": 2}
    axes.plot(
        ticks, np.zeros(ticks.size), markersize=8, label=labels[1], **on_axis, **style
    )


def _unmasked(values: Any) -> Any:
    return values.data if np.ma.isMaskedArray(values) else values


def _two_axes(axes: Any) -> "tuple[Axes, Axes]":
    if np.iterable(axes):
        top, bottom = axes
        return top, bottom
    top = axes or new_axes()
    upper, lower = top.get_subplotspec().subgridspec(2, 1, height_ratios=(3, 1))
    top.set_subplotspec(upper)
    top.tick_params(labelbottom=False)
    return top, top.figure.add_subplot(lower, sharex=top)
