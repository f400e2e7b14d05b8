"""The picture of a fit: its data, its model and its residuals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from pyport.fitting.curve import values_at
from pyport.fitting.data.signature import Signature, by_position
from pyport.fitting.result import Fit
from pyport.plot.comparison import compare
from pyport.plot.curves import draw_curves
from pyport.plot.images import draw_image
from pyport.plot.labels import name_of
from pyport.plot.layout import Image, layout_of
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
    sigma_x: Any = None,
    axes: "Sequence[Axes] | Axes | None" = None,
) -> "tuple[Axes, Axes]":
    """Draw the data, the fitted curve with a band of one standard error, and residuals.

    A histogram is drawn against its edges, and an image as three panels: data, model
    and residuals. Dropped points are grey. Complex data are drawn as their two parts.

    Args:
        result: The `Fit`.
        model: The `model(x, *params)` that was fitted. For an `Expansion`, its `model`.
        x: The predictor, the edges of bins, or the two grids or axes of an image. With
            any other x, the points are drawn against their row numbers.
        y: The data, with their gaps.
        sigma: Their errors, for error bars; the residuals are then in units of them.
        sigma_x: The errors of x, for bars; the residuals are then the points' distances
            from the curve.
        axes: Two axes, for the fit and the residuals, or one to be split. An image
            splits the first of two, and also takes three.

    Returns:
        The axes of the data and those of the residuals.
    """
    if not isinstance(result, Fit):
        raise TypeError(f"result must be a Fit, not a {type(result).__name__}")
    require_callable(model, "model")
    _require_predictor(model, result.names)
    model = by_position(model, result.names)
    comparison = compare(result, model, x, y, sigma, sigma_x)
    points = comparison.points
    fitted = comparison.fitted.reshape(points.y.shape)
    at = partial(values_at, result, model)
    layout = layout_of(points.x, name_of(x, "x"), fitted, at)
    if isinstance(layout, Image):
        return draw_image(comparison, layout, name_of(y, ""), axes)
    return draw_curves(result, model, x, y, comparison, layout, axes)


def _require_predictor(model: Callable[..., Any], names: tuple[str, ...]) -> None:
    """Refuse a function of the parameters alone, such as a likelihood."""
    signature = Signature.of(model, leading=0)
    declared = signature.named + signature.keywords
    if declared[:1] == names[:1] and set(signature.required) <= set(names):
        raise TypeError(
            "model takes the parameters alone, as a likelihood or residuals do, and so "
            f"has no curve to draw. Give a function of (x, {', '.join(names)}) that "
            "predicts y: for a likelihood, the expected counts between the edges x"
        )
