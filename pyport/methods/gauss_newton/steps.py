"""The trial steps of a round: the one at the radius Δ, and others as places allow."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.trust_region import (
    NO_PLANES,
    Planes,
    Quadratic,
    solve_subproblem,
)
from pyport.methods.gauss_newton.constants import Curvature, Round
from pyport.methods.gauss_newton.geometry import companions
from pyport.methods.gauss_newton.model import Model
from pyport.methods.gauss_newton.state import Point, SearchState
from pyport.methods.protocol import Steps, Vector


class Step(NamedTuple):
    x: Vector  # the trial point
    s: Vector  # the model's best step, in its units
    predicted: float  # the reduction
    radius: float


def step_within(
    radius: float, state: SearchState, model: Model, cost: Quadratic
) -> Step:
    """Return the step that minimises the cost.

    Its point follows a curved valley, by Transtrum and Sethna's (2012) geodesic
    acceleration.
    """
    box, x, units = state.box, model.centre.x, model.basis.units
    room = None if box.is_open else box.around(x, units)
    planes = Planes.of_box(room, np.eye(x.size), radius) if room else NO_PLANES
    solution = solve_subproblem(cost, planes, radius)
    s = solution.step
    correction = solution.solve(model.Jt.dot(model.second_order(s)))
    bent = s - correction if norm(correction) < Curvature.MAX_BEND * norm(s) else s
    # Rounding gives a variable without effect a slope in the model: leave it be.
    trial = x + bent * units * (state.slopes != 0)
    if room:
        trial = box.landing(trial, bent, room)
    return Step(trial, s, 2 * cost.reduction(s), radius)


def best_of_round(
    first: Step, state: SearchState, model: Model, cost: Quadratic
) -> Steps[tuple[Step, Point, list[Point]]]:
    """Return the step to judge by, its point, and the other points, the lowest last.

    That step is the lowest, or the shortest if none has gained.
    """
    batch, level = state.task.batch, model.centre.r_norm
    if batch == 1:
        return first, (yield from state.evaluate(first.x)), []
    is_given = state.task.has_derivative  # then the next Jacobian needs no points
    count = batch if is_given else max(round(Round.STEPS * batch), 2)
    steps = [first, *islice(_other_steps(first, state, model, cost), count - 1)]
    beside = (x for step in steps for x in companions(state, model, step.x))
    trials = chain((step.x for step in steps), () if is_given else beside)
    found = yield from state.evaluate_all(islice(trials, batch))
    ranks = [(min(found[i].r_norm, level), step.radius) for i, step in enumerate(steps)]
    trial = found.pop(chosen := ranks.index(min(ranks)))
    others = [point for point in found if point.r_norm < Round.WILD * level]
    return steps[chosen], trial, sorted(others, key=lambda point: -point.r_norm)


def _other_steps(
    first: Step, state: SearchState, model: Model, cost: Quadratic
) -> Iterator[Step]:
    """Yield longer and shorter steps, the likeliest first."""
    longest = first
    for factor in Round.FACTORS:
        if factor < 1:
            yield step_within(factor * norm(first.s), state, model, cost)
        elif norm(longest.s) > Round.AT_EDGE * longest.radius:
            yield (longest := step_within(factor * first.radius, state, model, cost))
