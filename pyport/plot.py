"""Pictures of a run and of a fit. They need matplotlib, which loads on first use.

Each function draws on the axes that it is given, or on new ones, and returns them.
"""

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.fitting import poisson
from pyport.fitting.curve import fitted_curve, is_one_predictor
from pyport.fitting.data import as_real_or_complex
from pyport.fitting.points import read_points
from pyport.fitting.predictors import as_predictors
from pyport.fitting.residuals import Curve
from pyport.fitting.result import Fit
from pyport.methods.protocol import Box, Matrix, Vector
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_count, as_floats, as_number, require_callable
from pyport.run.constraints import read_constraints
from pyport.run.extras import require
from pyport.run.journal.file import read_history
from pyport.run.result import History

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "fit", "search_path"]

_LEVELS = 14
_MARGIN = 0.25  # around a path, as a part of its extent


def convergence(
    run: Any,
    *,
    minimum: float = 0.0,
    label: str | None = None,
    axes: "Axes | None" = None,
) -> "Axes":
    """Draw each value, and the best feasible one so far, against the evaluations.

    Args:
        run: A `Result` or `Fit` made with `history=True`, or the path of a journal.
        minimum: Subtracted from the values. The scale is logarithmic if they then
            span a factor of ten, and none is negative.
        label: Names the run in a legend, for several runs on the same axes.
        axes: Where to draw.
    """
    history = _history_of(run)
    values = history.fun - as_number(minimum, "minimum")
    counts = np.arange(1, values.size + 1)
    usable = history.feasible & np.isfinite(values)
    best = np.fmin.accumulate(np.where(usable, values, np.nan))
    axes = axes or _pyplot().subplots(layout="constrained")[1]
    (line,) = axes.plot(counts, best, drawstyle="steps-post", label=label)
    lines = np.concatenate([np.asarray(drawn.get_ydata()) for drawn in axes.lines])
    lines = lines[np.isfinite(lines)]
    is_wide = lines.size and lines.max() > 10 * lines.min() >= 0
    axes.set_yscale("log" if is_wide else "linear")
    axes.locator_params("x", integer=True)
    # A wild trial would flatten the line, so the dots have no say in the limits.
    limits = axes.dataLim.frozen()
    for chosen, marker in (usable, "."), (~history.feasible, "x"):
        style: dict[str, Any] = {"marker": marker, "color": line.get_color()}
        axes.scatter(counts[chosen], values[chosen], 12, alpha=0.4, lw=0.7, **style)
    if usable.any():
        axes.dataLim.set(limits)
        axes.update_datalim([(1, 0)], updatey=False)
        axes.autoscale_view()
    axes.set(xlabel="evaluations", ylabel="value − minimum" if minimum else "value")
    if label:
        axes.legend()
    return axes


def search_path(
    run: Any,
    fun: Callable[[Vector], Any],
    *,
    constraints: Any = (),
    bounds: Any = None,
    window: Any = None,
    variables: tuple[int, int] = (0, 1),
    resolution: int = 80,
    axes: "Axes | None" = None,
) -> "Axes":
    """Draw the path of a search over the contours of fun; hatch the feasible region.

    Args:
        run: A `Result` made with `history=True`, or the path of a journal: the path
            joins the improving points. For a result of `classic.rotax` it joins the
            start and the stages. An array of points, one per row, will do too.
        fun: The objective, or the residuals. It is called resolution² times.
        constraints: As `minimize` or `classic.rotax` takes them. An equality is
            drawn as a dashed line.
        bounds: As `minimize` takes them. Nothing is called outside them.
        window: ((left, right), (bottom, top)). By default it surrounds the path.
        variables: The two to show. The others stay at the end of the path.
        resolution: The number of grid points along each side.
        axes: Where to draw.
    """
    require_callable(fun, "fun")
    path, trials = _path_of(run)
    size, pair = path.shape[1], list(variables)
    if len(set(pair)) != 2 or not set(pair) <= set(range(size)):
        raise ValueError(
            f"variables must be two different indices below {size}, not {variables}"
        )
    limits, box = (
        read_constraints(constraints, size),
        read_bounds(bounds, size, Form.PAIRS),
    )
    frame = _frame(window, path[:, pair], Box(box.lower[pair], box.upper[pair]))
    count = as_count(resolution, "resolution", at_least=2)
    sides = np.linspace(frame[:, 0], frame[:, 1], count)
    grid = np.tile(path[-1], (count, count, 1))
    grid[..., pair] = np.stack(np.meshgrid(*sides.T), axis=-1)
    axes = axes or _pyplot().subplots(layout="constrained")[1]

    def objective(x: Vector) -> Vector:
        value = as_floats(fun(x), "the value of fun").ravel()
        return value if value.size == 1 else np.array([value @ value / 2])

    def conditions(x: Vector, kind: int) -> Vector:
        return np.concatenate([limit.evaluate(x)[kind] for limit in limits])

    _draw_contours(axes, sides, _tabulate(objective, grid, box)[0])
    if limits:
        inequalities = _tabulate(lambda x: conditions(x, 0), grid, box)
        equalities = _tabulate(lambda x: conditions(x, 1), grid, box)
        _draw_region(axes, sides, inequalities, equalities)
    across, up = trials[:, pair].T
    axes.scatter(across, up, s=6, color="C3", alpha=0.3, linewidths=0)
    axes.plot(*path[:, pair].T, "o-", color="C3", markersize=3, label="path")
    for point, marker, name in (path[0], "s", "first"), (path[-1], "*", "last"):
        axes.plot(*point[pair], marker, color="black", markersize=7, label=name)
    axes.set(
        xlim=frame[0], ylim=frame[1], xlabel=f"x[{pair[0]}]", ylabel=f"x[{pair[1]}]"
    )
    axes.legend()
    return axes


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
    is_counts = result._assumed.is_poisson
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


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plots")


def _two_axes(axes: Any) -> "tuple[Axes, Axes]":
    if np.iterable(axes):
        top, bottom = axes
        return top, bottom
    top = axes or _pyplot().subplots(layout="constrained")[1]
    upper, lower = top.get_subplotspec().subgridspec(2, 1, height_ratios=(3, 1))
    top.set_subplotspec(upper)
    top.tick_params(labelbottom=False)
    return top, top.figure.add_subplot(lower, sharex=top)


def _history_of(run: Any) -> History:
    if isinstance(run, str | os.PathLike):
        run = read_history(run)
    history = run if isinstance(run, History) else getattr(run, "history", None)
    if history is None or not history.fun.size:
        raise ValueError(
            "there are no evaluations to draw: give the result of a run made with "
            "history=True, or the path of its journal"
        )
    return history


def _path_of(run: Any) -> tuple[Matrix, Matrix]:
    """Return the points of the path, and the trials around it."""
    if stages := getattr(run, "stages", None):
        run = [run.x0, *(stage.x for stage in stages)]
    if isinstance(run, np.ndarray | list | tuple):
        path = as_floats(run, "run")
        if path.ndim != 2 or not path.size or not np.isfinite(path).all():
            raise ValueError("the points of a path must be finite, one per row")
        return path, path[:0]
    history = _history_of(run)
    usable = history.feasible & np.isfinite(history.fun)
    best = np.minimum.accumulate(np.where(usable, history.fun, np.inf))
    return history.x[np.append(True, best[1:] < best[:-1])], history.x


def _frame(window: Any, path: Matrix, box: Box) -> Matrix:
    """Return the limits of the picture, a row for each of its two variables."""
    if window is None:
        extent = np.ptp(path, axis=0)
        for fallback in abs(path[0]), 1.0:
            extent = np.where(extent > 0, extent, fallback)
        corners = (
            path.min(axis=0) - _MARGIN * extent,
            path.max(axis=0) + _MARGIN * extent,
        )
        window = np.transpose([box.clip(corner) for corner in corners])
    frame = as_floats(window, "window")
    if frame.shape != (2, 2) or not all(
        0 < b - a < math.inf for a, b in frame.tolist()
    ):
        raise ValueError(
            "window must be ((left, right), (bottom, top)) with room between each "
            f"pair, and neither variable may be fixed; it is {frame.tolist()}"
        )
    return frame


def _tabulate(function: Callable[[Vector], Vector], grid: Matrix, box: Box) -> Matrix:
    """Return a layer for each of the function's values, NaN where it is undefined."""
    found = {}
    failure: Exception = ValueError("the window lies outside the bounds")
    with np.errstate(all="ignore"):
        for index in np.ndindex(grid.shape[:2]):
            if (box.clip(grid[index]) == grid[index]).all():
                try:
                    found[index] = function(grid[index].copy())
                except (ArithmeticError, ValueError) as error:  # as math.log raises
                    failure = error
    if not found:
        raise failure
    layers = np.full((*grid.shape[:2], next(iter(found.values())).size), np.nan)
    for index, values in found.items():
        layers[index] = values
    return np.moveaxis(np.where(np.isfinite(layers), layers, np.nan), -1, 0)


def _draw_contours(axes: "Axes", sides: Matrix, heights: Matrix) -> None:
    if np.unique(known := heights[np.isfinite(heights)]).size < 2:
        return
    # Levels by area suit any range of values; squaring crowds them near the minimum.
    levels = np.quantile(known, np.linspace(0, 1, _LEVELS + 2)[1:-1] ** 2)
    style: dict[str, Any] = {"colors": "0.55", "linewidths": 0.7, "linestyles": "solid"}
    lines = axes.contour(*sides.T, heights, np.unique(levels), **style)
    axes.clabel(lines, fontsize=7, fmt="%.4g")


def _draw_region(
    axes: "Axes", sides: Matrix, inequalities: Matrix, equalities: Matrix
) -> None:
    for layers, dashes in (inequalities, "solid"), (equalities, "dashed"):
        for layer in layers:
            if (layer < 0).any() and (layer > 0).any():
                axes.contour(*sides.T, layer, [0.0], colors="C0", linestyles=dashes)
    if len(inequalities) and ((slack := inequalities.min(axis=0)) > 0).any():
        region = axes.contourf(
            *sides.T, slack, [0, np.inf], colors="none", hatches=["//"]
        )
        region.set(edgecolor=("C0", 0.5), linewidth=0)
        axes.fill([], [], fill=False, hatch="//", color="C0", label="feasible")
