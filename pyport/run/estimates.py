"""A plan's `Estimate`, which takes the place of the best point in the result."""

from typing import Any

import numpy as np

from pyport.methods.protocol import Box, Estimate, Sample
from pyport.methods.stochastic.constants import Budget
from pyport.run.problem import Problem

_SURE = 2.0  # a target is reached if the mean is so many standard errors below it


def require_few_variables(box: Box) -> None:
    if (n := np.count_nonzero(box.lower < box.upper)) > Budget.MOST_VARIABLES:
        raise ValueError(
            f"method 'stochastic' takes at most {Budget.MOST_VARIABLES} variables, not "
            f"{n}; fix the simulation's seed, and use method='auto'"
        )


def estimated_fields(estimate: Estimate, problem: Problem) -> dict[str, Any]:
    """Return what the result says about it."""
    point, error, noise = estimate
    x = problem.x0.copy()
    x[problem.box.lower < problem.box.upper] = point.x
    fields = {"x": x, "fun": point.f, "fun_error": error, "noise": noise or None}
    if isinstance(point.value, Sample):
        fields["maxcv"] = point.value.violation
    elif isinstance(point.value, np.ndarray):
        fields |= {"fun": point.value.copy(), "cost": point.f / 2}
        if loss := problem.loss:
            fields["fun"] = plain = loss.plain(point.value)
            fields["fun_error"] = None if error is None else error / loss.slopes(plain)
    return fields


def reaches(estimate: Estimate, target: float) -> bool:
    """Whether the mean of f, or the cost of the mean residuals, is surely that low."""
    point, error, _ = estimate
    if error is None:
        return False
    if isinstance(point.value, np.ndarray):
        return bool(np.sum((abs(point.value) + _SURE * error) ** 2) / 2 <= target)
    return bool(point.f + _SURE * error <= target)
