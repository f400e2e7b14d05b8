"""The Jacobians of many curves, by forward differences, and their normal equations."""

from dataclasses import dataclass

import numpy as np

from pyport.fitting.many.constants import Difference, Patience, Tolerance
from pyport.fitting.many.curves import Curves, squares
from pyport.fitting.many.stacked import Stacked
from pyport.methods.common.algebra import EPS
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Linearisation(Stacked):
    """Each column of J is scaled to length 1, so no scale of the problem remains."""

    differences: Matrix  # parameter, curve, point
    offsets: Matrix  # the moves that caused them
    slopes: Matrix  # the lengths of the columns
    gram: Matrix  # JᵀJ
    gradient: Matrix  # Jᵀr
    cost: Vector  # |r|²
    variance: Vector  # of one residual, or less
    rounding: Vector  # the length of the rounding error in r

    of_points = "differences"

    def change(self, moves: Matrix) -> Matrix:
        """Return the change in r that the moves should cause."""
        shares = (moves / self.offsets).T.copy()[:, None]
        return (shares @ self.differences.swapaxes(0, 1))[:, 0]

    def solve(self, pulls: Matrix, damping: Matrix | float, is_held: Mask) -> Matrix:
        """Return s with (JᵀJ + damping)·s = pulls, but 0 where it is held."""
        gram = self.gram
        if is_held.any():
            gram, pulls = gram * ~(is_held | is_held[:, None]), pulls * ~is_held
        system = np.concatenate([gram, pulls[:, None]], axis=1)
        axes = np.arange(len(pulls))
        system[axes, axes] = 1 + damping
        return _eliminate(system)[:, 0]

    def inverse(self) -> Matrix:
        identity = np.broadcast_to(np.eye(len(self.gram))[..., None], self.gram.shape)
        return _eliminate(np.concatenate([self.gram, identity], axis=1))

    def times_gram(self, steps: Matrix) -> Matrix:
        return (self.gram * steps).sum(axis=1)

    def negligible_gain(self) -> Vector:
        """Return the fall in cost of a step that is within the tolerance."""
        of_scatter = Tolerance.STEP**2 * self.variance
        return np.maximum(of_scatter, (Tolerance.ROUNDINGS * self.rounding) ** 2)


def linearise(
    curves: Curves,
    params: Matrix,
    values: Matrix,
    steps: Matrix,
    sizes: Matrix,
    tries: int = Patience.STEP_SIZES,
) -> tuple[Linearisation, Matrix, Vector]:
    """Return the Jacobians, the difference steps for next time, and the calls spent.

    A parameter's size is the largest that it has been.
    """
    linear = _difference(curves, params, values, steps)
    better = _best_steps(linear, params, steps, sizes)
    calls = np.full(len(values), len(params))
    is_off = (better > Difference.SLACK * steps) | (steps > Difference.SLACK * better)
    if tries > 1 and (rows := np.flatnonzero(is_off.any(axis=0))).size:
        where = params[:, rows], values[rows], better[:, rows], sizes[:, rows]
        again, better[:, rows], more = linearise(curves[rows], *where, tries - 1)
        linear.put(rows, again)
        calls[rows] += more
    return linear, np.where(linear.slopes > 0, better, steps), calls


def _difference(
    curves: Curves, params: Matrix, values: Matrix, steps: Matrix
) -> Linearisation:
    n = len(params)
    ahead = curves.model.beside(params, np.copysign(steps, params))
    stack = np.empty((n + 1, *values.shape))
    stack[n] = curves.residuals(values)
    for axis in range(n):
        neighbour = params.copy()
        neighbour[axis] = ahead[axis]
        if curves.is_linear:  # as `Curves.change`, with less to allocate and repeat
            np.subtract(curves.model(neighbour), values, out=stack[axis])
            stack[axis] = curves.whiten(stack[axis])
        else:
            stack[axis] = curves.residuals(curves.model(neighbour)) - stack[n]
    products = (stack.swapaxes(0, 1)[:, :n] @ stack.transpose(1, 2, 0)).T.copy()
    lengths, offsets = np.sqrt(products[range(n), range(n)]), ahead - params
    scales = np.where(lengths > 0, np.sign(offsets) / lengths, 0.0)
    products *= scales
    slopes = lengths / abs(offsets)
    rounding = EPS * (curves.heights(values) + (abs(params) * slopes).max(axis=0))
    cost, loss = squares(stack[n]), curves.criterion.robust
    # Outliers can make up nearly all of the cost.
    variance = np.minimum(cost / (curves.points - n), loss.scale**2 if loss else np.inf)
    gram, gradient = products[:n] * scales[:, None], products[n]
    return Linearisation(
        stack[:n], offsets, slopes, gram, gradient, cost, variance, rounding
    )


def _best_steps(
    linear: Linearisation, params: Matrix, steps: Matrix, sizes: Matrix
) -> Matrix:
    """Return those at which rounding and curvature do equal harm.

    The model is taken to bend over a parameter's size, or over the move that changes
    the curve as much as the typical parameter does, if that is less.
    """
    effects = np.maximum(sizes, abs(params)) * linear.slopes
    # The median, since a parameter that is mostly offset has a huge effect.
    level = np.maximum(np.sort(effects, axis=0)[len(params) // 2], linear.rounding)
    effects = effects.clip(Difference.LEAST_UNIT * level, level)
    best = np.sqrt(linear.rounding) * np.sqrt(effects) / linear.slopes
    best = np.where(linear.slopes == 0, Difference.GROWTH * steps, best)
    best = np.where((best > 0) & (best < np.inf), best, steps)
    return np.maximum(best, 4 * EPS * abs(params))


def _eliminate(system: Matrix) -> Matrix:
    """Solve [A | B] in place by Gauss-Jordan, which a definite A allows unpivoted.

    Unlike LAPACK it costs nothing per curve, and a singular one spoils only itself.
    """
    for i in range(len(system)):
        pivot_row = system[i, i + 1 :] / system[i, i]
        system[:, i + 1 :] -= system[:, i, None] * pivot_row
        system[i, i + 1 :] = pivot_row
    return system[:, len(system) :]
