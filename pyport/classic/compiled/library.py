"""A compiled model, and the copies of it that threads and processes run."""

import ctypes
import functools
import inspect
import os
import tempfile
import threading
import traceback
import warnings
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from pyport.classic.compiled.arguments import Request, bind
from pyport.classic.compiled.callbacks import Native, Signature
from pyport.classic.compiled.choice import Choice, Rival
from pyport.classic.compiled.process import Process, failed
from pyport.classic.compiled.resident import Resident, address_of
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.trampoline import CATCH_CRASHES
from pyport.classic.compiled.trials import Trial
from pyport.methods.protocol import Vector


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
    request: tuple[Any, ...] = ()  # a `Request`
    rival: tuple[Any, ...] = ()  # a `Rival`, until one of the two builds is chosen
    catches_crashes: bool = False  # even inside Python's process


class Library:
    """Each thread runs a copy of its own, so that none shares a variable with another.

    A copy is loaded at its first call, and again after a STOP or an error.
    """

    def __init__(
        self, build: Build, program: Program | None = None, choice: Choice | None = None
    ) -> None:
        self._build = build
        self._program = program or Program(build.symbols)
        if build.rival and choice is None:
            choice = Choice(Rival(*build.rival), build.image, build.cards)
            self._build = build._replace(rival=tuple(choice.rival))
        self._choice = choice
        self.is_undecided = bool(build.rival)
        self._home = _caller()
        self._thread = threading.local()

    def as_stored(self) -> tuple[Any, ...]:
        self._warn_of_sharing()
        self._follow_verdict()
        return tuple(self._build)

    @staticmethod
    def from_stored(stored: tuple[Any, ...]) -> "Library":
        return _unpickle(*stored)

    def afresh(self) -> "Library":
        return Library(self._build, self._program, self._choice)

    def catch_crashes(self) -> None:
        """Have a crash of a copy in this process end only the call, as far as may be.

        This takes over signals of the process, whose memory the model may have spoilt
        by then. So it is for the command line, which would otherwise die in silence.
        """
        self._build = self._build._replace(catches_crashes=True)

    def __repr__(self) -> str:
        return f"Library({self._build.name!r})"

    def subroutines(self, signatures: Sequence[Signature]) -> list[Native]:
        """Return the entry of the first signature, and of the others that it has."""
        request = Request(*self._build.request)
        bindings = bind(self._program, signatures, request, self._build.name)
        others = tuple(binding.signature for binding in bindings[1:])
        return [
            _Subroutine(
                binding.signature,
                self,
                binding.shapes,
                binding.routine.name,
                "IFLAG" if "IFLAG" in binding.arguments else "",
                others,
            )
            for binding in bindings
        ]

    def decide(self, first: Trial, others: Sequence[Signature]) -> None:
        assert self._choice is not None
        self._follow_verdict(self._choice.decide(first, others))

    def give_up_deciding(self) -> None:
        assert self._choice is not None
        self._follow_verdict(self._choice.give_up())

    def _follow_verdict(self, warning: str = "") -> None:
        build, choice = self._build, self._choice
        if build.rival and choice and choice.verdict is not None:
            if choice.verdict.use_plain:
                apart = build.apart or choice.rival.apart
                build = build._replace(image=choice.rival.image, apart=apart)
                self._thread = threading.local()  # a call that failed may have left one
            self._build = build._replace(rival=())
            self.is_undecided = False
        if warning:
            warnings.warn(f"{build.name}: {warning}", stacklevel=_user_level())

    def address(self, name: str) -> int | None:
        if self._build.apart or self.is_undecided:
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
        if self._build.catches_crashes:
            copy.call(CATCH_CRASHES, ())
            return copy  # never to be unloaded, since it holds the signals' handler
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


@dataclass(frozen=True, eq=False)
class _Subroutine(Native):
    others: tuple[Signature, ...] = ()  # the further entries that the check tries

    def begin_at(self, x: Vector, r: float) -> None:
        if self.owner.is_undecided:
            self.owner.decide(Trial(self.signature, x, r=r), self.others)

    def address(self) -> int | None:
        return self.owner.address(self.signature.name)

    def call(self, *buffers: Any) -> None:
        if self.owner.is_undecided:
            self._call_first(buffers)
        else:
            self.owner.call(self.signature.name, buffers)

    def _call_first(self, buffers: tuple[Any, ...]) -> None:
        given = dict(zip(self.signature.arguments, buffers, strict=True))
        x = np.array(given["X"][: given["N"].value])
        more = {role.lower(): given[role].value for role in given.keys() & {"M", "R"}}
        self.owner.decide(Trial(self.signature, x, **more), self.others)
        self.owner.call(self.signature.name, buffers)
        if given[self.signature.halt_flag].value >= 0:
            self.owner.give_up_deciding()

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


def _user_level() -> int:
    """Return the `stacklevel` of the nearest code outside this package."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()))
    names = ((k, frame.f_globals.get("__name__", "")) for k, (frame, _) in frames)
    return next((k for k, name in names if not name.startswith("pyport.")), 1)


def _caller() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


@functools.lru_cache(maxsize=16)
def _unpickle(*stored: Any) -> Library:
    """A worker process is sent the same model with every task: load it only once."""
    return Library(Build(*stored))
