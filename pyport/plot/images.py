"""A fit as three images: the data, the model and the residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.fitting.curve import as_curves
from pyport.methods.protocol import Matrix
from pyport.plot.axes import divided, given_axes, new_axes, pyplot
from pyport.plot.comparison import Comparison
from pyport.plot.labels import set_labels, set_title
from pyport.plot.layout import Coordinate, Image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The size of a new figure for one row of three panels, relative to the usual size.
_WIDTH, _HEIGHT = 1.8, 0.7


def draw_image(
    comparison: Comparison, layout: Image, name: str, axes: Any
) -> "tuple[Axes, Axes]":
    """Draw a row of panels for each part of the data; return the ends of the first."""
    (across, columns), (up, rows) = _ordered(layout.across), _ordered(layout.up)
    is_dropped = comparison.points.is_dropped

    def pixels(values: Any) -> Matrix:
        shown = np.where(is_dropped | ~np.isfinite(values), np.nan, values)
        return as_curves(shown, layout.shape, across.dimension)[rows][:, columns]

    panels = _panels(axes, len(comparison.parts))
    for row, part in zip(panels, comparison.parts, strict=True):
        seen, expected, misses = (
            pixels(part.of(comparison.observed)),
            pixels(part.of(comparison.fitted)),
            pixels(part.residuals),
        )
        common = pyplot().Normalize()
        common.autoscale(np.ma.masked_invalid([seen, expected]))
        reach = np.fmax.reduce(abs(misses), axis=None, initial=0) or 1.0
        about_zero = pyplot().Normalize(-reach, reach)
        contents = (
            (name or "data", seen, None, common),
            ("fit", expected, None, common),
            (comparison.residual_label, misses, "RdBu_r", about_zero),
        )
        for panel, (title, values, colours, scale) in zip(row, contents, strict=True):
            shades = pyplot().get_cmap(colours).with_extremes(bad="0.6")
            mesh = panel.pcolormesh(
                across.edges, up.edges, values, cmap=shades, norm=scale, rasterized=True
            )
            if panel is not row[0]:  # the data share the colours of the model
                panel.figure.colorbar(mesh, cax=panel.inset_axes((1.03, 0, 0.04, 1)))
            set_title(panel, f"{title}, {part.name}" if part.name else title)
            set_labels(panel, across.label, up.label if panel is row[0] else None)
            if across.values.dtype.kind == "M":  # dates are too long to lie level
                panel.tick_params("x", labelrotation=90)
    return panels[0][0], panels[0][-1]


def _ordered(coordinate: Coordinate) -> tuple[Coordinate, Any]:
    """Return the coordinate in order, and the indices that put its points so.

    Points that share a place, or have none, are numbered instead.
    """
    if coordinate.is_binned:
        return coordinate, slice(None)
    values, order = np.unique(coordinate.values, return_index=True)
    if values.size == coordinate.values.size and np.isfinite(values).all():
        return coordinate._replace(values=values), order
    numbers = np.arange(float(coordinate.values.size))
    label = f"index of {coordinate.label}"
    return coordinate._replace(label=label, values=numbers), slice(None)


def _panels(axes: Any, rows: int) -> "list[tuple[Axes, ...]]":
    """Return rows of three axes. The first that is given makes room for any lacking."""
    first, *others = given_axes(axes, 3) or [new_axes((_WIDTH, _HEIGHT * rows))]
    heights, count = [1] * rows, 3 - len(others)
    cells = divided(first, heights, [1] * count)
    for index, cell in enumerate(cells[1:], 1):
        cell.sharey(first)
        cell.tick_params(labelleft=index % count == 0)
    columns = [cells[column::count] for column in range(count)]
    return list(
        zip(*columns, *(divided(each, heights) for each in others), strict=True)
    )
