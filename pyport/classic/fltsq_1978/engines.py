"""A run of FLTSQ on either engine, with the same outcome from both."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pyport.classic.comparison import Trace
from pyport.classic.compiled.extension import load_extension
from pyport.classic.compiled.guard import Guard, call_native
from pyport.classic.fltsq_1978.functions import Functions
from pyport.methods.papers.fltsq import VARIANTS, Progress, Settings, State, fltsq
from pyport.methods.papers.fltsq.settings import Metric
from pyport.methods.protocol import Event, Iteration, Matrix, Status, Vector
from pyport.run.driver import Driver

_NUMBERS = {variant: number for number, variant in enumerate(VARIANTS, start=1)}
_GO_ON, _HALT = 1, -1  # IFLAG


class Outcome(NamedTuple):
    x: Vector
    residuals: Vector
    value: float
    status: Status
    nfev: int
    calls: int = 0
    njev: int = 0
    directions: int = 0
    freezes: int = 0
    error: BaseException | None = None


def run_python(
    functions: Functions, x0: Vector, settings: Settings, max_evals: int
) -> Outcome:
    def observe(event: Event) -> None:
        if functions.trace is not None and isinstance(event, Iteration):
            _record(functions.trace, event.state)

    progress = Progress.starting_at(x0)
    driver = Driver(fltsq(x0, settings, progress), max_evals, observe)
    error = None
    try:
        status = driver.run(functions.residuals, functions.jacobian)
    except BaseException as raised:
        status, error = Status.INTERRUPTED, raised
    counts = driver.nfev, progress.calls, functions.njev, driver.nit, progress.freezes
    return Outcome(*progress.best, status, *counts, error)


def run_fortran(
    functions: Functions, x0: Vector, settings: Settings, max_evals: int
) -> Outcome:
    extension = load_extension("fltsq")
    try:
        f0 = functions.residuals(x0)  # which tells how many there are
    except BaseException as raised:
        return Outcome(x0, np.empty(0), math.inf, Status.INTERRUPTED, 1, error=raised)
    arguments = x0, f0, *options(settings, max_evals, functions.trace is not None)

    if compiled := functions.compiled():
        (x, f, value, info), error = call_native(
            extension.fltsq_native, *compiled, *arguments
        )
        if error is None and info[0] == Status.INTERRUPTED.value:
            error = functions.halted()
    else:
        no_jacobian = np.empty((f0.size, x0.size), order="F")
        watch = partial(_watch, functions.trace or Trace(), settings)
        with Guard() as guard:
            x, f, value, info = extension.fltsq(
                guard.protect(lambda x: (functions.residuals(x), _GO_ON), (f0, _HALT)),
                guard.protect(
                    lambda x: (functions.jacobian(x), _GO_ON), (no_jacobian, _HALT)
                ),
                guard.protect_watcher(watch),
                *arguments,
            )
        error = guard.error
    code, nfev, calls, njev, directions, freezes = info.tolist()
    status = Status(code) if error is None else Status.INTERRUPTED
    return Outcome(x, f, value, status, nfev, calls, njev, directions, freezes, error)


def options(
    settings: Settings, max_evals: int, watch: bool = False
) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The settings as the Fortran's IOPT and OPT."""
    s = settings
    switches = s.guarded, s.uses_kairyo(1), s.uses_kairyo(2)
    return (
        (_NUMBERS[s.variant], *switches, max_evals, watch, s.chord == "printed"),
        (s.step, s.diff_step, s.kairyo_threshold, s.target, s.stall_threshold),
    )


def _watch(
    trace: Trace,
    settings: Settings,
    x: Vector,
    t: Matrix,
    a: Matrix,
    h: Matrix,
    g: Vector,
) -> None:
    keeps_h = VARIANTS[settings.variant].metric is not Metric.GAUSS_NEWTON
    _record(trace, State(x, t, a, h if keeps_h else None, g))


def _record(trace: Trace, state: State) -> None:
    x, t, a, h, g = state
    trace.record("step", x=x, T=t, A=a, H=h, g=g)
