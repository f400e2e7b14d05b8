"""Residuals in compiled code, with the arguments of MINPACK's FCN."""

import ctypes
import dataclasses
import math
from typing import Any

import numpy as np

from pyport.classic.compiled.callbacks import SPARE, WATCHED, Native, Signature
from pyport.classic.compiled.library import Library, Loaded
from pyport.classic.compiled.loader import Paths, load
from pyport.methods.protocol import Matrix, Vector
from pyport.run.checks import as_count, as_vector

FCN = Signature(
    "FCN",
    ("M", "N", "X", "F", "IFLAG"),
    integers=("M", "N", "IFLAG"),
    arrays={"X": ("N",), "F": ("M",)},
    result="F",
    halt_flag="IFLAG",
    beyond=math.nan,
)
JAC = dataclasses.replace(
    FCN,
    name="JAC",
    arguments=("M", "N", "X", "A", "IFLAG"),
    arrays={"X": ("N",), "A": ("M", "N")},
    result="A",
)

# Every run's first call is made from here, where a wrong size is an error.
_UNSET = float(np.float32(-1.0203041e38))  # which survives single precision
_PAST_THE_END = np.full(WATCHED, FCN.beyond)


class CompiledResiduals(Loaded):
    """A compiled `FCN(M, N, X, F, IFLAG)`, as `load_residuals` returns it.

    `residuals(x)` gives its `m` values. One from `load_residuals` can be pickled, for
    the same kind of machine.
    """

    def __init__(self, fcn: Native, m: int, jac: Native | None = None) -> None:
        self.m = as_count(m, "m")
        self._fcn, self._jac = fcn, jac
        self._m_is_proved = False
        fcn.require_room("F", self.m, "residuals")

    def __call__(self, x: Any) -> Vector:
        watched = np.empty(self.m + SPARE)[: self.m + WATCHED]
        watched.fill(_UNSET)
        _call(self._fcn, self.m, as_vector(x, "x"), watched)
        unset = watched == _UNSET
        if np.count_nonzero(unset[self.m :]) < WATCHED:
            raise ValueError(f"m is {self.m}, but FCN sets more residuals than that")
        if np.count_nonzero(unset) == WATCHED:
            self._m_is_proved = True
        elif self._m_is_proved:
            watched[unset] = math.inf  # an early RETURN is a failed trial
        else:
            raise ValueError(f"m is {self.m}, but FCN sets fewer residuals than that")
        return watched[: self.m].copy()

    def _afresh(self) -> "CompiledResiduals":
        return _from_library(self._fcn.owner.afresh(), self.m)

    def __getstate__(self) -> dict[str, Any]:
        return {"library": self._fcn.owner.as_stored(), "m": self.m}

    def __setstate__(self, state: dict[str, Any]) -> None:
        library = Library.from_stored(state["library"])
        vars(self).update(vars(_from_library(library, state["m"])))

    def __repr__(self) -> str:
        return f"CompiledResiduals({self._fcn.owner!r}, m={self.m})"


def load_residuals(
    path: Paths,
    m: int,
    *,
    setup: str | None = None,
    libraries: Paths = (),
    precision: str = "auto",
) -> CompiledResiduals:
    """Compile a Fortran `SUBROUTINE FCN(M, N, X, F, IFLAG)`, unchanged. Needs gfortran.

    FCN sets the `m` residuals F at X, and may set IFLAG negative to end the run. For
    the variant fltpl the files may also hold `SUBROUTINE JAC(M, N, X, A, IFLAG)`, which
    sets the Jacobian A(M, N). They are code and will be run. The other arguments, the
    warnings and the errors are those of `load_model`.

    Pass the result as `residuals` to `classic.fltsq`, or to any function that takes a
    `residuals(x)`.
    """
    return _from_library(load(path, [FCN, JAC], setup, libraries, precision), m)


def _from_library(library: Library, m: int) -> CompiledResiduals:
    jac = library.subroutine(JAC) if library.defines(JAC) else None
    return CompiledResiduals(library.subroutine(FCN), m, jac)


def natives(residuals: CompiledResiduals, n: int) -> tuple[Native, Native | None]:
    """Return FCN, if it has room for n variables, and any JAC compiled with it."""
    residuals._fcn.require_room("X", n, "variables")
    return residuals._fcn, residuals._jac


def check_jacobian(jac: Native, m: int, n: int) -> None:
    """Refuse an A whose declared rows would put the entries in other places."""
    rows, *columns = jac.shapes.get("A", (None,))
    if columns and (rows not in (None, m) or (columns[0] or n) < n):
        raise ValueError(
            f"the Jacobian is {m} by {n}, which does not fit JAC's A; use A(M,N)"
        )


def call_jacobian(jac: Native, m: int, x: Vector) -> Matrix:
    """Entries that the routine does not set are zero."""
    a = np.empty(m * x.size + SPARE)[: m * x.size]
    a.fill(0.0)
    _call(jac, m, x, a)
    return a.reshape(x.size, m).T


def _call(routine: Native, m: int, x: Vector, out: Vector) -> None:
    padded = np.concatenate((x, _PAST_THE_END))
    arrays = ((ctypes.c_double * a.size).from_buffer(a.data) for a in (padded, out))
    flag = ctypes.c_int(1)
    routine.call(ctypes.c_int(m), ctypes.c_int(x.size), *arrays, flag)
    if flag.value < 0:
        raise routine.halted()
