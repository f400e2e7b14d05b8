"""Check that the port and the Fortran agree bit for bit on this installation.

Both programs run on both engines, in paper and guarded mode: on their papers' problems,
and on the same problems with one evaluation in twenty failing. Every point, value and
internal state is compared. The exit code is 0 if all agree, 1 if any differs, and 2 if
the Fortran is not built.
"""

import argparse
import itertools
import math
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pyport import classic
from pyport.cli.table import print_table
from pyport.methods.papers.fltsq import VARIANTS
from pyport.methods.protocol import Vector
from pyport.problems import suzuki, suzuki_constrained, yoshida

_BUDGET = 600  # of each run, which keeps the whole check to seconds
_FAILURES = (math.nan, math.inf, -math.inf, 1e200)
_ONE_IN = 20


class _Case(NamedTuple):
    name: str
    fun: Callable[[Vector], Any]
    x0: Any
    settings: dict[str, Any]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "program", nargs="?", choices=_PROGRAMS, help="check only this one"
    )


@np.errstate(all="ignore")  # trials far out overflow the functions
def run(arguments: argparse.Namespace) -> int:
    rows, differences = [], []
    for program in [arguments.program] if arguments.program else _PROGRAMS:
        solver, cases = _PROGRAMS[program]
        for guarded, failing in itertools.product((False, True), repeat=2):
            mode = "guarded" if guarded else "paper"
            kind = "with failures" if failing else "as printed"
            found = {c.name: _compare(solver, c, guarded, failing) for c in cases()}
            differing = [
                f"{program}, {mode} mode, {name} {kind}: {comparison}"
                for name, comparison in found.items()
                if not comparison.identical
            ]
            evaluations = sum(comparison.evaluations for comparison in found.values())
            rows.append([program, mode, kind, len(found), evaluations, len(differing)])
            differences += differing
    print_table(["program", "mode", "problems", "runs", "evaluations", "differ"], rows)
    print("", *differences or ["The engines agree bit for bit."], sep="\n")
    return 1 if differences else 0


def _compare(
    solver: Callable[..., Any], case: _Case, guarded: bool, failing: bool
) -> classic.Comparison:
    fun = with_failures(case.fun) if failing else case.fun
    settings = case.settings | {"guarded": guarded, "max_evals": _BUDGET}
    return classic.compare(solver, fun, case.x0, **settings)


def with_failures(fun: Callable[[Vector], Any]) -> Callable[[Vector], Any]:
    """Make some points fail. Their bits decide which, so both engines meet the same."""

    def failing(x: Vector) -> Any:
        draw = zlib.crc32(x.tobytes()) % (_ONE_IN * len(_FAILURES))
        return fun(x) + _FAILURES[draw] if draw < len(_FAILURES) else fun(x)

    return failing


def _rotax_cases() -> Iterator[_Case]:
    for case in suzuki.RUNS:
        yield _Case(f"{case.problem} {case.number}", case.fun, case.x0, case.settings)
    for table in suzuki_constrained.TABLES:
        yield _Case(table.name, table.fun, table.x0, table.settings)


def _fltsq_cases() -> Iterator[_Case]:
    for problem, variant in itertools.product(yoshida.PROBLEMS.values(), VARIANTS):
        settings = problem.settings | {"variant": variant}
        name = f"{variant} on {problem.name}"
        yield _Case(name, problem.residuals, problem.x0, settings)
        if variant == "fltsq":
            settings = settings | {"kairyo": (1, 2)}
            yield _Case(f"{name} with KAIRYO", problem.residuals, problem.x0, settings)
            settings = settings | {"chord": "printed"}
            name = f"{name} with KAIRYO and the printed chord"
            yield _Case(name, problem.residuals, problem.x0, settings)


_PROGRAMS: dict[str, tuple[Callable[..., Any], Callable[[], Iterator[_Case]]]] = {
    "rotax": (classic.rotax, _rotax_cases),
    "fltsq": (classic.fltsq, _fltsq_cases),
}
