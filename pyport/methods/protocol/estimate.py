"""What a method concludes from many noisy calls, in place of the best of them."""

from typing import NamedTuple

from pyport.methods.protocol.arrays import Vector
from pyport.methods.protocol.point import Point


class Estimate(NamedTuple):
    """An event: until the next one, this is the result, however the run ends."""

    point: Point  # its value is the estimated mean at its x
    error: float | Vector | None = None  # the standard error of f, or of each residual
    noise: float = 0.0  # the standard deviation of one call's f, or of one residual
