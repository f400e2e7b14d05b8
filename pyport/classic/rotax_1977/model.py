"""The forms of ROTAX's objective: plain, a model that takes R, or compiled."""

import ctypes
import inspect
import math
from collections.abc import Callable, Iterable
from typing import Any

from pyport.classic.compiled.callbacks import (
    Native,
    Signature,
    as_native,
    require_function,
)
from pyport.classic.compiled.library import Library, Loaded
from pyport.classic.compiled.loader import Paths, load
from pyport.methods.protocol import Vector
from pyport.run.checks import as_scalar, as_vector

MODEL = Signature(
    "MODEL",
    ("N", "F", "X", "R"),
    integers=("N",),
    arrays={"X": ("N",)},
    result="F",
    halt_flag="N",
)
# Models of 1977 were handed 25 elements whatever N was, and may touch them all.
_LENGTH_IN_1977 = 25

Evaluate = Callable[[Vector], float]


class Model(Loaded):
    """A compiled Fortran routine, as `load_model` returns it.

    `model(x)` evaluates it with R = 0 and `model(x, r)` with any R, without holding
    the GIL. A model from `load_model` can be pickled, for the same kind of machine.
    """

    def __init__(self, native: Native) -> None:
        self._native = native

    @property
    def max_variables(self) -> int | None:
        """The length that the source gives X, or None if it sets no limit."""
        return self._native.length("X")

    def __call__(self, x: Any, r: float = 0.0) -> float:
        point = as_vector(x, "x")
        argument = (ctypes.c_double * _room_for(self._native, point.size))()
        argument[: point.size] = point.tolist()
        n, f = ctypes.c_int(point.size), ctypes.c_double(math.nan)
        self._native.call_at(point, n, f, argument, ctypes.c_double(r))
        return f.value

    def _afresh(self) -> "Model":
        return _from_library(self._native.owner.afresh())

    def __getstate__(self) -> dict[str, Any]:
        return {"library": self._native.owner.as_stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(_from_library(Library.from_stored(state["library"]))))

    def __repr__(self) -> str:
        return f"Model({self._native.owner!r})"


def load_model(
    path: Paths,
    *,
    routine: str = "MODEL",
    arguments: str = "N, F, X, R",
    setup: str | None = None,
    libraries: Paths = (),
    precision: str = "auto",
    flags: Iterable[str] = (),
    isolate: bool = False,
) -> Model:
    """Compile a Fortran subroutine or function, unchanged. Needs gfortran.

    The files are code and will be run. Pass the result as `fun` to `classic.rotax`, or
    to any function that takes a `fun(x)`. A model with input, output or libraries runs
    in a process of its own; with any other, `engine="fortran"` never calls Python.

    At its first call the model is checked against a build with the declared types and
    no optimisation. If they differ by more than rounding, that one is used, with a
    warning. Giving both `precision` and `flags` skips the check.

    Parameters
    ----------
    path
        A source file, or a list of them with each module before its users. A file is
        fixed-form unless its name ends in .f90 or later.
    routine
        The name of the subroutine, function or ENTRY. It may be in a module.
    arguments
        The role of each of its arguments, in order: X the variables, N their number, F
        the value, R the factor of a penalty, and IFLAG, which it may set negative to
        end the run. A function's value is F. The types are read from the source.
    setup
        The name of a subroutine without arguments, to be called once for each copy of
        the model, before its first evaluation. A main program is not run.
    libraries
        What else to link: names such as "lapack", or the paths of library files.
    precision
        "double" makes every REAL double, and "declared" leaves it as it is. "auto" is
        "double" unless that could change the meaning, and then warns.
    flags
        A list of options for gfortran, such as ["-fdec", "-DSI"].
    isolate
        Run the model in a process of its own, so that a crash is a RuntimeError and
        Ctrl-C ends an endless loop.

    Warns of what would silently give another function, such as a COMMON block that
    nothing fills. Raises ValueError, with the compiler's message, if the files do not
    compile or the routine has other arguments, and FileNotFoundError if a file or the
    compiler is missing. A Fortran run-time error in a call raises RuntimeError.
    """
    library = load(
        path,
        [MODEL],
        routine=routine,
        arguments=arguments,
        setup=setup,
        libraries=libraries,
        precision=precision,
        flags=flags,
        isolate=isolate,
    )
    return _from_library(library)


def _from_library(library: Library) -> Model:
    return Model(*library.subroutines([MODEL]))


def catch_crashes(model: Model) -> None:
    """For the command line only; see `Library.catch_crashes`."""
    model._native.owner.catch_crashes()


def _room_for(model: Native, n: int) -> int:
    """Return how long an X the model must be handed for n variables."""
    model.require_room("X", n, "variables")
    return max(n, model.length("X") or _LENGTH_IN_1977)


class Objective:
    """The user's `fun`, in whichever form, as a function of x for each R."""

    def __init__(self, fun: Any, n: int) -> None:
        if (native := as_native(fun, MODEL, "fun")) is not None:
            fun = Model(native)
        self._fun = fun
        self.native: Native | None = None
        self.room = n
        if isinstance(fun, Model):
            self.native, self.room = fun._native, _room_for(fun._native, n)
        require_function(fun, "fun", "load_model")
        self._takes_r = self.native is not None or _takes_r(fun)

    def at(self, r: float) -> Evaluate:
        fun = self._fun

        def plain(x: Vector) -> float:
            value = fun(x.copy())
            return float(value) if isinstance(value, float) else as_scalar(value)

        return (lambda x: as_scalar(fun(x.copy(), r))) if self._takes_r else plain


def _takes_r(fun: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(fun).parameters.values()
    except (TypeError, ValueError):  # a built-in that does not tell
        return False
    required = [
        p.name
        for p in parameters
        if p.default is p.empty
        and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    if len(required) > 2:
        raise TypeError(
            f"fun takes ({', '.join(required)}), but in Python it must be fun(x) or "
            "model(x, r), and return the value"
        )
    return len(required) == 2
