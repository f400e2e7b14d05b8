"""The user's residuals and Jacobian, in any form, as both FLTSQ engines call them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyport.classic.comparison import Trace
from pyport.classic.compiled.callbacks import Native, as_native, require_function
from pyport.classic.compiled.extension import MOST_EVALS
from pyport.classic.fltsq_1978.residuals import (
    FCN,
    JAC,
    CompiledResiduals,
    call_jacobian,
    check_jacobian,
    natives,
)
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_derivative, as_vector, require_callable

_DOUBLE = np.dtype(np.float64)


class Functions:
    """Copies what goes in and out, checks its shape, and traces it if asked."""

    def __init__(
        self, residuals: Any, m: int | None, n: int, trace: Trace | None
    ) -> None:
        self.trace = trace
        self.njev = 0
        self._n = n
        self._m: int | None = None  # set by the first call
        self._residuals = _as_residuals(residuals, m)
        self._jac: Callable[[Vector], Any] | None = None
        self._native_fcn: Native | None = None
        self._native_jac: Native | None = None
        if isinstance(self._residuals, CompiledResiduals):
            self._native_fcn, self._native_jac = natives(self._residuals, n)

    def use_jacobian(self, jac: Any) -> None:
        """Take `jac`, or the JAC that was compiled with the residuals."""
        if jac is not None:
            self._native_jac = as_native(jac, JAC, "jac")
        elif self._native_jac and isinstance(self._residuals, CompiledResiduals):
            check_jacobian(self._native_jac, self._residuals.m, self._n)
        if self._native_jac is not None:
            self._jac = partial(self._compiled_jacobian, self._native_jac)
        elif jac is None:
            raise ValueError(
                "variant 'fltpl' needs jac, or Fortran residuals with FJAC or with a "
                "JAC(M, N, X, A, IFLAG); 'fltsq2' is the same on differences"
            )
        else:
            require_callable(jac, "jac")
            self._jac = jac

    def compiled(self) -> tuple[int, int] | None:
        """The addresses of FCN and JAC, if the Fortran can run without Python."""
        fcn, jac = self._native_fcn, self._native_jac
        if fcn is None or self.trace is not None:
            return None
        first = fcn.address()
        second = 0 if self._jac is None else jac.address() if jac else None
        return None if first is None or second is None else (first, second)

    def halted(self) -> RuntimeError:
        """Return the error for a run that FCN or JAC has ended, on the fast path."""
        assert self._native_fcn is not None
        return self._native_fcn.halted()

    def residuals(self, x: Vector) -> Vector:
        values = None
        try:
            values = _as_values(self._residuals(x.copy()), self._m)
        finally:
            if self.trace is not None:
                self.trace.record("evaluation", x=x, residuals=values)
        if self._m is None:
            _check_sizes(values.size, self._n)
            self._m = values.size
        return values

    def jacobian(self, x: Vector) -> Matrix:
        assert self._jac is not None and self._m is not None
        self.njev += 1
        matrix = as_derivative(self._jac(x.copy()), (self._m, self._n))
        if self.trace is not None:
            self.trace.record("jacobian", x=x, jacobian=matrix)
        return matrix

    def _compiled_jacobian(self, jac: Native, x: Vector) -> Matrix:
        assert self._m is not None
        return call_jacobian(jac, self._m, x)


def _as_residuals(residuals: Any, m: int | None) -> Callable[[Vector], Any]:
    if (native := as_native(residuals, FCN, "residuals")) is not None:
        if m is None:
            raise TypeError("residuals is compiled code, so give m, their number")
        return CompiledResiduals(native, m)
    require_function(residuals, "residuals", "load_residuals")
    if m is not None:
        raise TypeError(
            "m is only for a numba cfunc or a ctypes function; leave it out"
        )
    return residuals


def _as_values(given: Any, m: int | None) -> Vector:
    if type(given) is np.ndarray and given.dtype is _DOUBLE and given.shape == (m,):
        return given.copy()  # the usual case, in a third of the time
    return as_vector(given, "residuals", m)


def _check_sizes(m: int, n: int) -> None:
    if m < n:
        raise ValueError(
            f"there are fewer residuals ({m}) than unknowns ({n}), which FLTSQ does "
            "not allow; return the residuals themselves, not their sum of squares, or "
            "use pyport.least_squares"
        )
    if m * n > MOST_EVALS:  # the Fortran also indexes with a default INTEGER
        raise ValueError(f"a Jacobian of {m} by {n} is too large; fit fewer residuals")
