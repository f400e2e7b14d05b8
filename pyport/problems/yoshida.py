"""The test problems of Yoshida 1978, section 8."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.methods.protocol import Matrix, Vector
from pyport.problems import kowalik

ZERO = 1e-6  # the paper stops at this F
NEAR = 1e-3  # and a minimum above zero counts as reached within this share of it


@dataclass(frozen=True)
class Problem:
    """Residuals with their Jacobian, and the settings that the paper ran them with."""

    name: str
    residuals: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]
    x0: tuple[float, ...]
    step: float
    minimum: float = 0.0  # of F, the sum of squares
    kairyo_threshold: float = 1.0

    @property
    def settings(self) -> dict[str, Any]:
        """Keywords for `classic.fltsq`."""
        return {
            "jac": self.jacobian,
            "step": self.step,
            "kairyo_threshold": self.kairyo_threshold,
        }

    def is_solved(self, value: float) -> bool:
        return value <= max(ZERO, (1 + NEAR) * self.minimum)


def _valley(name: str, power: int, step: float) -> Problem:
    """Rosenbrock's valley, along x₂ = x₁^power."""
    return Problem(
        name,
        lambda x: np.array([10 * (x[1] - x[0] ** power), 1 - x[0]]),
        lambda x: np.array([[-10 * power * x[0] ** (power - 1), 10], [-1, 0]]),
        (-1.2, 1.0),
        step,
    )


def _beale() -> Problem:
    """With two residuals, not the usual three: only that gives the printed F(x₀)."""
    return Problem(
        "Beale",
        lambda x: np.array([1.5 - x[0] * (1 - x[1]), 2.25 - x[0] * (1 - x[1] ** 2)]),
        lambda x: np.array([[x[1] - 1, x[0]], [x[1] ** 2 - 1, 2 * x[0] * x[1]]]),
        (0.1, 0.1),
        0.01,
    )


def _box(name: str, times: Vector) -> Problem:
    gap = np.exp(-times) - np.exp(-10 * times)

    def residuals(x: Vector) -> Vector:
        return np.exp(-x[0] * times) - np.exp(-x[1] * times) - x[2] * gap

    def jacobian(x: Vector) -> Matrix:
        first, second = np.exp(-x[0] * times), np.exp(-x[1] * times)
        return np.column_stack([-times * first, times * second, -gap])

    return Problem(name, residuals, jacobian, (0.0, 10.0, 20.0), 0.01)


# fmt: off
FILTER_FREQUENCIES = np.array([
    0, 0.2, 0.4, 0.6, 0.8, 1, 1.1, 1.2, 1.4, 1.6,
    1.95, 2.05, 2.2, 2.6, 2.8, 3, 3.2, 3.4, 3.8, 4,
])
FILTER_DECIBELS = np.array([
    6, 6, 6, 6, 6, 9, 14, 18, 27, 40, 95.5, 97.4, 78, 65, 63, 62, 61, 61, 60, 60,
])
# fmt: on


def enzyme(name: str, x0: tuple[float, ...], ninth: float = kowalik.NINTH) -> Problem:
    """The enzyme reaction of Kowalik and Osborne."""
    u = kowalik.concentrations(ninth)

    def residuals(x: Vector) -> Vector:
        return kowalik.RATES - x[0] * (u * u + x[1] * u) / (u * u + x[2] * u + x[3])

    def jacobian(x: Vector) -> Matrix:
        below = u * u + x[2] * u + x[3]
        shape = (u * u + x[1] * u) / below
        slope = x[0] * shape / below
        return np.column_stack([-shape, -x[0] * u / below, slope * u, slope])

    return Problem(name, residuals, jacobian, x0, 0.1, kowalik.MINIMA[ninth])


def _filter() -> Problem:
    """Fit the gain of N(s)/D(s) to Table 2, by the six coefficients of N."""
    powers = np.vander(1j * FILTER_FREQUENCIES, 6, increasing=True)
    denominator = (1 - FILTER_FREQUENCIES**2 / 4) ** 2

    def residuals(x: Vector) -> Vector:
        return 20 * np.log10(np.abs(powers @ x) / denominator) - FILTER_DECIBELS

    def jacobian(x: Vector) -> Matrix:
        return 20 / np.log(10) * (powers / (powers @ x)[:, None]).real

    return Problem("Filter", residuals, jacobian, (1.0,) * 6, 0.1, 105.622638, 0.5)


def quadratic(n: int, seed: int = 0) -> Problem:
    """f = Bx with a random B of the paper's kind; its own matrices are not printed."""
    matrix = np.random.default_rng([n, seed]).random((n, n)) * (1 + np.eye(n)) / 2
    return Problem(
        f"Quadratic {n}", lambda x: matrix @ x, lambda x: matrix, (10.0,) * n, 0.1
    )


PROBLEMS = {
    problem.name: problem
    for problem in (
        _valley("Rosenbrock", 2, 0.1),
        _valley("Cube", 3, 0.01),
        _beale(),
        _box("Box", np.arange(1, 11) / 10),
        _box("Modified Box", np.arange(1.0, 11.0)),
        enzyme("Enzyme 1", (0.0, 0.0, 0.0, 0.0)),
        enzyme("Enzyme 2", (0.25, 0.39, 0.415, 0.39)),
        _filter(),
        *map(quadratic, (10, 20, 30)),
    )
}
