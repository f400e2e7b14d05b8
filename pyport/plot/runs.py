"""Pictures of a run: its convergence, and its path."""

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.methods.protocol import Box, Matrix, Vector
from pyport.plot.axes import new_axes
from pyport.plot.labels import add_legend, legend_entry, set_labels
from pyport.run.bounds import Form, read_bounds
from pyport.run.checks import as_count, as_floats, as_number, require_callable
from pyport.run.constraints import read_constraints
from pyport.run.journal.file import read_history
from pyport.run.result import History

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    axes = axes or new_axes()
    entry = None if label is None else legend_entry(label)
    (line,) = axes.plot(counts, best, drawstyle="steps-post", label=entry)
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
    set_labels(axes, "evaluations", "value − minimum" if minimum else "value")
    if entry:
        add_legend(axes)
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
    axes = axes or new_axes()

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
    axes.set(xlim=frame[0], ylim=frame[1])
    set_labels(axes, f"x[{pair[0]}]", f"x[{pair[1]}]")
    add_legend(axes)
    return axes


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
