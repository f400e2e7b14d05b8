"""`classic.rotax`: checks the arguments and runs the stages."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pyport.classic.comparison import Trace, untrace
from pyport.classic.compiled.extension import ENGINES, MOST_EVALS, load_extension
from pyport.classic.rotax_1977.engines import (
    Job,
    Outcome,
    run_fortran,
    run_native,
    run_python,
)
from pyport.classic.rotax_1977.model import Objective
from pyport.classic.rotax_1977.penalty import Penalty
from pyport.classic.rotax_1977.result import RotaxResult, Stage, verdict
from pyport.methods.papers.rotax import Settings
from pyport.methods.protocol import Status, Vector
from pyport.run.checks import (
    as_choice,
    as_count,
    as_flag,
    as_floats,
    as_number,
    as_start,
)
from pyport.run.result import attach_result

_STAGES_WITH_CONSTRAINTS = 11  # as in the report's tables
# The default budget of a stage: twice the report's longest run.
_SWEEPS_PER_STAGE = 20_000


def rotax(
    fun: Any,
    x0: Any,
    *,
    constraints: Callable[[Vector], Any] | None = None,
    weight: Any = 1.0,
    stages: int | None = None,
    power: float = 3,
    step: Any = 0.01,
    alpha: float = 3.0,
    beta: float = 0.5,
    tau: float = 1e-7,
    eps: float = 1e-7,
    guarded: bool = False,
    engine: str = "python",
    max_evals: int | None = None,
) -> RotaxResult:
    """Minimise by rotating axes, exactly as Suzuki's ROTAX of 1977 does.

    Parameters
    ----------
    fun
        A plain `fun(x)`, or a model that takes R and adds its own penalty: a Python
        `model(x, r)` (with no default for `r`), the result of `load_model`, or a numba
        cfunc or ctypes function `void model(int *n, double *f, double *x, double *r)`.
    x0
        The start.
    constraints
        `constraints(x)` returns the values gᵢ that must be >= 0. Each stage then
        minimises fun(x) + Σ Wᵢ·exp(R·gᵢ(x)).
    weight
        The Wᵢ: one positive number, or one for each constraint.
    stages, power
        Stage ℓ = 1, 2, … has R = −ℓ**power and starts where the last one ended. There
        are 11 stages with `constraints`, else one. A lone stage without `constraints`
        has R = 0.
    step
        The first step: one non-zero number, or one for each variable.
    alpha, beta
        A step is multiplied by alpha > 1 after a success, and by −beta after a failure,
        where 0 < beta < 1.
    tau, eps
        A stage ends when its steps are shorter than tau or, in paper mode, when a set
        of axes gains less ground than eps. Both are in the units of x.
    guarded
        Replace the fragile rules of 1977 by safer ones, which need fewer evaluations.
    engine
        "python" for the port or "fortran" for the reference. Their results have equal
        bits. With a compiled model the Fortran never calls Python and releases the GIL.
    max_evals
        The most calls of `fun` in all; by default 20,000·(n + 1) for each stage.

    Returns
    -------
    A `Result` with `x0` and `stages`, which hold the penalised values of the report.
    `success` needs level ground and a feasible point as well as a stopping rule. An
    exception from `fun`, or Ctrl-C, passes through with the result so far as `.result`.
    """
    fun, trace = untrace(fun)
    x = as_start(x0)
    settings = Settings(
        step=_as_steps(step, x.size),
        alpha=as_number(alpha, "alpha", above=1),
        beta=as_number(beta, "beta", above=0, below=1),
        tau=as_number(tau, "tau", at_least=0),
        eps=as_number(eps, "eps", at_least=0),
        guarded=as_flag(guarded, "guarded"),
    )
    if stages is None:
        count = 1 if constraints is None else _STAGES_WITH_CONSTRAINTS
    else:
        count = as_count(stages, "stages")
    schedule = _schedule(count, as_number(power, "power", above=0))
    if max_evals is None:
        budget = _SWEEPS_PER_STAGE * (x.size + 1) * count
    else:
        budget = as_count(max_evals, "max_evals")
    penalty = None if constraints is None else Penalty(constraints, weight, guarded)
    run = _Run(Objective(fun, x.size), penalty, as_choice(engine, "engine", ENGINES))
    job = Job(x, settings, min(budget, MOST_EVALS), trace)
    return run.solve(job, [0.0] if count == 1 and penalty is None else schedule)


def _as_steps(step: Any, n: int) -> Vector:
    steps = as_floats(step, "step")
    if steps.shape not in ((), (1,), (n,)):
        raise ValueError(
            f"step must be one number or one for each of the {n} variables, not of "
            f"shape {steps.shape}"
        )
    if not all(0 < abs(length) < math.inf for length in steps.ravel().tolist()):
        raise ValueError(f"step must be finite and not zero, not {step!r}")
    return steps.repeat(n // steps.size)


def _schedule(stages: int, power: float) -> Iterator[float]:
    if power * math.log(stages) >= math.log(sys.float_info.max):
        raise ValueError(f"power is too large: R = -{stages}**{power:g} overflows")
    return (-(float(stage) ** power) for stage in range(1, stages + 1))


class _Run:
    """The stages of one call, on one engine."""

    def __init__(
        self, objective: Objective, penalty: Penalty | None, engine: str
    ) -> None:
        self._objective = objective
        self._penalty = penalty
        self._in_fortran = engine == "fortran"
        if self._in_fortran:
            load_extension("rotax")
        self._stages: list[Stage] = []
        self._outcomes: list[Outcome] = []

    def solve(self, first: Job, schedule: Iterable[float]) -> RotaxResult:
        job = first
        try:
            for r in schedule:
                outcome = self._stage(r, job)
                if outcome.error is not None:
                    raise outcome.error
                if (
                    outcome.stop.status is not Status.CONVERGED
                    or outcome.f == -math.inf
                ):
                    break
                left = job.max_evals - outcome.nfev
                job = Job(outcome.x, job.settings, left, job.trace)
        except BaseException as error:
            attach_result(error, self._result(first, interrupted=True))
            raise
        return self._result(first, interrupted=False)

    def _stage(self, r: float, job: Job) -> Outcome:
        began = time.perf_counter()
        end = self._search(r, job)
        seconds = time.perf_counter() - began
        self._outcomes.append(end)
        self._stages.append(
            Stage(r, end.x, end.f, end.nit, end.bases, end.nfev, end.stop, seconds)
        )
        if job.trace is not None:
            _record(job.trace, end)
        return end

    def _search(self, r: float, job: Job) -> Outcome:
        native = self._objective.native
        needs_python = self._penalty is not None or job.trace is not None
        if self._in_fortran and not needs_python and native:
            native.begin_at(job.x0, r)
            if native.address():
                return run_native(native, r, self._objective.room, job)
        evaluate = self._objective.at(r)
        if self._penalty is not None:
            evaluate = self._penalty.added_to(evaluate, r)
        return (run_fortran if self._in_fortran else run_python)(evaluate, job)

    def _result(self, job: Job, interrupted: bool) -> RotaxResult:
        x, fun, nfev, nit = job.x0, math.nan, 0, 0
        for stage in self._stages:
            nfev, nit = nfev + stage.nfev, nit + stage.nit
            if stage.nit or not math.isnan(stage.fun):  # it got as far as a value
                x, fun = stage.x, stage.fun
        parts = None if self._penalty is None else self._penalty.parts_at(x)
        if parts is not None:
            x, fun = parts.x, parts.f
        status, message = Status.INTERRUPTED, ""
        if not interrupted:
            first, last = self._outcomes[0], self._outcomes[-1]
            r = self._stages[-1].r
            status, message = verdict(last, first.first_f, r, parts, job.settings)
        return RotaxResult(
            x=x.copy(),
            fun=fun,
            status=status,
            message=message,
            nfev=nfev,
            nit=nit,
            maxcv=None if parts is None else parts.violation,
            methods=("rotax",),
            x0=job.x0.copy(),
            stages=tuple(self._stages),
        )


def _record(trace: Trace, end: Outcome) -> None:
    counts = {"nfev": end.nfev, "nit": end.nit, "bases": end.bases}
    trace.record("stage", x=end.x, fun=end.f, stop=end.stop.name, **counts)
