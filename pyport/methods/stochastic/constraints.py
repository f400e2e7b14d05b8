"""Exact constraints on a noisy objective, by Robinson's method (1972).

Each stage minimises f − λᵀ(c − ĉ) subject to ĉ, the linearisation of the constraints c
at the centre. The term in λ gives the model the constraints' curvature. Gauss-Newton
steps then restore feasibility, so every centre is feasible. Other sites need not be.
"""

import numpy as np

from pyport.methods.common.algebra import row_norms
from pyport.methods.common.differences import derivative
from pyport.methods.common.restoration import restore
from pyport.methods.common.trust_region import Planes
from pyport.methods.protocol import Matrix, Point, Steps, Vector
from pyport.methods.stochastic.region import Region
from pyport.methods.stochastic.sites import Site

_DIFFERENCE = 1e-4  # in units of the region's extents
_REPEATABLE = 1e-9  # two values of an exact constraint agree to this share


def are_noisy(first: Point, second: Point) -> bool:
    """Whether the constraints differ between two calls at one x."""
    if first.has_failed or second.has_failed or (first.x != second.x).any():
        return False
    return not np.allclose(_constraints(first), _constraints(second), _REPEATABLE, 0.0)


def feasible_near(x: Vector, region: Region, width: int) -> Steps[Point | None]:
    point = yield x
    if not point.has_failed:
        point = yield from restore(point, region.box, region.extents, width)
    return point if point.value.feasible else None


def first_feasible(
    start: Point, region: Region, offsets: Matrix, width: int
) -> Steps[Point | None]:
    """Restore feasibility from the start, or else from the points at these offsets.

    The violation has no slope at some starts, such as the middle of a sphere.
    """
    end = yield from restore(start, region.box, region.extents, width)
    if end.value.feasible:
        return end
    for x in region.points(offsets):
        if point := (yield from feasible_near(x, region, width)):
            return point
    return None


class Linearisation:
    """The constraints near a feasible centre, and their multipliers so far."""

    def __init__(self, first: Point) -> None:
        self._centre = self._next = first
        self._multipliers = np.zeros(_constraints(first).size)
        self._jacobian = np.zeros((self._multipliers.size, first.x.size))

    def move_to(self, centre: Point, region: Region, width: int) -> Steps[None]:
        steps = np.maximum(_DIFFERENCE * region.extents, region.resolution)
        self._jacobian = yield from derivative(
            centre, steps, region.box, of=_constraints, width=width
        )
        self._centre = centre

    def expect(self, centre: Point) -> Vector:
        """Note the first call at the next centre, and return its x."""
        self._next = centre
        return centre.x

    def agree_with(self, centre: Point) -> bool:
        """Whether a later call at that centre has given the same constraints."""
        return not are_noisy(self._next, centre)

    def curvature_terms(self, sites: list[Site]) -> Matrix:
        """Return λᵀ(c − ĉ) at each site, as a column."""
        moves = np.array([site.x for site in sites]) - self._centre.x
        values = np.array([_constraints(site.last) for site in sites])
        linear = _constraints(self._centre) + moves @ self._jacobian.T
        return (values - linear) @ self._multipliers[:, None]

    def planes(self, region: Region) -> Planes:
        """Return ĉ ≥ 0 or ĉ = 0, relaxed by what violation the centre has."""
        normals, norms = self._normals(region)
        levels = np.minimum(-_constraints(self._centre) / norms, 0.0)
        equalities = self._centre.value.equalities.size
        levels[:equalities] = 0.0
        return Planes(normals, levels, equalities)

    def update(self, multipliers: Vector, region: Region) -> None:
        """Take the multipliers from those of a step, whose first planes were ours."""
        _, norms = self._normals(region)
        self._multipliers = multipliers[: norms.size] / norms

    def _normals(self, region: Region) -> tuple[Matrix, Vector]:
        slopes = self._jacobian @ region.axes
        norms = row_norms(slopes)
        norms[norms == 0] = np.inf
        return slopes / norms[:, None], norms


def _constraints(point: Point) -> Vector:
    return point.functions[1:]
