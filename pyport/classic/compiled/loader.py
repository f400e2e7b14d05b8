"""From a user's Fortran files, unchanged, to a library that computes the same function.

The rule: a loaded model is the function that gfortran alone would give, or the user is
told why not.
"""

import contextlib
import os
import re
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from pyport.classic.compiled.arguments import check_arguments
from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.compiler import Compiler, Dumps, link_flags
from pyport.classic.compiled.input_output import Files
from pyport.classic.compiled.library import Build, Library
from pyport.classic.compiled.pitfalls import pitfalls
from pyport.classic.compiled.precision import reliance_on_size
from pyport.classic.compiled.process import take_cards
from pyport.classic.compiled.source import Source
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.trampoline import trampoline_source
from pyport.run.checks import as_choice

PRECISIONS = ("auto", "double", "declared")

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# The routines of gfortran's library that work on what a whole process shares: units,
# the seed of the random numbers and the working directory. So may an outside library.
_SHARED_STATE = re.compile(rb"_gfortran_(st_|pause|fget|fput|fseek|[ais]?rand|chdir)")

_CUT_OFF = (
    "the code runs on past column 72, and fixed-form Fortran ignores the rest; "
    "continue it on a new line"
)
_KEPT = (
    "REAL keeps its declared precision, since making it double could change the "
    'meaning: {}. Set precision (--precision) to "declared" to accept this, or to '
    '"double" to overrule it'
)


def load(
    path: Paths,
    signatures: Sequence[Signature],
    setup: str | None = None,
    libraries: Paths = (),
    precision: str = "auto",
) -> Library:
    """Compile the files with an entry for each of these routines that they hold."""
    precision = as_choice(precision, "precision", PRECISIONS)
    first = None if setup is None else _as_setup(setup)
    roots = [signature.name for signature in (*signatures, first) if signature]
    linked = [flag for library in _each(libraries) for flag in link_flags(library)]
    sources = _read(path)
    name = ", ".join(source.name for source in sources)
    for source in sources:  # code that is cut off seldom compiles, so this comes first
        if lines := source.overlong_lines():
            _warn(f"{source.name}, line {', '.join(map(str, lines))}", _CUT_OFF)

    with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
        compiler = Compiler(folder, sources)
        if precision == "auto":
            dumps, reason = _double_if_safe(compiler, roots, bool(linked))
            if reason:
                _warn(name, _KEPT.format(reason))
        else:
            dumps = compiler.compile(double=precision == "double")
        program = Program(*dumps)
        if first is not None:
            check_arguments(program, first, name)
        entries = [
            (signature, _singles(program, signature))
            for signature in signatures
            if program.has_subroutine(signature.name)
        ]
        image = compiler.link(trampoline_source(entries, first), linked)

    for remark in pitfalls(program, roots, has_setup=first is not None):
        _warn(name, remark)
    files = Files(program, roots)
    build = Build(
        name,
        image,
        dumps.symbols,
        apart=bool(linked or _SHARED_STATE.search(image)),
        cards=take_cards() if files.include_cards else None,
        read_back=", ".join(files.read_back),
        identity=uuid.uuid4().hex,
    )
    return Library(build, program)


def _double_if_safe(
    compiler: Compiler, roots: list[str], has_libraries: bool
) -> tuple[Dumps, str | None]:
    """Compile, and give the reason if that was in the declared precision."""
    reason: str | None = "it calls an outside library"
    if not has_libraries:
        reason = reliance_on_size(Program(*compiler.survey), roots)
    if reason is None:
        with contextlib.suppress(ValueError):
            return compiler.compile(double=True), None
        reason = "it compiles only as it is declared"
    return compiler.compile(double=False), reason


def _singles(program: Program, signature: Signature) -> list[str]:
    name = signature.name.lower()
    unit = program.routines[name]
    dummies = map(unit.symbol, unit.entries[name].arguments)
    pairs = zip(signature.arguments, dummies, strict=False)
    return [role for role, symbol in pairs if symbol and symbol.is_single]


def _as_setup(name: Any) -> Signature:
    if not isinstance(name, str):
        raise TypeError(f"setup must be the name of a Fortran subroutine, not {name!r}")
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise ValueError(f"setup must be a subroutine's bare name, not {name!r}")
    return Signature(name.upper())


def _read(path: Paths) -> list[Source]:
    sources = [Source.read(one) for one in _each(path)]
    if not sources:
        raise ValueError("path must name at least one Fortran source file")
    return sources


def _each(given: Any) -> Iterable[Any]:
    is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
    return [given] if is_one else given


def _warn(place: str, remark: str) -> None:
    warnings.warn(f"{place}: {remark}", stacklevel=4)  # where the user loads the model
