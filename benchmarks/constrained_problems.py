"""More constrained problems, each with a solution that follows from its construction.

They cover kinds that the Hock-Schittkowski twelve lack: vertices, redundant and
degenerate constraints, many constraints, mixed units, and more variables.
"""

import numpy as np

from benchmarks.suites.hock_schittkowski import Problem


def scipy_arguments(problem):
    """Return the bounds and constraints in SciPy's form."""
    parts = [
        ("ineq", problem.inequalities, problem.n_inequalities),
        ("eq", problem.equalities, problem.n_equalities),
    ]
    return {
        "bounds": list(zip(problem.lower, problem.upper, strict=True)),
        "constraints": [{"type": kind, "fun": fun} for kind, fun, m in parts if m],
    }


def _problem(name, *args, **parts):
    problem = Problem(0, *args, **parts)
    problem.name = name
    return problem


def _planted(n, inequalities, active, equalities):
    """Return a convex problem whose optimality conditions hold at a drawn point."""
    rng = np.random.default_rng([n, inequalities, active, equalities])
    solution = rng.uniform(-2, 2, n)
    normals = rng.standard_normal((inequalities, n))
    bends = rng.uniform(0, 0.5, (inequalities, n))
    slack = np.where(
        np.arange(inequalities) < active, 0, rng.uniform(1, 3, inequalities)
    )
    planes = rng.standard_normal((equalities, n))
    gradient = rng.uniform(0.5, 2, active) @ normals[:active]
    gradient += rng.standard_normal(equalities) @ planes
    mixing = rng.standard_normal((n, n)) / np.sqrt(n)

    def f(*x):
        d = x - solution
        return gradient @ d + np.sqrt(1 + (mixing @ d) ** 2).sum() + 0.1 * (d**4).sum()

    return _problem(
        f"planted n={n}, {active} of {inequalities} active, {equalities} equalities",
        solution + rng.uniform(-1.5, 1.5, n),
        n,
        f=f,
        ge=lambda *x: slack + normals @ (x - solution) - bends @ (x - solution) ** 2,
        eq=lambda *x: planes @ (x - solution),
    )


_ANGLES = np.linspace(0, 2 * np.pi, 40, endpoint=False)
_NODES = np.cos(np.linspace(0, np.pi, 13))


def _cubic_misfit(a, b, c):
    return _NODES**3 - (a * _NODES**2 + b * _NODES + c)


# fmt: off
PROBLEMS = [
    _problem(
        "linear programme", [0.5, 0.5], -36,
        f=lambda a, b: -3*a - 5*b,
        ge=lambda a, b: [4 - a, 12 - 2*b, 18 - 3*a - 2*b],
        lower=0,
    ),
    _problem(
        "plane on a sphere", [1, 0, 0, 0, 0], -np.sqrt(55),
        f=lambda *x: np.arange(1, 6) @ x,
        eq=lambda *x: [np.dot(x, x) - 1],
    ),
    _problem(
        "largest box in an ellipsoid", [1, 1, 1], -8 * 24 / 27**0.5,
        f=lambda a, b, c: -8*a*b*c,
        ge=lambda a, b, c: [1 - (a/2)**2 - (b/3)**2 - (c/4)**2],
        lower=0,
    ),
    _problem(
        "can of one litre, in metres and cm²", [0.1, 0.2], 6*np.pi * (500/np.pi)**(2/3),
        f=lambda r, h: 2e4*np.pi * r * (r + h),
        eq=lambda r, h: [np.pi * r**2 * h - 1e-3],
        lower=1e-3,
    ),
    _problem(
        "entropy", [0.5, 0.1, 0.1, 0.2, 0.3, 0.05], -np.log(6),
        f=lambda *p: np.dot(p, np.log(p)),
        eq=lambda *p: [sum(p) - 1],
        lower=1e-9, upper=1,
    ),
    _problem(
        "polygon of 40 sides", [-3, 2], 4,
        f=lambda a, b: (a - 3)**2 + b**2,
        ge=lambda a, b: 1 - a*np.cos(_ANGLES) - b*np.sin(_ANGLES),
    ),
    _problem(
        "minimax polynomial", [1, 1, 1, 1], 0.25,
        f=lambda a, b, c, t: t,
        ge=lambda a, b, c, t: np.ravel(t + np.outer([1, -1], _cubic_misfit(a, b, c))),
    ),
    _problem(
        "redundant equalities", [3, -1, 2], 3,
        f=lambda a, b, c: a**2 + b**2 + c**2,
        eq=lambda a, b, c: [a + b + c - 3, 2*a + 2*b + 2*c - 6, a - b],
    ),
    _problem(
        "Rosenbrock touching a disc", [-1.2, 1], 0,
        f=lambda a, b: 100*(b - a**2)**2 + (1 - a)**2,
        ge=lambda a, b: [2 - a**2 - b**2],
    ),
    _problem(
        "outside a ball, from its centre", [0, 0, 0], 1,
        f=lambda a, b, c: a**2 + 2*b**2 + 3*c**2,
        ge=lambda a, b, c: [a**2 + b**2 + c**2 - 1],
    ),
    _problem(
        "Maratos's circle", [np.cos(2), np.sin(2)], -1,
        f=lambda a, b: 10*(a**2 + b**2 - 1) - a,
        eq=lambda a, b: [a**2 + b**2 - 1],
    ),
    _problem(
        "mixed units", [3e-6, 4e5], 2,
        f=lambda a, b: 1e6*a + 1e-5*b,
        ge=lambda a, b: [1e4*(a*b - 0.1), 1e-3*(1e-5 - a)],
        lower=0,
    ),
    _planted(3, 4, 2, 0),
    _planted(4, 6, 4, 0),
    _planted(6, 5, 2, 2),
    _planted(8, 12, 3, 1),
    _planted(12, 8, 4, 3),
    _planted(20, 10, 5, 4),
]
# fmt: on
