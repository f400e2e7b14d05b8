"""Building a `Result` from the state of a run, whether or not that has ended."""

import math
from copy import copy
from typing import Any

import numpy as np

from pyport.methods.protocol import Reason, Remarks, Status, Vector
from pyport.run.gate import Gate
from pyport.run.problem import Problem
from pyport.run.result import Result, explain
from pyport.run.rounds import Round
from pyport.run.watchers import Recorder

_FAR = 1e10  # times its start, or 1


def snapshot(
    problem: Problem,
    gate: Gate,
    open_round: Round | None,
    recorder: Recorder | None,
    *,
    reason: Reason,
    nfev: int,
    other_timeouts: int,
) -> Result:
    """Return the result so far, and leave the run as it is.

    The finished evaluations of `open_round` have been paid for, so they count, although
    the gate has not seen them yet. `other_timeouts` are those of calls that never pass
    the gate.
    """
    if open_round and open_round.evaluations:
        recorder = copy(recorder)
        gate = gate.detached_copy([recorder] if recorder else [])
        with np.errstate(all="ignore"):
            for x, evaluation in open_round.finished:
                gate.note(x, evaluation)
    best, remarks, constraint = gate.best, gate.remarks, ""
    fields: dict[str, Any] = {"x": problem.x0.copy(), "fun": math.nan}
    if best:
        with np.errstate(all="ignore"):
            fields = best.fields()
        if remarks.slopeless is not None:
            constraint = problem.name_constraint(remarks.slopeless, best.evaluation)
    runaways = _runaways(problem, fields["x"], reason, remarks)
    feasible = best is None or best.feasible
    timeouts = gate.timeouts + other_timeouts
    return Result(
        **fields,
        status=reason.status,
        message=explain(
            reason, remarks.is_at_wall, constraint, feasible, timeouts, runaways
        ),
        timeouts=timeouts,
        noise=remarks.noise or None,
        nfev=nfev,
        nit=gate.nit,
        njev=gate.derivatives.count,
        methods=tuple(gate.methods),
        hess_inv=gate.hess_inv,
        history=recorder.history() if recorder else None,
    )


def _runaways(
    problem: Problem, x: Vector, reason: Reason, remarks: Remarks
) -> list[str]:
    """Name those that the checks have found, or else those that have gone very far."""
    free = np.flatnonzero(problem.box.lower < problem.box.upper)
    found = free[list(remarks.runaways)]
    if reason.status is Status.UNBOUNDED and not found.size:
        found = np.flatnonzero(abs(x) / _FAR > np.maximum(abs(problem.x0), 1.0))
    return [f"x[{i}]" for i in found]
