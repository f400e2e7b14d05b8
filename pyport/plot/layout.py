"""What the data of a fit are drawn against: one abscissa, or the two axes of an image.

A fit leaves the form of x to its model, so this is inferred from the shapes of x and y
and from the model's values. Where it cannot be, the points are numbered.
"""

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.curve import as_curves, is_one_predictor
from pyport.fitting.data.predictors import columns_of

# More curves than this could not be told apart, and are drawn as an image.
_MOST_CURVES = 8


class Coordinate(NamedTuple):
    """The places of the points along one dimension of y."""

    label: str
    dimension: int
    values: Any  # numbers or dates: one for each point, or the edges of their bins
    is_binned: bool = False

    @property
    def edges(self) -> Any:
        """Finite edges of the bins, or of cells about points that are in order."""
        values = self.values
        if values.dtype.kind == "M":  # so that half a day is not rounded off
            values = values.astype(np.promote_types(values.dtype, "M8[ms]"))
        if self.is_binned:
            return _closed(values)
        halves = np.diff(values) / 2
        inner = values[:-1] + halves
        return np.concatenate([values[:1] - halves[0], inner, values[-1:] + halves[-1]])

    @property
    def places(self) -> Any:
        if not self.is_binned:
            return self.values
        return self.edges[:-1] + np.diff(self.edges) / 2


class Curves(NamedTuple):
    along: Coordinate
    shape: tuple[int, ...]  # that of y, or flat if all its points lie along one line
    are_replicates: bool = True  # the model has one curve for all of them

    def arranged(self, values: Any) -> Any:
        """Return values, of which y has one for each, with a row for each curve."""
        return as_curves(values, self.shape, self.along.dimension)


class Image(NamedTuple):
    across: Coordinate
    up: Coordinate
    shape: tuple[int, ...]


def layout_of(
    x: Any, label: str, fitted: Any, model: Callable[[Any], Any]
) -> Curves | Image:
    """Choose the picture.

    Args:
        x: The predictors, as the model takes them.
        label: The name of x, for the case that it is one predictor.
        fitted: The model's values, in the shape of y.
        model: Returns its values for another x.
    """
    size, shape = fitted.size, fitted.squeeze().shape
    fitted = fitted.reshape(shape)
    found = _coordinates(x, label, shape) if len(shape) > 1 else []
    if is_one_predictor(x, size):
        # A grid that repeats one axis may still have a different curve on each line.
        if not found or _are_replicates(fitted, found[0].dimension):
            return Curves(Coordinate(label, 0, x.ravel()), (size,))
    elif _are_edges(x, size):
        return Curves(Coordinate(label, 0, x.ravel(), True), (size,))

    pairs = [
        Image(across, up, shape)
        for across, up in itertools.combinations(found, 2)
        if across.label != up.label and across.dimension != up.dimension
    ]
    if len(shape) == 2 and pairs:
        return _oriented(pairs, x, fitted, model)

    is_single = len({each.label for each in found}) == 1
    numbered = [_numbered(shape, dimension) for dimension in range(len(shape))][::-1]
    for along in found if is_single else numbered:
        if len(shape) > 1 and _are_replicates(fitted, along.dimension):
            return Curves(along, shape)
    if found:
        along = found[0] if is_single else _numbered(shape, found[0].dimension)
        if size <= _MOST_CURVES * shape[along.dimension]:
            return Curves(along, shape, are_replicates=False)
        if len(shape) == 2:
            return Image(along, _numbered(shape, 1 - along.dimension), shape)
    if len(shape) == 2:
        return Image(numbered[0], numbered[1], shape)
    return Curves(_numbered((size,), 0), (size,))


def _numbered(shape: tuple[int, ...], dimension: int) -> Coordinate:
    label = "column" if dimension == 1 else "row"
    return Coordinate(label, dimension, np.arange(float(shape[dimension])))


def _are_replicates(fitted: Any, dimension: int) -> bool:
    curves = as_curves(fitted, fitted.shape, dimension)
    first = np.broadcast_to(curves[0], curves.shape)
    return np.array_equal(curves, first, equal_nan=True)


def _are_edges(x: Any, bins: int) -> bool:
    if not is_one_predictor(x, bins + 1) or x.squeeze().ndim != 1:
        return False
    lower, upper = x.ravel()[:-1], x.ravel()[1:]
    return bool((lower < upper).all() or (lower > upper).all())


def _closed(edges: Any) -> Any:
    """Give a bin that reaches to infinity the mean width of the others."""
    is_open = np.isinf(edges)
    if not is_open.any():
        return edges
    finite = edges[~is_open] if not is_open.all() else np.zeros(1)
    width = np.ptp(finite) / (finite.size - 1) if finite.size > 1 else 1.0
    return np.clip(edges, finite.min() - width, finite.max() + width)


def _coordinates(x: Any, label: str, shape: tuple[int, ...]) -> list[Coordinate]:
    """Return each way in which an array in x runs along one dimension of y.

    The last dimension comes first, as in broadcasting.
    """
    found = []
    for name, values in _arrays(x, label, shape).items():
        if values.size == np.prod(shape):
            values = values.reshape(shape)
        for dimension in reversed(range(len(shape))):
            line = values
            if values.ndim == len(shape):  # a grid, which may be sparse
                lines = np.moveaxis(values, dimension, -1)
                line = lines[(0,) * (len(shape) - 1)]
                if not (lines == line).all():
                    continue
            is_binned = _are_edges(line, shape[dimension])
            if is_binned or line.size == shape[dimension] == max(line.shape):
                found.append(Coordinate(name, dimension, line.reshape(-1), is_binned))
    return found


def _arrays(x: Any, label: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the arrays of numbers or dates in x, by name."""
    if isinstance(x, np.ndarray):
        if x.squeeze().ndim <= 1 or x.size == np.prod(shape):
            named = {label: x}
        else:  # a stack of predictors, along its first dimension or else its last
            stack = x if len(x) <= x.shape[-1] else np.moveaxis(x, -1, 0)
            named = {f"x[{index}]": part for index, part in enumerate(stack)}
    elif isinstance(x, Mapping) or hasattr(x, "columns"):
        keys = getattr(x, "columns", x)
        named = dict(zip(map(str, keys), columns_of(x), strict=True))
    else:
        named = {f"x[{index}]": part for index, part in enumerate(columns_of(x))}
    arrays = {}
    for name, part in named.items():
        with suppress(ValueError):  # a ragged list is no coordinate
            values = np.asarray(part)
            if values.ndim and values.dtype.kind in "iufM":
                is_whole = values.dtype.kind in "iu"
                arrays[name] = values.astype(float) if is_whole else values
    return arrays


def _oriented(
    pairs: list[Image], x: Any, fitted: Any, model: Callable[[Any], Any]
) -> Image:
    """Choose among the ways in which two predictors can be the axes of an image.

    The axes of a square image fit either way round. So the first is reversed, to see
    along which dimension the model's values are reversed. Their signs are ignored,
    since a bin's content changes its sign with its direction.
    """
    first = pairs[0]
    labels = first.across.label, first.up.label
    ways = [each for each in pairs if (each.across.label, each.up.label) == labels]
    if len(ways) > 1:
        with suppress(Exception):  # the model need not accept a descending axis
            other = _with_reversed(x, labels[0], first.shape)
            values = abs(np.reshape(model(other), first.shape))
            misses = [
                np.nansum(abs(values - abs(np.flip(fitted, each.across.dimension))))
                for each in ways
            ]
            if min(misses) < max(misses):
                return ways[int(np.argmin(misses))]
    # These are the conventions of np.histogram2d and of np.meshgrid.
    return ways[-1] if first.across.is_binned else first


def _with_reversed(x: Any, name: str, shape: tuple[int, ...]) -> Any:
    """Return x with the array that has this name reversed."""
    if isinstance(x, Mapping):
        return {k: part[::-1] if str(k) == name else part for k, part in x.items()}
    if isinstance(x, tuple):
        return tuple(a[::-1] if f"x[{i}]" == name else a for i, a in enumerate(x))
    x = x.copy()
    view = _arrays(x, "", shape)[name]
    view[:] = view[::-1]
    return x
