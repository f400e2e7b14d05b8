"""SciPy's trf and trust-constr stay off the bounds, and programs count on it.

Our methods land on them. So such a function is called a hair's breadth inside, where
log(x) and 1/x are still defined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Vector

_NEAR_ZERO = 1e-100  # its square and that of its inverse are still finite


def interior(box: Box) -> Box:
    lower, upper = box.lower, box.upper
    low = np.where(lower == 0, _NEAR_ZERO, np.nextafter(lower, upper))
    high = np.where(upper == 0, -_NEAR_ZERO, np.nextafter(upper, lower))
    return Box(np.where(low < high, low, lower), np.where(low < high, high, upper))


@dataclass(frozen=True, eq=False)
class Within:
    function: Callable[..., Any]
    box: Box

    def __call__(self, x: Vector, *args: Any) -> Any:
        return self.function(self.box.clip(x), *args)
