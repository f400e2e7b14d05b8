"""A line in no special direction through a claimed minimum, for the checks."""

from pyport.methods.common.quasi_random import oblique_direction
from pyport.methods.common.smoothness import WIDE
from pyport.methods.protocol import MultiplierBounds, Point, Steps, Vector
from pyport.methods.verify.knowledge import Knowledge

_FIRST_DIRECTION = 7  # the methods have used the earlier ones


class Line:
    def __init__(
        self, known: Knowledge, centre: Point, scales: Vector, number: int = 0
    ) -> None:
        """Each run has two lines, with the numbers 0 and 1."""
        self._known, self.centre, self.scales = known, centre, scales
        self.direction = scales * oblique_direction(
            scales.size, _FIRST_DIRECTION + 2 * known.run.number + number
        )
        # The steps of some variables are no noise in the others.
        self.direction *= ~known.is_stepped | known.is_stepped.all()
        # The same, less the variables that are too near a bound to move both ways.
        self.two_way = known.domain.box.two_way(centre.x, self.direction, WIDE)

    def pair(self, t: float) -> Steps[list[Point]]:
        """Return the points at t and −t. Two checks share them, and only one pays."""
        known, move = self._known, t * self.two_way
        if (key := move.tobytes()) not in known.pairs:
            ends = self.centre.x + move, self.centre.x - move
            known.pairs[key] = yield from known.at_each(ends)
        return known.pairs[key]

    def one_way(self, t: float) -> Steps[Point]:
        """Return a point about t away, for which a variable may leave its bound."""
        known = self._known
        return known.at(known.domain.box.inward(self.centre.x, t * self.direction))


def lagrangian(point: Point, multipliers: MultiplierBounds | None) -> float:
    """Return f + Σ |λᵢ|·cᵢ, which shows an active constraint's kinks and noise too."""
    if multipliers is None or point.has_failed:
        return point.f
    return point.f + float(multipliers.bounds @ point.functions[1:])
