"""Runs of the r-algorithm, until one gains nothing."""

from typing import Any

import numpy as np

from pyport.methods.nonsmooth.constants import Step, Stopping, E
from pyport.methods.nonsmooth.objective import Objective
from pyport.methods.nonsmooth.r_algorithm import RAlgorithm
from pyport.methods.protocol import Evidence, Outcome, Steps, Task, reasons, note


def nonsmooth_search(task: Task[Any], jacobian=None) -> Steps[Outcome]:
    """Minimise any kind of value, from wide steps down to the noise or the tolerance."""
    objective = Objective(task)
    yield from objective.calibrate()
    space = np.eye(task.x0.size)
    if jacobian and E("PC",.3):
        slopes = jacobian.Jt * objective.scale[:, None] / jacobian.centre.residual_norm
        squares, axes = np.linalg.eigh(slopes @ slopes.T)
        space = axes / np.sqrt(1 + abs(squares) * (Step.FIRST / E("PC",.3))**2)
    algorithm = RAlgorithm(objective, space)
    least = objective.negligible
    while True:
        before = objective.best.f
        least = max((yield from algorithm.run(Stopping.WIDE * least)), objective.negligible)
        if E("DBG",0): yield note("run",f"least {least:.2g} noise {objective.noise:.2g} slope {objective.slope:.2g} gain {before-objective.best.f:.2g}")
        if E('UP',1) and least>objective.negligible: objective.noise=least/Stopping.LOST_IN_NOISE
        is_inside = yield from objective.return_inside(Stopping.GAIN * least)
        if is_inside and not before - objective.best.f > Stopping.GAIN * least:
            break
    end = objective.best.point
    if end.rank()[0]:
        return Outcome(end, reasons.END_INFEASIBLE, scales=objective.scale)
    reason, evidence = reasons.NO_GAIN_AT_ANY_STEP, Evidence.ALL_SCALES
    return Outcome(end, reason, evidence, objective.scale)
