"""Running gfortran, or the one that $FC names, on a user's files."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pyport.classic.compiled.extension import INSTALL_GFORTRAN
from pyport.classic.compiled.source import Source

_FLAGS = (
    "-std=legacy",
    "-w",
    "-fdiagnostics-color=never",
    # As for the reference: the same bits on every processor.
    "-O2",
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
# Every real becomes a double, however it was declared.
_DOUBLE = ("-fdefault-real-8", "-fdefault-double-8", "-freal-4-real-8")
# What the entries cannot reach is dropped, with its calls of routines that we were not
# given. Any other missing routine is an error, as it is on macOS by default.
_EXPORTS = "{ global: *_entry; pyport_failure; local: *; };"
_EXPORTS_TO_LIBRARIES = "{ local: main; };"  # which may share a COMMON, or call back
_GNU_LINK = "-Wl,-s,--gc-sections,--version-script=exports,--no-undefined"


class Dumps(NamedTuple):
    symbols: str
    tree: str


class Compiler:
    """Builds one shared library, in an empty folder."""

    def __init__(self, folder: str, sources: Sequence[Source]) -> None:
        self._folder = Path(folder)
        self._sources = sources
        self._command = [*_find_compiler(), "-fPIC"]
        self._objects = [f"pyport{k}.o" for k in range(len(sources))]
        self._surveys = [
            self._run_on(source, "-fsyntax-only", "-fno-range-check")[0]
            for source in sources
        ]

    @property
    def survey(self) -> Dumps:
        """The files as they are declared, as far as they compile so."""
        return _joined(self._surveys)

    def compile(self, double: bool) -> Dumps:
        dumps = []
        files = zip(self._sources, self._surveys, self._objects, strict=True)
        for source, survey, output in files:
            flags = ["-c", "-o", output, *(_DOUBLE if double else ())]
            if source.is_fixed and not _ALLOCATES.search(survey.symbols):
                flags.append(_STATIC_LOCALS)
            dump, errors = self._run_on(source, *flags)
            if errors:
                raise ValueError(f"{source.name} does not compile:\n{errors}")
            dumps.append(dump)
        return _joined(dumps)

    def link(self, trampoline: str, libraries: Sequence[str]) -> bytes:
        (self._folder / "trampoline.c").write_text(trampoline)
        (self._folder / "exports").write_text(
            _EXPORTS_TO_LIBRARIES if libraries else _EXPORTS
        )
        flags = ["-O2", "-w", "-shared", *[_GNU_LINK] * (sys.platform != "darwin")]
        files = ["trampoline.c", *self._objects, *libraries]
        done = self._run(*flags, *files, "-o", "model.so")
        if done.returncode:
            raise ValueError(
                f"{', '.join(source.name for source in self._sources)} compiles but "
                "does not link; every routine that it calls must be in one of its "
                f"files or of its libraries, and only once:\n{done.stderr.strip()}"
            )
        return (self._folder / "model.so").read_bytes()

    def _run_on(self, source: Source, *flags: str) -> tuple[Dumps, str]:
        """Return the dumps of one file, and the compiler's errors if it failed."""
        (self._folder / source.name).write_bytes(source.text)
        (tree := self._folder / "pyport.tree").write_text("")
        done = self._run(*_FLAGS, *flags, *_flags_for(source))
        errors = done.stderr.strip() or f"exit code {done.returncode}"
        dumps = Dumps(done.stdout, tree.read_text(errors="replace"))
        return dumps, errors if done.returncode else ""

    def _run(self, *arguments: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            [*self._command, *arguments],
            cwd=self._folder,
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
    return command
