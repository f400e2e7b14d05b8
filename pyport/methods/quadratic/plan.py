"""When to descend on the model, when to start afresh, and when to hand over."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyport.methods.kinks import settle_on_kinks
from pyport.methods.plans import simplex_plan
from pyport.methods.protocol import Box, Handover, Search, Status, Steps, Task
from pyport.methods.quadratic.descent import Descent, Ending
from pyport.methods.quadratic.goal import Goal
from pyport.methods.quadratic.gradients import by_gradients, followed
from pyport.methods.quadratic.stencil import Stencil, stencil
from pyport.methods.scale import guess_scales
from pyport.methods.texture import Texture, generic_direction

MOST_VARIABLES = 60  # a step costs n³, which is milliseconds from here on
VERDICTS = {
    Texture.SHARP: Status.CONVERGED,
    Texture.FLAT: Status.CONVERGED,
    Texture.NOISY: Status.NOISE_FLOOR,
}

_FIRST_STEP = 0.6  # of each variable's size
_SLACK = 100  # a descent that moves less than this many tolerances has gained nothing
_LUCK = 5  # nor has one that falls by less than this many times the noise
_RUNAWAY = 1e14  # first steps; this far out, a valley can be too thin to follow
_NUDGE, _JOLT = 1e-8, 1e-6  # relative changes of x, and of f in such a valley
_OUTGROWN = 100  # a variable or value that has shrunk this much needs new scales


def quadratic(task: Task[float]) -> Search:
    """Minimise within the box."""
    is_large = task.x0.size > MOST_VARIABLES
    if is_large or task.has_derivative:
        return (yield from by_gradients(task, is_large=is_large))
    yield Handover("quadratic-model")
    while True:
        ending = yield from descend(Goal(), task)
        if ending.texture in VERDICTS:
            return VERDICTS[ending.texture]
        task = replace(
            task, x0=ending.best.x, value=ending.best.answer, scale=ending.sizes
        )
        if ending.texture is Texture.ENDLESS:
            return Status.UNBOUNDED
        if ending.texture is Texture.JAMMED:
            return (yield from simplex_plan(task))
        status, task = yield from followed(settle_on_kinks(task, ending.sizes), task)
        # From afar a smooth minimum can look like a kink.
        sizes = np.maximum(abs(task.x0), 1.0)
        if (ending.sizes <= _OUTGROWN * sizes).all():
            return status
        task = replace(task, scale=np.minimum(ending.sizes, sizes))


def _may_gain(start: Stencil, ending: Ending) -> bool:
    """Whether a fresh stencil could see what this descent could not."""
    if ending.texture is Texture.JAMMED:
        return bool(
            abs(ending.best.values[0]) * _OUTGROWN < abs(start.visits[0].values[0])
        )
    return ending.texture in (Texture.FLAT, Texture.NOISY)


def descend(goal: Goal, task: Task[Any]) -> Steps[Ending]:
    """Descend on the model, and again while a fresh start may find more."""
    box, best = task.box, goal.visit(task.x0, task.value)
    sizes = guess_scales(task.x0, box) if task.scale is None else task.scale
    start = first = yield from stencil(goal.measure, best, _FIRST_STEP * sizes, box)
    ending = yield from Descent(goal, start, task, is_noisy=False).run()
    while _may_gain(start, ending):
        last = ending
        steps = _FIRST_STEP * np.minimum(last.sizes, box.upper - box.lower)
        start = yield from stencil(goal.measure, last.best, steps, box, last.noise)
        is_noisy = last.texture is Texture.NOISY
        ending = yield from Descent(goal, start, task, is_noisy=is_noisy).run()
        moves = abs(ending.best.x - last.best.x) / last.sizes
        gain = goal.merit(last.best) - goal.merit(ending.best)
        luck = _LUCK * max(ending.noise, last.noise)
        if moves.max() <= _SLACK * task.tol or gain <= luck:
            break
    has_run_away = (abs(ending.best.x - task.x0) > _RUNAWAY * first.steps).any()
    has_sunk = ending.best.values[0] < -_RUNAWAY * abs(best.values[0])
    if not (has_run_away and has_sunk):
        return ending
    is_clean = start is first and ending.texture is Texture.SHARP
    if is_clean and not (yield from _is_knife_edge(goal, ending, box)):
        return ending
    return ending._replace(texture=Texture.ENDLESS)


def _is_knife_edge(goal: Goal, ending: Ending, box: Box) -> Steps[bool]:
    """Whether the point lies in a valley too thin for the arithmetic to follow."""
    x, values, _ = ending.best
    nudged = yield from goal.measure(
        box.clip(x + _NUDGE * x * generic_direction(x.size, 1))
    )
    return bool(abs(nudged.values[0] - values[0]) > _JOLT * abs(values[0]))
