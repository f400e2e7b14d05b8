"""From a user's Fortran files, unchanged, to a library that computes the same function.

The rule: a loaded model is the function that gfortran alone would give, or the user is
told why not. So beside the fast build there is a plain one, to check it against.
"""

import contextlib
import os
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pyport.classic.compiled.arguments import Request
from pyport.classic.compiled.builder import Builder, Linked
from pyport.classic.compiled.callbacks import Signature
from pyport.classic.compiled.causes import (
    may_miscount,
    suspects,
    truncates,
    usual_causes,
)
from pyport.classic.compiled.choice import Rival
from pyport.classic.compiled.compiler import Compiler, Dumps, link_flags
from pyport.classic.compiled.flags import Flags
from pyport.classic.compiled.input_output import Files
from pyport.classic.compiled.library import Build, Library
from pyport.classic.compiled.mismatches import Mismatch, mismatches
from pyport.classic.compiled.pitfalls import misplaced_sizes, pitfalls
from pyport.classic.compiled.precision import has_singles, reliance_on_size
from pyport.classic.compiled.process import take_cards
from pyport.classic.compiled.roles import as_roles
from pyport.classic.compiled.routines import as_routine_name
from pyport.classic.compiled.sandbox import acts_outside, sandbox_image
from pyport.classic.compiled.source import Source
from pyport.classic.compiled.symbols import Program
from pyport.classic.compiled.trampoline import COUNTING_OPTION
from pyport.run.checks import as_choice, as_flag

PRECISIONS = ("auto", "double", "declared")

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# The share of a value by which two builds may differ without a closer look. The first
# allows for constants, such as 1 - 0.999, that lose digits in single precision.
_TOLERANCE_IF_RETYPED, _TOLERANCE = 5e-5, 1e-9
_MOST_MISMATCHES = 4

_CUT_OFF = (
    "the code runs on past column {}, and fixed-form Fortran ignores the rest; "
    'continue it on a new line, or give flags=["-ffixed-line-length-none"] (--flag)'
)
_DIRECTIVES = (
    "the lines that begin with # are ignored, as gfortran does with this suffix; to "
    'obey them, give flags=["-cpp"] (--flag)'
)
_KEPT = (
    "REAL keeps its declared precision, since making it double could change the "
    "meaning: {}"
)
_OVERRULE = (
    '. Set precision (--precision) to "declared" to accept this, or to "double" to '
    "overrule it"
)
_MISMATCH = (
    "the types of a call do not match its routine: {}. Nothing converts them, so "
)
_MENDED = "gfortran alone gives garbage. Here every REAL is made double, which mends it"
_NOT_MENDED = "the values are garbage, unless this is only work space"
_NO_WRAPPER = (
    ". Declare the same types on both sides. A wrapper is not needed: routine and "
    "arguments (--routine, --arguments) load any routine as it is"
)


class _Precision(NamedTuple):
    dumps: Dumps
    is_double: bool
    plain_is_double: bool  # as the user has chosen, or else as it must be to work
    reason: str | None = None  # why "auto" has not made it double


def load(
    path: Paths,
    signatures: Sequence[Signature],
    *,
    routine: str,
    arguments: str | None = None,
    setup: str | None = None,
    libraries: Paths = (),
    precision: str = "auto",
    flags: Iterable[str] = (),
    isolate: bool = False,
) -> Library:
    """Compile the files, with an entry for the first signature and others that fit."""
    precision = as_choice(precision, "precision", PRECISIONS)
    isolate, options = as_flag(isolate, "isolate"), Flags.read(flags)
    roles = (
        () if arguments is None else as_roles(arguments, signatures[0].has_residuals)
    )
    request = Request(as_routine_name(routine, "routine"), roles)
    setup = None if setup is None else as_routine_name(setup, "setup")
    linked = [flag for library in _each(libraries) for flag in link_flags(library)]
    sources = _read(path, options)
    name = ", ".join(source.name for source in sources)
    # Code that is cut off seldom compiles, so this comes first.
    for place, remark in dict.fromkeys(_lost_text(sources, options)):
        _warn(place, remark)

    with tempfile.TemporaryDirectory(prefix="pyport-") as folder:
        compiler = Compiler(folder, sources, options)
        builder = Builder(compiler, name, signatures, request, setup, linked, options)
        declared = Program(*compiler.survey)
        roots = builder.roots(declared)
        wrong = mismatches(declared, roots)
        chosen = _compile(builder, declared, roots, precision, wrong)
        fast = builder.link(chosen.dumps)
        rival = None
        if precision == "auto" or not options.words:
            rival = _rival(builder, declared, roots, chosen, fast)

    for remark in (
        *_on_types(chosen, precision, wrong),
        *misplaced_sizes(fast.bindings[0]),
        *pitfalls(fast.program, roots, has_setup=setup is not None),
    ):
        _warn(name, remark)
    files = Files(fast.program, roots)
    build = Build(
        name,
        fast.image,
        fast.symbols,
        apart=fast.apart or isolate,
        cards=take_cards() if files.include_cards else None,
        read_back=", ".join(files.read_back),
        identity=uuid.uuid4().hex,
        request=tuple(request),
        rival=tuple(rival or ()),
    )
    return Library(build, fast.program)


def _compile(
    builder: Builder,
    declared: Program,
    roots: list[str],
    precision: str,
    wrong: list[Mismatch],
) -> _Precision:
    """Compile the fast build, in double precision if that is wanted and safe."""
    compiler = builder.compiler
    if precision != "auto":
        double = precision == "double"
        return _Precision(compiler.compile(double), double, double)
    needs_double = any(m.is_surely_wrong and m.vanishes_in_double for m in wrong)
    reason: str | None = "it calls an outside library"
    if not builder.has_libraries:
        is_mended = needs_double and all(m.vanishes_in_double for m in wrong)
        reason = reliance_on_size(declared, roots, calls_too=not is_mended)
    if reason is None:
        with contextlib.suppress(ValueError):
            return _Precision(compiler.compile(double=True), True, needs_double)
        reason = "it compiles only as it is declared"
    return _Precision(compiler.compile(double=False), False, False, reason)


def _rival(
    builder: Builder,
    declared: Program,
    roots: list[str],
    chosen: _Precision,
    fast: Linked,
) -> Rival | None:
    """Make the plain build, unless it would be the fast one or cannot be made."""
    is_retyped = chosen.is_double != chosen.plain_is_double
    is_optimised = not builder.flags.last_of("-O")  # the user's level holds for both
    if not (is_retyped or is_optimised):
        return None

    def build(*options: str, double: bool = chosen.plain_is_double) -> Linked:
        return builder.link(builder.compiler.compile(double, options))

    try:
        plain = build("-O0")
        has_indices = truncates(declared, roots)
        bounded = build("-O0", "-fcheck=bounds").image if has_indices else b""
    except ValueError:  # gfortran alone gives no function at all
        return None
    is_retyped = is_retyped and has_singles(declared, roots)
    counting: tuple[bytes, ...] = ()
    if is_retyped and may_miscount(declared, roots):
        with contextlib.suppress(ValueError):  # the user's flags may forbid it
            counting = tuple(
                build("-O0", COUNTING_OPTION, double=double).image
                for double in (True, False)
            )
    leaves_traces = any(b.apart or acts_outside(b.image) for b in (fast, plain))
    types = "REAL made double" if chosen.plain_is_double else "declared types"
    places = suspects(declared, roots, is_retyped, is_optimised)
    return Rival(
        plain.image,
        plain.apart,
        bounded,
        counting,
        sandbox_image() if leaves_traces else None,
        _TOLERANCE_IF_RETYPED if is_retyped else _TOLERANCE,
        types + ", no optimisation" * is_optimised,
        places or usual_causes(is_retyped, is_optimised),
        is_suspect=bool(places),
    )


def _on_types(
    chosen: _Precision, precision: str, wrong: list[Mismatch]
) -> Iterator[str]:
    if precision == "double":
        wrong = [m for m in wrong if not m.vanishes_in_double]
    is_harmful = any(m.is_surely_wrong or m.is_of_size for m in wrong)
    # To name a precision is to accept what may be only work space of another type.
    if is_harmful or (wrong and precision == "auto"):
        wrong = sorted(wrong, key=lambda m: not m.is_surely_wrong)
        calls = "; ".join(m.words for m in wrong[:_MOST_MISMATCHES])
        is_mended = chosen.is_double and all(m.vanishes_in_double for m in wrong)
        outcome = _MENDED if is_mended else _NOT_MENDED
        yield _MISMATCH.format(calls) + outcome + _NO_WRAPPER * is_harmful
    if chosen.reason:
        yield _KEPT.format(chosen.reason) + _OVERRULE * (not is_harmful)


def _lost_text(sources: list[Source], flags: Flags) -> Iterator[tuple[str, str]]:
    """Yield each place that gfortran will pass over, with the remark on it."""
    for source in sources:
        for name, lines in source.overlong_lines():
            place = f"{name}, line {', '.join(map(str, lines))}"
            yield place, _CUT_OFF.format(flags.last_column)
        if source.has_ignored_directives:
            yield source.name, _DIRECTIVES
    if option := flags.last_of("-ffpe-trap"):
        yield option, "this acts only in a main program, and so has no effect here"


def _read(path: Paths, flags: Flags) -> list[Source]:
    sources = [Source.read(one, flags) for one in _each(path)]
    if not sources:
        raise ValueError("path must name at least one Fortran source file")
    return sources


def _each(given: Any) -> Iterable[Any]:
    is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
    return [given] if is_one else given


def _warn(place: str, remark: str) -> None:
    warnings.warn(f"{place}: {remark}", stacklevel=4)  # where the user loads the model
