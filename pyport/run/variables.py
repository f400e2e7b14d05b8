"""The arguments that say what kind each variable is: `log` and `integrality`.

A global search needs no start, so the one that it gets is also chosen here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.common.cube import Cube
from pyport.methods.protocol import Box, Mask, Vector
from pyport.run.bounds import Form, count_variables, read_bounds, read_either
from pyport.run.checks import as_floats
from pyport.run.problem import Problem

_WIDE = 1e3  # a global search takes logarithms if the bounds differ by this factor
_LARGEST, _LARGEST_WHOLE = 1e300, 1e15  # of a bound in such a search


def start_and_bounds(x0: Any, bounds: Any, form: Form | None) -> tuple[Any, Any]:
    """Return them as a `Problem` reads them. For None, any point inside stands in."""
    if x0 is not None:
        return x0, bounds
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    if not (n := count_variables(bounds)):
        raise ValueError("bounds is empty; without x0 it must list the variables")
    box = read_bounds(bounds, n, form) if form else read_either(bounds, n)
    return box.clip(np.zeros(n)), box if form else bounds


def with_variables(
    problem: Problem,
    log: Any,
    integrality: Any = None,
    *,
    is_global: bool,
    has_start: bool,
    names: Sequence[str] = (),
) -> Problem:
    """Return the problem with these arguments read into it."""
    x0, box = problem.x0, problem.box
    if not (is_global or has_start):
        raise TypeError("x0 may be None only with method='global'; give a start")
    whole = None
    if (
        integrality is not None
        and (mask := read_mask(integrality, x0.size, "integrality")).any()
    ):
        if not is_global:
            raise ValueError(
                "integrality needs method='global'; for a local search, use "
                "minimize_integer"
            )
        box, whole = whole_box(box, mask), mask
        x0 = box.clip(np.where(whole, np.rint(x0) + 0.0, x0))
    if log is None and not is_global:
        return problem
    if is_global:
        _require_finite(box, whole, names)
    logarithmic = read_log(log, box, names)
    if not has_start:
        x0 = Cube(box, logarithmic, whole).centre
    return replace(
        problem,
        x0=x0,
        box=box,
        logarithmic=logarithmic,
        whole=whole,
        is_global=is_global,
    )


def read_mask(value: Any, n: int, name: str) -> Mask:
    """Read one flag for all the variables, or one for each."""
    try:
        flags = as_floats(value, name)
    except (TypeError, ValueError):
        flags = np.full(n, np.nan)
    if flags.shape not in ((), (n,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            f"{name} must be True or False, for all the variables or for each of the "
            f"{n}, not {value!r}"
        )
    return np.broadcast_to(flags == 1, n).copy()


def read_log(log: Any, box: Box, names: Sequence[str] = ()) -> Mask:
    """Return which variables are searched in logarithms; for None, the wide ones."""
    lower, upper = box.lower, box.upper
    has_one_sign = (lower > 0) | (upper < 0)
    if log is None:
        small, large = np.sort(abs(np.array([lower, upper])), axis=0)
        # The margin lets (1e-3, 1) and the like through, however they round.
        return has_one_sign & (large / _WIDE >= (1 - 1e-9) * small)
    is_log = read_mask(log, lower.size, "log") & (lower < upper)
    if (refused := is_log & ~has_one_sign).any():
        raise ValueError(
            f"log cannot take {_named(refused, box, names)} could be 0 or change sign. "
            "Give it bounds of one sign, such as (1e-12, None), or leave it out of log"
        )
    return is_log


def _require_finite(box: Box, whole: Mask | None, names: Sequence[str]) -> None:
    sizes = np.maximum(abs(box.lower), abs(box.upper))
    if (is_open := sizes > _LARGEST).any():
        raise ValueError(
            f"method 'global' needs finite bounds, within ±{_LARGEST:g}, and has none "
            f"for {_named(is_open, box, names)} could be anywhere"
        )
    if whole is not None and (is_large := whole & (sizes > _LARGEST_WHOLE)).any():
        raise ValueError(
            f"integrality cannot take {_named(is_large, box, names)} could lie beyond "
            f"±{_LARGEST_WHOLE:g}, where a double may not hold a step of 1"
        )


def whole_box(box: Box, is_whole: Mask) -> Box:
    """Return the box with the bounds of whole variables moved in to whole numbers."""
    lower = np.where(is_whole, np.ceil(box.lower), box.lower) + 0.0
    upper = np.where(is_whole, np.floor(box.upper), box.upper) + 0.0
    if (lower > upper).any():
        i = int(np.argmax(lower > upper))
        raise ValueError(
            f"bounds leave no whole number for variable {i}, between {box.lower[i]} "
            f"and {box.upper[i]}; widen them, or mark it False in integrality"
        )
    return Box(lower, upper)


def other_starts(cube: Cube, first: Vector) -> Iterator[Vector]:
    """Yield random points, each of them new, to try in the place of a failed start."""
    rng, tried = np.random.default_rng(0), {first.tobytes()}
    count, remembers = cube.count, cube.is_whole.any()
    while len(tried) < count:
        if (x := cube.to_x(rng.random(cube.n))).tobytes() not in tried:
            if remembers:
                tried.add(x.tobytes())
            yield x


def _named(is_chosen: Mask, box: Box, names: Sequence[str]) -> str:
    i = int(np.argmax(is_chosen))
    name = names[i] if names else f"variable {i}"
    return f"{name}, which with bounds of ({box.lower[i]:g}, {box.upper[i]:g})"
