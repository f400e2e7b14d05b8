"""Resuming a plan: along the stored path if it will follow, or else from the best."""

from typing import Any

from pyport.methods.common.compose import Halt, intercept
from pyport.methods.common.rails import Rails
from pyport.methods.protocol import Plan, Search, Task

_FEW_LEFT = 3  # times n + 1: so few are cheaper to make again than a model to rebuild


def retraced(plan: Plan, task: Task[Any]) -> Search:
    def on_miss() -> None:
        is_soon = rails.rows_ahead > _FEW_LEFT * (task.x0.size + 1)
        if is_soon or not rails.has_passed_best:
            raise Halt(None)

    if task.past is not None:
        rails, search = Rails(task.past, task, on_miss), plan(task.as_begun())
        status = yield from intercept(search, rails.evaluate, rails.differentiate)
        if status is not None and rails.has_passed_best:
            return status
    return (yield from plan(task))
