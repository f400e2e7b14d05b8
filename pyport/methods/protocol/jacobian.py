"""The Jacobian of the residuals at a point, and what follows from it."""

import math

import numpy as np

from pyport.methods.protocol.arrays import EPS, Matrix, Vector
from pyport.methods.protocol.point import Point


class Jacobian:
    def __init__(self, centre: Point, Jt: Matrix, steps: Vector | None = None) -> None:
        self.centre = centre
        self.Jt = Jt  # Jᵀ, with a row for each variable
        self.steps = steps  # of its forward differences; None after a secant update
        self.gram = Jt.dot(Jt.T)  # JᵀJ
        self.gradient = Jt.dot(centre.residuals)  # Jᵀr
        self.slopes = np.sqrt(self.gram.diagonal())  # the norms of the columns of J


def rounding_error(point: Point, slopes: Vector) -> float:
    """Return the norm of the residuals' error from the rounding of r and x."""
    effects = point.x * slopes
    return EPS * (point.residual_norm + math.sqrt(effects.dot(effects)))
