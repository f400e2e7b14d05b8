"""Every method behind one call, so that a promise is tested once for all of them."""

from dataclasses import dataclass

import numpy as np
import pytest

import pyport
from pyport.methods.papers.fltsq import VARIANTS
from pyport.solve.catalogue import LEAST_SQUARES, MINIMISERS


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


@np.errstate(all="ignore")
def sum_of_squares(residuals):
    return np.square(residuals).sum()


def complex_step(residuals):
    """An exact Jacobian, for residuals written with analytic functions."""

    def jac(x):
        return (
            np.transpose([np.imag(residuals(z)) for z in x + 1e-60j * np.eye(x.size)])
            * 1e60
        )

    return jac


class Spy:
    """Logs the points that a function is given, and what it returns."""

    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]


@dataclass(frozen=True)
class Solver:
    method: str
    is_least_squares: bool

    def __str__(self):
        return (
            f"{'least_squares' if self.is_least_squares else 'minimize'}-{self.method}"
        )

    def __call__(self, residuals, x0, *, smooth=None, box=None, **keywords):
        """Minimise a sum of squares. `smooth` is what fltpl takes its Jacobian from."""
        if not self.is_least_squares:
            pairs = None if box is None else list(zip(*box, strict=True))
            return pyport.minimize(
                lambda x: sum_of_squares(residuals(x)),
                x0,
                method=self.method,
                bounds=pairs,
                **keywords,
            )
        if self.method == "fltpl":
            keywords["jac"] = complex_step(
                smooth or getattr(residuals, "function", residuals)
            )
        return pyport.least_squares(
            residuals, x0, method=self.method, bounds=box, **keywords
        )

    def value(self, result):
        return 2 * result.cost if self.is_least_squares else result.fun


def self_stopping(catalogue):
    """The others need a budget, and test_budgeted_methods.py has their promises."""
    return [name for name, method in catalogue.items() if not method.needs_budget]


SOLVERS = [
    *(Solver(method, False) for method in self_stopping(MINIMISERS)),
    *(Solver(method, True) for method in self_stopping(LEAST_SQUARES)),
]

# These rest on short differences, which noise turns in any direction.
BLIND_IN_NOISE = {"variable-metric", *VARIANTS}

every_solver = pytest.mark.parametrize("solve", SOLVERS, ids=str)
every_minimiser = pytest.mark.parametrize("method", self_stopping(MINIMISERS))
