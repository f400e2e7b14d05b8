"""What the speed benchmarks share: a test function, stopwatches and a table."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from pyport.methods.protocol import Vector

REPEATS = 5

Function = Callable[[Vector], Any]


def chained_rosenbrock(x: Vector) -> float:
    head = x[:-1]
    valley, pull = x[1:] - head * head, 1.0 - head
    return float(100.0 * (valley @ valley) + pull @ pull)


def rosenbrock_start(n: int) -> Vector:
    return np.resize([-1.2, 1.0], n)


def best_time(action: Callable[[], object], repeats: int = REPEATS) -> float:
    """Return the least CPU time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        action()
        times.append(time.process_time() - began)
    return min(times)


def own_time(
    solve: Callable[[Function], object], fun: Function, repeats: int = REPEATS
) -> float:
    """Return the seconds per evaluation that `solve(fun)` spends outside `fun`.

    The solver must repeat itself: it is timed on a replay of the values of a first
    run, so that no large time of `fun` has to be measured and taken off again.
    """
    values = record(solve, fun)

    def replay() -> None:
        following = iter(values).__next__
        solve(lambda x: following())

    def replay_alone() -> None:
        following = iter(values).__next__
        stand_in = lambda x: following()  # noqa: E731
        for value in values:
            stand_in(value)

    return (best_time(replay, repeats) - best_time(replay_alone, repeats)) / len(values)


def own_times(
    solvers: Sequence[Callable[[Function], object]], fun: Function, rounds: int
) -> Vector:
    """Return each solver's own time, taking turns so that a slow spell hits all."""
    turns = [[own_time(solve, fun, 2) for solve in solvers] for _ in range(rounds)]
    return np.min(turns, axis=0)


def record(solve: Callable[[Function], object], fun: Function) -> list[Any]:
    """Return every value that `solve` asks of `fun`."""
    values = []

    def recording(x: Vector) -> Any:
        values.append(fun(x))
        return values[-1]

    solve(recording)
    return values


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table and a blank line."""
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
