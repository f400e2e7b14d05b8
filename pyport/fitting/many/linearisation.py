"""The Jacobians of many curves, by forward differences, and their normal equations."""

from dataclasses import dataclass

import numpy as np

from pyport.fitting.many.constants import Difference, Precision
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.stacked import Stacked
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Linearisation(Stacked):
    """The Gauss-Newton model of each curve, with J's columns scaled to length 1.

    A step s in these scaled variables changes the parameters by s/column_norms.
    """

    differences: Matrix  # the changes in r, indexed by parameter, curve and point
    steps: Matrix  # the signed difference steps that caused those changes
    column_norms: Matrix  # the norms of the columns of J before scaling
    gram: Matrix  # JᵀJ
    gradient: Matrix  # Jᵀr
    cost: Vector  # |r|²
    variance: Vector  # cost/dof, but at most f_scale² under a robust loss
    rounding: Vector  # the norm of the rounding error in r

    field_with_points = "differences"

    def change(self, moves: Matrix) -> Matrix:
        """Return the predicted change in r, for unscaled moves of the parameters."""
        multiples = (moves / self.steps).T.copy()[:, None]
        return (multiples @ self.differences.swapaxes(0, 1))[:, 0]

    def solve(self, rhs: Matrix, damping: Matrix | float, is_held: Mask) -> Matrix:
        """Solve (JᵀJ + diag(damping))·s = rhs, with s = 0 for the held parameters."""
        gram = self.gram
        if is_held.any():
            gram, rhs = gram * ~(is_held | is_held[:, None]), rhs * ~is_held
        system = np.concatenate([gram, rhs[:, None]], axis=1)
        diagonal = np.arange(len(rhs))
        system[diagonal, diagonal] = 1 + damping
        return _eliminate(system)[:, 0]

    def inverse(self, damping: Matrix | float = 0.0) -> Matrix:
        """Return (JᵀJ + diag(damping))⁻¹ for each curve, in the scaled variables."""
        identity = np.broadcast_to(np.eye(len(self.gram))[..., None], self.gram.shape)
        system = [self.gram + identity * damping, identity]
        return _eliminate(np.concatenate(system, axis=1))

    def times_gram(self, steps: Matrix) -> Matrix:
        return (self.gram * steps).sum(axis=1)

    def converged_decrease(self, precision: Precision) -> Vector:
        """Return the predicted decrease in cost below which a curve has converged."""
        of_scatter = precision.step**2 * self.variance
        return np.maximum(of_scatter, (precision.roundings * self.rounding) ** 2)


def linearise(
    curves: Curves,
    params: Matrix,
    values: Matrix,
    steps: Matrix,
    sizes: Matrix,
    tries: Vector,
) -> tuple[Linearisation, Matrix, Vector]:
    """Return the Jacobians, the next difference steps, and each curve's calls.

    `sizes` holds the largest magnitude that each parameter has had. A curve whose steps
    prove far from optimal is differenced again, up to its number of `tries` in all.
    """
    linear = _difference(curves, params, values, steps)
    precision = curves.model.precision
    better = _best_steps(linear, params, steps, sizes, precision.eps)
    calls = np.full(len(values), len(params))
    is_too_short = better > precision.step_ratio * steps
    is_too_long = steps > precision.step_ratio * better
    is_poor_step = (is_too_short | is_too_long).any(axis=0)
    if (rows := np.flatnonzero(is_poor_step & (tries > 1))).size:
        arguments = params[:, rows], values[rows], better[:, rows], sizes[:, rows]
        again, better[:, rows], more = linearise(
            curves[rows], *arguments, tries[rows] - 1
        )
        linear.put(rows, again)
        calls[rows] += more
    return linear, np.where(linear.column_norms > 0, better, steps), calls


def _difference(
    curves: Curves, params: Matrix, values: Matrix, steps: Matrix
) -> Linearisation:
    """Return the linearisation from one forward difference in each parameter."""
    n = len(params)
    ahead = curves.model.step_within_bounds(params, np.copysign(steps, params))
    stack = np.empty((n + 1, *values.shape))
    stack[n], change_to = curves.residuals(values), curves.change_from(values)
    for axis in range(n):
        neighbour = params.copy()
        neighbour[axis] = ahead[axis]
        if curves.criterion.is_linear:  # `change_to`, inlined to save allocations
            np.subtract(curves.model(neighbour), values, out=stack[axis])
            stack[axis] = curves.whiten(stack[axis])
        else:
            stack[axis] = change_to(curves.model(neighbour))
    # One matrix product gives both JᵀJ and Jᵀr, since r is the last row of the stack.
    products = (stack.swapaxes(0, 1)[:, :n] @ stack.transpose(1, 2, 0)).T.copy()
    lengths, signed_steps = np.sqrt(products[range(n), range(n)]), ahead - params
    scales = np.where(lengths > 0, np.sign(signed_steps) / lengths, 0.0)
    products *= scales
    column_norms = lengths / abs(signed_steps)
    largest_effect = (abs(params) * column_norms).max(axis=0)
    eps = curves.model.precision.eps
    rounding = eps * (curves.weighted_norms(values) + largest_effect)
    cost = sums_of_squares(stack[n])
    loss = curves.criterion.robust
    # Outliers can make up nearly all of the cost, so a robust loss caps the variance.
    dof = curves.point_counts - n
    variance = np.minimum(cost / dof, loss.scale**2 if loss else np.inf)
    gram, gradient = products[:n] * scales[:, None], products[n]
    return Linearisation(
        stack[:n], signed_steps, column_norms, gram, gradient, cost, variance, rounding
    )


def _best_steps(
    linear: Linearisation, params: Matrix, steps: Matrix, sizes: Matrix, eps: float
) -> Matrix:
    """Return the difference steps that balance rounding and truncation errors.

    The step is √(rounding·L/slope), where L is the distance over which the slope is
    assumed to change. L is the parameter's size or, if that is less, the move that
    changes the curve as much as the median parameter does over its own size.
    """
    effects = np.maximum(sizes, abs(params)) * linear.column_norms
    # The median is used because a parameter with a large offset has a huge effect.
    median_effect = np.sort(effects, axis=0)[len(params) // 2]
    median_effect = np.maximum(median_effect, linear.rounding)
    effects = effects.clip(Difference.MIN_RELATIVE_SIZE * median_effect, median_effect)
    best = np.sqrt(linear.rounding) * np.sqrt(effects) / linear.column_norms
    best = np.where(linear.column_norms == 0, Difference.GROWTH * steps, best)
    best = np.where((best > 0) & (best < np.inf), best, steps)
    return np.maximum(best, 4 * eps * abs(params))


def _eliminate(system: Matrix) -> Matrix:
    """Return A⁻¹B for each curve, by Gauss-Jordan elimination of [A | B] in place.

    A is positive definite, so no pivoting is needed. Unlike LAPACK, this has no
    overhead per curve, and a singular A affects only the result of its own curve.
    """
    for i in range(len(system)):
        pivot_row = system[i, i + 1 :] / system[i, i]
        system[:, i + 1 :] -= system[:, i, None] * pivot_row
        system[i, i + 1 :] = pivot_row
    return system[:, len(system) :]
