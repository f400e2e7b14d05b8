"""Building a `Result` from the state of a run, whether or not that has ended."""

import math
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.protocol import (
    MinimaFound,
    Minimum,
    Reason,
    Remarks,
    Sample,
    Status,
    Vector,
)
from pyport.run.estimates import estimated_fields
from pyport.run.gate import Gate
from pyport.run.problem import Problem
from pyport.run.result import Result, explain, lowest_found
from pyport.run.rounds import Round
from pyport.run.watchers import Recorder

_IN_NOISE = 50  # radii, within which an estimate stands for a minimum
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
    fields["noise"] = remarks.noise or None
    if gate.estimate:
        with np.errstate(all="ignore"):
            fields |= estimated_fields(gate.estimate, problem)
    runaways = _runaways(problem, fields["x"], reason, remarks)
    feasible = best is None or best.feasible
    timeouts = gate.timeouts + other_timeouts
    result = Result(
        **fields,
        status=reason.status,
        message=explain(
            reason, remarks.is_at_wall, constraint, feasible, timeouts, runaways
        ),
        timeouts=timeouts,
        nfev=nfev,
        nit=gate.nit,
        njev=gate.derivatives.count,
        methods=tuple(gate.methods),
        hess_inv=gate.hess_inv,
        history=recorder.history() if recorder else None,
    )
    result._first_objective = gate.first_objective
    if gate.minima is not None:
        _add_minima(result, gate.minima, problem)
    return result


def _add_minima(result: Result, found: MinimaFound, problem: Problem) -> None:
    """List a global search's minima after the best point, which stands for its own."""
    free = problem.box.lower < problem.box.upper
    others, reached = list(found.minima), 0
    f = result.fun if result.cost is None else 2 * result.cost
    # Beside an estimate, the minima have only lucky values and uncertain places.
    radii = 1 if result.fun_error is None else _IN_NOISE
    same = [i for i, each in enumerate(others) if each.contains(result.x[free], radii)]
    if radii == 1 and others and f >= others[0].point.f - others[0].resolution:
        same.append(0)  # it may lie along the lowest one's valley
    if same:
        reached = others.pop(same[0]).reached
    if result.fun_error is not None:
        others = [each for each in others if each.point.f > f]
    if result.status in (Status.CONVERGED, Status.NOISE_FLOOR):
        result.message += lowest_found(reached, found.searches)
    result.minima = [_as_result(each, found.searches, problem) for each in others]
    if math.isfinite(f):
        result.minima.insert(0, replace(result, history=None, minima=None))


def _as_result(minimum: Minimum, searches: int, problem: Problem) -> Result:
    x, point = problem.x0.copy(), minimum.point
    x[problem.box.lower < problem.box.upper] = point.x
    fields: dict[str, Any] = {"fun": point.f}
    if isinstance(point.value, np.ndarray):
        # A robust loss has changed the residuals that the search saw.
        fun = problem.loss.plain(point.value) if problem.loss else point.value.copy()
        fields = {"fun": fun, "cost": point.f / 2}
    elif isinstance(point.value, Sample):
        fields["maxcv"] = point.value.violation
    message = explain(minimum.reason, minimum.remarks.is_at_wall)
    return Result(
        x=x,
        **fields,
        status=minimum.reason.status,
        message=f"{message} {minimum.reached} of {searches} local searches reached it.",
        noise=minimum.remarks.noise or None,
        nfev=0,
        nit=0,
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
