"""Compiling a user's Fortran source, unchanged, into a native callback."""

import ctypes
import functools
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyport.classic.extension import INSTALL_GFORTRAN
from pyport.classic.native import Native, Signature

_FLAGS = (
    "-std=legacy",
    "-w",
    "-fdiagnostics-color=never",
    # Every real becomes a double, however it was declared.
    "-fdefault-real-8",
    "-fdefault-double-8",
    "-freal-4-real-8",
    # As for the reference: the same bits on every processor.
    "-O2",
    "-ffp-contract=off",
    "-fno-tree-vectorize",
    # Old code counts on zeroed variables, and indexes past a dummy DIMENSION X(1).
    "-finit-local-zero",
    "-fno-aggressive-loop-optimizations",
    # Locals live on the stack, so that threads do not share them, unless they are
    # large enough to overflow it.
    "-fmax-stack-var-size=1000000",
)
_FREE_FORM = (".f90", ".f95", ".f03", ".f08")
_PREPROCESSED = (".F", ".FOR", ".F90", ".F95", ".F03", ".F08")
_FORTRAN_TYPES = {"int": "INTEGER 4", "double": "REAL 8"}


@dataclass(frozen=True)
class Library:
    """A compiled source file. It pickles as its machine code."""

    name: str
    image: bytes
    symbols: str  # gfortran's dump of its own symbol tables

    @functools.cached_property
    def _loaded(self) -> ctypes.CDLL:
        with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
            path = Path(folder, "model.so")
            path.write_bytes(self.image)
            try:
                return ctypes.CDLL(str(path))
            except OSError as error:
                raise ValueError(
                    f"{self.name} compiles but cannot be loaded; every routine that it "
                    f"calls must be in the same file ({error})"
                ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.name, self.image, self.symbols)

    def __repr__(self) -> str:
        return f"Library({self.name!r})"

    def defines(self, signature: Signature) -> bool:
        return hasattr(self._loaded, _link_name(signature))

    def subroutine(self, signature: Signature) -> Native:
        """Return the subroutine of that name, once its arguments are seen to fit."""
        if not self.defines(signature):
            raise ValueError(
                f"{self.name} has no SUBROUTINE {signature} outside any module"
            )
        try:
            shapes = _check_arguments(self.symbols, signature)
        except ValueError as error:
            raise ValueError(
                f"{self.name} must declare SUBROUTINE {signature}, but {error}"
            ) from None
        function = getattr(self._loaded, _link_name(signature))
        address = ctypes.cast(function, ctypes.c_void_p).value
        assert address is not None
        return Native(signature, address, self, shapes)


@functools.lru_cache(maxsize=16)
def _unpickle(name: str, image: bytes, symbols: str) -> Library:
    """A worker process is sent the same model with every task: load it only once."""
    return Library(name, image, symbols)


def compile_source(path: str | os.PathLike[str]) -> Library:
    """Compile a file with gfortran, or with the gfortran that $FC names."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a Fortran source file, not {path!r}")
    source = Path(path).absolute()
    if not source.is_file():
        raise FileNotFoundError(f"there is no Fortran source file {os.fspath(path)}")
    language = "f95" if source.suffix.lower() in _FREE_FORM else "f77"
    command = [*_compiler(), *_FLAGS, "-shared", "-fPIC", "-fdump-fortran-original"]
    command += ["-ffree-form" if language == "f95" else "-ffixed-form"]
    command += ["-cpp"] * (source.suffix in _PREPROCESSED)
    command += ["-x", language, str(source), "-o", "model.so"]
    with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise ValueError(f"{source.name} does not compile:\n{done.stderr.strip()}")
        return Library(source.name, Path(folder, "model.so").read_bytes(), done.stdout)


def _compiler() -> list[str]:
    command = shlex.split(os.environ.get("FC", "")) or ["gfortran"]
    if shutil.which(command[0]) is None:
        raise FileNotFoundError(
            f"a Fortran model needs a compiler, and {command[0]} was not found. "
            f"{INSTALL_GFORTRAN}, or write the model in Python."
        )
    return command


def _link_name(signature: Signature) -> str:
    return f"{signature.name.lower()}_"


def _check_arguments(
    symbols: str, signature: Signature
) -> dict[str, tuple[int | None, ...]]:
    """Return the shapes of the array arguments, or say what does not fit."""
    table = _symbol_table(symbols, signature.name.lower())
    header = table[signature.name.lower()]
    if "SUBROUTINE" not in header:
        raise ValueError("it is a FUNCTION")
    listed = re.search(r"Formal arglist:(.*)", header)
    names = listed[1].split() if listed else []
    if len(names) != len(signature.arguments) or not table.keys() >= set(names):
        raise ValueError(f"its arguments are ({', '.join(names).upper()})")
    shapes = {}
    for name, role, kind in zip(
        names, signature.arguments, signature.c_types, strict=True
    ):
        entry, place = table[name], f"{name.upper()}, in the place of {role},"
        if f"({_FORTRAN_TYPES[kind]}" not in entry:
            wanted = "a default INTEGER" if kind == "int" else "REAL"
            raise ValueError(f"{place} is not {wanted}")
        if re.search(r"\b(VALUE|POINTER|ALLOCATABLE|PROCEDURE)\b", entry):
            raise ValueError(f"{place} is not a plain variable")
        if ("Array spec" in entry) != (role in signature.arrays):
            wanted = "an array" if role in signature.arrays else "a scalar"
            raise ValueError(f"{place} is not {wanted}")
        if role in signature.arrays:
            shapes[role] = _shape(entry, place)
    return shapes


def _symbol_table(symbols: str, routine: str) -> dict[str, str]:
    """Return the compiler's entry for each name known inside a routine."""
    for unit in re.split(r"^(?=Namespace:)", symbols, flags=re.MULTILINE):
        declarations = re.split(r"^\s*code:", unit, flags=re.MULTILINE)[0]
        if re.search(rf"^procedure name = {routine}$", declarations, re.MULTILINE):
            _, *parts = re.split(r"symtree: '(\S+?)'", declarations)
            return dict(zip(parts[::2], parts[1::2], strict=True))
    raise ValueError("the compiler does not list it as a routine of its own")


def _shape(entry: str, place: str) -> tuple[int | None, ...]:
    spec = re.search(
        r"Array spec:\((\d+) \[\d+\] AS_(EXPLICIT|ASSUMED_SIZE)(.*)\)", entry
    )
    if spec is None:
        raise ValueError(f"{place} has an assumed shape; give it a length or (*)")
    rank, bounds = int(spec[1]), spec[3].split()
    if len(bounds) != 2 * rank:  # a bound is an expression
        return (None,) * rank
    return tuple(map(_extent, bounds[::2], bounds[1::2]))


def _extent(lower: str, upper: str) -> int | None:
    try:
        extent = int(upper) - int(lower) + 1
    except ValueError:
        return None
    # Before Fortran 77, a length of 1 was the way to write (*).
    return extent if extent > 1 else None
