"""One stage of ROTAX on either engine, with the same outcome from both."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.classic.comparison import Trace
from pyport.classic.compiled.callbacks import Native, at_point
from pyport.classic.compiled.extension import load_extension
from pyport.classic.compiled.guard import Guard, call_native
from pyport.classic.rotax_1977.model import Evaluate
from pyport.methods.papers.rotax import Settings, Stop, new_walk
from pyport.methods.protocol import Event, Matrix, Vector
from pyport.run.driver import Driver


class Job(NamedTuple):
    x0: Vector
    settings: Settings  # with a step for each variable
    max_evals: int
    trace: Trace | None


class Outcome(NamedTuple):
    x: Vector
    f: float
    first_f: float
    stop: Stop
    nfev: int
    nit: int
    bases: int
    # The step and the rise in f of each trial in the last two sweeps.
    trials: list[tuple[float, float]]
    error: BaseException | None


def run_python(evaluate: Evaluate, job: Job) -> Outcome:
    walk = new_walk(job.x0, job.settings)
    observe = None
    if job.trace is not None:
        watcher = _Watcher(job.trace)
        evaluate = watcher.recording(evaluate)

        def observe(_: Event) -> None:
            watcher.sweep(walk.bases, walk.axes, walk.steps, walk.distances)

    driver = Driver(walk.search(), job.max_evals, observe)
    error = None
    try:
        driver.run(evaluate)
        stop = walk.stop or Stop.MAX_EVALS
    except BaseException as raised:
        stop, error = Stop.INTERRUPTED, raised
    counts = driver.nfev, driver.nit, walk.bases
    return Outcome(walk.x, walk.f, walk.first_f, stop, *counts, [*walk.trials], error)


def run_fortran(evaluate: Evaluate, job: Job) -> Outcome:
    """Run the Fortran on a Python objective."""
    n = job.x0.size
    watcher = _Watcher(job.trace or Trace())
    if job.trace is not None:
        evaluate = watcher.recording(evaluate)

    def watch(bases: int, columns: Matrix, steps: Vector, distances: Vector) -> None:
        watcher.sweep(bases, columns.T, steps, distances)

    with Guard() as guard:
        model = guard.protect(lambda x: (n, evaluate(x)), halt=(-1, math.nan))
        x, f, info, trials = load_extension("rotax").rotax(
            model, guard.protect_watcher(watch), *_arguments(job, 0.0, n)
        )
    return _outcome(x, f, info, trials, guard.error)


def run_native(model: Native, r: float, room: int, job: Job) -> Outcome:
    """Run the Fortran on a compiled objective, without the GIL and without a trace."""
    *arguments, last_point = _arguments(job, r, room)
    (x, f, info, trials), error = call_native(
        load_extension("rotax").rotax_native, model.address(), *arguments, last_point
    )
    if error is None and info[0] == Stop.INTERRUPTED.value:
        error = at_point(model.halted(), last_point[: x.size])
    return _outcome(x, f, info, trials, error)


def _arguments(job: Job, r: float, room: int) -> tuple[Any, ...]:
    s = job.settings
    options = (r, s.alpha, s.beta, s.tau, s.eps)
    switches = (s.guarded, job.max_evals, job.trace is not None)
    return job.x0, s.step, options, switches, (math.nan, math.nan), np.zeros(room)


def _outcome(
    x: Vector, f: Vector, info: Vector, trials: Vector, error: BaseException | None
) -> Outcome:
    value, first = f.tolist()
    stop, nfev, nit, bases = info.tolist()
    flat = trials.tolist()
    pairs = list(zip(flat[::2], flat[1::2], strict=True))
    return Outcome(x, value, first, Stop(stop), nfev, nit, bases, pairs, error)


class _Watcher:
    """Writes a stage into a trace."""

    def __init__(self, trace: Trace) -> None:
        self._record = trace.record
        self._bases = 0

    def recording(self, evaluate: Evaluate) -> Evaluate:
        def recorded(x: Vector) -> float:
            value = None
            try:
                value = evaluate(x)
            finally:
                self._record("evaluation", x=x, value=value)
            return value

        return recorded

    def sweep(self, bases: int, axes: Any, steps: Any, distances: Any) -> None:
        if bases != self._bases:
            self._bases = bases
            self._record("basis", number=bases, axes=axes)
        self._record("sweep", steps=steps, distances=distances)
