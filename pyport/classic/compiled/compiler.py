"""Running gfortran, or the one that $FC names, on a user's files."""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pyport.classic.compiled.extension import INSTALL_GFORTRAN
from pyport.classic.compiled.flags import Flags
from pyport.classic.compiled.source import Source

_FLAGS = (
    "-std=legacy",
    "-w",
    "-fdiagnostics-color=never",
    "-ffree-line-length-none",  # with -w, a long line would be cut without a word
    # As for the reference: the same bits on every processor.
    "-ffp-contract=off",
    "-fno-tree-vectorize",
    # Old code counts on zeroed variables, and indexes past a dummy DIMENSION X(1).
    "-finit-local-zero",
    "-fno-aggressive-loop-optimizations",
    "-ffunction-sections",
    "-fdump-fortran-original",
    "-fdump-tree-original=pyport.tree",
)
# It also counts on local variables that keep their values between calls. Newer code
# counts on the opposite, which frees its ALLOCATABLE arrays.
_STATIC_LOCALS = "-fno-automatic"
_ALLOCATES = re.compile(r"attributes: .*ALLOCATABLE|\) ALLOCATABLE")  # or a component
# The same storage, without the SAVE attribute that a PURE procedure may not have.
_STATIC_LOCALS_BESIDE_PURE = "-fmax-stack-var-size=0"
# Every real becomes a double, however it was declared.
_DOUBLE = ("-fdefault-real-8", "-fdefault-double-8", "-freal-4-real-8")
_FOR_ADAPTERS = ("-w", "-O2", "-std=legacy", "-ffree-form", "-ffree-line-length-none")
# What the entries cannot reach is dropped, with its calls of routines that we were not
# given. Any other missing routine is an error, as it is on macOS by default.
_EXPORTS = "{ global: *_entry; pyport_failure; local: *; };"
_EXPORTS_TO_LIBRARIES = "{ local: main; };"  # which may share a COMMON, or call back
_GNU_LINK = "-Wl,-s,--gc-sections,--version-script=exports,--no-undefined"


class Dumps(NamedTuple):
    symbols: str
    tree: str


class Compiler:
    """Builds shared libraries from the same files, in an empty folder."""

    def __init__(
        self, folder: str, sources: Sequence[Source], flags: Flags = Flags()
    ) -> None:
        self._folder = Path(folder)
        self._sources = sources
        self._flags = flags
        self._command = _find_compiler()
        self._objects = [f"pyport{k}.o" for k in range(len(sources))]
        self._surveys = [
            self._run_on(source, "-fsyntax-only", "-fno-range-check")[0]
            for source in sources
        ]

    @property
    def survey(self) -> Dumps:
        """The files as they are declared, as far as they compile so."""
        return _joined(self._surveys)

    def compile(self, double: bool, options: Sequence[str] = ("-O2",)) -> Dumps:
        dumps = []
        files = zip(self._sources, self._surveys, self._objects, strict=True)
        for source, survey, output in files:
            flags = ["-c", "-o", output, *options]
            flags += _DOUBLE if double else ()
            is_new = self._flags.want_a_stack or _ALLOCATES.search(survey.symbols)
            static = [_STATIC_LOCALS] if source.is_fixed and not is_new else []
            dump, errors = self._run_on(source, *flags, *static)
            if static and "PURE" in errors:
                dump, errors = self._run_on(source, *flags, _STATIC_LOCALS_BESIDE_PURE)
            if errors:
                raise ValueError(f"{source.name} does not compile:\n{errors}")
            dumps.append(dump)
        return _joined(dumps)

    def link(self, trampoline: str, adapters: str, libraries: Sequence[str]) -> bytes:
        """Link what was compiled last with this C and this free-form Fortran."""
        name = ", ".join(source.name for source in self._sources)
        (self._folder / "trampoline.o").write_bytes(compile_c(trampoline, "-c"))
        files = ["trampoline.o", *self._objects]
        if adapters:
            (self._folder / "pyport.f90").write_text(adapters)
            done = self._run(*self._flags.words, *_FOR_ADAPTERS, "-c", "pyport.f90")
            if done.returncode:
                raise ValueError(
                    f"the routine of {name} cannot be called from outside; if it is "
                    f"PRIVATE to its module, make it PUBLIC:\n{done.stderr.strip()}"
                )
            files.append("pyport.o")
        has_libraries = libraries or self._flags.last_of("-l")
        (self._folder / "exports").write_text(
            _EXPORTS_TO_LIBRARIES if has_libraries else _EXPORTS
        )
        flags = ["-w", "-shared", *[_GNU_LINK] * (sys.platform != "darwin")]
        flags += [*files, *libraries, *self._flags.for_linking]
        done = self._run(*flags, "-o", "model.so")
        if done.returncode:
            raise ValueError(
                f"{name} compiles but does not link; every routine that it calls must "
                "be in one of its files or of its libraries, and only once:\n"
                f"{done.stderr.strip()}"
            )
        return (self._folder / "model.so").read_bytes()

    def _run_on(self, source: Source, *flags: str) -> tuple[Dumps, str]:
        """Return the dumps of one file, and the compiler's errors if it failed."""
        (self._folder / source.name).write_bytes(source.text)
        (tree := self._folder / "pyport.tree").write_text("")
        # The user's options come after ours, and so prevail.
        done = self._run(*_FLAGS, *flags, *self._flags.words, *_flags_for(source))
        errors = done.stderr.strip() or f"exit code {done.returncode}"
        dumps = Dumps(done.stdout, tree.read_text(errors="replace"))
        return dumps, errors if done.returncode else ""

    def _run(self, *arguments: str) -> "subprocess.CompletedProcess[str]":
        return _run([*self._command, *arguments], self._folder)


def compile_c(text: str, *flags: str) -> bytes:
    """Return the object file or library that these flags make of our own C code."""
    return _compile_c(text, *_find_compiler(), *flags)


@functools.lru_cache(maxsize=32)  # most models have the same trampoline
def _compile_c(text: str, *command: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
        Path(folder, "in.c").write_text(text)
        # In C23, the default since GCC 15, `f()` would mean no arguments.
        done = _run(
            [*command, "-std=gnu11", "-O2", "-w", "in.c", "-o", "out"], Path(folder)
        )
        if done.returncode:
            raise ValueError(
                f"{command[0]} must also compile C:\n{done.stderr.strip()}"
            )
        return Path(folder, "out").read_bytes()


def _run(command: list[str], folder: Path) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )


def _joined(dumps: list[Dumps]) -> Dumps:
    return Dumps(*map("\n".join, zip(*dumps, strict=True)))


def link_flags(library: str | os.PathLike[str]) -> list[str]:
    """Return the flags for a library's file, or for a name such as "lapack"."""
    if not isinstance(library, str | os.PathLike):
        raise TypeError(f"libraries must be names or paths, not {library!r}")
    name = os.fspath(library)
    if Path(name).is_file():
        path = Path(name).absolute()
        return [str(path), "-Xlinker", "-rpath", "-Xlinker", str(path.parent)]
    if not name or name.startswith("-") or os.sep in name:
        raise FileNotFoundError(
            f"there is no library {name!r}; give the path of its file, or a bare name "
            "such as 'lapack'"
        )
    return [f"-l{name}"]


def _flags_for(source: Source) -> list[str]:
    is_fixed = source.is_fixed
    flags = ["-I", str(source.path.parent)]
    flags += ["-ffixed-form" if is_fixed else "-ffree-form"]
    flags += ["-cpp"] * source.is_preprocessed
    return [*flags, "-x", "f77" if is_fixed else "f95", f"./{source.name}"]


def _find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("FC", "")) or ["gfortran"]
    if shutil.which(command[0]) is None:
        raise FileNotFoundError(
            f"a Fortran model needs a compiler, and {command[0]} was not found. "
            f"{INSTALL_GFORTRAN}, or write the model in Python."
        )
    return [*command, "-fPIC"]
