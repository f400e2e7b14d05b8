"""Run an input deck of the 1977 ROTAX program on your own MODEL.

The model file is code and will be run: use only a file that you trust.

example:
  pyport deck examples/wilde.dat --model examples/wilde.f

exit codes:
  0  every run ended by a stopping rule (its verdict says if that is a minimum)
  1  a run failed or ran out of calls, the model raised, or the engines differ
  2  the deck, the model or the command line is at fault
"""

import argparse
import json
import math
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from pyport import classic
from pyport.classic.compiled.extension import ENGINES
from pyport.classic.compiled.loader import PRECISIONS
from pyport.classic.deck import Deck, listing, read_deck
from pyport.cli.table import print_table
from pyport.cli.user_model import describe, load_user_model, output_to_stderr
from pyport.methods.protocol import Status

_ENDED_BY_RULE = (Status.CONVERGED, Status.STALLED, Status.NO_CHANGE)
_FOR_FORTRAN = (
    *("routine", "arguments", "setup", "libraries"),
    *("precision", "flags", "isolate"),
)
FLAG_OPTIONS = ("--flag", "--flags")
_MOST_WARNINGS = 10
_IN_A_ROW = 4  # a longer x goes under the table


class _Answer(NamedTuple):
    result: Any  # a RotaxResult
    comparison: classic.Comparison | None
    error: Exception | None

    @property
    def failed(self) -> bool:
        differs = self.comparison is not None and not self.comparison.identical
        return differs or self.result.status not in _ENDED_BY_RULE

    @property
    def verdict(self) -> str:
        result = self.result
        text = f"{result.status.name} after {result.nfev} evaluations. {result.message}"
        compared = "" if self.comparison is None else f"\n{self.comparison}"
        return textwrap.fill(text, 80) + compared


_Solve = Callable[[list[float]], _Answer]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help="the deck: title, settings, steps and starts")
    add(
        "--model",
        required=True,
        action="append",
        metavar="FILE",
        help="Fortran source, repeated for each file; "
        "or file.py:function with function(x, r) or function(x). This is code and will "
        "be run",
    )
    add("--routine", metavar="NAME", help="the subroutine or function to call (MODEL)")
    add(
        "--arguments",
        metavar="ROLES",
        help='the role of each of its arguments, from N, X, F, R and IFLAG ("N,F,X,R")',
    )
    add(
        "--setup", metavar="NAME", help="a subroutine to call before MODEL's first call"
    )
    add(
        "--library",
        action="append",
        dest="libraries",
        metavar="NAME",
        help="a library to link, such as lapack, or its path; may be repeated",
    )
    add(
        "--precision",
        choices=PRECISIONS,
        help="make every REAL double, or keep it as declared; auto (the default) makes "
        "it double where that cannot change the meaning",
    )
    add(
        *FLAG_OPTIONS,
        action="append",
        dest="flags",
        metavar="OPTION",
        help="one option for gfortran, such as -fdec; may be repeated",
    )
    add(
        "--isolate",
        action="store_true",
        default=None,
        help="give the model a process of its own, so that Ctrl-C ends an endless loop",
    )
    add(
        "--engine",
        choices=ENGINES,
        default="python",
        help="python (the default) or fortran; the results are the same",
    )
    add(
        "--compare",
        action="store_true",
        help="run both engines and report the first difference",
    )
    add("--guarded", action="store_true", help="use the safer rules, not those of 1977")
    add(
        "--max-evals",
        type=int,
        metavar="COUNT",
        help="the most calls of the model from each start (20,000*(N+1) a stage)",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print a list, with one object per start")
    add("--listing", action="store_true", help="print as the 1977 program did")


def run(arguments: argparse.Namespace) -> int:
    deck = read_deck(arguments.input)
    _warn([f"{arguments.input}: {remark}" for remark in deck.warnings])
    with output_to_stderr(arguments.json), warnings.catch_warnings():
        # A Fortran model is checked, and may warn, at its first call.
        warnings.filterwarnings("default", category=UserWarning)
        warnings.showwarning = lambda message, *_, **__: _warn([str(message)])
        solve = partial(_solve, _load(arguments), deck, arguments)
        if arguments.json:
            answers = list(map(solve, deck.starts))
        elif arguments.listing:
            answers = list(_as_listing(solve, deck))
        else:
            answers = list(_as_tables(solve, deck, arguments.guarded))
    if arguments.json:
        print(json.dumps(list(map(_as_json, answers)), indent=2, allow_nan=False))
    return int(any(answer.failed for answer in answers))


def _load(arguments: argparse.Namespace) -> Any:
    given = {k: v for k in _FOR_FORTRAN if (v := getattr(arguments, k)) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return load_user_model(arguments.model, **given)
        finally:  # a warning may be why it does not compile
            _warn([str(warning.message) for warning in caught])


def _warn(remarks: list[str]) -> None:
    shown = remarks[:_MOST_WARNINGS]
    if len(remarks) > len(shown):
        shown.append(f"and {len(remarks) - len(shown)} more")
    for remark in shown:
        print(f"pyport deck: warning: {remark}", file=sys.stderr)


def _solve(
    model: Any, deck: Deck, arguments: argparse.Namespace, start: list[float]
) -> _Answer:
    settings = deck.settings | {
        "guarded": arguments.guarded,
        "max_evals": arguments.max_evals,
    }
    try:
        if arguments.compare:
            both = classic.compare(classic.rotax, model, start, **settings)
            answer = _Answer(both.python, both, both.error)
        else:
            result = classic.rotax(model, start, engine=arguments.engine, **settings)
            answer = _Answer(result, None, None)
    except Exception as error:
        if "result" not in vars(error):  # refused before the first evaluation
            raise ValueError(error) from None
        answer = _Answer(vars(error)["result"], None, error)
    if answer.error is not None:
        print(
            f"pyport deck: the model failed: {describe(answer.error)}", file=sys.stderr
        )
    return answer


def _as_listing(solve: _Solve, deck: Deck) -> Iterator[_Answer]:
    """What the model prints falls between the lines. The verdicts go to stderr."""
    print(listing.heading(deck), end="")
    for number, start in enumerate(deck.starts, start=1):
        print(listing.start(start), end="", flush=True)
        yield (answer := solve(start))
        print(listing.stages(answer.result.stages), end="", flush=True)
        print(f"Starting point {number}:\n{answer.verdict}", file=sys.stderr)


def _as_tables(solve: _Solve, deck: Deck, guarded: bool) -> Iterator[_Answer]:
    for number, start in enumerate(deck.starts, start=1):
        yield (answer := solve(start))
        if number == 1:  # only now, so that a refusal prints nothing
            _print_heading(deck, guarded)
        _print_answer(number, answer)


def _print_heading(deck: Deck, guarded: bool) -> None:
    print(f"{deck.title}\n")
    print(
        f"N = {len(deck.steps)}, ALPHA = {deck.alpha:g}, BETA = {deck.beta:g}, "
        f"TAU = {deck.tau:g}, EPS = {deck.eps:g}, NRES = {deck.nres}, "
        f"{'guarded' if guarded else 'paper'} mode"
    )
    _print_vector("First steps", deck.steps)


def _print_answer(number: int, answer: _Answer) -> None:
    result = answer.result
    print()
    _print_vector(f"Starting point {number}", result.x0)
    print()
    shown = result.x.size if result.x.size <= _IN_A_ROW else 0
    header = ["stage", "R", "F", "sweeps", "bases", "ms"]
    rows = [
        [k, f"{s.r:g}", f"{s.fun:.7g}", s.nit, s.bases, f"{1e3 * s.seconds:.1f}"]
        + [f"{value:.7g}" for value in s.x[:shown]]
        for k, s in enumerate(result.stages, start=1)
    ]
    print_table(header + [f"X({i + 1})" for i in range(shown)], rows)
    print()
    if not shown:
        for k, stage in enumerate(result.stages, start=1):
            _print_vector(f"X after stage {k}", stage.x)
    print(answer.verdict, flush=True)


def _print_vector(name: str, values: Sequence[float]) -> None:
    text = f"{name}: {', '.join(f'{value:.7g}' for value in values)}"
    print(textwrap.fill(text, 80, subsequent_indent="    ", break_on_hyphens=False))


def _as_json(answer: _Answer) -> dict[str, Any]:
    result, comparison = answer.result, answer.comparison
    stages = [
        {"r": s.r, **_point(s), "bases": s.bases, "stop": s.stop.name}
        for s in result.stages
    ]
    entry = {
        "x0": result.x0.tolist(),
        **_point(result),
        "status": result.status.name,
        "success": result.success,
        "message": result.message,
        "stages": stages,
    }
    if comparison is not None:
        entry["identical"] = comparison.identical
        entry["difference"] = comparison.difference and str(comparison.difference)
    return entry


def _point(end: Any) -> dict[str, Any]:
    fun = end.fun if math.isfinite(end.fun) else None  # JSON has no NaN or infinity
    return {"x": end.x.tolist(), "fun": fun, "nit": end.nit, "nfev": end.nfev}
