"""The constrained problems of Suzuki's report (JAERI-M 7255, 1977), as printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyport.methods.protocol import Vector
from pyport.problems.suzuki import Objective, exp


def exp_square(x: Vector) -> float:
    (a,) = x.tolist()
    return -exp(a * a)


def exp_square_constraints(x: Vector) -> list[float]:
    (a,) = x.tolist()
    return [a + 1, 1 - a]


def rosen_suzuki(x: Vector) -> float:
    a, b, c, d = x.tolist()
    return a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d


def rosen_suzuki_constraints(x: Vector) -> list[float]:
    a, b, c, d = x.tolist()
    return [
        -a * a - b * b - c * c - d * d - a + b - c + d + 8,
        -a * a - 2 * b * b - c * c - 2 * d * d + a + d + 10,
        -2 * a * a - b * b - c * c - 2 * a + b + d + 5,
    ]


def beale(x: Vector) -> float:
    a, b, c = x.tolist()
    linear = 9 - 8 * a - 6 * b - 4 * c
    return linear + 2 * a * a + 2 * b * b + c * c + 2 * a * b + 2 * a * c


def beale_constraints(x: Vector) -> list[float]:
    a, b, c = x.tolist()
    return [a, b, c, 3 - a - b - 2 * c]


def wilde(x: Vector) -> float:
    a, b = x.tolist()
    return -exp((a - 1) * (a - 1) + (b - 2) * (b - 2))


def wilde_constraints(x: Vector) -> list[float]:
    a, b = x.tolist()
    return [a, b, a - b * b, b - exp(-a), b - 2 * (a - 1) * (a - 1)]


class Row(NamedTuple):
    """A printed row, with the stage that it really belongs to."""

    stage: int
    sweeps: int
    fun: float  # with the penalty


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    fun: Objective
    x0: Sequence[float]
    settings: dict[str, Any]  # keywords of classic.rotax
    minimum: float
    rows: tuple[Row, ...]
    decimals: int = 4  # of the printed F


def _rows(
    sweeps: Sequence[int], values: Sequence[float], left_out: int = 11
) -> tuple[Row, ...]:
    """The program ran eleven stages, and each table prints ten of them."""
    stages = [stage for stage in range(1, 12) if stage != left_out]
    return tuple(Row(*row) for row in zip(stages, sweeps, values, strict=True))


# Table 1.1: with W = 1 the penalty is too weak, and the search runs away.
RUNAWAY_SETTINGS: dict[str, Any] = {"constraints": exp_square_constraints}
# x as each sweep begins, which is how the table counts.
RUNAWAY_PATH = (0.0, 0.01, 0.04, 0.13, 0.40, 1.21, 3.64, 10.93)

# fmt: off
EXP_SQUARE = Table(
    "Table 1.2", "-exp(x^2) on [-1, 1], W = 50", exp_square, (0.0,),
    {"constraints": exp_square_constraints, "weight": 50.0},
    -exp(1),
    _rows(
        (4, 2, 42, 18, 32, 11, 14, 12, 4, 4),
        (35.7879, -0.9664, -1.7088, -2.1675, -2.3932, -2.5118, -2.5791, -2.6201,
         -2.6297, -2.6755),
        left_out=10,
    ),
)
ROSEN_SUZUKI = Table(
    "Table 15", "Rosen-Suzuki, W = 1", rosen_suzuki, (0.0, 0.0, 0.0, 0.0),
    {"constraints": rosen_suzuki_constraints},
    -44.0,
    _rows(
        (64, 59, 1287, 50, 50, 10, 590, 2, 42, 2),
        (-41.946, -43.011, -43.572, -43.778, -43.871, -43.917, -43.944, -43.952,
         -43.977, -43.980),
        left_out=9,
    ),
    decimals=3,
)
BEALE = Table(
    "Table 16", "Beale, W = 1, R = -stage^4", beale, (0.0, 0.0, 0.0),
    {"constraints": beale_constraints, "power": 4},
    1 / 9,
    _rows(
        (593, 43, 1080, 117, 88, 2, 318, 2, 4, 2),
        (2.4077, 0.1986, 0.1306, 0.1182, 0.1143, 0.1139, 0.1120, 0.1119, 0.1119,
         0.1119),
    ),
)
WILDE = Table(
    "Table 17", "Wilde, W = 50", wilde, (1.0, 1.0),
    {"constraints": wilde_constraints, "weight": 50.0},
    -23.72222,
    _rows(
        (57, 42, 53, 47, 33, 28, 38, 5, 7, 2),
        (109.498, -3.355, -12.797, -17.652, -20.061, -21.354, -22.102, -22.561,
         -23.048, -23.107),
        left_out=9,
    ),
    decimals=3,
)
# fmt: on
TABLES = (EXP_SQUARE, ROSEN_SUZUKI, BEALE, WILDE)
