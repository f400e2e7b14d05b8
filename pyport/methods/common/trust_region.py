"""The trust-region subproblem: minimise a quadratic in a ball, with linear constraints.

In the ball alone the minimum is s = −(H + μI)⁻¹g, with μ from Newton's method on 1/|s|
(Moré and Sorensen, 1983); for H = JᵀJ that is the Levenberg-Marquardt step. It is found
in the eigenvectors of H, or by Cholesky factors if H is large and positive definite. An
active-set method adds the constraints, bounds included.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyport.methods.common.algebra import eigh, least_norm, norm, solve_factored, svd
from pyport.methods.protocol import Box, Mask, Matrix, Vector

_OVERSHOOT = 1.01  # a step may be this many times the radius
_MAX_NEWTON_STEPS = 30
_ZERO = 1e-11  # a relative slack, slope, curvature or multiplier that is only rounding
_WELL_CONDITIONED = 1e-10  # the least ratio of eigenvalues that JᵀJ resolves well
_MANY_PLANES = 50  # with more than this for each variable, only some are used
_LARGE = 200  # with more variables, eigenvectors and SVDs are worth avoiding
_DAMPING = 1e-12  # regularisation, which picks the shortest of equally good steps
_RANK_TOL = 1e-14  # singular values of J below this share of the largest are rounding


class Quadratic(NamedTuple):
    """gᵀs + ½sᵀHs, where H = S + JᵀJ and either part may be absent."""

    gradient: Vector
    S: Matrix | None = None
    Jt: Matrix | None = None  # Jᵀ

    def reduction(self, s: Vector) -> float:
        """Return the decrease that the quadratic predicts for a step."""
        g, S, Jt = self
        curvature = 0.0 if S is None else s.dot(S).dot(s)
        if Jt is not None:
            Js = s.dot(Jt)
            curvature += Js.dot(Js)
        return -float(s.dot(g) + 0.5 * curvature)

    def gradient_at(self, s: Vector) -> Vector:
        g, S, Jt = self
        g = g if S is None else g + S @ s
        return g if Jt is None else g + Jt @ (s @ Jt)

    def hessian(self) -> Matrix:
        _, S, Jt = self
        if Jt is None:
            assert S is not None
            return S
        return Jt.dot(Jt.T) if S is None else Jt.dot(Jt.T) + S

    def spectrum(self, basis: Matrix | None = None) -> tuple[Vector, Matrix]:
        """Return the eigenvalues of H in ascending order, and its eigenvectors.

        If `basis` is given, H is first reduced to the span of its rows.
        """
        g, S, Jt = self
        if basis is not None:
            S = None if S is None else basis @ S @ basis.T
            Jt = None if Jt is None else basis @ Jt
            values, vectors = Quadratic(g, S, Jt).spectrum()
            return values, basis.T @ vectors
        if Jt is None or S is not None:
            return eigh(self.hessian())
        if len(Jt) <= Jt.shape[1]:
            values, vectors = eigh(self.hessian())
            if not (values.size and values[0] <= _WELL_CONDITIONED * values[-1]):
                return values, vectors
        # JᵀJ is singular or ill-conditioned, so use the SVD of J instead.
        vectors, singular, _ = np.linalg.svd(Jt, full_matrices=False)
        kept = np.flatnonzero(singular > _RANK_TOL * singular[0])[::-1]
        return singular[kept] ** 2, vectors[:, kept]


class Planes(NamedTuple):
    """Linear constraints `normals @ s ≥ levels`, of which the equalities come first."""

    normals: Matrix  # rows of length 1 or less
    levels: Vector
    equalities: int = 0

    @classmethod
    def of_box(cls, bounds: Box, normals: Matrix, radius: float = 1.0) -> "Planes":
        """Return the bounds on `normals @ s`, except those beyond the radius."""
        longest = _OVERSHOOT * radius
        below, above = bounds.lower > -longest, bounds.upper < longest
        return cls(
            np.concatenate([normals[below], -normals[above]]),
            np.concatenate([bounds.lower[below], -bounds.upper[above]]),
        )

    def join(self, other: "Planes") -> "Planes":
        """Return these planes followed by the inequalities `other`."""
        return Planes(
            np.concatenate([self.normals, other.normals]),
            np.concatenate([self.levels, other.levels]),
            self.equalities,
        )


NO_PLANES = Planes(np.empty((0, 0)), np.empty(0))


class Solution(NamedTuple):
    """A step that solves the subproblem, and the factorisation behind it."""

    step: Vector
    directions: Matrix  # the eigenvectors of H within the active planes, as columns
    curvatures: Vector  # their eigenvalues
    damping: float  # μ
    multipliers: Vector  # one for each plane

    def solve(self, gradient: Vector) -> Vector:
        """Return (H + μI)⁻¹ times another gradient, within the active planes."""
        shifted = self.curvatures + self.damping
        return self.directions.dot(gradient.dot(self.directions) / shifted)


class _FactoredSolution(Solution):
    """It has no curvatures, and its `directions` are the Cholesky factor of H + μI."""

    def solve(self, gradient: Vector) -> Vector:
        return solve_factored(self.directions, gradient)


def solve_subproblem(
    model: Quadratic,
    planes: Planes = NO_PLANES,
    radius: float = 1.0,
    start: Vector | None = None,
) -> Solution:
    """Return a minimiser. `start`, or else 0, must satisfy the constraints."""
    if planes.levels.size:
        step = np.zeros(model.gradient.size) if start is None else start
        has_many = planes.levels.size > _MANY_PLANES * step.size
        method = _by_adding_planes if has_many else _by_active_set
        return method(model, planes, radius, step)
    if model.gradient.size > _LARGE and radius:
        with suppress(np.linalg.LinAlgError):
            return _by_cholesky(model, radius)
    curvatures, directions = model.spectrum()
    step, mu = _in_ball(model.gradient.dot(directions), curvatures, radius)
    return Solution(directions.dot(step), directions, curvatures, mu, planes.levels)


def violation(c: Vector, is_equality: Mask) -> float:
    """Return the 2-norm of the violations of the constraints c ≥ 0, or c = 0."""
    return norm(np.where(is_equality, c, np.minimum(c, 0.0)))


def least_violation(
    normals: Matrix, c: Vector, is_equality: Mask, bounds: Planes, radius: float
) -> Vector:
    """Return the shortest step that least violates `c + normals @ s` ≥ 0, or = 0.

    The violated constraints are solved by least squares, and the others stay satisfied.
    """
    is_violated = is_equality | (c < 0)
    if not c[is_violated].any():
        return np.zeros(normals.shape[1])
    rows = normals[is_violated]
    squares = rows.T @ rows + _DAMPING * np.eye(normals.shape[1])
    planes = Planes(normals[~is_violated], -c[~is_violated]).join(bounds)
    model = Quadratic(c[is_violated] @ rows, squares)
    return solve_subproblem(model, planes, radius).step


def _in_ball(g: Vector, curvatures: Vector, radius: float) -> tuple[Vector, float]:
    """Return s = −g / (curvatures + μ), and the least μ ≥ 0 for which |s| ≤ radius."""
    if not (g.size and radius):
        return 0 * g, 0.0
    lowest = float(curvatures[0])
    if lowest > 0 and norm(newton := -g / curvatures) <= radius:
        return newton, 0.0
    mu = max(0.0, *(abs(g) / radius - curvatures).tolist())
    if lowest + mu <= 1e-12 * mu:  # keep clear of the pole
        mu = (1 + 1e-12) * mu + 1e-300
    downhill = -g
    for _ in range(_MAX_NEWTON_STEPS):
        shifted = curvatures + mu
        step = downhill / shifted
        length = norm(step)
        if not length > _OVERSHOOT * radius:
            break
        mu += (length / radius - 1) * length * length / step.dot(step / shifted)
    if lowest < 0 and length < radius and -lowest > _ZERO * curvatures[-1]:
        # The hard case: g has no component along the direction of negative curvature,
        # so the step is extended along it to the boundary.
        rest = math.sqrt(radius**2 - length**2 + step[0] ** 2)
        step[0] = math.copysign(rest, step[0])
    return step, mu


def _by_cholesky(model: Quadratic, radius: float) -> Solution:
    """Return the minimum in the ball. Raise LinAlgError if that needs the spectrum."""
    hessian = model.hessian()

    def factor(shift: float) -> Matrix:
        shifted = hessian.copy()
        shifted.ravel()[:: len(shifted) + 1] += shift
        return np.linalg.cholesky(shifted).astype(np.float64, copy=False)

    if model.S is None:  # this fails if JᵀJ is so ill-conditioned that J must be used
        factor(-_WELL_CONDITIONED * abs(hessian).sum(axis=1).max())
    mu = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        lower = factor(mu)
        step = solve_factored(lower, -model.gradient)
        if (length := norm(step)) <= (_OVERSHOOT if mu else 1) * radius:
            return _FactoredSolution(step, lower, np.empty(0), mu, np.empty(0))
        slope = step.dot(solve_factored(lower, step))
        mu += (length / radius - 1) * length * length / slope
        if not math.isfinite(mu):
            break
    raise np.linalg.LinAlgError("no damping was found")


def _by_adding_planes(
    model: Quadratic, planes: Planes, radius: float, start: Vector
) -> Solution:
    """Solve with a few of the planes, adding the most violated until none is.

    This is Kelley's cutting-plane method (1960). Where many planes outline a curved
    surface, the active-set method alone would visit each one along its way.
    """
    normals, levels, equalities = planes
    is_used = np.arange(levels.size) < equalities
    while True:
        used = Planes(normals[is_used], levels[is_used], equalities)
        solution = _by_active_set(model, used, radius, start)
        slacks = np.where(is_used, 0.0, normals.dot(solution.step) - levels)
        violated = np.flatnonzero(slacks < -_ZERO * norm(solution.step))
        if not violated.size:
            multipliers = np.zeros(levels.size)
            multipliers[is_used] = solution.multipliers
            return solution._replace(multipliers=multipliers)
        is_used[violated[slacks[violated].argsort()[: start.size]]] = True


def _by_active_set(
    model: Quadratic, planes: Planes, radius: float, step: Vector
) -> Solution:
    """Move from face to face: add planes that block, and drop those with λ < 0."""
    normals, levels, equalities = planes
    active = normals.dot(step) - levels <= _ZERO * norm(step)
    active[:equalities] = True
    best, best_reduction = None, -math.inf
    for _ in range(2 * (step.size + levels.size)):
        target = _on_face(model, normals, active, radius, step)
        move = target.step - step
        slopes = normals.dot(move)
        slacks = np.maximum(normals.dot(step) - levels, 0.0)
        blocks = ~active & (slopes < -np.maximum(_ZERO * norm(move), slacks))
        if count := np.count_nonzero(blocks):
            # Stopping at the first blocking plane is sure to lower the model, but
            # projecting on to all of them can activate many at once. Take the better.
            fractions = np.where(blocks, slacks / -slopes, 1.0)
            fraction = fractions.min()
            is_first = fractions == fraction
            step = step + fraction * move
            crossed = active | blocks
            active |= is_first
            if count > np.count_nonzero(is_first):
                projected = _projected(target.step, planes, crossed)
                if projected is None:
                    continue
                if model.reduction(projected) > model.reduction(step):
                    step, active = projected, crossed
            continue
        step = target.step
        multipliers: list[float] = target.multipliers.tolist()
        least = -_ZERO * max(map(abs, multipliers), default=0.0)
        is_final = not min(multipliers[equalities:], default=0.0) < least
        if is_final and best is None:
            return target
        reduction = model.reduction(step)
        if reduction < best_reduction:
            break  # negative curvature has led uphill
        best, best_reduction = target, reduction
        if is_final:
            break
        active[equalities:] &= target.multipliers[equalities:] >= least
    return best or target._replace(step=step)


def _projected(s: Vector, planes: Planes, active: Mask) -> Vector | None:
    """Return the projection of s on to the active planes.

    Returns None if that is infeasible, or longer than s.
    """
    normals, levels, _ = planes
    point = s + least_norm(normals[active], (levels - normals @ s)[active])
    slacks = normals @ point - levels
    length = norm(s)
    violations = np.where(active, abs(slacks), -slacks)
    is_feasible = violations.max() <= _ZERO * length
    return point if is_feasible and norm(point) <= length else None


def _on_face(
    model: Quadratic, normals: Matrix, active: Mask, radius: float, point: Vector
) -> Solution:
    """Minimise on the active planes, which pass through `point`."""
    if not np.count_nonzero(active):
        free = solve_subproblem(model, radius=max(radius, norm(point)))
        return free._replace(multipliers=np.zeros(active.size))
    left, values, right = _decomposed(normals[active])
    rank = np.count_nonzero(values > _ZERO)
    row_space, null_space = right[:rank], right[rank:]
    nearest = row_space @ point @ row_space
    curvatures, directions = model.spectrum(null_space)
    room = math.sqrt(max(max(radius**2, point.dot(point)) - nearest.dot(nearest), 0.0))
    reduced_gradient = model.gradient_at(nearest) @ directions
    reduced_step, mu = _in_ball(reduced_gradient, curvatures, room)
    step = nearest + directions @ reduced_step
    gradient = row_space @ (model.gradient_at(step) + mu * step)
    multipliers = np.zeros(len(normals))
    multipliers[active] = left[:, :rank] @ (gradient / values[:rank])
    return Solution(step, directions, curvatures, mu, multipliers)


def _decomposed(normals: Matrix) -> tuple[Matrix, Vector, Matrix]:
    """Return the SVD of the normals. That of bounds alone is only a permutation."""
    count, n = normals.shape
    if n > _LARGE:
        rows, axes = normals.nonzero()
        entries, others = normals[rows, axes], np.setdiff1d(np.arange(n), axes)
        are_bounds = (
            np.array_equal(rows, np.arange(count)) and (abs(entries) == 1).all()
        )
        if are_bounds and count + others.size == n:
            return np.diag(entries), abs(entries), np.eye(n)[np.append(axes, others)]
    return svd(normals)
