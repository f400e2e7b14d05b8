"""The unconstrained problems of Suzuki's report (JAERI-M 7255, 1977), as printed.

Powers are written as products and sums as loops, so that the runs, which are chaotic,
do not depend on the version of Python or numpy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyport.methods.protocol import Vector
from pyport.problems import kowalik
from pyport.run.result import Result

Objective = Callable[[Vector], float]


def exp(power: float) -> float:
    """As Fortran has it: infinite on overflow, where `math.exp` raises."""
    try:
        return math.exp(power)
    except OverflowError:
        return math.inf


def _squares(*terms: float) -> float:
    total = 0.0
    for term in terms:
        total += term * term
    return total


def rosenbrock(x: Vector) -> float:
    a, b = x.tolist()
    return 100 * _squares(b - a * a) + _squares(1 - a)


def beale(x: Vector) -> float:
    a, b = x.tolist()
    return _squares(
        1.5 - a * (1 - b), 2.25 - a * (1 - b * b), 2.625 - a * (1 - b * b * b)
    )


_BOX_DATA = [(0.1 * i, exp(-0.1 * i) - exp(-10 * (0.1 * i))) for i in range(1, 11)]


def box(x: Vector) -> float:
    a, b, c = x.tolist()
    return _squares(*[exp(-a * t) - exp(-b * t) - c * y for t, y in _BOX_DATA])


def powell(x: Vector) -> float:
    a, b, c, d = x.tolist()
    return (
        _squares(a + 10 * b)
        + 5 * _squares(c - d)
        + _squares(_squares(b - 2 * c))
        + 10 * _squares(_squares(a - d))
    )


def wood(x: Vector) -> float:
    a, b, c, d = x.tolist()
    return (
        100 * _squares(b - a * a)
        + _squares(1 - a)
        + 90 * _squares(d - c * c)
        + _squares(1 - c)
        + 10.1 * _squares(b - 1, d - 1)
        + 19.8 * (b - 1) * (d - 1)
    )


_ENZYME_DATA = list(
    zip(kowalik.concentrations().tolist(), kowalik.RATES.tolist(), strict=True)
)


def enzyme(x: Vector) -> float:
    a, b, c, d = x.tolist()
    try:
        return _squares(
            *[v - a * (u * u + b * u) / (u * u + c * u + d) for u, v in _ENZYME_DATA]
        )
    except ZeroDivisionError:
        return math.inf


@dataclass(frozen=True)
class Run:
    """One of the 60 unconstrained runs: its start, settings and printed outcome."""

    problem: str
    number: int
    fun: Objective
    x0: Sequence[float]
    settings: dict[str, Any]  # keywords of classic.rotax
    printed_sweeps: int
    printed_fun: float

    def solved_by(self, value: float) -> bool:
        return value < (3.12e-4 if self.fun is enzyme else 1e-6)

    def converges_in(self, result: Result) -> bool:
        """A low F is not enough: a run may get there and then break down."""
        return result.success and self.solved_by(result.fun)


_PLANE_STARTS = [
    (63.67, 33.37), (-86.03, 20.63), (135.3, -18.14), (27.85, 16.69), (48.64, -21.7),
    (-4.22, 79.53), (74.57, 64.41), (78.88, -82.36), (23.25, -39.07), (-8.31, 0.49),
]  # fmt: skip
_BOX_STARTS = [
    (6.37, 13.34, 27.17), (2.06, 19.31, 2.77), (-3.06, 7.97, -46.24),
    (-5.36, 13.36, 84.0), (3.78, 3.71, 82.5), (-8.34, 5.58, 85.57),
    (9.31, 4.39, 25.57), (-5.89, 1.64, 28.52), (3.38, 3.61, -87.45),
    (-4.99, 5.25, -35.13),
]  # fmt: skip
_SPACE_STARTS = [
    (63.67, 33.37, 27.17, 62.67), (98.07, 2.77, -65.99, -20.9),
    (-76.24, -95.18, 45.02, -73.23), (1.07, 50.46, 93.08, -95.63),
    (22.34, -13.29, -80.78, 34.91), (-28.73, -25.28, -93.11, 34.91),
    (32.36, -32.05, -83.56, -12.88), (-19.78, 90.23, -80.57, -95.49),
    (38.98, 13.97, -66.95, 72.49), (41.66, 38.22, 54.43, -17.46),
]  # fmt: skip
_ENZYME_STARTS = [tuple(round(v / 100, 4) for v in x0) for x0 in _SPACE_STARTS]


def _runs(
    fun: Objective, starts: Sequence[Sequence[float]], *rows: tuple[Any, ...]
) -> list[Run]:
    """Each row is α, β and the first step (Table 2), then the printed sweeps and F."""
    runs: list[Run] = []
    for x0, (alpha, beta, step, sweeps, value) in zip(starts, rows, strict=True):
        settings = {"alpha": alpha, "beta": beta, "step": step}
        name = fun.__name__.title()
        runs.append(Run(name, len(runs) + 1, fun, x0, settings, sweeps, value))
    return runs


RUNS = (
    *_runs(  # Table 3
        rosenbrock,
        _PLANE_STARTS,
        (3.0, 0.5, 0.01, 2994, 0.2165e-6),
        (2.0, 0.5, 0.005, 432, 0.1580e-6),
        (2.0, 0.5, 0.005, 2210, 0.0),
        (3.0, 0.5, 0.008, 1407, 0.3976e-9),
        (1.5, 0.5, 0.005, 3155, 0.8082e-10),
        (2.0, 0.5, 0.005, 3146, 0.2132e-11),
        (2.0, 0.5, 0.005, 496, 0.1110e-12),
        (2.0, 0.5, 0.005, 259, 0.7208e-7),
        (1.5, 0.5, 0.005, 258, 0.2492e-11),
        (2.0, 0.5, 0.005, 10128, 0.4798e-11),
    ),
    *_runs(  # Table 5
        beale,
        _PLANE_STARTS,
        (2.0, 0.5, 0.1, 264, 0.5121e-14),
        (1.5, 0.2, 0.01, 2916, 0.7230e-14),
        (2.0, 0.5, 0.1, 104, 0.3836e-11),
        (2.0, 0.5, 0.1, 116, 0.5690e-15),
        (2.0, 0.5, 0.01, 242, 0.5577e-11),
        (2.0, 0.5, 0.01, 172, 0.5046e-13),
        (2.0, 0.5, 0.1, 301, 0.2563e-11),
        (1.5, 0.2, 0.01, 198, 0.5121e-10),
        (2.0, 0.5, 0.01, 112, 0.1350e-14),
        (3.0, 0.5, 0.1, 147, 0.7906e-12),
    ),
    *_runs(  # Table 7
        box,
        _BOX_STARTS,
        (2.0, 0.5, (0.05, 0.01, 0.05), 352, 0.1143e-14),
        (2.0, 0.5, 0.05, 204, 0.1458e-11),
        (2.0, 0.5, 0.05, 165, 0.4385e-9),
        (2.0, 0.5, 0.05, 171, 0.4606e-52),
        (2.0, 0.5, (0.05, 0.001, 0.05), 406, 0.2175e-13),
        (2.0, 0.5, 0.05, 179, 0.1072e-10),
        (2.0, 0.5, 0.05, 42, 0.1672e-6),
        (2.0, 0.5, (0.05, 0.001, 0.05), 243, 0.8046e-12),
        (2.0, 0.5, (0.05, 0.005, 0.05), 251, 0.5069e-14),
        (2.0, 0.5, 0.01, 156, 0.1604e-14),
    ),
    *_runs(  # Table 9
        powell,
        _SPACE_STARTS,
        (3.0, 0.5, 0.1, 3400, 0.8450e-15),
        (3.0, 0.5, 0.1, 999, 0.7498e-12),
        (3.0, 0.5, 0.1, 719, 0.5653e-17),
        (3.0, 0.5, 0.1, 440, 0.8359e-10),
        (3.0, 0.5, 0.1, 229, 0.6310e-8),
        (3.0, 0.5, 0.1, 619, 0.4892e-14),
        (3.0, 0.5, 0.1, 753, 0.3164e-10),
        (3.0, 0.5, 0.1, 1849, 0.9168e-12),
        (3.0, 0.5, 0.1, 1177, 0.1936e-10),
        (3.0, 0.5, 0.1, 599, 0.1781e-8),
    ),
    *_runs(  # Table 11
        wood,
        _SPACE_STARTS,
        (3.0, 0.5, 0.05, 659, 0.1791e-11),
        (3.0, 0.5, 0.05, 1170, 0.3784e-10),
        (3.0, 0.5, (0.7, 0.8, 0.5, 0.5), 1633, 0.8113e-13),
        (3.0, 0.5, 0.05, 646, 0.2695e-11),
        (3.0, 0.5, 0.05, 1386, 0.5595e-13),
        (3.0, 0.5, 0.05, 319, 0.9240e-7),
        (3.0, 0.5, (0.6, 0.5, 0.6, 0.7), 1157, 0.2585e-10),
        (3.0, 0.5, 0.05, 1204, 0.4699e-12),
        (3.0, 0.5, 0.05, 1424, 0.2566e-9),
        (3.0, 0.5, 0.05, 1071, 0.1068e-12),
    ),
    *_runs(  # Table 13
        enzyme,
        _ENZYME_STARTS,
        (2.0, 0.5, 0.05, 529, 0.3106e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.2), 498, 0.3112e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 1.0), 157, 0.3104e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 1.0), 256, 0.3107e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.2), 89, 0.3104e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.2), 156, 0.3104e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.5), 75, 0.3104e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 1.0), 294, 0.3111e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.5), 165, 0.3104e-3),
        (2.0, 0.5, (0.05, 0.05, 0.05, 0.5), 372, 0.3104e-3),
    ),
)


def reread_runs() -> list[tuple[Run, Run]]:
    """Return the runs from the third start, as printed and with its point moved.

    That start lies outside the ±100 of section 4.1. The other reading is an inference.
    """
    printed = (run for run in RUNS if run.x0 == _PLANE_STARTS[2])
    return [(run, replace(run, x0=(13.53, run.x0[1]))) for run in printed]
