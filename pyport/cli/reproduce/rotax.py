"""`pyport reproduce rotax`: the report's tables beside what both engines give today."""

import textwrap
from collections import Counter
from typing import NamedTuple

import numpy as np

from pyport import classic
from pyport.cli.reproduce.engines import Engines
from pyport.cli.table import print_table, say
from pyport.methods.papers.rotax import Stop
from pyport.methods.protocol import Status
from pyport.problems import suzuki, suzuki_constrained

_CAUSES = {
    "steps ran out": "each rotation restarts the steps at step*exp(-k), which falls "
    "below tau while the minimum is still far away",
    "two failed sweeps": "two sweeps that find nothing count as convergence, even in a "
    "narrow valley",
    "ties ran away": "a tie counts as a success, so on a plateau a step grows until it "
    "overflows",
    "local minimum": "the search did converge, but to another minimum",
}


class _Tally(NamedTuple):
    causes: Counter[str]  # of paper mode's failures
    guarded_solved: int


def main() -> int:
    engines = Engines(classic.rotax)
    print("ROTAX (T. Suzuki, JAERI-M 7255, 1977), run again in double precision")
    _runaway(engines)
    for table in suzuki_constrained.TABLES:
        _constrained(table, engines)
    tally = _unconstrained(engines)
    _summary(tally, _reread(engines), engines)
    return 1 if engines.differences else 0


def _runaway(engines: Engines) -> None:
    fun, settings = suzuki_constrained.exp_square, suzuki_constrained.RUNAWAY_SETTINGS
    print("\nTable 1.1: -exp(x^2) on [-1, 1], W = 1, where the penalty is too weak\n")
    rows = []
    for sweep, printed in enumerate(suzuki_constrained.RUNAWAY_PATH, start=1):
        calls = 2 * sweep - 1  # one at the start, and two in each sweep before this
        results = engines.run(fun, (0.0,), {**settings, "max_evals": calls})
        rows.append([sweep, f"{printed:.2f}", *(f"{r.x[0]:.2f}" for r in results)])
    print_table(["sweep", "printed x", *engines.names], rows)
    status = engines.run(fun, (0.0,), settings)[-1].status
    print("As in the report, x is where each sweep begins.")
    print(f"The 1977 run then overflowed. Ours ends with the status {status.name}.")


def _constrained(table: suzuki_constrained.Table, engines: Engines) -> None:
    results = engines.run(table.fun, table.x0, table.settings)
    print(f"\n{table.name}: {table.title} (F includes the penalty)\n")
    rows = []
    for number, row in enumerate(table.rows, start=1):
        stages = [result.stages[row.stage - 1] for result in results]
        values = [f"{stage.fun:.4f}" for stage in stages]
        rows.append(
            [
                number,
                row.stage,
                f"{row.fun:.{table.decimals}f}",
                *values,
                row.sweeps,
                stages[-1].nit,
            ]
        )
    header = ["printed row", "our stage", "printed F", *engines.names]
    print_table([*header, "sweeps then", "now"], rows)
    if left_out := _left_out(table):
        print(
            f"RENUMBERED: the printed rows from {left_out} on fit our next stage. We "
            "infer that\nthe report ran eleven stages and left out one that did not "
            "move."
        )
    port = results[-1]
    print(
        f"x = {np.round(port.x, 4).tolist()}, where F without the penalty is "
        f"{port.fun:.4f}; the minimum is {table.minimum:.4f}."
    )


def _left_out(table: suzuki_constrained.Table) -> int | None:
    """Return the first printed row that we set beside a stage of another number."""
    numbered = enumerate(table.rows, start=1)
    return next((number for number, row in numbered if row.stage != number), None)


def _unconstrained(engines: Engines) -> _Tally:
    print("\nTables 3 to 13: the unconstrained runs, with their printed settings\n")
    rows, causes, guarded_solved = [], Counter[str](), 0
    for run in suzuki.RUNS:
        results = engines.run(run.fun, run.x0, run.settings)
        port, outcome = results[-1], "solved"
        if not run.converges_in(port):
            causes[_cause(port)] += 1
            outcome = f"FAILS: {_cause(port)}"
            if run.solved_by(port.fun):
                k = np.abs(port.x).argmax()
                outcome += f" ({port.status.name} at x{k + 1} = {port.x[k]:.1e})"
        values = [f"{v:.3e}" for v in (run.printed_fun, *(r.fun for r in results))]
        name = f"{run.problem} {run.number}"
        rows.append([name, *values, run.printed_sweeps, port.nit, outcome])
        guarded = classic.rotax(run.fun, run.x0, guarded=True)
        guarded_solved += run.converges_in(guarded)
    print_table(["run", "printed F", *engines.names, "sweeps then", "now", ""], rows)
    return _Tally(causes, guarded_solved)


def _reread(engines: Engines) -> int:
    """Return how many more runs converge from the other reading of the third start."""
    say(
        "The third start is printed with x1 = 135.3, outside the report's own range of "
        "-100 to 100. It may have been 13.53, but that is our inference:"
    )
    print()
    rows, gained = [], 0
    for printed, reread in suzuki.reread_runs():
        for sign, run in (-1, printed), (1, reread):
            results = engines.run(run.fun, run.x0, run.settings)
            is_solved = run.converges_in(results[-1])
            gained += sign * is_solved
            values = [f"{result.fun:.3e}" for result in results]
            counts = [run.printed_sweeps, results[-1].nit]
            name, outcome = f"{run.problem} {run.number}", ("FAILS", "solved")
            rows.append([name, run.x0[0], *values, *counts, outcome[is_solved]])
    print_table(["run", "x1", *engines.names, "sweeps then", "now", ""], rows)
    return gained


def _cause(result: classic.RotaxResult) -> str:
    if result.status is Status.CONVERGED:
        return "local minimum"
    causes = {Stop.NO_MOVE: "two failed sweeps", Stop.OVERFLOW: "ties ran away"}
    return causes.get(result.stages[-1].stop, "steps ran out")


def _summary(tally: _Tally, gained: int, engines: Engines) -> None:
    total = len(suzuki.RUNS)
    solved = total - tally.causes.total()
    say(
        f"The report has all {total} runs converging. Today {solved} of the {total} do "
        "(CONVERGED, with F < 1e-6; Enzyme F < 3.12e-4), or "
        f"{solved + gained} with x1 = 13.53. We do not know why the others converged "
        "in 1977: emulating older arithmetic does not explain it. They fail in these "
        "ways:"
    )
    print()
    for cause, count in tally.causes.most_common():
        text = f"{count:3}  {cause}: {_CAUSES[cause]}"
        print(textwrap.fill(text, 80, subsequent_indent=" " * 5))
    say(
        "The printed program cannot have given Box 4. Its printed x2, 0.15e51, is "
        "0.05*2^171, which takes a success in every one of its 171 sweeps, but a run "
        "ends only after a sweep that fails throughout. Ours reaches F = 0 and goes on "
        "until x2 overflows, so it is not counted."
    )
    say(f"Guarded mode, from its default settings, solves {tally.guarded_solved}.")
    engines.report()
