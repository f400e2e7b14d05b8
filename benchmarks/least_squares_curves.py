"""Everyday curve fits from poor starts, in the units that their users would have."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import exp

from pyport.methods.protocol import Vector

T = np.linspace(0.1, 10, 60)
SCATTER = 0.01  # of the data, against their spread


def _peak(height: float, centre: float, width: float) -> Vector:
    return height * exp(-(((T - centre) / width) ** 2))


# Each curve with its true parameters.
CURVES: dict[str, tuple[Callable[..., Vector], list[float]]] = {
    "decay": (lambda a, k, c: a * exp(-k * T) + c, [5, 0.7, 1]),
    "two decays": (
        lambda a, k, b, q: a * exp(-k * T) + b * exp(-q * T),
        [5, 2, 2, 0.2],
    ),
    "stretched decay": (lambda a, tau, b: a * exp(-((T / tau) ** b)), [1e3, 3, 0.6]),
    "peak": (lambda a, m, w, c: _peak(a, m, w) + c, [3, 4, 1.1, 0.5]),
    "two peaks": (lambda *p: _peak(*p[:3]) + _peak(*p[3:]), [3, 3, 1, 2, 6.5, 1.4]),
    "logistic": (lambda a, k, m: a / (1 + exp(k * (m - T))), [100, 1.2, 5]),
    "Gompertz": (lambda a, b, k: a * exp(-b * exp(-k * T)), [50, 6, 0.5]),
    "Hill": (lambda a, k, h, c: a / (1 + (k / T) ** h) + c, [10, 3, 2.5, 1]),
    "Michaelis-Menten": (lambda v, k: v * T / (k + T), [200, 0.8]),
    "ringing": (
        lambda a, k, w, p: a * exp(-k * T) * np.cos(w * T + p),
        [2, 0.3, 1.5, 1],
    ),
    "power law": (lambda a, b, c: a * T**b + c, [2, 1.7, -3]),
    "Arrhenius": (lambda a, e: a * exp(-e / (8.314 * (300 + 10 * T))), [1e9, 6e4]),
    "diode": (lambda i, n, g: i * np.expm1(2.32 * T / n) + g * T, [1e-9, 1.5, 1e-4]),
}


class CurveFit(NamedTuple):
    name: str
    residuals: Callable[[Vector], Vector]
    truth: Vector
    start: Vector


def curve_fits(starts: int, spread: float, seed: int = 0) -> Iterator[CurveFit]:
    """Yield fits whose starts are the truth times exp(spread · N(0, 1))."""
    rng = np.random.default_rng(seed)
    for name, (curve, parameters) in CURVES.items():
        truth = np.array(parameters, dtype=float)
        y = curve(*truth)
        y = y + SCATTER * y.std() * rng.standard_normal(y.size)

        def residuals(p: Vector, curve=curve, y=y) -> Vector:
            with np.errstate(all="ignore"):
                return curve(*p) - y

        for _ in range(starts):
            start = truth * exp(spread * rng.standard_normal(truth.size))
            yield CurveFit(name, residuals, truth, start)
