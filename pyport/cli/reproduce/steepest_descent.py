"""`pyport reproduce steepest-descent`: Mawatari's two experiments beside ours."""

from collections.abc import Callable, Sequence

import numpy as np

from pyport.cli.table import print_table, say
from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.papers.steepest_descent.step import (
    RENEW_EVERY,
    Descent,
    Iterate,
    PrintedDescent,
    System,
)
from pyport.methods.protocol import Box, Matrix, Point, Search, Status, Task, Vector
from pyport.problems import mawatari
from pyport.run.driver import Driver
from pyport.solve.find_roots import find_roots

_BUDGET = 5000
_SAME_DIGITS = 1e-7  # the paper's machine kept about seven
_SAME_PATH = 5e-5


def main() -> int:
    print("Steepest descent (S. Mawatari), run again in double precision")
    print("An evaluation is of f and its Jacobian together, as in the paper.")
    _first_experiment()
    _second_experiment()
    return 0


def trace(
    kind: type[Descent],
    fun: Callable[[Vector], Vector],
    jac: Callable[[Vector], Matrix],
    start: Sequence[float],
) -> list[Iterate]:
    """Return the current point after each evaluation, down to the paper's accuracy."""
    x = np.array(start, dtype=float)
    path = [Iterate(x, fun(x), jac(x))]
    box = Box(np.full(x.size, -np.inf), np.full(x.size, np.inf))
    system = System(
        Task(Point.of(x, path[0].f), box, 0.0, has_derivative=True), np.ones(x.size)
    )

    def search() -> Search:
        descent = kind(system, path[0], RENEW_EVERY)
        while sum_of_squares(descent.point.f) > mawatari.ACCURACY:
            if not (yield from descent.attempt()):
                return Status.STALLED
            path.append(descent.point)
        return Status.CONVERGED

    Driver(search(), _BUDGET).run(lambda x: Point.of(x, fun(x)), jac)
    return path


def _first_experiment() -> None:
    problem = mawatari.first, mawatari.first_jacobian, mawatari.FIRST_START
    path = trace(PrintedDescent, *problem)
    print("\nExperiment 1: 10 (x2 - x1^2) = 0 and 1 - x1 = 0\n")
    rows = []
    for row in mawatari.FIRST_TABLE:
        x, f, _ = path[min(row.evaluations, len(path)) - 1]
        gap = np.abs(x - row.x).max()
        then, now = f"{row.sum_of_squares:.3e}", f"{sum_of_squares(f):.3e}"
        verdict = "same path" if gap <= _SAME_PATH else "NOT REPRODUCED"
        if gap <= _SAME_DIGITS and then == now:
            verdict = "same digits"
        rows.append([row.evaluations, _point(row.x), _point(x), then, now, verdict])
    print_table(["evaluation", "printed x", "our x", "printed F", "our F", ""], rows)
    say(
        f"Same digits: x is within {_SAME_DIGITS:.0e}, and F agrees to four digits. "
        f"Same path: x is within {_SAME_PATH:.0e}."
    )
    say(
        f"The paper reaches F <= 1e-6 in {mawatari.FIRST_TABLE[-1].evaluations} "
        f"evaluations, and this reading of it in {len(path)}: rounding differences "
        "grow along the path, so the count is not reproduced. Our default form, which "
        f"also scales the variables, takes {len(trace(Descent, *problem))}."
    )


def _second_experiment() -> None:
    fun, jac, start = mawatari.second, mawatari.second_jacobian, mawatari.SECOND_START
    path = trace(PrintedDescent, fun, jac, start)
    print("\nExperiment 2: (xj^2 - 1) exp(|x|^2 / 4n) = 0, for n = 2 from (-2, -2)\n")
    rows = []
    for leg in mawatari.SECOND_LEGS:
        if leg.over:
            start_from, ours = _point(leg.over), ["-", "not run"]
        else:
            start_from = "none: the first descent"
            ours = [str(len(path)), _point(path[-1].x)]
        rows.append([start_from, leg.evaluations, _point(leg.root), *ours])
    header = ["printed pass", "evaluations", "printed end", "ours", "our end"]
    print_table(header, rows)
    say(
        "NOT REPRODUCED: the printed counts and passes. Our valley search takes other "
        "paths than the paper's, so only the first descent can be compared. The "
        "paper's four descents find three distinct roots of the four. find_roots "
        "gives, with the Jacobian:"
    )
    print()
    searches = {n: find_roots(fun, [-2.0] * n, jac=jac) for n in (2, 3, 4)}
    counts = [[n, 2**n, len(found), found.nfev] for n, found in searches.items()]
    print_table(["n", "roots", "found", "calls of f"], counts)


def _point(x: Sequence[float] | Vector) -> str:
    return f"({x[0]:10.7f}, {x[1]:10.7f})"
