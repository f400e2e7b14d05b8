"""The sensitivity of a rough model, from secants about one standard error long.

Noise, rounding, tables and kinks spoil a difference over a tiny step, but matter little
over a step that changes χ² by about 1. Such steps along the axes would not do for
correlated parameters, whose errors rest on small differences between the columns of J.
So the directions are made conjugate by the Gram-Schmidt process: each parameter moves
together with the earlier ones, in the way that changes the residuals least. The move is
lengthened until the change that remains stands well above its own error.

A direction in which the residuals are not roughly linear at any length is left out.
Whether χ² rises along it is for `undetermined.py` to find.
"""

import math
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.covariance import Sensitivity, sensitivity_from_root
from pyport.fitting.errors.norm import norm
from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.protocol import Box, Matrix, Point, Steps, Vector

# The ratio of successive lengths. It is irrational, so that they meet the entries of a
# table at unrelated places.
_GROWTH = math.e
_RETREAT = 100  # the factor by which a first move that is too long is shortened
_FIRST_CHANGE = 0.1  # of the first move, in standard errors, if its slope is known
_SHORTEST, _LONGEST = 1e-4, 100  # otherwise; and the longest move; both in sizes
# Limits on the error of a change, relative to the change. A standard error is off by
# less than the square of this ratio. The first limit ends the search. The second admits
# a move that curvature keeps short, and the third a full-length move across a kink.
_GOOD, _FAIR, _KINKED = 0.15, 0.25, 0.7
# In standard errors: the length from which a move is full, and the least that counts.
_FULL_LENGTH, _LEAST_LENGTH = 0.5, 1e-3
# A second difference of this many times the standard error and the noise shows that the
# move has left the range in which the model is linear.
_FAR_FROM_LINEAR = 100


class Secants(NamedTuple):
    """What the secants about a minimum have shown."""

    sensitivity: Sensitivity
    step: Vector  # the Gauss-Newton step
    change: float  # the norm of the largest change of the residuals that was needed
    least_error: float  # of any change; an upper bound on the norm of the noise
    # For each parameter, how far it moved before the residuals changed on both sides.
    # It is 0 if they never did, or did at once.
    distances: Vector


class _Secant(NamedTuple):
    move: Vector  # conjugate to the earlier ones
    change: Vector  # of the residuals; orthogonal to the earlier ones
    error: float  # an estimate of the norm of the error of that change
    length: float  # the norm of the change, in standard errors
    lesser_side: float  # the same for the side of the centre that changes less
    curvature: float  # the norm of half the second difference

    @property
    def relative_error(self) -> float:
        return float(self.error / norm(self.change))

    @property
    def is_full_length(self) -> bool:
        return self.length > _FULL_LENGTH

    def is_better_than(self, shorter: "_Secant | None") -> bool:
        """A short move can seem accurate because it has missed most of the steps."""
        if self.relative_error < _FAIR and not (shorter and shorter.is_full_length):
            return self.length > _LEAST_LENGTH
        limit = shorter.relative_error if shorter else _KINKED
        return self.is_full_length and self.relative_error < limit


def measure_secants(
    centre: Point, box: Box, unit: float, slopes: Vector, sizes: Vector, rounding: float
) -> Steps[Secants]:
    """Measure the sensitivity at a minimum, in about 6 to 20 calls for each parameter.

    Args:
        centre: The minimum.
        box: The bounds.
        unit: The norm of the change of the residuals over one standard error.
        slopes: The norms of the columns of J where they are roughly known, or else 0.
        sizes: The typical sizes of the parameters.
        rounding: The norm of the rounding error of the residuals.
    """
    n, errors = sizes.size, unit / slopes
    first_lengths = np.where(slopes, _FIRST_CHANGE * errors, _SHORTEST * sizes)
    basis = _ConjugateBasis(centre, box, unit, rounding)
    longest = _LONGEST * np.maximum(sizes, np.minimum(errors, _LONGEST * sizes))
    for axis in range(n):
        yield from basis.extend(axis, min(first_lengths[axis], sizes[axis]), longest)
    return basis.secants()


class _ConjugateBasis:
    def __init__(self, centre: Point, box: Box, unit: float, rounding: float) -> None:
        self._centre, self._box, self._unit = centre, box, unit
        self._rounding, n = rounding, centre.x.size
        self._found: list[_Secant] = []
        self._is_resolved = np.zeros(n, dtype=bool)
        # Row i is the move of parameter i, and the change that it causes is a unit
        # vector. For a parameter that is left out, they are the longest move that had
        # little effect, and 0.
        self._moves = np.zeros((n, n))
        self._changes = np.zeros((n, centre.residuals.size))
        self._remainders = self._changes.copy()  # what those last moves did change
        self._relative_errors, self._distances = np.zeros((2, n))

    def extend(self, axis: int, length: float, longest: Vector) -> Steps[None]:
        """Find the move of one more parameter, starting with this length."""
        best: _Secant | None = None
        last: _Secant | None = None
        move = length * np.eye(longest.size)[axis]
        move = self._moves[axis] = move * _share_that_fits(_GROWTH * move, self._box)
        least_error = math.inf
        while (abs(move) <= longest).all() and _share_that_fits(move, self._box) == 1:
            if not (secant := (yield from self._secant(move, last))):
                break
            if not last and self._is_too_long(axis, secant):
                move = move / _RETREAT
                continue
            self._note_effect(axis, secant, last)
            if secant.is_better_than(best):
                best = secant
            is_improving = last and _GOOD < secant.relative_error < last.relative_error
            if best and secant.is_full_length and not is_improving:
                break
            least_error = min(least_error, secant.error)
            if secant.curvature > _FAR_FROM_LINEAR * max(self._unit, least_error):
                break
            move, last = _GROWTH * secant.move, secant
        if best:
            self._add(axis, best)

    def _secant(self, move: Vector, last: _Secant | None) -> Steps[_Secant | None]:
        """Try a move, and take from it what the earlier ones explain."""
        first, second = yield from differences_along(self._centre, move, self._box)
        if not np.isfinite(second).all():
            return None
        curvature, shares = norm(second), self._changes @ first
        first = first - shares @ self._changes
        second = second - self._changes @ second @ self._changes
        # The steps of a table can leave no second difference by chance, so the change
        # must also be in proportion to that of the last, shorter move.
        mismatch = norm(first - _GROWTH * last.change) / 2 if last else math.inf
        error = max(norm(second), mismatch, self._least_error, self._rounding)
        return _Secant(
            move - shares @ self._moves,
            first,
            error + norm(shares * self._relative_errors),
            norm(first) / self._unit,
            min(norm(first + second), norm(first - second)) / self._unit,
            curvature,
        )

    def _is_too_long(self, axis: int, first: _Secant) -> bool:
        """A first move can be so if its parameter is mostly an offset."""
        x = self._centre.x[axis]
        has_room = x and first.move[axis] > _RETREAT**2 * math.ulp(x)
        is_bent = first.curvature > _GROWTH * max(self._unit, self._least_error)
        return bool(is_bent and has_room)

    def _note_effect(self, axis: int, secant: _Secant, last: _Secant | None) -> None:
        """Keep track of how far the parameter can move with little effect."""
        if last and last.lesser_side < 1 / _GROWTH <= secant.lesser_side:
            self._distances[axis] = math.sqrt(_GROWTH) * last.move[axis]
        if secant.length < max(1, _GROWTH * self._least_error / self._unit):
            self._moves[axis], self._remainders[axis] = secant.move, secant.change

    def _add(self, axis: int, secant: _Secant) -> None:
        size = norm(secant.change)
        self._found.append(secant)
        self._is_resolved[axis] = True
        self._moves[axis], self._changes[axis] = (
            secant.move / size,
            secant.change / size,
        )
        self._relative_errors[axis] = secant.relative_error

    @property
    def _least_error(self) -> float:
        return min((secant.error for secant in self._found), default=0.0)

    def secants(self) -> Secants:
        is_resolved, moves = self._is_resolved, self._moves.copy()
        # The later parameters may make up for a part of such a remainder.
        moves[~is_resolved] -= self._remainders[~is_resolved] @ self._changes.T @ moves
        # Whatever its slope, a parameter is no better known than the distance over
        # which a coarse table leaves the residuals unchanged.
        units = self._moves.diagonal()
        stretches = np.maximum(self._distances / (self._unit * units), 1.0)
        moves[is_resolved] *= stretches[is_resolved, None]
        # A parameter takes part in a direction that was left out, if that moves it by
        # more than its error from the others. A smaller share is noise.
        errors = self._unit * norm(moves[is_resolved], axis=0)
        moves[~is_resolved] *= abs(moves[~is_resolved]) > errors
        is_alone = ~is_resolved & (np.count_nonzero(moves, axis=1) == 1)
        root = np.linalg.inv(moves / units).T[is_resolved] / units * ~is_alone
        undetermined = np.count_nonzero(moves[~is_resolved], axis=0) > 0
        sensitivity = sensitivity_from_root(root, undetermined)
        return Secants(
            sensitivity,
            self._step(sensitivity),
            max((norm(secant.change) for secant in self._found), default=self._unit),
            self._least_error,
            self._distances,
        )

    def _step(self, sensitivity: Sensitivity) -> Vector:
        """Return the Gauss-Newton step of the parameters that it keeps in the box."""
        x, root, units = self._centre.x, sensitivity.gram_factor, sensitivity.units
        step: Vector = -(self._changes @ self._centre.residuals) @ self._moves
        is_free = x + step == self._box.clip(x + step)
        if not is_free.all():
            scaled, *_ = np.linalg.lstsq(
                root / units * is_free, root @ step, rcond=None
            )
            step = scaled / units * is_free
        return step


def secant_changes(centre: Point, moves: Matrix, box: Box, width: int) -> Steps[Matrix]:
    """Return J·move for each row of `moves`, by central differences of that length."""

    def along(move: Vector) -> Steps[Vector]:
        share = _share_that_fits(move, box)
        first, _ = yield from differences_along(centre, share * move, box)
        return first / share

    return np.array((yield from together(map(along, moves), width)))


def differences_along(
    centre: Point, move: Vector, box: Box
) -> Steps[tuple[Vector, Vector]]:
    """Return half the first and half the second central difference of the residuals.

    The three points are shifted away from a bound, or from a side on which the model
    fails.
    """
    x = np.clip(centre.x, box.lower + abs(move), box.upper - abs(move))
    middle = centre if (x == centre.x).all() else (yield box.clip(x))
    ahead, behind = yield from evaluate_all([box.clip(x + move), box.clip(x - move)], 1)
    if ahead.has_failed != behind.has_failed:
        beyond = x + (-2 if ahead.has_failed else 2) * move
        if (beyond == box.clip(beyond)).all():
            if ahead.has_failed:
                ahead, middle, behind = middle, behind, (yield beyond)
            else:
                ahead, middle, behind = (yield beyond), ahead, middle
    first = (ahead.residuals - behind.residuals) / 2
    return first, ahead.residuals - middle.residuals - first


def _share_that_fits(move: Vector, box: Box) -> float:
    """Return the largest share, up to 1, of ±move for which the box is wide enough."""
    widths = (box.upper - box.lower)[move != 0]
    return float(1 / np.max(2 * abs(move[move != 0]) / widths, initial=1.0))
