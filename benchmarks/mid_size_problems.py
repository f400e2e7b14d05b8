"""Our own families of any size: smooth, constrained, and least squares.

Each takes n and a random generator. It returns the function and its start, and under
constraints also the keywords of `minimize`.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.timing import Function, chained_rosenbrock
from pyport.methods.protocol import Vector

Case = tuple[Function, Vector]
Constrained = tuple[Function, Vector, dict[str, Any]]


def ill_conditioned(n: int, rng: Generator) -> Case:
    """A rotated quadratic whose curvatures span a factor of 1,000."""
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.logspace(0, 1.5, n)
    centre = rng.standard_normal(n)
    return lambda x: np.sum(((x - centre) @ axes) ** 2), rng.standard_normal(n)


def poisson_regression(n: int, rng: Generator) -> Case:
    """The features have uneven units."""
    units = np.exp(0.7 * rng.standard_normal(n))
    design = rng.standard_normal((6 * n, n)) * units / np.sqrt(n)
    counts = rng.poisson(np.exp(1 + design @ (rng.standard_normal(n) / units)))
    return lambda x: np.exp(1 + design @ x).sum() - counts @ design @ x, np.zeros(n)


def robust_regression(n: int, rng: Generator) -> Case:
    design = rng.standard_normal((3 * n, n))
    y = design @ rng.standard_normal(n) + rng.standard_t(2, 3 * n)
    return lambda x: np.sqrt(1 + (design @ x - y) ** 2).sum(), np.zeros(n)


def rosenbrock(n: int, rng: Generator) -> Case:
    return chained_rosenbrock, rng.uniform(0.5, 1.5, n)


def _limits(bounds: Any = None, **functions: Function) -> dict[str, Any]:
    constraints = [{"type": kind, "fun": fun} for kind, fun in functions.items()]
    return {"bounds": bounds, "constraints": constraints}


def oscillator(n: int, rng: Generator) -> Constrained:
    """Bring it to rest by a limited force, with the states as variables too."""
    k = max(n // 3, 1)

    def motion(z: Vector) -> Vector:
        p, v, u = z.reshape(3, k)
        p0, v0 = np.append(1.0, p[:-1]), np.append(0.0, v[:-1])
        return np.append(p - p0 - 0.2 * v0, v - v0 - 0.2 * (u - p0))

    bounds = [(None, None)] * 2 * k + [(-0.3, 0.3)] * k
    return lambda z: z @ z, np.zeros(3 * k), _limits(bounds, eq=motion)


def pendulum(n: int, rng: Generator) -> Constrained:
    """The same with a nonlinear law."""
    k = max(n // 3, 1)
    dt, costs = min(4 / k, 0.5), np.repeat([1.0, 1.0, 0.1], k)

    def motion(z: Vector) -> Vector:
        p, v, u = z.reshape(3, k)
        p0, v0 = np.append(2.0, p[:-1]), np.append(0.0, v[:-1])
        return np.append(p - p0 - dt * v, v - v0 - dt * (u - np.sin(p0)))

    bounds = [(None, None)] * 2 * k + [(-1, 1)] * k
    return lambda z: dt * costs @ z**2, np.zeros(3 * k), _limits(bounds, eq=motion)


def portfolio(n: int, rng: Generator) -> Constrained:
    """The best return at the risk of equal holdings, with no short sales."""
    factors, equal = 0.1 * rng.standard_normal((n, 4)), np.full(n, 1 / n)
    covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.09, n))
    returns, risk = rng.uniform(0.02, 0.15, n), np.sqrt(equal @ covariance @ equal)
    limits = _limits(
        [(0, 1)] * n,
        eq=lambda w: w.sum() - 1,
        ineq=lambda w: risk - np.sqrt(w @ covariance @ w),
    )
    return lambda w: -returns @ w, equal, limits


def entropy(n: int, rng: Generator) -> Constrained:
    """The most even distribution with some given moments."""
    moments = np.vstack([np.ones(n), rng.standard_normal((n // 8, n))])
    wanted = moments @ rng.dirichlet(np.full(n, 2.0))
    limits = _limits([(1e-9, 1)] * n, eq=lambda p: moments @ p - wanted)
    return lambda p: p @ np.log(p), rng.dirichlet(np.full(n, 9.0)), limits


def polytope(n: int, rng: Generator) -> Constrained:
    normals, levels = rng.standard_normal((2 * n, n)), rng.uniform(0.5, 1.5, 2 * n)
    centre = 2 * rng.standard_normal(n)
    limits = _limits(ineq=lambda x: levels - normals @ x)
    return lambda x: np.cosh((x - centre) / 2).sum(), np.zeros(n), limits


def cantilever(n: int, rng: Generator) -> Constrained:
    """The lightest stepped beam whose tip sags no more than a uniform one's."""
    loads = np.diff((5 * np.arange(n + 1) / n) ** 3)
    limits = _limits([(0.1, 100)] * n, ineq=lambda x: 1 - loads @ x**-3.0)
    return lambda x: x.mean(), np.full(n, 5.0), limits


def eigenvector(n: int, rng: Generator) -> Constrained:
    matrix = rng.standard_normal((n, n)) / np.sqrt(n)
    limits = _limits(eq=lambda x: x @ x - 1)
    return lambda x: x @ matrix @ x, rng.standard_normal(n), limits


def broyden_tridiagonal(x: Vector) -> Vector:
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden(n: int, rng: Generator) -> Case:
    return broyden_tridiagonal, -rng.uniform(0.7, 1.3, n)


def saturation(n: int, rng: Generator) -> Case:
    design = rng.standard_normal((4 * n, n)) / np.sqrt(n)
    y = np.tanh(design @ rng.standard_normal(n)) + 0.1 * rng.standard_normal(4 * n)
    return lambda x: np.tanh(design @ x) - y, np.zeros(n)


def growth(n: int, rng: Generator) -> Case:
    design = rng.standard_normal((3 * n, n)) / np.sqrt(n)
    y = np.exp(design @ rng.standard_normal(n)) * rng.normal(1, 0.2, 3 * n)
    return lambda x: np.exp(design @ x) - y, 0.3 * rng.standard_normal(n)


def phase_retrieval(n: int, rng: Generator) -> Case:
    design, signal = rng.standard_normal((6 * n, n)), rng.standard_normal(n)
    y = (design @ signal) ** 2 + 0.1 * n * rng.standard_normal(6 * n)
    return lambda x: (design @ x) ** 2 - y, signal + 0.3 * rng.standard_normal(n)


SMOOTH = ill_conditioned, poisson_regression, robust_regression, rosenbrock
CONSTRAINED = (
    oscillator,
    pendulum,
    portfolio,
    entropy,
    polytope,
    cantilever,
    eigenvector,
)
RESIDUALS = broyden, saturation, growth, phase_retrieval
