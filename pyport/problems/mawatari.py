"""The two experiments of Mawatari's paper on steepest descent, with what he prints."""

from typing import NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix, Vector

ACCURACY = 1e-6  # both experiments stop at this sum of squares


class Row(NamedTuple):
    """The current point after so many evaluations, each of f and its Jacobian."""

    evaluations: int
    x: tuple[float, float]
    sum_of_squares: float
    starred: bool = False  # the cap on the step was cut next


class Leg(NamedTuple):
    """One descent of the second experiment, and the pass that it started from."""

    over: tuple[float, float] | None
    evaluations: int
    root: tuple[float, float]


def first(x: Vector) -> Vector:
    """Rosenbrock's valley as two equations."""
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def first_jacobian(x: Vector) -> Matrix:
    return np.array([[-20 * x[0], 10], [-1, 0]])


def second(x: Vector) -> Vector:
    """Any number of equations, with a root at each corner of the cube [-1, 1]^n."""
    return (x**2 - 1) * np.exp(x @ x / (4 * x.size))


def second_jacobian(x: Vector) -> Matrix:
    inner = np.diag(2 * x) + np.outer(x**2 - 1, x / (2 * x.size))
    return inner * np.exp(x @ x / (4 * x.size))


FIRST_START = (-1.2, 1.0)
FIRST_TABLE = (
    Row(1, (-1.2, 1.0), 24.2),
    Row(6, (0.93327951, 0.92076478), 0.25199917),
    Row(8, (0.98330672, 0.91951014), 0.22478367, starred=True),
    Row(14, (0.98803321, 0.92175430), 0.29668128),
    Row(19, (0.99151251, 0.96050528), 0.051110910, starred=True),
    Row(21, (0.99245645, 0.96116828), 0.056708142),
    Row(33, (0.99819703, 0.99008717), 0.0039850406),
    Row(35, (0.99936250, 0.99466328), 0.0016504912, starred=True),
    Row(37, (0.99887885, 0.99548050), 0.00052039250),
    Row(48, (0.99987647, 0.99892845), 6.7995877e-5, starred=True),
    Row(50, (0.99985151, 0.99896667), 5.4245129e-5),
    Row(51, (0.99984048, 0.99902565), 4.2972257e-5),
    Row(59, (0.99991985, 0.99982380), 3.1680406e-8),
)

SECOND_START = (-2.0, -2.0)
SECOND_LEGS = (
    Leg(None, 56, (-1.0002261, -1.0002261)),
    Leg((-0.97170623, 0.099271106), 110, (-0.99999950, 1.0003859)),
    Leg((0.13056458, 3.4982609), 105, (1.0000416, 1.0002342)),
    Leg((0.77661587, 1.8532237), 57, (1.0000519, 1.0002625)),
)
