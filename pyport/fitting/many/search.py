"""Levenberg-Marquardt on many curves at once. Each leaves the batch when it is done."""

import math
from dataclasses import dataclass

import numpy as np

from pyport.fitting.many.constants import Damping, Limit, Slow
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.linearisation import Linearisation, linearise
from pyport.fitting.many.region import Regions
from pyport.fitting.many.signal import compare_with_constant
from pyport.fitting.many.stacked import Indices, Stacked
from pyport.methods.least_squares.constants import Mismatch
from pyport.methods.least_squares.differenced.constants import Step
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Batch(Stacked):
    """The state of the search, for each curve that is still in it."""

    values: Matrix  # the model's values at `params`
    params: Matrix
    rows: Indices  # each curve's index among those that the search began with
    steps: Matrix  # the steps of the next forward differences
    nfev: Vector
    nit: Vector
    decrease: Vector  # of the cost, as the last Gauss-Newton step predicted it
    slow_iterations: Vector

    field_with_points = "values"


def search(
    curves: Curves, starts: Matrix, sizes: Matrix | None = None
) -> tuple[Batch, Linearisation, Batch]:
    """Return the curves that converged, their Jacobians, and the other curves.

    A curve has converged if its Gauss-Newton step is within the tolerance. `sizes`
    holds the parameters' typical values, if the starts do not.
    """
    sizes = starts if sizes is None else sizes
    batch, regions = _first_batch(curves, starts, sizes), Regions.around(sizes)
    ends: list[tuple[Batch, Linearisation]] = []
    unfinished: list[Batch] = []
    is_constant = curves.is_constant
    for iteration in range(1, Limit.ITERATIONS + 1):
        # Constant data soon leave a parameter with no effect, for any step.
        tries = np.where(is_constant[batch.rows] & (iteration > 1), 1, Limit.STEP_SIZES)
        linear, batch.steps, calls = linearise(
            curves, batch.params, batch.values, batch.steps, regions.sizes, tries
        )
        tests = regions.enlarge_linear_sizes(curves, batch.params, batch.values, linear)
        batch.nfev += calls + tests
        batch.nit += 1
        regions.centre_on(batch.params, linear)
        is_held = _is_held(curves, batch.params, linear)
        newton = linear.solve(linear.gradient, Damping.MIN, is_held)
        decrease = (newton * linear.gradient).sum(axis=0)
        is_finite = np.isfinite(decrease + linear.cost)
        tolerance = linear.converged_decrease(curves.model.precision)
        is_done = is_finite & (decrease <= tolerance)
        if (done := np.flatnonzero(is_done)).size or not ends:
            ends.append((batch.take(done), linear.take(done)))
        is_pending = is_finite & ~is_done & (iteration < Limit.ITERATIONS)
        is_slow = is_pending & (decrease > Slow.RATIO * batch.decrease)
        is_slow &= (decrease < Slow.NEAR * linear.cost) | is_constant[batch.rows]
        batch.decrease = decrease
        batch.slow_iterations += is_slow
        is_pending[_without_signal(curves, batch, is_slow)] = False
        pending = np.flatnonzero(is_pending)
        has_moved = _descend(curves, batch, regions, linear, is_held, newton, pending)
        if (left := np.flatnonzero(~(is_done | has_moved))).size or not unfinished:
            unfinished.append(batch.take(left))
        if not (moved := np.flatnonzero(has_moved)).size:
            break
        if moved.size < batch.rows.size:
            curves, batch = curves[moved], batch.take(moved)
            regions = regions.take(moved)
    batches, linears = zip(*ends, strict=True)
    return (
        Batch.joined(batches),
        Linearisation.joined(linears),
        Batch.joined(unfinished),
    )


def _first_batch(curves: Curves, starts: Matrix, sizes: Matrix) -> Batch:
    count, eps = starts.shape[1], curves.model.precision.eps
    return Batch(
        values=curves.model(starts),
        params=starts.copy(),
        rows=np.arange(count),
        # `linearise` corrects these steps if they prove far from optimal.
        steps=math.sqrt(eps) * np.where(sizes, abs(sizes), 1.0),
        nfev=np.ones(count, int),
        nit=np.zeros(count, int),
        decrease=np.full(count, np.inf),
        slow_iterations=np.zeros(count, int),
    )


def _without_signal(curves: Curves, batch: Batch, is_slow: Mask) -> Indices:
    """Return the curves that have been slow for too long, and hold no signal."""
    rows = np.flatnonzero(is_slow & (batch.slow_iterations >= Slow.ITERATIONS))
    if not rows.size:
        return rows
    comparison = compare_with_constant(curves[rows], batch.values[rows])
    allowed = Slow.ITERATIONS + np.floor((comparison.gain / Slow.GAIN) ** 2)
    return rows[comparison.is_as_good & (batch.slow_iterations[rows] >= allowed)]


def _is_held(curves: Curves, params: Matrix, linear: Linearisation) -> Mask:
    """Return which parameters are on a bound that blocks their descent."""
    if not curves.model.is_bounded:
        return np.zeros(params.shape, bool)
    ahead = np.where(linear.gradient > 0, curves.model.lower, curves.model.upper)
    return params == ahead


def _descend(
    curves: Curves,
    batch: Batch,
    regions: Regions,
    linear: Linearisation,
    is_held: Mask,
    newton: Matrix,
    pending: Indices,
) -> Mask:
    """Try steps for the `pending` curves until each has had one accepted.

    Returns which curves moved. The others have used up their trial steps.
    """
    has_moved, radii = np.zeros(batch.rows.size, bool), regions.radius.copy()
    rows, active = np.arange(has_moved.size), regions
    for _ in range(Limit.TRIAL_STEPS):
        if not pending.size:
            break
        if pending.size < rows.size:
            rows, curves = rows[pending], curves[pending]
            linear, active = linear.take(pending), active.take(pending)
            is_held, newton = is_held[:, pending], newton[:, pending]
        params = batch.params[:, rows]
        trial, length = active.trial(curves.model, params, linear, is_held, newton)
        values = curves.model(trial)
        moves, old = trial - params, batch.values[rows]
        quality = _step_quality(curves, linear, moves, old, values)
        is_accepted = active.adapt(*quality, length)
        batch.nfev[rows] += 1
        radii[rows], accepted = active.radius, rows[is_accepted]
        batch.params[:, accepted] = trial[:, is_accepted]
        batch.values[accepted], has_moved[accepted] = values[is_accepted], True
        pending = np.flatnonzero(~is_accepted)
    regions.radius = radii
    return has_moved


def _step_quality(
    curves: Curves, linear: Linearisation, moves: Matrix, old: Matrix, new: Matrix
) -> tuple[Vector, Vector, Vector]:
    """Return the decreases and the mismatches, as `Regions.adapt` takes them.

    An error in the predicted residuals that is small beside ‖r‖ is harmless, so the
    mismatch is then capped at a value that lets the step be accepted.
    """
    steps = moves * linear.column_norms
    change = (steps * linear.times_gram(steps)).sum(axis=0)  # ‖J·s‖²
    predicted = -2 * (steps * linear.gradient).sum(axis=0) - change
    # The rounding error of the cost is added to both decreases, so that the ratio tends
    # to 1 when they are too small to measure.
    rounding = 2 * linear.rounding * np.sqrt(linear.cost)
    decrease = linear.cost - sums_of_squares(curves.residuals(new))
    actual = (decrease + rounding) / linear.cost
    predicted = np.where(predicted > 0, predicted + rounding, np.nan) / linear.cost
    squared_error = sums_of_squares(curves.change(old, new) - linear.change(moves))
    is_harmless = squared_error < Step.HARMLESS_ERROR**2 * linear.cost
    cap = np.where(is_harmless, Mismatch.FAIR, np.inf)
    return actual, predicted, np.minimum(np.sqrt(squared_error / change), cap)
