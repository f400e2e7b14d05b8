"""Compiled callbacks, which the Fortran engine can call without touching Python."""

import ctypes
import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyport.classic.compiled.resident import address_of
from pyport.methods.protocol import Vector
from pyport.run.checks import require_callable

_NEEDS_GIL = ctypes.PyDLL._func_flags_ & ~ctypes.CDLL._func_flags_
_CtypesFunction: Any = ctypes._CFuncPtr  # type: ignore[attr-defined]
_POINTERS = {
    "int": ctypes.POINTER(ctypes.c_int),
    "double": ctypes.POINTER(ctypes.c_double),
}

# Old routines often ignore the sizes that they are given. With this many elements to
# spare behind an array, a wrong size is an error and not a crash.
SPARE = 2**18
WATCHED = 100  # of the spare elements

# The constant bounds that a source gives its arrays; None where there is none.
Shapes = Mapping[str, tuple[int | None, ...]]


@dataclass(frozen=True, eq=False)
class Signature:
    """A Fortran subroutine's arguments, all passed by reference."""

    name: str
    arguments: tuple[str, ...] = ()  # as in the Fortran: ("N", "F", "X", "R")
    integers: tuple[str, ...] = ()  # the rest are double precision
    # Each array, with the integers that are its extents.
    arrays: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    result: str = ""  # the argument that the routine sets
    halt_flag: str = ""  # the integer that it sets negative to end the run
    beyond: float = 0.0  # what it finds past the end of an array

    @property
    def has_residuals(self) -> bool:
        return "M" in self.arguments

    @functools.cached_property
    def c_types(self) -> list[str]:
        return ["int" if a in self.integers else "double" for a in self.arguments]

    @functools.cached_property
    def halt_place(self) -> int:
        return self.arguments.index(self.halt_flag)

    @functools.cached_property
    def prototype(self) -> Any:
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(self.arguments))

    @property
    def c_parameters(self) -> str:
        pairs = zip(self.c_types, self.arguments, strict=True)
        return ", ".join(f"{kind} *{name.lower()}" for kind, name in pairs)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


@dataclass(frozen=True, eq=False)
class Native(ABC):
    """A compiled subroutine whose arguments have been checked against a signature."""

    signature: Signature
    owner: Any  # keeps the code in memory
    shapes: Shapes = field(default_factory=dict)
    routine: str = ""  # its own name, if the source gives it one
    halt_flag: str = ""  # likewise

    @abstractmethod
    def address(self) -> int | None:
        """For the calling thread, while `self` lives. None if calls need Python."""

    @abstractmethod
    def call(self, *buffers: Any) -> None:
        """Call it on ctypes objects, by reference and without the GIL."""

    def call_at(self, x: Vector, *buffers: Any) -> None:
        """Call it, and if it ends the run, raise an error that names the point."""
        try:
            self.call(*buffers)
        except RuntimeError as error:
            raise at_point(error, x) from None
        if buffers[self.signature.halt_place].value < 0:
            raise at_point(self.halted(), x)

    def begin_at(self, x: Vector, r: float) -> None:  # noqa: B027
        """Take note of a model's first point, before a solver asks for the address."""

    def halted(self) -> RuntimeError:
        """Return the error for a call that has made the halt flag negative."""
        flag = self.halt_flag or self.signature.halt_flag
        return RuntimeError(
            f"the model reached a STOP or set {flag} negative, which ends the run"
        )

    def length(self, array: str) -> int | None:
        """Return the declared length of a vector argument, if it is a constant."""
        shape = self.shapes.get(array, ())
        return shape[0] if len(shape) == 1 else None

    def require_room(self, array: str, count: int, what: str) -> None:
        limit = self.length(array)
        if limit is None or count <= limit:
            return
        declared = f"{array}({limit}); enlarge its DIMENSION statements"
        raise ValueError(
            f"there are {count} {what}, but {self.routine} declares "
            f"{f'{array} as a scalar' if limit == 1 else declared}"
        )


class _Pointer(Native):
    """A numba cfunc or a ctypes function."""

    def address(self) -> int:
        return address_of(_as_pointer(self.owner))

    def call(self, *buffers: Any) -> None:
        self.signature.prototype(self.address())(*map(ctypes.byref, buffers))


def at_point(error: RuntimeError, x: Vector) -> RuntimeError:
    return RuntimeError(f"{error}\nThe point was x = {x.tolist()}")


def require_function(value: Any, name: str, loader: str) -> None:
    """Refuse what cannot be called, and send the name of a file to its loader."""
    if not callable(value) and isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} is a file name; compile it with classic.{loader}")
    require_callable(value, name)


def as_native(function: Any, signature: Signature, name: str) -> Native | None:
    """Check a numba cfunc or a ctypes function; return None for anything else."""
    if (pointer := _as_pointer(function)) is None:
        return None
    if not _matches(pointer, signature):
        raise TypeError(
            f"{name} is compiled code, so it must be declared as void "
            f"{signature.name.lower()}({signature.c_parameters}), "
            f"but {_declaration(pointer)}. In ctypes, set argtypes to POINTER(c_int) "
            "and POINTER(c_double) as needed; in numba use CPointer(intc) and "
            "CPointer(float64)"
        )
    if pointer._flags_ & _NEEDS_GIL:
        raise TypeError(
            f"{name} needs the GIL (PyDLL or PYFUNCTYPE), but compiled code is run "
            "without it; use CDLL or CFUNCTYPE"
        )
    if not pointer:
        raise ValueError(f"{name} is a null function pointer")
    return _Pointer(signature, function)


def _as_pointer(function: Any) -> Any:
    if hasattr(type(function), "native_name"):  # numba's CFunc, without importing it
        return function.ctypes
    return function if isinstance(function, _CtypesFunction) else None


def _matches(pointer: Any, signature: Signature) -> bool:
    declared = pointer.argtypes or ()
    return (
        # c_int is what ctypes assumes when it is told nothing.
        pointer.restype in (None, ctypes.c_int)
        and len(declared) == len(signature.arguments)
        and all(
            argument in (_POINTERS[kind], ctypes.c_void_p)
            for argument, kind in zip(declared, signature.c_types, strict=True)
        )
    )


def _declaration(pointer: Any) -> str:
    if pointer.argtypes is None:
        return "its argtypes are not set"
    result, *arguments = (
        getattr(kind, "__name__", str(kind))
        for kind in (pointer.restype, *pointer.argtypes)
    )
    return f"it takes ({', '.join(arguments)}) and returns {result}"
