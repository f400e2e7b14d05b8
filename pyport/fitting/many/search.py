"""Levenberg-Marquardt on many curves at once. Each leaves the batch when it is done."""

import math
from dataclasses import dataclass

import numpy as np

from pyport.fitting.many.constants import Damping, Limit
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.linearisation import Linearisation, linearise
from pyport.fitting.many.region import Regions
from pyport.fitting.many.stacked import Indices, Stacked
from pyport.methods.common.algebra import EPS
from pyport.methods.least_squares.constants import Mismatch
from pyport.methods.least_squares.differenced.constants import Step
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Batch(Stacked):
    """Where the search stands, for each of its curves."""

    values: Matrix  # of the model
    params: Matrix
    rows: Indices  # among those that the search began with
    steps: Matrix  # for the differences
    nfev: Vector
    nit: Vector

    field_with_points = "values"


def search(curves: Curves, starts: Matrix) -> tuple[Batch, Linearisation]:
    """Return the curves whose Gauss-Newton step came within the tolerance."""
    batch, regions = _first_batch(curves, starts), Regions.about(starts)
    ends: list[tuple[Batch, Linearisation]] = []
    for _ in range(Limit.ITERATIONS):
        linear, batch.steps, calls = linearise(
            curves, batch.params, batch.values, batch.steps, regions.sizes
        )
        batch.nfev += calls + regions.stretch(
            curves, batch.params, batch.values, linear
        )
        batch.nit += 1
        regions.centre_on(batch.params, linear)
        is_held = _is_held(curves, batch.params, linear)
        newton = linear.solve(linear.gradient, Damping.MIN, is_held)
        gain = (newton * linear.gradient).sum(axis=0)
        is_sound = np.isfinite(gain + linear.cost)
        is_done = is_sound & (gain <= linear.converged_decrease())
        if (done := np.flatnonzero(is_done)).size or not ends:
            ends.append((batch.take(done), linear.take(done)))
        due = np.flatnonzero(is_sound & ~is_done)
        going = _descend(curves, batch, regions, linear, is_held, newton, due)
        if not going.size:
            break
        if going.size < batch.rows.size:
            curves, batch = curves[going], batch.take(going)
            regions = regions.take(going)
    batches, linears = zip(*ends, strict=True)
    return Batch.joined(batches), Linearisation.joined(linears)


def _first_batch(curves: Curves, starts: Matrix) -> Batch:
    count = starts.shape[1]
    return Batch(
        values=curves.model(starts),
        params=starts.copy(),
        rows=np.arange(count),
        # `linearise` mends a poor guess.
        steps=math.sqrt(EPS) * np.where(starts, abs(starts), 1.0),
        nfev=np.ones(count, int),
        nit=np.zeros(count, int),
    )


def _is_held(curves: Curves, params: Matrix, linear: Linearisation) -> Mask:
    """Return the parameters that press against a bound."""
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
    left: Indices,
) -> Indices:
    """Move each of the curves `left` by one good step, and return those that moved."""
    has_moved, radii = np.zeros(batch.rows.size, bool), regions.radius.copy()
    rows, here = np.arange(has_moved.size), regions
    for _ in range(Limit.TRIAL_STEPS):
        if not left.size:
            break
        if left.size < rows.size:
            rows, curves, linear = rows[left], curves[left], linear.take(left)
            here, is_held, newton = here.take(left), is_held[:, left], newton[:, left]
        params = batch.params[:, rows]
        trial, length = here.trial(curves.model, params, linear, is_held, newton)
        values = curves.model(trial)
        verdict = _judge(curves, linear, trial - params, batch.values[rows], values)
        is_taken = here.adapt(*verdict, length)
        batch.nfev[rows] += 1
        radii[rows], taken = here.radius, rows[is_taken]
        batch.params[:, taken] = trial[:, is_taken]
        batch.values[taken], has_moved[taken] = values[is_taken], True
        left = np.flatnonzero(~is_taken)
    regions.radius = radii
    return np.flatnonzero(has_moved)


def _judge(
    curves: Curves, linear: Linearisation, moves: Matrix, old: Matrix, new: Matrix
) -> tuple[Vector, Vector]:
    """Return each step's gain and the miss of its residuals, over their predictions."""
    steps = moves * linear.column_norms
    change = (steps * linear.times_gram(steps)).sum(axis=0)  # squared, as the miss is
    predicted = -2 * (steps * linear.gradient).sum(axis=0) - change
    blur = 2 * linear.rounding * np.sqrt(linear.cost)  # a gain that rounding can hide
    gain = linear.cost - sums_of_squares(curves.residuals(new))
    ratio = np.where(predicted > 0, (gain + blur) / (predicted + blur), np.nan)
    miss = sums_of_squares(curves.change(old, new) - linear.change(moves))
    most = np.where(miss < Step.HARMLESS_ERROR**2 * linear.cost, Mismatch.FAIR, np.inf)
    return ratio, np.minimum(np.sqrt(miss / change), most)
