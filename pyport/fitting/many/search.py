"""Levenberg-Marquardt on many curves at once. Each leaves the batch when it is done.

The damping is Marquardt's (1963), on Moré's (1978) scales: the steepest slopes so far.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyport.fitting.many.constants import Damping, Patience
from pyport.fitting.many.curves import Curves, squares
from pyport.fitting.many.linearisation import Indices, Linearisation, linearise
from pyport.methods.common.algebra import EPS
from pyport.methods.levenberg_marquardt.constants import Miss, Radius, Ratio
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Batch:
    """Where the search stands, for each of its curves."""

    values: Matrix  # of the model
    params: Matrix
    rows: Indices  # in the block
    steps: Matrix  # for the differences
    sizes: Matrix  # the largest that each parameter has been
    steepest: Matrix  # of its recent slopes
    damping: Vector
    nfev: Vector
    nit: Vector

    def take(self, rows: Indices) -> "Batch":
        values, *small = vars(self).values()
        return Batch(values[rows], *(each.take(rows, -1) for each in small))


class Ends(NamedTuple):
    """The curves whose Gauss-Newton step has come within the tolerance."""

    rows: Indices
    params: Matrix
    values: Matrix
    linear: Linearisation
    nfev: Vector
    nit: Vector


def search(curves: Curves, starts: Matrix) -> Ends:
    """Minimise each curve's sum of squares, and return those that came to rest."""
    batch, parts = _first_batch(curves, starts), []
    for _ in range(Patience.JACOBIANS):
        batch.sizes = np.maximum(batch.sizes, abs(batch.params))
        linear, batch.steps, calls = linearise(
            curves, batch.params, batch.values, batch.steps, batch.sizes
        )
        batch.nfev += calls
        batch.nit += 1
        batch.steepest = np.maximum(Radius.FADE * batch.steepest, linear.slopes)
        is_held = _is_held(curves, batch.params, linear)
        newton = linear.solve(linear.gradient, Damping.LEAST, is_held)
        gain = (newton * linear.gradient).sum(axis=0)
        is_sound = np.isfinite(gain + linear.cost)
        is_done = is_sound & (gain <= linear.negligible_gain())
        if (done := np.flatnonzero(is_done)).size or not parts:
            parts.append((batch.take(done), linear.take(done)))
        has_moved = _descend(curves, batch, linear, is_held, is_sound & ~is_done)
        if not has_moved.any():
            break
        if not has_moved.all():
            going = np.flatnonzero(has_moved)
            curves, batch = curves[going], batch.take(going)
    return _joined(parts)


def _first_batch(curves: Curves, starts: Matrix) -> Batch:
    count, sizes = starts.shape[1], abs(starts)
    return Batch(
        values=curves.model(starts),
        params=starts.copy(),
        rows=np.arange(count),
        steps=math.sqrt(EPS) * np.where(sizes, sizes, 1.0),  # `linearise` mends a guess
        sizes=sizes,
        steepest=np.zeros_like(starts),
        damping=np.full(count, Damping.FIRST),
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
    curves: Curves, batch: Batch, linear: Linearisation, is_held: Mask, is_due: Mask
) -> Mask:
    """Move each curve that is due by one good step, and return those that found one."""
    has_moved = np.zeros(is_due.size, bool)
    rows, left = np.arange(is_due.size), np.flatnonzero(is_due)
    for _ in range(Patience.TRIALS):
        if not left.size:
            break
        if left.size < rows.size:
            rows, curves, linear = rows[left], curves[left], linear.take(left)
            is_held = is_held[:, left]
        params, damping = batch.params[:, rows], batch.damping[rows]
        stiffness = np.where(linear.slopes, batch.steepest[:, rows] / linear.slopes, 1)
        trial = _trial(curves, params, linear, damping * stiffness**2, is_held)
        values = curves.model(trial)
        ratio = _judge(curves, linear, trial - params, batch.values[rows], values)
        batch.nfev[rows] += 1
        batch.damping[rows] = _adapted(damping, ratio)
        is_good = ratio > Ratio.LEAST
        good = rows[is_good]
        batch.params[:, good], batch.values[good] = trial[:, is_good], values[is_good]
        has_moved[good] = True
        left = np.flatnonzero(~is_good)
    return has_moved


def _trial(
    curves: Curves,
    params: Matrix,
    linear: Linearisation,
    damping: Matrix,
    is_held: Mask,
) -> Matrix:
    """Return the end of the damped step: finite, and inside the bounds."""
    slopes = np.where(linear.slopes, linear.slopes, np.inf)
    trial = params - linear.solve(linear.gradient, damping, is_held) / slopes
    inside = curves.model.clip(trial)
    if curves.model.is_bounded and (is_cut := inside != trial).any():
        # The others must make up for those that a bound has stopped.
        forced = np.where(is_cut, (inside - params) * linear.slopes, 0.0)
        pulls = linear.gradient + linear.times_gram(forced)
        rest = params - linear.solve(pulls, damping, is_held | is_cut) / slopes
        trial = np.where(is_cut, inside, curves.model.clip(rest))
    return np.where(np.isfinite(trial), trial, params)


def _judge(
    curves: Curves, linear: Linearisation, moves: Matrix, old: Matrix, new: Matrix
) -> Vector:
    """Return each step's gain over the predicted one, or NaN if it went wild.

    It must predict the residuals, and not only lower them: one that jumps a pole or
    throws a peak away can gain by luck.
    """
    steps = moves * linear.slopes
    length = (steps * linear.times_gram(steps)).sum(axis=0)  # of the change, squared
    predicted = -2 * (steps * linear.gradient).sum(axis=0) - length
    blur = 2 * linear.rounding * np.sqrt(linear.cost)  # a gain that rounding can hide
    gain = linear.cost - squares(curves.residuals(new))
    ratio = np.where(predicted > 0, (gain + blur) / (predicted + blur), np.nan)
    harmless = Miss.HARMLESS**2 * linear.cost
    if (np.maximum(length, gain) > harmless).any():
        miss = squares(curves.whiten(new - old) - linear.change(moves))
        ratio[miss > np.maximum(Miss.WILD**2 * length, harmless)] = np.nan
    return ratio


def _adapted(damping: Vector, ratio: Vector) -> Vector:
    factor = np.where(ratio > Ratio.GOOD, 1 / Damping.FACTOR, 1.0)
    factor[abs(ratio - 1) < Ratio.EXACT] = 1 / Damping.FACTOR**2
    raised = np.maximum(Damping.FACTOR * damping, Damping.AFTER_FAILURE)
    kept = np.maximum(factor * damping, Damping.LEAST)
    return np.where(ratio > Ratio.POOR, kept, raised)


def _joined(parts: list[tuple[Batch, Linearisation]]) -> Ends:
    batches, linears = zip(*parts, strict=True)

    def join(name: str, axis: int = -1) -> Matrix:
        return np.concatenate([getattr(each, name) for each in batches], axis)

    linear = Linearisation.joined(linears)
    return Ends(
        join("rows"),
        join("params"),
        join("values", 0),
        linear,
        join("nfev"),
        join("nit"),
    )
