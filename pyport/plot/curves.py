"""A fit as points and curves against one abscissa, above their residuals."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.fitting.curve import fine_curves, is_one_predictor
from pyport.fitting.data.predictors import as_predictors
from pyport.fitting.result import Fit
from pyport.methods.protocol import Matrix, Vector
from pyport.plot.axes import divided, given_axes, new_axes
from pyport.plot.comparison import Comparison, unmasked
from pyport.plot.labels import (
    add_legend_clear_of_data,
    legend_entry,
    name_of,
    set_labels,
)
from pyport.plot.layout import Coordinate, Curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 0.8}


def draw_curves(
    result: Fit,
    model: Callable[..., Any],
    x: Any,
    y: Any,
    comparison: Comparison,
    layout: Curves,
    axes: Any,
) -> "tuple[Axes, Axes]":
    arranged, points = layout.arranged, comparison.points
    grid, curves, bands = _model_curves(result, model, comparison, layout)
    observed, kept = arranged(comparison.observed), ~arranged(points.is_dropped)
    places = np.broadcast_to(layout.along.places, kept.shape)
    names = [""] if layout.are_replicates else _curve_names(y, layout, len(curves))
    has_widths = points.sigma_x is not None and is_one_predictor(points.x, kept.size)
    top, bottom = _two_axes(axes)

    for (row, name), part in itertools.product(enumerate(names), comparison.parts):
        chosen = kept.copy()
        if not layout.are_replicates:
            chosen[np.arange(len(chosen)) != row] = False
        # One curve has an entry for each of its elements, and several have one each.
        labels: list[str | None] = [None, None, None]
        for index, element in enumerate([name] if name else ["data", "fit", "±1σ"]):
            labels[index] = legend_entry(f"{part.name} {element}".strip())
        bars = None if part.errors is None else arranged(part.errors)[chosen]
        seen, misses = part.of(observed[chosen]), arranged(part.residuals)[chosen]
        widths = arranged(points.sigma_x)[chosen] if has_widths else None
        dots = top.errorbar(
            places[chosen], seen, bars, widths, label=labels[0], **_DOTS
        )
        colour = dots.lines[0].get_color()
        (line,) = top.plot(
            grid,
            part.of(curves[row]),
            label=labels[1],
            color=colour if name else None,
            zorder=3,
        )
        _draw_band(
            top, line, grid, part.of(curves[row]), part.of(bands[row]), labels[2]
        )
        bottom.axhline(0.0, color="0.45" if name else line.get_color(), linewidth=1)
        unit = None if bars is None else 1
        bottom.errorbar(places[chosen], misses, unit, color=colour, **_DOTS)
        _mark_open_bins(top, line, layout.along)

    if points.dropped:
        given = as_predictors(unmasked(x))  # where the fit has filled in a missing x
        if is_one_predictor(given, places.shape[1]):
            places = np.broadcast_to(given.ravel(), kept.shape)
        heights = [part.of(observed[~kept]) for part in comparison.parts]
        _draw_dropped(top, places[~kept], heights)
    set_labels(top, y=name_of(y, "y"))
    set_labels(bottom, layout.along.label, comparison.residual_label)
    add_legend_clear_of_data(top)
    return top, bottom


def _model_curves(
    result: Fit, model: Callable[..., Any], comparison: Comparison, layout: Curves
) -> tuple[Vector, Matrix, Matrix]:
    """Return abscissae, and a row for each fitted curve and for its standard error."""
    x, along = comparison.points.x, layout.along
    fitted = comparison.fitted.reshape(layout.shape)
    if fine := fine_curves(result, model, x, fitted, along.dimension):
        return fine
    curves, bands = layout.arranged(fitted), layout.arranged(result.band(model, x))
    if along.is_binned:
        return along.edges.repeat(2)[1:-1], curves.repeat(2, 1), bands.repeat(2, 1)
    order = np.argsort(along.values)
    return along.values[order], curves[:, order], bands[:, order]


def _curve_names(y: Any, layout: Curves, count: int) -> list[str]:
    """Name each curve by its label in a table, or by its index in y."""
    dimension = layout.along.dimension
    if hasattr(y, "columns") and hasattr(y, "index"):
        return [str(key) or "y" for key in (y.index if dimension else y.columns)]
    return [f"y[{row}]" if dimension else f"y[:, {row}]" for row in range(count)]


def _draw_band(
    axes: "Axes", line: Any, x: Vector, middle: Vector, band: Vector, label: str | None
) -> None:
    if np.isfinite(band).any():
        shade: dict[str, Any] = {"color": line.get_color(), "alpha": 0.3, "lw": 0}
        with np.errstate(invalid="ignore"):
            axes.fill_between(x, middle - band, middle + band, label=label, **shade)


def _mark_open_bins(axes: "Axes", line: Any, along: Coordinate) -> None:
    """End the steps of a histogram with an arrowhead where an edge is infinite."""
    for end in 0, -1:
        if along.is_binned and np.isinf(edge := along.values[end]):
            tip = line.get_xydata()[end]
            axes.plot(*tip, ">" if edge > 0 else "<", color=line.get_color())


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


def _two_axes(axes: Any) -> "list[Axes]":
    given = given_axes(axes, 2) or [new_axes()]
    if len(given) == 2:
        return given
    given[0].tick_params(labelbottom=False)
    return divided(given[0], heights=(3, 1))
