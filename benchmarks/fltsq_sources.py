"""The problems of Yoshida 1978 as Fortran residuals."""

import tempfile
from pathlib import Path

import numpy as np

from pyport import classic
from pyport.problems import kowalik, yoshida

_ROUTINE = """subroutine fcn(m, n, x, f, iflag)
  real x(n), f(m)
{}
{}
end subroutine
"""
_BOX = "f = exp(-x(1)*t) - exp(-x(2)*t) - x(3)*(exp(-t) - exp(-10*t))"
_ENZYME = (
    "f = v - x(1)*(u*u + x(2)*u)/(u*u + x(3)*u + x(4))",
    {"u": kowalik.concentrations(), "v": kowalik.RATES},
)
_FILTER = """f = (x(1) - w**2*(x(3) - w**2*x(5)))**2
f = f + (w*(x(2) - w**2*(x(4) - w**2*x(6))))**2
f = 10*log10(f/(1 - w**2/4)**4) - y"""
_QUADRATIC = """f = 0
do j = 1, n
  f = f + b((j - 1)*m + 1:j*m)*x(j)
end do"""

# The statements of each problem, and the constants that they use.
_SOURCES = {
    "Rosenbrock": ("f = [10*(x(2) - x(1)**2), 1 - x(1)]", {}),
    "Cube": ("f = [10*(x(2) - x(1)**3), 1 - x(1)]", {}),
    "Beale": ("f = [1.5 - x(1)*(1 - x(2)), 2.25 - x(1)*(1 - x(2)**2)]", {}),
    "Box": (_BOX, {"t": np.arange(1, 11) / 10}),
    "Modified Box": (_BOX, {"t": np.arange(1.0, 11.0)}),
    "Enzyme 1": _ENZYME,
    "Enzyme 2": _ENZYME,
    "Filter": (
        _FILTER,
        {"w": yoshida.FILTER_FREQUENCIES, "y": yoshida.FILTER_DECIBELS},
    ),
}


def compile_problem(problem: yoshida.Problem) -> classic.CompiledResiduals:
    """Compile the residuals, and check them against the Python ones."""
    x = np.add(problem.x0, 0.25)
    linear = _QUADRATIC, {"b": problem.jacobian(x).T.ravel()}
    statements, constants = _SOURCES.get(problem.name, linear)
    declarations = "\n".join(_constant(*item) for item in constants.items())
    expected = problem.residuals(x)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "residuals.f90")
        path.write_text(_ROUTINE.format(declarations, statements))
        compiled = classic.load_residuals(path, expected.size)
    np.testing.assert_allclose(compiled(x), expected, rtol=1e-10)
    return compiled


def _constant(name: str, values: np.ndarray) -> str:
    texts = list(map(repr, values.tolist()))
    lines = [", ".join(texts[i : i + 5]) for i in range(0, len(texts), 5)]
    listed = ", &\n".join(lines)
    return f"real, parameter :: {name}({values.size}) = [ &\n{listed}]"
