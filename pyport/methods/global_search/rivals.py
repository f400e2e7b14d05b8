"""The lowest feasible points that lie apart from each other."""

from pyport.methods.common.cube import Cube
from pyport.methods.global_search import constants as c
from pyport.methods.protocol import Point, Vector


class Rivals:
    def __init__(self, cube: Cube) -> None:
        self._cube = cube
        self._kept: list[tuple[Point, Vector]] = []  # with their places in the cube

    @property
    def points(self) -> list[Point]:
        """The lowest first."""
        return [point for point, _ in self._kept]

    def add(self, point: Point) -> None:
        kept = self._kept
        is_high = len(kept) == c.RIVALS and point.f >= kept[-1][0].f
        if is_high or point.has_failed or point.rank()[0]:
            return
        z, others = self._cube.to_z(point.x), []
        for rival, place in kept:
            if abs(place - z).max() > c.APART:
                others.append((rival, place))
            elif rival.f <= point.f:
                return
        self._kept = sorted([*others, (point, z)], key=lambda each: each[0].f)[
            : c.RIVALS
        ]
