"""Compiled callbacks, which the Fortran engine can call without touching Python."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

# Prototypes of our own: setting argtypes on ctypes.pythonapi would affect everyone.
_new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))
_NEEDS_GIL = ctypes.PyDLL._func_flags_ & ~ctypes.CDLL._func_flags_
_CtypesFunction: Any = ctypes._CFuncPtr  # type: ignore[attr-defined]
_POINTERS = {
    "int": ctypes.POINTER(ctypes.c_int),
    "double": ctypes.POINTER(ctypes.c_double),
}


@dataclass(frozen=True)
class Signature:
    """A Fortran subroutine's arguments, all passed by reference."""

    name: str
    arguments: tuple[str, ...]  # as in the Fortran: ("N", "F", "X", "R")
    integers: tuple[str, ...]  # the rest are double precision
    arrays: tuple[str, ...]

    @functools.cached_property
    def c_types(self) -> list[str]:
        return ["int" if a in self.integers else "double" for a in self.arguments]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"

    def in_c(self) -> str:
        pairs = zip(self.c_types, self.arguments, strict=True)
        listed = ", ".join(f"{kind} *{name.lower()}" for kind, name in pairs)
        return f"void {self.name.lower()}({listed})"


@dataclass(frozen=True, eq=False)
class Native:
    """A compiled subroutine whose arguments have been checked against a signature."""

    signature: Signature
    address: int
    owner: object  # keeps the code in memory
    # The constant bounds that the source gives its arrays; None where there is none.
    shapes: Mapping[str, tuple[int | None, ...]] = field(default_factory=dict)

    def capsule(self) -> object:
        """Return what f2py takes as a callback. Keep `self` alive while it is used."""
        return _new_capsule(self.address, None, None)

    @functools.cached_property
    def call(self) -> Callable[..., None]:
        """The subroutine, taking addresses or `byref`s. It releases the GIL."""
        pointers = [ctypes.c_void_p] * len(self.signature.arguments)
        return ctypes.CFUNCTYPE(None, *pointers)(self.address)

    def length(self, array: str) -> int | None:
        """Return the declared length of a vector argument, if it is a constant."""
        shape = self.shapes.get(array, ())
        return shape[0] if len(shape) == 1 else None


def as_native(function: Any, signature: Signature, name: str) -> Native | None:
    """Check a numba cfunc or a ctypes function; return None for anything else."""
    if isinstance(function, _CtypesFunction):
        pointer = function
    elif hasattr(type(function), "native_name"):  # numba's CFunc, without importing it
        pointer = function.ctypes
    else:
        return None
    if not _matches(pointer, signature):
        raise TypeError(
            f"{name} is compiled code, so it must be declared as {signature.in_c()}, "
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
    # ctypes.cast would tie the pointer into a reference cycle.
    address = ctypes.c_void_p.from_address(ctypes.addressof(pointer)).value
    assert address is not None
    return Native(signature, address, function)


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
