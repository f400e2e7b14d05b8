"""Making axes and dividing them. This is the one place that loads matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyport.run.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Room for colour bars and titles, relative to a panel, where no layout engine makes it.
_GAP = 0.45


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plots")


def new_axes(stretch: tuple[float, float] = (1, 1)) -> Any:
    """Return the axes of a new figure, whose size is the usual one times `stretch`."""
    size = np.multiply(pyplot().rcParams["figure.figsize"], stretch)
    return pyplot().subplots(layout="constrained", figsize=size)[1]


def given_axes(axes: Any, most: int) -> "list[Axes]":
    """Read None, one axes or a sequence of them."""
    if axes is None:
        return []
    given = list(axes) if np.iterable(axes) else [axes]
    if not 0 < len(given) <= most or not all(hasattr(a, "plot") for a in given):
        raise ValueError(
            f"axes must be from 1 to {most} of matplotlib's Axes for these data, "
            f"not {axes!r}"
        )
    return given


def divided(
    axes: "Axes", heights: Sequence[float] = (1,), widths: Sequence[float] = (1,)
) -> "list[Axes]":
    """Divide the room of `axes` into a grid, row by row. It keeps the first cell."""
    shape = len(heights), len(widths)
    if shape == (1, 1):
        return [axes]
    figure: Any = axes.figure
    ratios: dict[str, Any] = {"height_ratios": heights, "width_ratios": widths}
    if len(widths) > 1 and not figure.get_layout_engine():
        ratios |= {"wspace": _GAP, "hspace": _GAP}
    if room := axes.get_subplotspec():
        grid = room.subgridspec(*shape, **ratios)
    else:  # it was placed by its coordinates
        left, bottom, right, top = axes.get_position(original=True).extents
        sides = {"left": left, "bottom": bottom, "right": right, "top": top}
        grid = figure.add_gridspec(*shape, **sides, **ratios)
    first, *others = (grid[cell] for cell in np.ndindex(shape))
    axes.set_subplotspec(first)
    return [axes, *(figure.add_subplot(cell, sharex=axes) for cell in others)]
