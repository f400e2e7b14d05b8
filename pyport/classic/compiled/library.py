"""A compiled model, and the copies of it that threads and processes run."""

import ctypes
import functools
import os
import tempfile
import threading
import warnings
import weakref
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple, Self

from pyport.classic.compiled.arguments import check_arguments, shapes_of
from pyport.classic.compiled.callbacks import Native, Signature
from pyport.classic.compiled.process import Process, failed
from pyport.classic.compiled.resident import Resident, address_of
from pyport.classic.compiled.symbols import Program


class Build(NamedTuple):
    """Plain data, which pickles store. Those of d95289d have the first three fields."""

    name: str
    image: bytes  # the shared library
    symbols: str  # gfortran's dump of its own symbol tables
    apart: bool = False  # whether each copy needs a process of its own
    cards: bytes | None = None  # what each copy finds on unit 5
    read_back: str = ""  # the units whose files one copy would spoil for another
    # Of the load, since a second one must not find the first's state.
    identity: str = ""


class Library:
    """Each thread runs a copy of its own, so that none shares a variable with another.

    A copy is loaded at its first call, and again after a STOP or an error.
    """

    def __init__(self, build: Build, program: Program | None = None) -> None:
        self._build = build
        self._program = program or Program(build.symbols)
        self._home = _caller()
        self._thread = threading.local()

    def as_stored(self) -> tuple[Any, ...]:
        self._warn_of_sharing()
        return tuple(self._build)

    @staticmethod
    def from_stored(stored: tuple[Any, ...]) -> "Library":
        return _unpickle(*stored)

    def afresh(self) -> "Library":
        return Library(self._build, self._program)

    def __repr__(self) -> str:
        return f"Library({self._build.name!r})"

    def defines(self, signature: Signature) -> bool:
        return self._program.has_subroutine(signature.name)

    def subroutine(self, signature: Signature) -> Native:
        roles = check_arguments(self._program, signature, self._build.name)
        return _Subroutine(signature, self, shapes_of(roles))

    def address(self, name: str) -> int | None:
        if self._build.apart:
            return None
        copy = self._copy()
        assert isinstance(copy, Resident)
        return address_of(copy.entry(name))

    def call(self, name: str, buffers: tuple[Any, ...]) -> None:
        try:
            self._copy().call(name, buffers)
        except BaseException:
            if self._build.apart:  # its process has ended
                self._copies.pop(os.getpid(), None)
            raise

    def failure(self) -> RuntimeError | None:
        """Return the STOP or error that has halted this thread's copy, if one has."""
        if not (message := self._copy().failure()):
            return None
        del self._copies[os.getpid()]
        return failed(message)

    @property
    def _copies(self) -> dict[int, Resident | Process]:
        """This thread's copy, by the process: a fork inherits its parent's."""
        return self._thread.__dict__.setdefault("copies", {})

    def _copy(self) -> Resident | Process:
        copies, process = self._copies, os.getpid()
        if process not in copies:
            if _caller() != self._home:
                self._warn_of_sharing()
            copies[process] = self._load()
        return copies[process]

    def _load(self) -> Resident | Process:
        with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
            path = Path(folder, "model.so")
            path.write_bytes(self._build.image)
            if self._build.apart:
                return Process(str(path), self._build.cards)
            copy = Resident(str(path))
        handle = ctypes.c_void_p(copy.library._handle)
        # Not at exit, when a daemon thread may still be inside it.
        weakref.finalize(copy, ctypes.CDLL(None).dlclose, handle).atexit = False
        return copy

    def _warn_of_sharing(self) -> None:
        if self._build.read_back:
            warnings.warn(
                f"{self._build.name} writes unit {self._build.read_back} and reads it "
                "back. Copies that run at the same time, in threads or workers, would "
                "spoil each other's file; OPEN it with STATUS='SCRATCH'",
                stacklevel=2,
            )


class _Subroutine(Native):
    def address(self) -> int | None:
        return self.owner.address(self.signature.name)

    def call(self, *buffers: Any) -> None:
        self.owner.call(self.signature.name, buffers)

    def halted(self) -> RuntimeError:
        return self.owner.failure() or super().halted()


class Loaded(ABC):
    """What `load_model` and `load_residuals` return."""

    @abstractmethod
    def _afresh(self) -> Self:
        """Return the same function as it was before its first call."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self._afresh()


def afresh(function: Any) -> Any:
    """Return a loaded model as before its first call, and anything else as it is."""
    return function._afresh() if isinstance(function, Loaded) else function


def _caller() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


@functools.lru_cache(maxsize=16)
def _unpickle(*stored: Any) -> Library:
    """A worker process is sent the same model with every task: load it only once."""
    return Library(Build(*stored))
