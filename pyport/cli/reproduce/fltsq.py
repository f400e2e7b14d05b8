"""`pyport reproduce fltsq`: Tables 3 to 7 beside what both engines give today."""

import math

import numpy as np

from pyport import classic
from pyport.classic import FltsqResult
from pyport.cli.reproduce.engines import Engines
from pyport.cli.table import print_table, say
from pyport.methods.papers.fltsq.settings import CHORDS, VARIANTS, Settings, Slopes
from pyport.methods.protocol import Status
from pyport.problems import yoshida_tables as printed
from pyport.problems.yoshida import NEAR, PROBLEMS
from pyport.problems.yoshida_tables import Row

_TABLES = {
    "Table 3: quadratic forms (on our own random matrices)": printed.TABLE_3,
    "Table 4: standard test functions": printed.TABLE_4,
    "Table 5: the filter": printed.TABLE_5,
    "Table 6: FLTSQ with KAIRYO 1 (Enzyme) and KAIRYO 2": printed.TABLE_6,
}
_MISSED = "NOT REPRODUCED"


@np.errstate(all="ignore")  # trials far out overflow the residuals
def main() -> int:
    engines = Engines(classic.fltsq)
    print("FLTSQ (Yoshida, 1978), reconstructed and run again in double precision")
    say(
        "Counts are directions/calls, and in Table 6 /freezes; calls leave out the "
        "differences, as the paper's do. Of its line search the paper says only that "
        "it fits parabolas, so its counts are not reproduced. The last column compares "
        f'the outcomes. These runs have the default chord, "{Settings.chord}".'
    )
    ours: dict[Row, FltsqResult] = {}
    for title, rows in _TABLES.items():
        print(f"\n{title}\n")
        ours |= _table(rows, engines)
    _ranks(ours)
    _chords(ours, engines)
    _summary(ours)
    engines.report()
    return 1 if engines.differences else 0


def _table(rows: list[Row], engines: Engines) -> dict[Row, FltsqResult]:
    ours, lines = {}, []
    for row in rows:
        results = engines.run(row.problem.residuals, row.problem.x0, row.settings)
        port = ours[row] = results[-1]
        then, now = [row.directions, row.calls], [port.directions, port.calls]
        if row.freezes is not None:
            then, now = [*then, row.freezes], [*now, port.freezes]
        lines.append(
            [
                row.name,
                row.variant.upper(),
                "-" if None in then else "/".join(map(str, then)),
                "/".join(map(str, now)),
                row.remark or f"{row.value:.5g}",
                *(f"{result.sum_of_squares:.5g}" for result in results),
                _outcome(row, port),
            ]
        )
    header = ["problem", "algorithm", "counts then", "now", "printed F"]
    print_table([*header, *engines.names, ""], lines)
    return ours


def _outcome(row: Row, result: FltsqResult) -> str:
    value = result.sum_of_squares
    if row.problem.is_solved(value):
        return "solved" if row.solved else f"{_MISSED}: ours solves it"
    if row.solved:
        return f"{_MISSED}: ours stops short"
    if row.value is None:
        alike = row.remark == printed.SINGULAR and result.status is Status.SINGULAR
    else:
        alike = math.isclose(value, row.value, rel_tol=NEAR)
    return "fails alike" if alike else f"{_MISSED}: fails otherwise"


def _ranks(ours: dict[Row, FltsqResult]) -> None:
    print("\nTable 7: rank by calls, printed/ours; a failure ranks 5\n")
    # Table 6's runs come last, and so replace the plain ones.
    calls = {
        (row.name, row.variant): result.calls
        if row.problem.is_solved(result.sum_of_squares)
        else math.inf
        for row, result in ours.items()
    }

    def rank(name: str, variant: str) -> int:
        own = calls[name, variant]
        if own == math.inf:
            return printed.FAILURE_RANK
        return 1 + sum(calls[name, other] < own for other in printed.TABLE_7)

    lines = []
    for variant, then in printed.TABLE_7.items():
        now = [rank(name, variant) for name in printed.RANKED]
        pairs = zip([*then, sum(then)], [*now, sum(now)], strict=True)
        cells = [f"{a}/{b}{'*' * (a != b)}" for a, b in pairs]
        lines.append([variant.upper(), *cells])
    print_table(["algorithm", *printed.RANKED, "sum"], lines)
    print(f"* {_MISSED}")


def _chords(ours: dict[Row, FltsqResult], engines: Engines) -> None:
    say(
        'The chord that gives a new column: "lowest" joins the two lowest points of a '
        'search, and "printed" its start and its lowest point, as in section 3.2(3). '
        "Each has its directions, its F and its outcome."
    )
    rows = [row for row in ours if VARIANTS[row.variant].slopes is Slopes.LINE_SEARCH]

    def run(row: Row, chord: str) -> FltsqResult:
        if chord == Settings.chord:
            return ours[row]
        settings = row.settings | {"chord": chord}
        return engines.run(row.problem.residuals, row.problem.x0, settings)[-1]

    runs = {chord: {row: run(row, chord) for row in rows} for chord in CHORDS}
    header, lines = ["problem", "algorithm", "then", "F"], []
    for chord in CHORDS:
        header += [chord, "F", ""]
    for row in rows:
        name = row.variant.upper() + "".join(f" + KAIRYO {k}" for k in row.kairyo)
        line = [row.name, name, row.directions or "-", row.remark or f"{row.value:.5g}"]
        for results in runs.values():
            result = results[row]
            outcome = "*" if _MISSED in _outcome(row, result) else "same"
            line += [result.directions, f"{result.sum_of_squares:.5g}", outcome]
        lines.append(line)
    print()
    print_table(header, lines)
    print(f"* {_MISSED}")
    _fit_of_the_chords(runs)


def _fit_of_the_chords(runs: dict[str, dict[Row, FltsqResult]]) -> None:
    # A chord is exact on Table 3's linear residuals, and a failure's count is chance.
    # So is a count on the filter, which hangs on the last bit and so on the processor.
    counted = {
        row: row.directions
        for row in runs[Settings.chord]
        if row.directions
        and row.solved
        and row not in printed.TABLE_3
        and row.name != "Filter"
        and all(row.problem.is_solved(r[row].sum_of_squares) for r in runs.values())
    }
    for chord, results in runs.items():
        same = sum(_MISSED not in _outcome(*pair) for pair in results.items())
        misses = [abs(results[row].directions / n - 1) for row, n in counted.items()]
        say(
            f'With chord="{chord}", {same} of these {len(results)} runs have the '
            f"paper's outcome. On the {len(counted)} nonlinear ones that the paper and "
            "both chords solve, the filter aside, the directions differ from the "
            f"paper's by {np.mean(misses):.0%} on average."
        )


def _summary(ours: dict[Row, FltsqResult]) -> None:
    same = sum(_MISSED not in _outcome(*pair) for pair in ours.items())
    solved = 0
    for problem in PROBLEMS.values():
        result = classic.fltsq(
            problem.residuals, problem.x0, guarded=True, **problem.settings
        )
        solved += problem.is_solved(result.sum_of_squares)
    say(
        f"{same} of the {len(ours)} printed runs have the same outcome today. Solved "
        "means F <= 1e-6, or within 0.1% of a minimum above zero. Guarded FLTSQ solves "
        f"{solved} of the {len(PROBLEMS)} problems."
    )
