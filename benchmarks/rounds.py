"""Rounds until a Moré-Wild problem is solved, with several calls at once.

A round is up to so many calls made together, and a call made alone is a round too. The
starts are moved by up to 5%, and τ is 1e-5. A figure is the geometric mean over the 53
problems and the seeds; an unsolved problem counts as 100(n + 1) rounds.
"""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

import pyport
from benchmarks.profiles import BEST_KNOWN, BUDGETS, TAU
from benchmarks.suites import more_wild
from benchmarks.timing import print_markdown, rosenbrock_start
from pyport.methods.protocol import Vector

AT_ONCE = 4, 8, 32
SEEDS = 0, 1, 2
MOVE = 0.05
SECONDS_PER_CALL = 0.05


class _Over(BaseException):
    """Ends a run from inside its function."""


def moved_start(index: int, seed: int) -> Vector:
    x0 = more_wild.PROBLEMS[index].x0
    shares = np.random.default_rng([seed, index]).uniform(-MOVE, MOVE, x0.size)
    return x0 + shares * np.where(x0, abs(x0), 1.0)


class Trial:
    """A problem that counts rounds. Its `map` stands for the workers."""

    def __init__(self, index: int, seed: int, at_once: int, residuals: bool) -> None:
        problem = self._problem = more_wild.PROBLEMS[index]
        self.at_once, self._gives_residuals = at_once, residuals
        self.x0 = moved_start(index, seed)
        least = BEST_KNOWN[problem.name]["smooth"]["fL"]
        self._target = least + TAU["smooth"] * (problem.smooth(self.x0) - least)
        self.rounds, self._most = 0, BUDGETS[-1] * (problem.n + 1)
        self._is_mapped = False

    def __call__(self, x: Vector) -> Any:
        self.rounds += not self._is_mapped
        r = self._problem.residuals(x)
        if r @ r <= self._target or self.rounds >= self._most:
            raise _Over
        return r if self._gives_residuals else float(r @ r)

    def map(self, fun: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        for position, item in enumerate(items):
            self.rounds += position % self.at_once == 0
            self._is_mapped = True
            answer = fun(item)
            self._is_mapped = False
            yield answer

    def cost(self, solve: Callable[["Trial"], object]) -> int:
        with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(_Over):
            warnings.simplefilter("ignore")
            solve(self)
            return self._most
        return self.rounds


def ours(trial: Trial, solver: Callable[..., Any], **settings: Any) -> object:
    running = {"workers": trial.map, "batch": trial.at_once}
    return solver(trial, trial.x0, tol=1e-14, max_evals=10**7, **running, **settings)


def _lbfgsb(trial: Trial) -> object:
    options = {"ftol": 0, "gtol": 0, "maxfun": 10**7, "workers": trial.map}
    return optimize.minimize(trial, trial.x0, method="L-BFGS-B", options=options)


def _trf(trial: Trial) -> object:
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    return optimize.least_squares(
        trial, trial.x0, max_nfev=10**7, workers=trial.map, **tight
    )


def costs(
    solve: Callable[[Trial], object],
    at_once: int,
    residuals: bool,
    seeds: Sequence[int] = SEEDS,
) -> list[int]:
    problems = range(len(more_wild.PROBLEMS))
    return [
        Trial(i, s, at_once, residuals).cost(solve) for s in seeds for i in problems
    ]


def _mean(counts: Sequence[int]) -> float:
    return float(np.exp(np.log(counts).mean()))


def rows(residuals: bool, seeds: Sequence[int] = SEEDS) -> Iterator[list[object]]:
    solver = pyport.least_squares if residuals else pyport.minimize
    serial = _mean(costs(lambda trial: ours(trial, solver), 1, residuals, seeds))
    yield [solver.__name__, 1, f"{serial:.1f}", "1", "", ""]
    for k in AT_ONCE:
        own = _mean(costs(lambda trial: ours(trial, solver), k, residuals, seeds))
        peer = _mean(costs(_trf if residuals else _lbfgsb, k, residuals, seeds))
        figures = (
            f"{own:.1f}",
            f"{own / serial:.2f}",
            f"{peer:.1f}",
            f"{own / peer:.2f}",
        )
        yield [solver.__name__, k, *figures]


def chained(x: Vector) -> Vector:
    return np.concatenate([10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]])


def _busy(x: Vector, residuals: bool) -> Any:
    deadline = time.process_time() + SECONDS_PER_CALL
    while time.process_time() < deadline:
        pass
    r = chained(x)
    return r if residuals else r @ r


def _speed_up(residuals: bool) -> list[object]:
    solver, seconds = pyport.least_squares if residuals else pyport.minimize, []
    for workers in 1, 2:
        began = time.perf_counter()
        for n in 2, 4, 6:
            assert solver(
                _busy, rosenbrock_start(n), residuals, workers=workers
            ).success
        seconds.append(time.perf_counter() - began)
    return [solver.__name__, f"{seconds[0] / seconds[1]:.2f}"]


def main() -> None:
    head = ["Solver", "At once", "Rounds", "Over serial", "SciPy", "Over SciPy"]
    print_markdown(head, [*rows(False), *rows(True)])
    print()
    print_markdown(["Solver", "Speed-up on 2 processes"], map(_speed_up, (False, True)))
