"""Running gfortran, or the one that $FC names, on a user's files."""

import os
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
# Every real becomes a double, however it was declared.
_DOUBLE = ("-fdefault-real-8", "-fdefault-double-8", "-freal-4-real-8")
# A main program is dropped, with its calls of routines that we were not given. Any
# other missing routine is an error, as it is on macOS by default.
_EXPORTS = "{ local: main; };"
_GNU_LINK = "-Wl,--gc-sections,--version-script=exports,--no-undefined"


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

    def survey(self) -> Dumps:
        """Describe the files as they are declared, as far as they compile so."""
        return self._each(["-fsyntax-only", "-fno-range-check"], must_pass=False)

    def compile(self, double: bool) -> Dumps:
        return self._each(["-c", *(_DOUBLE if double else ())], must_pass=True)

    def link(self, trampoline: str, libraries: Sequence[str]) -> bytes:
        (self._folder / "trampoline.c").write_text(trampoline)
        (self._folder / "exports").write_text(_EXPORTS)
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

    def _each(self, flags: list[str], must_pass: bool) -> Dumps:
        symbols, trees, tree = [], [], self._folder / "pyport.tree"
        for source, output in zip(self._sources, self._objects, strict=True):
            (self._folder / source.name).write_bytes(source.text)
            tree.write_text("")
            done = self._run(*_FLAGS, *flags, *_flags_for(source), "-o", output)
            if must_pass and done.returncode:
                message = done.stderr.strip()
                raise ValueError(f"{source.name} does not compile:\n{message}")
            symbols.append(done.stdout)
            trees.append(tree.read_text(errors="replace"))
        return Dumps("\n".join(symbols), "\n".join(trees))

    def _run(self, *arguments: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            [*self._command, *arguments],
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )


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
    flags += [_STATIC_LOCALS] * (is_fixed and b"ALLOCATABLE" not in source.text.upper())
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
