"""The global search's speed-up on eight workers, and its own time for each call."""

import heapq
from functools import partial

import cocoex
import numpy as np

import pyport
from benchmarks.suites import bbob
from benchmarks.timing import Function, own_times, print_markdown
from pyport.methods.protocol import Vector

WORKERS, BATCHES = 8, (8, 24)
BUDGETS = 30, 100, 300, 1000  # times n, of the serial run whose score must be met
SHORTEST, LONGEST = 1, 10  # the duration of a call
MEAN = (SHORTEST + LONGEST) / 2
CLOCK = np.geomspace(1, BUDGETS[-1], 200)  # in units of n calls of the mean duration
CASES = bbob.cases((2, 5, 10), [1])


def scores_on_clock(case: bbob.Case, workers: int, batch: int) -> Vector:
    """Return the score at each time. A round's calls go to the workers in turn."""
    problem, rng = cocoex.BareProblem("bbob", *case), np.random.default_rng(case.seed)
    optimizer = pyport.Optimizer(
        None,
        "global",
        bounds=[(-5, 5)] * case.n,
        max_evals=10**6,
        batch=batch,
        options={"seed": case.seed, "f_target": problem.best_value() + 1e-8},
    )
    unit, now, ends, gaps = MEAN * case.n, 0.0, [], []
    # Beyond this, a parallel run would show a speed-up of less than 3.
    while not optimizer.done and now < unit * CLOCK[-1] / min(workers, 3):
        free_at = [now] * workers
        for x in optimizer.ask(batch):
            ends.append(free_at[0] + rng.uniform(SHORTEST, LONGEST))
            heapq.heapreplace(free_at, ends[-1])
            optimizer.tell(f := problem(x), x=x)
            gaps.append(f - problem.best_value())
        now = max(free_at)
    order = np.argsort(ends)
    shares = bbob.share_reached(np.array(gaps)[order])
    return np.interp(unit * CLOCK, np.array(ends)[order], shares, left=0)


def speed_ups() -> None:
    def mean_scores(workers: int, batch: int) -> Vector:
        return np.mean([scores_on_clock(case, workers, batch) for case in CASES], 0)

    wanted, rows = np.interp(BUDGETS, CLOCK, mean_scores(1, 1)), []
    for batch in BATCHES:
        times = np.interp(wanted, mean_scores(WORKERS, batch), CLOCK, right=np.nan)
        rows.append([f"batch={batch}", *(BUDGETS / times).round(1)])
    print_markdown(
        ["Speed-up to the score of", *(f"{b}n calls" for b in BUDGETS)], rows
    )


def _solve(method: str, n: int, fun: Function) -> None:
    given = {"bounds": [(-5, 5)] * n, "max_evals": 200 * n}
    pyport.minimize(fun, np.ones(n), method=method, **given)


def own_time_ratios() -> None:
    rows = []
    for name, function in ("Rosenbrock", 8), ("Rastrigin", 15), ("Gallagher", 21):
        ratios = []
        for n in 2, 5, 10:
            solvers = [partial(_solve, method, n) for method in ("global", "auto")]
            ours, auto = own_times(
                solvers, cocoex.BareProblem("bbob", function, n, 1), 1
            )
            ratios.append(f"{ours / auto:.2f}")
        rows.append([name, *ratios])
    print_markdown(["Own time over that of `auto`", "n = 2", "n = 5", "n = 10"], rows)


def main() -> None:
    own_time_ratios()
    speed_ups()
