"""`pyport reproduce hyperplane`: parallel hyperplanes against Powell's method."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyport.cli.table import print_table, say
from pyport.methods.papers import hyperplane, powell
from pyport.methods.papers.step_sizes import StepSizes
from pyport.methods.protocol import Event, Iteration, Search, Vector
from pyport.problems import kanemitsu
from pyport.run.driver import Driver

_TARGET = 1e-10
_BUDGET = 20_000

_MHO = partial(hyperplane.hyperplane, settings=hyperplane.Settings())
_FORCED = partial(powell.powell, settings=powell.Settings("forced"))
_BASIC = partial(powell.powell, settings=powell.Settings("basic"))


def main() -> int:
    print("Parallel hyperplanes (Kanemitsu, Miyakoshi and Shimbo)\n")
    print('Mho is the name that the paper gives to our method="hyperplane".\n')
    print(f"Evaluations until f <= {_TARGET:g}\n")
    rows = []
    for name, fun, start, printed in kanemitsu.EXPERIMENTS:
        counts = [_run(method, fun, start)[0] for method in (_MHO, _FORCED)]
        rows.append([name, f"{printed:g}", f"{fun(np.array(start)):g}", *counts])
    print_table(
        ["function", "printed f(x0)", "our f(x0)", "Mho", "forced Powell"], rows
    )
    say(
        "NOT REPRODUCED: the paper's results, which are figures that our copy lacks. "
        "It finds Mho generally the better. The counts depend on the line search, "
        "which it does not give."
    )

    print("\nThe lost direction: f after each cycle on Zangwill's quadratic\n")
    rows = []
    for name, method in (
        ("basic Powell", _BASIC),
        ("forced Powell", _FORCED),
        ("Mho", _MHO),
    ):
        _, cycles = _run(method, kanemitsu.zangwill, kanemitsu.ZANGWILL_START)
        rows.append([name, *(f"{f:.3g}" for f in cycles[:3])])
    print_table(["method", "cycle 1", "cycle 2", "cycle 3"], rows)
    return 0


def _run(
    method: Callable[[Vector, StepSizes], Search],
    fun: Callable[[Vector], float],
    start: Sequence[float],
) -> tuple[int | None, list[float]]:
    """Return the evaluations needed to reach the target, and f after each cycle."""
    values: list[float] = []
    cycles: list[float] = []

    def evaluate(x: Vector) -> float:
        values.append(fun(x))
        return values[-1]

    def observe(event: Event) -> None:
        if isinstance(event, Iteration):
            point, _ = event.state
            cycles.append(point.f)

    Driver(method(np.array(start), StepSizes()), _BUDGET, observe).run(evaluate)
    reached = (count for count, f in enumerate(values, start=1) if f <= _TARGET)
    return next(reached, None), cycles
