"""The trial steps of a round: one at the radius Δ, and more if the batch has room."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

from pyport.methods.common.algebra import norm
from pyport.methods.common.trust_region import Quadratic
from pyport.methods.least_squares.interpolated.constants import Round
from pyport.methods.least_squares.interpolated.geometry import points_beside
from pyport.methods.least_squares.interpolated.model import Model
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.least_squares.second_order import geodesic_correction
from pyport.methods.protocol import Point, Steps, Vector


class Step(NamedTuple):
    x: Vector  # the trial point
    s: Vector  # the model's best step, in its units
    predicted: float  # the relative decrease
    radius: float


def step_within(
    radius: float, state: SearchState, model: Model, cost: Quadratic
) -> Step:
    """Return the step that minimises the cost, corrected to follow a curved valley."""
    solution = state.region.solve(cost, radius)
    s = solution.step
    correction = geodesic_correction(solution, model.Jt.dot(model.second_order(s)))
    curved = s if correction is None else s - correction
    # Rounding gives a variable without effect a slope in the model. It is not moved.
    x = state.region.reached_by(curved * (state.slopes != 0))
    return Step(x, s, 2 * cost.reduction(s), radius)


def best_of_round(
    first: Step, state: SearchState, model: Model, cost: Quadratic
) -> Steps[tuple[Step, Point, list[Point]]]:
    """Evaluate a round, and return the chosen step, its point and the other points.

    The chosen step has the lowest cost, or the smallest radius if none gives a
    decrease. The other points are sorted with the lowest last.
    """
    batch = state.task.batch
    r_norm = model.centre.residual_norm
    if batch == 1:
        return first, (yield from state.evaluate(first.x)), []
    is_given = state.task.has_derivative  # then the next Jacobian needs no points
    count = batch if is_given else max(round(Round.STEPS * batch), 2)
    steps = [first, *islice(_other_steps(first, state, model, cost), count - 1)]
    beside = (x for step in steps for x in points_beside(state, model, step.x))
    trials = chain((step.x for step in steps), () if is_given else beside)
    found = yield from state.evaluate_all(islice(trials, batch))
    ranks = [
        (min(found[i].residual_norm, r_norm), step.radius)
        for i, step in enumerate(steps)
    ]
    chosen = ranks.index(min(ranks))
    trial = found.pop(chosen)
    others = [point for point in found if point.residual_norm < Round.TOO_HIGH * r_norm]
    return steps[chosen], trial, sorted(others, key=lambda point: -point.residual_norm)


def _other_steps(
    first: Step, state: SearchState, model: Model, cost: Quadratic
) -> Iterator[Step]:
    """Yield longer and shorter steps, the likeliest first."""
    longest = first
    for factor in Round.FACTORS:
        if factor < 1:
            yield step_within(factor * norm(first.s), state, model, cost)
        elif norm(longest.s) > Round.AT_EDGE * longest.radius:
            longest = step_within(factor * first.radius, state, model, cost)
            yield longest
