"""Residuals in compiled code, with the arguments of MINPACK's FCN."""

import ctypes
import dataclasses
import math
from collections.abc import Iterable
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
    arguments=("M", "N", "X", "FJAC", "IFLAG"),
    arrays={"X": ("N",), "FJAC": ("M", "N")},
    result="FJAC",
)

# Every run's first call is made from here, where a wrong size is an error.
_UNSET = float(np.float32(-1.0203041e38))  # which survives single precision
_PAST_THE_END = np.full(WATCHED, FCN.beyond)


class CompiledResiduals(Loaded):
    """A compiled Fortran routine, as `load_residuals` returns it.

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
            raise self._wrong_m("more")
        if np.count_nonzero(unset) == WATCHED:
            self._m_is_proved = True
        elif self._m_is_proved:
            watched[unset] = math.inf  # an early RETURN is a failed trial
        else:
            raise self._wrong_m("fewer")
        return watched[: self.m].copy()

    def _wrong_m(self, how_many: str) -> ValueError:
        name = self._fcn.routine or FCN.name
        return ValueError(
            f"m is {self.m}, but {name} sets {how_many} residuals than that"
        )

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
    routine: str = "FCN",
    arguments: str | None = None,
    setup: str | None = None,
    libraries: Paths = (),
    precision: str = "auto",
    flags: Iterable[str] = (),
    isolate: bool = False,
) -> CompiledResiduals:
    """Compile a Fortran routine that sets `m` residuals, unchanged. Needs gfortran.

    By default it has the arguments of MINPACK's FCN: "M, N, X, FVEC, IFLAG" or, if
    there are seven, "M, N, X, FVEC, FJAC, LDFJAC, IFLAG". `arguments` may list these
    roles in any other order, and leave out all but X and FVEC. The routine may set
    IFLAG negative to end the run.

    The variant fltpl takes the Jacobian from FJAC, with IFLAG = 2, or else from a
    `SUBROUTINE JAC(M, N, X, A, IFLAG)` that sets A(M, N). The files are code and will
    be run. The other keywords, the warnings and the errors are those of `load_model`.

    Pass the result as `residuals` to `classic.fltsq`, or to any function that takes a
    `residuals(x)`.
    """
    library = load(
        path,
        [FCN, JAC],
        routine=routine,
        arguments=arguments,
        setup=setup,
        libraries=libraries,
        precision=precision,
        flags=flags,
        isolate=isolate,
    )
    return _from_library(library, m)


def _from_library(library: Library, m: int) -> CompiledResiduals:
    fcn, *jac = library.subroutines([FCN, JAC])
    return CompiledResiduals(fcn, m, *jac)


def natives(residuals: CompiledResiduals, n: int) -> tuple[Native, Native | None]:
    """Return FCN, if it has room for n variables, and any JAC compiled with it."""
    residuals._fcn.require_room("X", n, "variables")
    return residuals._fcn, residuals._jac


def check_jacobian(jac: Native, m: int, n: int) -> None:
    """Refuse an A whose declared rows would put the entries in other places."""
    rows, *columns = jac.shapes.get("FJAC", (None,))
    if columns and (rows not in (None, m) or (columns[0] or n) < n):
        raise ValueError(
            f"the Jacobian is {m} by {n}, which does not fit the array of "
            f"{jac.routine}; use A(M,N), or FJAC(LDFJAC,N)"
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
    routine.call_at(x, ctypes.c_int(m), ctypes.c_int(x.size), *arrays, ctypes.c_int(1))
